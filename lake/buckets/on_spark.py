"""The engine for a cluster, a catalog or an object store. Spark sees parcels, and joins no rows."""

import json
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial, reduce
from itertools import groupby
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.functions import expr, lit
from pyspark.sql.pandas.types import from_arrow_schema

from ..names import is_catalog
from ..scratch import Scratch
from ..spark.tasks import default_tasks, one_task_each
from ..warehouse import Warehouse, to_spark
from .device_days import KEY, as_date, spans_of
from .engine import CELLS_PER_BUCKET, Days, Engine, Output, Part, Rows, rows_per_file
from .parcels import NOTE, Work, conform, dealt, joined, unpack, worked

_PARCELS = pa.schema([("bucket", pa.int32()), ("name", pa.string()), ("parcel", pa.binary())])
_GIVEN = "given"
# Work of this size is worth a task of its own, while there are idle cores.
_LEAST_CELLS = CELLS_PER_BUCKET // 8

Batches = Iterable[pa.RecordBatch]


def on_days(days: Iterable[int]) -> str:
    """A SQL condition on `day` by which Delta can skip files, however scattered the days are."""
    dated = [map(as_date, span) for span in spans_of(days)]
    return _any_of([f"(day >= DATE'{first}' AND day <= DATE'{last}')" for first, last in dated])


def _any_of(conditions: list[str]) -> str:
    # Spark walks conditions by recursion, so a long flat chain would overflow its stack.
    if len(conditions) < 2:
        return conditions[0] if conditions else "false"
    half = len(conditions) // 2
    return f"({_any_of(conditions[:half])} OR {_any_of(conditions[half:])})"


def _row(bucket: int, name: str, parcel: bytes) -> pa.RecordBatch:
    return pa.record_batch([[bucket], [name], [parcel]], schema=_PARCELS)


def _deal(batches: Batches, name: str, buckets: int) -> Iterator[pa.RecordBatch]:
    return (_row(bucket, name, parcel) for bucket, parcel in dealt(batches, buckets))


def _deal_again(batches: Batches, name: str, buckets: int) -> Iterator[pa.RecordBatch]:
    return _deal((unpack(parcel.as_py()) for batch in batches for parcel in batch["parcel"]), name, buckets)


def _work(batches: Batches, work: Work) -> Iterator[pa.RecordBatch]:
    rows = (row for batch in batches for row in zip(*batch.columns, strict=True))
    for bucket, own in groupby(rows, lambda row: row[0].as_py()):
        parcels = ((name.as_py(), parcel.as_py()) for _, name, parcel in own)
        yield from (_row(bucket, name, parcel) for name, parcel in worked(work, parcels))


def _open(batches: Batches, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    for parcel in (parcel for batch in batches for parcel in batch["parcel"]):
        yield from conform(unpack(parcel.as_py()), schema).to_batches(CELLS_PER_BUCKET // 8 // len(schema))


class SparkEngine(Engine):
    """Its rows are DataFrames. Without a warehouse it neither reads nor writes."""

    def __init__(self, spark: SparkSession, warehouse: Warehouse | None = None) -> None:
        self._spark, self._tables, self._scratch = spark, warehouse, Scratch(warehouse)

    @property
    def _warehouse(self) -> Warehouse:
        assert self._tables is not None
        return self._tables

    def plan(self, device_days: float, width: int) -> None:
        super().plan(device_days, width)
        self.buckets = max(
            self.buckets, min(default_tasks(self._spark), int(device_days * width / _LEAST_CELLS))
        )

    def close(self) -> None:
        self._scratch.close()

    def read(
        self,
        table: str,
        days: Days = None,
        columns: Sequence[str] | None = None,
        among: pa.Table | None = None,
    ) -> Rows:
        if (days is not None and not days) or not self._warehouse.exists(table):
            return None
        rows = self._as_it_is(table)
        rows = rows if days is None else rows.where(on_days(days))
        rows = rows if columns is None else rows.select([name for name in rows.columns if name in columns])
        return (
            rows if among is None else rows.join(to_spark(self._spark, among), among.column_names[0], "inner")
        )

    def _as_it_is(self, table: str) -> DataFrame:
        """The frame may be computed after the table has changed."""
        return self._warehouse.read(table, self._warehouse.version(table))

    def produce(self, items: Sequence[Any], make: Callable[[Any], Batches], schema: pa.Schema) -> Rows:
        parcels, run = one_task_each(self._spark, items, make)
        return self.adopt(parcels.mapInArrow(run, from_arrow_schema(schema)))

    def give(self, table: pa.Table) -> Rows:
        """Dealt here, so that no task receives the whole table and Spark converts none of its types."""
        if not (parcels := list(_deal([table], _GIVEN, self.buckets))):
            return None
        frame = self._spark.createDataFrame(pa.Table.from_batches(parcels))
        return Output(frame, [{"columns": {_GIVEN: table.column_names}}])[_GIVEN]

    def deal_again(self, rows: Part) -> Rows:
        if not rows.columns or self.buckets == 1:
            return rows
        deal = partial(_deal_again, name=rows.name, buckets=self.buckets)
        parcels = rows.output.parcels.where(f"name = '{rows.name}'")
        return Output(parcels.mapInArrow(deal, from_arrow_schema(_PARCELS)), rows.output.notes)[rows.name]

    def adopt(self, frame: DataFrame) -> Rows:
        return self._scratch.keep(frame)

    def survey(self, rows: Rows) -> tuple[int, list[str]]:
        count, notes = rows.selectExpr("count(*)", f"collect_list({NOTE})").collect()[0]
        return count, notes

    def count(self, table: str) -> int:
        return self._warehouse.read(table).count()

    def collect(self, rows: Part) -> pa.Table:
        if not rows.columns:
            return joined([])
        parcels = rows.output.parcels.where(f"name = '{rows.name}'").select("parcel").toArrow()
        return joined(unpack(parcel.as_py()) for parcel in parcels["parcel"])

    def each(self, work: Work, **inputs: Rows | None) -> Output:
        schema = from_arrow_schema(_PARCELS)

        def parcels(name: str, rows: Rows) -> DataFrame:
            if isinstance(rows, Part):
                return rows.output.parcels.where(f"name = '{rows.name}'").withColumn("name", lit(name))
            return rows.mapInArrow(partial(_deal, name=name, buckets=self.buckets), schema)

        given = {name: rows for name, rows in inputs.items() if rows is not None}
        frames = [
            parcels(name, rows) for name, rows in given.items() if not isinstance(rows, Part) or rows.columns
        ]
        if not frames:
            return Output(None, [])
        buckets = reduce(lambda rows, more: rows.union(more), frames).repartition(self.buckets, "bucket")
        results = self.adopt(
            buckets.sortWithinPartitions("bucket").mapInArrow(partial(_work, work=work), schema)
        )
        notes = results.where(f"name = '{NOTE}'").select("parcel").collect()
        return Output(results, [json.loads(bytes(row["parcel"])) for row in notes])

    def frame(self, rows: Part, schema: pa.Schema) -> DataFrame:
        if not rows.columns:
            return self._spark.createDataFrame([], from_arrow_schema(schema))
        parcels = rows.output.parcels.where(f"name = '{rows.name}'").select("parcel")
        return parcels.mapInArrow(partial(_open, schema=schema), from_arrow_schema(schema))

    def _by_day(self, rows: Part, schema: pa.Schema, days: Days = None, may_lack: bool = False) -> DataFrame:
        """Each file then holds few days, and a large day is written by several tasks."""
        filled = pa.schema([field for field in schema if field.name in rows.columns.union(KEY)])
        frame = self.frame(rows, filled)
        frame = frame if days is None else frame.where(on_days(days))
        files = math.ceil(rows.size_on(days) / rows_per_file(len(filled)))
        frame = frame.repartitionByRange(files, *KEY[::-1]) if files > 1 else frame.coalesce(1)
        frame = frame.sortWithinPartitions("day")
        if may_lack or filled == schema:
            return frame
        kinds = {field.name: field.dataType.simpleString() for field in from_arrow_schema(schema)}
        return frame.selectExpr(
            *(n if n in filled.names else f"CAST(NULL AS {kinds[n]}) AS {n}" for n in kinds)
        )

    def write(
        self, table: str, rows: Part, schema: pa.Schema, properties: Mapping[str, str] | None = None
    ) -> None:
        self._warehouse.write(table, self._by_day(rows, schema), properties=properties)

    def append(self, table: str, rows: Part, schema: pa.Schema) -> None:
        self._warehouse.append(table, self._by_day(rows, schema))

    def replace_days(
        self, table: str, rows: Part, schema: pa.Schema, days: Collection[int], tag: str
    ) -> None:
        warehouse, options = self._warehouse, {"userMetadata": tag}
        if is_catalog(warehouse.location):
            writer = self._by_day(rows, schema, days).writeTo(warehouse.sql_name(table))
            writer.options(mergeSchema="true", **options).overwrite(expr(on_days(days)))
        else:  # this writer leaves absent columns out of the files, which spares it a null for each cell
            by_path = self._by_day(rows, schema, days, may_lack=True).write.format("delta").mode("overwrite")
            by_path.options(replaceWhere=on_days(days), mergeSchema="true", **options).save(
                warehouse.address(table)
            )
