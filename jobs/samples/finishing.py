"""What both routes do on each bucket: tidying the index, and making the rows that are stored."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...features.dictionary import KNOWN_OVER
from ...features.health import PROBLEMS
from ...lake.buckets import KEY, KEY_SCHEMA, Bucket, DeviceDays, Result, conform, day_numbers, joined
from ...lake.tables import DEVICE_DAYS, DEVICE_HEALTH, EARLIER_DAYS
from .earlier import carried_over
from .terms import GONE, PRESENT

MM_PER_KM = 1_000_000
HEALTH = pa.schema(
    [
        *KEY_SCHEMA,
        *((name, pa.string()) for name in ("problem", "meaning", "remedy")),
        ("amount", pa.float64()),
        ("samples", pa.int64()),
        ("distance_km", pa.float64()),
    ]
)
_AMENDED = KEY_SCHEMA.append(pa.field("km_unseen", pa.float64()))
_DISTANCES = KEY_SCHEMA.append(pa.field("distance_km", pa.float64()))


def with_column(rows: pa.Table, name: str, values: np.ndarray) -> pa.Table:
    """NaN becomes null."""
    column = pa.array(values, from_pandas=True)
    at = rows.schema.get_field_index(name)
    return rows.append_column(name, column) if at < 0 else rows.set_column(at, name, column)


def index_after(
    days: DeviceDays, old: pa.Table, new: pa.Table, wanted: np.ndarray, covered: np.ndarray
) -> Result:
    """The index's part of a `Change`. Gone files drop out of the device-days that are `covered`."""
    status, files, at = old["status"].to_numpy(), old["file"].to_numpy(), days.at(old)
    is_gone = np.isin(status, GONE)
    stays = (status == PRESENT) | (is_gone & ~covered[at])
    note = {
        "wanted": np.unique(files[is_gone & wanted[at]]).tolist(),
        "needed": np.unique(files[is_gone & stays]).tolist(),
        "pruned_days": days.days(days.has(old, ~stays)),
    }
    return {"index": new, "pruned": joined([old.filter(stays).drop_columns("status"), new])}, note


def finish(
    bucket: Bucket,
    schema: pa.Schema,
    earlier: Mapping[str, Any] | None,
    present: Mapping[str, Any],
    is_whole: bool,
) -> Result:
    """The `stored` rows as a `Change` leaves them, their health, and in the note the change in the totals."""
    stored, rows, replaced = bucket.rows("stored"), bucket.rows("rows"), bucket.rows("replaced", KEY_SCHEMA)
    added, amended = bucket.rows("added"), bucket.rows("amended", _AMENDED)
    tables, lost_km = {}, 0.0
    if len(stored):
        days = DeviceDays(stored, rows, replaced, added, amended)
        kept = days.select(stored, ~days.has(replaced))
        if len(added):
            sums = _sum(days, conform(days.select(kept, days.has(added)), schema), conform(added, schema))
            kept = joined([days.select(kept, ~days.has(added)), sums])
        if len(amended):
            now, was = (days.values(conform(each, _AMENDED), "km_unseen") for each in (amended, kept))
            kept = with_column(kept, "km_unseen", np.where(days.has(amended), now, was)[days.at(kept)])
        if earlier is not None and earlier != present:
            kept, tables[EARLIER_DAYS] = carried_over(
                conform(kept, schema), bucket.rows("earlier"), earlier, present
            )
        rows = joined([kept, rows])
        before, after = (
            np.nan_to_num(days.values(conform(each, _DISTANCES), "distance_km")) for each in (stored, rows)
        )
        lost_km = float(np.maximum(before - after, 0).sum())
    stock = Counter(stock_of(rows))
    stock.subtract({} if is_whole else stock_of(stored))
    tables |= {DEVICE_DAYS: rows, DEVICE_HEALTH: _health(rows) if has_faults(schema) else rows.slice(0, 0)}
    tables["keys"] = rows.select(KEY)
    return tables, {"stock": stock, "lost_km": lost_km, "days": np.unique(day_numbers(rows)).tolist()}


def has_faults(schema: pa.Schema) -> bool:
    """Daily summaries have no counts of faults, and so no health."""
    return any(name.startswith("rows_") for name in schema.names)


def _sum(days: DeviceDays, stored: pa.Table, more: pa.Table) -> pa.Table:
    """The sum of two parts of each day. What is unknown for the stored part stays unknown."""
    stored, more = (rows.take(np.argsort(days.at(rows))) for rows in (stored, more))
    sums = {name: pc.add(stored[name], more[name]) for name in stored.column_names if name not in KEY}
    for name, base in KNOWN_OVER.items():
        total = pc.add(stored[name].fill_null(0), more[name].fill_null(0))
        sums[name] = pc.if_else(pc.greater(sums[base], 0), total, None)
    return pa.table({name: stored[name] for name in KEY} | sums)


def _health(rows: pa.Table) -> pa.Table:
    """A row for each device, day and problem."""

    def column(name: str) -> np.ndarray:
        return rows[name].to_numpy().astype(float) if name in rows.column_names else np.zeros(len(rows))

    found = [HEALTH.empty_table()]
    for problem in (each for each in PROBLEMS if {each.column, each.base} <= set(rows.column_names)):
        amount, has = column(problem.column), problem.holds(column)
        own = rows.select([*KEY, "samples", "distance_km"]).filter(has).append_column("amount", [amount[has]])
        for name, text in (
            ("problem", problem.name),
            ("meaning", problem.meaning),
            ("remedy", problem.remedy),
        ):
            own = own.append_column(name, pa.repeat(text, len(own)))
        found.append(conform(own, HEALTH))
    return joined(found)


def is_counted(name: str) -> bool:
    return name in ("trips", "distance_km", "style_km") or name.startswith("rows_")


def stock_of(rows: pa.Table) -> dict[str, int]:
    """Totals of device days, as whole numbers, so that they can be carried from load to load."""
    stock = {"device_days": len(rows)}
    for name in filter(is_counted, rows.column_names):
        values = rows[name].fill_null(0).to_numpy()
        is_km = name.endswith("_km")
        stock[name[:-2] + "mm" if is_km else name] = int(
            np.rint(values * (MM_PER_KM if is_km else 1)).astype(np.int64).sum()
        )
    return stock


def count(bucket: Bucket) -> Result:
    rows = bucket.rows("stored")
    return {}, {"stock": stock_of(rows), "days": np.unique(day_numbers(rows)).tolist()}
