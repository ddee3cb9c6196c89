"""A load on the tables that release 1 stored."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from compatibility.stores import write_inputs
from samples.lake import traces_of
from samples.streams import drive

from roadrate.features.samples.layout import STORED_COLUMNS
from roadrate.jobs import Job, forget_devices, run_steps

ARCHIVE = Path(__file__).parents[1] / "compatibility" / "format_1.zip"


@pytest.fixture
def config(tmp_path):
    shutil.unpack_archive(ARCHIVE, tmp_path / "stored")
    return write_inputs(tmp_path)


def days(config):
    rows = Job.load(config, quiet=True).warehouse.read_pandas("device_days")
    return rows.set_index(["device_id", "day"]).sort_index()


def load(config):
    return run_steps(Job.load(config, quiet=True), ["samples"])["samples"]


def test_with_its_raw_files_every_day_gets_the_new_columns(config):
    before, outcome = days(config), load(config)
    assert (outcome.record["quality"], outcome.record["files"]) == ({"forgotten": 20}, 1)
    assert len(outcome.summary) == 2, "the files lie elsewhere now, which is no cause for a warning"
    pd.testing.assert_frame_equal(days(config)[before.columns], before)
    assert days(config)["km_above_80"].eq(0).all()
    assert load(config).summary[0].startswith("No new samples")


def test_without_them_the_days_stay_and_the_new_columns_are_unknown(config):
    before, raw = days(config), config.with_name("raw")
    (raw / "samples.parquet").unlink()
    assert "There is no data file" in load(config).summary[-1]
    after = days(config)
    assert list(after.columns) == list(STORED_COLUMNS)
    pd.testing.assert_frame_equal(after[before.columns], before)
    assert after.drop(columns=before.columns).isna().all(axis=None)

    late = [drive([36] * 101, f"2024-03-{day} 18:00", device="7") for day in (14, 15)]
    pd.concat(late).to_parquet(raw / "late.parquet")
    load(config)
    car = days(config).loc["7"]
    assert car["distance_km"].tolist() == pytest.approx([before.loc["7", "distance_km"].item() + 1, 1])
    assert car[["km_unseen", "km_above_80"]].isna().to_numpy().tolist() == [[True, True], [False, False]]


def test_a_setting_that_changed_with_the_release_hides_figures_until_it_is_changed_back(config):
    before, settings = days(config), config.read_text()
    shutil.rmtree(config.with_name("raw"))
    config.write_text(settings + "driving: {harsh_brake_ms2: 4}\n")
    load(config)
    assert days(config)["distance_km"].equals(before["distance_km"])
    assert days(config)["harsh_brake_events"].isna().all()
    config.write_text(settings)
    load(config)
    pd.testing.assert_frame_equal(days(config)[before.columns], before)


def test_forget_clears_the_statistics_that_release_1_left_in_a_log(spark, tmp_path):
    """Release 1 wrote summaries and policy periods as this does, with statistics on every column."""
    (tmp_path / "roadrate.yaml").write_text("daily: {path: raw}\n")
    job = Job.load(tmp_path / "roadrate.yaml", spark, quiet=True)
    rows = "SELECT explode(array('a', 'erase-me')) AS device_id, DATE'2024-03-01' AS day, 5D AS distance_km"
    writer = spark.sql(rows).coalesce(1).writeTo(job.warehouse.sql_name("device_days")).using("delta")
    writer.tableProperty("roadrate.format_version", "1").tableProperty("roadrate.daily_inputs", "0").create()
    assert any("_delta_log" in path.parts for path in traces_of("erase-me", job.output))
    assert forget_devices(job, "erase-me") == {"device_days": 1}
    assert traces_of("erase-me", job.output) == []
    record = run_steps(job)["samples"].record
    assert (record["device_days"], record["distance_km"]) == (1, 5)
