"""Rows on their way to and from a bucket: compressed, and without the columns that hold nothing."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from .device_days import KEY_SCHEMA

NOTE = "note"
PARCEL_BYTES = 32 * 2**20

Result: TypeAlias = tuple[dict[str, pa.Table], dict[str, Any]]
"""What the work on a bucket gives: tables by name, and a note of plain values for the driver."""
Work: TypeAlias = "Callable[[Bucket], Result]"


class Bucket:
    """All rows of some devices, from each of the named inputs."""

    def __init__(self, parcels: Iterable[tuple[str, bytes]]) -> None:
        self._tables: dict[str, list[pa.Table]] = defaultdict(list)
        for name, parcel in parcels:
            self._tables[name].append(unpack(parcel))

    def rows(self, name: str, schema: pa.Schema | None = None) -> pa.Table:
        """With exactly the columns of the schema; without one, with those that hold anything."""
        rows = joined(self._tables.get(name, []))
        return rows if schema is None else conform(rows, schema)


def joined(tables: Iterable[pa.Table]) -> pa.Table:
    """The rows of all the tables, with the columns of any."""
    return pa.concat_tables([*tables] or [KEY_SCHEMA.empty_table()], promote_options="default")


def conform(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    names = set(rows.column_names)
    columns = [rows[f.name].cast(f.type) if f.name in names else pa.nulls(len(rows), f.type) for f in schema]
    return pa.table(columns, schema=schema)


def narrowed(rows: pa.Table) -> pa.Table:
    return rows.select([at for at, column in enumerate(rows.columns) if column.null_count < len(rows)])


def pack(rows: pa.Table) -> bytes:
    rows, sink = narrowed(rows), pa.BufferOutputStream()
    rows = rows.cast(pa.schema([(field.name, _plain(field.type)) for field in rows.schema]))
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_stream(sink, rows.schema, options=options) as stream:
        stream.write_table(rows.combine_chunks())
    return sink.getvalue().to_pybytes()


def _plain(kind: pa.DataType) -> pa.DataType:
    """Spark, Parquet and Arrow each name the elements of a list in their own way."""
    return pa.list_(kind.value_type) if pa.types.is_list(kind) or pa.types.is_fixed_size_list(kind) else kind


def unpack(parcel: bytes) -> pa.Table:
    return pa.ipc.open_stream(parcel).read_all()


def gathered(
    tables: Iterable[pa.Table | pa.RecordBatch], most_bytes: int = PARCEL_BYTES
) -> Iterator[pa.Table]:
    """Small tables joined, since each costs something further on."""
    waiting, size = [], 0
    for table in filter(len, tables):
        waiting.append(rows := narrowed(pa.table(table)))
        if (size := size + rows.nbytes) >= most_bytes:
            yield joined(waiting)
            waiting, size = [], 0
    if waiting:
        yield joined(waiting)


def dealt(tables: Iterable[pa.Table | pa.RecordBatch], buckets: int) -> Iterator[tuple[int, bytes]]:
    """Parcels, each with the bucket of its devices."""
    for rows in gathered(tables):
        if "device_id" in rows.column_names:
            devices = (rows := rows.filter(rows["device_id"].is_valid()))["device_id"].combine_chunks()
            devices = devices.dictionary_encode()
            hashes = pd.util.hash_array(devices.dictionary.to_numpy(zero_copy_only=False), categorize=False)
            yield from split(rows, (hashes % np.uint64(buckets)).astype(np.int32)[devices.indices.to_numpy()])


def split(rows: pa.Table, numbers: np.ndarray) -> Iterator[tuple[int, bytes]]:
    """A parcel of the rows of each number."""
    counts = np.bincount(numbers)
    rows = rows.take(np.argsort(numbers, kind="stable")) if np.count_nonzero(counts) > 1 else rows
    for number, start in zip(np.flatnonzero(counts), (np.cumsum(counts) - counts)[counts > 0], strict=True):
        yield int(number), pack(rows.slice(start, counts[number]))


def worked(work: Work, parcels: Iterable[tuple[str, bytes]]) -> Iterator[tuple[str, bytes]]:
    """The parcels that the work makes of a bucket's. Its note also has the columns, rows and days of each."""
    tables, note = work(Bucket(parcels))
    tables = {name: narrowed(rows) for name, rows in tables.items() if len(rows)}
    yield from ((name, pack(rows)) for name, rows in tables.items())
    columns = {name: rows.column_names for name, rows in tables.items()}
    sizes = {
        name: [len(rows), len(rows["day"].unique())]
        for name, rows in tables.items()
        if "day" in columns[name]
    }
    yield NOTE, json.dumps(note | {"columns": columns, "sizes": sizes}).encode()
