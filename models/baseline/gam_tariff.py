"""`baseline.model: gam`: smooth effects are cut into bands, and a GLM on the bands gives the relativities.

This is the strategy of R's insurancerating, with an exact search for the bands in place of its evolutionary
trees, so that no seed is involved. The levels of a category are shrunk toward their mean by credibility.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from ..gam import GAM
from ..intervals import Z_95
from .bands import FEWEST_CLAIMS, band_labels, best_cuts, moved_to_jumps, possible_edges, with_enough_claims
from .boosting import Problem
from .encoding import Encoding, Factor
from .learned import Learned
from .model import Model
from .relativities import Relativities
from .response import BaselineResponse
from .settings import BaselineSettings
from .summary import RatingClass, Table

SPLINE_SIZE = 10
SMALLEST_EFFECT = 0.005
"""A category none of whose levels moves the price by this share is left out of the tariff."""


def learn_relativities(problem: Problem, encoding: Encoding, settings: BaselineSettings) -> Learned:
    """The tariff of all rows, and one without each fold, whose bands have not seen that fold either."""
    unshrunk = set(settings.discrimination_free)  # what shrinkage took from them, their proxies would get

    def fit(rows: np.ndarray) -> tuple[Relativities, list[str]]:
        columns = [
            _Column(number, factor, problem.features[rows, number], sign, factor.name in unshrunk)
            for number, (factor, sign) in enumerate(zip(encoding.factors, problem.monotone, strict=True))
        ]
        fitter = _TariffFitter(problem.response.take(rows), settings.max_bands, settings.bands)
        return fitter.fit(columns), fitter.notes

    model, notes = fit(np.ones(len(problem.folds), dtype=bool))
    folds: dict[int, Model] = {
        fold: fit(problem.folds != fold)[0] for fold in np.unique(problem.folds).tolist()
    }
    priced = {table.factor for table in model.tables}
    if idle := [name for name in encoding.names if name not in priced | unshrunk]:
        notes.append(f"The {model.target} tariff has no table for {', '.join(idle)}: no effect was found.")
    return Learned(model, folds, notes=tuple(dict.fromkeys(notes)))


@dataclass(frozen=True)
class _Column:
    """One rating factor on the rows being fitted, and the classes that it falls into so far."""

    number: int
    factor: Factor
    values: np.ndarray
    sign: int
    is_unshrunk: bool
    edges: tuple[float, ...] = ()
    prices_missing: bool = False

    @property
    def name(self) -> str:
        """In formulas, which a user's own names could upset."""
        return f"x{self.number}"

    @property
    def is_number(self) -> bool:
        return self.factor.levels is None

    @property
    def labels(self) -> list[str]:
        if self.is_number:
            return band_labels(self.edges) + ["(missing)"] * self.prices_missing
        others = ["(other)"] * self.factor.pools_rare_levels + ["(missing)"] * self.factor.learns_missing
        return [*(self.factor.levels or ()), *others]

    @property
    def table(self) -> Table:
        """Without its classes."""
        missing = len(self.labels) - 1
        if self.is_number and not self.prices_missing:
            missing = int(np.searchsorted(self.edges, self.factor.typical, side="right"))
        edges = self.edges if self.is_number else None
        return Table(factor=self.factor.name, column=self.number, edges=edges, missing=missing)

    @property
    def positions(self) -> np.ndarray:
        return self.table.positions(self.values)

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.positions))


@dataclass
class _TariffFitter:
    response: BaselineResponse
    max_bands: int
    given_edges: Mapping[str, list[float]]
    notes: list[str] = field(default_factory=list)

    @property
    def claims(self) -> np.ndarray:
        return self.response.y if self.response.target == "frequency" else self.response.weight

    def fit(self, columns: list[_Column]) -> Relativities:
        target, flat = self.response.target, self.response.intercept
        columns = self._banded([column for column in map(self._in_cells, columns) if column.varies])
        while columns := [column for column in columns if column.varies]:
            model = self._gam(columns, [self._class_term(column) for column in columns])
            tables, bases = zip(*(self._table(model, column) for column in columns), strict=True)
            kept = [_tidied(column, table) for column, table in zip(columns, tables, strict=True)]
            if all(new is old for new, old in zip(kept, columns, strict=True)):
                return Relativities(target, tables, model.intercept_ + sum(bases), flat)
            columns = [column for column in kept if column is not None]
        return Relativities(target, (), flat, flat)

    def _in_cells(self, column: _Column) -> _Column:
        """A number in the user's bands, or else in the finest ones, from which its own are chosen."""
        known = ~np.isnan(column.values)
        if not column.is_number or not known.any():
            return column
        column = replace(column, prices_missing=bool(self.claims[~known].sum() >= FEWEST_CLAIMS))
        if (given := self.given_edges.get(column.factor.name)) is None:
            return replace(column, edges=tuple(possible_edges(column.values[known])))
        column = self._cut_at(column, given)
        if len(column.edges) < len(given):
            self.notes.append(
                f"Bands of {column.factor.name} with under {FEWEST_CLAIMS} claims were joined to a "
                f"neighbour in the {self.response.target} tariff."
            )
        return column

    def _cut_at(self, column: _Column, edges: list[float]) -> _Column:
        known = ~np.isnan(column.values)
        return replace(column, edges=with_enough_claims(edges, column.values[known], self.claims[known]))

    def _banded(self, columns: list[_Column]) -> list[_Column]:
        """All curves come from one model, so that no factor's bands follow the effect of another."""
        free = [c.name for c in columns if c.edges and c.factor.name not in self.given_edges]
        if not free:
            return columns
        terms = [_curve_term(c) if c.name in free else self._class_term(c) for c in columns]
        gaps = [f"{c.name}_missing" for c in columns if c.name in free and c.prices_missing]
        model = self._gam(columns, terms + gaps)
        labels = dict(zip((c.name for c in columns), model.labels_, strict=False))
        expected = model.predict(self._frame(columns))
        return [self._follow(c, model, labels[c.name], expected) if c.name in free else c for c in columns]

    def _follow(self, column: _Column, model: GAM, label: str, expected: np.ndarray) -> _Column:
        response, cells, known = self.response, len(column.edges) + 1, ~np.isnan(column.values)
        residuals = response.y / expected - 1
        # Pearson's dispersion: a few large claims make amounts noisier than the gamma likelihood allows.
        dispersion = max(model.scale_, np.mean(response.weight * residuals**2))
        information = expected if response.target == "frequency" else response.weight / dispersion
        weights, excess = (
            np.bincount(column.positions[known], values[known], cells)
            for values in (information, information * residuals)
        )
        curve = model.effect(label, pd.DataFrame({column.name: np.arange(cells)}))["effect"].to_numpy()
        observed = curve + excess / weights
        if column.sign:
            curve, observed = (
                isotonic_regression(effects, weights=weights, increasing=column.sign > 0).x
                for effects in (curve, observed)
            )
        cuts = moved_to_jumps(best_cuts(curve, weights, self.max_bands), observed, weights)
        return self._cut_at(column, [column.edges[cut - 1] for cut in cuts])

    def _class_term(self, column: _Column) -> str:
        positions = column.positions
        claims = np.bincount(positions, self.claims)[np.unique(positions)]
        if column.is_number or (column.is_unshrunk and claims.min() >= FEWEST_CLAIMS):
            return f"factor({column.name}, ref='{self._base(column)}')"
        return f"s({column.name}, bs='re')"

    def _base(self, column: _Column) -> int:
        return int(np.bincount(column.positions, self.response.volume).argmax())

    def _frame(self, columns: list[_Column]) -> pd.DataFrame:
        response = self.response
        gaps = {f"{c.name}_missing": np.isnan(c.values).astype(float) for c in columns if c.prices_missing}
        classes = {column.name: column.positions for column in columns}
        return pd.DataFrame({"y": response.y, "years": response.exposure, **classes, **gaps})

    def _gam(self, columns: list[_Column], terms: list[str]) -> GAM:
        family = "poisson" if self.response.target == "frequency" else "gamma"
        model = GAM(f"y ~ {' + '.join(terms)} + offset(log(years))", family, "REML")
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            model.fit(self._frame(columns), weights=self.response.weight)
        if not model.converged_:
            self.notes.append(f"The {self.response.target} tariff did not converge: check its relativities.")
        return model

    def _table(self, model: GAM, column: _Column) -> tuple[Table, float]:
        """The relativities against the largest class, and that class's own effect."""
        label = next(label for label in model.labels_ if label.endswith(f"({column.name})"))
        size, base, positions = len(column.labels), self._base(column), column.positions
        found = model.contrasts(label, str(base)).rename(index=int).reindex(range(size))
        base_effect = float(found["level_effect"][base])
        effects = found["effect"].fillna(-base_effect)  # a level without rows is an average one
        volume, claims = (np.bincount(positions, x, size) for x in (self.response.volume, self.claims))
        classes = (
            RatingClass(
                label=name,
                relativity=np.exp(effect),
                low=np.exp(effect - Z_95 * error) if error > 0 else None,
                high=np.exp(effect + Z_95 * error) if error > 0 else None,
                volume=volume[position],
                claims=claims[position],
            )
            for position, (name, effect, error) in enumerate(
                zip(column.labels, effects, found["se"], strict=True)
            )
        )
        return column.table.model_copy(update={"classes": tuple(classes)}), base_effect


def _curve_term(column: _Column) -> str:
    """A spline over the cell numbers: even in age, by percentile in a skewed factor, blind to outliers."""
    cells = len(column.edges) + 1
    return column.name if cells < 3 else f"s({column.name}, bs='cr', k={min(cells, SPLINE_SIZE)})"


def _tidied(column: _Column, table: Table) -> _Column | None:
    """None for a category without effect; bands that step against their monotone sign are joined."""
    logs = np.log([each.relativity for each in table.classes])
    if not column.is_number:
        return column if np.abs(logs).max() >= SMALLEST_EFFECT else None
    wrong = column.sign * np.diff(logs[: len(column.edges) + 1]) < 0
    return replace(column, edges=tuple(np.array(column.edges)[~wrong])) if wrong.any() else column
