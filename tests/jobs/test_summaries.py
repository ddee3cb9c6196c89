"""Daily summaries, loaded one delivery after another."""

import json
from collections import Counter
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from roadrate.common import DataError
from roadrate.features.daily import SUMS
from roadrate.jobs import Job, Settings, run_steps
from roadrate.jobs.samples import device_spans, engines, load, summary_tasks
from roadrate.jobs.samples.inputs import as_input
from roadrate.jobs.samples.retention import retract
from roadrate.lake.buckets import engine
from roadrate.lake.buckets.spans import kept_spans
from roadrate.lake.readers.daily import DailySource
from roadrate.lake.readers.files import list_files

MILE = 1.609344


def held(job, table="device_days", column="distance_km"):
    rows = job.warehouse.read_arrow(table, columns=["device_id", "day", column]).to_pylist()
    assert len({(row["device_id"], row["day"]) for row in rows}) == len(rows)
    return {(row["device_id"], row["day"].day): round(row[column] / MILE, 9) for row in rows}


def test_deliveries_add_correct_and_withdraw_days_and_a_deleted_file_takes_nothing_out(tmp_path):
    (raw := tmp_path / "raw").mkdir()
    job = Job(
        Settings(
            output=str(tmp_path),
            warehouse=str(tmp_path / "warehouse"),
            daily={"path": str(raw), "units": {"distance": "mi"}},
        ),
        quiet=True,
    )

    def load(header="device,date,distance_km", **files):
        for name, lines in files.items():
            rows = [f"{device},2024-03-{day:02d},{rest}" for device, day, rest in lines]
            (raw / f"{name}.csv").write_text("\n".join([header, *rows]) + "\n")
        return run_steps(job, ["samples"])["samples"]

    first = [("a", 1, "10,1000,"), ("a", 2, "0,1000,0"), ("b", 1, "7,0,3"), ("b", 1, "7,0,3")]
    assert load("device,date,distance_km,Odometer,unseen_km", one=first).record["quality"] == {"repeated": 1}
    days = job.warehouse.read_pandas("device_days").set_index(["device_id", "day"])
    assert list(days.columns) == SUMS
    friday = days.loc["b", date(2024, 3, 1)].dropna()
    assert friday[friday > 0].to_dict() == {
        "distance_km": 7 * MILE,
        "km_fri": 7 * MILE,
        "km_unseen": 3 * MILE,
    }
    assert len(friday) == 10
    assert held(job, "odometer_readings", "odometer_km") == {("a", 1): 1000, ("a", 2): 1000}

    (raw / "one.csv").unlink()
    outcome = load(two=[("a", 1, 4), ("a", 2, 5), ("a", 3, 6)])
    assert outcome.record["last_load"]["rows"] == 3
    assert "1 device-day(s), from 2024-03-01 on, stay as they were" in outcome.summary[-1]
    assert held(job) == {("a", 1): 10, ("a", 2): 5, ("a", 3): 6, ("b", 1): 7}
    assert held(job, "odometer_readings", "odometer_km") == {("a", 1): 1000}

    retract(job, raw / "one.csv")
    assert held(job) == {("a", 1): 4, ("a", 2): 5, ("a", 3): 6}
    assert held(job, "odometer_readings", "odometer_km") == {}

    outcome = load(two=[("a", 2, 5), ("a", 3, 2), ("a", 4, 1)])  # a rolling export, with a correction
    assert held(job) == {("a", 1): 4, ("a", 2): 5, ("a", 3): 2, ("a", 4): 1}
    assert (outcome.record["device_days"], outcome.record["distance_km"]) == (4, round(12 * MILE, 3))
    assert load().summary[0].startswith("No new daily summaries")
    with pytest.raises(DataError, match=r"No loaded file lies at three\.csv"):
        retract(job, "three.csv")


def test_on_a_cluster_the_same_days_reach_a_warehouse_in_a_folder(make_job, tmp_path, monkeypatch):
    monkeypatch.setattr(engines, "is_cluster", lambda spark: True)
    monkeypatch.setattr(load, "SMALL_BYTES", 0)
    monkeypatch.setattr(device_spans, "LEAST_DEVICE_DAYS", 0)
    monkeypatch.setattr(engine, "CELLS_PER_BUCKET", 64)
    job = make_job(tmp_path, daily={"path": "days.csv", "units": {"distance": "mi"}})
    for rows in ("a,2024-03-01,1\nb,2024-03-01,2\nb,2024-03-02,0", "b,2024-03-01,3\nc,2024-03-03,4"):
        (tmp_path / "days.csv").write_text(f"device,date,distance_km\n{rows}\n")
        record = run_steps(job, ["samples"])["samples"].record
    assert held(job) == {("a", 1): 1, ("b", 1): 3, ("b", 2): 0, ("c", 3): 4}
    assert record["distance_km"] == round(8 * MILE, 3)
    assert job.warehouse.history("device_days", 1)[0]["engineInfo"].startswith("Apache-Spark")
    assert sorted(kept_spans(job.warehouse).reporting.values()) == [1, 1, 2]


def test_a_file_is_decoded_in_bounded_batches_no_wider_than_it_came(tmp_path, monkeypatch):
    monkeypatch.setattr(summary_tasks, "BATCH_ROWS", 100)
    rows = pd.DataFrame(
        {"device_id": np.arange(250), "day": date(2024, 3, 1), "distance_km": 1.0, "trips": 2.0}
    )
    rows.loc[[5, 120], "distance_km"], rows.loc[249, "trips"] = [-1, np.nan], 0.5
    rows.to_parquet(tmp_path / "rows.parquet")
    source = DailySource(path=str(tmp_path))
    item = as_input(list_files(source.path)[0], date(2024, 3, 2))
    batches = list(summary_tasks.SummaryReading(source, "UTC", frozenset()).of_files([(item, None)]))
    assert [len(batch) for batch in batches[1::2]] == [99, 99, 49]
    assert pa.Table.from_batches(batches[1::2])["values"].to_pylist() == [[2.0]] * 247
    notes = (json.loads(batch["note"][0].as_py()) for batch in batches[::2])
    faults = sum((Counter(note["faults"]) for note in notes), Counter())
    assert faults == {"a negative value": 1, "no distance": 1, "a count that is not whole": 1}
