"""Short distances between fixes, on the plane that touches a spherical Earth midway between them."""

import math

from .compiled import int64, part
from .layout import DEGREE, FULL_TURN, KMH, KMH_PER_M_S, SECOND, SPEED_PER_MM_S, Record

EARTH_RADIUS_M = 6_371_008.8
_RADIAN = math.pi / 180 / DEGREE
_METRES = EARTH_RADIUS_M * _RADIAN
_TAYLOR = tuple((-1) ** n / math.factorial(2 * n) for n in range(11))


@part
def _cosine(angle: float) -> float:
    """Of a latitude in radians, right to 1e-15 at a third of the library's cost (Estrin's scheme)."""
    c, x2 = _TAYLOR, angle * angle
    x4 = x2 * x2
    x8 = x4 * x4
    low = (c[0] + c[1] * x2) + (c[2] + c[3] * x2) * x4
    middle = (c[4] + c[5] * x2) + (c[6] + c[7] * x2) * x4
    return low + (middle + ((c[8] + c[9] * x2) + c[10] * x4) * x8) * x8


@part
def offset_m(start: Record, end: Record) -> tuple[float, float]:
    """Metres east and north."""
    east = float(end.lon) - float(start.lon)
    if abs(east) > 180 * DEGREE:
        east -= math.copysign(360 * DEGREE, east)
    middle = (float(start.lat) + float(end.lat)) / 2
    return east * _cosine(middle * _RADIAN) * _METRES, (float(end.lat) - float(start.lat)) * _METRES


@part
def distance_m(start: Record, end: Record) -> float:
    east, north = offset_m(start, end)
    return math.sqrt(east * east + north * north)


@part
def left_turn(start: int, end: int) -> int:
    """The smaller angle from one heading to another, positive to the left."""
    turn = int64(start) - int64(end)
    return (
        turn - FULL_TURN if turn >= FULL_TURN // 2 else turn + FULL_TURN if turn < -FULL_TURN // 2 else turn
    )


@part
def covered_m(speed: int, duration: int) -> float:
    return speed * duration * (1 / (KMH_PER_M_S * KMH * SECOND))


@part
def span_m(degrees: int) -> float:
    """The length of an arc of latitude, which an equal arc of longitude never exceeds."""
    return degrees * _METRES


@part
def can_reach(metres: float, duration: int, max_speed: int) -> bool:
    return metres <= covered_m(max_speed, max(duration, SECOND))


@part
def speed_change(force: int, duration: int) -> int:
    """The change of speed that a force brings about in a time, which counts as at least a second."""
    return force * max(duration, SECOND) * SPEED_PER_MM_S // SECOND
