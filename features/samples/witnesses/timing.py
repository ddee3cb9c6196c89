"""Times that are not those at which the fixes were taken."""

import numpy as np

from ..filters import running_median
from ..layout import NO_SPEED, NO_STYLE, SECOND
from .hearing import M_S, Hearing, Track, running, runs_of

_MINUTE = 60 * SECOND
_LEAST_BURST = 3
# Jitter shows on steps this long, when their speeds are this much rougher than their lengths.
_LEAST_STEPS, _LEAST_STEP_M, _LEAST_ROUGHNESS, _ROUGHER = 20, 4.0, 0.1, 2.0
_LONGEST_PERIOD_S, _LATEST_S = 5.0, 3.0
_PERIOD_FIXES, _PERIOD_ROOM, _CLEAR_STEP_M = 20, 0.1, 18.0
# In putting rows in order, a change of speed counts as the distance that it makes in this time.
_SPEED_WEIGHT_S = 3.0


def merge_bursts(hearing: Hearing) -> None:
    """Rows far apart under one time were buffered, or lost their seconds. Their middle stands for them."""
    rows = hearing.rows
    if np.diff(rows["ts"]).all():
        return
    track, whole_minutes = Track(rows), not (rows["ts"] % _MINUTE).any()
    keep, reach_m = np.ones(len(rows), dtype=bool), hearing.rules.max_speed / M_S
    if whole_minutes and not len(track):
        _merge_speeds(hearing)
        return
    starts, stops = runs_of(track.durations == 0)
    many = stops - starts + 1 >= _LEAST_BURST - whole_minutes
    for start, stop in zip(starts[many], stops[many] + 1, strict=True):
        at, off_centre = (
            track.at[start:stop],
            np.abs(track.place[start:stop] - track.place[start:stop].mean()),
        )
        if not whole_minutes and off_centre.max() <= reach_m / 2:
            continue
        middle, speeds = at[off_centre.argmin()], rows["speed"][at]
        keep[at], keep[middle] = False, True
        rows["speed"][middle] = speeds.mean() if whole_minutes and speeds.min() != NO_SPEED else NO_SPEED
        rows["flags"][middle] |= NO_STYLE
        hearing.add("rows_clock_false", rows["origin"][at])
    hearing.rows = rows[keep]


def _merge_speeds(hearing: Hearing) -> None:
    rows = hearing.rows[hearing.rows["speed"] != NO_SPEED]
    _, firsts, counts = np.unique(rows["ts"], return_index=True, return_counts=True)
    if len(rows):
        hearing.add("rows_clock_false", rows["origin"][counts.repeat(counts) > 1])
        hearing.rows = rows[firsts]
        hearing.rows["speed"] = np.add.reduceat(rows["speed"].astype(np.int64), firsts) // counts


def steady_jitter(hearing: Hearing) -> None:
    """Fixes taken at a steady rate and stamped on arrival get back their order and their rate."""
    rows, track = hearing.rows, Track(hearing.rows)
    if not _jitters(track):
        return
    typical_s = np.percentile(track.durations, 75)
    starts, stops = runs_of(track.durations <= 2 * typical_s + _LATEST_S)
    hearing.add("rows_clock_jitter", rows["origin"][track.at])
    times, groups = rows["ts"].copy(), rows["origin"].copy()
    for start, stop in zip(starts, stops + 1, strict=True):
        at = track.at[start:stop]
        order = _order_taken(track.place[start:stop], track.speed[start:stop])
        rows[at] = rows[at[order]]
        steady = _steady_times(track.time[start:stop], np.abs(np.diff(track.place[start:stop][order])))
        if steady is None:
            rows["ts"][at], rows["flags"][at] = times[at], rows["flags"][at] | NO_STYLE
        else:
            rows["ts"][at] = times[at[0]] + np.rint(steady * SECOND).astype(np.int64)
    hearing.rows = rows[np.argsort(rows["ts"], kind="stable")]
    # A row stays with the day on which it was stamped, and a second is never shared by two days.
    hearing.rows["origin"] = groups[
        np.searchsorted(times, hearing.rows["ts"] // SECOND * SECOND).clip(0, len(times) - 1)
    ]


def _jitters(track: Track) -> bool:
    lengths, durations = track.lengths, np.maximum(track.durations, 1 / SECOND)
    moves = np.flatnonzero(np.minimum(lengths[1:], lengths[:-1]) > _LEAST_STEP_M)
    if len(moves) < _LEAST_STEPS or np.ptp(durations[moves]) == 0:
        return False

    def roughness(values: np.ndarray) -> float:
        return np.median(np.abs(np.log(values[moves + 1] / values[moves])))

    is_fine = 1 / 2 < np.mean(np.minimum(durations[moves], 2 * _LONGEST_PERIOD_S)) <= _LONGEST_PERIOD_S * 1.1
    return bool(is_fine) and roughness(lengths / durations) > max(
        _LEAST_ROUGHNESS, _ROUGHER * roughness(lengths)
    )


def _order_taken(place: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """Swap neighbours wherever that shortens the path through positions and speeds."""
    state = np.column_stack([place.real, place.imag, _SPEED_WEIGHT_S * np.nan_to_num(speed)])
    order = np.arange(len(place))
    for phase in (1, 2) * 3:
        at, now = np.arange(phase, len(place) - 2, 2), state[order]
        at = at[((now[at + 1] - now[at]) * (now[at + 2] - now[at - 1])).sum(axis=1) < 0]
        order[at], order[at + 1] = order[at + 1], order[at]
    return order


def _steady_times(stamps: np.ndarray, lengths: np.ndarray) -> np.ndarray | None:
    """Seconds from the first fix. A step twice as long as its neighbours hides a lost fix."""
    usual = running_median(lengths, 5)
    beats = running(np.where(usual > _CLEAR_STEP_M, np.rint(lengths / np.maximum(usual, 1)).clip(1), 1))
    apart = min(_PERIOD_FIXES, len(stamps) - 1)
    period = np.median((stamps[apart:] - stamps[:-apart]) / (beats[apart:] - beats[:-apart]))
    period = round(period) if abs(period - round(period)) < _PERIOD_ROOM * period else period
    if period <= 0:
        return None
    # Fixes lost at a standstill show only in that all later ones seem late.
    late = running_median(stamps - period * beats, _PERIOD_FIXES + 1, mirrored=True)
    lost = np.maximum.accumulate(np.floor((late - late[0]) / period + 1 / 4).clip(0))
    times = period * (beats + lost)
    return times if np.abs(stamps - stamps[0] - times).max() <= _LATEST_S + period else None
