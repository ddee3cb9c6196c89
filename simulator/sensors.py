"""A true track as a device reports it, and as the truth measures it."""

import math
from collections.abc import Mapping

import numpy as np

from ..common import DAYS_PER_YEAR
from ..common.compiled import compiled
from .faults import Readings
from .motion import ACCEL, EAST, HEADING, LATERAL, LIMIT_KMH, NORTH, ROAD, SECOND, SPEED
from .portfolio import FIRST_DAY, UTC_OFFSET_S
from .truth import ROADS

DAY_S = 86_400
_HOUR_S, _KMH_PER_MS = 3600, 3.6
_HARSH_MS2, _RISKY_MS2 = 3.0, 4 / 3
_SPEEDING_KMH, _FAST_KMH, _CRAWLING_KMH = 10, 120, 20
_METRES_PER_DEGREE = 111_195.0
_FIRST_EPOCH_S = int(FIRST_DAY.timestamp()) - UTC_OFFSET_S
# A receiver's position error is metres in size but changes only over minutes.
_FIX_ERROR_M, _FIX_ERROR_SAMPLES = 2.0, 60
_SPEED_ERROR_KMH, _HEADING_ERROR_DEGREES, _ACCEL_ERROR_MS2 = map(np.float32, (0.2, 0.7, 0.06))
_ROAD_COUNT = len(ROADS)

Habit = Mapping[str, float]


def sense(track: np.ndarray, habit: Habit, first_day: int, rng: np.random.Generator) -> Readings:
    """The track as a device reports it: noisy, and rounded to the resolution of its sensors."""
    second = track[SECOND].astype(np.int64)
    noise = rng.standard_normal((4, len(second)), dtype=np.float32)
    fix_errors = rng.normal(0, _FIX_ERROR_M, (2, math.ceil(len(second) / _FIX_ERROR_SAMPLES) + 1))
    lat, lon = _positions(track[EAST], track[NORTH], fix_errors, habit["home_lat"], habit["home_lon"])
    speed, heading, along, across = _motion(track[SPEED], track[HEADING], track[ACCEL], track[LATERAL], noise)
    return {
        "second": second,
        "ts": (second + (_FIRST_EPOCH_S + first_day * DAY_S)) * 1_000_000,
        "lat": lat,
        "lon": lon,
        "speed": speed,
        "heading": heading,
        "accel_long": along,
        "accel_lat": across,
        "road_type": track[ROAD].astype(np.int8),
        "speed_limit": track[LIMIT_KMH].astype(np.int16),
    }


@compiled(nogil=True, error_model="numpy")
def _positions(
    east_m: np.ndarray, north_m: np.ndarray, errors_m: np.ndarray, home_lat: float, home_lon: float
) -> tuple[np.ndarray, np.ndarray]:
    lat, lon = np.empty(len(east_m)), np.empty(len(east_m))
    metres_per_degree_east = _METRES_PER_DEGREE * math.cos(math.radians(home_lat))
    for at in range(len(east_m)):
        knot, past = at // _FIX_ERROR_SAMPLES, at % _FIX_ERROR_SAMPLES
        east = east_m[at] + _between(errors_m[0, knot], errors_m[0, knot + 1], past)
        north = north_m[at] + _between(errors_m[1, knot], errors_m[1, knot + 1], past)
        lat[at] = np.rint((home_lat + north / _METRES_PER_DEGREE) * 1e6) / 1e6
        lon[at] = np.rint((home_lon + east / metres_per_degree_east) * 1e6) / 1e6
    return lat, lon


@compiled(error_model="numpy")
def _between(first: float, last: float, samples: int) -> float:
    return (last - first) / _FIX_ERROR_SAMPLES * samples + first


@compiled(nogil=True, error_model="numpy")
def _motion(
    speed_ms: np.ndarray, course: np.ndarray, accel: np.ndarray, lateral: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Rows of speed, heading, and acceleration along and across, worked out in single precision."""
    read = np.empty_like(noise)
    tenths, hundredths = np.float32(10), np.float32(100)
    for at in range(len(speed_ms)):
        moving = np.float32(speed_ms[at] > 0)
        kmh = np.float32(_KMH_PER_MS) * np.float32(speed_ms[at]) + _SPEED_ERROR_KMH * noise[0, at]
        degrees = math.degrees(course[at]) + _HEADING_ERROR_DEGREES * noise[1, at] * moving
        read[0, at] = np.rint(abs(kmh) * moving * tenths) / tenths
        read[1, at] = int(np.rint(degrees)) % 360
        read[2, at] = (
            np.rint((np.float32(accel[at]) + _ACCEL_ERROR_MS2 * noise[2, at]) * hundredths) / hundredths
        )
        read[3, at] = (
            np.rint((np.float32(lateral[at]) + _ACCEL_ERROR_MS2 * noise[3, at]) * hundredths) / hundredths
        )
    return read


def true_driving(track: np.ndarray, days: int) -> dict[str, float]:
    """The features that the truth reads, measured on the track before any sensor noise."""
    road_m, night_m, speeding_m, fast_m = _metres(track[SECOND], track[SPEED], track[ROAD], track[LIMIT_KMH])
    brakings, crawling_s, risky_s = _counts(track[SPEED], track[ACCEL])
    metres = max(float(track[SPEED].sum()), 1.0)
    return {
        "distance_yearly_km": metres / 1000 / days * DAYS_PER_YEAR,
        "harsh_brake_per_100km": 1e5 * brakings / metres,
        "share_night": night_m / metres,
        "share_speeding": speeding_m / metres,
        "share_above_120": fast_m / metres,
        "share_risky_cells": risky_s / max(crawling_s, 1),
        **{f"share_{road}": part / metres for road, part in zip(ROADS, road_m.tolist(), strict=True)},
    }


@compiled(nogil=True)
def _metres(
    second: np.ndarray, speed_ms: np.ndarray, road: np.ndarray, limit_kmh: np.ndarray
) -> tuple[np.ndarray, float, float, float]:
    on_roads, night, speeding, fast = np.zeros(_ROAD_COUNT), 0.0, 0.0, 0.0
    for at, metres in enumerate(speed_ms):
        hour, kmh = int(second[at]) % DAY_S // _HOUR_S, _KMH_PER_MS * metres
        on_roads[int(road[at])] += metres
        night += metres * (hour >= 22 or hour < 6)
        speeding += metres * (kmh > limit_kmh[at] + _SPEEDING_KMH)
        fast += metres * (kmh > _FAST_KMH)
    return on_roads, night, speeding, fast


@compiled(nogil=True)
def _counts(speed_ms: np.ndarray, accel: np.ndarray) -> tuple[int, int, int]:
    brakings, crawling_s, risky_s = 0, 0, 0
    for at in range(len(speed_ms)):
        brakings += at > 0 and accel[at] < -_HARSH_MS2 <= accel[at - 1]
        if 0 < speed_ms[at] <= _CRAWLING_KMH / _KMH_PER_MS:
            crawling_s += 1
            risky_s += abs(accel[at]) > _RISKY_MS2
    return brakings, crawling_s, risky_s
