"""Raw sample files, laid out as providers deliver them."""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from ..common import Mapper, SettingsError, suggest
from .drives import Drive, fleet_drives, joined, to_table
from .portfolio import FIRST_DAY, stream
from .sensors import DAY_S

_BLOCK_SAMPLES = 4_000_000
_BLOCK_DEVICES = 5_000
_FLEET_YEARLY_KM = 10_000
_LATE_SHARE, _REPEATED_SHARE = 0.02, 0.005
_UPLOAD_S, _ARRIVAL_FILE_S, _LONGEST_DELAY_S, _HOUR_S = 30, 300, 6 * 3600, 3600


@dataclass(frozen=True)
class Delivery:
    """Where and how samples are written.

    "daily" is a folder per day with files ordered by device. "arrival" is a file per five minutes with all
    devices mixed, in which 2% of the half-minute uploads come up to six hours late and 0.5% come twice.
    """

    folder: Path
    layout: Literal["daily", "arrival"] = "daily"
    format: Literal["parquet", "csv"] = "parquet"

    def __post_init__(self) -> None:
        for given, known in ((self.layout, ("daily", "arrival")), (self.format, ("parquet", "csv"))):
            if given not in known:
                raise SettingsError(f"Samples cannot be written as '{given}'. {suggest(given, known)}")

    def write_block(self, drives: Sequence[Drive], block: int, first_day: int, seed: int) -> int:
        """Write one task's drives and return the rows written. `finish` follows the last block."""
        if not drives:
            return 0
        if self.layout == "arrival":
            second = joined(drives, "second") + first_day * DAY_S
            return self._stage(to_table(drives), second, block, stream(seed, 5, block))
        for day, parts in _by_day(drives):
            self._write(to_table(parts), (first_day + day) * DAY_S, f"part-{block:05d}")
        return sum(map(len, drives))

    def finish(self, spread: Mapper) -> None:
        """Mix the blocks of the arrival layout, an hour to a task."""
        if self._staging.exists():
            hours = {hour for path in self._staging.iterdir() for hour in _staged_hours(path)}
            list(spread(self._mix_hour, sorted(hours)))
            shutil.rmtree(self._staging)

    @property
    def _staging(self) -> Path:
        return self.folder / "_staging"

    def _stage(self, table: pa.Table, second: np.ndarray, block: int, rng: np.random.Generator) -> int:
        rows, arrival = _arrivals(second, table["device_id"].chunk(0).indices.to_numpy(), rng)
        table = table.take(rows).append_column("arrival", pa.array(arrival))
        hours, starts = np.unique(arrival // _HOUR_S, return_index=True)
        schema = table.schema.with_metadata({"hours": " ".join(map(str, hours))})
        self._staging.mkdir(parents=True, exist_ok=True)
        options = pa.ipc.IpcWriteOptions(compression="lz4")
        with pa.ipc.new_file(self._staging / f"{block:05d}.arrow", schema, options=options) as writer:
            for start, end in pairwise([*starts, len(table)]):
                writer.write_batch(table[start:end].to_batches()[0])
        return len(table)

    def _mix_hour(self, hour: int) -> None:
        batches = []
        for path in sorted(self._staging.iterdir()):
            if hour in (hours := _staged_hours(path)):
                with pa.ipc.open_file(path) as reader:
                    batches.append(reader.get_batch(hours.index(hour)).replace_schema_metadata())
        table = pa.Table.from_batches(batches).combine_chunks().sort_by("arrival")
        files, starts = np.unique(table["arrival"].to_numpy() // _ARRIVAL_FILE_S, return_index=True)
        for file, (start, end) in zip(files, pairwise([*starts, len(table)]), strict=True):
            opens = int(file) * _ARRIVAL_FILE_S
            name = f"{opens % DAY_S // 3600:02d}{opens % 3600 // 60:02d}"
            self._write(table[start:end].drop_columns("arrival"), opens, name)

    def _write(self, table: pa.Table, second: int, name: str) -> None:
        path = self.folder / f"{FIRST_DAY + pd.Timedelta(seconds=second):%Y-%m-%d}" / f"{name}.{self.format}"
        path.parent.mkdir(parents=True, exist_ok=True)
        if self.format == "csv":
            table = table.set_column(1, "ts", table["ts"].cast(pa.timestamp("s", "UTC")))
            pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))
            return
        pyarrow.parquet.write_table(
            table,
            path,
            store_schema=False,  # As a provider's files: plain text columns to whoever reads them.
            use_dictionary=[name for name in table.column_names if name not in ("ts", "lat", "lon")],
            column_encoding={"ts": "DELTA_BINARY_PACKED"},
            write_statistics=["device_id", "ts"],
        )


def write_fleet(
    delivery: Delivery, samples: int, seed: int = 0, *, faults: bool = False, spread: Mapper = map
) -> int:
    """Write a week of a fleet just large enough for so many samples. Returns the rows, repeats included."""
    if samples < 1:
        raise SettingsError(f"A fleet needs at least one sample, not {samples}.")

    def write(block: int) -> int:
        missing, drives = min(_BLOCK_SAMPLES, samples - block * _BLOCK_SAMPLES), []
        fleet = fleet_drives(_BLOCK_DEVICES, seed, block, days=7, yearly_km=_FLEET_YEARLY_KM, faults=faults)
        while missing:
            drives.append(next(fleet).head(missing))
            missing -= len(drives[-1])
        return delivery.write_block(drives, block, 0, seed)

    rows = sum(spread(write, list(range(-(-samples // _BLOCK_SAMPLES)))))
    delivery.finish(spread)
    return rows


def _by_day(drives: Sequence[Drive]) -> Iterator[tuple[int, list[Drive]]]:
    """Each day that has samples, with every drive's part of it."""
    last_s = max((drive.readings["second"][-1] for drive in drives if len(drive)), default=0)
    midnights = np.arange(last_s // DAY_S + 2) * DAY_S
    cuts = [drive.readings["second"].searchsorted(midnights).tolist() for drive in drives]
    for day in range(len(midnights) - 1):
        parts = [drive[cut[day] : cut[day + 1]] for drive, cut in zip(drives, cuts, strict=True)]
        if any(map(len, parts)):
            yield day, parts


def _arrivals(second: np.ndarray, device: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Row numbers in order of arrival, some twice, and the second at which each arrives."""
    half_minute = second // _UPLOAD_S
    upload = np.cumsum((np.diff(half_minute, prepend=-1) != 0) | (np.diff(device, prepend=-1) != 0)) - 1
    lot, delay = rng.random(upload[-1] + 1)[upload], rng.integers(1, _LONGEST_DELAY_S, upload[-1] + 1)[upload]
    repeated = np.flatnonzero(lot > 1 - _REPEATED_SHARE)
    arrival = np.concatenate([second + delay * (lot < _LATE_SHARE), second[repeated] + delay[repeated]])
    order = np.argsort(arrival, kind="stable")
    return np.concatenate([np.arange(len(second)), repeated])[order], arrival[order]


def _staged_hours(path: Path) -> list[int]:
    with pa.ipc.open_file(path) as reader:
        return [int(hour) for hour in reader.schema.metadata[b"hours"].split()]
