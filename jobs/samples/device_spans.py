"""Keeping `device_spans` in step with `device_days`, and clearing old positions by its help."""

from contextlib import closing
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING

from ...features.samples.clock import day_number
from ...features.samples.layout import END_FIELDS
from ...lake.buckets import KEY, Engine, Output, Rows
from ...lake.buckets.spans import SPANS_PROPERTY, Spans, kept_spans
from ...lake.tables import DAY_ENDS, DEVICE_DAYS, DEVICE_SPANS
from ...lake.upkeep import erase_past
from .day_ends import ENDS
from .engines import engine_for
from .inputs import today
from .span_rows import SPANS, clear_positions, update_spans
from .stamp import LOAD_TAG, Standing

if TYPE_CHECKING:
    from ..job import Job

# A shorter table is scanned in less time than a commit takes.
LEAST_DEVICE_DAYS = 100_000
CLEARED_EVERY = timedelta(7)
_ENDS_WIDTH = 2 * len(END_FIELDS)


class DeviceSpans:
    """`kept` is None while the table is not to be trusted."""

    def __init__(self, job: "Job", standing: Standing) -> None:
        self._job, self._warehouse, self._standing, self._stamp = job, job.warehouse, standing, standing.stamp
        self.kept: Spans | None = None

    @property
    def _size(self) -> int:
        return self._stamp.stock.get("device_days", 0)

    def open(self) -> None:
        """Take the table up, and make it anew if anything but a load has changed `device_days`."""
        if self._standing.is_sound and self._size >= LEAST_DEVICE_DAYS:
            self.kept = kept_spans(self._warehouse)
            if self.kept is None:
                self._rebuild()

    def rows(self, engine: Engine) -> Rows | None:
        return engine.read(DEVICE_SPANS) if self.kept else None

    def follow(self, engine: Engine, days: set[int] | None, keys: Rows, ends: Rows) -> None:
        """After a load has left these `keys` and `ends` on the days, and before it writes its stamp."""
        stamp = self._stamp
        if self._size < LEAST_DEVICE_DAYS:
            stamp.positions_waiting = None
        elif days is None:
            self._write(engine, engine.each(partial(update_spans, days=None), keys=keys, ends=ends))
        elif self.kept is None:
            self._rebuild()
        else:
            output = engine.each(
                partial(update_spans, days=days), spans=self.rows(engine), keys=keys, ends=ends
            )
            self._rebuild() if output.total("lost") else self._write(engine, output, days)

    def _rebuild(self) -> None:
        with (
            self._job.working("Noting each device's first and last day"),
            closing(engine_for(self._job)) as engine,
        ):
            engine.plan(self._size, _ENDS_WIDTH)
            rows = {"keys": engine.read(DEVICE_DAYS, columns=KEY), "ends": engine.read(DAY_ENDS)}
            self._write(engine, engine.each(partial(update_spans, days=None), **rows))

    def _write(self, engine: Engine, output: Output, days: set[int] | None = None) -> None:
        """`days` are those that the output tells of; None for all."""
        reporting = {int(day): count for day, count in output.counts("reporting").items()}
        if days is not None and self.kept:
            reporting |= {day: count for day, count in self.kept.reporting.items() if day not in days}
        self.kept = Spans(version=self._standing.versions[DEVICE_DAYS], reporting=reporting)
        properties = {SPANS_PROPERTY: self.kept.model_dump_json()}
        self._warehouse.write(DEVICE_SPANS, engine.frame(output["spans"], SPANS), properties=properties)
        before = {} if days is None else self._stamp.positions_waiting
        self._stamp.positions_waiting = None if before is None else _earliest(before, output)

    def expire_positions(self) -> None:
        """Once a week, clear the positions that `day_ends` has held for `loading.keep_positions_days`."""
        stamp, warehouse = self._stamp, self._warehouse
        if stamp.positions_cleared and today() - stamp.positions_cleared < CLEARED_EVERY:
            return
        if not (self._standing.is_sound and warehouse.exists(DAY_ENDS)):
            return
        limit = day_number(today()) - self._job.settings.loading.keep_positions_days
        waiting = stamp.positions_waiting if self.kept else None
        due = None if waiting is None else {day for day, loaded in waiting.items() if loaded < limit}
        if due is None or due:
            not_due = {day: loaded for day, loaded in (waiting or {}).items() if loaded >= limit}
            stamp.positions_waiting = _earliest(not_due, self._clear(due, limit))
        stamp.positions_cleared = today()
        stamp.write(warehouse)

    def _clear(self, days: set[int] | None, loaded_before: int) -> Output:
        size = sum(self.kept.reporting.get(day, 0) for day in days) if days and self.kept else self._size
        with self._job.working("Clearing old positions"), closing(engine_for(self._job)) as engine:
            engine.plan(size, _ENDS_WIDTH)
            rows = {"ends": engine.read(DAY_ENDS, days), "spans": self.rows(engine) if days else None}
            output = engine.each(partial(clear_positions, loaded_before=loaded_before), **rows)
            if changed := output.union("days"):
                engine.replace_days(DAY_ENDS, output["ends"], ENDS, changed, f"{LOAD_TAG}{self._stamp.load}")
                erase_past(self._warehouse, DAY_ENDS)
        return output


def _earliest(waiting: dict[int, int], output: Output) -> dict[int, int]:
    found = dict(waiting)
    for day, loaded in (pair for note in output.notes for pair in note["waiting"]):
        found[day] = min(loaded, found.get(day, loaded))
    return found
