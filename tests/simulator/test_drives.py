"""Simulated drives obey physics, and show the habits that they were drawn from."""

import numpy as np
import pandas as pd
import pytest

from roadrate.common import SettingsError
from roadrate.simulator import simulate_drives
from roadrate.simulator.drives import drive_days
from roadrate.simulator.portfolio import draw_habits, draw_policies, stream
from roadrate.simulator.sensors import true_driving


@pytest.fixture(scope="module")
def samples():
    return simulate_drives(12, seed=3).to_pandas()


@pytest.fixture(scope="module")
def steps(samples):
    """Each sample beside the one a second before it."""
    both = samples.join(samples.groupby("device_id").shift(), rsuffix="_before")
    return both[both["ts"] - both["ts_before"] == pd.Timedelta(seconds=1)]


def test_a_seed_fixes_the_drives():
    assert simulate_drives(2, seed=1).equals(simulate_drives(2, seed=1))
    assert not simulate_drives(2, seed=1).equals(simulate_drives(2, seed=2))


def test_a_seed_gives_the_drives_that_release_2_gave():
    """The manual's figures and the benchmarks' workloads rest on them."""
    drives = simulate_drives(3, faults=True, days=3).to_pandas()
    totals = {"lat": 1957317.765216, "lon": 203044.773605, "speed": 1832918.1, "heading": 6631832}
    totals |= {"accel_long": 16643.58, "accel_lat": 4854.9}
    assert len(drives) == 38_465
    assert drives[list(totals)].astype(float).abs().sum().to_dict() == pytest.approx(totals, rel=1e-8)


def test_every_device_reports_every_day_in_order_of_time(samples):
    days = samples["ts"].dt.tz_convert("Europe/Brussels").dt.date.groupby(samples["device_id"])
    assert (days.nunique() == 7).all()
    assert (samples.groupby("device_id")["ts"].diff().dropna() >= pd.Timedelta(seconds=1)).all()


def test_positions_follow_speed_and_heading(steps):
    north = (steps["lat"] - steps["lat_before"]) * 111_195
    east = (steps["lon"] - steps["lon_before"]) * 111_195 * np.cos(np.radians(steps["lat"]))
    metres = (steps["speed"] + steps["speed_before"]) / 2 / 3.6
    assert np.abs(np.hypot(north, east) - metres).max() < 1.0
    straight = (metres > 10) & (steps["accel_lat"].abs() < 0.3)
    off_course = (np.degrees(np.arctan2(east, north)) - steps["heading"] + 180) % 360 - 180
    assert off_course[straight].abs().max() < 5


def test_the_accelerometer_follows_speed_and_heading(steps):
    assert (steps["accel_long"] - (steps["speed"] - steps["speed_before"]) / 3.6).abs().max() < 0.6
    rightwards = np.radians((steps["heading"] - steps["heading_before"] + 180) % 360 - 180)
    turning = steps["accel_lat"].abs() > 1
    leftwards_ms2 = -rightwards * (steps["speed"] + steps["speed_before"]) / 2 / 3.6
    assert (steps["accel_lat"] / leftwards_ms2)[turning].median() == pytest.approx(1, abs=0.02)
    assert np.hypot(steps["accel_long"], steps["accel_lat"]).max() < 9.81


def test_roads_have_their_own_speeds_and_stops(samples):
    speed = samples.groupby("road_type")["speed"]
    assert speed.mean()["urban"] < 40 < speed.mean()["other"] < 80 < speed.mean()["motorway"] < 130
    stopped = (samples["speed"] == 0).groupby(samples["road_type"]).mean()
    assert stopped["urban"] > 0.05
    assert stopped["motorway"] == 0


def test_a_week_of_little_driving_shows_the_habits():
    rng = stream(5)
    habits = draw_habits(draw_policies(300, rng), 2600, rng)
    driven = pd.DataFrame([true_driving(drive_days(habit, 7, rng), 7) for habit in habits.to_dict("records")])
    for feature, habit, least in [
        ("distance_yearly_km", "yearly_km", 0.99),
        ("harsh_brake_per_100km", "brakes_per_100km", 0.9),
        ("share_night", "slot_night", 0.6),
        ("share_motorway", "road_motorway", 0.97),
    ]:
        assert driven[feature].corr(habits[habit]) > least
        assert driven[feature].mean() == pytest.approx(habits[habit].mean(), rel=0.1)
    assert driven["share_risky_cells"].corr(habits["pull_away_ms2"]) > 0.85


def test_faults_are_of_every_kind_and_only_on_request(samples):
    def faults(frame):
        return [
            frame.duplicated(["device_id", "ts"]).any(),
            (frame["speed"] > 300).any(),
            frame["speed"].isna().any(),
            (frame["lat"] == 0).any(),
            (frame["ts"].dt.year == 1970).any(),
        ]

    assert not any(faults(samples))
    assert all(faults(simulate_drives(12, seed=3, faults=True).to_pandas()))


@pytest.mark.parametrize("wrong", [{"devices": 0}, {"days": 0}, {"yearly_km": 0}, {"seed": -1}])
def test_impossible_sizes_are_refused(wrong):
    with pytest.raises(SettingsError):
        simulate_drives(**wrong)
