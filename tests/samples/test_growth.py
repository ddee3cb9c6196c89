"""A night's load reads and rewrites as much after a long history as after a short one."""

import os
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from samples.lake import lake as lake
from samples.streams import drive

from roadrate.jobs.samples import catalogue, device_spans, sample_route
from roadrate.jobs.samples.catalogue import SCHEMA, STALE, Catalogue, entries, with_values
from roadrate.jobs.samples.load_checks import Contents
from roadrate.jobs.samples.retention import retract
from roadrate.jobs.samples.tasks import Input
from roadrate.lake.buckets import engine
from roadrate.lake.buckets.day_folder import DayFolder
from roadrate.lake.buckets.spans import kept_spans
from roadrate.lake.readers.files import SourceFile
from roadrate.lake.warehouse import Warehouse

TONIGHT = pd.Timestamp("2024-06-01 12:00")


@pytest.fixture
def rows_read(monkeypatch):
    """By table. Files are so small that they hold about a day each."""
    counts, batches = Counter(), DayFolder._batches

    def counted(self, *given):
        for rows in batches(self, *given):
            counts[self.path.name] += len(rows)
            yield rows

    monkeypatch.setattr(DayFolder, "_batches", counted)
    monkeypatch.setattr(engine, "ROWS_PER_FILE", 4)
    monkeypatch.setattr(device_spans, "LEAST_DEVICE_DAYS", 0)
    monkeypatch.setattr(sample_route, "LOOK_BACK_DAYS", 2)
    return counts


def trip(device, days_ago, north=0.0):
    rows = drive([36] * 21, TONIGHT - pd.Timedelta(days=days_ago), device=device)
    return rows.assign(lat=rows["lat"] + north)


def history(days):
    return pd.concat([*(trip(car, ago) for car in "ab" for ago in range(1, days + 1)), trip("returns", 8)])


@pytest.mark.slow
def test_new_returning_and_clockless_devices_and_old_positions_cost_no_more_after_a_long_history(
    lake, rows_read, monkeypatch
):
    clockless = trip("a", (TONIGHT - pd.Timestamp("1980-01-06")).days)
    night, found = pd.concat([trip("a", 0), trip("new", 0), trip("returns", 0, north=0.1), clockless]), []
    monkeypatch.setattr(device_spans, "today", lambda now=device_spans.today: now() + timedelta(ahead))
    for days in (10, 30):
        ahead, settings = 0, {"warehouse": f"tables-{days}", "samples": {"path": f"raw/{days}-*"}}
        lake.deliver(**{f"{days}-history": history(days)})
        lake.load(**settings)
        ahead = 31  # the history's positions are cleared
        lake.load(**settings)
        lake.deliver(**{f"{days}-night": night})
        rows_read.clear()
        lake.load(**settings)
        ahead = 62  # and those that the night has superseded
        lake.load(**settings)
        found.append(rows_read.copy())
    assert found[0]["day_ends"] and all(found[1][table] <= found[0][table] + 4 for table in found[1]), found

    warehouse = lake.job(**settings).warehouse
    days, ends = (
        warehouse.read_pandas(table).set_index(["device_id", "day"]) for table in ("device_days", "day_ends")
    )
    assert days["km_unseen"]["returns", TONIGHT.date()] == pytest.approx(11.1, abs=0.3)  # a tenth of a degree
    with_positions = ends.index[~ends["frozen"] & (ends.index.get_level_values("day") > date(2000, 1, 1))]
    lasts = [("a", 0), ("b", 1), ("new", 0), ("returns", 0)]
    assert sorted(with_positions) == [(car, TONIGHT.date() - timedelta(ago)) for car, ago in lasts]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("ROADRATE_SEEDS", "1"))))
def test_silences_late_days_and_witnesses_that_come_and_go_end_as_one_load_would(lake, rows_read, seed):
    rng, trips = np.random.default_rng(seed), []
    for car, ago in np.ndindex(12, 30):
        if rng.random() < 0.25:
            rows = trip(f"car{car}", ago, north=0.1 * rng.random())
            rows["odometer_km"] = (
                9000 - 40 * ago + rows.index / 100 if rng.random() < car % 3 / 2.5 else np.nan
            )
            rows[["lat", "lon"]] *= 1 if rng.random() < 0.7 else np.nan
            trips.append(rows.assign(night=min(4 - ago // 6 + 2 * (rng.random() < 0.1), 4)))
    nights = [rows.drop(columns="night") for _, rows in pd.concat(trips).groupby("night")]
    for number, rows in enumerate(nights):
        lake.deliver(**{f"night{number}": rows})
        lake.load()
    lake.assert_holds(*nights)
    lake.assert_spans_hold()
    retract(lake.job(), lake.raw / "night4.parquet")
    lake.assert_holds(*nights[:4])
    lake.assert_spans_hold()

    warehouse = lake.job().warehouse
    warehouse.append("device_days", warehouse.read_arrow("device_days").slice(0, 0))
    assert kept_spans(warehouse) is None


def catalogue_rows(load, days):
    day_ns = 24 * 3600 * 10**9
    files = [(day, SourceFile(f"{load}/{day}/{car}", 1, day * day_ns)) for day in days for car in range(5)]
    read = {
        Input(load * 1000 + n, file, date.today()): Contents(days={day})
        for n, (day, file) in enumerate(files)
    }
    return entries(read, load)


@pytest.mark.parametrize("by_spark", [False, pytest.param(True, marks=pytest.mark.spark)])
def test_a_changed_file_rewrites_only_its_part_of_the_catalogue(request, tmp_path, monkeypatch, by_spark):
    monkeypatch.setattr(catalogue, "_FEW_ROWS", 10)
    here = Warehouse(lambda: pytest.fail("Spark was started"), str(tmp_path))
    files = Catalogue(Warehouse(request.getfixturevalue("spark"), tmp_path.as_uri()) if by_spark else here)
    Catalogue(here).start(old := catalogue_rows(1, range(20)))
    changed, new = with_values(old.slice(42, 1), np.ones(1, bool), state=STALE), catalogue_rows(2, [20])
    before = set(DayFolder(tmp_path / "sample_files")._files(None))
    files.put(new, changed)
    assert (len(before), len(before - set(DayFolder(tmp_path / "sample_files")._files(None)))) == (10, 1)
    expected = pa.concat_tables([old.slice(0, 42), changed, old.slice(43), new])
    assert Catalogue(here).select().sort_by("file").equals(expected)
    assert sorted(Catalogue(here).holding({0, 19, 20})["file"].to_pylist()) == [
        *range(1000, 1005), *range(1095, 1100), *range(2000, 2005)
    ]  # fmt: skip

    files.put(SCHEMA.empty_table(), old.slice(35, 11), dropped_loads=[2])
    assert Catalogue(here).select().sort_by("file").equals(old)
