"""A driver's trips over some days: planned from the habits, driven, and seen through noisy sensors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import pyarrow as pa

from ..common import DAYS_PER_YEAR, SettingsError
from ..common.compiled import compiled
from . import motion
from .faults import Readings, add_faults
from .portfolio import SLOT_HOURS, WEEKDAYS, draw_habits, draw_policies, stream
from .sensors import DAY_S, Habit, sense
from .truth import ROADS

_HEARTBEAT_S = 4 * 3600
_SLOTS = np.array(list(SLOT_HOURS.values()))
_TYPICAL_LEG_KM = (0.1, 3, 9, 15)
_LEGS_OF_ROAD = [[leg for leg, road in enumerate(motion.LEGS) if road == code] for code in range(len(ROADS))]


@dataclass(frozen=True)
class Drive:
    """What a device sent. `readings["second"]` is the true time since midnight of the first day."""

    device_id: str
    readings: Readings

    def __len__(self) -> int:
        return len(self.readings["second"])

    def head(self, samples: int) -> "Drive":
        return self[:samples]

    def __getitem__(self, rows: slice) -> "Drive":
        return Drive(self.device_id, {name: values[rows] for name, values in self.readings.items()})


def simulate_drives(
    devices: int = 10,
    seed: int = 0,
    *,
    days: int = 7,
    yearly_km: float = 10_000,
    faults: bool = False,
    speed_limits: bool = False,
) -> pa.Table:
    """1 Hz samples of so many cars, ordered by device and time, from Monday 7 April 2025 in Brussels.

    Args:
        devices: The number of cars.
        seed: The same seed gives the same samples.
        days: For how many days they drive.
        yearly_km: The typical car's distance in a year.
        faults: Whether to add what real devices do: gaps, repeats, spikes, lost fixes and clock resets.
        speed_limits: Whether to add the column speed_limit (km/h).

    Returns:
        An Arrow table of device_id, ts, lat, lon, speed (km/h), heading, accel_long, accel_lat (m/s²) and
        road_type.

    Examples:
        >>> simulate_drives(devices=2, days=3).column_names[:5]
        ['device_id', 'ts', 'lat', 'lon', 'speed']
    """
    drives = list(fleet_drives(devices, seed, 0, days=days, yearly_km=yearly_km, faults=faults))
    table = to_table(drives)
    if speed_limits:
        table = table.append_column("speed_limit", pa.array(joined(drives, "speed_limit")))
    for name in ("device_id", "road_type"):
        table = table.set_column(table.column_names.index(name), name, table[name].cast(pa.string()))
    return table


def fleet_drives(
    devices: int, seed: int, block: int, *, days: int, yearly_km: float, faults: bool
) -> Iterator[Drive]:
    """The drives of one numbered block of a fleet."""
    if days < 1 or yearly_km <= 0:
        raise SettingsError("Drives need at least one day and a yearly distance above 0.")
    rng = stream(seed, 3, block)
    habits = draw_habits(draw_policies(devices, rng), yearly_km, rng)
    for number, habit in enumerate(habits.to_dict("records")):
        rng = stream(seed, 4, block, number)
        readings = sense(drive_days(habit, days, rng), habit, 0, rng)
        yield Drive(f"D{block * devices + number + 1:07d}", add_faults(readings, rng) if faults else readings)


def drive_days(habit: Habit, days: int, rng: np.random.Generator) -> np.ndarray:
    """The true track (rows as in `motion`) of so many days, the first a Monday."""
    starts_s, legs_m = _plan_trips(habit, days, rng)
    style, seed = np.array([habit[name] for name in motion.STYLE]), int(rng.integers(2**32))
    track = np.empty((motion.TRACK_ROWS, int(legs_m.sum() / 6) + days))
    while (samples := motion.drive(seed, starts_s, legs_m, style, track)) > track.shape[1]:
        track = np.empty((motion.TRACK_ROWS, samples))
    return track[:, : np.searchsorted(track[motion.SECOND, :samples], days * DAY_S)]


def to_table(drives: Sequence[Drive]) -> pa.Table:
    """The drives one after another, with the text columns dictionary-encoded."""
    device = np.repeat(np.arange(len(drives), dtype=np.int32), [len(drive) for drive in drives])
    sensors = ("lat", "lon", "speed", "heading", "accel_long", "accel_lat")
    return pa.table(
        {
            "device_id": pa.DictionaryArray.from_arrays(device, [drive.device_id for drive in drives]),
            "ts": pa.array(joined(drives, "ts"), pa.timestamp("us", "UTC")),
            **{name: pa.array(joined(drives, name), from_pandas=True) for name in sensors},
            "road_type": pa.DictionaryArray.from_arrays(joined(drives, "road_type"), list(ROADS)),
        }
    )


def joined(drives: Sequence[Drive], reading: str) -> np.ndarray:
    return np.concatenate([drive.readings[reading] for drive in drives])


def _plan_trips(habit: Habit, days: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Start times and leg lengths in order of time, with a heartbeat each day."""
    km = habit["yearly_km"] * days / DAYS_PER_YEAR
    legs_m = 1000 * _plan_legs(habit, km, max(2, round(km / habit["trip_km"])), rng)
    length = legs_m.sum(axis=1)
    day = _deal(length, [habit[f"weekday_{WEEKDAYS[day % 7]}"] for day in range(days)], rng)
    opens, closes = _SLOTS[_deal(length, [habit[f"slot_{slot}"] for slot in SLOT_HOURS], rng)].T
    hour = (opens + (closes - opens - 0.2) * rng.random(len(length))) % 24
    heartbeats_s = np.arange(_HEARTBEAT_S, days * DAY_S, DAY_S)
    starts_s = np.concatenate([np.floor(day * DAY_S + 3600 * hour), heartbeats_s])
    order = starts_s.argsort()
    return starts_s[order], np.concatenate([legs_m, np.zeros((days, len(motion.LEGS)))])[order]


def _plan_legs(habit: Habit, km: float, trips: int, rng: np.random.Generator) -> np.ndarray:
    """Kilometres per trip and leg. Every trip starts and ends in town; only a few reach a motorway."""
    legs = np.zeros((trips, len(motion.LEGS)))
    for road, typical_km, columns in zip(ROADS, _TYPICAL_LEG_KM, _LEGS_OF_ROAD, strict=True):
        road_km = km * habit[f"road_{road}"]
        using = min(trips, max(1, round(road_km / typical_km)))
        weights = rng.standard_gamma(3.0, (using, len(columns)))
        legs[:using, columns] = road_km * weights / weights.sum()
    return legs


def _deal(lengths: np.ndarray, shares: list[float], rng: np.random.Generator) -> np.ndarray:
    """Give each trip a part by systematic sampling, so that few trips already follow the shares."""
    return _parts(lengths, np.array(list(accumulate(shares))), rng.permutation(len(lengths)), rng.random())


@compiled()
def _parts(lengths: np.ndarray, edges: np.ndarray, order: np.ndarray, shift: float) -> np.ndarray:
    """The trips lie end to end on a circle, in `order`. Each gets the part in which its middle falls."""
    parts, total, passed = np.zeros(len(lengths), np.int64), lengths.sum(), 0.0
    for trip in order:
        passed += lengths[trip]
        middle = ((passed - lengths[trip] / 2) / total + shift) % 1
        while edges[parts[trip]] / edges[-1] < middle:
            parts[trip] += 1
    return parts
