"""Gathering the rows that one task reads into chunks of bounded size, each sorted by device and time."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cache

import numpy as np
import pyarrow as pa

from ...common.arrays import filled
from ...common.devices import device_digest
from .compiled import frozen
from .extras import extras_of
from .layout import EXTRAS, ROW_REASONS, SAMPLE
from .ordering import count_devices, deal, find_extents, sort_devices
from .rules import Recipe
from .screening import FORGOTTEN, NAMELESS, NO_TIME, UNWANTED, Columns, screen

CHUNK_ROWS = 1_000_000
# A writer that cuts its output by size cuts through trips. Smaller files tend to end where the driving does.
CUT_FILE_ROWS = 50_000
_SCREENED_ROWS = 32_768
_TYPES = (np.int32, np.int64, *[np.float64] * 7, np.int8)
_ABSENT = np.empty(0)


@dataclass(frozen=True)
class Admission:
    """Which devices are let in: none of the forgotten (digests), and only the wanted, if any are named."""

    forgotten: frozenset[str] = frozenset()
    wanted: frozenset[str] | None = None


@dataclass
class Origin:
    """Consecutive rows of one file, and the faults found in them."""

    file: int
    rows: int = 0
    faults: np.ndarray = field(default_factory=lambda: np.zeros(len(ROW_REASONS), dtype=np.int64))

    def counts(self) -> Counter[str]:
        return Counter({reason: int(n) for reason, n in zip(ROW_REASONS, self.faults, strict=True) if n})


@dataclass(frozen=True)
class Chunk:
    """Sorted samples. Device `names[i]` has those from `bounds[i]` to `bounds[i + 1]`."""

    samples: np.ndarray
    bounds: np.ndarray
    names: pa.Array
    origins: list[Origin]
    device_runs: int

    def extents(self, recipe: Recipe) -> np.ndarray:
        """Rows of origin, device, day, first time, last time and slots."""
        extents = np.empty((len(self.samples), 6), dtype=np.int64)
        open_rows = np.full(len(self.origins), -1, dtype=np.int64)
        return extents[: find_extents(self.samples, self.bounds, recipe.clock.midnights, open_rows, extents)]


class _Codes(dict[str | None, int]):
    """Numbers the devices as they turn up."""

    def __init__(self, admission: Admission) -> None:
        self.admission = admission
        self.names: list[str] = []

    def __missing__(self, name: str | None) -> int:
        if not name:
            code = NAMELESS
        elif self.admission.wanted is not None and name not in self.admission.wanted:
            code = UNWANTED
        elif self.admission.forgotten and device_digest(name) in self.admission.forgotten:
            code = FORGOTTEN
        else:
            code = len(self.names)
            self.names.append(name)
        self[name] = code
        return code


class Intake:
    """Takes in batches and hands out chunks. A chunk is valid until the next is asked for."""

    def __init__(self, recipe: Recipe, admission: Admission, chunk_rows: int = CHUNK_ROWS) -> None:
        self._recipe, self._rules, self._admission = recipe, recipe.rules, admission
        self._chunk_rows, self._valid_times = chunk_rows, cache(recipe.valid_times)
        # Memory is claimed only when first written to, so small loads do not pay for these.
        self._samples = np.empty(2 * chunk_rows, dtype=SAMPLE)
        self._spare = np.empty(2 * chunk_rows, dtype=SAMPLE)
        self._devices = np.empty(2 * chunk_rows, dtype=np.int32)
        self._reset()

    def _reset(self) -> None:
        self._codes = _Codes(self._admission)
        self._origins: list[Origin] = []
        self._filled = 0

    def read(self, batches: Iterable[pa.RecordBatch], file: int, today: date) -> Iterator[Chunk]:
        """Take in the batches of one file or part of a file, handing out each chunk that fills up.

        A file is cut at the same rows whatever was read before it, so its counts never depend on the load.
        """
        valid_times = self._valid_times(today)
        origin, start = self._open(file), self._filled
        for batch in batches:
            while len(batch):
                if origin.rows == self._chunk_rows:
                    yield from self._close(start)
                    origin, start = self._open(file), self._filled
                room = self._chunk_rows - origin.rows
                self._screen(batch.slice(0, room), origin, valid_times)
                batch = batch.slice(min(room, len(batch)))
        yield from self._close(start)

    def finish(self) -> Iterator[Chunk]:
        """Hand out what is left."""
        if self._origins:
            yield self._sorted_chunk()
            self._reset()

    def _open(self, file: int) -> Origin:
        self._origins.append(Origin(file))
        return self._origins[-1]

    def _close(self, start: int) -> Iterator[Chunk]:
        if self._filled > start and self._origins[-1].rows >= CUT_FILE_ROWS:
            self._samples["at_cut"][[start, self._filled - 1]] = True
        if self._filled >= self._chunk_rows:
            yield from self.finish()

    def _screen(self, batch: pa.RecordBatch, origin: Origin, valid_times: tuple[int, int, int]) -> None:
        names = [*batch.column("device_id").dictionary.to_pylist(), None]
        codes = np.fromiter(map(self._codes.__getitem__, names), dtype=np.int32, count=len(names))
        for columns in _columns(batch, self._recipe.timezone):
            free = slice(self._filled, None)
            self._filled += screen(
                columns,
                codes,
                valid_times,
                len(self._origins) - 1,
                self._rules,
                self._samples[free],
                self._devices[free],
                origin.faults,
            )
        origin.rows += len(batch)

    def _sorted_chunk(self) -> Chunk:
        samples, spare = self._samples[: self._filled], self._spare[: self._filled]
        devices, names = self._devices[: self._filled], self._codes.names
        if self._filled:
            samples["at_cut"][[0, -1]] = True
        rows = np.zeros(len(names), dtype=np.int64)
        runs = count_devices(devices, rows)
        bounds = np.concatenate([[0], np.cumsum(rows)])
        present = np.flatnonzero(rows)
        if runs > len(present) or not np.array_equal(devices[bounds[present]], present):
            deal(samples, devices, bounds[:-1].copy(), spare)
            samples, spare = spare, samples
        late = np.zeros(len(self._origins), dtype=np.int64)
        sort_devices(samples, bounds, spare, late)
        for origin, count in zip(self._origins, late, strict=True):
            origin.faults[ROW_REASONS.index("out_of_order")] = count
        return Chunk(samples, bounds, pa.array(names, pa.string()), self._origins, runs)


def _columns(batch: pa.RecordBatch, timezone: str) -> Iterator[Columns]:
    """The batch in the kernel's types, widened so few rows at a time that they stay in the cache."""
    given = dict(zip(batch.schema.names, batch.columns, strict=True))
    device, extras = given["device_id"], frozen(extras_of(batch, timezone), EXTRAS)
    columns = [filled(device.indices, len(device.dictionary)), filled(given["ts"], NO_TIME)]
    columns += [given[name].to_numpy(False) if name in given else _ABSENT for name in Columns._fields[2:-1]]
    for rows in (slice(start, start + _SCREENED_ROWS) for start in range(0, len(batch), _SCREENED_ROWS)):
        typed = (frozen(values[rows], dtype) for values, dtype in zip(columns, _TYPES, strict=True))
        yield Columns(*typed, extras[rows] if len(extras) > 1 else extras)  # type: ignore[call-arg]
