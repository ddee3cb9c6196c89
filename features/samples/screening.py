"""The faults that show in a single row."""

import math
from typing import NamedTuple

import numpy as np

from .compiled import kernel, part
from .layout import (
    DAY,
    DEGREE,
    FULL_TURN,
    INVALID,
    KMH,
    MS2,
    NO_FIX,
    NO_FORCE,
    NO_HEADING,
    NO_ODOMETER,
    NO_SPEED,
    OTHER_ZONE,
    OWN_AXES,
    ROW_REASONS,
    US_PER_MS,
    Record,
)
from .rules import Rules

NO_TIME = -(2**63)
ROLLOVER = 1024 * 7 * DAY
# Device codes below zero
NAMELESS, FORGOTTEN, UNWANTED = -1, -2, -3

_at = ROW_REASONS.index
_NO_DEVICE, _NO_TIME, _FORGOTTEN = _at("no_device"), _at("no_time"), _at("forgotten")
_TOO_EARLY, _IN_FUTURE = _at("date_too_early"), _at("date_in_future")
_WEEK_ROLLOVER, _CLOCK_NOT_SET = _at("week_rollover"), _at("clock_not_set")
_SPEED_MISSING, _SPEED_ABSURD = _at("speed_missing"), _at("speed_absurd")
_FIX_MISSING, _FIX_INVALID, _FIX_INACCURATE = _at("fix_missing"), _at("fix_invalid"), _at("fix_inaccurate")
_NO_SPEED_OR_FIX, _HEADING_INVALID = _at("no_speed_or_fix"), _at("heading_invalid")
_ACCEL_ABSURD = _at("accel_absurd")


class Columns(NamedTuple):
    """A batch of rows in the units of the input. A column that the input lacks is empty.

    `extras` has one row for all where the input has none of them.
    """

    name: np.ndarray
    ts_us: np.ndarray
    speed: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    heading: np.ndarray
    accel_long: np.ndarray
    accel_lat: np.ndarray
    accuracy: np.ndarray
    road_type: np.ndarray
    extras: np.ndarray


@kernel
def screen(
    columns: Columns,
    codes: np.ndarray,
    valid_times: tuple[int, int, int],
    origin: int,
    rules: Rules,
    samples: np.ndarray,
    devices: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Write the usable rows to `samples` and their codes to `devices`, count the faults, return how many."""
    name, ts_us, speed, lat, lon, heading, accel_long, accel_lat, accuracy, road_type, extras = columns
    kept = 0
    for row in range(len(name)):
        device = codes[name[row]]
        if device < 0:
            counts[_NO_DEVICE] += device == NAMELESS
            counts[_FORGOTTEN] += device == FORGOTTEN
            continue
        sample = samples[kept]
        fault = _set_time(sample, ts_us[row], valid_times)
        if fault >= 0:
            counts[fault] += 1
            if sample.ts == NO_TIME:
                continue
        sample.heading, bad_heading = _heading(heading[row] if len(heading) else np.nan)
        sample.accel_long, bad_long = _force(accel_long[row] if len(accel_long) else np.nan, rules)
        sample.accel_lat, bad_lat = _force(
            accel_lat[row] * rules.left_sign if len(accel_lat) else np.nan, rules
        )
        _set_extras(sample, extras[row if len(extras) > 1 else 0])
        sample.speed, sample.lat, sample.lon = NO_SPEED, NO_FIX, NO_FIX
        speed_fault = _set_speed(sample, speed[row], rules) if len(speed) else -1
        poor = sample.flags & INVALID > 0 or (len(accuracy) > 0 and accuracy[row] > rules.max_accuracy_m)
        fix_fault = _set_fix(sample, lat[row], lon[row], poor) if len(lat) and len(lon) else -1
        located = sample.speed != NO_SPEED or sample.lat != NO_FIX
        # A sensor's own row is not meant to have a speed or a fix.
        own_row = not located and _says_more(sample)
        if speed_fault >= 0 and not (own_row and speed_fault == _SPEED_MISSING):
            counts[speed_fault] += 1
        if fix_fault >= 0 and not (own_row and fix_fault == _FIX_MISSING):
            counts[fix_fault] += 1
        if not (located or own_row):
            counts[_NO_SPEED_OR_FIX] += 1
            continue
        if bad_heading or bad_long or bad_lat:
            counts[_HEADING_INVALID] += bad_heading
            counts[_ACCEL_ABSURD] += bad_long or bad_lat
        sample.road = road_type[row] if len(road_type) else 0
        sample.at_cut, sample.origin, devices[kept] = False, origin, device
        kept += 1
    return kept


@part
def _set_extras(sample: Record, given: Record) -> None:
    sample.odometer, sample.flags, sample.limit = given.odometer, given.flags, given.limit
    sample.offset, sample.accel_z = given.offset, NO_FORCE
    sample.gyro_x, sample.gyro_y, sample.gyro_z = given.gyro_x, given.gyro_y, given.gyro_z
    if given.accel_x != NO_FORCE and sample.accel_long == NO_FORCE and sample.accel_lat == NO_FORCE:
        sample.accel_long, sample.accel_lat, sample.accel_z = given.accel_x, given.accel_y, given.accel_z
        sample.flags |= OWN_AXES
    if given.flags & INVALID:
        sample.heading = NO_HEADING


@part
def _says_more(sample: Record) -> bool:
    senses = max(sample.accel_long, sample.accel_lat, sample.gyro_x, sample.gyro_y, sample.gyro_z) != NO_FORCE
    return senses or sample.odometer != NO_ODOMETER or sample.flags & ~OTHER_ZONE != 0


@part
def nearest(value: float) -> int:
    return math.floor(value + 0.5)


@part
def _set_time(sample: Record, ts_us: int, valid_times: tuple[int, int, int]) -> int:
    """Each `_set_` function returns the fault that it found, or -1."""
    kept_from, trusted_from, end = valid_times
    sample.ts = ts = ts_us // US_PER_MS
    if trusted_from <= ts < end:
        return -1
    if trusted_from <= ts + ROLLOVER < end and ts < trusted_from:
        sample.ts = ts + ROLLOVER
        return _WEEK_ROLLOVER
    if kept_from <= ts < end:
        return _CLOCK_NOT_SET
    sample.ts = NO_TIME
    return _NO_TIME if ts_us == NO_TIME else _IN_FUTURE if ts >= end else _TOO_EARLY


@part
def _set_speed(sample: Record, kmh: float, rules: Rules) -> int:
    if not kmh >= 0:
        return _SPEED_MISSING
    if kmh * KMH >= rules.max_speed + 0.5:
        return _SPEED_ABSURD
    sample.speed = nearest(kmh * KMH)
    return -1


@part
def _set_fix(sample: Record, lat: float, lon: float, poor: bool) -> int:
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        return _FIX_MISSING if math.isnan(lat) or math.isnan(lon) else _FIX_INVALID
    if lat == 0 and lon == 0:
        return _FIX_INVALID
    if poor:
        return _FIX_INACCURATE
    sample.lat, sample.lon = nearest(lat * DEGREE), nearest(lon * DEGREE)
    return -1


@part
def _heading(degrees: float) -> tuple[int, bool]:
    """The reading, and whether it was there but unusable."""
    if -180 <= degrees <= 360 and degrees != -1:
        turn = nearest(degrees * (FULL_TURN // 360))
        return turn + FULL_TURN * (turn < 0) - FULL_TURN * (turn >= FULL_TURN), False
    return NO_HEADING, not math.isnan(degrees)


@part
def _force(ms2: float, rules: Rules) -> tuple[int, bool]:
    if abs(ms2) * MS2 < rules.max_accel + 0.5:
        return nearest(ms2 * MS2), False
    return NO_FORCE, not math.isnan(ms2)
