"""The ends of each span of ticks, by which `unseen` finds what was driven between spans."""

import numpy as np

from .compiled import kernel, part
from .layout import (
    ABSENT,
    BAD_ODOMETER,
    CARRIED,
    DISCREDITED,
    FIX_MENDED,
    IS_OFF,
    MOVES,
    NO_FIX,
    NO_ODOMETER,
    SWITCHED_OFF,
    Record,
)
from .rules import Rules


@kernel
def find_spans(
    ticks: np.ndarray, bounds: np.ndarray, rules: Rules, spans: np.ndarray, groups: np.ndarray
) -> int:
    """Write the ends and the group of each span: ticks of one day with no step that would end a trip."""
    found = 0
    for stretch in range(len(bounds) - 1):
        start = bounds[stretch]
        for stop in range(start + 1, bounds[stretch + 1] + 1):
            last = ticks[stop - 1]
            goes_on = stop < bounds[stretch + 1] and ticks[stop].group == last.group
            if not goes_on or ticks[stop].ts - last.ts > rules.trip_gap:
                _set_ends(ticks[start:stop], spans[found])
                groups[found], found, start = last.group, found + 1, stop
    return found


@part
def _state(tick: Record) -> int:
    return MOVES * (tick.moving or tick.flags & CARRIED > 0) + IS_OFF * (
        tick.flags & (SWITCHED_OFF | CARRIED) > 0
    )


@part
def _set_ends(ticks: np.ndarray, span: Record) -> None:
    span.first_lat = span.last_lat = span.first_odometer = span.last_odometer = ABSENT
    span.first_lon = span.last_lon = span.before_fix = span.before_odometer = 0
    driven = fixes = flags = until_fix = until_odometer = 0
    for at in range(len(ticks)):
        tick = ticks[at]
        if tick.lat != NO_FIX:
            if not fixes:
                span.first_lat, span.first_lon, span.before_fix = tick.lat, tick.lon, driven
            span.last_lat, span.last_lon, until_fix, fixes = tick.lat, tick.lon, driven, fixes + 1
        # A coarse or slow odometer is right at the moment when it changes.
        if tick.odometer != NO_ODOMETER and tick.odometer != span.last_odometer:
            if span.first_odometer == ABSENT:
                span.first_odometer, span.before_odometer = tick.odometer, driven
            span.last_odometer, until_odometer = tick.odometer, driven
        driven, flags = driven + tick.driven, flags | tick.flags
    span.driven, span.fixes = driven, fixes
    span.after_fix, span.after_odometer = driven - until_fix, driven - until_odometer
    span.first_ts, span.first_state = ticks[0].ts, _state(ticks[0])
    span.last_ts, span.last_state = ticks[-1].ts, _state(ticks[-1])
    if flags & FIX_MENDED:  # The device's other spans may have been too short to be mended alike.
        span.first_lat = span.last_lat = DISCREDITED
    if flags & BAD_ODOMETER:
        span.first_odometer = span.last_odometer = DISCREDITED
