"""Reading what a study needs from the warehouse, after bringing it up to date."""

import pandas as pd
from pyspark.sql import Window
from pyspark.sql import functions as sql

from ...common import SettingsError
from ...features.dictionary import HEATMAP_COLUMNS
from ...lake.tables import DEVICE_DAYS, PREMIUMS
from ...lake.warehouse import PERIOD_KEY
from ...models.experience import earned_part
from ...models.studies.portfolio import Portfolio
from ...periods.features import FEATURE_COLUMNS
from ..experience import stored_basis
from ..job import Job
from ..period_columns import read_periods
from ..pipeline import is_up_to_date, run_steps

STABILITY_DAYS = 92
"""The three months that Gao, Wüthrich and Yang observed."""


def read_portfolio(job: Job) -> Portfolio:
    policies = job.policies
    run_steps(job, ["samples", "periods"])
    periods = earned_part(read_periods(job, FEATURE_COLUMNS), stored_basis(job).valuation)
    periods = periods[periods["exposure"] > 0].reset_index(drop=True)
    if "claim_count" not in periods:
        raise SettingsError(
            "A study needs claims. Supply `policies.columns.claim_count`, or a `claims` table."
        )
    telematics = job.record("periods")["telematics"]
    return Portfolio(periods, policies.rating_factors, telematics, policies.sensitive, job.settings.seed)


def current_premiums(job: Job, periods: pd.DataFrame) -> pd.Series | None:
    """Each period's earned premium from the last run, unless the data or settings have changed since."""
    if not is_up_to_date(job, "price"):
        return None
    key, premiums = list(PERIOD_KEY), job.warehouse.read_pandas(PREMIUMS)
    priced = periods[key].merge(premiums, how="left", on=key, validate="one_to_one")
    return priced["premium"] * (periods["exposure"] / priced["exposure"])


def recent_device_days(job: Job) -> pd.DataFrame | None:
    """The heatmaps of the latest driving days, for a seeded sample of devices."""
    if not job.settings.samples:
        return None
    days = job.warehouse.read(DEVICE_DAYS).where(sql.greatest(*HEATMAP_COLUMNS) > 0)
    draw = sql.xxhash64("device_id", sql.lit(job.settings.seed))
    devices = (
        days.select("device_id").distinct().orderBy(draw).limit(job.settings.studies.style.stability_devices)
    )
    age = sql.row_number().over(Window.partitionBy("device_id").orderBy(sql.desc("day")))
    sampled = days.select("device_id", "day", *HEATMAP_COLUMNS).join(
        sql.broadcast(devices), "device_id", "inner"
    )
    return sampled.withColumn("age", age).where(sql.col("age") <= STABILITY_DAYS).toArrow().to_pandas()


def device_heatmaps(job: Job) -> pd.DataFrame:
    """Each device's heatmap over all its days."""
    run_steps(job, ["samples"])
    sums = [sql.sum(name).alias(name) for name in HEATMAP_COLUMNS]
    heatmaps = job.warehouse.read(DEVICE_DAYS).groupBy("device_id").agg(*sums)
    return heatmaps.toArrow().sort_by("device_id").to_pandas()
