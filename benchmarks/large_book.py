"""A simulated book of any size whose `device_days` are as wide as samples make them.

The kernel measures a small simulated fleet. Each day of the book is one of those days, stretched to the
driver's distance, with harsh braking and a heatmap that follow the driver's style. Distance and style both
raise the true claim frequency. The days are written to `device_days` directly, and a real load of one small
file then takes them over as driving whose raw files are gone.
"""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import yaml

from roadrate.features.daily import COUNTS, SUMS, weekday_distances
from roadrate.features.dictionary import HEATMAP_COLUMNS
from roadrate.jobs import Job, device_days, run_steps
from roadrate.lake.stored_types import Batches
from roadrate.simulator import simulate_drives

START, RENEWAL, ZONE = date(2024, 1, 1), date(2025, 1, 1), "Europe/Brussels"
FACTORS = ["age", "power_kw", "car_age", "bonus_malus", "zone", "fuel", "cover", "region"]
POLICIES_AT_ONCE = 25_000
DAILY_KM, BRAKES_PER_KM, MEAN_CLAIM = 35, 0.04, 2500
HARD_BANDS = (0, 1, 4, 5)


def make(folder, policies, days, seed=0):
    """Write the settings, the tables and the warehouse. Every policy has `days` days before each quote."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(seed)
    book = _policies(policies, rng)
    _write_tables(folder, book, rng)
    pq.write_table(simulate_drives(1, seed, days=2), folder / "samples.parquet")
    (folder / "local.yaml").write_text(yaml.safe_dump(settings(days)))
    job = Job.load(folder / "local.yaml", quiet=True)
    run_steps(job, ["samples"])
    warehouse = job.warehouse
    schema, kept = warehouse.read_arrow("device_days").schema, warehouse.properties("device_days")
    patterns = device_days(simulate_drives(25, seed, days=7, speed_limits=True), timezone=ZONE)
    patterns = patterns[patterns["distance_km"] > DAILY_KM / 2].reindex(columns=schema.names)

    def tables():
        for quote in (START, RENEWAL):
            for day in pd.date_range(end=quote, periods=days + 1)[:-1]:
                for at in range(0, policies, POLICIES_AT_ONCE):
                    yield _day(book[at : at + POLICIES_AT_ONCE], day, patterns, schema, rng)

    warehouse.write("device_days", Batches(schema, tables), properties=kept)
    run_steps(job, ["samples"])


def settings(days):
    # So few days would give no stable heatmap, and the update would be spared its 96 columns.
    periods = {"driving_window": "previous", "window_days": days, "stable_minutes": [0.1] * 4}
    return {
        "simulated": True,
        "timezone": ZONE,
        "samples": {"path": "samples.parquet"},
        "policies": {"path": "policies.parquet", "rating_factors": FACTORS},
        "claims": {"path": "claims.parquet"},
        "periods": periods | {"valuation_date": date(2024, 12, 31)},
    }


def _policies(count, rng):
    numbers = pd.Series(np.arange(count)).astype(str).str.zfill(8)
    book = pd.DataFrame({"policy_id": "P" + numbers, "device_id": "D" + numbers}).assign(
        age=rng.integers(18, 85, count),
        power_kw=rng.gamma(9, 10, count).round(),
        car_age=rng.integers(0, 20, count),
        bonus_malus=rng.geometric(0.25, count),
        zone=rng.choice(["city", "town", "country"], count),
        fuel=rng.choice(["petrol", "diesel", "electric"], count),
        cover=rng.choice(["liability", "partial", "full"], count),
        region=rng.choice([f"R{number:02}" for number in range(22)], count),
        daily_km=DAILY_KM * rng.lognormal(0, 0.5, count),
        style=rng.normal(size=count),
        smoothness=rng.normal(size=count),
    )
    risk = 0.8 * np.exp((18 - book["age"]) / 8) + 0.002 * book["power_kw"] + 0.04 * book["bonus_malus"]
    risk += 0.25 * (book["zone"] == "city") + 0.1 * (book["fuel"] == "diesel") - 0.01 * book["car_age"]
    driving = 0.5 * np.log(book["daily_km"] / DAILY_KM) + 0.2 * book["style"] - 0.2 * book["smoothness"]
    severity = MEAN_CLAIM * np.exp(0.003 * (book["power_kw"] - 90))
    return book.assign(true_claims=0.06 * np.exp(risk + driving), true_severity=severity)


def _write_tables(folder, book, rng):
    rows = book[["policy_id", "device_id", *FACTORS]]
    for name, start in (("policies", START), ("renewals", RENEWAL)):
        cover = rows.assign(period_start=start, period_end=date(start.year, 12, 31))
        lapsed = {"lapsed": rng.random(len(book)) < 0.08 + 0.005 * book["car_age"]} if start == START else {}
        cover.assign(**lapsed).to_parquet(folder / f"{name}.parquet", index=False)
    claimants = book.loc[book.index.repeat(rng.poisson(book["true_claims"]))]
    claimants[["policy_id"]].assign(
        claim_date=pd.Timestamp(START) + pd.to_timedelta(rng.integers(0, 366, len(claimants)), "D"),
        claim_amount=rng.gamma(1.5, claimants["true_severity"] / 1.5).round(2),
    ).to_parquet(folder / "claims.parquet", index=False)
    book[["policy_id", "true_claims", "true_severity"]].to_parquet(folder / "truth.parquet", index=False)


def _day(book, day, patterns, schema, rng):
    drawn = patterns.iloc[rng.integers(len(patterns), size=len(book))]
    km = book["daily_km"].to_numpy() * rng.gamma(8, 1 / 8, len(book))
    stretch = km / drawn["distance_km"].to_numpy()
    sums = {name: drawn[name].to_numpy(float) * stretch for name in SUMS}
    sums |= weekday_distances(np.full(len(book), (day - pd.Timestamp(0)).days), sums["distance_km"])
    sums["harsh_brake_events"] = rng.poisson(BRAKES_PER_KM * km * np.exp(0.7 * book["style"])).astype(float)
    roughness = np.exp(-0.6 * book["smoothness"].to_numpy())
    for number, name in enumerate(HEATMAP_COLUMNS):
        sums[name] = sums[name] * (roughness if number % 6 in HARD_BANDS else 1)
    whole = {*COUNTS, *HEATMAP_COLUMNS}
    sums = {name: values.round(0 if name in whole else 2) for name, values in sums.items()}
    columns = {name: drawn[name].to_numpy() for name in schema.names} | sums
    columns |= {"device_id": book["device_id"], "day": np.full(len(book), day.date())}
    return pa.table([pa.array(columns[f.name], from_pandas=True).cast(f.type) for f in schema], schema=schema)
