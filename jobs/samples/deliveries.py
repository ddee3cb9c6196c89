"""What the source offers now: files, the files of a Delta table, or versions of a table."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from ...lake.readers.delta_log import data_files, table_location
from ...lake.readers.files import SourceFile, list_files, locate
from ...lake.readers.frames import is_table
from ...lake.readers.sources import TableSource
from ...lake.readers.versions import Versions
from .catalogue import among, files_of, key_of

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_PART = r"[-_./]?(?:[a-z]+=)?"
_DATED = re.compile(
    rf"(?<![\da-z])(20\d\d)(?:{_PART}(0[1-9]|1[0-2]|(?<==)[1-9])(?:{_PART}([0-3]\d|(?<==)[1-9]))?)?$", re.I
)
_VERSION_LOST = re.compile(
    "FILE_NOT_EXIST|FileNotFound|FILE_NOT_FOUND|VERSION_NOT_FOUND|VersionNotFound|DELTA_MISSING_CHANGE_DATA"
    "|TIME_TRAVEL_BEYOND|Cannot time travel|TRUNCATED_TRANSACTION_LOG|DATA_FEED_INCOMPATIBLE"
)


class ReadAgainError(Exception):
    """The load must start over, and read everything. The message says why."""


@dataclass(frozen=True)
class Offer:
    """`versions` reads the deliveries of a table that only Spark can open. `skips` bounded the listing."""

    files: list[SourceFile]
    versions: Versions | None = None
    skips: Callable[[str], bool] | None = None
    empty_places: list[str] = field(default_factory=list)

    @cached_property
    def keys(self) -> np.ndarray:
        return np.fromiter(map(key_of, self.files), np.int64, len(self.files))

    @contextmanager
    def reading_versions(self, is_whole: bool) -> Iterator[None]:
        """VACUUM, or the expiry of the log, can take away versions of a table that a load needs."""
        try:
            yield
        except Exception as error:
            if self.versions and not is_whole and _VERSION_LOST.search(str(error)):
                raise ReadAgainError(
                    f"Earlier versions of {self.versions.name} are gone, so all of it is read."
                ) from error
            raise

    def has(self, rows: pa.Table) -> np.ndarray:
        """Whether each file of the catalogue is still there, unchanged."""
        found = among(rows["key"], self.keys)
        if self.skips:
            unlisted = np.flatnonzero(~found)
            found[unlisted] = [self._lies_unlisted(file) for file in files_of(rows.take(unlisted))]
        return found

    def _lies_unlisted(self, file: SourceFile) -> bool:
        place = locate(file.path)
        folders = [place.path[:at] for at, letter in enumerate(place.path) if letter == "/"]
        if not (self.skips and any(map(self.skips, folders))):
            return False
        info = place.system.get_file_info(place.path)
        return info.is_file and (info.size, info.mtime_ns or 0) == (file.size, file.modified)

    def as_listed(self, rows: pa.Table) -> list[SourceFile]:
        """The catalogue's files with their whole path, and with what a Delta log says of them."""
        places = np.flatnonzero(np.isin(self.keys, rows["key"].to_numpy()))
        listed = {int(self.keys[at]): self.files[at] for at in places}
        return [
            listed.get(key, file) for key, file in zip(rows["key"].to_pylist(), files_of(rows), strict=True)
        ]


def plain_files(source: TableSource, spark: "Callable[[], SparkSession]") -> list[SourceFile] | None:
    """The data files of a Delta table that tasks can decode themselves."""
    location = table_location(source, spark()) if source.table else source.path[0]
    return data_files(location) if location else None


def offer_of(
    source: TableSource,
    spark: "Callable[[], SparkSession]",
    *,
    may_be_empty: bool,
    since: date | None,
    loaded: Callable[[], list[SourceFile]],
    with_removals: bool,
) -> Offer:
    """`since` skips folders named after earlier dates. `loaded` gives the versions read so far."""
    if is_table(source):
        if (files := plain_files(source, spark)) is not None:
            return Offer(files)
        versions = Versions(source, spark())
        return Offer(versions.deliveries(loaded(), with_removals), versions)
    skips = (lambda folder: folder not in source.path and is_before(folder, since)) if since else None
    places = {path: list_files(path, missing_ok=may_be_empty, skip=skips) for path in source.path}
    first, *others = places.values() or [list_files(())]
    files = sorted(set(first).union(*others)) if others else first
    return Offer(files, skips=skips, empty_places=[path for path, found in places.items() if not found])


def is_before(folder: str, since: date) -> bool:
    """Whether a folder is named after a day or month, or `year=` a year, that ends before `since`."""
    found = _DATED.search(folder.rstrip("/"))
    if not found or not (found[2] or folder[: found.start()].lower().endswith("year=")):
        return False
    named = tuple(int(part) for part in found.groups() if part)
    return named < (since.year, since.month, since.day)[: len(named)]
