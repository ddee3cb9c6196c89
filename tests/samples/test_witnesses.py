"""Lasting faults in simulated drives: the figures stay those of the sound device, and its health says why."""

import numpy as np
import pandas as pd
import pytest
from samples.streams import ZONE, assert_same_days, delivered, drive
from samples.test_properties import reading, saved

from roadrate.features import problems_of
from roadrate.features.dictionary import WEEKDAYS
from roadrate.features.health import health_summary
from roadrate.features.samples import witnesses
from roadrate.jobs import device_days
from roadrate.jobs.samples.direct import in_process
from roadrate.simulator import DEVICE_FAULTS, simulate_drives, with_fault
from roadrate.simulator.drives import drive_days
from roadrate.simulator.portfolio import draw_habits, draw_policies, stream
from roadrate.simulator.sensors import sense, true_driving

pytestmark = pytest.mark.filterwarnings("ignore:Going by the positions")

EVENTS = ["harsh_accel_events", "harsh_brake_events", "harsh_lateral_events"]
ACCEL = ["accel_long", "accel_lat"]
FLAGS = {
    **dict.fromkeys(("stale_speed", "sentinel_speed", "speed_dropouts", "speed_always_zero"), "speed_false"),
    **dict.fromkeys(("accel_in_g", "accel_reversed", "accel_turned", "accel_tilted"), "accel_mended"),
    "speed_in_mph": "speed_unit",
    "lat_lon_swapped": "fix_false",
    "heading_always_zero": "heading_false",
    "accel_dead": "accel_false",
    "second_source": "two_sources",
    "clock_steps_back": "clock_false",
    "outage": "outage",
}
HARMLESS = ("phone_axes", "carried", "walk", "clock_jitter", "speed_held", "fix_held")


@pytest.fixture(scope="module")
def cars():
    return [samples for _, samples in simulate_drives(3, seed=21, days=2).to_pandas().groupby("device_id")]


@pytest.fixture(scope="module")
def sound(cars):
    return device_days(pd.concat(cars)).sum(numeric_only=True)


def days_beside_sound_cars(faulty, cars):
    """An odd device is converted only within a fleet."""
    others = [car.assign(device_id=f"sound {number}") for number, car in enumerate(cars * 2)]
    days = device_days(pd.concat([*faulty, *others]))
    return days[~days["device_id"].str.startswith("sound")]


@pytest.mark.parametrize("fault", DEVICE_FAULTS)
def test_a_fault_leaves_the_figures_and_is_named(fault, cars, sound):
    faulty = [with_fault(car, fault, seed) for seed, car in enumerate(cars)]
    days = days_beside_sound_cars(faulty, cars) if fault == "speed_in_mph" else device_days(pd.concat(faulty))
    found, problems = days.sum(numeric_only=True), set(problems_of(days)["problem"])
    assert found["distance_km"] + found["km_unseen"] == pytest.approx(sound["distance_km"], rel=0.003)
    if fault != "outage":
        assert (found["trips"], found["km_unseen"]) == (sound["trips"], 0)
        assert found[EVENTS].tolist() == pytest.approx(sound[EVENTS].tolist(), abs=2)
    if fault in FLAGS:
        assert FLAGS[fault] in problems
    if fault in HARMLESS:
        assert not problems


@pytest.mark.parametrize("fault", ["speed_held", "fix_held"])
def test_held_readings_without_an_accelerometer_feign_no_events(fault, cars, sound):
    faulty = pd.concat(with_fault(car, fault, seed) for seed, car in enumerate(cars)).drop(columns=ACCEL)
    found = device_days(faulty).sum(numeric_only=True)
    assert found["distance_km"] == pytest.approx(sound["distance_km"], rel=0.003)
    assert (found[EVENTS] <= sound[EVENTS] * found["style_km"] / sound["style_km"] + 1).all()


@pytest.mark.parametrize("seed", range(6))
def test_mixed_faults_give_the_distance_whatever_the_order_and_the_files(seed, cars, sound, tmp_path):
    rng = np.random.default_rng(seed)
    # One fault of the readings, one of the accelerometer, and one after the last trip
    kinds = (
        ("speed_dropouts", "speed_held", "fix_held", "heading_always_zero", "clock_jitter", "outage"),
        ("accel_dead", "accel_in_g", "accel_reversed", "accel_turned", "accel_tilted", "phone_axes"),
        ("stale_speed", "sentinel_speed", "mast_hops", "carried", "walk"),
    )
    faulty = []
    for car in cars:
        # The longest trip runs across midnight.
        trips = (car["ts"].diff() > pd.Timedelta(minutes=1)).cumsum()
        middle = car["ts"][trips == trips.mode()[0]].median().round("s")
        car = car.assign(ts=car["ts"] + (pd.Timestamp("2025-04-10", tz=ZONE) - middle))
        for faults in kinds:
            car = with_fault(car, rng.choice(faults), seed)
        faulty.append(car)
    samples = pd.concat(faulty, ignore_index=True)
    whole = device_days(samples, timezone=ZONE)
    assert whole[["distance_km", "km_unseen"]].sum().sum() == pytest.approx(sound["distance_km"], rel=0.02)
    files = saved(delivered(samples, rng, 5), tmp_path)
    assert_same_days(in_process(reading(tmp_path, chunk_rows=3000), files).rows, whole)


def test_sound_devices_are_not_flagged_changed_or_slowed(monkeypatch):
    samples, examined, examine = simulate_drives(120, seed=8, days=1), [], witnesses.examine
    monkeypatch.setattr(witnesses, "examine", lambda *given: examined.append(1) or examine(*given))
    days = device_days(samples)
    assert problems_of(days).empty
    assert len(examined) < 0.02 * days["trips"].sum()
    assert_same_days(days, device_days(samples, driving={"cross_check": False}))


def test_speeding_is_the_simulators():
    rng = stream(3)
    habit = draw_habits(draw_policies(1, rng), 20_000, rng).assign(pace=1.15).to_dict("records")[0]
    track = drive_days(habit, 3, rng)
    samples = pd.DataFrame(sense(track, habit, 0, rng)).drop(columns=["second", "road_type"])
    found = device_days(samples.assign(device_id="car", ts=pd.to_datetime(samples["ts"], unit="us")))
    found, truth = found.sum(numeric_only=True), true_driving(track, 3)
    assert truth["share_speeding"] > 0.2
    assert found["km_speeding"] / found["km_limit_known"] == pytest.approx(truth["share_speeding"], abs=0.005)
    assert found["km_above_120"] / found["distance_km"] == pytest.approx(truth["share_above_120"], abs=0.005)


def test_the_summary_counts_devices_and_days(cars):
    days = device_days(pd.concat([with_fault(cars[0], "accel_dead"), *cars[1:]]))
    driven = days[(days["device_id"] == cars[0]["device_id"].iloc[0]) & (days["distance_km"] > 0)]
    assert health_summary(problems_of(days)) == [
        {"problem": "accel_false", "devices": 1, "days": len(driven), "last_day": str(driven["day"].max())}
    ]


def test_a_device_that_never_falls_silent_is_cut_alike_wherever_the_week_ends():
    """Work is shared out by weeks from a Thursday, and a week sees only the edge of the next."""
    rng = np.random.default_rng(0)
    speeds = np.repeat(rng.choice([0, 0, 4, 7, 50, 90], 700), 12)
    samples = drive(speeds, "2024-03-13 00:30", 20, np.cumsum(rng.normal(0, 9, len(speeds))))
    samples = samples.assign(lat=samples["lat"] + rng.normal(0, 3e-5, len(samples))).drop(columns="speed")
    found, expected = (
        device_days(samples.assign(ts=samples["ts"] + pd.Timedelta(days=days))).drop(columns="day")
        for days in (0, 5)
    )
    undated = [name for name in found if name.removeprefix("km_") not in WEEKDAYS]
    pd.testing.assert_frame_equal(found[undated], expected[undated], check_exact=True)


def scrambled_rows(rng):
    """A few rows with any columns, in any state."""
    count = int(rng.choice([1, 2, 3, 5, 12, 40, 150]))
    steps = rng.choice(rng.choice([0, 0.1, 1, 1, 1, 2, 5, 60, 299, 400], rng.integers(1, 4)), count)
    speeds = np.resize(rng.choice([0, 0, 5, 30, 90, 255], count).repeat(rng.choice([1, 3, 30])), count)
    rows = drive(speeds, "2024-03-13 23:59", steps, rng.choice([0, 40, 200], count))
    rows["lat"] += rng.choice([0, 1e-5, 0.01]) * rng.integers(-1, 2, count)
    rows["odometer_km"] = 100 + np.cumsum(rng.choice([0, 0, 0.02, 1], count))
    rows[["ignition", "valid", "phone_use"]] = rng.random((count, 3)) < rng.choice([0, 0.5, 1], 3)
    sensors = [*ACCEL, "accel_x", "accel_y", "accel_z", "gyro_x", "gyro_y", "gyro_z"]
    rows[sensors] = rng.normal(0, rng.choice([0, 1]), (count, len(sensors)))
    rows["accel_z"] += rng.choice([0, 9.8])
    for names in (
        ["speed"],
        ["lat", "lon"],
        ["heading"],
        ACCEL,
        ACCEL[:1],
        sensors[2:5],
        sensors[5:],
        *([name] for name in ("odometer_km", "ignition", "valid", "phone_use")),
    ):
        rows[names] = rows[names].astype(float)
        rows.loc[rng.random(count) < rng.choice([0, 0, 0.4, 1]), names] = np.nan
    return rows


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_no_rows_however_odd_break_the_examination():
    rng = np.random.default_rng(0)
    samples = pd.concat(scrambled_rows(rng).assign(device_id=str(number)) for number in range(150))
    days = device_days(samples, driving={"max_set_aside_share": 1}).drop(columns=["device_id", "day"])
    assert (days.fillna(0) >= 0).all(axis=None)
    assert (days["km_above_80"] <= days["distance_km"]).all()
