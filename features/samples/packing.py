"""Samples as bytes for the shuffle: 16 for most, since time and place change little from the row before."""

import numpy as np
import pyarrow as pa

from .compiled import frozen, int64, kernel, part
from .layout import SAMPLE, Record
from .ordering import motion_of, state_of

# A sample takes a pair of words: its steps in time and place with its heading, then its forces, speed, road
# and two bits. The first announces a pair with time and place in full, the second one with rare readings.
_IS_FAR, _HAS_EXTRAS, _ROAD_AT, _SPEED_AT = 1, 2, 2, 5
_MOST_WORDS = 6
_STEPS = 2**15


def pack(samples: np.ndarray, groups: np.ndarray) -> pa.Array:
    """One binary value for each group (start, stop) of the samples."""
    words = np.empty(int((groups[:, 1] - groups[:, 0]).sum()) * _MOST_WORDS, dtype=np.int64)
    bounds = np.zeros(len(groups) + 1, dtype=np.int64)
    _pack(samples, np.ascontiguousarray(groups), words, bounds)
    words.resize(bounds[-1], refcheck=False)
    return as_binary(words, bounds)


def as_binary(rows: np.ndarray, bounds: np.ndarray) -> pa.Array:
    """One binary value for the rows from each bound to the next."""
    offsets = (bounds * (rows.nbytes // max(len(rows), 1))).astype(np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(rows.reshape(-1).view(np.uint8))]
    return pa.Array.from_buffers(pa.binary(), len(bounds) - 1, buffers)


def joined_bytes(values: pa.Array) -> np.ndarray:
    """The bytes of all values, end to end."""
    values = values.cast(pa.large_binary())
    if not len(values):
        return np.empty(0, dtype=np.uint8)
    offsets = np.frombuffer(values.buffers()[1], dtype=np.int64)[values.offset :]
    return np.frombuffer(values.buffers()[2], dtype=np.uint8)[offsets[0] : offsets[len(values)]]


def unpack(packs: pa.Array, rows: np.ndarray) -> np.ndarray:
    """The samples of all packs, end to end; `rows` says how many each holds."""
    samples = np.empty(int(rows.sum()), dtype=SAMPLE)
    _unpack(frozen(joined_bytes(packs).view(np.int64), np.int64), samples)
    return samples


@part
def _joined(high: int, low: int, bits: int) -> int:
    return int64(high) << bits | int64(low) & ((1 << bits) - 1)


@part
def _signed_16(word: int, at: int) -> int:
    return word << (48 - at) >> 48


@kernel
def _pack(samples: np.ndarray, groups: np.ndarray, words: np.ndarray, bounds: np.ndarray) -> None:
    at = 0
    for group in range(len(groups)):
        first = groups[group, 0]
        for row in range(first, groups[group, 1]):
            sample, before = samples[row], samples[max(row - 1, first)]
            later = sample.ts - before.ts
            north, east = int64(sample.lat) - before.lat, int64(sample.lon) - before.lon
            is_far = row == first or (abs(later) | abs(north) | abs(east)) >= _STEPS
            state, motion = state_of(sample), motion_of(sample)
            has_extras = row == first or state != state_of(before) or motion != motion_of(before)
            rest = int64(sample.speed) << _SPEED_AT | int64(sample.road) << _ROAD_AT
            rest |= _IS_FAR * is_far | _HAS_EXTRAS * has_extras
            words[at] = _joined(_joined(_joined(later, north, 16), east, 16), sample.heading, 16)
            words[at + 1] = _joined(_joined(sample.accel_long, sample.accel_lat, 16), rest, 32)
            at += 2
            if is_far:
                words[at], words[at + 1] = sample.ts, _joined(sample.lat, sample.lon, 32)
                at += 2
            if has_extras:
                words[at], words[at + 1] = state, motion
                at += 2
        bounds[group + 1] = at


@kernel
def _unpack(words: np.ndarray, samples: np.ndarray) -> None:
    at = ts = lat = lon = state = motion = 0
    for row in range(len(samples)):
        steps, readings = words[at], words[at + 1]
        ts, lat, lon = ts + _signed_16(steps, 48), lat + _signed_16(steps, 32), lon + _signed_16(steps, 16)
        at += 2
        if readings & _IS_FAR:
            ts, lat, lon = words[at], words[at + 1] >> 32, words[at + 1] << 32 >> 32
            at += 2
        if readings & _HAS_EXTRAS:
            state, motion = words[at], words[at + 1]
            at += 2
        # A field keeps only as many bits as it is wide.
        sample = samples[row]
        sample.ts, sample.lat, sample.lon, sample.heading = ts, lat, lon, steps
        sample.accel_long, sample.accel_lat = readings >> 48, readings >> 32
        sample.speed, sample.road = readings << 32 >> (32 + _SPEED_AT), readings >> _ROAD_AT & 7
        sample.at_cut, sample.origin = False, 0
        _set_extras(sample, state, motion)


@part
def _set_extras(sample: Record, state: int, motion: int) -> None:
    """The inverse of `state_of` and `motion_of`."""
    sample.odometer, sample.flags, sample.limit, sample.offset = state >> 32, state >> 16, state >> 8, state
    sample.accel_z, sample.gyro_x = motion >> 48, motion >> 32
    sample.gyro_y, sample.gyro_z = motion >> 16, motion
