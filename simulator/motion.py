"""A car driven second by second, compiled. Units are metres, seconds and radians."""

import math
import random

import numpy as np

from ..common.compiled import compiled

# Rows of the track. Acceleration is the change of speed since the last sample; lateral is positive leftwards.
SECOND, EAST, NORTH, HEADING, SPEED, ACCEL, LATERAL, ROAD, LIMIT_KMH = range(9)
TRACK_ROWS = 9
# The car's state is its latest sample, followed by these.
_SAMPLES, _ODOMETER, _NEXT_BRAKE, _NEXT_ACCEL, _NEXT_SWERVE = range(9, 14)

STYLE = (
    "brakes_per_100km",
    "accels_per_100km",
    "swerves_per_100km",
    "pull_away_ms2",
    "open_road_ms2",
    "pace",
)
_BRAKES, _ACCELS, _SWERVES, _PULL_AWAY, _OPEN_ROAD, _PACE = range(6)

URBAN, OTHER, MOTORWAY, ABROAD = range(4)
LEGS = (URBAN, OTHER, MOTORWAY, ABROAD, OTHER, URBAN)
"""The roads of a trip in order; most trips leave some of them out."""

# Per road: metres between junctions, lower and higher speed limit (km/h), chances of a stop and of a turn.
_ROADS = np.array(
    [[380, 30, 50, 0.35, 0.4], [1500, 70, 90, 0.15, 0.35], [3500, 100, 120, 0, 0], [1500, 70, 90, 0.15, 0.35]]
)
_CALM_MS2 = 2.5  # Ordinary driving stays clear of the 3 m/s² that makes an event harsh.
_QUEUE_CHANCE, _QUEUE_M = 0.15, 70.0
_PARKED_S = 420
_HOME_RANGE_M = 8000.0


@compiled(nogil=True)
def drive(seed: int, starts_s: np.ndarray, legs_m: np.ndarray, style: np.ndarray, track: np.ndarray) -> int:
    """Drive the trips in order and return the number of samples, of which `track` keeps those that fit.

    A trip of no length is a parked heartbeat. A trip waits until the one before it is well over.
    """
    random.seed(seed)
    car = np.zeros(14)
    car[SECOND], car[HEADING] = -_PARKED_S, 2 * math.pi * random.random()
    for event in range(3):
        car[_NEXT_BRAKE + event] = random.random() * 1e5 / style[event]
    for trip in range(len(starts_s)):
        car[SECOND] = max(starts_s[trip], car[SECOND] + _PARKED_S)
        car[ROAD], car[LIMIT_KMH] = URBAN, _ROADS[URBAN, 2]
        _step(car, 0.0, 0.0, track)
        departure = car[_ODOMETER]
        end = departure
        for leg in range(len(LEGS)):
            end += legs_m[trip, leg]
            while legs_m[trip, leg] > 0 and car[_ODOMETER] < end - 30:
                car[ROAD] = LEGS[leg]
                _link(car, end, style, track)
        if car[_ODOMETER] > departure:
            _slow_to(car, 0.0, style[_PULL_AWAY], track)
            _step(car, 0.0, 0.0, track)
    return int(car[_SAMPLES])


@compiled()
def _step(car: np.ndarray, accel: float, curvature: float, track: np.ndarray) -> None:
    speed = max(car[SPEED] + accel, 0.0)
    metres = (car[SPEED] + speed) / 2
    course = car[HEADING] - curvature * metres / 2
    car[SECOND] += 1
    car[EAST] += metres * math.sin(course)
    car[NORTH] += metres * math.cos(course)
    car[HEADING] -= curvature * metres
    car[ACCEL], car[SPEED], car[LATERAL] = speed - car[SPEED], speed, curvature * metres * metres
    car[_ODOMETER] += metres
    sample = int(car[_SAMPLES])
    if sample < track.shape[1]:
        for row in range(TRACK_ROWS):
            track[row, sample] = car[row]
    car[_SAMPLES] += 1


@compiled()
def _link(car: np.ndarray, leg_end_m: float, style: np.ndarray, track: np.ndarray) -> None:
    """Drive to the next junction and through it."""
    road = _ROADS[int(car[ROAD])]
    end = min(car[_ODOMETER] + road[0] * (0.4 + 1.2 * random.random()), leg_end_m)
    car[LIMIT_KMH] = road[1] if random.random() < 0.3 else road[2]
    limit = car[LIMIT_KMH] / 3.6 * style[_PACE]
    if car[ROAD] == URBAN and random.random() < _QUEUE_CHANCE:
        end, limit = min(end, car[_ODOMETER] + _QUEUE_M), 2.5 + 2.5 * random.random()
    mood = 0.75 + 0.5 * random.random()
    stops, turns = random.random() < road[3], random.random() < road[4]
    swerves = turns and not stops and car[_ODOMETER] >= car[_NEXT_SWERVE]
    exit_speed = 0.0 if stops else 8.0 if swerves else 5.8 if turns else limit
    braking = min(mood * style[_PULL_AWAY], _CALM_MS2)
    bend = (random.random() - 0.5) * 0.8 / (end - car[_ODOMETER] + max(limit, car[SPEED]) ** 2)
    drift = 0.0
    while True:
        drift = 0.93 * drift + random.random() - 0.5
        _cruise(car, max(limit + drift, 1.5), mood, bend, style, track)
        if end - car[_ODOMETER] <= max(car[SPEED] ** 2 - exit_speed**2, 0.0) / (2 * braking):
            break
    if stops or turns:
        _slow_to(car, exit_speed, braking, track)
    for _ in range(int(3 + 35 * random.random() ** 2) if stops else 0):
        _step(car, 0.0, 0.0, track)
    if swerves and car[SPEED] > 6:
        car[_NEXT_SWERVE] += _spacing_m(style[_SWERVES])
        _turn(car, _harsh_ms2(0.8, 7.0), -1.8 if random.random() < 0.35 else 0.0, track)
    elif turns:
        _turn(car, 1.4 + random.random(), 1.2 if stops else 0.0, track)


@compiled()
def _cruise(
    car: np.ndarray, target: float, mood: float, bend: float, style: np.ndarray, track: np.ndarray
) -> None:
    """A second of closing in on the target speed, or a harsh event if one is due and possible."""
    speed = car[SPEED]
    if car[_ODOMETER] >= car[_NEXT_BRAKE] and speed > 9.0:
        car[_NEXT_BRAKE] += _spacing_m(style[_BRAKES])
        peak = _harsh_ms2(1.0, 8.0)
        _step(car, -peak, bend, track)
        _step(car, -0.5 * peak, bend, track)
        _step(car, -0.5, bend, track)
    elif car[_ODOMETER] >= car[_NEXT_ACCEL] and speed < min(8.0, target - 6.0):
        car[_NEXT_ACCEL] += _spacing_m(style[_ACCELS])
        _step(car, _harsh_ms2(0.5, 5.5), bend, track)
        _step(car, 2.0, bend, track)
    else:
        open_road = min(max(speed - 5.0, 0.0) / 8.0, 1.0)
        briskness = style[_PULL_AWAY] + open_road * (style[_OPEN_ROAD] - style[_PULL_AWAY])
        most = min(mood * briskness, _CALM_MS2)
        _step(car, min(max((target - speed) / 2, -most), most), bend, track)


@compiled()
def _slow_to(car: np.ndarray, speed: float, braking: float, track: np.ndarray) -> None:
    while car[SPEED] > speed + 1e-9:
        _step(car, max(speed - car[SPEED], -braking), 0.0, track)


@compiled()
def _turn(car: np.ndarray, lateral: float, accel: float, track: np.ndarray) -> None:
    """A right-angled turn, towards home when the car has strayed far."""
    side = 1.0 if random.random() < 0.5 else -1.0
    if math.hypot(car[EAST], car[NORTH]) > _HOME_RANGE_M:
        side = 1.0 if car[EAST] * math.cos(car[HEADING]) > car[NORTH] * math.sin(car[HEADING]) else -1.0
    to_go = math.pi / 2
    while to_go > 1e-6:
        change = 1.0 if car[SPEED] < 2.0 else accel if car[SPEED] > 5.0 or accel > 0 else 0.0
        metres = car[SPEED] + change / 2
        curvature = min(lateral / metres**2, 1 / 7, to_go / metres)
        _step(car, change, side * curvature, track)
        to_go -= curvature * metres


@compiled()
def _spacing_m(per_100km: float) -> float:
    # More even than a Poisson process, so that a week of driving already shows the habit.
    return (0.3 + 1.4 * random.random()) * 1e5 / per_100km


@compiled()
def _harsh_ms2(mean_excess: float, most: float) -> float:
    return min(3.35 - mean_excess * math.log(1 - random.random()), most)
