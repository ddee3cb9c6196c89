"""`roadrate features`: one row for each device, straight from files."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from ...common import DataError, SettingsError, listing
from ...features.dictionary import HEATMAP_COLUMNS, SLOTS, STREAM_FAULTS
from ...features.health import PROBLEMS, SOUND, health_of, problems_of
from ...features.samples.kernel import run_bounds
from ...features.samples.layout import STORED_COLUMNS
from ...lake.csv import write_csv
from ...lake.readers.files import SourceFile, list_files
from ...lake.readers.frames import is_table
from ...lake.spark import start_spark
from ...lake.this_machine import is_alone
from ..progress import Display
from ..settings import Settings
from .direct import Days, in_process, on_spark, reading_for
from .inputs import find_samples
from .load_checks import quality_lines
from .on_cores import Machine

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

# Up to this size the driver has finished by the time that a cluster would have caught up.
IN_PROCESS_BYTES = 512 * 2**20
DECIMALS = 6
_EVENT_BASES = {"accel": "style_km", "brake": "style_km", "lateral": "lateral_km", "corner": "lateral_km"}
_COLUMNS = ["device_id", *STORED_COLUMNS, "days", "first_day", "last_day"]
_FIRST_COLUMNS = [
    *("device_id", "trips", "distance_km", "drive_hours"),
    *(f"km_{name}" for name in (*SLOTS, "weekend")),
    *(f"harsh_{event}_events" for event in _EVENT_BASES),
    *HEATMAP_COLUMNS,
]


def write_features(settings: Settings, out: Path, display: Display) -> list[str]:
    """Write the file and return a summary."""
    with display.working("Computing driving features"):
        days = _days(settings, out, display)
        devices = _per_device(days)
    if devices.empty:
        raise DataError(f"None of the {days.rows_read:,} rows of the input is a sample that can be used.")
    for event, base in _EVENT_BASES.items():
        seen_km = devices[base].where(devices[base] > 0)
        devices[f"harsh_{event}_per_100km"] = 100 * devices[f"harsh_{event}_events"] / seen_km
    write_csv(devices[_FIRST_COLUMNS + list(devices.columns.drop(_FIRST_COLUMNS))].round(DECIMALS), out)

    found = Counter({fault.name: int(devices[f"rows_{fault.name}"].sum()) for fault in STREAM_FAULTS})
    trips, km, style_km = (devices[name].sum().item() for name in ("trips", "distance_km", "style_km"))
    unseen_km = devices["km_unseen"].sum()
    return [
        f"Wrote {out}: {len(devices):,} device{'s' * (len(devices) != 1)}, "
        f"{trips:,} trip{'s' * (trips != 1)}, {km:,.1f} km, with style seen over {style_km:,.1f} km. "
        + (f"Another {unseen_km:,.1f} km were driven unseen. " if unseen_km else "")
        + f"Time slots are in {settings.timezone}.",
        *quality_lines(days.rows_read, days.faults + found),
        *days.warnings,
        *_health_lines(devices),
    ]


def _days(settings: Settings, out: Path, display: Display) -> Days:
    reading = reading_for(settings)
    if is_table(reading.source):
        spark = start_spark(settings.spark)
        return on_spark(reading, find_samples(reading.source, spark), spark)
    files = _without(out, list_files(reading.source.path))
    if is_alone(settings.spark) or sum(file.size for file in files) <= IN_PROCESS_BYTES:
        return in_process(reading, files, _summed_here, Machine(settings.spark.cores, display.advance))
    return on_spark(reading, files, start_spark(settings.spark, delta=False))


def _without(out: Path, files: list[SourceFile]) -> list[SourceFile]:
    """The result of an earlier run may lie among the input. Any other input is not overwritten."""
    others = [file for file in files if file.path != str(out.resolve())]
    if len(others) < len(files):
        with out.open("rb") as existing:
            if not existing.readline().startswith(",".join(_FIRST_COLUMNS).encode()):
                raise SettingsError(f"--out {out} is one of the input files. Choose another name.")
    return others


def _per_device(days: Days) -> pd.DataFrame:
    """The sums of each device, null where no day knows them, and its health."""
    table = days.rows if isinstance(days.rows, pa.Table) else _summed_on_spark(days.rows)
    return table.sort_by("device_id").to_pandas().copy()


def _summed_here(days: pa.Table) -> pa.Table:
    """The days come sorted by device."""
    devices = days["device_id"].combine_chunks().dictionary_encode()
    bounds = run_bounds(devices.indices.to_numpy()) if len(days) else np.zeros(1, int)
    firsts = bounds[:-1]

    def total(values: pa.ChunkedArray) -> pa.Array:
        if not values.null_count:
            return pa.array(np.add.reduceat(values.to_numpy(), firsts))
        known = np.logical_or.reduceat(values.is_valid().to_numpy(), firsts)
        return pa.array(np.add.reduceat(values.fill_null(0).to_numpy(), firsts), mask=~known)

    spans = [np.diff(bounds), days["day"].take(firsts), days["day"].take(bounds[1:] - 1)]
    table = pa.table([devices.dictionary, *(total(days[name]) for name in STORED_COLUMNS), *spans], _COLUMNS)
    return _with_health(table, problems_of(days.to_pandas()))


def _summed_on_spark(days: "DataFrame") -> pa.Table:
    from pyspark.sql.functions import expr

    figures = [*(f"sum({name})" for name in STORED_COLUMNS), "count(*)", "min(day)", "max(day)"]
    table = days.groupBy("device_id").agg(*map(expr, figures)).toArrow()
    return _with_health(table.rename_columns(_COLUMNS), problems_of(days))


def _with_health(devices: pa.Table, problems: pd.DataFrame) -> pa.Table:
    health = health_of(problems).to_dict()
    found = [health.get(name, SOUND) for name in devices["device_id"].to_pylist()]
    return devices.append_column("health", pa.array(found, pa.string()))


def _health_lines(devices: pd.DataFrame) -> list[str]:
    lines = []
    for problem in PROBLEMS:
        names = devices.loc[devices["health"].str.contains(problem.name, regex=False), "device_id"].tolist()
        if names:
            lines.append(f"Health of {listing(names)}: {problem.meaning}. {problem.remedy}.")
    return lines
