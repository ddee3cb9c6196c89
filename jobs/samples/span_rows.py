"""The rows of `device_spans`: each device's first and last day, and the days on which its witnesses spoke.

The witnesses are the fix and the odometer in `day_ends`. All of this runs on each bucket.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...lake.buckets import KEY_SCHEMA, Bucket, Result, conform, day_numbers, joined
from ...lake.buckets.spans import FIRST_PLAUSIBLE_DATE
from .day_ends import ENDS, cleared_before, waiting_positions, witnesses

_ENDS_OF = {
    "first_day": "min",
    "last_day": "max",
    "first_witness_day": "min",
    "last_fix_day": "max",
    "last_odometer_day": "max",
    "last_both_day": "max",
}
SPANS = pa.schema([("device_id", pa.string()), *((name, pa.date32()) for name in _ENDS_OF)])
_NEVER = np.iinfo(np.int32).max


def update_spans(bucket: Bucket, days: Collection[int] | None) -> Result:
    """The `spans`, once `keys` and `ends` are all that the tables have on these days; None for all days.

    The note counts the devices `reporting`, and those that have `lost` a first or last day, after which only
    the whole tables can tell the next. It also has the positions that are `waiting` to be cleared.
    """
    old, keys, ends = bucket.rows("spans", SPANS), bucket.rows("keys", KEY_SCHEMA), bucket.rows("ends", ENDS)
    changed = ends if days is None else ends.filter(_is_on(ends["day"], days))
    stay = {name: pc.if_else(_is_on(old[name], days or ()), None, old[name]) for name in _ENDS_OF}
    spans = _outermost(joined([pa.table({"device_id": old["device_id"]} | stay), *_marks(keys, changed)]))
    now = _of(spans, old["device_id"])
    is_further = {"min": pc.less_equal, "max": pc.greater_equal}
    held = [pc.sum(is_further[end](now[name], old[name])).as_py() or 0 for name, end in _ENDS_OF.items()]
    lost = sum(len(old) - old[name].null_count for name in _ENDS_OF) - sum(held)
    numbers, counts = np.unique(day_numbers(keys), return_counts=True)
    return {"spans": spans}, {
        "lost": lost,
        "reporting": dict(zip(numbers.tolist(), counts.tolist(), strict=True)),
        "waiting": waiting_positions(ends, _last_fix_days(spans, ends)),
    }


def _is_on(dates: pa.ChunkedArray, days: Collection[int]) -> pa.ChunkedArray:
    return pc.is_in(dates.cast(pa.int32()), pa.array(list(days), pa.int32()))


def _marks(keys: pa.Table, ends: pa.Table) -> list[pa.Table]:
    """Each row as if it were its device's only one."""
    fix, odometer = witnesses(ends)
    plausible = keys["day"].to_numpy() >= np.datetime64(FIRST_PLAUSIBLE_DATE)
    spoke = {"first_witness_day": fix | odometer, "last_both_day": fix & odometer}
    spoke |= {"last_fix_day": fix, "last_odometer_day": odometer}
    return [
        pa.table({"device_id": rows["device_id"]} | {n: pc.if_else(on, rows["day"], None) for n, on in marks})
        for rows, marks in (
            (keys, [("first_day", plausible), ("last_day", plausible)]),
            (ends, spoke.items()),
        )
    ]


def _outermost(rows: pa.Table) -> pa.Table:
    found = rows.group_by("device_id", use_threads=False).aggregate(list(_ENDS_OF.items()))
    return conform(found.rename_columns({f"{name}_{end}": name for name, end in _ENDS_OF.items()}), SPANS)


def _of(spans: pa.Table, devices: pa.ChunkedArray | pa.Array) -> pa.Table:
    """A row for each of the devices, empty for one that is unknown."""
    return spans.take(pc.index_in(devices, spans["device_id"].combine_chunks()))


def _numbers(dates: pa.ChunkedArray, absent: int) -> np.ndarray:
    return dates.cast(pa.int32()).fill_null(absent).to_numpy()


def _last_fix_days(spans: pa.Table, rows: pa.Table) -> np.ndarray:
    return _numbers(_of(spans, rows["device_id"])["last_fix_day"], -_NEVER)


def days_to_look_back(
    spans: pa.Table, adrift: list[str], changed: pa.Table, before: int
) -> tuple[list[str], list[list[int]]]:
    """Those of the devices that have a witness before that day, and the runs of days that they need.

    A device needs its rows from the last day before the `changed` ones on which all its witnesses spoke.
    """
    own = _of(spans, pa.array(adrift, pa.string()))
    firsts = pd.Series(day_numbers(changed)).groupby(changed["device_id"].to_numpy()).min()
    fix, odometer, both = (_numbers(own[f"last_{name}_day"], _NEVER) for name in ("fix", "odometer", "both"))
    anchor = np.where(np.maximum(fix, odometer) < _NEVER, both, np.minimum(fix, odometer))
    first = np.where(anchor < firsts[adrift].to_numpy(), anchor, _numbers(own["first_witness_day"], _NEVER))
    runs = np.column_stack([first, np.minimum(_numbers(own["last_day"], _NEVER), before - 1)])[first < before]
    return np.array(adrift)[first < before].tolist(), np.unique(runs, axis=0).tolist()


def clear_positions(bucket: Bucket, loaded_before: int) -> Result:
    """The `ends` without the positions that were loaded before that day, but for each device's last.

    Unless they are those of all days, `spans` tell the last. The note has the `days` that change.
    """
    ends, spans = bucket.rows("ends", ENDS), bucket.rows("spans", SPANS)
    last_days = _last_fix_days(_outermost(joined([spans, *_marks(KEY_SCHEMA.empty_table(), ends)])), ends)
    ends, days = cleared_before(ends, last_days, loaded_before)
    return {"ends": ends}, {"days": days, "waiting": waiting_positions(ends, last_days)}
