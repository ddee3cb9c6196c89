"""One Delta table in a local folder, read and written without a JVM.

`deltalake` reads the log and makes checkpoints. Its writers refuse table properties of Roadrate's own and
cannot change properties together with rows, so commits are written here, as the Delta protocol lays down
for writer version 2. A table that asks for more is left to Spark.
"""

import json
import operator
import os
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from functools import lru_cache, reduce
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.parquet as pq
from pyarrow.fs import LocalFileSystem, SubTreeFileSystem

from ..common import DataError, PlatformError
from .stored_types import Batches

if TYPE_CHECKING:
    from deltalake import DeltaTable

LOG = "_delta_log"
PROTOCOL = {"minReaderVersion": 1, "minWriterVersion": 2}
CHECKPOINT_EVERY = 10
ROWS_PER_GROUP = 100_000
NS_PER_MS = 1_000_000
_DECISIVE_END: dict[Callable, str] = {
    **dict.fromkeys((operator.gt, operator.ge), "max"),
    **dict.fromkeys((operator.lt, operator.le), "min"),
}

Action = dict[str, dict[str, Any]]


class DeltaFolder:
    """The table as it stood when it was opened, at `version` or else the latest."""

    def __init__(self, path: Path, version: int | None = None) -> None:
        self.path = path
        with self.plain_errors():
            self._table = _opened(path, version, last) if (last := _last_commit(path)) else None

    @contextmanager
    def plain_errors(self) -> Iterator[None]:
        from deltalake.exceptions import DeltaError  # late, so that commands without tables are spared it

        try:
            yield
        except (DeltaError, OSError, pa.ArrowInvalid) as error:
            reason = str(error).strip().partition("\n")[0]
            raise PlatformError(
                f"Cannot use the table {self.path}: {reason}. Check its permissions and the free space; "
                "if files of it are lost, restore it from a backup."
            ) from error

    @property
    def version(self) -> int:
        """-1 where there is no table."""
        return -1 if self._table is None else self._table.version()

    @property
    def properties(self) -> dict[str, str] | None:
        return None if self._table is None else dict(self._table.metadata().configuration)

    @property
    def schema(self) -> pa.Schema:
        return pa.schema([] if self._table is None else self._table.schema().to_arrow())

    @property
    def is_plain(self) -> bool:
        """Whether a writer needs to know nothing but files and a schema."""
        if self._table is None:
            return True
        return (
            self._table.protocol().min_writer_version <= PROTOCOL["minWriterVersion"]
            and not self._table.metadata().partition_columns
            and (self.properties or {}).get("delta.appendOnly") != "true"
            and all(field.nullable and not field.metadata for field in self.schema)
        )

    def history(self, limit: int) -> list[dict[str, Any]]:
        return [] if self._table is None else list(self._table.history(limit))

    def read(self, columns: list[str], where: Sequence[tuple[str, Callable, Any]]) -> pa.Table | None:
        """None if the table has deletion vectors or mapped columns, which Arrow cannot read."""
        from deltalake.exceptions import DeltaProtocolError

        assert self._table is not None
        files = SubTreeFileSystem(str(self.path), LocalFileSystem())
        options = ds.ParquetReadOptions(coerce_int96_timestamp_unit="us")
        tests = [_test(name, compare, value) for name, compare, value in where]
        with self.plain_errors():
            if self.is_plain:
                layout, paths = ds.ParquetFileFormat(options), self._paths_that_may_hold(where)
                rows = ds.FileSystemDataset.from_paths(paths, self.schema, layout, files)
            else:
                try:
                    rows = self._table.to_pyarrow_dataset(filesystem=files, parquet_read_options=options)
                except DeltaProtocolError:
                    return None
            return rows.to_table(columns=columns, filter=reduce(operator.and_, tests) if tests else None)

    def _paths_that_may_hold(self, where: Sequence[tuple[str, Callable, Any]]) -> list[str]:
        """By the dates in the log. `deltalake` would spend a millisecond on each file that is skipped."""
        assert self._table is not None
        files = pa.table(self._table.get_add_actions(flatten=True))
        for name, compare, value in where:
            end = f"{_DECISIVE_END.get(compare)}.{name}"
            if end in files.column_names and pa.types.is_date(files[end].type):
                files = files.filter(compare(ds.field(end), value) | ds.field(end).is_null())
        return [unquote(path) for path in files["path"].to_pylist()]

    def replace(self, rows: Batches, properties: Mapping[str, str]) -> bool:
        """Commit new rows, schema and properties at once. False if another writer committed first."""
        paths = [] if self._table is None else pa.table(self._table.get_add_actions())["path"].to_pylist()
        removals = [
            {"remove": {"path": p, "deletionTimestamp": _now_ms(), "dataChange": True}} for p in paths
        ]
        actions = [_info("CREATE OR REPLACE TABLE AS SELECT"), self._metadata(rows.schema, properties)]
        return self._commit([*actions, *removals], rows.tables())

    def append(self, rows: Batches) -> bool:
        """Commit more rows, which may bring new columns. False if another writer committed first."""
        known, actions = self.schema, [_info("WRITE", mode="Append")]
        schema = pa.schema([*known, *(field for field in rows.schema if field.name not in known.names)])
        if len(schema) > len(known):
            actions.append(self._metadata(schema, self.properties or {}))
        fitted = (pa.table([self._fitted(part, f) for f in schema], schema=schema) for part in rows.tables())
        return self._commit(actions, fitted)

    def _fitted(self, rows: pa.Table, field: pa.Field) -> pa.Array | pa.ChunkedArray:
        if field.name not in rows.column_names or rows[field.name].null_count == len(rows):
            return pa.nulls(len(rows), field.type)
        try:
            return rows[field.name].cast(field.type)
        except pa.ArrowException as error:
            raise DataError(f"{self.path}: column '{field.name}' holds {field.type}. {error}") from None

    def _metadata(self, schema: pa.Schema, properties: Mapping[str, str]) -> Action:
        from deltalake import Schema

        if len({name.lower() for name in schema.names}) < len(schema):
            lowered = [name.lower() for name in schema.names]
            twins = [name for name in schema.names if lowered.count(name.lower()) > 1]
            raise DataError(f"{self.path}: Delta cannot tell the columns {twins} apart. Rename one of them.")
        metadata = {
            "id": str(uuid.uuid4() if self._table is None else self._table.metadata().id),
            "format": {"provider": "parquet", "options": {}},
            "schemaString": Schema.from_arrow(schema).to_json(),
            "partitionColumns": [],
            "configuration": dict(properties),
            "createdTime": _now_ms(),
        }
        return {"metaData": metadata}

    def _commit(self, actions: Sequence[Action], rows: pa.Table | Iterable[pa.Table]) -> bool:
        """Each table of `rows` becomes a file."""
        version, parts = self.version + 1, [rows] if isinstance(rows, pa.Table) else rows
        with self.plain_errors():
            (self.path / LOG).mkdir(parents=True, exist_ok=True)
            protocol = [{"protocol": PROTOCOL}] if version == 0 else []
            names = (f"part-{number:05}-{uuid.uuid4()}.snappy.parquet" for number in count())
            added = [_add(self.path / next(names), part) for part in parts if len(part)]
            lines = [*actions, *protocol, *added]
            if not _create(self.path / LOG / f"{version:020}.json", "\n".join(map(json.dumps, lines)) + "\n"):
                for action in added:
                    (self.path / action["add"]["path"]).unlink()
                return False
            if version and version % CHECKPOINT_EVERY == 0:
                committed = _open(self.path, version)
                committed.create_checkpoint()
                committed.cleanup_metadata()
        return True


def _last_commit(path: Path) -> tuple[object, ...] | None:
    """What tells the table's last commit from any other, also in a table that was made anew or restored."""
    log = path / LOG
    names = os.listdir(log) if log.is_dir() else []  # noqa: PTH208
    last = max((name for name in names if name[0].isdigit() and name.endswith(".json")), default=None)
    if last is None:
        return None
    file = (log / last).stat()
    return last, len(names), file.st_ino, file.st_ctime_ns, file.st_size


@lru_cache(maxsize=32)
def _opened(path: Path, version: int | None, last_commit: object) -> "DeltaTable":
    """A step asks about each table many times, and reading a long log takes long."""
    return _open(path, version)


def _open(path: Path, version: int | None) -> "DeltaTable":
    from deltalake import DeltaTable

    return DeltaTable(path.as_uri(), version)


def _test(name: str, compare: Callable, value: Any) -> ds.Expression:
    is_nothing = isinstance(value, Sized) and not isinstance(value, str) and not len(value)
    return ds.scalar(False) if is_nothing else compare(ds.field(name), value)


def _now_ms() -> int:
    return time.time_ns() // NS_PER_MS


def _info(operation: str, **parameters: str) -> Action:
    info = {"operation": operation, "operationParameters": parameters, "isBlindAppend": operation == "WRITE"}
    return {"commitInfo": {"timestamp": _now_ms(), **info, "engineInfo": "Roadrate"}}


def _add(path: Path, rows: pa.Table) -> Action:
    with path.open("wb") as file:
        pq.write_table(rows, file, row_group_size=ROWS_PER_GROUP)
        file.flush()
        os.fsync(file.fileno())
    added = {"path": path.name, "partitionValues": {}, "size": path.stat().st_size, "dataChange": True}
    return {"add": {**added, "modificationTime": _now_ms(), "stats": json.dumps(_statistics(rows))}}


def _statistics(rows: pa.Table) -> dict[str, Any]:
    """Of dates alone: the log outlives the rows, and must not keep an identifier."""
    dates = [field.name for field in rows.schema if pa.types.is_date(field.type)]
    ends = {name: pc.min_max(rows[name]) for name in dates if rows[name].null_count < len(rows)}
    return {
        "numRecords": len(rows),
        "minValues": {name: str(found["min"]) for name, found in ends.items()},
        "maxValues": {name: str(found["max"]) for name, found in ends.items()},
        "nullCount": {name: rows[name].null_count for name in dates},
    }


def _create(path: Path, text: str) -> bool:
    """Make the file appear whole, unless it is there already."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4()}.tmp")
    try:
        with scratch.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        try:
            os.link(scratch, path)
        except OSError:
            if path.exists():
                return False
            scratch.rename(path)  # a file system without hard links: as safe as Spark is there
        return True
    finally:
        scratch.unlink(missing_ok=True)
