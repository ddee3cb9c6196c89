"""All that is added up over the days of the windows, in one pass over those days of `device_days`.

The counts of reports come to the driver. The sums, which are some 300 for each period, stay in buckets.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from ..features.daily import SUMS
from ..features.health import UNOBSERVED_COLUMNS
from ..lake.buckets import KEY_SCHEMA, Bucket, Engine, Output, Result, Rows, day_numbers, joined
from ..lake.tables import DEVICE_DAYS, ODOMETER_READINGS
from .day_rows import BILLION, DayRows
from .driving_features import SUM_COLUMNS, window_sums
from .fleet import Fleet
from .known_columns import known_bits
from .odometer import legs_between, odometer_distance, paired_days
from .outages import Outages
from .reach import Reach, nearest
from .reports import count_reports

GROUP = ["period", "masked"]
SINCE_FORMAT_2 = {"km_unseen", *UNOBSERVED_COLUMNS} - {"samples"}
SUMMARY_WIDTH = 30
CELLS_PER_PERIOD = 3 * len(SUMS)
"""The sums of a period, and its features on all days and on each half of them."""


@dataclass(frozen=True)
class Sums:
    """The sums of each part of a window, in billionths, with its `period` and `masked`."""

    rows: Rows
    """In the bucket of the period's home: a period on several devices has rows from each of them."""
    columns: list[str]
    homes: pd.Series
    """The device in whose bucket each period lies."""
    outline: pd.DataFrame
    """Of each of the rows: its `period`, `masked`, `distance_km` and `known_bits`."""

    @property
    def clear_km(self) -> pd.Series:
        """The distance of each period outside the masks."""
        clear = self.outline[~self.outline["masked"]]
        return clear.groupby("period")["distance_km"].sum(min_count=1) / BILLION


@dataclass(frozen=True)
class WindowTally:
    outages: Outages
    max_silence_days: int
    from_summaries: bool
    as_format_1: bool = False

    def over(
        self, engine: Engine, fleet: Fleet, parts: pd.DataFrame, periods: int
    ) -> tuple[pd.DataFrame, Sums]:
        """`parts` with their reports and odometers, and their sums. It plans the engine for `periods`."""
        homes = parts.groupby("period")["device_id"].last()
        asked = parts[[*GROUP, "device_id", "first", "last", "until"]].reset_index(names="part")
        asked["home"] = asked["period"].map(homes)
        output = self._each(engine, fleet, asked, periods)
        nothing = self._tally(asked[:0], KEY_SCHEMA.empty_table(), KEY_SCHEMA.empty_table())
        counts, outline = (collected(engine, output, name, nothing[name]) for name in ("counts", "outline"))
        rows = None
        if "sums" in output:
            is_home = (asked["home"] == asked["device_id"]).all()
            rows = output["sums"] if is_home else engine.deal_again(output["sums"])
        filled = {*nothing["sums"], *SUMS, *output["sums"].columns}
        sums = Sums(rows, [name for name in SUM_COLUMNS if name in filled], homes, outline)
        return parts.join(counts.set_index("part")), sums

    def _each(self, engine: Engine, fleet: Fleet, asked: pd.DataFrame, periods: int) -> Output:
        if asked.empty:
            engine.plan(periods, CELLS_PER_PERIOD)
            return Output(None, [])
        left_out = SINCE_FORMAT_2 if self.as_format_1 else ()
        columns = [name for name in dict.fromkeys([*SUMS, *UNOBSERVED_COLUMNS]) if name not in left_out]
        unseen = [name for name in columns if name == "km_unseen"]
        reach, devices = Reach.of(asked, fleet, int(asked["until"].max())), asked["device_id"].nunique()
        cells = fleet.device_days(reach.within, devices) * (
            SUMMARY_WIDTH if self.from_summaries else len(SUMS)
        )
        cells += fleet.device_days(reach.whole, devices) * len(KEY_SCHEMA)
        engine.plan(cells + periods * CELLS_PER_PERIOD, 1)
        return engine.each(
            partial(self._work, within=reach.within),
            parts=engine.give(as_table(asked)),
            days=reach.read(engine, DEVICE_DAYS, reach.within, columns),
            around=reach.read_around(engine, DEVICE_DAYS, unseen),
            readings=reach.read(engine, ODOMETER_READINGS, reach.whole),
        )

    def _work(self, bucket: Bucket, within: range) -> Result:
        if not len(parts := bucket.rows("parts")):
            return {}, {}
        around = bucket.rows("around")
        around = nearest(around.filter(~np.isin(day_numbers(around), self.outages.numbers)), within)
        days, readings = joined([bucket.rows("days"), around]), nearest(bucket.rows("readings"), within)
        return {
            name: as_table(rows) for name, rows in self._tally(parts.to_pandas(), days, readings).items()
        }, {}

    def _tally(self, parts: pd.DataFrame, days: pa.Table, readings: pa.Table) -> dict[str, pd.DataFrame]:
        rows, legs = DayRows(days, parts, self.outages), legs_between(readings)
        counts = count_reports(rows, parts, self.outages, self.max_silence_days)
        sums = pd.concat(
            [parts["home"].rename("device_id"), parts[GROUP], window_sums(rows, self.from_summaries)], axis=1
        )
        return {
            "counts": pd.concat(
                [parts["part"], counts, odometer_distance(legs, parts), paired_days(legs, rows)], axis=1
            ),
            "sums": sums,
            "outline": sums.reindex(columns=[*GROUP, "distance_km"]).join(known_bits(sums, SUM_COLUMNS)),
        }


def totals_by(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """`rows.groupby(keys).sum(min_count=1)` in no order. Most keys have one row, which needs no adding."""
    rows = rows.set_index(keys)
    is_shared = rows.index.duplicated(keep=False)
    if not is_shared.any():
        return rows
    return pd.concat([rows[~is_shared], rows[is_shared].groupby(keys).sum(min_count=1)])


def as_table(rows: pd.DataFrame) -> pa.Table:
    return pa.Table.from_pandas(rows, preserve_index=False, nthreads=1).replace_schema_metadata()


def collected(engine: Engine, output: Output, name: str, empty: pd.DataFrame) -> pd.DataFrame:
    """A narrow result, with the columns of `empty` even where they hold nothing."""
    return (
        engine.collect(output[name]).to_pandas().reindex(columns=empty.columns) if name in output else empty
    )
