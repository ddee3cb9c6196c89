"""Forms of samples that show only across columns: lost seconds, degrees and minutes, and two clocks."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common import DataError
from ...common.arrays import filled
from .clocks import fingerprints
from .request import Chunk, Notes
from .values.times import SECOND, Times, lost_digits, parse_times
from .vocabulary import MOTION

DEGREES_AND_MINUTES = "positions in degrees and minutes (ddmm.mmmm), converted to degrees"
TWO_CLOCKS = "a fix repeated beside faster sensors, read once at its own time"
_ROUNDED_TO = 10_000 * SECOND  # six digits of a count since 1970
_ZONE_STEP = 900 * SECOND
_HELD_SHARE = 0.25
_FEW_ROWS = 10


def check_resolution(batch: pa.RecordBatch, times: Times, chunk: Chunk) -> None:
    """Coarse times are fine for coarse reports, but not where a device has many readings at each."""
    if len(batch) - batch["ts"].null_count < _FEW_ROWS or (
        times.has_seconds and not _is_rounded(times.micros)
    ):
        return
    moments = np.stack([_devices(batch), batch["ts"].fill_null(0).to_numpy()])
    if len(np.unique(fingerprints(batch))) <= 2 * np.unique(moments, axis=1).shape[1]:
        return
    header, example = chunk.headers["ts"], str(chunk.columns["ts"][0].as_py())
    if times.has_seconds:
        raise lost_digits(example, header, chunk.style)
    raise DataError(
        f"{chunk.style.origin}: the times in column '{header}' have no seconds ({example}), though a "
        "device has many samples in a minute. The seconds are lost when a spreadsheet saves a file. "
        "Use the file as the provider sent it."
    )


def _is_rounded(micros: pa.Array) -> bool:
    parts = (micros[:_FEW_ROWS], micros)  # the first few nearly always settle it
    return not any((filled(part, 0) % _ROUNDED_TO).any() for part in parts)


def in_degrees(batch: pa.RecordBatch, notes: Notes) -> pa.RecordBatch:
    """Converts the devices whose positions are mostly too large for degrees, and fit NMEA's form."""
    if "lat" not in batch.schema.names:
        return batch
    places = [batch[name].to_numpy(zero_copy_only=False) for name in ("lat", "lon")]
    if all(
        np.fmin.reduce(each, initial=0) >= -360 and np.fmax.reduce(each, initial=0) <= 360 for each in places
    ):
        return batch
    given = np.stack(places).astype(float)
    with np.errstate(invalid="ignore"):
        degrees, minutes = np.divmod(np.abs(given), 100)
    fits = (minutes < 60).all(axis=0) & (degrees[0] < 90) & (degrees[1] < 180)
    size, devices = np.abs(given).max(axis=0), _devices(batch)
    # Whole numbers are a sentinel, or degrees times a power of ten.
    is_fine = np.bincount(devices, fits & (minutes % 1 > 0).any(axis=0)) > 0
    is_ddmm = is_fine & (np.bincount(devices, fits & (size > 360)) > 0.9 * np.bincount(devices, size > 0))
    converts = is_ddmm[devices] & fits
    notes[DEGREES_AND_MINUTES] += int(converts.sum())
    converted = np.where(converts, np.sign(given) * (degrees + minutes / 60), given)
    for name, values in zip(("lat", "lon"), converted, strict=True):
        batch = batch.set_column(batch.schema.get_field_index(name), name, pa.array(values, from_pandas=True))
    return batch


def on_own_clocks(batch: pa.RecordBatch, chunk: Chunk, notes: Notes) -> pa.RecordBatch:
    """Logging apps repeat the last fix in each row of sensors. Give fixes and sensors their own rows."""
    names = batch.schema.names
    if chunk.headers.get("sensor_ts", chunk.headers["ts"]) == chunk.headers["ts"] or not {*names} & {*MOTION}:
        return batch
    devices, fix_ts = _devices(batch), batch["ts"].fill_null(0).to_numpy()
    is_new = np.r_[True, (np.diff(fix_ts) != 0) | (np.diff(devices) != 0)]
    if np.mean(~is_new) < _HELD_SHARE or (clock := _sensor_clock(chunk)) is None:
        return batch
    fixes = np.flatnonzero(is_new & (fix_ts != 0))
    if not len(fixes):
        return batch
    # The sensors' clock is often local. A fix from the cache looks late, so the next one may know better.
    lead = np.rint((clock.to_numpy(zero_copy_only=False)[fixes] - fix_ts[fixes]) / _ZONE_STEP)
    lead[:-1] = np.where(np.diff(devices[fixes]) == 0, np.fmin(lead[:-1], lead[1:]), lead[:-1])
    lead = lead[np.maximum(np.searchsorted(fixes, np.arange(len(batch)), side="right") - 1, 0)]
    sensor_ts = pc.subtract(
        clock, pa.array(np.nan_to_num(lead).astype(np.int64) * _ZONE_STEP, mask=np.isnan(lead))
    )
    notes[TWO_CLOCKS] += int((~is_new).sum())
    sensors = _only(batch.set_column(1, "ts", sensor_ts), {"device_id", "ts", "utc_offset_s", *MOTION})
    both = pa.Table.from_batches([_only(batch.take(fixes), {*names} - {*MOTION}), sensors]).combine_chunks()
    order = np.lexsort((both["ts"].fill_null(0).to_numpy(), np.r_[devices[fixes], devices]))
    return both.take(order).to_batches()[0]


def _sensor_clock(chunk: Chunk) -> pa.Array | None:
    try:
        times = parse_times(chunk.columns["sensor_ts"], chunk.headers["sensor_ts"], chunk.style)
    except DataError:
        if "sensor_ts" in chunk.style.source.columns:
            raise
        return None
    return times.micros if times.kind == "dated" and times.micros.null_count * 2 < len(chunk) else None


def _only(batch: pa.RecordBatch, kept: set[str]) -> pa.RecordBatch:
    def empty(field: pa.Field) -> pa.Array:
        nothing = pa.nulls(len(batch), field.type)
        return nothing.fill_null(0) if field.name == "road_type" else nothing

    columns = [batch[field.name] if field.name in kept else empty(field) for field in batch.schema]
    return pa.RecordBatch.from_arrays(columns, schema=batch.schema)


def _devices(batch: pa.RecordBatch) -> np.ndarray:
    return filled(batch["device_id"].indices, len(batch["device_id"].dictionary))
