"""The table `day_ends`: how each device-day began and ended, from which `km_unseen` between days follows.

A row is `frozen` when nothing can be measured from it any longer: its positions were cleared, or it stands
for a day of format 1. All of this runs on each bucket.
"""

from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...features.samples.clock import day_number
from ...features.samples.layout import (
    ABSENT,
    DISCREDITED,
    DISTANCE,
    DIVISORS,
    END_FIELDS,
    FIRST_END,
    SUMS,
    UNSEEN,
)
from ...features.samples.rules import OLDEST_TRUSTED_DATE
from ...features.samples.unseen import unseen_by_day
from ...lake.buckets import KEY, KEY_SCHEMA, DeviceDays, day_numbers, joined

ENDS = pa.schema(
    [
        *KEY_SCHEMA,
        ("unseen_within", pa.int64()),
        ("ends", pa.list_(pa.int64())),
        ("frozen", pa.bool_()),
        ("loaded", pa.date32()),
    ]
)
# Most devices have reported within so many days. Only for the others are earlier days read.
LOOK_BACK_DAYS = 14
# Before it, a clock that was never set has no witness, and so no bearing on any other day.
FIRST_TRUSTED_DAY = day_number(OLDEST_TRUSTED_DATE)
_AT = {name: at for at, name in enumerate(END_FIELDS)}
_PLACES = [_AT[name] for name in ("first_lat", "first_lon", "last_lat", "last_lon")]
_WITNESSES = [*_PLACES, _AT["first_odometer"], _AT["last_odometer"]]
_OF_START = np.array([name.startswith(("first_", "before_")) for name in END_FIELDS])
_OF_END = np.array([name.startswith(("last_", "after_")) for name in END_FIELDS])


def _matrix(rows: pa.Table, name: str = "ends", width: int = len(END_FIELDS)) -> np.ndarray:
    return pc.list_flatten(rows[name]).to_numpy().reshape(-1, width).copy()


def _table(keys: pa.Table, within: np.ndarray, ends: np.ndarray, frozen: object, loaded: object) -> pa.Table:
    count = len(keys)
    lists = pa.ListArray.from_arrays(np.arange(count + 1, dtype=np.int32) * len(END_FIELDS), ends.ravel())
    dates = (
        loaded if isinstance(loaded, pa.ChunkedArray) else pa.repeat(pa.scalar(loaded, pa.date32()), count)
    )
    return pa.table([*keys.select(KEY).columns, within, lists, np.full(count, frozen), dates], schema=ENDS)


def ends_of(sums: pa.Table, loaded: date | None = None) -> pa.Table:
    values = _matrix(sums, "sums", len(SUMS))
    return _table(sums, values[:, UNSEEN], values[:, FIRST_END:], False, loaded)


def barriers(keys: pa.Table, loaded: date) -> pa.Table:
    """Rows for days whose ends are unknown, across which no comparison reaches."""
    ends = np.zeros((len(keys), len(END_FIELDS)), np.int64)
    ends[:, _WITNESSES] = DISCREDITED
    return _table(keys, np.zeros(len(keys), np.int64), ends, True, loaded)


def with_late(stored: pa.Table, late: pa.Table, loaded: date) -> pa.Table:
    """The ends of stored days, once the sums of late samples are added to them."""
    days = DeviceDays(stored, late)
    stored, late = days.select(stored, days.has(late)), days.select(late, days.has(stored))
    stored, late = (rows.take(np.argsort(days.at(rows))) for rows in (stored, late))
    sums, ends, frozen = _matrix(late, "sums", len(SUMS)), _matrix(stored), stored["frozen"].to_numpy()
    more = sums[:, FIRST_END:]
    is_before = more[:, _AT["first_ts"]] < ends[:, _AT["first_ts"]]
    is_after = (more[:, _AT["last_ts"]] > ends[:, _AT["last_ts"]]) & ~frozen
    outer = np.where(np.outer(is_before, _OF_START) | np.outer(is_after, _OF_END), more, ends)
    # A witness that speaks in one part alone cannot say how the whole day began or ended.
    outer[(outer == ABSENT) & (more != ends)] = DISCREDITED
    # Late samples from the middle of the day show some of what was unseen.
    shown = np.where(is_before | is_after, 0, sums[:, DISTANCE] + sums[:, UNSEEN])
    within = np.maximum(stored["unseen_within"].to_numpy() - shown, 0) + sums[:, UNSEEN]
    return _table(stored, within, np.where(_OF_START | _OF_END, outer, ends + more), frozen, loaded)


def trusted(rows: pa.Table) -> pa.Table:
    return rows.filter(day_numbers(rows) >= FIRST_TRUSTED_DAY)


def adrift_devices(recent: pa.Table, new: pa.Table, changed: pa.Table) -> list[str]:
    """The devices that have no fix or odometer in `recent` before their first changed day, and need one."""
    rows = trusted(joined([recent, new]))
    days, ends = DeviceDays(rows, changed), _matrix(rows)
    is_before = days.day < days.of_device(
        np.minimum, np.where(days.has(changed), days.day, np.iinfo(np.int32).max)
    )
    is_anchor, has_need = is_before & days.has(rows), np.zeros(len(days), bool)
    for witness in ("first_lat", "first_odometer"):
        speaks = days.has(rows, ends[:, _AT[witness]] != ABSENT)
        is_needed = days.of_device(np.logical_or, speaks & ~is_before)
        is_anchor, has_need = is_anchor & (speaks | ~is_needed), has_need | is_needed
    return days.devices(has_need & ~days.of_device(np.logical_or, is_anchor))


def unseen_km(days: DeviceDays, rows: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """For each device-day its `km_unseen` by these rows, and whether all that this takes is still known."""
    order = np.argsort(days.at(rows))
    at, rows = days.at(rows)[order], rows.take(order)
    ends, device, frozen = _matrix(rows), days.device[at], rows["frozen"].to_numpy()
    km, is_known = np.full(len(days), np.nan), np.zeros(len(days), bool)
    if len(rows):
        km[at] = (rows["unseen_within"].to_numpy() + unseen_by_day(ends, device)) / DIVISORS["km_unseen"]
        fixes = np.where(ends[:, _AT["first_lat"]] != ABSENT, np.arange(len(rows)), -1)
        last_fix = np.concatenate([[-1], np.maximum.accumulate(fixes)[:-1]])
        is_known[at] = ~frozen & ~((last_fix >= 0) & frozen[last_fix] & (device[last_fix] == device))
    return km, is_known


def witnesses(rows: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """Whether each row has a fix, and whether an odometer reading, be they still of use or not."""
    ends = _matrix(rows)
    return ends[:, _AT["first_lat"]] != ABSENT, ends[:, _AT["first_odometer"]] != ABSENT


def _is_waiting(rows: pa.Table, last_fix_days: np.ndarray) -> np.ndarray:
    """Whether each row holds a position that is not its device's last."""
    places = _matrix(rows)[:, _PLACES]
    return (
        (places[:, 0] != ABSENT) & (places != DISCREDITED).any(axis=1) & (day_numbers(rows) < last_fix_days)
    )


def waiting_positions(rows: pa.Table, last_fix_days: np.ndarray) -> list[list[int]]:
    """Each day with positions that are to be cleared in time, and the day on which the first was loaded."""
    found = rows.select(["day", "loaded"]).filter(_is_waiting(rows, last_fix_days))
    found = found.group_by("day", use_threads=False).aggregate([("loaded", "min")])
    return np.column_stack([found[name].cast(pa.int32()) for name in ("day", "loaded_min")]).tolist()


def cleared_before(rows: pa.Table, last_fix_days: np.ndarray, day: int) -> tuple[pa.Table, list[int]]:
    """The rows without the waiting positions that were loaded before that day, and the days that had any."""
    is_due = _is_waiting(rows, last_fix_days) & (rows["loaded"].cast(pa.int32()).to_numpy() < day)
    ends, frozen = _matrix(rows), rows["frozen"].to_numpy() | is_due
    ends[np.ix_(is_due, _PLACES)] = DISCREDITED
    cleared = _table(rows, rows["unseen_within"].to_numpy(), ends, frozen, rows["loaded"])
    return cleared, np.unique(day_numbers(rows)[is_due]).tolist()
