"""A night's `roadrate samples` and `roadrate score`, as whole processes, after a short past and a long one.

    python benchmarks/increments.py

base      30 days of simulated driving, in a file for every five cars and day
history   ten times the days
files     ten times the files: one for each trip

Each then gets the same night, with cars that are new and cars that are back after 25 days, and prices the
same renewals by their last 30 days. The raw files are deleted as `roadrate deletable` advises, and
`loading.list_days` bounds the listing, which is timed too. The warehouses are built once and kept.

local     on one machine, without a JVM
spark     on an executor of its own, with the warehouse in a shared folder
uri       in a local Spark, with a warehouse that only Spark opens, as a catalog or an object store is
"""

import argparse
import os
import shutil
import sys
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import yaml
from fixed_cost import wait_for_class_archive, whole_process

TONIGHT, BASE_DAYS, SILENT_DAYS = date(2025, 12, 1), 30, 25
# The days, and the files for ten trips of each of the last 30. Any earlier day is one file.
CASES = {"base": (BASE_DAYS, 1), "history": (10 * BASE_DAYS, 1), "files": (BASE_DAYS, 10)}
ROUTES = {
    "local": lambda tables: {"warehouse": str(tables)},
    "spark": lambda tables: {"warehouse": str(tables), "spark": {"config": {"spark.master": EXECUTOR}}},
    "uri": lambda tables: {"warehouse": tables.as_uri()},
}
EXECUTOR = "local-cluster[1,2,2048]"
TRIP_HOURS, TRIP_S, KM_PER_DEGREE = (8, 17), 10, 111.2
QUICKLY = {"use_dictionary": False, "write_statistics": False, "store_schema": False}
SETTINGS = {
    "samples": {"path": "raw"},
    "loading": {"list_days": 1},
    "policies": {"path": "../policies.csv", "rating_factors": ["age"]},
    "periods": {"driving_window": "previous", "window_days": BASE_DAYS},
    "baseline": {"folds": 2, "max_trees": 20},
    "update": {"repeats": 4, "bootstrap": 100},
    "output": "../model",
}


def trips_on(ago, cars):
    """Two short trips of each car, there and back. One car in fifty is away, and as many are new tonight."""
    numbers = np.arange(cars + (cars // 50 if ago == 0 else 0))
    numbers = numbers[(numbers % 50 > 0) | (ago == 0) | (ago > SILENT_DAYS)]
    car, trip, second = (each.ravel() for each in np.meshgrid(numbers, [0, 1], range(TRIP_S), indexing="ij"))
    speed, midnight = 30.0 + car % 60, np.datetime64(TONIGHT - timedelta(ago), "s")
    km = speed / 3600 * np.where(trip, TRIP_S - 1 - second, second)
    columns = {
        "device_id": pa.array(car).cast(pa.string()),
        "ts": pa.array(midnight + np.take(TRIP_HOURS, trip) * 3600 + second, pa.timestamp("s", "UTC")),
        "lat": 50 + km / KM_PER_DEGREE,
        "lon": 4 + car % 1000 / 1000,
        "speed": speed,
    }
    return pa.table(columns)


def deliver(raw, ago, cars, files_per_ten_trips):
    day, unfinished = TONIGHT - timedelta(ago), raw / ".unfinished"
    if (raw / str(day)).exists():
        return
    rows = trips_on(ago, cars)
    step = 10 * TRIP_S // files_per_ten_trips if ago <= BASE_DAYS else len(rows)
    arrived = datetime.combine(day, time(23), UTC).timestamp()
    unfinished.mkdir(parents=True, exist_ok=True)
    for start in range(0, len(rows), step):
        pq.write_table(rows.slice(start, step), path := unfinished / f"{start}.parquet", **QUICKLY)
        os.utime(path, (arrived, arrived))
    unfinished.rename(raw / str(day))


def write_policies(root, cars):
    """Short periods to train on, and renewals that begin after tonight."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"policy_id": range(cars), "device_id": range(cars), "age": rng.integers(18, 80, cars)}
    )
    counts = rng.poisson(0.1 + np.arange(cars) % 60 / 200)
    claims = {"claim_count": counts, "claim_amount": counts * rng.gamma(2, 500, cars).round()}
    for name, first, days, more in (("policies", -1, 90, claims), ("renewals", 1, 364, {})):
        start = TONIGHT + timedelta(first)
        periods = rows.assign(period_start=start, period_end=start + timedelta(days), **more)
        periods.to_csv(root / f"{name}.csv", index=False)


def roadrate(folder, settings, *arguments):
    (folder / "roadrate.yaml").write_text(yaml.safe_dump(SETTINGS | settings))
    return whole_process([sys.executable, "-m", "roadrate.jobs.cli", *arguments], folder)


def build(root, case, cars):
    """The warehouse as the last load left it, and tonight's files. Stopped, it goes on where it was."""
    (days, files), folder = CASES[case], root / case
    if (folder / "built").exists():
        return
    print(f"Building {case} ...", flush=True)
    tables = {"warehouse": "tables"}
    for delivery in (range(days, 1, -1), [1]):
        for ago in delivery:
            deliver(folder / "raw", ago, cars, files)
        roadrate(folder, tables, "samples")
    if case == "base":
        write_policies(root, cars)
        shutil.copytree(folder / "tables", folder / "trained", dirs_exist_ok=True)
        roadrate(folder, {"warehouse": "trained"}, "run")
    roadrate(folder, tables, "deletable")
    for path in filter(os.path.isfile, (folder / "output.txt").read_text().splitlines()):
        Path(path).unlink()
    deliver(folder / "raw", 0, cars, 1)
    (folder / "built").touch()


def night(root, case, route):
    """The seconds and peak GB of the load and the scoring, on a copy of the warehouse, and the prices."""
    folder = root / case
    shutil.rmtree(copy := folder / "tonight", ignore_errors=True)
    shutil.copytree(folder / "tables", copy)
    scoring = ["score", "--policies", root / "renewals.csv", "--model", "1", "--issue", "--out", "scores.csv"]
    figures = [
        roadrate(folder, ROUTES[route](copy), *map(str, command)) for command in (["samples"], scoring)
    ]
    wait_for_class_archive()
    return np.array(figures), pd.read_csv(folder / "scores.csv")


def main(root, cars, cases, routes):
    for case in dict.fromkeys(["base", *cases]):
        build(root, case, cars)
    if set(routes) != {"local"}:  # a machine's first start of Spark prepares the later ones
        roadrate(
            root / "base", ROUTES["uri"](root / "base" / "tables"), "export", "steps", "--out", "steps.csv"
        )
        wait_for_class_archive()
    print("route  case      load s  score s   CPU s  Python GB  JVM GB   time / base  memory / base")
    expected = None
    for route in routes:
        base = None
        for case in dict.fromkeys(["base", *cases]):
            figures, prices = night(root, case, route)
            pd.testing.assert_frame_equal(prices, expected := prices if expected is None else expected)
            seconds, cpu, (python, java) = figures[:, 0], figures[:, 1].sum(), figures[:, 2:].max(axis=0)
            base = base or (seconds.sum(), python + java)
            spent = f"{seconds[0]:7.1f} {seconds[1]:8.1f} {cpu:7.1f} {python:10.2f} {java:7.2f}"
            ratios = f"{seconds.sum() / base[0]:13.2f} {(python + java) / base[1]:14.2f}"
            print(f"{route:6} {case:8} {spent} {ratios}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cars", type=int, default=3500)
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--routes", nargs="+", choices=ROUTES, default=["local", "spark"])
    parser.add_argument(
        "--folder", type=Path, default=Path("out/benchmarks"), help="where the warehouses are kept"
    )
    given = parser.parse_args()
    main(given.folder.resolve() / f"increments-{given.cars}", given.cars, given.cases, given.routes)
