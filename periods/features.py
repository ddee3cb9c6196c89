"""The driving features of a book. They are made and kept in buckets; the driver sees a few at a time."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from ..common import DAYS_PER_YEAR
from ..features.daily import SUMS
from ..lake.buckets import Bucket, Engine, Output, Result
from ..lake.checks import Quality, between
from ..models.credibility import Credibility, Shrinkage
from .day_rows import BILLION
from .devices import NO_TELEMATICS
from .driving_features import BASES, SUM_COLUMNS, UPDATE_CANDIDATES, basis_of, driving_features, halves
from .known_columns import known_bits, known_columns
from .odometer import MAX_DAILY_KM
from .settings import WindowRules
from .tally import GROUP, Sums, as_table, collected, totals_by

RECORDED = ["driving_days", *SUMS]
BASIS_COLUMNS = [*BASES, "basis_days"]
_NO_SUMS = pd.DataFrame(columns=[*RECORDED, "observed_days"], dtype=float)
RATES = list(driving_features(_NO_SUMS, WindowRules()).columns.drop("heatmap_stable"))
FEATURE_COLUMNS = [*RECORDED, *RATES, *BASIS_COLUMNS]
"""The columns of `policy_periods` that make it wide, in their order."""
RATES_AT_ONCE = 12
_RATE_GROUPS = [RATES[at : at + RATES_AT_ONCE] for at in range(0, len(RATES), RATES_AT_ONCE)]
_HALVES = ("odd", "even")

MAX_YEARLY_KM = MAX_DAILY_KM * DAYS_PER_YEAR
RULES = (
    between(
        "distance_yearly_km", "more distance than a car can drive", NO_TELEMATICS, max_value=MAX_YEARLY_KM
    ),
    between("hours_per_week", "more driving hours than a week has", NO_TELEMATICS, max_value=7 * 25),
    between("largest_share", "a part of the distance exceeds the whole", NO_TELEMATICS, max_value=1.02),
    between("smallest", "a negative distance, time or count", NO_TELEMATICS, min_value=0),
)
"""Impossible features never reach a premium: their periods are priced without them."""


@dataclass(frozen=True)
class Features:
    engine: Engine
    output: Output
    """Its table `features` has a row for each `period`."""
    columns: list[str]
    filled: list[str]
    """Those of `columns` that hold anything."""
    observed: pd.DataFrame
    """The periods whose features passed the checks: their `home`, and how much of each was seen."""

    def fetch(self, columns: Sequence[str], periods: pd.Index, table: str = "features") -> pd.DataFrame:
        """Bring a table to the driver. A period without features, or with impossible ones, has none."""
        empty = pd.DataFrame(columns=["period", *columns], dtype=float)
        rows = collected(self.engine, self.output, table, empty).set_index("period")
        return rows.reindex(periods.where(periods.isin(self.observed.index))).set_axis(periods)

    def candidates(self, periods: pd.Index) -> pd.DataFrame:
        return self.fetch([*UPDATE_CANDIDATES, *BASIS_COLUMNS], periods, "candidates")

    def credibility(self, periods: pd.Index) -> Credibility:
        """From the odd and the even days of these periods."""
        periods, rules = self.observed.index[self.observed.index.isin(periods)], dict[str, Shrinkage]()

        def by_half(names: list[str], table: str) -> list[pd.DataFrame]:
            both = self.fetch([f"{half}:{name}" for half in _HALVES for name in names], periods, table)
            return [both.filter(like=f"{half}:").set_axis(names, axis=1) for half in _HALVES]

        bases = by_half(BASIS_COLUMNS, "halves of bases")
        for number, names in enumerate(_RATE_GROUPS):
            if set(names) & set(self.filled):
                odd, even = map(pd.DataFrame.join, by_half(names, f"halves {number}"), bases)
                rules |= Credibility.estimate(odd, even, {name: basis_of(name) for name in names}).rules
        return Credibility(rules=rules)


@dataclass(frozen=True)
class _Recipe:
    rules: WindowRules
    sums: list[str]
    known: list[str]
    known_clear: list[str]
    """The sums that any period of the whole book has, on any day and outside the masks."""
    columns: list[str]
    for_training: bool

    def tables(self, usable: pd.DataFrame, sums: pd.DataFrame) -> dict[str, pd.DataFrame]:
        sums = sums.reindex(columns=[*GROUP, *self.sums]).astype({"period": "int64", "masked": bool})
        sums = totals_by(sums, GROUP).astype(float) / BILLION
        clear = sums[~sums.index.get_level_values("masked").astype(bool)].droplevel("masked")
        clear = _parked_is_zero(clear, usable.index, self.known_clear).assign(
            observed_days=usable["basis_days"]
        )
        recorded = _parked_is_zero(
            totals_by(sums[RECORDED].droplevel("masked").reset_index(), ["period"]), usable.index, self.known
        )
        features = pd.concat([recorded, _rates(clear, self.rules).assign(**usable)], axis=1)
        tables = {"features": features[self.columns], "checks": _checks(features)}
        if self.for_training:
            tables["candidates"] = features[[*UPDATE_CANDIDATES, *BASIS_COLUMNS]]
            tables |= _in_groups([_rates(half, self.rules) for half in halves(clear)])
        return {name: rows.reset_index(names="period") for name, rows in tables.items()}


def make_features(
    engine: Engine,
    sums: Sums,
    usable: pd.DataFrame,
    rules: WindowRules,
    quality: Quality,
    columns: Collection[str] | None,
) -> Features:
    """The features `columns` of the periods in `usable`, which `observe` gave. None is all, for training."""
    outline, homes = sums.outline[sums.outline["period"].isin(usable.index)], sums.homes[usable.index]
    known, clear = (known_columns(rows, SUM_COLUMNS) for rows in (outline, outline[~outline["masked"]]))
    kept = [name for name in FEATURE_COLUMNS if columns is None or name in columns]
    recipe, output = _Recipe(rules, sums.columns, known, clear, kept, columns is None), Output(None, [])
    if len(usable):
        given = engine.give(as_table(usable.assign(device_id=homes).reset_index(names="period")))
        output = engine.each(partial(_work, recipe=recipe, seen=list(usable)), usable=given, sums=sums.rows)
    checks = collected(
        engine,
        output,
        "checks",
        _checks(pd.DataFrame(columns=[*RATES, "heatmap_stable"], dtype=float)).reset_index(names="period"),
    )
    checks = quality.passing("features", checks.set_index("period").sort_index().rename_axis(None), RULES)
    observed = usable.loc[checks.index, ["observed_days", "observed_share", "hidden_share"]]
    observed = observed.assign(heatmap_stable=checks["heatmap_stable"].astype(bool), home=homes[checks.index])
    filled = [name for name in known_columns(checks, FEATURE_COLUMNS) if name in kept]
    return Features(engine, output, kept, filled, observed)


def _work(bucket: Bucket, recipe: _Recipe, seen: list[str]) -> Result:
    if not len(usable := bucket.rows("usable")):
        return {}, {}
    periods = usable.to_pandas().set_index("period").rename_axis(None).reindex(columns=seen)
    tables = recipe.tables(periods, bucket.rows("sums").drop_columns("device_id").to_pandas())
    return {name: as_table(rows) for name, rows in tables.items()}, {}


def _parked_is_zero(sums: pd.DataFrame, observed: pd.Index, known: list[str]) -> pd.DataFrame:
    """A short period can lie wholly between two reports of a parked car: observed, and nothing driven."""
    sums = sums.reindex(observed).rename_axis(None)
    sums.loc[sums["driving_days"].isna(), sums.columns.isin(known)] = 0.0
    return sums


def _rates(sums: pd.DataFrame, rules: WindowRules) -> pd.DataFrame:
    """The features of these sums, with the driving that stands behind them."""
    bases = {name: sums[column] for name, column in BASES.items()} | {"basis_days": sums["observed_days"]}
    return driving_features(sums, rules).assign(**bases)


def _checks(features: pd.DataFrame) -> pd.DataFrame:
    extremes = {
        "largest_share": features.filter(regex="^share_").max(axis=1),
        "smallest": features.select_dtypes("number").min(axis=1),
    }
    checked = features[["distance_yearly_km", "hours_per_week", "heatmap_stable"]].assign(**extremes)
    return checked.join(known_bits(features, FEATURE_COLUMNS))


def _in_groups(by_half: list[pd.DataFrame]) -> dict[str, pd.DataFrame]:
    groups = {f"halves {number}": names for number, names in enumerate(_RATE_GROUPS)}
    return {
        table: pd.concat(
            [rows[names].add_prefix(f"{half}:") for half, rows in zip(_HALVES, by_half, strict=True)], axis=1
        )
        for table, names in (groups | {"halves of bases": BASIS_COLUMNS}).items()
    }
