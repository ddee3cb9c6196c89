"""Silences, odometers and crashes in one small fleet, against hand calculations."""

from types import SimpleNamespace

import pandas as pd
import pytest
from baseline.portfolios import UPDATE
from periods.books import local_job

from roadrate.jobs.periods import periods_to_price, portfolio_of

pytestmark = pytest.mark.slow
DAYS = pd.date_range("2025-01-01", periods=100)
USUAL_KM = [40.0, 40, 40, 40, 0] * 20
SETTINGS = {
    "daily": {"path": "unused"},
    "policies": {"path": "policies.csv"},
    "claims": {"path": "claims.csv"},
    "periods": {"crash_mask_days": 18},
}


def device(name, kept=lambda day: True, km=USUAL_KM, **columns):
    rows = pd.DataFrame(
        {"device_id": name, "day": DAYS, "distance_km": km, "harsh_brake_events": 0.0} | columns
    )
    return rows[[kept(day) for day in range(100)]].assign(style_km=lambda rows: rows["distance_km"])


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("observation")
    crash = {"harsh_brake_events": [5.0 * (day == 41) for day in range(100)]}
    days = pd.concat(
        [
            *(device(f"sound{number}") for number in range(12)),
            device("unplugged", lambda day: day % 10 < 5 or day == 99),
            device(
                "bridged",
                lambda day: not 20 <= day < 70,
                km_unseen=[5000.0 * (day == 70) for day in range(100)],
            ),
            device("odometer", lambda day: day < 20),
            device("repaired", km=[0 if 41 < day < 60 else km for day, km in enumerate(USUAL_KM)], **crash),
            device("wrecked", lambda day: day <= 41, **crash),
            device("wrecked at once", lambda day: day == 0),
        ]
    )
    names = [*days["device_id"].unique(), "mute"]
    policies = pd.DataFrame({"policy_id": [f"P {name}" for name in names], "device_id": names})
    policies = policies.assign(period_start=DAYS[0], period_end=DAYS[-1], odometer_start_km=100)
    policies["odometer_end_km"] = policies["device_id"].map({"odometer": 8100, "sound0": 3380, "sound1": 5})
    policies.to_csv(folder / "policies.csv", index=False)
    policies.assign(period_start="2025-04-11", period_end="2026-04-10").to_csv(
        folder / "next.csv", index=False
    )
    crashes = {"policy_id": ["P repaired", "P wrecked", "P wrecked at once"], "claim_date": DAYS[[41, 41, 0]]}
    pd.DataFrame(crashes).to_csv(folder / "claims.csv", index=False)
    job = local_job(folder, **SETTINGS)
    job.warehouse.write("device_days", days)
    return job


@pytest.fixture(scope="module")
def periods(job):
    portfolio = portfolio_of(job)
    assert portfolio.rules.silence == "unobserved" and not portfolio.warnings
    return portfolio.periods.set_index("device_id").assign(
        daily_km=lambda rows: rows["distance_yearly_km"] / 365.25
    )


def test_where_parked_cars_report_a_silent_day_is_unobserved(periods):
    assert periods.loc["unplugged", ["observed_share", "daily_km"]].tolist() == pytest.approx(
        [0.51, 1600 / 51]
    )
    assert periods.loc["unplugged", "hidden_share"] > 0.49
    assert periods.loc["mute", ["has_telematics", "hidden_share"]].tolist() == [False, 1]


def test_unseen_distance_and_odometers_raise_the_distance_and_lower_the_share(periods):
    assert periods.loc["bridged", "daily_km"] == pytest.approx((1600 + 5000) / 100)
    assert periods.loc["odometer", ["daily_km", "observed_share"]].tolist() == pytest.approx([80, 640 / 8000])
    for high_or_reset in ("sound0", "sound1"):
        assert periods.loc[
            high_or_reset, ["daily_km", "observed_share", "hidden_share"]
        ].tolist() == pytest.approx([32, 1, 0])


def test_nothing_in_the_features_gives_a_crash_away(periods):
    shown = ["observed_share", "hidden_share", "daily_km", "days_per_week", "harsh_brake_per_100km"]
    for name in ("sound2", "repaired", "wrecked"):
        assert periods.loc[name, shown].tolist() == pytest.approx([1, 0, 32, 5.6, 0])
    assert periods.loc["repaired", "harsh_brake_events"] == 5
    assert periods.loc["wrecked at once", ["has_telematics", "observed_share", "basis_days"]].tolist() == [
        True,
        1,
        0,
    ]


def test_a_rebate_model_asked_for_next_year_says_what_to_do(job, monkeypatch):
    said = []
    monkeypatch.setattr(job, "say", lambda text, style="": said.append(text))
    ahead = job.policies.model_copy(
        update={"path": (job.policies.path[0].replace("policies.csv", "next.csv"),)}
    )
    model = SimpleNamespace(
        window=job.settings.periods.window_rules, pricing=SimpleNamespace(update=UPDATE, input_columns=[])
    )
    assert not periods_to_price(job, ahead, model)["has_telematics"].any()
    assert any("19 periods start after" in line and "driving_window: previous" in line for line in said)


def test_distance_that_a_device_travelled_before_the_cover_began_is_not_the_customers(job):
    fitted = {"policy_id": ["new"], "device_id": "bridged", "period_start": DAYS[70], "period_end": DAYS[-1]}
    pd.DataFrame(fitted).assign(claim_count=0).to_csv(path := job.output.parent / "fitted.csv", index=False)
    other = local_job(path.parent, daily=SETTINGS["daily"], policies={"path": path.name})
    (row,) = portfolio_of(other).periods.itertuples()
    assert [row.observed_share, row.distance_yearly_km] == pytest.approx([1, 32 * 365.25])
