"""Which device-days one pass over the new files cannot settle, and which files hold what they need.

A day depends on its own samples, and on those of a neighbouring day only where the device's rows run on
across the midnight between them, and then no further than `Recipe.reach_ms`. This runs on each bucket.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...features.samples.layout import SECOND
from ...features.samples.messages import CONTESTED, EXTENTS, RESULTS
from ...features.samples.rules import Recipe
from ...lake.buckets import KEY, KEY_SCHEMA, Bucket, DeviceDays, Result, conform, joined
from .day_ends import ENDS, adrift_devices, ends_of, trusted
from .span_rows import SPANS, days_to_look_back
from .terms import PRESENT, STATUS, WITHDRAWN

INDEX = pa.schema(map(RESULTS.field, [*KEY, "file", "after_start_s", "before_end_s", "slots"]))
OLD_INDEX = INDEX.append(STATUS)
SUMS = pa.schema(map(RESULTS.field, ["kind", *KEY, "sums"]))
NEVER_S = 10**6
"""In place of the distance from midnight of samples that are not there."""


def sums_in(results: pa.Table) -> pa.Table:
    return conform(results.filter(pc.field("kind") <= CONTESTED), SUMS)


def extents_in(results: pa.Table) -> pa.Table:
    return conform(results.filter(pc.field("kind") == EXTENTS), INDEX)


def find_needs(bucket: Bucket, recipe: Recipe, before: int | None = None) -> Result:
    """`redone` device-days; in the note the `files` and `devices` to read again, and the devices `adrift`.

    With `spans`, `before` is the first day of the `ends`, and the note has runs of days to `look_back` on.
    """
    results, old = bucket.rows("first", RESULTS), bucket.rows("index", OLD_INDEX)
    old = old.filter(pc.field("status").isin([PRESENT, WITHDRAWN]))
    new, sums = extents_in(results), sums_in(results)
    extents = joined([new, old.drop_columns("status")])
    is_old = np.arange(len(extents)) >= len(new)
    is_changed = np.concatenate([np.ones(len(new), bool), old["status"].to_numpy() == WITHDRAWN])
    days = DeviceDays(extents, sums)
    unsettled = days.has(extents, is_old) | days.has(sums, sums["kind"].to_numpy() == CONTESTED)
    redo, needed = _to_redo(days, extents, is_changed, unsettled, recipe)

    changed = trusted(days.keys(days.has(extents, is_changed) | redo))
    note: dict[str, Any] = {"files": np.unique(extents["file"].to_numpy()[needed]).tolist()}
    note |= {"devices": extents["device_id"].filter(needed).unique().to_pylist()}
    note |= {"adrift": adrift_devices(bucket.rows("ends", ENDS), ends_of(sums), changed)}
    if before is not None and note["adrift"]:
        found = days_to_look_back(bucket.rows("spans", SPANS), note["adrift"], changed, before)
        note["adrift"], note["look_back"] = found
    return {"redone": days.keys(redo)}, note


def _to_redo(
    days: DeviceDays, extents: pa.Table, is_changed: np.ndarray, unsettled: np.ndarray, recipe: Recipe
) -> tuple[np.ndarray, np.ndarray]:
    """The device-days to sum again, and the extents that this needs."""
    apart_s, reach_s = recipe.apart_ms // SECOND + 1, recipe.reach_ms // SECOND + 1
    starts, ends = (extents[name].to_numpy() for name in ("after_start_s", "before_end_s"))
    start, end = (days.reduce(np.minimum, extents, values, NEVER_S) for values in (starts, ends))
    runs_in = start + days.beside(end, -1, NEVER_S) <= apart_s
    runs_on = end + days.beside(start, 1, NEVER_S) <= apart_s

    def before(flags: np.ndarray) -> np.ndarray:
        return runs_in & days.beside(flags, -1, False)

    def after(flags: np.ndarray) -> np.ndarray:
        return runs_on & days.beside(flags, 1, False)

    near_start, near_end = starts <= reach_s, ends <= reach_s
    start_changed, end_changed = (days.has(extents, is_changed & near) for near in (near_start, near_end))
    touched = days.has(extents, is_changed) | before(end_changed) | after(start_changed)
    redo = touched & (unsettled | before(unsettled) | after(unsettled))
    at = days.at(extents)
    return redo, redo[at] | (before(redo)[at] & near_start) | (after(redo)[at] & near_end)


def settled_sums(bucket: Bucket) -> pa.Table:
    """The sums of the `first` pass, with those of the `second` for the `redone` device-days."""
    first, second = (sums_in(bucket.rows(name, RESULTS)) for name in ("first", "second"))
    redone = bucket.rows("redone", KEY_SCHEMA)
    days = DeviceDays(first, second, redone)
    redo = days.has(redone)
    return joined([days.select(first, ~redo), days.select(second, redo)])


def settle(bucket: Bucket) -> Result:
    return {"sums": settled_sums(bucket)}, {}
