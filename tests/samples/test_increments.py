"""Loads into a warehouse, one after another."""

import shutil
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples.lake import day, traces_of
from samples.lake import lake as lake
from samples.streams import ZONE, delivered, drive, unruly_fleet

from roadrate.common import DataError, SettingsError
from roadrate.jobs import forget_devices
from roadrate.jobs.samples import device_spans
from roadrate.jobs.samples.retention import deletable_files, retract

pytestmark = pytest.mark.slow


def test_a_daily_load_reads_only_what_it_needs(lake):
    night = drive([90] * 800, "2024-03-13 22:30", step_s=10, zone=ZONE)
    lake.deliver(a=day(10), b=day(12), c=night[:540])
    lake.load()
    lake.deliver(d=night[540:])  # the trip runs on, and only now lasts over two hours
    assert lake.load().record["last_load"] == {"files": 1, "rows": 260, "files_reread": 2}
    lake.deliver(e=day(20))
    assert lake.load().record["last_load"] == {"files": 1, "rows": 101, "files_reread": 0}
    lake.assert_holds(day(10), day(12), night, day(20))

    assert deletable_files(lake.job())[0] == [str(lake.raw / "a.parquet")]
    with pytest.raises(SettingsError, match="no file is safe"):
        deletable_files(lake.job(loading={"mirror": True}))

    before = lake.versions()
    assert lake.load().summary[0].startswith("No new samples")
    (lake.raw / "f.parquet").write_bytes((lake.raw / "a.parquet").read_bytes()[:-20])
    with pytest.raises(DataError, match=r"f\.parquet"):
        lake.load()
    assert lake.versions() == before


def test_a_changed_threshold_keeps_days_whose_files_are_gone_and_changing_it_back_restores_them(lake):
    braking = [drive([36] * 30 + [22] * 30, f"2024-03-{number} 12:00") for number in (10, 20)]
    lake.deliver(a=braking[0], b=braking[1])
    lake.load()
    before = lake.days()
    assert before["harsh_brake_events"].tolist() == [1, 1]
    (lake.raw / "a.parquet").unlink()
    with pytest.raises(DataError, match="Set timezone back to Europe/Brussels"):
        lake.load(timezone="UTC")

    lake.load(driving={"harsh_brake_ms2": 5})
    kept, summed_again = (row for _, row in lake.days().iterrows())
    assert lake.days()["distance_km"].equals(before["distance_km"])
    assert (summed_again["harsh_brake_events"], kept["trips"]) == (0, 1)
    assert kept[["harsh_brake_events", "style_km"]].isna().all()
    lake.load()
    pd.testing.assert_frame_equal(lake.days(), before)


def test_driving_leaves_only_on_purpose_and_a_restore_stands(spark, lake):
    evening = drive([36] * 51, "2024-03-10 18:00")
    lake.deliver(a=day(10), b=evening, c=day(20))
    lake.load()
    whole, before = lake.days(), lake.versions()
    (lake.raw / "b.parquet").unlink()
    with pytest.raises(DataError, match=r"1 of the files.*b\.parquet.*max_removed_share"):
        lake.load(loading={"mirror": True})
    with pytest.raises(DataError, match="also hold driving from files that are gone"):
        retract(lake.job(), lake.raw / "a.parquet")
    assert lake.versions() == before

    (lake.raw / "c.parquet").unlink()
    lake.load(loading={"mirror": True, "max_removed_share": 0.7})
    lake.assert_holds(day(10))

    job = lake.job()
    job.spark.sql(f"RESTORE {job.warehouse.sql_name('device_days')} VERSION AS OF {before[0]}").collect()
    assert lake.load().record["distance_km"] == 2.5
    pd.testing.assert_frame_equal(lake.days(), whole)


def test_a_restored_backup_catches_up_with_the_files_that_are_left(lake):
    out, backup = lake.job().output, lake.raw.with_name("backup")
    lake.deliver(a=day(10), b=day(20)[:60])
    lake.load()
    shutil.copytree(out, backup)
    for path in deletable_files(lake.job())[0]:
        Path(path).unlink()
    lake.deliver(c=day(20)[60:])
    lake.load()
    shutil.rmtree(out)
    backup.rename(out)
    assert lake.load().record["last_load"]["files"] == 1
    assert not (lake.raw / "a.parquet").exists()
    lake.assert_holds(day(10), day(20))


def test_any_order_of_arrival_ends_as_one_load_would(lake):
    parts = delivered(unruly_fleet(0), np.random.default_rng(0), 6)
    for stop in (2, 4, 6):
        lake.deliver(**{f"part{number}": parts[number] for number in (stop - 2, stop - 1)})
        lake.load()
        lake.assert_holds(*parts[:stop])


def test_a_forgotten_device_leaves_no_trace_and_stays_out(spark, lake, monkeypatch):
    lake.deliver(a=pd.concat([day(10), day(11)]), **{"erase-me_10": day(10, "erase-me")})
    lake.load()
    job = lake.job()
    job.warehouse.append("a_later_table", pd.DataFrame({"device_id": ["erase-me", "car"]}))
    (job.output / "spark.log").write_text("Cannot read /raw/erase-me_10.parquet")
    deleted = {table for table, rows in forget_devices(job, "erase-me").items() if rows}
    assert deleted == {"device_days", "sample_index", "day_ends", "a_later_table"}
    assert traces_of("erase-me", job.output) == []

    monkeypatch.setattr(device_spans, "today", lambda now=device_spans.today: now() + timedelta(31))
    lake.deliver(**{"erase-me_12": pd.concat([day(12), day(12, "erase-me")])})
    record = lake.load().record
    assert (record["quality"], record["last_load"]["files"]) == ({"forgotten": 101}, 1)
    assert traces_of("erase-me", job.output) == []
    lake.assert_holds(day(10), day(11), day(12))
    ends = job.warehouse.read_pandas("day_ends").sort_values("day")
    assert ends["frozen"].tolist() == [True, False, False]
    assert [500_000_000 in row for row in ends["ends"]] == [False, True, True]  # 50 degrees north
