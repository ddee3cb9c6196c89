"""Reading the meter of every policy period, where `device_days` is."""

from contextlib import closing
from functools import partial

import pandas as pd

from ...features.health import UNOBSERVED_COLUMNS, is_unobserved
from ...lake import buckets
from ...lake.tables import DEVICE_DAYS, ODOMETER_READINGS
from ...periods.days import EARLIEST, LATEST, day_number
from ...periods.fleet import survey_fleet
from ...periods.odometer import PROVED, legs_between, legs_stated_in, odometer_distance
from ...periods.outages import find_outages, last_fleet_day
from ...periods.reach import Reach
from ...periods.settings import WindowRules
from ...periods.tally import as_table
from ..job import Job
from ..periods import driving_tables
from .meter import READING, Fleet, Meter

DISTANCES = ["distance_km", "km_unseen"]


def fleet_of(job: Job, rules: WindowRules) -> Fleet:
    calendar = survey_fleet(driving_tables(job)).calendar
    if (last := last_fleet_day(calendar)) is None:
        return Fleet(LATEST, EARLIEST)
    return Fleet(day_number(calendar.index.min()), last, find_outages(calendar, rules).numbers)


def read_meters(job: Job, meter: Meter, cover: pd.DataFrame, periods: pd.DataFrame) -> pd.DataFrame:
    """`meter.read(cover, ...)` beside the tables, held against the odometers and those in `periods`."""
    if cover.empty:
        return pd.DataFrame(columns=READING, dtype=float)
    columns, tables = [*DISTANCES, *UNOBSERVED_COLUMNS], driving_tables(job)
    reach = Reach.of(cover, fleet := survey_fleet(tables))
    with closing(tables.engine()) as engine:
        engine.plan(fleet.device_days(reach.whole, cover["device_id"].nunique()), len(columns))
        output = engine.each(
            partial(_read, meter=meter),
            cover=engine.give(as_table(cover)),
            days=reach.read(engine, DEVICE_DAYS, reach.whole, columns),
            odometer=reach.read(engine, ODOMETER_READINGS, reach.whole),
        )
        found = engine.collect(output["readings"]).to_pandas()
    reading, parts = found.set_index("period").loc[cover["period"]], _billed_days(cover)
    dated = periods.assign(**{name: pd.to_datetime(periods[name]) for name in ("period_start", "period_end")})
    proved = reading[PROVED] + odometer_distance(legs_stated_in(dated), parts)
    return meter.checked(reading[READING], proved, parts["last"] - parts["first"] + 1)


def _read(bucket: buckets.Bucket, meter: Meter) -> buckets.Result:
    """Days that release 1 stored know neither unseen distance nor undecided rows."""
    cover, days = bucket.rows("cover").to_pandas(), bucket.rows("days")
    if cover.empty:
        return {}, {}
    rows = days.to_pandas().reindex(columns=["device_id", *DISTANCES, *UNOBSERVED_COLUMNS])
    rows = rows.assign(day=buckets.day_numbers(days).astype("int64"), undecided=is_unobserved(rows))
    reading = meter.read(cover, rows[["device_id", "day", *DISTANCES, "undecided"]])
    proved = odometer_distance(legs_between(bucket.rows("odometer")), _billed_days(cover))
    return {"readings": as_table(reading.join(proved).reset_index())}, {}


def _billed_days(cover: pd.DataFrame) -> pd.DataFrame:
    return cover.set_index("period").assign(last=lambda rows: rows["until"], until=LATEST)
