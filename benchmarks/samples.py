"""The samples step beside Spark SQL, Polars and DuckDB, on the same simulated files.

    python benchmarks/samples.py --samples 100000000 --workloads ordered arrival delta

Each engine first reads a small delivery of the same kind; that and its start are "start-up". The timed run
goes from the files to a Parquet file of device days. The peers do not look for drift, so their answers are
compared, figure by figure, with a second, untimed run of Roadrate that has this one rule switched off.
"""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path

import pandas as pd
from engines import ENGINES
from processes import timed
from workloads import WORKLOADS, made

WARM_UP_SAMPLES = 4_000_000
KEY = ["device_id", "day"]


def measure(engine, workload, warm_up, folder, out):
    """Start-up and run in seconds, and the peak memory of all the engine's processes in GB."""
    out.mkdir()
    command = [sys.executable, Path(__file__).with_name("engines.py"), engine, workload, warm_up, folder, out]
    peak_gb = timed(*command).peak_gb
    return *json.loads((out / "times.json").read_text()), peak_gb


def days_in(path):
    days = pd.read_parquet(path).astype({"device_id": str})
    if days["day"].dtype == object:
        days["day"] = (pd.to_datetime(days["day"]) - pd.Timestamp(0)).dt.days
    return days.astype({"day": int}).set_index(KEY).sort_index().astype(float)


def compare(workload, engines, samples, root):
    folder = made(workload, samples, root)
    warm_up = made(workload if workload in ("arrival", "csv", "delta") else "ordered", WARM_UP_SAMPLES, root)
    print(f"\n{workload}, {samples:,} samples, {os.cpu_count()} cores")
    print("engine     start-up s   run s  M samples/s/core  peak GB  time / Roadrate's  answers")
    with tempfile.TemporaryDirectory(dir=root) as scratch:
        for engine in ["roadrate", *(name for name in engines if name != "roadrate")]:
            if workload == "delta" and engine in ("polars", "duckdb"):
                continue
            out, answers = Path(scratch, engine), ""
            start_up, seconds, peak = measure(engine, workload, warm_up, folder, out)
            if engine == "roadrate":
                ours, expected = seconds, days_in(out / "days-with-drift")
                drift = 1 - days_in(out / "days")["distance_km"].sum() / expected["distance_km"].sum()
                answers = f"{len(expected):,} device-days; {drift:.5%} of the distance is drift"
            elif engine != "decode":
                found = days_in(out / "days")
                pd.testing.assert_frame_equal(found, expected[found.columns], rtol=1e-6, atol=1e-6)
                answers = f"equal in {found.shape[1]} columns"
            speed = samples / seconds / os.cpu_count() / 1e6
            figures = f"{start_up:10.1f} {seconds:7.1f} {speed:17.2f} {peak:8.1f} {seconds / ours:18.2f}"
            print(f"{engine:10} {figures}  {answers}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=int, nargs="+", default=[40_000_000])
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=WORKLOADS)
    parser.add_argument("--engines", nargs="+", choices=ENGINES, default=ENGINES)
    parser.add_argument(
        "--folder", type=Path, default=Path("out/benchmarks"), help="where the files are kept"
    )
    given = parser.parse_args()
    for size in given.samples:
        for name in given.workloads:
            compare(name, given.engines, size, given.folder.resolve())
