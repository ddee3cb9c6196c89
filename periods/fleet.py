"""The whole fleet's devices and calendar, from what the load keeps or else from `device_days` itself."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ..lake.buckets import KEY, Bucket, Result, conform, day_numbers
from ..lake.buckets.spans import FIRST_PLAUSIBLE_DATE, kept_spans
from ..lake.tables import DEVICE_DAYS, DEVICE_SPANS
from ..lake.warehouse import Warehouse
from .context import DrivingTables
from .days import as_dates, day_number

FIRST_PLAUSIBLE_DAY = day_number(FIRST_PLAUSIBLE_DATE)
_LIVES = pa.schema([("device_id", pa.string()), ("first_day", pa.date32()), ("last_day", pa.date32())])


@dataclass(frozen=True)
class Fleet:
    devices: pd.Index
    calendar: pd.DataFrame
    """For each day, the devices `reporting` and those `installed`: between their first and last report."""

    def device_days(self, days: range, devices: int) -> int:
        """The most rows that so many devices can have on these days."""
        numbers = self.calendar.index.to_numpy().astype("datetime64[D]").astype(np.int64)
        reporting = self.calendar["reporting"][(numbers >= days.start) & (numbers < days.stop)]
        return int(reporting.clip(upper=devices).sum())


def survey_fleet(tables: DrivingTables) -> Fleet:
    lives, reporting = tables.kept_lives() or _scanned(tables)
    marks = {
        "reporting": {day: count for day, count in reporting.items() if day >= FIRST_PLAUSIBLE_DAY and count},
        "first": _counts(lives["first_day"]),
        "last": _counts(lives["last_day"]),
    }
    days = pd.DataFrame({mark: pd.Series(counts, dtype="int64") for mark, counts in marks.items()})
    days = days.set_axis(as_dates(days.index.astype("int64"))).fillna(0).astype("int64").sort_index()
    days = days.asfreq("D", fill_value=0) if len(days) else days
    installed = days["first"].cumsum() - days["last"].cumsum() + days["last"]
    calendar = pd.DataFrame({"reporting": days["reporting"], "installed": installed})
    return Fleet(pd.Index(lives["device_id"].to_pandas()), calendar)


def kept_lives(warehouse: Warehouse) -> tuple[pa.Table, Mapping[int, int]] | None:
    if (spans := kept_spans(warehouse)) is None:
        return None
    return warehouse.read_arrow(DEVICE_SPANS, columns=_LIVES.names), spans.reporting


def _scanned(tables: DrivingTables) -> tuple[pa.Table, Mapping[int, int]]:
    with closing(tables.engine()) as engine:
        engine.plan(engine.count(DEVICE_DAYS), len(KEY) * len(_LIVES))
        output = engine.each(_survey, days=engine.read(DEVICE_DAYS, columns=KEY))
        lives = conform(engine.collect(output["lives"]), _LIVES)
    return lives, {int(day): count for day, count in output.counts("reporting").items()}


def _survey(bucket: Bucket) -> Result:
    rows = bucket.rows("days")
    numbers = day_numbers(rows)
    # One stray day from a clock that was never set would make its device look installed for decades.
    days = pa.array(numbers, mask=numbers < FIRST_PLAUSIBLE_DAY).cast(pa.date32())
    devices = pa.table({"device_id": rows["device_id"], "day": days}).group_by("device_id", use_threads=False)
    lives = devices.aggregate([("day", "min"), ("day", "max")]).rename_columns(_LIVES.names)
    return {"lives": lives}, {"reporting": _counts(days)}


def _counts(days: pa.Array | pa.ChunkedArray) -> dict[int, int]:
    numbers, counts = np.unique(days.drop_null().cast(pa.int32()).to_numpy(), return_counts=True)
    return dict(zip(numbers.tolist(), counts.tolist(), strict=True))
