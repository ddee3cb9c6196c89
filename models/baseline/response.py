"""What each baseline learns from, and its loss (Henckaerts and Antonio 2022, Table 5)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..metrics import gamma_deviance, log_loss, poisson_deviance
from .model import inverse_link
from .summary import Target

LARGEST_LOGIT = 50.0


@dataclass(frozen=True)
class BaselineResponse:
    """One value per policy period: the claim count, the average claim or the lapse. NaN is unknown."""

    target: Target
    y: np.ndarray
    weight: np.ndarray
    """The number of claims for severity, else 1."""
    exposure: np.ndarray
    """Years for frequency, else 1."""

    @classmethod
    def of(cls, target: Target, periods: pd.DataFrame) -> Self:
        ones, earned = np.ones(len(periods)), is_earned(periods)
        if target == "churn":
            return cls(target, np.where(earned, _column(periods, "lapsed"), np.nan), ones, ones)
        counts = np.where(earned, _column(periods, "claim_count"), np.nan)
        if target == "frequency":
            return cls(target, counts, ones, _column(periods, "exposure"))
        amounts = _column(periods, "claim_amount")
        costed = (counts > 0) & (amounts > 0)
        return cls(target, np.divide(amounts, counts, out=ones * np.nan, where=costed), counts, ones)

    @property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.y)

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, y=self.y[rows], weight=self.weight[rows], exposure=self.exposure[rows])

    def capped(self, cap: float | None) -> Self:
        return self if cap is None else replace(self, y=np.minimum(self.y, cap))

    @property
    def volume(self) -> np.ndarray:
        """Years for frequency, claims for severity, and 1 for churn."""
        return self.weight * self.exposure

    @property
    def total(self) -> float:
        return float(self.weight @ self.y)

    @property
    def events(self) -> int:
        """The rows that carry information: those with a claim, or of the rarer outcome for churn."""
        positive = int((self.y > 0).sum())
        return min(positive, len(self.y) - positive) if self.target == "churn" else positive

    @property
    def mean(self) -> float:
        return self.total / float(self.weight @ self.exposure)

    @property
    def intercept(self) -> float:
        return float(np.log(self.mean / (1 - self.mean) if self.target == "churn" else self.mean))

    def predicted_total(self, prediction: np.ndarray) -> float:
        return float(self.weight @ (self.exposure * prediction))

    def loss(self, prediction: np.ndarray) -> float:
        """The mean loss; a frequency is per year."""
        if self.target == "frequency":
            return poisson_deviance(self.y, self.exposure * prediction)
        if self.target == "severity":
            return gamma_deviance(self.y, prediction, self.weight)
        return log_loss(self.y, prediction)

    def balancing_intercept(self, scores: np.ndarray) -> float:
        """The intercept under which tree scores are in balance (Henckaerts and Antonio 2022, section 3.2).

        Under a log link this is their scaling. Churn is shifted in the logit, so it stays a probability.
        """

        def log_shortfall(shift: float) -> float:
            return float(np.log(self.total / self.predicted_total(inverse_link(self.target, scores + shift))))

        if self.target == "churn":
            from scipy.optimize import brentq  # slow to load, and commands that only read import this

            return brentq(log_shortfall, -LARGEST_LOGIT, LARGEST_LOGIT, xtol=1e-14)
        return log_shortfall(0.0)


def is_earned(periods: pd.DataFrame) -> np.ndarray:
    """Cover that has not begun has no exposure yet: it is priced, but has nothing to teach."""
    return _column(periods, "exposure") != 0


def _column(periods: pd.DataFrame, name: str) -> np.ndarray:
    if name not in periods:
        return np.full(len(periods), np.nan)
    return periods[name].to_numpy(dtype=float, na_value=np.nan)
