"""Daily summaries to policy features, against hand calculations."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from pyspark.sql.classic.dataframe import DataFrame

from roadrate.common import DataError, SettingsError
from roadrate.jobs.experience import learning_periods
from roadrate.jobs.issued.models import IssuedModel
from roadrate.jobs.issued.prices import issue_prices
from roadrate.jobs.periods import portfolio_of, table_to_price
from roadrate.jobs.pipeline import run_steps
from roadrate.jobs.predict import price_table
from roadrate.jobs.stored_model import StoredModel
from roadrate.lake.buckets.on_spark import SparkEngine
from roadrate.lake.warehouse import Warehouse
from roadrate.models.baseline.fit import fit_baselines
from roadrate.models.drift import Profile
from roadrate.models.pricing import PricingModel
from roadrate.models.trained_rows import TrainedRows
from roadrate.models.update.formula import Feature, Formula, FormulaTerm
from roadrate.models.update.model import Update
from roadrate.periods.outages import find_outages
from roadrate.periods.settings import PeriodSettings

OUTAGE = pd.date_range("2024-01-21", "2024-01-25")
SETTINGS = {
    "daily": {"path": "daily", "columns": {"distance_km": "miles"}, "units": {"distance": "mi"}},
    "policies": {"path": "policies.csv", "test": "branch = 'north' AND start_date >= '2024-02-01'"},
    "claims": {"path": "claims.csv"},
    "periods": {
        "max_silence_days": 7,
        "min_observed_days": 3,
        "outage_min_devices": 5,
        "crash_mask_days": None,
    },
}


def days(device, first, last, miles=10.0, **sums):
    dates = pd.date_range(first, last).difference(OUTAGE)
    return pd.DataFrame({"device_id": device, "day": dates, "miles": miles, "trips": 2, **sums})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("driving")
    (folder / "daily").mkdir()
    pd.concat(days(f"fleet{n}", "2024-01-01", "2024-02-29") for n in range(10)).to_csv(
        folder / "daily" / "fleet.csv", index=False
    )
    pd.concat(
        [
            days("moved", "2024-01-01", "2024-01-31", km_night=2.5, harsh_brake_events=1),
            days("moved", "2024-02-01", "2024-02-29", miles=20.0, km_night=0),
            days("moved", "2024-02-29", "2024-02-29", miles=20.0, km_night=0),
            days("unplugged", "2024-01-01", "2024-01-05"),
            days("unplugged", "2024-02-11", "2024-02-15"),
            days("parked", "2024-01-01", "2024-01-01"),
            days("parked", "2024-01-08", "2024-01-10"),
            days("brief", "2024-01-01", "2024-01-02"),
            days("absurd", "2024-01-01", "2024-01-09", miles=9000.0),
        ]
    ).to_csv(folder / "daily" / "cases.csv", index=False)
    (folder / "policies.csv").write_text(
        "policy_id,device_id,start_date,end_date,branch\n"
        "first,moved,2024-01-01,2024-01-31,north\nsecond,moved,2024-02-01,2024-02-29,north\n"
        "none,,2024-02-01,2024-02-29,south\n"
        + "".join(
            f"{n},{n},2024-01-01,2024-02-29,north\n" for n in ("unplugged", "parked", "brief", "absurd")
        )
    )
    (folder / "claims.csv").write_text(
        "policy_id,claim_date,amount\nfirst,2024-01-10,100\nfirst,2024-01-22,200\nunplugged,2024-01-30,50\n"
    )
    return folder


@pytest.fixture(scope="module")
def job(make_job, folder):
    job = make_job(folder, **SETTINGS)
    run_steps(job, ["samples", "periods"])
    return job


@pytest.fixture(scope="module")
def periods(job):
    return job.warehouse.read_pandas("policy_periods").set_index("policy_id")


def test_a_device_that_moves_gives_each_policy_its_own_days(periods):
    first, second = periods.loc["first"], periods.loc["second"]
    assert (first["observed_days"], second["observed_days"]) == (26, 29)
    assert first["distance_km"] == pytest.approx(26 * 16.09344)
    assert second["distance_yearly_km"] == pytest.approx(32.18688 * 365.25)
    assert (first["share_night"], second["share_night"]) == pytest.approx((0.25, 0))
    assert first["harsh_brake_per_100km"] == pytest.approx(100 / 16.09344)
    assert first["trip_km_mean"] == pytest.approx(16.09344 / 2)
    assert first["observed_share"] == pytest.approx(26 / 31)
    assert (first["claim_count"], first["claim_amount"]) == (2, 300)
    assert list(periods.index[periods["is_test"]]) == ["second"]


def test_weekdays_follow_from_the_date(periods):
    # February 2024 has five Thursdays and eight weekend days.
    assert periods.loc["second", ["share_thu", "share_weekend"]].tolist() == pytest.approx([5 / 29, 8 / 29])


def test_unknown_is_not_zero(periods):
    assert periods.loc["second", ["harsh_brake_per_100km", "share_urban", "hours_per_week"]].isna().all()
    assert periods.loc["none", ["distance_km", "distance_yearly_km"]].isna().all()


def test_a_short_silence_is_parking_and_a_long_one_is_not_observed(periods):
    assert periods.loc["parked", ["observed_days", "days_per_week"]].tolist() == pytest.approx([10, 2.8])
    assert periods.loc["unplugged", "observed_share"] == pytest.approx(10 / 60)
    assert periods.loc["unplugged", "distance_yearly_km"] == pytest.approx(16.09344 * 365.25)


def test_too_short_and_impossible_driving_is_reported_and_not_priced(job, periods):
    assert sorted(periods.index[~periods["has_telematics"]]) == ["absurd", "brief", "none"]
    record = job.record("periods")
    found = {finding["check"]: finding["rows"] for finding in record["quality"]}
    assert found["fewer than 3 days observed"] == found["more distance than a car can drive"] == 1
    assert record["outages"] == [{"first": "2024-01-21", "last": "2024-01-25", "days": 5}]
    assert job.record("samples")["quality"] == {"repeated": 1}


def test_trimming_takes_unobserved_days_out_of_exposure_with_their_claims(make_job, folder, job):
    trimming = make_job(folder, **SETTINGS | {"periods": SETTINGS["periods"] | {"trim_to_observed": True}})
    periods = portfolio_of(trimming).periods.set_index("policy_id")
    assert periods.loc["first", ["exposure", "claim_amount"]].tolist() == pytest.approx([26 / 365.25, 100])
    assert periods.loc["unplugged", ["period_end", "claim_count"]].tolist() == [date(2024, 2, 15), 0]
    assert periods.loc["none", "exposure"] == pytest.approx(29 / 365.25)


def test_a_second_run_changes_nothing(make_job, folder, job):
    before = [job.warehouse.version(table) for table in ("device_days", "policy_periods", "steps")]
    run_steps(make_job(folder, **SETTINGS), ["samples", "periods"])
    assert [job.warehouse.version(table) for table in ("device_days", "policy_periods", "steps")] == before


@pytest.mark.parametrize(
    ("rows", "test", "error", "message"),
    [
        ("A,moved,1,0\nB,moved,1,0\n", None, DataError, "one device on two policies"),
        ("A,1,1,0\nB,2,1,0\n", None, DataError, "no device of the policies.*policies.columns.device_id"),
        ("A,moved,1,0\n", "yeer = 2024", SettingsError, "policies.test.*yeer"),
        ("A,moved,1,0\n", "exposure > 0", SettingsError, "holds for 1 of 1 rows"),
    ],
)
def test_refusals(make_job, folder, job, rows, test, error, message):
    (folder / "other.csv").write_text(f"policy_id,device_id,exposure,claim_count\n{rows}")
    other = make_job(folder, daily=SETTINGS["daily"], policies={"path": "other.csv", "test": test})
    with pytest.raises(error, match=message):
        portfolio_of(other)


def test_two_versions_of_one_day_are_refused_and_the_table_stays(make_job, folder, job):
    (folder / "again.csv").write_text("device_id,day,miles\nbrief,2024-01-02,11\n")
    before = job.warehouse.version("device_days")
    with pytest.raises(DataError, match=r"brief.*2024-01-02.*again.csv"):
        run_steps(make_job(folder, daily=SETTINGS["daily"] | {"path": ["daily", "again.csv"]}))
    assert job.warehouse.version("device_days") == before


def test_quiet_sundays_and_a_growing_fleet_are_no_outage():
    calendar = pd.DataFrame({"installed": np.arange(50, 500, 5)}, pd.date_range("2024-01-01", periods=90))
    calendar["reporting"] = calendar["installed"] * np.where(calendar.index.dayofweek == 6, 0.2, 0.9)
    calendar.loc["2024-02-05":"2024-02-07", "reporting"] *= 0.3
    spells = find_outages(calendar, PeriodSettings()).spells()
    assert spells == [(pd.Timestamp("2024-02-05"), pd.Timestamp("2024-02-07"))]


@pytest.fixture
def fetched(monkeypatch):
    """The names of all columns that come to the driver from buckets and tables."""
    names = set()

    def watch(owner, method):
        real = getattr(owner, method)

        def watched(*arguments, **options):
            names.update((rows := real(*arguments, **options)).column_names)
            return rows

        monkeypatch.setattr(owner, method, watched)

    watch(SparkEngine, "collect")
    watch(Warehouse, "read_arrow")
    watch(DataFrame, "toArrow")
    return names


def model_of_thursdays(job, periods):
    term = FormulaTerm(features=("km_thu",), coefficient=0.5)
    update = Update(
        features=(Feature(name="km_thu", low=0, high=500, centre=4),),
        frequency=Formula(intercept=0, terms=(term,), lowest=0.1, highest=10),
    )
    pricing = PricingModel(fit_baselines(periods, []).baselines, update)
    profile = Profile.fit(pricing, periods, pricing.predict(periods))
    stored = StoredModel(pricing, profile, TrainedRows.of(periods), {}, job.settings.periods.window_rules)
    return IssuedModel("thursdays", 1, "0" * 64, stored)


def test_spark_gives_the_same_periods_and_prices_without_bringing_features_to_the_driver(
    job, monkeypatch, fetched
):
    alone = job.warehouse.read_pandas("policy_periods")
    model = model_of_thursdays(job, alone)
    with table_to_price(job, job.policies, model.stored) as table:
        expected = price_table(model, table)
    monkeypatch.setattr("roadrate.jobs.periods.engine_for", lambda job: SparkEngine(job.spark, job.warehouse))
    monkeypatch.setattr("roadrate.lake.buckets.engine.CELLS_PER_BUCKET", 8000)

    fetched.clear()
    run_steps(job, ["periods"], force=True)
    assert len(learning_periods(job)) == len(alone)
    with table_to_price(job, job.policies, model.stored) as table:
        priced = price_table(model, table)
        issue_prices(job, model, table, priced.scores, priced.fingerprints)
        assert table.engine.buckets > 1
    assert "premium" in fetched and not {"km_thu", "input_number_km_thu"} & fetched

    pd.testing.assert_frame_equal(job.warehouse.read_pandas("policy_periods"), alone, check_exact=True)
    issued = job.warehouse.read_pandas("issued_prices")
    assert issued["premium"].tolist() == model.stored.pricing.predict(alone)["premium"].tolist()
    assert issued["input_number_km_thu"].equals(alone["km_thu"]) and issued["update_factor"].nunique() > 2
    assert priced.fingerprints.tolist() == expected.fingerprints.tolist() and priced.drift == expected.drift
