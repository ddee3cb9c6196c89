"""Device days without a warehouse: for notebooks, benchmarks and `roadrate features`."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...common import DataError
from ...features.samples.frames import local_device_days, local_results, whole_device_days
from ...features.samples.messages import NOTE, RESULTS
from ...lake.buckets import Bucket, Output, Result, conform
from ...lake.buckets.local import LocalEngine
from ...lake.readers.files import SourceFile
from ...lake.readers.frames import select_samples
from ...lake.settings import parse_settings
from ...lake.spark import start_spark
from ..settings import Settings
from .inputs import as_input, find_samples, recipe_for, today
from .load_checks import Findings, after_rollover, shows_rollover, totals
from .on_cores import ALL_CORES, Machine
from .passes import Passes
from .redo import SUMS, settled_sums
from .tasks import Reading

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

Paths = str | PathLike | Iterable[str | PathLike]
Digest = Callable[[pa.Table], pa.Table]
IN_MEMORY = SourceFile("The DataFrame", 0, 0)


@dataclass(frozen=True)
class Days:
    """Device days as an Arrow table or a Spark DataFrame, with what was found in their rows."""

    rows: Any
    rows_read: int
    faults: Counter[str]
    warnings: list[str]


def device_days(
    samples: "DataFrame | pd.DataFrame | pa.Table | Paths",
    *,
    timezone: str = "UTC",
    driving: Mapping[str, Any] | None = None,
    roads: Mapping[str, Any] | None = None,
    spark: "SparkSession | None" = None,
    **source: Any,
) -> "DataFrame | pd.DataFrame":
    """Turn raw samples into one row for each device and local day, without a warehouse.

    Args:
        samples: A pandas frame, an Arrow table, a Spark DataFrame, or the path of files or of a Delta table.
        timezone: The zone of the drivers' clocks.
        driving: The `driving` section of the settings file.
        roads: Its `roads` section.
        spark: The session that reads a path. By default one is found or started.
        **source: The keys of its `samples` section, such as `columns` and `units`.

    Returns:
        The columns of the table `device_days`. A pandas frame or Arrow table gives a pandas frame, without
        Spark. Anything else gives a Spark DataFrame that is computed at once and cached.

    Examples:
        >>> samples = simulate_drives(devices=2, days=3)
        >>> days = device_days(samples, timezone="Europe/Brussels", driving={"trip_gap_s": 600})
        >>> days.groupby("device_id")["distance_km"].sum().round().tolist()
        [78.0, 46.0]
    """
    if isinstance(samples, str | PathLike | list | tuple):
        source["path"] = samples
    given = {"timezone": timezone, "driving": driving or {}, "roads": roads, "samples": source}
    reading = reading_for(parse_settings(Settings, given, Path.cwd()))
    if isinstance(samples, pd.DataFrame | pa.Table):
        days = in_process(reading, _as_arrow(samples))
    elif "path" in source:
        spark = spark or start_spark()
        days = on_spark(reading, find_samples(reading.source, spark), spark)
    else:
        days = on_spark(reading, select_samples(samples, reading.source), samples.sparkSession)  # type: ignore[arg-type,union-attr]
    for warning in days.warnings:
        warnings.warn(warning, stacklevel=2)
    return days.rows.to_pandas() if isinstance(days.rows, pa.Table) else days.rows


def reading_for(settings: Settings) -> Reading:
    assert settings.samples is not None
    return Reading(settings.samples, recipe_for(settings.driving, settings.timezone, settings.roads))


def _as_arrow(samples: pd.DataFrame | pa.Table) -> pa.Table:
    if isinstance(samples, pa.Table):
        return samples
    try:
        return pa.Table.from_pandas(samples, preserve_index=any(samples.index.names))
    except (pa.ArrowException, ValueError) as error:
        raise DataError(f"The DataFrame needs distinct column names and one type a column: {error}") from None


def _as_they_are(days: pa.Table) -> pa.Table:
    return days


def in_process(
    reading: Reading,
    samples: list[SourceFile] | pa.Table,
    digest: Digest = _as_they_are,
    machine: Machine = ALL_CORES,
) -> Days:
    """The same pieces and kernel as on Spark, with a sort in place of the shuffle.

    Of files, only what `digest` makes of the days of some whole devices at a time is kept in memory.
    """
    inputs = [as_input(file, today()) for file in (samples if isinstance(samples, list) else [IN_MEMORY])]
    finish = partial(_digested, digest=digest)

    def attempt(reading: Reading) -> tuple[Findings, Callable[[], pa.Table]]:
        if isinstance(samples, list):
            passes = Passes(start_spark, reading, engine, machine=machine)
            first = passes.over_files(inputs)
            return first.findings, lambda: collected(passes.settle(first, inputs, finish))
        pieces = reading.frame_pieces(samples.to_batches(reading.chunk_rows), inputs[0])
        results = local_results(pieces, reading.recipe)
        notes = results.filter(pc.field("kind") == NOTE)["note"].to_pylist()
        return Findings(notes, inputs), lambda: digest(local_device_days(results))

    def collected(output: Output) -> pa.Table:
        schema = digest(local_device_days(RESULTS.empty_table())).schema
        return conform(engine.collect(output["rows"]), schema).sort_by("device_id")

    with closing(LocalEngine()) as engine:
        return _checked(reading, attempt)


def _digested(bucket: Bucket, digest: Digest) -> Result:
    return {"rows": digest(local_device_days(settled_sums(bucket)))}, {}


def on_spark(reading: Reading, samples: "list[SourceFile] | DataFrame", spark: "SparkSession") -> Days:
    from ...lake.buckets.on_spark import SparkEngine

    inputs = [as_input(file, today()) for file in (samples if isinstance(samples, list) else [IN_MEMORY])]

    def attempt(reading: Reading) -> tuple[Findings, Callable[[], "DataFrame"]]:
        passes = Passes(spark, reading, engine)
        first = (
            passes.over_files(inputs) if isinstance(samples, list) else passes.over_rows(samples, inputs[0])
        )

        def finish() -> "DataFrame":
            sums = first.results
            if first.findings.contested_days:
                sums = engine.frame(passes.settle(first, inputs)["sums"], SUMS)
            return _checkpoint(whole_device_days(sums))

        return first.findings, finish

    with closing(SparkEngine(spark)) as engine:
        return _checked(reading, attempt)


def _checkpoint(days: "DataFrame") -> "DataFrame":
    """Unlike a cache, it is freed once the caller lets go of it. Serverless compute has neither."""
    from pyspark.errors import PySparkException

    try:
        return days.localCheckpoint()
    except PySparkException:
        return days


def _checked(reading: Reading, attempt: Callable[[Reading], tuple[Findings, Callable[[], Any]]]) -> Days:
    findings, finish = attempt(reading)
    definitions = reading.recipe.definitions
    if shows_rollover(findings.days, definitions):
        recipe = replace(reading.recipe, definitions=after_rollover(definitions))
        return _checked(replace(reading, recipe=recipe), attempt)
    remarks = findings.check(reading)
    return Days(finish(), *totals(findings.files.values()), remarks)
