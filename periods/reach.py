"""Which days and devices some windows need, so that the rest of the history is not read."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from ..lake.buckets import KEY, Engine, Rows, day_numbers
from .days import EARLIEST, LATEST
from .fleet import Fleet

LOOK_AROUND_DAYS = 366
"""A silence, or the time between two odometer readings, is followed this far beyond a window."""
MOST_LISTED_DAYS = 20_000
MOST_PICKED_SHARE = 0.5
"""Picking out more of the fleet than this costs more than reading all of it."""


@dataclass(frozen=True)
class Reach:
    within: range
    """From the first day of any window to the last."""
    whole: range
    """With the days around those."""
    devices: pa.Table | None
    """None for all."""

    @classmethod
    def of(cls, parts: pd.DataFrame, fleet: Fleet, until: int = LATEST) -> Self:
        """For parts with a `device_id`, `first` and `last`, to which nothing after `until` is known."""
        first, last, devices = (
            int(parts["first"].min()),
            int(parts["last"].max()),
            parts["device_id"].unique(),
        )
        whole = range(first - LOOK_AROUND_DAYS, max(last, min(last + LOOK_AROUND_DAYS, until)) + 1)
        are_few = len(devices) <= MOST_PICKED_SHARE * len(fleet.devices)
        within = range(first, last + 1) if len(whole) <= MOST_LISTED_DAYS else range(EARLIEST, LATEST + 1)
        return cls(within, whole, pa.table({"device_id": devices}) if are_few else None)

    def read(self, engine: Engine, table: str, days: range, columns: list[str] | None = None) -> Rows:
        listed = days if len(self.whole) <= MOST_LISTED_DAYS else None
        return engine.read(table, listed, None if columns is None else [*KEY, *columns], self.devices)

    def read_around(self, engine: Engine, table: str, columns: list[str]) -> Rows:
        if len(self.whole) > MOST_LISTED_DAYS:
            return None
        return engine.read(table, set(self.whole) - set(self.within), [*KEY, *columns], self.devices)


def nearest(rows: pa.Table, days: range) -> pa.Table:
    """The rows on these days, with each device's last one before them and its first one after."""
    if not len(rows):
        return rows
    devices = rows["device_id"].combine_chunks().dictionary_encode()
    device, day = devices.indices.to_numpy(), day_numbers(rows).astype(np.int64)
    is_kept = (day >= days.start) & (day < days.stop)
    for distance in (days.start - day, day - days.stop + 1):
        least = np.full(len(devices.dictionary), np.iinfo(np.int64).max)
        np.minimum.at(least, device[distance > 0], distance[distance > 0])
        is_kept |= distance == least[device]
    return rows.filter(is_kept)
