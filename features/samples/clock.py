"""A time zone as tables that compiled code can read."""

from bisect import bisect_left
from datetime import date, datetime, timedelta
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from .compiled import part
from .layout import DAY, NO_OFFSET, OFFSET_STEP, SECOND

EPOCH = date(1970, 1, 1)
EPOCH_WEEKDAY = 3
FIRST_DAY = -7
LAST_DAY = (date(2100, 1, 1) - EPOCH).days
MARGIN_DAYS = 21


class Clock(NamedTuple):
    """Instants in ms: when each local day begins, and from when each offset from UTC holds."""

    midnights: np.ndarray
    changes: np.ndarray
    offsets: np.ndarray

    def start_of(self, day: np.ndarray | int) -> np.ndarray:
        return self.midnights[day - FIRST_DAY + MARGIN_DAYS]


@cache
def local_clock(timezone: str) -> Clock:
    zone = ZoneInfo(timezone)
    on_the_clock = np.arange(FIRST_DAY - MARGIN_DAYS, LAST_DAY + MARGIN_DAYS) * (DAY // SECOND)
    leads = map(timedelta.total_seconds, map(zone.utcoffset, on_the_clock.astype("M8[s]").tolist()))  # type: ignore[arg-type]
    midnights = on_the_clock - np.fromiter(leads, np.int64, len(on_the_clock))

    def offset_s(second: int) -> int:
        return int((datetime.fromtimestamp(second, zone).utcoffset() or timedelta()).total_seconds())

    changes = [int(midnights[0])]
    for day in np.flatnonzero(np.diff(midnights) != DAY // SECOND):
        # A change at midnight itself shows only in the length of the day that follows.
        seconds = range(max(int(midnights[day]) - 1, changes[-1]), int(midnights[day + 1]) + 1)
        before = offset_s(changes[-1])
        if offset_s(seconds[-1]) != before:
            changes.append(seconds[bisect_left(seconds, True, key=lambda s: offset_s(s) != before)])
    offsets = np.array([offset_s(change) for change in changes])
    return Clock(midnights * SECOND, np.array([*changes, midnights[-1]]) * SECOND, offsets * SECOND)


def day_number(day: date) -> int:
    return (day - EPOCH).days


@part
def day_of(ts: int, midnights: np.ndarray) -> tuple[int, int, int]:
    """The local day of an instant, counted from 1970, with the instants at which it begins and ends."""
    at = ts // DAY - FIRST_DAY + MARGIN_DAYS - 1
    while midnights[at + 1] <= ts:
        at += 1
    return at + FIRST_DAY - MARGIN_DAYS, midnights[at], midnights[at + 1]


@part
def slot_of(ts: int, own_offset: int, clock: Clock, slot_starts: tuple[int, ...]) -> tuple[int, int, int]:
    """The time slot and weekday of an instant, and until when they hold. A row's own offset goes first."""
    low, high = 0, len(clock.offsets)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if clock.changes[middle] <= ts else (low, middle)
    local = ts + (clock.offsets[low] if own_offset == NO_OFFSET else own_offset * OFFSET_STEP)
    slot, least_age, until = 0, DAY, min(clock.changes[low + 1], ts + DAY - local % DAY)
    for number in range(len(slot_starts)):
        age = (local - slot_starts[number]) % DAY
        if age < least_age:
            slot, least_age = number, age
        until = min(until, ts + DAY - age)
    return slot, (local // DAY + EPOCH_WEEKDAY) % 7, until
