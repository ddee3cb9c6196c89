"""A table of the warehouse as a CSV file."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import pandas as pd
import pyarrow as pa

from ..common import DataError, suggest
from ..lake import tables
from ..lake.csv import write_csv
from ..lake.warehouse import PERIOD_KEY, Conditions, Warehouse
from .job import Job
from .pipeline import STEPS

CHUNK_ROWS = 20_000
READ_CELLS = 20_000_000
SORT_COLUMNS = (*PERIOD_KEY, "device_id", "day", "month", "issue", "number")
WRITTEN_BY = {
    **{table: "run" for step in STEPS for table in step.tables},
    tables.SCORES: "score",
    tables.ISSUED_PRICES: "score",
    tables.STATEMENTS: "bill",
}


def export_table(job: Job, table: str, out: str | Path) -> int:
    """Write a table of the warehouse to a CSV file, sorted by its key.

    Args:
        job: The project.
        table: The table's name, such as `premiums` or `device_days`.
        out: The file to write.

    Returns:
        The number of rows written.

    Examples:
        >>> export_table(job, "premiums", "premiums.csv") == len(pd.read_csv("premiums.csv"))
        True
    """
    warehouse = job.warehouse
    if table.lower() == tables.DAY_ENDS:
        raise DataError(f"The table {table} holds where cars stood, and is not exported. Use device_days.")
    if not table.isidentifier() or not warehouse.exists(table):
        remedy = (
            f"`roadrate {WRITTEN_BY[table]}` writes it."
            if table in WRITTEN_BY
            else suggest(table, WRITTEN_BY)
        )
        raise DataError(f"There is no table '{table}' in {job.settings.warehouse}. {remedy}")
    key = [name for name in SORT_COLUMNS if name in warehouse.columns(table)]
    with job.working(f"Exporting {table}"):
        return write_csv((_from_folder if warehouse.is_local else _from_spark)(warehouse, table, key), out)


def _from_folder(warehouse: Warehouse, table: str, key: list[str]) -> Iterator[pd.DataFrame]:
    """Device days outgrow memory, so they are read a range of devices at a time."""
    version = warehouse.version(table)
    for where in _ranges(warehouse, table, version, key[0]) if key else [()]:
        rows = warehouse.read_arrow(table, version, where=where)
        rows = rows.sort_by([(name, "ascending") for name in key]) if key else rows
        lists = {
            field.name: rows[field.name].to_pylist() for field in rows.schema if pa.types.is_list(field.type)
        }
        yield rows.to_pandas(integer_object_nulls=True).assign(**lists)


def _ranges(warehouse: Warehouse, table: str, version: int, column: str) -> list[Conditions]:
    values = warehouse.read_arrow(table, version, columns=[column])[column]
    most = READ_CELLS // len(warehouse.columns(table, version))
    if len(values) <= most or values.null_count:
        return [()]
    counts = values.value_counts()
    sizes = pd.Series(counts.field("counts"), counts.field("values").to_pylist()).sort_index()
    shares = sizes.groupby(sizes.cumsum() // most)
    return [[(column, ">=", share.index[0]), (column, "<=", share.index[-1])] for _, share in shares]


def _from_spark(warehouse: Warehouse, table: str, key: list[str]) -> Iterator[pd.DataFrame]:
    """The rows pass through the driver a partition at a time."""
    rows = warehouse.read(table)
    stream = (rows.orderBy(*key) if key else rows).toLocalIterator()
    yield pd.DataFrame(columns=rows.columns)
    while chunk := list(islice(stream, CHUNK_ROWS)):
        yield pd.DataFrame(chunk, columns=rows.columns, dtype=object)
