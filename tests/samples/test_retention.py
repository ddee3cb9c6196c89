"""A week of nights on which everything happens to the raw files that can."""

import os
import shutil
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from samples.lake import lake as lake
from samples.streams import ZONE, drive, figures

from roadrate.jobs import device_days
from roadrate.jobs.samples import device_spans
from roadrate.jobs.samples.commit import Commit
from roadrate.jobs.samples.stamp import Stamp
from roadrate.lake.buckets import engine

STEP_KM = 2 * 60 / 3600
NIGHTS, FIRST = 7, pd.Timestamp("2024-03-08")


class KilledError(Exception):
    pass


def deliveries(rng, devices=12):
    """Rows with the `night` of their arrival. Some trips come late, or every other row of them."""
    trips = []
    for device, number, hour in np.ndindex(devices, NIGHTS + 2, 3):
        start = FIRST + pd.Timedelta(days=number, hours=(8, 17, 23.98)[hour], seconds=int(rng.integers(30)))
        trip = drive([rng.integers(30, 60)] * 120, start, device=f"car{device}", zone=ZONE)
        trip["lat"] += 0.05 * (number % 2)  # driven unseen, between days
        due = ((trip["ts"].dt.tz_localize(None) - FIRST).dt.days - 2).clip(lower=0)
        is_late = (rng.random() < 0.3 * (device % 3 > 0)) & (trip.index % rng.integers(1, 3) == 0)
        trips.append(trip.assign(night=due + is_late * rng.integers(1, 5)))
    return pd.concat(trips, ignore_index=True).query("night < @NIGHTS")


def keys_of(rows):
    return set(zip(rows["device_id"], rows["ts"].dt.date, strict=True))


def near(keys):
    return {(device, day + timedelta(step)) for device, day in keys for step in (-1, 0, 1)}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("ROADRATE_SEEDS", "1"))))
def test_no_kilometre_is_lost_and_days_whose_rows_came_in_time_equal_a_full_load(lake, monkeypatch, seed):
    monkeypatch.setattr(engine, "CELLS_PER_BUCKET", 8000)
    monkeypatch.setattr(device_spans, "LEAST_DEVICE_DAYS", 0)
    rng = np.random.default_rng(seed)
    rows, share = deliveries(rng), lake.raw.with_name("share")
    events = ["", *rng.permutation(["move", "compact", "unmount", "kill early", "kill late"]), ""]
    deleted, too_late, km, away = set(), set(), None, False

    def die(*_):
        raise KilledError

    for night, event in enumerate(events):
        if away:
            shutil.copytree(share, lake.raw, dirs_exist_ok=True)
        files = sorted(lake.raw.rglob("*.parquet"), key=lambda path: path.name)
        for path in files if night > 1 and not away and not events[night - 1].startswith("kill") else ():
            if (its := pd.read_parquet(path))["ts"].max().date() < (FIRST + timedelta(night - 1)).date():
                deleted |= keys_of(its)
                path.unlink()
        files = [path for path in files if path.exists()]
        if event == "move":
            (lake.raw / "archive").mkdir()
            for path in files:
                path.rename(lake.raw / "archive" / path.name)
        if event == "compact":
            lake.deliver(
                compacted=pd.concat(map(pd.read_parquet, files[-3:])).sort_values(["device_id", "ts"])
            )
            for path in files[-3:]:
                path.unlink()
        if away := event == "unmount":
            lake.raw.rename(share)
        arrived = rows[rows["night"] == night].drop(columns="night")
        lake.deliver(**{f"{day}_{night}": its for day, its in arrived.groupby(arrived["ts"].dt.date)})
        too_late |= near(keys_of(arrived)) & near(deleted)

        if event.startswith("kill"):
            with monkeypatch.context() as patch, pytest.raises(KilledError):
                patch.setattr(*((Commit, "_write_days") if event == "kill early" else (Stamp, "write")), die)
                lake.load()
        else:
            outcome = lake.load()
            lake.assert_spans_hold()
        now = lake.days()["distance_km"]
        assert now.index.is_unique
        if km is not None:  # late rows can move the step over midnight from one day to the other
            gain = now.sub(km, fill_value=0)
            assert gain.min() > -STEP_KM and gain.groupby("device_id").sum().min() > -1e-6, (night, event)
        km = now

    found, full = lake.days(), figures(device_days(rows.drop(columns="night"), timezone=ZONE))
    in_time = ~full.index.isin(near(too_late))
    assert deleted and 0.4 < in_time.mean() < 1
    pd.testing.assert_frame_equal(found.loc[full.index[in_time]], full[in_time], check_exact=True)
    assert (found["distance_km"] <= full["distance_km"].reindex(found.index) + STEP_KM).all()
    assert outcome.record["distance_km"] == pytest.approx(found["distance_km"].sum(), abs=0.001)
