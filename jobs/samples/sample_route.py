"""The route of raw samples: reading them with the kernel, and joining them to what earlier loads left."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from ...common import DataError, SettingsError
from ...features.samples.intake import Admission
from ...features.samples.layout import DIVISORS, END_FIELDS, STORED_COLUMNS, SUMS
from ...features.samples.messages import RESULTS
from ...features.samples.rules import Recipe
from ...lake.buckets import KEY, Engine, Output, Rows, as_date
from ...lake.readers.frames import select_samples
from ...lake.tables import DAY_ENDS, DEVICE_DAYS
from ..job import Job
from ..step_log import digest
from .day_ends import ENDS, FIRST_TRUSTED_DAY, LOOK_BACK_DAYS
from .deliveries import Offer, ReadAgainError
from .earlier import DIGEST_PROPERTY, RELEASE_1
from .finishing import MM_PER_KM
from .forgetting import forgotten_devices
from .inputs import recipe_for, today
from .joining import STORED, join_samples
from .load_checks import Contents, after_rollover, quality_lines, shows_rollover
from .on_cores import Machine
from .passes import Pass, Passes
from .redo import INDEX, find_needs
from .route import Change, Past
from .stamp import Stamp
from .tasks import Input, Reading

# Raise this whenever a release computes other figures from the same samples and settings.
METHOD_VERSION = 2
_SETTINGS_OF_RELEASE_1 = {
    *("moving_kmh", "trip_gap_s", "silence_s", "long_trip_hours", "slots", "weekend", "style_gap_s"),
    *("harsh_accel_ms2", "harsh_brake_ms2", "harsh_lateral_ms2", "harsh_corner_ms2", "corner_part_ms2"),
    *("speed_change_grades_mph_s", "turn_grades_mph_s", "heading_min_kmh", "accel_lat_positive"),
    *("style_from_positions", "heatmap_band_kmh", "heatmap_cap_ms2", "max_speed_kmh", "max_accel_ms2"),
    *("max_accuracy_m", "jump_run_s", "drift_radius_m", "drift_window_s", "drift_speed_kmh"),
    *("earliest_date", "latest_date"),
}


class SampleRoute:
    kind, marker, reach_days = "samples", DIGEST_PROPERTY, 2
    schema = pa.schema(
        [
            *map(RESULTS.field, KEY),
            *((name, pa.float64() if name in DIVISORS else pa.int64()) for name in STORED_COLUMNS),
        ]
    )
    index_schema = INDEX

    def __init__(self, job: Job) -> None:
        if job.settings.samples is None:
            raise SettingsError("There are no samples to load. Add 'samples:' with a 'path' to the settings.")
        self._job, self.source = job, job.settings.samples
        self._recipe = recipe_for(job.settings.driving, job.settings.timezone, job.settings.roads)
        self._passes: Passes
        self._first: Pass
        self._new: list[Input] = []
        self._warnings: list[str] = []

    def definitions(self, stamp: Stamp) -> dict[str, Any]:
        recipe, roads = self._recipe, self._job.settings.roads
        road_map = recipe.road_map and recipe.road_map().fingerprint
        reading = self.source.model_dump(mode="json", exclude={"path", "table"}, exclude_defaults=True)
        as_release_1 = recipe.definitions.model_dump(mode="json", include=_SETTINGS_OF_RELEASE_1)
        driving = self._recipe_after(stamp).definitions.model_dump(
            mode="json", exclude={"max_set_aside_share"}
        )
        driving["local_time"] = self.source.local_time
        if roads:  # a newer map gives the same road types their meaning; other rules do not
            driving["road_rules"] = digest(
                roads.model_dump(mode="json", exclude={"map", "home", "speed_limits", "cache"})
            )
        return {
            "method": digest([METHOD_VERSION, STORED_COLUMNS]),
            "driving": driving,
            "timezone": recipe.timezone,
            "map": road_map,
            "reading": digest(reading),
            RELEASE_1: digest([1, as_release_1, recipe.timezone, road_map, reading]),
        }

    def _recipe_after(self, stamp: Stamp) -> Recipe:
        given = self._recipe.definitions
        is_repaired = stamp.rolled_over and given.earliest_date is None
        return replace(self._recipe, definitions=after_rollover(given)) if is_repaired else self._recipe

    def read(self, new: list[Input], offer: Offer, stamp: Stamp, engine: Engine) -> dict[Input, Contents]:
        job, versions = self._job, offer.versions
        reading = Reading(self.source, self._recipe_after(stamp), Admission(forgotten_devices(job.warehouse)))
        rows_of = (lambda item: select_samples(versions.rows(item.file), self.source)) if versions else None
        machine = Machine(job.settings.spark.cores, job.advance)
        self._passes, self._new = Passes(lambda: job.spark, reading, engine, rows_of, machine), new
        stamp.positions_cleared = stamp.positions_cleared or today()
        with job.working("Reading samples" + (f" from {len(new):,} files" if len(new) > 1 else "")):
            self._first = self._passes.over_files(new)
        findings = self._first.findings
        if shows_rollover(findings.days | stamp.days, reading.recipe.definitions):
            stamp.rolled_over = True
            raise ReadAgainError(
                "Some dates lie 1,024 weeks before the others. Reading all again to repair them."
            )
        self._warnings = findings.check(reading, adds_to_earlier=job.warehouse.exists(DEVICE_DAYS))
        return {item: findings.files[item.id] for item in new}

    def revise(self, past: Past, stored: float, engine: Engine) -> Change:
        recipe, first = self._passes.reading.recipe, self._first
        recent, later, older = _days_around(past)
        engine.plan(first.size / 2 + stored * (1 if recent is None else _weight(past, recent)), len(SUMS))
        with self._job.working("Joining them to the earlier loads" if stored else "Summing the days"):
            given = {"first": first.results, "index": past.index, "ends": engine.read(DAY_ENDS, recent)}
            more: dict[str, Any] = {}
            reread = 0
            if past.index is not None or older or first.findings.contested_days:
                needs, more["older_ends"] = self._needs(engine, given, older, past.spans)
                more["second"], reread = self._passes.again(needs, self._new, past.inputs)
                more["redone"] = needs["redone"]
            work = partial(join_samples, recipe=recipe, terms=past.terms, today=today())
            output = engine.each(work, **given, **more, stored=engine.read(DEVICE_DAYS, later, STORED.names))
        _refuse_stuck(output)
        return Change(output, {DAY_ENDS: ENDS}, self._warnings + _warnings(output), reread)

    def _needs(
        self, engine: Engine, given: dict[str, Rows], older: set[int], spans: Rows | None
    ) -> tuple[Output, Rows | None]:
        """What `find_needs` asks for, and the ends on `older` days of the devices that are adrift."""
        before = max(older) + 1 if older and spans is not None else None
        work = partial(find_needs, recipe=self._passes.reading.recipe, before=before)
        needs = engine.each(work, **given, spans=None if before is None else spans)
        if before is not None:
            runs = {tuple(run) for note in needs.notes for run in note.get("look_back", ())}
            older = {day for day in older if any(first <= day <= last for first, last in runs)}
        adrift = pa.table({"device_id": pa.array(needs.union("adrift"), pa.string())})
        return needs, engine.read(DAY_ENDS, older, among=adrift) if older and len(adrift) else None

    def report(self, stamp: Stamp) -> tuple[list[str], dict[str, Any]]:
        record: dict[str, Any] = {"rows_read": stamp.rows_read, "quality": stamp.quality}
        record |= {name: stamp.stock.get(name, 0) for name in ("device_days", "trips")}
        record |= {
            f"{name}_km": round(stamp.stock.get(f"{name}_mm", 0) / MM_PER_KM, 3)
            for name in ("distance", "style")
        }
        held = (
            f"{DEVICE_DAYS} holds {record['device_days']:,} device-days, {record['trips']:,} trips and "
            f"{record['distance_km']:,.0f} km."
        )
        return [held, *quality_lines(stamp.rows_read, stamp.quality)], record


def _days_around(past: Past) -> tuple[set[int] | None, set[int] | None, set[int]]:
    """The stored days whose ends are read, those whose figures may change, and those before all of them."""
    if past.days is None:
        return None, None, set()
    first = min((day for day in past.days if day >= FIRST_TRUSTED_DAY), default=math.inf)
    later = {day for day in past.stored_days if day >= first or day in past.days}
    recent = later | {day for day in past.stored_days if day >= first - LOOK_BACK_DAYS}
    older = {day for day in past.stored_days - recent if day >= FIRST_TRUSTED_DAY}
    return recent, later, older if first < math.inf else set()


def _weight(past: Past, recent: set[int]) -> float:
    """In days of whole rows: those near the new ones, and the ends of the others."""
    return len(recent.intersection(past.days or ())) + len(recent) * len(END_FIELDS) / len(SUMS)


def _refuse_stuck(output: Output) -> None:
    if count := output.total("stuck"):
        raise DataError(
            f"{count:,} device-day(s), from {as_date(min(output.union('stuck_days')))} on, also hold driving "
            "from files that are gone, so they cannot be summed again without the retracted ones. Nothing "
            "was changed. Bring those files back, or add --force to lose their share of these days too."
        )


def _warnings(output: Output) -> list[str]:
    warnings = []
    if count := output.total("add"):
        warnings.append(
            f"Samples were added to {count:,} device-day(s) whose earlier files are gone. A trip that runs "
            "from the old samples into the new ones counts as two."
        )
    if count := output.total("late"):
        warnings.append(
            f"{count:,} device-day(s), from {as_date(min(output.union('late_days')))} on, stay as they were: "
            "their new samples overlap, but do not cover, those of files that are gone or were overwritten. "
            "Bring these files back, or withdraw them with `roadrate retract --gone`."
        )
    return warnings
