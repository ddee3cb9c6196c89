"""Where the last load left the tables, and mending what a load that broke off has left since.

A load writes the catalogue and the index first, with its number. Its one commit to `device_days`, which
carries that number, makes it count. Last it writes `sample_quality`, with the stamp as a property.
"""

from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from ...common import PlatformError
from ...lake.buckets import KEY, spans_of
from ...lake.readers.versions import LEAVES, effect_of
from ...lake.tables import DEVICE_DAYS, SAMPLE_FILES, SAMPLE_INDEX, SAMPLE_QUALITY
from ...lake.warehouse import Warehouse
from .catalogue import COUNTING, SCHEMA, STALE, Catalogue, totals_of, with_values
from .engines import engine_for
from .finishing import count, is_counted
from .load_checks import quality_rows

if TYPE_CHECKING:
    from ..job import Job

STAMP_PROPERTY = "roadrate.load"
LOAD_TAG = "roadrate load "
TRACED = (DEVICE_DAYS, SAMPLE_INDEX, SAMPLE_FILES)
HISTORY_READ = 500
_UNTRACEABLE = {"operation": "UNTRACEABLE"}


class Stamp(BaseModel):
    load: int = 0
    versions: dict[str, int] = {}
    finished: bool = True
    rolled_over: bool = False
    unaccounted: bool = False
    """Whether `device_days` holds driving that the index does not explain, as after a RESTORE."""
    forgotten: str = ""
    spans: list[tuple[int, int]] = []
    """The first and last day of each run of days that `device_days` may hold."""
    positions_cleared: date | None = None
    positions_waiting: dict[int, int] | None = None
    """The days with positions that are to be cleared, and when the first was loaded; None if unknown."""
    stock: dict[str, int] = {}
    files: int = 0
    rows_read: int = 0
    faults: dict[str, int] = {}
    last_load: dict[str, int] = {}

    @property
    def days(self) -> set[int]:
        return {day for first, last in self.spans for day in range(first, last + 1)}

    def count_files(self, added: pa.Table, ended: pa.Table) -> None:
        (more_rows, more), (fewer_rows, fewer) = totals_of(added), totals_of(ended)
        self.files += len(added) - len(ended)
        self.rows_read += more_rows - fewer_rows
        self.faults = dict(Counter(self.faults) + more - fewer)

    def recount_files(self, warehouse: Warehouse) -> None:
        files = Catalogue(warehouse).select(COUNTING, ["rows", "faults"])
        self.files, self.rows_read, self.faults = 0, 0, {}
        self.count_files(files, files.slice(0, 0))

    def recount(self, job: "Job") -> None:
        """Take the totals from the whole tables, where they cannot be carried forward."""
        self.recount_files(job.warehouse)
        columns = [*KEY, *filter(is_counted, job.warehouse.columns(DEVICE_DAYS))]
        with closing(engine_for(job)) as engine:
            engine.plan(self.stock.get("device_days") or engine.count(DEVICE_DAYS), len(columns))
            counted = engine.each(count, stored=engine.read(DEVICE_DAYS, columns=columns))
        self.stock, self.spans = counted.counts("stock"), spans_of(counted.union("days"))

    @property
    def quality(self) -> dict[str, int]:
        in_days = {name[len("rows_") :]: n for name, n in self.stock.items() if name.startswith("rows_")}
        return dict(sorted((Counter(self.faults) + Counter(in_days)).items()))

    def write(self, warehouse: Warehouse) -> None:
        rows = pa.Table.from_pylist(quality_rows(self.quality))
        warehouse.write(SAMPLE_QUALITY, rows, properties={STAMP_PROPERTY: self.model_dump_json()})


@dataclass
class Standing:
    """The last stamp, whether the tables agree with it, and the versions that this verdict is about."""

    stamp: Stamp
    is_sound: bool
    versions: dict[str, int]

    @property
    def is_empty(self) -> bool:
        return self.versions[DEVICE_DAYS] < 0

    def confirm_alone(self, warehouse: Warehouse, own_commits: Counter[str]) -> None:
        """Move on to the tables' present versions, unless another job has written to them too."""
        for table in TRACED:
            self.versions[table], changes = changes_since(warehouse, table, self.versions[table])
            if len(changes) > own_commits[table]:
                raise PlatformError(
                    f"Another job changed {warehouse.address(table)} while this load ran. When it has "
                    "ended, run this load again: that puts the tables right."
                )


def changes_since(warehouse: Warehouse, table: str, version: int) -> tuple[int, list[dict[str, Any]]]:
    """The table's version, and the commits after the given one that touched its rows."""
    if not warehouse.exists(table):
        return -1, [_UNTRACEABLE] * (version >= 0)
    for most in (2, HISTORY_READ):
        history = warehouse.history(table, most)
        latest, later = history[0]["version"], [commit for commit in history if commit["version"] > version]
        if len(later) == latest - version:
            return latest, [commit for commit in later if not _leaves_rows(commit)]
    return latest, [_UNTRACEABLE]


def _leaves_rows(commit: dict[str, Any]) -> bool:
    operation = commit["operation"]
    return operation == "CHANGE COLUMN" or effect_of({"operationMetrics": None, **commit}) == LEAVES


def current_versions(warehouse: Warehouse) -> dict[str, int]:
    return {table: warehouse.version(table) if warehouse.exists(table) else -1 for table in TRACED}


def mend(job: "Job") -> Standing:
    """Finish a broken load that had reached `device_days`, undo one that had not, and judge the rest."""
    warehouse, catalogue = job.warehouse, Catalogue(job.warehouse)
    catalogue.migrate()
    stamp = _stamp_on(warehouse, SAMPLE_QUALITY)
    if stamp is None or not warehouse.exists(DEVICE_DAYS):
        return _without_stamp(warehouse)
    traced = {table: changes_since(warehouse, table, stamp.versions[table]) for table in TRACED}
    versions = {table: version for table, (version, _) in traced.items()}
    if not any(changes for _, changes in traced.values()):
        return Standing(stamp, True, versions)

    stamp.positions_waiting = None
    begun = catalogue.select([("load", ">", stamp.load)])
    ended = catalogue.select([("ended", ">", stamp.load)])
    loads = {*begun["load"].to_pylist(), *ended["ended"].to_pylist()}
    tags = [commit.get("userMetadata") for commit in traced[DEVICE_DAYS][1]]
    committed = [load for load in loads if tags == [f"{LOAD_TAG}{load}"]]
    is_sound = bool(loads) and (not tags or bool(committed)) and min(versions.values()) >= 0
    # Where it cannot be told whether a load got through, its files count as held, and none as withdrawn.
    _undo(warehouse, begun if is_sound else begun.slice(0, 0), ended, spared=committed)
    if committed:
        stamp.load = committed[0]
        stamp.recount(job)
    versions = current_versions(warehouse)
    if is_sound:
        stamp.versions = dict(versions)
        stamp.write(warehouse)
    return Standing(stamp, is_sound, versions)


def _undo(warehouse: Warehouse, begun: pa.Table, ended: pa.Table, spared: list[int]) -> None:
    """Rows of the index count only through the catalogue, so they can stay."""
    begun = begun.filter(~np.isin(begun["load"].to_numpy(), spared))
    ended = ended.filter(~np.isin(ended["ended"].to_numpy(), spared))
    if len(begun) or len(ended):
        revived = with_values(ended, np.ones(len(ended), bool), state=STALE, ended=0)
        Catalogue(warehouse).put(SCHEMA.empty_table(), revived, sorted(set(begun["load"].to_pylist())))


def _stamp_on(warehouse: Warehouse, table: str) -> Stamp | None:
    text = warehouse.properties(table).get(STAMP_PROPERTY) if warehouse.exists(table) else None
    return Stamp.model_validate_json(text) if text else None


def _without_stamp(warehouse: Warehouse) -> Standing:
    """A new warehouse, or one of format 1, whose stamp was on the catalogue and allowed for `forget`."""
    versions = current_versions(warehouse)
    old = _stamp_on(warehouse, SAMPLE_FILES) if versions[DEVICE_DAYS] >= 0 else None
    if old is None:
        return Standing(Stamp(), False, versions)
    commits = [c for table, at in old.versions.items() for c in changes_since(warehouse, table, at)[1]]
    is_sound = old.finished and all(commit["operation"] == "DELETE" for commit in commits)
    return Standing(Stamp(rolled_over=old.rolled_over, forgotten=old.forgotten), is_sound, versions)
