"""The one way from sorted samples to sums, which every route takes."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .extras import limit_codes
from .hearings import BEGINS, START, STOP, STRETCH, Hearings, find_hearings, hear
from .layout import DEGREE, ENDS, FULL_TURN, NO_FIX, NO_HEADING, SUMS, TICK, UNKNOWN_LIMIT, US_PER_MS
from .rules import Recipe, Rules
from .spans import find_spans
from .ticks import TALLY_SHAPE
from .trips import sum_trips
from .witnesses import examine

# The ticks of about so many samples stay in the processor's cache from one step to the next.
_PORTION_ROWS = 100_000
_RAW_TICK = np.dtype((np.void, TICK.itemsize))


class Summed(NamedTuple):
    """A row of `SUMS` for each group, and the `ENDS` of each span with the number of its group."""

    sums: np.ndarray
    spans: np.ndarray
    span_groups: np.ndarray


def run_bounds(*keys: np.ndarray) -> np.ndarray:
    """Where each run of equal keys starts, and where the last one stops."""
    starts = np.zeros(len(keys[0]) + 1, dtype=bool)
    starts[[0, -1]] = True
    for key in keys:
        starts[1:-1] |= key[1:] != key[:-1]
    return np.flatnonzero(starts)


def sum_groups(
    samples: np.ndarray, groups: np.ndarray, devices: np.ndarray, days: np.ndarray, recipe: Recipe
) -> Summed:
    """Sum each group: the samples from start to stop, of one device on one local day.

    Neighbouring groups of one device are in order of time, and trips run on from one to the next.
    """
    sums, spans, span_groups = np.zeros((len(groups), len(SUMS)), dtype=np.int64), [], []
    bounds, rows = run_bounds(devices), np.cumsum(groups[:, STOP] - groups[:, START])
    for start, stop in pairwise(bounds[run_bounds(rows[bounds[1:] - 1] // _PORTION_ROWS)]):
        own = slice(start, stop)
        hearings = find_hearings(samples, groups[own], devices[own], days[own], recipe)
        found, owners = _sum_hearings(samples, hearings, recipe, sums[own])
        spans.append(found)
        span_groups.append(start + owners)
    return Summed(sums, np.concatenate(spans), np.concatenate(span_groups))


def _sum_hearings(
    samples: np.ndarray, hearings: Hearings, recipe: Recipe, sums: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add to the sums, and return the spans with their groups."""
    rules = recipe.rules
    ticks, firsts = _clean_ticks(samples, hearings, rules, sums)
    is_stretch = np.append(hearings.parts[hearings.bounds[:-1], BEGINS] == STRETCH, True)
    stretches = np.unique(firsts[is_stretch])
    if recipe.road_map and len(ticks):
        _match_roads(ticks, stretches, recipe)
    sum_trips(ticks, stretches, np.setdiff1d(firsts, stretches), rules, recipe.clock, sums)
    spans, span_groups = np.empty(len(ticks), dtype=ENDS), np.empty(len(ticks), dtype=np.int64)
    found = find_spans(ticks, stretches, rules, spans, span_groups)
    return spans[:found].copy(), span_groups[:found].copy()


def _clean_ticks(
    samples: np.ndarray, hearings: Hearings, rules: Rules, sums: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ticks, and where those of each hearing begin and the last end."""
    rows = int((hearings.parts[:, STOP] - hearings.parts[:, START]).sum())
    ticks, counts = np.empty(rows, dtype=TICK), np.empty(len(hearings.bounds) - 1, dtype=np.int64)
    hear(samples, hearings, rules, np.empty(TALLY_SHAPE, dtype=np.int64), ticks, counts, sums)
    doubted, stops = np.flatnonzero(counts < 0), np.cumsum(counts.clip(0))
    ticks = ticks[: stops[-1]]
    if len(doubted):
        first, *sound = np.split(ticks.view(_RAW_TICK), stops[doubted])
        runs = [first]
        for number, following in zip(doubted.tolist(), sound, strict=True):
            examined = examine(samples, hearings.parts_of(number), rules, sums)
            counts[number] = len(examined)
            runs += [examined.view(_RAW_TICK), following]
        ticks = np.concatenate(runs).view(TICK)
    return ticks, np.append(0, np.cumsum(counts))


def _match_roads(ticks: np.ndarray, stretches: np.ndarray, recipe: Recipe) -> None:
    """Fill in the road types and speed limits that the provider left unknown."""
    assert recipe.road_map is not None
    road_map, road, limit, no_fix = recipe.road_map(), ticks["road"], ticks["limit"], ticks["lat"] == NO_FIX
    needs_limits = road_map.has_limits and not limit.all()
    if road.all() and not needs_limits:
        return
    lat, lon = (np.where(no_fix, np.nan, ticks[name] / DEGREE) for name in ("lat", "lon"))
    path = {
        "heading": np.where(ticks["heading"] == NO_HEADING, np.nan, ticks["heading"] * (360 / FULL_TURN)),
        "ts": ticks["ts"] * US_PER_MS,
        # Matching starts afresh at midnight and after a long silence: the only places where a load may cut.
        "starts": np.union1d(stretches, run_bounds(ticks["group"]))[:-1],
    }
    if not road.all():
        np.copyto(road, road_map.classify(lat, lon, **path), where=road == 0)
    if needs_limits:
        np.copyto(limit, limit_codes(road_map.speed_limits(lat, lon, **path)), where=limit == UNKNOWN_LIMIT)
