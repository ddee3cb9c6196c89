"""The table `sample_files`: each delivery of samples or daily summaries that a load has read.

A load asks only for the rows that bear on it, holds them as Arrow columns, and as a rule only appends.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...lake.buckets import as_date
from ...lake.buckets.day_folder import DayFolder
from ...lake.readers.files import SourceFile
from ...lake.stored_types import Batches, to_arrow
from ...lake.tables import SAMPLE_FILES
from ...lake.warehouse import Conditions, Warehouse, to_spark

if TYPE_CHECKING:
    from .load_checks import Contents
    from .tasks import Input

# A file counts while `ended` is 0. A stale one counts too, and is read again when it is next seen.
LOADED, STALE = "loaded", "stale"
REPLACED, RETRACTED, REMOVED = "replaced", "retracted", "removed"
COUNTING: Conditions = [("ended", "==", 0)]
SCHEMA = pa.schema(
    [
        ("file", pa.int64()),
        ("path", pa.string()),
        ("size", pa.int64()),
        ("modified_ns", pa.int64()),
        ("loaded", pa.string()),
        ("rows", pa.int64()),
        ("faults", pa.string()),
        ("days", pa.list_(pa.int32())),
        ("key", pa.int64()),
        ("state", pa.string()),
        ("load", pa.int64()),
        ("ended", pa.int64()),
        ("modified_on", pa.date32()),
        ("first_day", pa.date32()),
        ("last_day", pa.date32()),
    ]
)
_PROPERTIES = {"delta.dataSkippingStatsColumns": "load,modified_on,first_day,last_day"}
_NS_PER_DAY = 24 * 3600 * 10**9
# So many rows make a file, and a condition can still name them all.
_FEW_ROWS = 10_000
_MOST_GAPS, _LEAST_GAP_DAYS = 3, 7


def key_of(file: SourceFile) -> int:
    """What a file is recognised by, even after a forgotten device was struck from its path."""
    text = f"{file.size} {file.modified} {file.path}".encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest()) >> 1


def likeness(file: SourceFile) -> tuple[str, int, int]:
    """What a file keeps when it is moved."""
    return file.path.rpartition("/")[2], file.size, file.modified


def entries(read: Mapping["Input", "Contents"], load: int) -> pa.Table:
    """The rows for files that a load has read."""
    rows = [
        _row(item.id, item.file, item.loaded.isoformat(), contents.rows, contents.faults, contents.days)
        | {"state": LOADED, "load": load}
        for item, contents in read.items()
    ]
    return pa.Table.from_pylist(rows, SCHEMA)


def _row(
    number: int, file: SourceFile, loaded: str, rows: int, faults: Mapping[str, int], days: Iterable[int]
) -> dict[str, Any]:
    days = sorted(days)
    values = (number, *file[:3], loaded, rows, json.dumps(faults, sort_keys=True), days)
    ends = {"first_day": as_date(days[0]), "last_day": as_date(days[-1])} if days else {}
    known = {"key": key_of(file), "ended": 0, "modified_on": as_date(file.modified // _NS_PER_DAY)}
    return dict(zip(SCHEMA.names, values, strict=False)) | known | ends


def files_of(rows: pa.Table) -> list[SourceFile]:
    columns = (rows[name].to_pylist() for name in ("path", "size", "modified_ns"))
    return [SourceFile(*values) for values in zip(*columns, strict=True)]


def days_of(rows: pa.Table) -> set[int]:
    return set(pc.unique(pc.list_flatten(rows["days"])).to_pylist())


def totals_of(rows: pa.Table) -> tuple[int, Counter[str]]:
    """The rows that these files held, and their faults."""
    faults = Counter[str]()
    for entry in pc.value_counts(rows["faults"]).to_pylist():
        faults.update({name: n * entry["counts"] for name, n in json.loads(entry["values"]).items()})
    return pc.sum(rows["rows"]).as_py() or 0, faults


def among(values: pa.ChunkedArray, wanted: Any) -> np.ndarray:
    return np.isin(values.to_numpy(), wanted if isinstance(wanted, np.ndarray) else list(wanted))


def with_values(rows: pa.Table, where: np.ndarray, **values: Any) -> pa.Table:
    for name, value in values.items():
        column = pc.if_else(pa.array(where, pa.bool_()), value, rows[name])
        rows = rows.set_column(rows.schema.get_field_index(name), name, column)
    return rows


def _in_files(rows: pa.Table) -> Batches:
    """Files of few days each, so that a load reads and rewrites few."""
    rows = to_arrow(rows.sort_by([("modified_on", "ascending"), ("last_day", "ascending")]))
    return Batches(rows.schema, lambda: (rows.slice(at, _FEW_ROWS) for at in range(0, len(rows), _FEW_ROWS)))


def _runs(days: set[int]) -> list[tuple[int, int]]:
    """A few ranges that hold the days, and leave out the longest stretches between them."""
    ordered = np.array(sorted(days))
    gaps = np.diff(ordered)
    cuts = [at + 1 for at in np.argsort(gaps)[-_MOST_GAPS:] if gaps[at] > _LEAST_GAP_DAYS]
    return [(run[0], run[-1]) for run in np.split(ordered, sorted(cuts))]


def _is_in(column: str, numbers: Sequence[int]) -> str:
    return f"{column} IN ({', '.join(map(str, numbers))})" if numbers else "false"


class Catalogue:
    def __init__(self, warehouse: Warehouse) -> None:
        self._warehouse = warehouse

    def select(self, where: Conditions = (), columns: Sequence[str] = SCHEMA.names) -> pa.Table:
        schema = pa.schema(map(SCHEMA.field, columns))
        if not self._warehouse.exists(SAMPLE_FILES):
            return schema.empty_table()
        return self._warehouse.read_arrow(SAMPLE_FILES, columns=columns, where=where).cast(schema)

    def like(self, files: Sequence[SourceFile]) -> pa.Table:
        """The rows that may be about these files: those with a date of modification in the same range."""
        columns = ["file", "key", "state", "ended", "loaded"]
        if not files:
            return SCHEMA.empty_table().select(columns)
        oldest = as_date(min(file.modified for file in files) // _NS_PER_DAY)
        return self.select([("modified_on", ">=", oldest)], columns)

    def retracted_like(self, files: Sequence[SourceFile]) -> set[tuple[str, int, int]]:
        """The `likeness` of the retracted files that any of these may be, under another folder."""
        if not files:
            return set()
        oldest = as_date(min(file.modified for file in files) // _NS_PER_DAY)
        where = [("modified_on", ">=", oldest), ("state", "==", RETRACTED)]
        return set(map(likeness, files_of(self.select(where, ["path", "size", "modified_ns"]))))

    def holding(self, days: set[int]) -> pa.Table:
        """The files that count and hold any of the days."""
        if not days:
            return SCHEMA.empty_table()
        found = SCHEMA.empty_table()
        for first, last in _runs(days):
            rows = self.select(
                [*COUNTING, ("last_day", ">=", as_date(first)), ("first_day", "<=", as_date(last))]
            )
            found = pa.concat_tables([found, rows.filter(~among(rows["file"], found["file"].to_numpy()))])
        rows = found.combine_chunks()
        if not len(rows):
            return rows
        owners = pc.list_parent_indices(rows["days"]).to_numpy()
        return rows.take(np.unique(owners[among(pc.list_flatten(rows["days"]), days)]))

    def numbered(self, files: Iterable[int], columns: Sequence[str] = SCHEMA.names) -> pa.Table:
        files = list(files)
        if not files:
            return SCHEMA.empty_table().select(columns)
        rows = self.select([("file", "in", files)] if len(files) <= _FEW_ROWS else (), columns)
        return rows.filter(among(rows["file"], files))

    def start(self, rows: pa.Table, properties: Mapping[str, str] | None = None) -> None:
        self._warehouse.write(SAMPLE_FILES, _in_files(rows), properties={**_PROPERTIES, **(properties or {})})

    def put(self, new: pa.Table, changed: pa.Table, dropped_loads: Sequence[int] = ()) -> None:
        """In one commit: add `new`, put `changed` in place of those files' rows, and drop whole loads."""
        warehouse = self._warehouse
        if not warehouse.exists(SAMPLE_FILES):
            return self.start(new)
        if not (len(changed) or dropped_loads):
            return warehouse.append(SAMPLE_FILES, _in_files(new)) if len(new) else None
        rows = pa.concat_tables([changed.cast(SCHEMA), new])
        rows, files = rows.filter(~among(rows["load"], dropped_loads)), changed["file"].to_numpy()
        folder = (
            DayFolder(Path(warehouse.address(SAMPLE_FILES)), "modified_on") if warehouse.is_local else None
        )
        if not (folder and folder.is_plain):
            return self._put_by_spark(rows, changed, [*pc.unique(new["load"]).to_pylist(), *dropped_loads])
        days = None if dropped_loads else set(changed["modified_on"].cast(pa.int32()).to_pylist())

        def goes(old: pa.Table) -> np.ndarray:
            return among(old["file"], files) | among(old["load"], dropped_loads)

        return folder.replace_rows(_in_files(rows).tables(), goes, ["file", "load"], days)

    def _put_by_spark(self, rows: pa.Table, changed: pa.Table, whole_loads: list[int]) -> None:
        """Delta rewrites the files that hold a row which meets the condition."""
        from pyspark.sql.functions import expr

        loads = pc.unique(changed["load"]).to_pylist()
        affected = f"{_is_in('load', loads)} AND {_is_in('file', changed['file'].to_pylist())}"
        if len(changed) > _FEW_ROWS:  # too many to name, so their loads are written again
            old, affected = self.select([("load", "in", loads)]), _is_in("load", loads)
            stays = ~among(old["file"], changed["file"].to_numpy()) & ~among(old["load"], whole_loads)
            rows = pa.concat_tables([old.filter(stays), rows])
        writer = to_spark(self._warehouse.spark, rows).writeTo(self._warehouse.sql_name(SAMPLE_FILES))
        writer.overwrite(expr(f"{affected} OR {_is_in('load', whole_loads)}"))

    def migrate(self) -> None:
        """Give the rows of format 1 the columns that they lack."""
        warehouse = self._warehouse
        if not warehouse.exists(SAMPLE_FILES) or "key" in warehouse.columns(SAMPLE_FILES):
            return
        old = warehouse.read_arrow(SAMPLE_FILES)
        rows = [
            _row(row["file"], file, row["loaded"], row["rows"], json.loads(row["faults"]), row["days"])
            | {"state": LOADED, "load": 0}
            for row, file in zip(old.to_pylist(), files_of(old), strict=True)
        ]
        self.start(pa.Table.from_pylist(rows, SCHEMA), warehouse.properties(SAMPLE_FILES))
