"""One load: take what is new in the source into `device_days`, reading as little as will do."""

import json
import time
from collections.abc import Collection
from contextlib import closing
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...common import DataError, SettingsError, listing
from ...lake.buckets import Engine, as_date, widened
from ...lake.readers.files import SourceFile
from ...lake.tables import DEVICE_DAYS, EARLIER_DAYS
from ..job import Job, Outcome
from ..step_log import digest
from .catalogue import (
    COUNTING,
    LOADED,
    RETRACTED,
    STALE,
    Catalogue,
    among,
    days_of,
    entries,
    files_of,
    likeness,
    totals_of,
)
from .commit import Commit
from .deliveries import Offer, ReadAgainError, offer_of
from .device_spans import DeviceSpans
from .earlier import DEFINITIONS_PROPERTY, stored_definitions
from .engines import engine_for
from .finishing import MM_PER_KM, finish
from .forgetting import delete_devices, forgotten_devices, struck_paths
from .inputs import today
from .neighbours import Neighbours
from .route import Change, Route
from .stamp import current_versions, mend
from .tasks import Input
from .terms import Terms

_NS_PER_US = 1000
SMALL_BYTES, SMALL_DEVICE_DAYS = 16 * 2**20, 20_000


def route_of(job: Job) -> Route:
    if job.settings.daily:
        from .summaries import SummaryRoute

        return SummaryRoute(job)
    from .sample_route import SampleRoute

    return SampleRoute(job)


class Load:
    def __init__(self, job: Job) -> None:
        self.job, self.warehouse, self.settings = job, job.warehouse, job.settings.loading
        self.route, self.catalogue = route_of(job), Catalogue(job.warehouse)
        self.retracted: set[int] = set()
        self.may_lose = False
        self._refuse_another_route()
        # The tables are looked at before the source, so that a load that overtakes this one is noticed.
        self.standing = mend(job)
        self.stamp = self.standing.stamp
        self.number = max(time.time_ns() // _NS_PER_US, self.stamp.load + 1)
        self.forgotten = forgotten_devices(self.warehouse)
        self.spans = DeviceSpans(job, self.standing)

    def _refuse_another_route(self) -> None:
        warehouse, kind = self.warehouse, self.route.kind
        if warehouse.exists(DEVICE_DAYS) and self.route.marker not in warehouse.properties(DEVICE_DAYS):
            raise SettingsError(
                f"{warehouse.address(DEVICE_DAYS)} was not made from {kind}, and the two cannot be mixed. "
                "Give them a 'warehouse' of their own."
            )

    def run(self, retracted: Collection[int] = (), may_lose: bool = False) -> Outcome:
        """`retracted` numbers files to withdraw. With `may_lose`, gone files may lose driving by it."""
        self.retracted, self.may_lose = set(retracted), may_lose
        self._finish_forgetting()
        self.spans.open()
        self.spans.expire_positions()
        try:
            return self._attempt(read_all=False)
        except ReadAgainError as reason:
            self.job.say(f"  {reason}")
            return self._attempt(read_all=True)

    def _finish_forgetting(self) -> None:
        """In case `forget` broke off after it had recorded the devices."""
        before, self.stamp.forgotten = self.stamp.forgotten, digest(sorted(self.forgotten))
        if before != self.stamp.forgotten and any(delete_devices(self.warehouse, self.forgotten).values()):
            self.standing.is_sound, self.standing.versions = False, current_versions(self.warehouse)

    def _attempt(self, read_all: bool) -> Outcome:
        standing, definitions = self.standing, self.route.definitions(self.stamp)
        earlier = None if standing.is_empty else stored_definitions(self.warehouse)
        is_whole = read_all or earlier != definitions or not standing.is_sound
        if is_whole and not (standing.is_empty or read_all):
            why = f"{DEVICE_DAYS} is not as the last load left it"
            why = why if earlier == definitions else "The settings or the release have changed"
            self.job.say(f"  {why}, so the {self.route.kind} that are still there are read again.")
        offer = self.offer(is_whole)
        near = Neighbours(self.job, offer, self.retracted, standing.is_empty)
        if earlier and earlier.get("timezone") not in (None, definitions.get("timezone")):
            self._refuse_other_days(offer, earlier["timezone"])
        again = self._sharing_days(near.withdrawn) if self.route.reach_days == 0 else set()
        new = self._unread(offer, near, is_whole, again)
        warnings = [
            f"There is no data file at {place}. What was loaded before is kept; check that it is mounted."
            for place in offer.empty_places
        ]
        if not (new or len(near.withdrawn) or is_whole):
            return self._outcome(f"No new {self.route.kind}.", warnings)

        terms = Terms(
            is_whole, earlier != definitions, self.stamp.unaccounted or not standing.is_sound, self.may_lose
        )
        is_small = not (is_whole or offer.versions) and self._is_small(new)
        with closing(engine_for(self.job, is_small)) as engine, offer.reading_versions(is_whole):
            rows = entries(self.route.read(new, offer, self.stamp, engine), self.number)
            days = days_of(rows) | days_of(near.withdrawn) | days_of(near.reread)
            near.look(None if is_whole else widened(days, self.route.reach_days), new)
            past = near.past(engine, terms, self.stamp.days, self.spans.rows(engine))
            change = self.route.revise(past, self._stored_per_day(engine, is_whole), engine)
            self.stamp.last_load = {
                "files": len(new),
                "rows": totals_of(rows)[0],
                "files_reread": change.files_reread,
            }
            with self.job.working(f"Writing {DEVICE_DAYS}"):
                commit = self._finished(engine, change, near, earlier, definitions)
                changed = near.changed_entries(change.output, self.number)
                commit.run(struck_paths(rows, self.forgotten), changed, self._properties(definitions))
        return self._outcome(self._news(new, offer, near), warnings + change.warnings)

    def _is_small(self, new: list[Input]) -> bool:
        """Whether one process will have finished before Spark has got its jobs under way."""
        stored = self.stamp.stock.get("device_days", 0)
        return sum(item.file.size for item in new) <= SMALL_BYTES and stored <= SMALL_DEVICE_DAYS

    def _stored_per_day(self, engine: Engine, is_whole: bool) -> float:
        """For a load that takes all days at once, they count as one."""
        if is_whole:
            return 0 if self.standing.is_empty else engine.count(DEVICE_DAYS)
        return self.stamp.stock.get("device_days", 0) / max(len(self.stamp.days), 1)

    def _finished(
        self,
        engine: Engine,
        change: Change,
        near: Neighbours,
        earlier: dict[str, Any] | None,
        present: dict[str, Any],
    ) -> Commit:
        output, is_whole = change.output, near.days is None
        days = None if is_whole else output.union("days")
        final = engine.each(
            partial(finish, schema=self.route.schema, earlier=earlier, present=present, is_whole=is_whole),
            stored=engine.read(DEVICE_DAYS, None if days is None else days & self.stamp.days),
            earlier=engine.read(EARLIER_DAYS) if earlier not in (None, present) else None,
            **{name: output[name] for name in ("rows", "replaced", "added", "amended")},
        )
        after_mm = final.counts("stock").get("distance_mm", 0)
        lost_km = final.total("lost_km")
        near.check_cap(
            lost_km, self.stamp.stock.get("distance_mm", 0) / MM_PER_KM or after_mm / MM_PER_KM + lost_km
        )
        return Commit(
            self.warehouse, engine, self.route, self.standing, self.spans, self.number, change, final, days
        )

    def _properties(self, definitions: dict[str, Any]) -> dict[str, str]:
        return {self.route.marker: digest(definitions), DEFINITIONS_PROPERTY: json.dumps(definitions)}

    def offer(self, is_whole: bool) -> Offer:
        days, since = self.settings.list_days, None
        if days and self.stamp.spans and not is_whole:
            since = min(as_date(self.stamp.spans[-1][1] - days), today())

        def loaded() -> list[SourceFile]:
            rows = self.catalogue.select(columns=["path", "size", "modified_ns", "state"])
            return [] if is_whole else files_of(rows.filter(among(rows["state"], [LOADED, STALE, RETRACTED])))

        return offer_of(
            self.route.source,
            lambda: self.job.spark,
            may_be_empty=not self.standing.is_empty,
            since=since,
            loaded=loaded,
            with_removals=self.settings.mirror,
        )

    def _sharing_days(self, withdrawn: pa.Table) -> set[int]:
        """A summary that had to give way to a withdrawn one now gets its turn."""
        return set(self.catalogue.holding(days_of(withdrawn))["file"].to_pylist())

    def _unread(self, offer: Offer, near: Neighbours, is_whole: bool, again: set[int]) -> list[Input]:
        """The files to read. One that is read again keeps the date that decided what lay in the future."""
        known = self.catalogue.like([] if self.standing.is_empty else offer.files)
        known = known.filter(among(known["key"], offer.keys))
        barred = among(known["state"], [RETRACTED]) | among(known["file"], self.retracted)
        counts = (known["ended"].to_numpy() == 0) & ~barred
        is_due = counts & (is_whole | among(known["state"], [STALE]) | among(known["file"], again))
        due, keys = known.filter(is_due), known["key"].to_numpy()
        near.reread = self.catalogue.numbered(due["file"].to_pylist())
        dates = dict(
            zip(due["key"].to_pylist(), map(date.fromisoformat, due["loaded"].to_pylist()), strict=True)
        )
        unread = np.flatnonzero(~np.isin(offer.keys, keys[barred | (counts & ~is_due)]))
        retracted = self.catalogue.retracted_like(
            [offer.files[at] for at in unread if not self.standing.is_empty]
        )
        return [
            Input(int(digest([key, self.number])[:15], 16), offer.files[at], dates.get(key, today()))
            for at, key in zip(unread, offer.keys[unread].tolist(), strict=True)
            if key in dates or likeness(offer.files[at]) not in retracted
        ]

    def _refuse_other_days(self, offer: Offer, zone: str) -> None:
        files = self.catalogue.select(COUNTING, ["key", "path"])
        gone = files.filter(~offer.has(files))["path"].to_pylist()
        if (gone and not self.settings.mirror) or self.stamp.unaccounted:
            raise DataError(
                f"The days in {DEVICE_DAYS} are those of {zone}, and cannot be cut anew, as files are gone"
                f"{f' ({listing(gone, 3)})' if gone else ''}. Set timezone back to {zone}, bring the files "
                "back, or start a new 'warehouse'."
            )

    def _news(self, new: list[Input], offer: Offer, near: Neighbours) -> str:
        where = "the table" if offer.versions else f"{len(new):,} new or changed file{'s' * (len(new) != 1)}"
        news = [f"Loaded {self.stamp.last_load['rows']:,} rows from {where}."] * (
            bool(new) or not near.withdrawn
        )
        if count := len(near.withdrawn):
            news.append(f"Took out the driving of {count:,} retracted or gone file{'s' * (count != 1)}.")
        return " ".join(news)

    def _outcome(self, news: str, warnings: list[str]) -> Outcome:
        (held, *lines), record = self.route.report(self.stamp)
        record |= {"files": self.stamp.files, "last_load": self.stamp.last_load}
        return Outcome([f"{news} {held}", *lines, *(f"WARNING: {warning}" for warning in warnings)], record)
