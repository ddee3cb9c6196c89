"""The definitions in the kernel's whole-number units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

from ..definitions import Definitions
from ..dictionary import ACCEL_BANDS, WEEKDAYS
from .clock import FIRST_DAY, LAST_DAY, Clock, day_number, local_clock
from .layout import HOUR, KMH, MS2, SECOND

MS2_PER_MPH_S = 0.44704
# Receivers that missed the week rollover of April 2019 report dates from August 1999 on. Real archives
# reach back too, so without `earliest_date` only dates before this one are taken to be wrong.
OLDEST_TRUSTED_DATE = date(2007, 1, 1)


class Rules(NamedTuple):
    """Times in ms, speeds in 0.0001 km/h, forces in mm/s², lengths in metres. `weekend` has a bit a day."""

    moving: int
    trip_gap: int
    silence: int
    long_trips: tuple[int, ...]
    slot_starts: tuple[int, ...]
    style_gap: int
    harsh_accel: int
    harsh_brake: int
    harsh_lateral: int
    harsh_corner: int
    corner_part: int
    speed_change_grades: tuple[int, ...]
    turn_grades: tuple[int, ...]
    heading_min: int
    left_sign: int
    style_from_positions: bool
    speed_band: int
    accel_edges: tuple[int, ...]
    max_speed: int
    max_accel: int
    max_accuracy_m: float
    jump_run: int
    drift_radius_m: float
    drift_window: int
    drift_speed: int
    weekend: int
    speeding_margin: int
    cross_check: bool
    check_units: bool


def _force(ms2: float) -> int:
    return math.ceil(ms2 * MS2 - 1e-6)


def rules_of(given: Definitions) -> Rules:
    cap = given.heatmap_cap_ms2 * MS2
    return Rules(
        moving=round(given.moving_kmh * KMH),
        trip_gap=round(given.trip_gap_s * SECOND),
        silence=round(given.silence_s * SECOND),
        long_trips=tuple(round(hours * HOUR) for hours in given.long_trip_hours),
        slot_starts=tuple(start * SECOND for start in given.slots.starts_s),
        style_gap=round(given.style_gap_s * SECOND),
        harsh_accel=_force(given.harsh_accel_ms2),
        harsh_brake=_force(given.harsh_brake_ms2),
        harsh_lateral=_force(given.harsh_lateral_ms2),
        harsh_corner=_force(given.harsh_corner_ms2),
        corner_part=_force(given.corner_part_ms2),
        speed_change_grades=tuple(_force(x * MS2_PER_MPH_S) for x in given.speed_change_grades_mph_s),
        turn_grades=tuple(_force(x * MS2_PER_MPH_S) for x in given.turn_grades_mph_s),
        heading_min=round(given.heading_min_kmh * KMH),
        left_sign=1 if given.accel_lat_positive == "left" else -1,
        style_from_positions=given.style_from_positions,
        speed_band=round(given.heatmap_band_kmh * KMH),
        accel_edges=tuple(round(cap * (2 * k / ACCEL_BANDS - 1)) for k in range(1, ACCEL_BANDS)),
        max_speed=round(given.max_speed_kmh * KMH),
        max_accel=_force(given.max_accel_ms2),
        max_accuracy_m=float(given.max_accuracy_m),
        jump_run=round(given.jump_run_s * SECOND),
        drift_radius_m=float(given.drift_radius_m),
        drift_window=round(given.drift_window_s * SECOND),
        drift_speed=round(given.drift_speed_kmh * KMH),
        weekend=sum(1 << WEEKDAYS.index(day) for day in set(given.weekend)),
        speeding_margin=round(given.speeding_margin_kmh * KMH),
        cross_check=given.cross_check,
        check_units=given.check_units,
    )


@dataclass(frozen=True)
class Recipe:
    """All that a task needs to turn samples into device days. It is small, and travels with the task."""

    definitions: Definitions = field(default_factory=Definitions)
    timezone: str = "UTC"
    road_map: Callable[[], Any] | None = None

    @cached_property
    def rules(self) -> Rules:
        return rules_of(self.definitions)

    @property
    def clock(self) -> Clock:
        return local_clock(self.timezone)

    @property
    def apart_ms(self) -> int:
        """No rule looks across a longer silence, so what lies on either side can be summed separately."""
        rules = self.rules
        return max(rules.trip_gap, rules.drift_window)

    @property
    def reach_ms(self) -> int:
        """How far away a sample can still bear on a figure: a long trip, and the cleaning of its end."""
        rules = self.rules
        return rules.long_trips[-1] + 2 * rules.jump_run + 8 * (self.apart_ms + SECOND)

    def valid_times(self, today: date) -> tuple[int, int, int]:
        """Times in ms: the first that is kept, the first that is trusted, and the first in the future."""
        given = self.definitions
        trusted = day_number(given.earliest_date or OLDEST_TRUSTED_DATE)
        end = day_number(given.latest_date) + 1 if given.latest_date else day_number(today) + 2
        days = (trusted if given.earliest_date else FIRST_DAY, trusted, end)
        kept, first, last = (int(self.clock.start_of(min(max(day, FIRST_DAY), LAST_DAY))) for day in days)
        return kept, first, last
