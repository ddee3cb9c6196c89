"""Parquet: only the wanted columns, a bounded number of rows at a time."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from ..request import Chunk, Request, flattened, one_array

# The memory of so small a batch is used again for the next, and much of it stays in the cache.
_BATCH_ROWS = 1 << 17
_BUFFER_BYTES = 1 << 20


def row_group_ranges(handle: pa.NativeFile, target_bytes: int) -> list[tuple[int, int]]:
    """Runs of row groups of about the target size on disk."""
    metadata = pq.read_metadata(handle)
    sizes = [metadata.row_group(at).total_byte_size for at in range(metadata.num_row_groups)]
    target = target_bytes * sum(sizes) / handle.size()  # the sizes are those before compression
    starts, filled = [0], 0
    for at, size in enumerate(sizes):
        if filled >= target:
            starts.append(at)
            filled = 0
        filled += size
    return list(zip(starts, [*starts[1:], len(sizes)], strict=True))


def read_parquet(
    handle: pa.NativeFile,
    origin: str,
    request: Request,
    constants: Sequence[str],
    part: tuple[int, int] | None,
) -> Iterator[Chunk]:
    metadata = pq.read_metadata(handle)
    names, instants = _columns_of(metadata.schema)
    found = request.match([*names, *(name for name in constants if name not in names)], origin)
    headers = {ours: names[at] for ours, at in found.items() if at < len(names)}
    groups = range(*part) if part else range(metadata.num_row_groups)
    is_large = any(metadata.row_group(at).num_rows > _BATCH_ROWS for at in groups)
    file = pq.ParquetFile(
        handle,
        metadata=metadata,
        read_dictionary=[headers[ours] for ours in request.labels if ours in headers],
        coerce_int96_timestamp_unit="us",
        pre_buffer=False,
        buffer_size=_BUFFER_BYTES if is_large else 0,
    )
    style, is_nested = request.style(origin), any("." in name for name in headers.values())
    for table in _tables(file, groups, sorted(set(headers.values())), is_large):
        table = flattened(table) if is_nested else table
        theirs_by_name = dict(zip(table.schema.names, table.columns, strict=True))
        columns = {ours: one_array(theirs_by_name[theirs]) for ours, theirs in headers.items()}
        for ours in (ours for ours, theirs in headers.items() if theirs in instants):
            columns[ours] = columns[ours].cast(pa.timestamp("us", "UTC"))
        yield Chunk(columns, dict(headers), style, names=names)


def _columns_of(schema: pq.ParquetSchema) -> tuple[list[str], set[str]]:
    """The columns of single values, and the instants among them."""
    leaves = [leaf for leaf in map(schema.column, range(len(schema))) if not leaf.max_repetition_level]
    # Spark and Hive write instants as INT96, which has no place to say that it is UTC.
    return [leaf.path for leaf in leaves], {leaf.path for leaf in leaves if leaf.physical_type == "INT96"}


def _tables(file: pq.ParquetFile, groups: range, columns: list[str], is_large: bool) -> Iterator[pa.Table]:
    if not file.metadata.num_rows:
        yield file.schema_arrow.empty_table()
    elif is_large:
        for at in groups:
            for batch in file.iter_batches(_BATCH_ROWS, [at], columns, use_threads=False):
                yield pa.Table.from_batches([batch])
    else:
        # Tiny row groups are read together, as each batch has a fixed cost further on.
        together, rows = [], 0
        for at in groups:
            together.append(at)
            rows += file.metadata.row_group(at).num_rows
            if rows >= _BATCH_ROWS // 2 or at == groups[-1]:
                yield file.read_row_groups(together, columns, use_threads=False)
                together, rows = [], 0
