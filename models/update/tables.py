"""The form of the smooth update: tables of log relativities, read by linear interpolation."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from ..intervals import Z_95 as Z_95

Values = Mapping[str, np.ndarray]
"""One array per column, in the column's own unit; NaN is unknown. A level is its position in `levels`."""
Role = Literal["curve", "interaction", "peer", "stand_in", "correction"]


class Frozen(BaseModel):
    """An immutable result that survives a round trip through strict JSON."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Lookup(Frozen):
    """A number for each value of one column: straight between `knots` and flat beyond, or one per level."""

    column: str
    knots: tuple[float, ...] = ()
    levels: tuple[str, ...] | None = None
    values: tuple[float, ...]
    unknown: float = 0.0
    """For an empty value, and for a level that is not listed."""
    std_errors: tuple[float, ...] | None = None
    exposure: tuple[float, ...] | None = None
    """Training years, or claims for severity. A policy between two knots is shared between them."""

    def at(self, values: np.ndarray) -> np.ndarray:
        places = self.knots if self.levels is None else range(len(self.levels))
        return np.where(np.isnan(values), self.unknown, np.interp(values, places, self.values))


class TableTerm(Frozen):
    """One lookup, or the product of two. In a product, the first is of a driving feature."""

    lookups: tuple[Lookup, ...]

    @property
    def features(self) -> tuple[str, ...]:
        return tuple(lookup.column for lookup in self.lookups)

    def score(self, values: Values) -> np.ndarray:
        return np.prod([lookup.at(values[lookup.column]) for lookup in self.lookups], axis=0)


class Tables(Frozen):
    """A factor whose logarithm is the intercept plus the scores of all terms."""

    intercept: float
    terms: tuple[TableTerm, ...]
    """The curves of the driving features, then their interactions."""
    peers: tuple[TableTerm, ...] = ()
    """By rating factor, they take off the driving that is usual there: the baseline has charged for it."""
    stand_ins: tuple[TableTerm, ...] = ()
    """For a feature that is unknown, they add what is usual for the driver's rating factors."""
    corrections: tuple[TableTerm, ...] = ()
    """By rating factor, they take off noise that a learned baseline picked up while blind to driving."""
    lowest: float
    highest: float
    """The range of the factor on training rows, which no new mix of features may leave."""

    @property
    def all_terms(self) -> tuple[TableTerm, ...]:
        return (*self.terms, *self.peers, *self.stand_ins, *self.corrections)

    @property
    def roles(self) -> list[tuple[Role, TableTerm]]:
        roles: list[Role] = ["curve" if len(term.lookups) == 1 else "interaction" for term in self.terms]
        others: dict[Role, tuple[TableTerm, ...]] = {
            "peer": self.peers,
            "stand_in": self.stand_ins,
            "correction": self.corrections,
        }
        roles += [role for role, terms in others.items() for _ in terms]
        return list(zip(roles, self.all_terms, strict=True))

    def score(self, values: Values) -> np.ndarray:
        return self.intercept + np.sum([term.score(values) for term in self.all_terms], axis=0)

    def factor(self, values: Values) -> np.ndarray:
        return np.clip(np.exp(self.score(values)), self.lowest, self.highest)
