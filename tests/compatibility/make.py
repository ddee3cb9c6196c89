"""Writes what a release promises: `python -m compatibility.make NUMBER`, from `tests/` of that release.

That is the list of its names, and for a new format version the archive of a project in use. The files of
earlier releases never change. The archive holds:

    roadrate.yaml, daily.yaml   a book with samples, and a second warehouse of daily summaries
    policies.csv, claims.csv, raw/, daily/
    stored/                     both warehouses, the registry, and the prices and page that the release gave
    next/                       the files of the next night, and what the release made of them
"""

import shutil
import sqlite3
import sys
import tempfile
from contextlib import chdir, closing
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from compatibility.stores import HERE
from compatibility.surface import surface
from samples.streams import drive

from roadrate.jobs import Job, forget_devices, run_steps
from roadrate.jobs.bill import bill
from roadrate.jobs.explain import explain_policy
from roadrate.jobs.promote import promote
from roadrate.jobs.score import score
from roadrate.jobs.stored_model import find_version, load_version, open_registry
from roadrate.lake import tables
from roadrate.lake.tracking import import_mlflow
from roadrate.lake.warehouse import FORMAT_VERSION

POLICIES, DEVICES, DEVICES_WITH_SUMMARIES = 300, 200, 10
FIRST_DAYS, LAST_DAY, NEXT_DAY = ("2024-03-28", "2024-03-29"), "2024-03-31", "2024-04-01"
GONE_DAY = "2024-03-25"
STEPS = ["samples", "periods", "baseline", "update", "design", "price"]
SETTINGS = """\
warehouse: stored/warehouse
output: stored/out
samples: {path: raw}
policies: {path: policies.csv, rating_factors: [age, fuel]}
claims: {path: claims.csv}
periods: {monitoring_days: 2, stable_minutes: [0.1, 0.1, 0.1, 0.1], valuation_date: 2024-12-31}
baseline: {model: xgboost, max_trees: 10, folds: 2}
update: {method: stable, features: [distance_yearly_km], repeats: 4, bootstrap: 100}
promotion: {min_rows: 10, min_claims: 5, max_claims_imbalance: null, max_premium_imbalance: null,
  max_deviance_increase: null, max_severity_deviance_increase: null, max_log_loss_increase: null,
  max_total_move: null, max_large_move_share: null}
"""
DAILY_SETTINGS = "warehouse: stored/daily_warehouse\noutput: stored/daily_out\ndaily: {path: daily}\n"


def seconds_driven(number):
    return 20 + number * 7 % 90


def write_book(folder):
    """The first policy is there twice, so that a row is set aside."""
    number = np.arange(POLICIES)
    age, fuel = 20 + number % 50, np.array(["diesel", "petrol"])[number % 2]
    year = {"period_start": "2024-01-01", "period_end": "2024-12-31"}
    policies = pd.DataFrame(
        {"policy_id": number, **year, "age": age, "fuel": fuel, "lapsed": number % 4 == 0}
    )
    pd.concat([policies, policies[:1]]).to_csv(folder / "policies.csv", index=False)
    counts = (number % 3 == 0) * (1 + 2 * (seconds_driven(number) > 70) + (age < 30))
    claimant = np.repeat(number, counts)
    day = pd.Timestamp("2024-05-01") + pd.to_timedelta(np.arange(len(claimant)) % 150, "D")
    amount = 900 + 9 * age[claimant] + np.arange(len(claimant)) * 37 % 400
    claims = pd.DataFrame({"policy_id": claimant, "claim_date": day, "claim_amount": amount})
    claims.to_csv(folder / "claims.csv", index=False)


def write_day(folder, day):
    """Each device drives at 36 km/h, from where it began the day before. Some also send a summary."""
    for name in ("raw", "daily"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    trips = [drive([36] * seconds_driven(n), f"{day} 12:00", device=str(n)) for n in range(DEVICES)]
    pd.concat(trips).to_parquet(folder / "raw" / f"{day}.parquet", index=False, compression="zstd")
    device, days_in = np.arange(DEVICES_WITH_SUMMARIES), pd.Timestamp(day).day_of_year
    summaries = {"device_id": device, "day": day, "distance_km": 5 * device, "harsh_brake_events": device % 3}
    readings = {"odometer_km": 1000 + 6 * device * days_in}
    pd.DataFrame(summaries | readings).to_csv(folder / "daily" / f"{day}.csv", index=False)


def load(folder, settings=SETTINGS):
    (folder / "roadrate.yaml").write_text(settings)
    (folder / "daily.yaml").write_text(DAILY_SETTINGS)
    jobs = [Job.load(folder / name) for name in ("roadrate.yaml", "daily.yaml")]
    for job in jobs:
        run_steps(job, ["samples"])
    return jobs


def write_loads(folder):
    """Three nights. The first has another threshold and loses its samples, which fills `earlier_days`."""
    (folder / "roadrate.yaml").write_text(SETTINGS)
    forget_devices(Job.load(folder / "roadrate.yaml"), "0")
    write_day(folder, GONE_DAY)
    load(folder, SETTINGS + "driving: {harsh_brake_ms2: 2.2}\n")
    (folder / "raw" / f"{GONE_DAY}.parquet").unlink()
    for night in (FIRST_DAYS, [LAST_DAY]):
        for day in night:
            write_day(folder, day)
        load(folder)


def write_prices(folder):
    """Version 1 is a GAM with the smooth update. Version 2, the champion, has trees and the stable one."""
    config, stored = folder / "roadrate.yaml", folder / "stored"
    first = SETTINGS.replace("model: xgboost", "model: gam").replace("method: stable", "method: smooth")
    for version, settings in enumerate([first, SETTINGS], 1):
        config.write_text(settings)
        run_steps(job := Job.load(config), STEPS)
        promote(job)
        score(job, out=stored / f"scores_{version}.csv")
    bill(job, LAST_DAY[:7])
    explain_policy(job, "7", out=stored / "page_7.html")
    with load_version(open_registry(job), find_version(job, 2)).pyfunc_arguments() as arguments:
        import_mlflow().pyfunc.save_model(stored / "model", **arguments)
    (stored / "out" / "spark.log").unlink(missing_ok=True)
    with closing(sqlite3.connect(stored / "out" / "mlflow.db", isolation_level=None)) as store:
        # These say who ran this script, and where.
        store.execute(
            "DELETE FROM logged_model_tags WHERE tag_key LIKE 'mlflow.source%' OR tag_key = 'mlflow.user'"
        )
        store.execute("VACUUM")


def write_next_night(folder, out):
    """Goes on with the project in `folder`, and keeps in `out` what came in and what came of it."""
    write_day(out, NEXT_DAY)
    shutil.copytree(out, folder, dirs_exist_ok=True)
    jobs = load(folder)
    for job, name in zip(jobs, ("raw", "daily"), strict=True):
        days = job.warehouse.read_arrow(tables.DEVICE_DAYS)
        pq.write_table(days, out / f"days_of_{name}.parquet", compression="zstd", write_statistics=False)
    score(jobs[0], out=out / "scores.csv")
    bill(jobs[0], NEXT_DAY[:7], out=out / "statements.csv")
    return jobs


def table_columns(job):
    names = [path.name for path in Path(job.settings.warehouse).iterdir() if (path / "_delta_log").is_dir()]
    return {f"column {table}.{name}" for table in names for name in job.warehouse.columns(table)}


def require_every_table(folder):
    missing = {name for key, name in vars(tables).items() if key.isupper()}
    missing -= {log.parent.name for log in folder.glob("stored/*/*/_delta_log")}
    assert not missing, f"The project must be made to write {missing} too."


def require_no_own_path(folder):
    """Only the name of the temporary folder may be in the archive."""
    for path in filter(Path.is_file, folder.rglob("*")):
        is_table = path.suffix == ".parquet"
        content = str(pq.read_table(path).to_pydict()).encode() if is_table else path.read_bytes()
        for place in (sys.prefix, HERE.parents[2], Path.home()):
            assert f"{place}/".encode() not in content, f"{path} names {place}."


def main(release):
    # MLflow notes the working directory in a new store.
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        project, kept = Path(scratch, "project"), Path(scratch, "kept")
        project.mkdir()
        write_book(project)
        write_loads(project)
        write_prices(project)
        shutil.copytree(project, kept, ignore=shutil.ignore_patterns("__pycache__"))
        jobs = write_next_night(project, kept / "next")
        require_every_table(kept)
        require_no_own_path(kept)
        lines = surface().union(*map(table_columns, jobs))
        (HERE / f"release_{release}.txt").write_text("\n".join(sorted(lines)) + "\n")
        if not (HERE / f"format_{FORMAT_VERSION}.zip").exists():
            shutil.make_archive(HERE / f"format_{FORMAT_VERSION}", "zip", kept)


if __name__ == "__main__":
    main(sys.argv[1])
