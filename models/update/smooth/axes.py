"""The knots or levels on which one column's table stands."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from ...baseline.encoding import RARE_LEVEL_ROWS, is_categorical, level_counts
from ..columns import rating_values
from ..tables import Lookup

TAILS = (0.01, 0.025, 0.075, 0.925, 0.975, 0.99)
"""Shares of the policies below the extra knots near both ends, where a curve's values lie far apart."""
FEATURE_BANDS, RATING_BANDS, COARSE_BANDS = 20, 40, 5
MOST_LEVELS = 100


@dataclass(frozen=True)
class Axis:
    """`basis` has a row for each policy, with its weight on each knot; an unknown value has none."""

    name: str
    knots: np.ndarray
    levels: tuple[str, ...] | None
    basis: sparse.csr_array

    @classmethod
    def of_numbers(cls, name: str, values: np.ndarray, bands: int, trim: float) -> Self | None:
        """Knots at quantiles, or None when the column does not vary."""
        known = values[~np.isnan(values)]
        if not len(known):
            return None
        below = np.clip([*np.linspace(0, 1, bands + 1), *TAILS], trim, 1 - trim)
        knots = np.unique(np.quantile(known, below, method="nearest"))
        if len(knots) < 2:
            return None
        knots = _rounded(knots)
        return cls(name, knots, None, _interpolation(values, knots))

    @classmethod
    def of_rating(cls, column: pd.Series, bands: int, trim: float) -> Self | None:
        """The same for a rating factor, which may have levels. Rare levels count as unknown."""
        if not is_categorical(column):
            return cls.of_numbers(str(column.name), rating_values(column, None), bands, trim)
        counts = level_counts(column)
        levels = tuple(sorted(counts[counts >= RARE_LEVEL_ROWS].index[:MOST_LEVELS]))
        if len(levels) < 2:
            return None
        places = np.arange(len(levels), dtype=float)
        return cls(str(column.name), places, levels, _interpolation(rating_values(column, levels), places))

    @property
    def is_unknown(self) -> np.ndarray:
        return np.diff(self.basis.indptr) == 0

    @property
    def shares(self) -> np.ndarray:
        """The share of the known values at each knot."""
        counts = self.basis.sum(axis=0)
        return counts / counts.sum()

    @property
    def line(self) -> np.ndarray:
        """Normal scores of the ranks: a scale that no unit, skew or outlier changes."""
        shares = self.shares
        return self.centred(ndtri(np.clip(shares.cumsum() - shares / 2, 1e-4, 1 - 1e-4)))

    @property
    def steps(self) -> np.ndarray:
        """One column for each pair of neighbouring knots, which rises by 1 between them."""
        return self.centred(np.tri(len(self.knots), len(self.knots) - 1, -1))

    def centred(self, shapes: np.ndarray) -> np.ndarray:
        return shapes - self.shares @ shapes

    def spread(self, shapes: np.ndarray) -> np.ndarray:
        """The standard deviation over the policies, of one shape or of each column."""
        return np.sqrt(self.shares @ self.centred(shapes) ** 2)

    def standardised(self, shapes: np.ndarray) -> np.ndarray:
        return self.centred(shapes) / np.maximum(self.spread(shapes), 1e-12)

    def at(self, values: np.ndarray) -> np.ndarray:
        """Each policy's value of a table; the mean where it is unknown."""
        return self.basis @ values + self.is_unknown * (self.shares @ values)

    def lookup(
        self, values: np.ndarray, size: np.ndarray, unknown: float = 0.0, std_errors: np.ndarray | None = None
    ) -> Lookup:
        return Lookup(
            column=self.name,
            knots=tuple(self.knots) if self.levels is None else (),
            levels=self.levels,
            values=tuple(values),
            unknown=unknown,
            std_errors=None if std_errors is None else tuple(std_errors),
            exposure=tuple(size @ self.basis),
        )


def _rounded(knots: np.ndarray) -> np.ndarray:
    """As few digits as keep each knot well apart from its neighbours, for a table that people read."""
    gaps = np.diff(knots)
    room = np.minimum(np.append(gaps, np.inf), np.insert(gaps, 0, np.inf))
    decimals = -np.floor(np.log10(room / 4)).astype(int)
    return np.array([round(float(knot), int(digits)) for knot, digits in zip(knots, decimals, strict=True)])


def _interpolation(values: np.ndarray, knots: np.ndarray) -> sparse.csr_array:
    rows = np.flatnonzero(~np.isnan(values))
    place = np.interp(values[rows], knots, np.arange(len(knots)))
    left = np.minimum(place.astype(int), len(knots) - 2)
    weights, columns = np.concatenate([1 - (place - left), place - left]), np.concatenate([left, left + 1])
    basis = sparse.csr_array((weights, (np.tile(rows, 2), columns)), shape=(len(values), len(knots)))
    basis.eliminate_zeros()
    return basis
