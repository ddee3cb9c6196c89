"""The engine for a small load into tables that only Spark can open."""

from collections.abc import Collection, Mapping, Sequence

import pyarrow as pa
from pyspark.sql import DataFrame

from ..warehouse import Warehouse, to_spark
from .engine import Days, Part, Rows
from .local import LocalEngine, rows_among
from .on_spark import SparkEngine
from .parcels import conform, joined


class _Tables(SparkEngine):
    """Writes the results of a local engine. What it reads is collected at once."""

    def _as_it_is(self, table: str) -> DataFrame:
        return self._warehouse.read(table)

    def frame(self, rows: Part, schema: pa.Schema) -> DataFrame:
        return to_spark(self._spark, conform(joined(rows.output.parcels.tables(rows.name)), schema))


class DriverEngine(LocalEngine):
    """Spark reads and writes, and this process does the work, which spares most of Spark's jobs."""

    def __init__(self, warehouse: Warehouse) -> None:
        super().__init__(warehouse)
        self._stored = _Tables(warehouse.spark, warehouse)

    def read(
        self,
        table: str,
        days: Days = None,
        columns: Sequence[str] | None = None,
        among: pa.Table | None = None,
    ) -> Rows:
        frame = self._stored.read(table, days, columns)
        rows = [] if frame is None else [frame.toArrow()]
        return lambda: rows if among is None else [rows_among(each, among) for each in rows]

    def count(self, table: str) -> int:
        return self._stored.count(table)

    def write(
        self, table: str, rows: Part, schema: pa.Schema, properties: Mapping[str, str] | None = None
    ) -> None:
        self._stored.write(table, rows, schema, properties)

    def append(self, table: str, rows: Part, schema: pa.Schema) -> None:
        self._stored.append(table, rows, schema)

    def replace_days(
        self, table: str, rows: Part, schema: pa.Schema, days: Collection[int], tag: str
    ) -> None:
        self._stored.replace_days(table, rows, schema, days, tag)
