"""Writing a load's results, in the order that lets the next load mend a break at any point."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from ...lake.buckets import Engine, Output, Rows, spans_of
from ...lake.tables import (
    DAY_ENDS,
    DEVICE_DAYS,
    DEVICE_HEALTH,
    DEVICE_SPANS,
    EARLIER_DAYS,
    SAMPLE_FILES,
    SAMPLE_INDEX,
)
from ...lake.upkeep import drop_table
from ...lake.warehouse import Warehouse
from .catalogue import Catalogue
from .device_spans import DeviceSpans
from .earlier import DEFINITIONS
from .finishing import HEALTH, has_faults
from .route import Change, Route
from .stamp import LOAD_TAG, Standing


@dataclass
class Commit:
    """`final` is what `finish` made of the `change`. `days` are those that change; None for all."""

    warehouse: Warehouse
    engine: Engine
    route: Route
    standing: Standing
    spans: DeviceSpans
    load: int
    change: Change
    final: Output
    days: set[int] | None
    own_commits: Counter[str] = field(default_factory=Counter)

    def run(self, new: pa.Table, changed: pa.Table, properties: Mapping[str, str]) -> None:
        """`new` and `changed` are rows of the catalogue; `properties` those of `device_days`."""
        self.standing.confirm_alone(self.warehouse, Counter())
        self._write_catalogue(new, changed)
        self._write_beside()
        self._write_days(properties)
        # Only tidying: rows of a file that no longer counts are never looked at.
        if days := self.change.output.union("pruned_days"):
            self._put(SAMPLE_INDEX, self.change.output["pruned"], self.route.index_schema, days)
        self.standing.confirm_alone(self.warehouse, self.own_commits)
        self._stamp(new, changed)

    def _put(self, table: str, rows: Rows, schema: pa.Schema, days: Collection[int] | None) -> None:
        if days is None or not self.warehouse.exists(table):
            self.engine.write(table, rows, schema)
        elif days:
            self.engine.replace_days(table, rows, schema, days, f"{LOAD_TAG}{self.load}")
        self.own_commits[table] += days is None or bool(days)

    def _write_catalogue(self, new: pa.Table, changed: pa.Table) -> None:
        catalogue, output, is_first = Catalogue(self.warehouse), self.change.output, self.standing.is_empty
        if is_first and self.warehouse.exists(DEVICE_SPANS):  # the versions of `device_days` begin anew
            drop_table(self.warehouse, DEVICE_SPANS)
        catalogue.start(new) if is_first else catalogue.put(new, changed)
        self.own_commits[SAMPLE_FILES] += 1
        if is_first or not self.warehouse.exists(SAMPLE_INDEX):
            self._put(SAMPLE_INDEX, output["index"], self.route.index_schema, None)
        elif "index" in output:
            self.engine.append(SAMPLE_INDEX, output["index"], self.route.index_schema)
            self.own_commits[SAMPLE_INDEX] += 1

    def _write_beside(self) -> None:
        """If the load breaks off after this, its rerun writes the same rows again."""
        output, schema = self.change.output, self.route.schema
        for table, its_schema in self.change.beside.items():
            if table in output or self.warehouse.exists(table):
                self._put(table, output[table], its_schema, self.days)
        if has_faults(schema):
            self._put(DEVICE_HEALTH, self.final[DEVICE_HEALTH], HEALTH, self.days)
        if EARLIER_DAYS in self.final:
            self._put(EARLIER_DAYS, self.final[EARLIER_DAYS], schema.append(DEFINITIONS), None)

    def _write_days(self, properties: Mapping[str, str]) -> None:
        rows, schema, days = self.final[DEVICE_DAYS], self.route.schema, self.days
        if self.standing.is_empty and not has_faults(schema):
            # An empty table first, since only its days can be written without all its columns.
            self.engine.write(DEVICE_DAYS, self.final["no rows"], schema, properties)
            self._put(DEVICE_DAYS, rows, schema, self.final.union("days"))
        elif days is None:
            self.engine.write(DEVICE_DAYS, rows, schema, properties)
        else:
            self._put(DEVICE_DAYS, rows, schema, days)
        self.own_commits[DEVICE_DAYS] += days is None

    def _stamp(self, new: pa.Table, changed: pa.Table) -> None:
        stamp, is_whole = self.standing.stamp, self.days is None
        if is_whole:
            stamp.recount_files(self.warehouse)
        else:
            stamp.count_files(new, changed.filter(pc.field("ended") > 0))
        stock = Counter({} if is_whole else stamp.stock)
        stock.update(self.final.counts("stock"))
        stamp.stock, stamp.spans = (
            dict(stock),
            spans_of(self.final.union("days").union(() if is_whole else stamp.days)),
        )
        is_doubtful = stamp.unaccounted or not self.standing.is_sound
        stamp.unaccounted = is_doubtful and (not is_whole or bool(self.change.output.total("unexplained")))
        stamp.load, stamp.versions = self.load, dict(self.standing.versions)
        self.spans.follow(self.engine, self.days, self.final["keys"], self.change.output[DAY_ENDS])
        stamp.write(self.warehouse)
