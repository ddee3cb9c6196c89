"""The policies that a product is designed for, and what a design earns on them (equations 4 and 5)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..update.tables import Frozen
from .design import Design

MOST_SCALE = 100


class Earnings(Frozen):
    """Expected profit per policy, and the expected share of policies that stay."""

    profit: float
    retention: float


@dataclass(frozen=True)
class Book:
    """Per policy: baseline premium, technical factor, baseline churn, elasticity and loss."""

    premium: np.ndarray
    factor: np.ndarray
    churn: np.ndarray
    elasticity: np.ndarray
    loss: np.ndarray
    weight: np.ndarray | None = None
    """The observed part of each period, for which `factor` holds; by default all of it."""
    hidden: np.ndarray | None = None
    income: np.ndarray | None = None
    """What redistribution keeps the same; by default the premiums that stay at baseline churn."""

    @property
    def inflow(self) -> np.ndarray:
        return (1 - self.churn) * self.premium if self.income is None else self.income

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, **{name: each[rows] for name, each in vars(self).items() if each is not None})

    def with_elasticity(self, elasticity: float) -> Self:
        return replace(self, elasticity=np.full(len(self.premium), elasticity))

    def earnings(self, applied: np.ndarray | float = 1.0) -> Earnings:
        """Under these applied factors; by default, without telematics."""
        stay = 1 - np.clip(self.churn + self.elasticity * (applied - 1), 0, 1)
        return Earnings(profit=np.mean(stay * (applied * self.premium - self.loss)), retention=stay.mean())

    def applied(self, design: Design) -> np.ndarray:
        return self._blend(design, design.limit(self.factor))

    def _blend(self, design: Design, limited: np.ndarray | float) -> np.ndarray:
        if self.weight is None or self.hidden is None:
            return np.broadcast_to(limited, self.factor.shape)
        return design.blend(np.broadcast_to(limited, self.factor.shape), self.weight, self.hidden)

    def under(self, design: Design) -> Earnings:
        return self.earnings(self.applied(design))

    def fully_observed(self, limits: Design) -> "Book":
        """A book without unobserved time that earns the same as this one at every scale.

        The applied factor is a straight line in the limited one, whose slope and offset can go into the
        premium, churn, elasticity and loss. The floor for hidden days bends that line; its chord is taken.
        """
        if self.weight is None or limits.highest == limits.lowest:
            return self
        low, high = self._blend(limits, limits.lowest), self._blend(limits, limits.highest)
        slope = (high - low) / (limits.highest - limits.lowest)
        offset = low - slope * limits.lowest
        churn = self.churn + self.elasticity * (slope + offset - 1)
        loss = self.loss - offset * self.premium
        return Book(slope * self.premium, self.factor, churn, slope * self.elasticity, loss)

    def redistribute(self, limits: Design) -> Design:
        """The design with these limits whose income is `mean_factor` times the baseline's."""

        def surplus(scale: float) -> float:
            return float(self.inflow @ (self.applied(limits.scaled(scale)) - limits.mean_factor))

        # At the first scale all are at the lower limit, and at the second at the upper or far above the mean.
        reach = min(limits.highest, MOST_SCALE * limits.mean_factor)
        low, high = limits.lowest / self.factor.max(), reach / self.factor.min()
        if surplus(1.0) == 0:
            return limits.scaled(1.0)
        if surplus(low) >= 0 or surplus(high) <= 0:
            return limits.scaled(low if surplus(low) >= 0 else high)
        from scipy.optimize import brentq  # slow to load, and commands that only read import this

        return limits.scaled(brentq(surplus, low, high, xtol=1e-14))
