"""From a bucket's new sums to the change that they make in `device_days`."""

from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...features.samples.frames import local_device_days
from ...features.samples.messages import DAY_SUMS, RESULTS
from ...features.samples.rules import Recipe
from ...lake.buckets import KEY_SCHEMA, Bucket, DeviceDays, Result, joined
from ...lake.tables import DAY_ENDS
from .cover import Evidence, Verdicts
from .day_ends import ENDS, FIRST_TRUSTED_DAY, barriers, ends_of, unseen_km, with_late
from .finishing import index_after, with_column
from .redo import OLD_INDEX, extents_in, settled_sums, sums_in
from .terms import Terms

STORED = pa.schema(
    [*KEY_SCHEMA, ("samples", pa.int64()), ("distance_km", pa.float64()), ("km_unseen", pa.float64())]
)


def join_samples(bucket: Bucket, recipe: Recipe, terms: Terms, today: date) -> Result:
    """What `Change` describes. Only what loses nothing of a day whose files are gone gets through."""
    first, sums, redone = (
        bucket.rows("first", RESULTS),
        settled_sums(bucket),
        bucket.rows("redone", KEY_SCHEMA),
    )
    old, new, stored = bucket.rows("index", OLD_INDEX), extents_in(first), bucket.rows("stored", STORED)
    ends = joined([bucket.rows("older_ends", ENDS), bucket.rows("ends", ENDS)])
    late, rows = sums_in(first).filter(pc.field("kind") == DAY_SUMS), local_device_days(sums)
    days = DeviceDays(old, new, stored, rows, sums, late, redone, ends)
    found = Evidence(days, old, new, stored, rows, days.has(redone), days.has(late)).judge(terms, recipe)

    late, changed = days.select(late, found.add), found.take | found.add
    is_kept = days.has(stored) & ~changed if terms.is_whole else ~changed
    parts = [
        days.select(ends, is_kept),
        ends_of(days.select(sums, found.take), today),
        with_late(ends, late, today),
    ]
    parts += [barriers(days.keys(is_kept & ~days.has(ends)), today)] if terms.is_whole else []
    ends = joined(parts)
    km, is_known = unseen_km(days, ends)
    # A late day also changes what was unseen before the device's next.
    bears = changed & (days.day >= FIRST_TRUSTED_DAY)
    is_later = days.day > days.of_device(np.minimum, np.where(bears, days.day, np.iinfo(np.int32).max))
    was_km = days.values(stored, "km_unseen")
    # A day that is only read again keeps what was measured from positions that have since been cleared.
    is_same = days.values(rows, "samples") == days.values(stored, "samples")
    km = np.where(found.take & is_same & ~is_known, np.fmax(km, was_km), km)
    amended = (found.add | (is_later & ~changed)) & is_known & (np.abs(km - was_km) > 0)
    rows = days.select(rows, found.take)

    index, note = index_after(days, old, new, found.wanted, found.covered)
    tables = {
        "rows": with_column(rows, "km_unseen", km[days.at(rows)]),
        "replaced": days.keys(found.take),
        "added": local_device_days(late),
        "amended": days.keys(amended | found.add).append_column(
            "km_unseen", pa.array(np.where(amended, km, was_km)[amended | found.add], from_pandas=True)
        ),
        DAY_ENDS: ends,
    }
    return tables | index, note | _note(days, found) | {"days": days.days(changed | amended)}


def _note(days: DeviceDays, found: Verdicts) -> dict[str, Any]:
    counts = {name: int(getattr(found, name).sum()) for name in ("add", "stuck", "late", "unexplained")}
    return counts | {"stuck_days": days.days(found.stuck), "late_days": days.days(found.late)}
