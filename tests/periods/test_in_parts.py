"""Cutting a book into buckets, blocks and lots changes no figure, and a window reads little beyond itself."""

import numpy as np
import pandas as pd
import pytest
from periods.books import local_job

from roadrate.features.dictionary import HEATMAP_COLUMNS
from roadrate.jobs.issued import renewals
from roadrate.jobs.periods import portfolio_of
from roadrate.lake.buckets.local import LocalEngine
from roadrate.lake.memory import memory_advice
from roadrate.models.heatmap_components import HeatmapComponents

DAYS = pd.date_range("2021-01-01", "2023-12-31")
SETTINGS = {
    "daily": {"path": "daily"},
    "policies": {"path": "policies.csv"},
    "periods": {"driving_window": "previous", "window_days": 20, "valuation_date": "2024-12-31"},
}


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """Twelve cars got a new device ten days before renewal. One more was silent for 100 days."""
    folder, cars = tmp_path_factory.mktemp("parts"), range(12)
    days = [pd.DataFrame({"device_id": f"old{n}", "day": DAYS[:-10], "distance_km": 10.0 + n}) for n in cars]
    days += [pd.DataFrame({"device_id": f"new{n}", "day": DAYS[-10:], "distance_km": 30.0}) for n in cars]
    woke = pd.DataFrame({"device_id": "woke", "day": DAYS[-111:-110].union(DAYS[-10:]), "distance_km": 10.0})
    days.append(woke.assign(km_unseen=np.where(woke["day"] == DAYS[-10], 5000.0, 0)))
    spans = [("old", "2023-12-01", "2023-12-21"), ("new", "2023-12-22", "2023-12-31")]
    rows = [(f"P{n}", f"{kind}{n}", *span) for n in cars for kind, *span in spans]
    rows += [(f"P{n}", f"new{n}", "2024-01-01", "2024-12-31") for n in cars]
    rows += [("W", "woke", "2024-01-01", "2024-12-31")]
    policies = pd.DataFrame(rows, columns=["policy_id", "device_id", "period_start", "period_end"])
    policies.assign(claim_count=0).to_csv(folder / "policies.csv", index=False)
    job = local_job(folder, **SETTINGS)
    job.warehouse.write("device_days", pd.concat(days))
    return job


@pytest.mark.slow
def test_a_window_spans_devices_in_other_buckets_and_reads_older_days_by_key_alone(job, monkeypatch):
    asked, read = [], LocalEngine.read

    def watched(engine, table, days=None, columns=None, among=None):
        asked.extend(days if "distance_km" in (columns or ()) else ())
        return read(engine, table, days, columns, among)

    monkeypatch.setattr(LocalEngine, "read", watched)
    monkeypatch.setattr("roadrate.lake.buckets.engine.CELLS_PER_BUCKET", 15_000)
    renewed = portfolio_of(job).periods.groupby("policy_id").last()
    assert [renewed.loc[f"P{n}", "distance_km"] for n in range(12)] == [400 + 10 * n for n in range(12)]
    # A tenth of the silence, and so of its 5,000 km, lies in the window.
    assert renewed.loc["W", "distance_yearly_km"] == pytest.approx((100 + 500) / 20 * 365.25)
    assert len(asked) == 20 + 31


def test_previous_premiums_do_not_depend_on_how_many_issues_are_read_at_once(job, monkeypatch):
    rng, years = np.random.default_rng(0), pd.date_range("2022", periods=4, freq="YS")
    issued = pd.DataFrame(
        {"policy_id": rng.integers(30, size=300).astype(str), "issue": rng.integers(8, size=300)}
    )
    issued = issued.assign(period_start=rng.choice(years, 300), exposure=1.0).drop_duplicates()
    issued = issued.assign(
        period_end=issued["period_start"] + pd.Timedelta(days=364), premium=issued.index + 1.0
    )
    job.warehouse.write("issued_prices", issued)
    periods = issued[issued["period_start"] >= years[2]].drop_duplicates(["policy_id", "period_start"])
    monkeypatch.setattr(renewals, "ROWS_AT_ONCE", 50)
    model = type("Capping", (), {"input_columns": ["previous_premium"]})
    found = renewals.with_previous_premiums(job, model, periods)["previous_premium"]
    assert found.count() > 10 and found.equals(renewals.previous_premiums(periods, issued))


def test_heatmap_components_in_blocks_are_those_of_a_plain_decomposition(monkeypatch):
    monkeypatch.setattr("roadrate.models.frames.ROWS_PER_BLOCK", 70)
    seconds = pd.DataFrame(np.random.default_rng(0).gamma(2, 50, (300, 96)), columns=HEATMAP_COLUMNS)
    fitted = np.arange(300) >= 100
    buckets = seconds[fitted].to_numpy().reshape(200, 4, 24)
    shares = (buckets / buckets.sum(axis=2, keepdims=True)).reshape(200, 96)
    left, sizes, _ = np.linalg.svd((shares - shares.mean(axis=0)) / shares.std(axis=0, ddof=1))
    scores = HeatmapComponents.fit(seconds, 2, rows=fitted).transform(seconds)[fitted]
    assert np.allclose(scores.abs(), np.abs(left[:, :2] * sizes[:2]))


@pytest.mark.parametrize(
    ("error", "variable", "advice"),
    [
        (MemoryError(), None, "no Spark option"),
        (Exception("java.lang.OutOfMemoryError: Java heap space"), None, "setting spark.memory"),
        (Exception("java.lang.OutOfMemoryError"), "PYSPARK_GATEWAY_PORT", "with --driver-memory"),
        (Exception("Lost task 0.3 (executor 1): java.lang.OutOfMemoryError"), None, "spark.executor.memory"),
        (Exception("Lost task 0.0 (executor driver): java.lang.OutOfMemoryError"), None, "spark.memory"),
        (Exception("is bigger than spark.driver.maxResultSize (1024.0 MiB)"), "SPARK_REMOTE", "cluster's"),
    ],
)
def test_advice_on_memory_names_what_applies_to_the_session(error, variable, advice, monkeypatch):
    monkeypatch.setenv(variable or "UNUSED", "1")
    assert advice in memory_advice(error) and memory_advice(ValueError("memory")) is None
