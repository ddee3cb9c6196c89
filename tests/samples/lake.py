"""A folder of raw samples with a warehouse beside it."""

from datetime import date

import pandas as pd
import pyarrow.parquet as pq
import pytest
from samples.streams import ZONE, assert_same_days, drive, figures

from roadrate.jobs import Job, Settings, device_days, run_steps
from roadrate.lake.buckets.spans import kept_spans
from roadrate.lake.settings import parse_settings

TABLES = ("device_days", "sample_index", "sample_files", "sample_quality")


@pytest.fixture
def lake(tmp_path):
    """Its jobs start no Spark. One that needs a session finds that of the fixture `spark`."""

    class Lake:
        raw = tmp_path / "raw"

        def job(self, **settings):
            return Job(
                parse_settings(Settings, {"timezone": ZONE, "samples": {"path": "raw"}} | settings, tmp_path),
                quiet=True,
            )

        def deliver(self, **files):
            self.raw.mkdir(exist_ok=True)
            for name, samples in files.items():
                samples.to_parquet(self.raw / f"{name}.parquet", index=False)

        def load(self, **settings):
            return run_steps(self.job(**settings), ["samples"])["samples"]

        def versions(self):
            return [self.job().warehouse.version(table) for table in TABLES]

        def days(self):
            return figures(self.job().warehouse.read_arrow("device_days"))

        def assert_holds(self, *samples):
            expected = device_days(pd.concat(samples), timezone=ZONE)
            assert_same_days(self.job().warehouse.read_arrow("device_days"), expected)

        def assert_spans_hold(self):
            warehouse = self.job().warehouse
            days, spans = (warehouse.read_pandas(table) for table in ("device_days", "device_spans"))
            counts = days["day"].map(lambda day: (day - date(1970, 1, 1)).days).value_counts()
            assert kept_spans(warehouse).reporting == counts.to_dict()
            lives = days[days["day"] >= date(2001, 1, 1)].groupby("device_id")["day"].agg(["min", "max"])
            kept = spans.set_index("device_id")[["first_day", "last_day"]].dropna().sort_index()
            assert kept.reset_index().to_numpy().tolist() == lives.reset_index().to_numpy().tolist()

    return Lake()


def day(number, device="car"):
    """One kilometre."""
    return drive([36] * 101, f"2024-03-{number:02d} 12:00", device=device)


def traces_of(name, folder):
    """The files below the folder that hold the name in any byte, Parquet decoded."""
    paths = [path for path in folder.rglob("*") if path.is_file()]
    assert any(path.suffix == ".parquet" for path in paths)

    def content(path):
        return str(pq.read_table(path).to_pydict()).encode() if path.suffix == ".parquet" else b""

    return [path for path in paths if name.encode() in str(path).encode() + path.read_bytes() + content(path)]
