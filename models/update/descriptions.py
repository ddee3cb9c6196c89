"""Descriptions of a priced portfolio for people: its size, its driving and the relativities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...features.dictionary import HEATMAP_COLUMNS
from ...features.heatmap import bucket_seconds, bucket_shares
from ..frames import row_blocks, selected
from ..intervals import Z_95
from ..metrics import lorenz
from .columns import has_telematics, numbers
from .formula import Formula, FormulaTerm
from .gains import ranked
from .model import Update
from .results import Ranked, ResponseName, Split
from .tables import Tables, TableTerm, Values

CURVE_POINTS = 60
OBSERVED_BANDS = 5
MIN_HEATMAPS = 10
"""Fewer would show an individual's driving rather than a group's."""


@dataclass(frozen=True)
class Relativity:
    """One term's effect along its first feature, relative to the typical driver."""

    response: ResponseName
    term: FormulaTerm | TableTerm
    values: np.ndarray
    lines: dict[float | str | None, np.ndarray]
    """A single line, or for a pair one for a low and one for a high value, or level, of the second column."""
    band: tuple[np.ndarray, np.ndarray] | None
    observed: pd.DataFrame | None
    """Per band of the feature on test rows: `value`, and `ratio` of claims to the model without this term."""


def split_sizes(periods: pd.DataFrame) -> pd.DataFrame:
    """Rows, and the totals that exist, for the training and the test rows."""
    split = np.where(periods["is_test"], "test", "train")
    totals = (
        periods.filter(["exposure", "claim_count", "claim_amount", "lapsed"]).groupby(split).sum(min_count=1)
    )
    counts = periods.groupby(split)["has_telematics"].agg(rows="size", with_telematics="sum")
    return counts.join(totals).dropna(axis=1, how="all").sort_index(ascending=False)


def baseline_ranking(periods: pd.DataFrame, baselines: pd.DataFrame) -> dict[Split, Ranked]:
    """How the out-of-fold frequency baseline orders all policies, with or without telematics."""
    if "claim_count" not in periods or baselines["oof_frequency"].isna().all():
        return {}
    is_test = periods["is_test"].to_numpy(dtype=bool)
    claims, exposure = numbers(periods, "claim_count"), numbers(periods, "exposure")
    rate = numbers(baselines, "oof_frequency")
    splits: dict[Split, np.ndarray] = {"train": ~is_test, "test": is_test}
    return {
        split: ranked(lorenz(claims[rows], rate[rows], exposure[rows]))
        for split, rows in splits.items()
        if claims[rows].sum() > 0
    }


def feature_quantiles(periods: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Per feature: the share of policies with telematics for which it is known, and three quantiles."""
    values = periods.loc[has_telematics(periods), [name for name in names if name in periods]].astype(float)
    return values.quantile([0.05, 0.5, 0.95]).T.assign(known=values.notna().mean())


def mean_heatmaps(periods: pd.DataFrame, factor: np.ndarray) -> dict[str, np.ndarray]:
    """The mean 16 × 6 heatmap of all drivers, and of the fifths with the lowest and the highest factor."""
    if "va_01" not in periods:
        return {}
    has_heatmap = [(bucket_seconds(block) > 0).any(axis=1) for _, block in row_blocks(periods)]
    seen = has_telematics(periods) & np.concatenate(has_heatmap)
    if seen.sum() < MIN_HEATMAPS:
        return {}
    low, high = np.quantile(factor[seen], [0.2, 0.8])
    groups = {"all": seen, "lowest": seen & (factor <= low), "highest": seen & (factor >= high)}
    if low == high or seen.sum() < 5 * MIN_HEATMAPS:
        groups = {"all": seen}
    marks = np.array(list(groups.values()), dtype=float)
    totals, counts = np.zeros((2, len(groups), len(HEATMAP_COLUMNS)))
    for at, block in row_blocks(periods):
        shares = bucket_shares(block)
        totals, counts = (
            totals + marks[:, at] @ np.nan_to_num(shares),
            counts + marks[:, at] @ ~np.isnan(shares),
        )
    return dict(zip(groups, (totals / np.where(counts, counts, np.nan)).reshape(-1, 16, 6), strict=True))


def relativities(periods: pd.DataFrame, baselines: pd.DataFrame, update: Update) -> Iterator[Relativity]:
    if not update.formulas:
        return
    solid = (update.observed(periods) > 0) & ~update.is_thin(periods)
    rows = solid if solid.any() else update.observed(periods) > 0
    values = {name: each[rows] for name, each in update.values(periods).items()}
    periods, baselines = selected(periods, ["claim_count", "exposure", "is_test"])[rows], baselines[rows]
    for response, formula in update.formulas.items():
        for term in formula.terms:
            if len(term.features) == 2 and isinstance(formula, Tables):
                assert isinstance(term, TableTerm)
                yield _interaction(update, response, formula, term, values)
            elif len(term.features) == 2:
                yield _pair(update, response, term, values)
            else:
                grid = _grid(update, term.features[0], values)
                score, error = _curve(update, term, grid)
                band = (np.exp(score - Z_95 * error), np.exp(score + Z_95 * error))
                dots = (
                    _observed(periods, baselines, update, formula, term, values)
                    if response == "frequency"
                    else None
                )
                yield Relativity(response, term, grid, {None: np.exp(score)}, band, dots)


def _curve(update: Update, term: FormulaTerm | TableTerm, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log relativity and its standard error."""
    if isinstance(term, TableTerm):
        (lookup,) = term.lookups
        return lookup.at(grid), np.interp(
            grid, lookup.knots, lookup.std_errors or np.zeros(len(lookup.knots))
        )
    score = term.score(_along(update, {term.features[0]: grid}))
    return score, (term.std_error or 0) * np.abs(score / (term.coefficient or 1))


def _interaction(
    update: Update, response: ResponseName, tables: Tables, term: TableTerm, values: Values
) -> Relativity:
    """The feature's whole curve where it matters least and where it matters most."""
    own, other = term.lookups
    lines: dict[float | str | None, np.ndarray] = {}
    grid, known = _grid(update, own.column, values), values[other.column][~np.isnan(values[other.column])]
    curve = sum(each.lookups[0].at(grid) for each in tables.terms if each.features == (own.column,))
    weights = other.at(known)
    for side in (weights <= np.quantile(weights, 0.02), weights >= np.quantile(weights, 0.98)):
        at = float(np.quantile(known[side], 0.5, method="nearest"))
        label = at if other.levels is None else other.levels[int(at)]
        lines[label] = np.exp(curve + own.at(grid) * other.at(np.array([at])))
    return Relativity(response, term, grid, lines, None, None)


def _pair(
    update: Update, response: ResponseName, term: FormulaTerm | TableTerm, values: Values
) -> Relativity:
    first, second = term.features
    grid, lines = _grid(update, first, values), {}
    for level in _grid(update, second, values, 0.1)[[0, -1]]:
        centred = _along(update, {second: np.full(len(grid), level), first: grid})
        lines[level] = np.exp(
            np.sum([each.score(centred) for each in update.formulas[response].terms], axis=0)
        )
    return Relativity(response, term, grid, lines, None, None)


def _grid(update: Update, name: str, values: Values, tail: float = 0.01) -> np.ndarray:
    feature = next(feature for feature in update.features if feature.name == name)
    known = values[name][~np.isnan(values[name])]
    low, high = (
        np.clip(np.quantile(known, [tail, 1 - tail]), feature.low, feature.high) if len(known) else (0, 0)
    )
    if low == high:
        low, high = feature.low, feature.high
    return np.linspace(low, high, CURVE_POINTS)


def _along(update: Update, moving: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Centred values with every other feature at the typical driver's."""
    typical = {feature.name: np.full(CURVE_POINTS, np.nan) for feature in update.features}
    return update.centred(typical | moving)


def _observed(
    periods: pd.DataFrame,
    baselines: pd.DataFrame,
    update: Update,
    formula: Formula | Tables,
    term: FormulaTerm | TableTerm,
    values: Values,
) -> pd.DataFrame:
    inputs = update.inputs(formula, values)
    others = formula.factor(inputs) / np.exp(term.score(inputs))
    rows = pd.DataFrame(
        {
            "value": values[term.features[0]],
            "claims": numbers(periods, "claim_count"),
            "expected": others * numbers(periods, "exposure") * numbers(baselines, "oof_frequency"),
        }
    )[periods["is_test"].to_numpy(dtype=bool)].dropna()
    band = np.ceil(OBSERVED_BANDS * rows["value"].rank(pct=True))
    bands = rows.groupby(band).agg({"value": "median", "claims": "sum", "expected": "sum"})
    return bands.assign(
        ratio=bands["claims"] / bands["expected"], error=Z_95 * bands["claims"] ** 0.5 / bands["expected"]
    )
