"""Raw samples, from any file or batch, to the one shape that the driving features are computed from.

That shape: `device_id` (dictionary of text), `ts` (microseconds since 1970, UTC), and those that the source
has of `speed` (km/h), `lat`, `lon`, `heading` (degrees), `accel_long`, `accel_lat` (m/s²), `accuracy` (m)
and `road_type` (codes). No row is dropped: one without a readable device or time has a null there.
A row may hold sensors only, and a log with one clock for fixes and one for sensors gets rows for each.

These are optional too, and all float64 with nulls:

- `ignition`, `valid`, `phone_use` (1 or 0), and `mode` (1 for driving, 0 for any other way to travel);
- `odometer_km`, and `speed_limit` (km/h, infinite where the road has none);
- `accel_x`, `gravity_x` (m/s²) and `gyro_x` (rad/s), and so for y and z; as given if no unit is stated;
- `utc_offset_s` with `local_time: offsets`; else `zone_differs`, 1 where a row's offset is not the zone's.
"""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common import DataError
from .clocks import settle, to_utc
from .devices import device_from_name, no_device_column
from .files import SourceFile
from .measures import MEASURES, count_unreadable, measure, speed_limits, unit_of
from .offsets import offset_columns
from .raw import Part, constant, read_chunks, split_file
from .repairs import check_resolution, in_degrees, on_own_clocks
from .request import Chunk, Notes, Request, chunk_of
from .sources import SampleSource
from .states import STATES, road_codes, state
from .values.text import parse_labels, without_unused
from .values.times import DAY, Times, parse_dates, parse_times
from .vocabulary import MOTION, SAMPLE_NAMES, UNITS, fold

__all__ = ["Part", "normalise_samples", "read_samples", "sample_request", "split_file"]

_WITHOUT_FIXES = (*MOTION, "odometer_km", "ignition", "phone_use", "mode")
_LIKE_A_FIX = re.compile(
    r"speed|spd|velo|geschw|^v$|kmh|mph|^(gps)?(lat|long?|lng)$|(lat|long)itud|posi|coord|geom"
)
_DEFAULT_START = datetime(2024, 1, 1, 12)
_requests: dict[str, Request] = {}


def sample_request(source: SampleSource) -> Request:
    """Kept per process, so that thousands of small files share one matching of their header."""
    key = source.model_dump_json(exclude={"path"})
    if key not in _requests:
        suffixes = {
            name: " ".join(u.spellings for u in units.values()).split() for name, units in UNITS.items()
        }
        suffixes["ts"] = ["utc", "gmt", *suffixes["ts"], "local"]
        unused = {"device_id": source.device_from, "utc_offset": source.local_time != "offsets"}
        _requests[key] = Request(
            source,
            "samples",
            {name: names for name, names in SAMPLE_NAMES.items() if not unused.get(name)},
            needs=[["ts"], ["speed", "lat", *_WITHOUT_FIXES], ["speed", "lon", *_WITHOUT_FIXES]],
            suffixes=suffixes,
            floats=frozenset(MEASURES),
            labels=frozenset({"device_id", "road_type", *STATES}),
            keeps_going=True,
        )
    return _requests[key]


def read_samples(
    file: SourceFile,
    source: SampleSource,
    timezone: str,
    part: Part | None = None,
    notes: Notes | None = None,
) -> Iterator[pa.RecordBatch]:
    """The samples of a file, or of one of `split_file`'s parts. Remarks are added to `notes`."""
    remarks: Notes = Counter()
    waiting = []
    for chunk in read_chunks(file, sample_request(source), remarks, part):
        if not len(chunk):
            continue
        if "device_id" not in chunk.columns:
            chunk.columns["device_id"] = constant(device_from_name(file, source, chunk, remarks), len(chunk))
        batch, near_change = _normalise(chunk, source, timezone, remarks)
        if near_change is not None:
            waiting.append(pa.Table.from_batches([near_change]))
        if len(batch):
            yield batch
    settled = waiting and settle(pa.concat_tables(waiting, promote_options="permissive"), timezone, remarks)
    if notes is not None:
        notes.update(+remarks)
    if waiting:
        yield settled


def normalise_samples(
    batch: pa.RecordBatch, source: SampleSource, timezone: str, origin: str, notes: Notes | None = None
) -> pa.RecordBatch:
    """The same for a batch of a table or DataFrame, which `origin` names in messages."""
    request = sample_request(source)
    chunk = chunk_of(pa.Table.from_batches([batch]), request, request.style(origin))
    if "device_id" not in chunk.columns:
        raise no_device_column(origin)
    remarks: Notes = Counter()
    batch, near_change = _normalise(chunk, source, timezone, remarks)
    if near_change is not None:
        settled = settle(pa.Table.from_batches([near_change]), timezone, remarks)
        batch = pa.Table.from_batches([batch, settled]).combine_chunks().to_batches()[0]
    if notes is not None:
        notes.update(+remarks)
    return batch


def _normalise(
    chunk: Chunk, source: SampleSource, timezone: str, notes: Notes
) -> tuple[pa.RecordBatch, pa.RecordBatch | None]:
    """The finished rows, and those near a clock change, whose `ts` is still the local clock's."""
    names = without_unused(chunk.columns["device_id"])
    device = parse_labels(names, chunk.headers.get("device_id", "device_id"), chunk.style)
    chunk.style.timezone = timezone
    times = _times(chunk, source, notes)
    utc, near = _utc(times, timezone)
    columns = {"device_id": device, "ts": utc}
    has_position = "lat" in chunk.columns and "lon" in chunk.columns
    if not has_position and "speed" not in chunk.columns:
        _check_sensors_only(chunk, notes)
    for name in MEASURES:
        if name in chunk.columns and (has_position or name not in ("lat", "lon")):
            columns[name] = measure(chunk, name, source, notes)
    if "speed_limit" in chunk.columns:
        columns["speed_limit"] = speed_limits(chunk, source, notes)
    columns |= {name: state(chunk, name, source, notes) for name in STATES if name in chunk.columns}
    columns |= offset_columns(chunk, times, utc, source, timezone)
    if "road_type" in chunk.columns:
        columns["road_type"] = road_codes(chunk, source)
    batch = pa.RecordBatch.from_arrays(list(columns.values()), names=list(columns))
    check_resolution(batch, times, chunk)
    batch = in_degrees(batch, notes)
    if near is None:
        return on_own_clocks(batch, chunk, notes), None
    return batch.filter(~near), batch.set_column(1, "ts", times.micros).filter(near)


def _check_sensors_only(chunk: Chunk, notes: Notes) -> None:
    """Fixes may come in other files. But fixes under an unknown name must not pass for no driving."""
    known = {header for name, header in chunk.headers.items() if name not in ("lat", "lon")}
    for name in (name for name in chunk.names if name not in known and _LIKE_A_FIX.search(fold(name))):
        raise DataError(
            f"{chunk.style.origin} has no column for speed, or for both lat and lon, though '{name}' "
            "looks like one. Name the right ones under samples.columns (--column speed=NAME)."
        )
    notes["sensors only, with neither speed nor position"] += len(chunk)


def _times(chunk: Chunk, source: SampleSource, notes: Notes) -> Times:
    header, unit = chunk.headers["ts"], unit_of(chunk, "ts", source)
    times = parse_times(chunk.columns["ts"], header, chunk.style, unit)
    count_unreadable(chunk, "ts", times.micros, times.unreadable, notes)
    if re.search("^(utc|gmt)|(utc|gmt)$", fold(header)):
        per_row = times.offset
        times = times._replace(offset=np.nan_to_num(per_row) if isinstance(per_row, np.ndarray) else 0)
    if times.kind == "dated" or times.micros.null_count == len(times.micros):
        return times
    if chunk.headers.get("date", header) != header:
        if times.kind == "elapsed" and not unit:
            raise DataError(
                f"{chunk.style.origin}: column '{header}' holds plain numbers beside the date. If they count "
                "from midnight, set samples.units.ts to s or ms; else name the time under samples.columns."
            )
        dates = parse_dates(chunk.columns["date"], chunk.headers["date"], chunk.style)
        count_unreadable(chunk, "date", dates.micros, dates.unreadable, notes)
        return times._replace(micros=pc.add(pc.multiply(pc.divide(dates.micros, DAY), DAY), times.micros))
    if times.kind == "clock" and not source.start:
        raise DataError(
            f"{chunk.style.origin}: column '{header}' has times of day, but no date. Name the column with "
            "the date as 'date' under samples.columns (--column date=NAME), or set samples.start."
        )
    start = source.start or _DEFAULT_START
    if not source.start:
        notes[f"time without a date, counted from {start:%Y-%m-%d %H:%M} (see samples.start)"] += len(chunk)
    origin = (start.replace(tzinfo=None) - datetime(1970, 1, 1)) // timedelta(microseconds=1)
    if times.kind == "clock":
        return times._replace(micros=pc.add(times.micros, origin // DAY * DAY))
    lead = start.utcoffset()
    return Times(pc.add(times.micros, origin), None if lead is None else lead // timedelta(microseconds=1))


def _utc(times: Times, timezone: str) -> tuple[pa.Array, np.ndarray | None]:
    if times.offset is None:
        return to_utc(times.micros, timezone)
    if isinstance(times.offset, int):
        return pc.subtract(times.micros, times.offset) if times.offset else times.micros, None
    is_local = np.isnan(times.offset)
    local, near = to_utc(pc.if_else(is_local, times.micros, None), timezone)
    zoned = pc.subtract(times.micros, np.nan_to_num(times.offset).astype(np.int64))
    return pc.if_else(is_local, local, zoned), near
