"""The engine for a warehouse in a local folder. What is not being worked on waits in nameless files."""

import json
import os
import tempfile
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common import PlatformError
from ..stored_types import Batches
from ..warehouse import FORMAT_PROPERTY, FORMAT_VERSION, Warehouse, _private
from .day_folder import DayFolder
from .device_days import day_numbers
from .engine import CELLS_PER_BUCKET, Days, Engine, Output, Part, Rows, rows_per_file
from .parcels import NOTE, Work, conform, dealt, gathered, joined, pack, split, unpack, worked

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

# Each takes some 0.5 GB, and more threads would mostly wait for the interpreter.
MOST_BUCKETS_AT_ONCE = 4
_MOST_FILE_BYTES = CELLS_PER_BUCKET * np.dtype(np.float64).itemsize


class Spool:
    """Parcels by bucket and name."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115 (the engine closes it)
        self.places: dict[tuple[int, str], list[tuple[int, int]]] = defaultdict(list)

    def put(self, bucket: int, name: str, parcel: bytes) -> None:
        try:
            self.places[bucket, name].append((self.file.seek(0, 2), self.file.write(parcel)))
            self.file.flush()
        except OSError as error:
            raise PlatformError(
                f"Cannot keep interim rows in {tempfile.gettempdir()}: {error.strerror}. Free some space "
                "there, or set TMPDIR to another folder."
            ) from error

    def get(self, bucket: int, name: str) -> Iterator[bytes]:
        for start, size in self.places.get((bucket, name), ()):
            self.file.seek(start)
            yield self.file.read(size)

    def tables(self, name: str) -> Iterator[pa.Table]:
        buckets = sorted(bucket for bucket, its_name in self.places if its_name == name)
        return (unpack(parcel) for bucket in buckets for parcel in self.get(bucket, name))


def _parcels(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    return (pa.record_batch({"parcel": [pack(rows)]}) for rows in gathered(batches))


class LocalEngine(Engine):
    """Its rows are functions that give tables. Without a warehouse it neither reads nor writes."""

    def __init__(self, warehouse: Warehouse | None = None, cores: int | None = None) -> None:
        self._tables, self._cores = warehouse, min(cores or os.cpu_count() or 1, MOST_BUCKETS_AT_ONCE)
        self._spools: list[Spool] = []

    @property
    def _warehouse(self) -> Warehouse:
        assert self._tables is not None
        return self._tables

    def _spool(self, parcels: Iterable[tuple[int, bytes]] = ()) -> Spool:
        self._spools.append(spool := Spool())
        for bucket, parcel in parcels:
            spool.put(bucket, "", parcel)
        return spool

    def _folder(self, table: str) -> DayFolder:
        return DayFolder(Path(self._warehouse.address(table)))

    def close(self) -> None:
        while self._spools:
            self._spools.pop().file.close()

    def read(
        self,
        table: str,
        days: Days = None,
        columns: Sequence[str] | None = None,
        among: pa.Table | None = None,
    ) -> Rows:
        folder = self._folder(table)
        if among is None:
            return partial(folder.stream, days, columns)
        return lambda: (rows_among(rows, among) for rows in gathered(folder.stream(days, columns, among)))

    def hold(self, tables: Iterable[pa.Table | pa.RecordBatch]) -> Rows:
        return partial(self._spool((0, pack(rows)) for rows in gathered(tables)).tables, "")

    def produce(
        self, items: Sequence[Any], make: Callable[[Any], Iterable[pa.RecordBatch]], schema: pa.Schema
    ) -> Rows:
        return self.hold(batch for item in items for batch in make(item))

    def give(self, table: pa.Table) -> Rows:
        return lambda: [table]

    def deal_again(self, rows: Part) -> Rows:
        return partial(rows.output.parcels.tables, rows.name)

    def frame(self, rows: Part, schema: pa.Schema) -> Batches:
        tables = self.deal_again(rows)
        return Batches(schema, lambda: (conform(part, schema) for part in gathered(tables())))

    def adopt(self, frame: "DataFrame") -> Rows:
        parcels = frame.mapInArrow(_parcels, "parcel binary").toLocalIterator(prefetchPartitions=True)
        return partial(self._spool((0, bytes(row["parcel"])) for row in parcels).tables, "")

    def survey(self, rows: Rows) -> tuple[int, list[str]]:
        count, notes = 0, list[str]()
        for table in rows():
            count += len(table)
            notes += table[NOTE].drop_null().to_pylist() if NOTE in table.column_names else []
        return count, notes

    def count(self, table: str) -> int:
        return self._folder(table).count()

    def collect(self, rows: Part) -> pa.Table:
        return joined(rows.output.parcels.tables(rows.name))

    def each(self, work: Work, **inputs: Rows | None) -> Output:
        sources = {
            name: (rows.output.parcels, rows.name)
            if isinstance(rows, Part)
            else (self._spool(dealt(rows(), self.buckets)), "")
            for name, rows in inputs.items()
            if rows is not None
        }
        results, notes = self._spool(), []
        given = (
            [(name, parcel) for name, (spool, own) in sources.items() for parcel in spool.get(bucket, own)]
            for bucket in range(self.buckets)
        )
        for bucket, made in enumerate(self._on_cores(lambda parcels: list(worked(work, parcels)), given)):
            for name, parcel in made:
                notes.append(json.loads(parcel)) if name == NOTE else results.put(bucket, name, parcel)
        for spool in (spool for spool, own in sources.values() if not own):
            spool.file.close()
        return Output(results, notes)

    def _on_cores(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """`map`, with an item on each core and none waiting, since each is large."""
        running = deque[Future]()
        with ThreadPoolExecutor(self._cores) as pool:
            for item in items:
                running.append(pool.submit(function, item))
                if len(running) == self._cores:
                    yield running.popleft().result()
            yield from (future.result() for future in running)

    def _by_day(self, rows: Part, schema: pa.Schema, days: Days = None) -> Iterator[pa.Table]:
        """Tables of a few days each, or of a part of a large day, so that a later load rewrites little."""
        tables, counts = partial(rows.output.parcels.tables, rows.name), Counter[int]()
        for table in tables():
            counts.update(dict(zip(*np.unique(day_numbers(table), return_counts=True), strict=True)))
        kept = np.array(sorted(counts if days is None else counts.keys() & set(days)), np.int64)
        stored = pa.schema([field for field in schema if field.name in rows.columns])
        most = rows_per_file(len(stored))
        files = np.cumsum([counts[day] for day in kept]) // most

        def parcels(table: pa.Table) -> Iterator[tuple[int, bytes]]:
            table = table.filter(np.isin(day_numbers(table), kept))
            return split(table, files[np.searchsorted(kept, day_numbers(table))])

        spool = self._spool(
            parcel for table in gathered(tables() if len(kept) else ()) for parcel in parcels(table)
        )
        for file in np.unique(files).tolist():
            for table in gathered(map(unpack, spool.get(file, "")), _MOST_FILE_BYTES):
                yield conform(table, stored).take(np.argsort(day_numbers(table), kind="stable"))
        spool.file.close()

    def write(
        self, table: str, rows: Part, schema: pa.Schema, properties: Mapping[str, str] | None = None
    ) -> None:
        self._warehouse.exists(table)  # refuses a table that is not ours
        stamped = {
            **_private(schema.empty_table()),
            **(properties or {}),
            FORMAT_PROPERTY: str(FORMAT_VERSION),
        }
        self._folder(table).write_whole(self._by_day(rows, schema), schema, stamped)

    def append(self, table: str, rows: Part, schema: pa.Schema) -> None:
        self._folder(table).add(self._by_day(rows, schema), schema)

    def replace_days(
        self, table: str, rows: Part, schema: pa.Schema, days: Collection[int], tag: str
    ) -> None:
        self._folder(table).replace_days(self._by_day(rows, schema, days), schema, days, tag)


def rows_among(rows: pa.Table, among: pa.Table) -> pa.Table:
    key, *others = among.column_names
    places = pc.index_in(rows[key], among[key].combine_chunks())
    rows = rows.filter(places.is_valid())
    for name in others:
        rows = rows.append_column(name, among[name].take(places.drop_null()))
    return rows
