"""The names and types in which pandas and Arrow columns are stored, the same with Spark and without."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import pandas as pd
import pyarrow as pa

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

DATE_COLUMNS = ("day", "period_start", "period_end")
# Delta allows these in column names only with column mapping, which shuts out many readers.
_UNSTORABLE = re.compile(r"[ ,;{}()\n\t=%]")
_NEAREST = {
    pa.null(): pa.string(),
    pa.large_string(): pa.string(),
    pa.string_view(): pa.string(),
    pa.large_binary(): pa.binary(),
    pa.binary_view(): pa.binary(),
    pa.date64(): pa.date32(),
    pa.float16(): pa.float32(),
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.int64(),
}


@dataclass(frozen=True)
class Batches:
    """Rows that are too many to hold at once. Each call of `tables` gives them all, a part at a time."""

    schema: pa.Schema
    tables: Callable[[], Iterable[pa.Table]]

    @classmethod
    def of(cls, rows: pa.Table) -> Self:
        return cls(rows.schema, lambda: [rows])

    @property
    def columns(self) -> list[str]:
        return self.schema.names

    def map(self, change: Callable[[pa.Table], pa.Table]) -> "Batches":
        return Batches(change(self.schema.empty_table()).schema, lambda: map(change, self.tables()))

    def whole(self) -> pa.Table:
        return pa.concat_tables([*self.tables()] or [self.schema.empty_table()])


def to_arrow(rows: pd.DataFrame | pa.Table) -> pa.Table:
    """The same rows in types that Delta has. NaN becomes null, and columns without any value get a type."""
    table = pa.Table.from_pandas(rows, preserve_index=False) if isinstance(rows, pd.DataFrame) else rows
    columns = [_stored(name, column) for name, column in zip(table.column_names, table.columns, strict=True)]
    return pa.Table.from_arrays(columns, names=table.column_names)


def to_spark(spark: "SparkSession", rows: pd.DataFrame | pa.Table) -> "DataFrame":
    """A Spark frame of `to_arrow(rows)`."""
    from pyspark.sql.pandas.types import from_arrow_schema

    table = to_arrow(rows)
    # Spark Connect takes no types from a table without rows.
    return (
        spark.createDataFrame(table)
        if len(table)
        else spark.createDataFrame([], from_arrow_schema(table.schema))
    )


def storable(rows: "DataFrame | pd.DataFrame | pa.Table | Batches") -> "DataFrame | Batches":
    if isinstance(rows, pd.DataFrame | pa.Table):
        rows = Batches.of(to_arrow(rows))
    names = [storable_name(name) for name in rows.columns]
    if isinstance(rows, Batches):
        return rows.map(lambda part: part.rename_columns(names))
    return renamed(rows, names)


def storable_name(name: str) -> str:
    return _UNSTORABLE.sub(lambda found: f"%{ord(found[0]):02X}", name)


def renamed(rows: "DataFrame", names: list[str]) -> "DataFrame":
    return rows if names == rows.columns else rows.toDF(*names)


def _stored(name: str, column: pa.ChunkedArray) -> pa.ChunkedArray:
    is_time = pa.types.is_timestamp(column.type)
    if name in DATE_COLUMNS and (is_time or pa.types.is_null(column.type)):
        return column.cast(pa.date32())
    return column.cast(_stored_type(column.type), safe=not is_time)  # Delta's times have no nanoseconds


def _stored_type(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return _stored_type(kind.value_type)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.list_(pa.field("element", _stored_type(kind.value_type)))
    return pa.timestamp("us", "UTC") if pa.types.is_timestamp(kind) else _NEAREST.get(kind, kind)
