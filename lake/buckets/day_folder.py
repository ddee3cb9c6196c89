"""A local Delta table with a column `day`, read and written a file at a time."""

import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...common import PlatformError
from ..delta_folder import Action, DeltaFolder, _add, _info, _now_ms
from .device_days import day_numbers
from .engine import Days
from .parcels import gathered

_BATCH_ROWS = 50_000
# Among more values, nearly every row group has one.
_FEW_VALUES = 1000


class DayFolder(DeltaFolder):
    """Files may lack columns of the table, which Delta reads as null. They are skipped by the date `by`."""

    def __init__(self, path: Path, by: str = "day") -> None:
        super().__init__(path)
        self._by = by

    @cached_property
    def _actions(self) -> pa.Table:
        return pa.table(self._table.get_add_actions(flatten=True)) if self._table else pa.table({"path": []})

    def _files(self, days: Days) -> list[tuple[str, bool]]:
        """The files that may hold any of the days, and whether each certainly holds no other."""
        actions = self._actions
        if days is None or f"min.{self._by}" not in actions.column_names:
            return [(path, days is None) for path in actions["path"].to_pylist()]
        first, last = (
            actions[f"{end}.{self._by}"].cast(pa.int32()).cast(pa.int64()).fill_null(unknown).to_numpy()
            for end, unknown in (("min", -(2**31)), ("max", 2**31))
        )
        wanted = np.array(sorted(days))
        held = np.searchsorted(wanted, last, "right") - np.searchsorted(wanted, first)
        paths = actions["path"]
        return [(paths[at].as_py(), held[at] > last[at] - first[at]) for at in np.flatnonzero(held)]

    def count(self) -> int:
        """The table's rows, by the log where it has counted them."""
        counts = self._actions["num_records"] if "num_records" in self._actions.column_names else None
        if counts is None or counts.null_count:
            return sum(map(len, self.stream(None, [self._by])))
        return pc.sum(counts).as_py() or 0

    def _batches(
        self,
        path: str,
        columns: Sequence[str] | None = None,
        days: Days = None,
        among: pa.Table | None = None,
    ) -> Iterator[pa.Table]:
        """Without the row groups that have none of the days, or none of the values in `among`."""
        with self.plain_errors(), pq.ParquetFile(self.path / unquote(path)) as file:
            names = [name for name in file.schema_arrow.names if columns is None or name in columns]
            groups = [at for at in range(file.num_row_groups) if _may_hold(file.metadata.row_group(at), days)]
            groups = [at for at in groups if among is None or _has_any(file, at, among)]
            for batch in file.iter_batches(_BATCH_ROWS, groups, names, use_threads=False) if groups else ():
                yield pa.table(batch)

    def stream(
        self, days: Days, columns: Sequence[str] | None, among: pa.Table | None = None
    ) -> Iterator[pa.Table]:
        """The rows on these days. Those whose value is not in the first column of `among` may be left out."""
        few = among if among is not None and len(among) <= _FEW_VALUES else None
        for path, is_within in self._files(days):
            for rows in self._batches(path, columns, None if is_within else days, few):
                yield rows if is_within else rows.filter(np.isin(day_numbers(rows), list(days or ())))

    def write_whole(
        self, files: Iterable[pa.Table], schema: pa.Schema, properties: Mapping[str, str]
    ) -> None:
        actions = [_info("CREATE OR REPLACE TABLE AS SELECT"), self._metadata(schema, properties)]
        self._swap(actions, [path for path, _ in self._files(None)], files)

    def add(self, files: Iterable[pa.Table], schema: pa.Schema) -> None:
        self._swap([_info("WRITE", mode="Append"), *self._evolved(schema)], [], files)

    def replace_days(
        self, files: Iterable[pa.Table], schema: pa.Schema, days: Collection[int], tag: str
    ) -> None:
        def others(path: str) -> Iterator[pa.Table]:
            parts = (rows.filter(~np.isin(day_numbers(rows), list(days))) for rows in self._batches(path))
            return gathered(parts)

        found, info = self._files(days), _info("WRITE", mode="Overwrite")
        info["commitInfo"] |= {"userMetadata": tag, "isBlindAppend": False}
        kept = (rows for path, is_within in found if not is_within for rows in others(path))
        self._swap([info, *self._evolved(schema)], [path for path, _ in found], kept, files)

    def replace_rows(
        self,
        files: Iterable[pa.Table],
        goes: Callable[[pa.Table], np.ndarray],
        columns: list[str],
        days: Days,
    ) -> None:
        """Add the files, and take out the rows on these days that `goes` marks by these columns."""
        found = [
            path
            for path, _ in self._files(days)
            if any(goes(rows).any() for rows in self._batches(path, columns))
        ]
        kept = (rows.filter(~goes(rows)) for path in found for rows in self._batches(path))
        info = _info("WRITE", mode="Overwrite")
        info["commitInfo"]["isBlindAppend"] = False
        self._swap([info], found, kept, files)

    def _evolved(self, schema: pa.Schema) -> list[Action]:
        known = self.schema
        more = [field for field in schema if field.name not in known.names]
        return [self._metadata(pa.schema([*known, *more]), self.properties or {})] if more else []

    def _swap(self, actions: list[Action], removed: list[str], *added: Iterable[pa.Table]) -> None:
        actions += [
            {"remove": {"path": path, "deletionTimestamp": _now_ms(), "dataChange": True}} for path in removed
        ]
        with self.plain_errors():
            self.path.mkdir(parents=True, exist_ok=True)
            actions += [_add(self._new_file(), rows) for files in added for rows in files if len(rows)]
        if not self._commit(actions, pa.table({})):
            raise PlatformError(
                f"Another job changed {self.path} at the same time. Nothing was lost: run this again."
            )

    def _new_file(self) -> Path:
        return self.path / f"part-00000-{uuid.uuid4()}.snappy.parquet"


def _may_hold(group: pq.RowGroupMetaData, days: Days) -> bool:
    if days is None:
        return True
    columns = (group.column(at) for at in range(group.num_columns))
    ends = next((column.statistics for column in columns if column.path_in_schema == "day"), None)
    return not (ends and ends.has_min_max) or any(ends.min_raw <= day <= ends.max_raw for day in days)


def _has_any(file: pq.ParquetFile, group: int, among: pa.Table) -> bool:
    values = file.read_row_group(group, among.column_names[:1], use_threads=False).columns
    return bool(values) and bool(pc.any(pc.is_in(values[0], among.column(0).combine_chunks())).as_py())
