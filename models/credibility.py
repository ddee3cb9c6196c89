"""Trusting a rate or share as far as the kilometres behind it go (Bühlmann and Straub 1970)."""

from collections.abc import Mapping
from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field

from .baseline.encoding import as_numbers
from .frames import assigned
from .update.tables import Frozen

FEWEST_PERIODS = 100
LEAST_LASTING_SHARE = 0.02
"""Drivers are taken to differ by at least this share of the variance, so that the constant stays finite."""
LEAST_USEFUL_WEIGHT = 0.1
DAYS = "basis_days"


class Shrinkage(Frozen):
    """A feature z counts as mean + B / (B + constant) × (z − mean), where B is the column `basis`."""

    basis: str
    mean: float
    constant: float
    """The kilometres, or days, at which a driver's own figure gets half the weight."""

    @classmethod
    def estimate(cls, basis: str, values: np.ndarray, weights: np.ndarray) -> Self | None:
        """From two figures for each period, as the rows of two arrays; None where there is too little.

        The variance within a period and that between periods are Bühlmann and Straub's unbiased estimators.
        """
        both = (weights > 0).all(axis=0) & np.isfinite(values).all(axis=0)
        if both.sum() < FEWEST_PERIODS:
            return None
        values, weights = values[:, both], weights[:, both]
        weight = weights.sum(axis=0)
        own = (weights * values).sum(axis=0) / weight
        within = (weights * (values - own) ** 2).sum() / len(own)
        spread = weight @ (own - np.average(own, weights=weight)) ** 2
        if np.isclose(own.min(), own.max()) or not within > 0:
            return None
        lasting = max(spread - (len(own) - 1) * within, LEAST_LASTING_SHARE * spread)
        constant = within * (weight.sum() - weight @ weight / weight.sum()) / lasting
        return cls(basis=basis, mean=np.average(own, weights=weight / (weight + constant)), constant=constant)

    def shrunk(self, frame: pd.DataFrame, feature: str) -> np.ndarray:
        """A row that does not say how much driving is behind it keeps its own figure."""
        values = as_numbers(frame[feature])
        if self.basis in frame:
            basis = as_numbers(frame[self.basis]).clip(min=0)
            values = np.where(
                np.isnan(basis), values, self.mean + basis / (basis + self.constant) * (values - self.mean)
            )
        # When every day is masked the driver is average. Unknown would drop him, and his claim, from the fit.
        return np.where(as_numbers(frame[DAYS]) == 0, self.mean, values) if DAYS in frame else values


class Credibility(Frozen):
    """The shrinkage of each feature. `Credibility()` takes every figure as it is."""

    rules: dict[str, Shrinkage] = Field(default_factory=dict)

    @classmethod
    def estimate(cls, odd: pd.DataFrame, even: pd.DataFrame, bases: Mapping[str, str]) -> Self:
        """From the features on the odd and on the even days of the same periods, each with its basis."""

        def pair(column: str) -> np.ndarray:
            return np.array([odd[column], even[column]], dtype=float)

        found = {name: Shrinkage.estimate(basis, pair(name), pair(basis)) for name, basis in bases.items()}
        return cls(rules={name: rule for name, rule in found.items() if rule})

    @property
    def columns(self) -> list[str]:
        return (
            list(dict.fromkeys([*(rule.basis for rule in self.rules.values()), DAYS])) if self.rules else []
        )

    def is_noise(self, feature: str, periods: pd.DataFrame) -> bool:
        """Whether drivers hardly differ in it. A fit would blow the little that shrinking leaves up again."""
        if (rule := self.rules.get(feature)) is None:
            return False
        typical = periods[rule.basis][periods[rule.basis] > 0].median()
        return bool(typical / (typical + rule.constant) < LEAST_USEFUL_WEIGHT)

    def of(self, features: list[str]) -> "Credibility":
        return Credibility(rules={name: rule for name, rule in self.rules.items() if name in features})

    def apply(self, frame: pd.DataFrame) -> pd.DataFrame:
        return assigned(
            frame, **{name: rule.shrunk(frame, name) for name, rule in self.rules.items() if name in frame}
        )
