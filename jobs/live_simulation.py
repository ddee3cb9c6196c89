"""A simulated live book as files, with its settings."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import yaml

from ..common.files import replacing
from ..lake.csv import write_csv
from ..simulator.live_book import RATING_FACTORS, Conditions, LiveBook
from .job import Job

LIVE_FILES = ("daily", "policies.csv", "renewals.csv", "claims.csv", "truth.csv")
LIVE_SETTINGS = f"""\
simulated: true
warehouse: warehouse
output: .

daily:
  path: daily

policies:
  path: policies.csv
  rating_factors: [{", ".join(RATING_FACTORS)}]

claims:
  path: claims.csv

periods:
  driving_window: previous  # price each period on the year before its quote
  quote_lead_days: 21

update:
  method: smooth

training:
  severity_trend: {Conditions.inflation}
  final_fit: true
"""
SHARED_WITH_THE_DEMO = {"spark", "baseline", "update"}


def write_live_book(book: LiveBook, out: Path) -> None:
    """The tables as CSV, and the summaries as one Parquet file for each quarter."""
    for name in LIVE_FILES[1:]:
        write_csv(getattr(book, name.removesuffix(".csv")), out / name)
    for quarter, days in book.days.groupby(book.days["day"].dt.to_period("Q")):
        table = pa.Table.from_pandas(days, preserve_index=False)
        types = {"device_id": pa.string(), "day": pa.date32()}
        with replacing(out / "daily" / f"{quarter}.parquet") as scratch:
            pq.write_table(
                table.cast(pa.schema([(f.name, types.get(f.name, f.type)) for f in table.schema])), scratch
            )


def settings_beside(demo: Job) -> str:
    """The live book's settings, with what the user changed in the demo's about effort and Spark."""
    changed = demo.settings.model_dump(mode="json", include=SHARED_WITH_THE_DEMO, exclude_defaults=True)
    if not changed:
        return LIVE_SETTINGS
    own = yaml.safe_load(LIVE_SETTINGS)
    return yaml.safe_dump(
        own | {key: own.get(key, {}) | section for key, section in changed.items()}, sort_keys=False
    )
