"""The device-days of a bucket in order, and their totals within each part of a window."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..features.health import UNOBSERVED_COLUMNS, is_unobserved
from ..lake.buckets import day_numbers
from .days import EARLIEST, LATEST
from .outages import Outages

BILLION = 1e9
"""Totals are taken in whole billionths. That is exact, so how the table is cut cannot move a premium."""


class DayRows:
    """Rows `start[i]` up to `stop[i]` lie within part i, and those from `limit[i]` on are unknown to it.

    What did arrive during an outage is partial, so those days are left out.
    """

    def __init__(self, days: pa.Table, parts: pd.DataFrame, outages: Outages) -> None:
        codes, names = pd.factorize(parts["device_id"])
        device = pc.index_in(days["device_id"], pa.array(names, pa.string())).fill_null(-1).to_numpy()
        day = day_numbers(days).astype(np.int64)
        kept = np.flatnonzero((device >= 0) & ~np.isin(day, outages.numbers))
        self._days, self._order = days, kept[np.argsort(_keys(device[kept], day[kept]))]
        self.device, self.day = device[self._order], day[self._order]
        self._names, self._keys = names, (keys := _keys(self.device, self.day))
        self.start = np.searchsorted(keys, _keys(codes, parts["first"]))
        self.stop, self.limit = (
            np.searchsorted(keys, _keys(codes, parts[end]), "right") for end in ("last", "until")
        )
        self.undecided = is_unobserved(pd.DataFrame({name: self.values(name) for name in UNOBSERVED_COLUMNS}))

    def __contains__(self, column: str) -> bool:
        return self._days.schema.get_field_index(column) >= 0

    def values(self, column: str) -> np.ndarray:
        """NaN is unknown."""
        if column not in self:
            return np.full(len(self.day), np.nan)
        return self._days[column].cast(pa.float64()).to_numpy()[self._order]

    def matched(self, devices: pd.Series, days: pd.Series, values: pd.Series) -> np.ndarray:
        """Values of another table, by device and day, for these rows; NaN where it has none."""
        theirs = pd.Series(values.to_numpy(), _keys(self._names.get_indexer(devices), days))
        return theirs[~theirs.index.duplicated()].reindex(self._keys).to_numpy()

    def billionths(self, values: np.ndarray, skip: int = 0) -> np.ndarray:
        """Each part's total, without its first `skip` rows."""
        running = np.concatenate([[0], np.rint(np.nan_to_num(values * BILLION)).astype(np.int64).cumsum()])
        return (running[self.stop] - running[np.minimum(self.start + skip, self.stop)]).astype(float)

    def total(self, values: np.ndarray, skip: int = 0) -> np.ndarray:
        return self.billionths(values, skip) / BILLION

    def at(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The values of these rows, and 0 for the one past the end."""
        return np.append(values, 0)[rows]


def _keys(devices: np.ndarray, days: np.ndarray | pd.Series) -> np.ndarray:
    return devices.astype(np.int64) * (LATEST - EARLIEST + 1) + np.clip(np.asarray(days), EARLIEST, LATEST)
