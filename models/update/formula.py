"""The features and the formula of the paper's update (Henckaerts and Antonio 2022, equation 3)."""

from typing import Self

import numpy as np

from .tables import Frozen, Values


class Feature(Frozen):
    """How one measure of driving enters the update. All of it is learned from training rows."""

    name: str
    low: float
    high: float
    centre: float
    """The mean of the transformed values: where the typical driver stands."""

    @classmethod
    def fit(cls, name: str, values: np.ndarray, trim: float) -> Self | None:
        """None when the known values, less the share `trim` at each end, are all the same."""
        known = values[~np.isnan(values)]
        low, high = np.quantile(known, [trim, 1 - trim]) if len(known) else (0.0, 0.0)
        if np.isclose(low, high, rtol=1e-9, atol=0):
            return None
        centre = cls(name=name, low=low, high=high, centre=0).centred(known).mean()
        return cls(name=name, low=low, high=high, centre=centre)

    @property
    def is_logged(self) -> bool:
        """Amounts enter as log(1 + z) (equation 3). A score that can be negative enters as it is."""
        # A share worked out as one less the others can lie just below zero, and is still an amount.
        return self.low >= -min(0.01 * self.high, 0.5)

    def centred(self, values: np.ndarray) -> np.ndarray:
        """The distance from the typical driver. Nothing is extrapolated, and unknown is typical."""
        within = np.clip(values, self.low, self.high)
        return np.nan_to_num((np.log1p(within) if self.is_logged else within) - self.centre)


def term_column(features: tuple[str, ...], centred: Values) -> np.ndarray:
    return np.prod([centred[name] for name in features], axis=0)


class FormulaTerm(Frozen):
    """One feature, or the product of two, with its coefficient."""

    features: tuple[str, ...]
    coefficient: float
    std_error: float | None = None

    def score(self, centred: Values) -> np.ndarray:
        return self.coefficient * term_column(self.features, centred)


class Formula(Frozen):
    """A log-link GLM on top of a baseline (Henckaerts and Antonio 2022, equation 3)."""

    intercept: float
    terms: tuple[FormulaTerm, ...]
    lowest: float
    highest: float
    """The range of the factor on training rows, which no new mix of features may leave."""

    def factor(self, centred: Values) -> np.ndarray:
        score = self.intercept + np.sum([term.score(centred) for term in self.terms], axis=0)
        return np.clip(np.exp(score), self.lowest, self.highest)
