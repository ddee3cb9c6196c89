"""Train on a simulated book of a million policies with driving, and score its renewals, under spark-submit.

    python benchmarks/million.py --policies 1000000

Each command is a whole process with a driver of 4 GB and one executor process, and reaches the
warehouse by URI: so every table goes through Spark, as on a cluster. The book is made once and kept (see
large_book.py). Memory is the peak resident size, of the driver's Python process and of its JVM.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import large_book
import pandas as pd
import psutil
import pyspark
import yaml

from roadrate.jobs import Job, run_steps, submit

SPARK_HOME = Path(pyspark.__file__).parent
EXECUTOR_MB, POLL_S, LIST_EVERY_S, GB = 4096, 0.2, 2, 2**30
OPTIONS = {
    "executor.memory": f"{EXECUTOR_MB}m",
    "ui.enabled": "false",
    "driver.host": "127.0.0.1",
    "databricks.delta.snapshotPartitions": 2,  # Delta's default is 50 tasks for each look at a table's log
}
STEP = re.compile(r"(samples|periods|baseline|update|design|price|report):$")
KEPT = re.compile("device_|sample_|day_ends|odometer_")
COMMANDS = {
    "run": ["run"],
    "promote": ["promote"],
    "score": ["score", "--policies", "renewals.parquet"],
    "explain": ["explain", "P00000007"],
    "export": ["export", "premiums", "--out", "premiums.csv"],
}


class Watch:
    """The time, CPU time and peak memory of each step of one command."""

    def __init__(self, process, name):
        self.process, self.steps, self.cpu_s, self.lock = process, [], {}, threading.Lock()
        self.family, self.listed = [], 0
        self.begin(name)

    def begin(self, name):
        with self.lock:
            self.steps.append({"step": name, "began": time.monotonic(), "cpu": sum(self.cpu_s.values())})

    def poll(self):
        if time.monotonic() > self.listed + LIST_EVERY_S:
            with suppress(psutil.Error):
                top, self.listed = psutil.Process(self.process.pid), time.monotonic()
                self.family = [top, *top.children(recursive=True)]
        for each in self.family:
            with self.lock, suppress(psutil.Error):  # any of them may have ended
                self.cpu_s[each.pid] = sum(each.cpu_times()[:2])
                if kind := self._kind(each):
                    self.steps[-1][kind] = max(self.steps[-1].get(kind, 0), each.memory_info().rss / GB)

    def _kind(self, process):
        if process.pid == self.process.pid and process.name() == "java":
            return "jvm_gb"
        return "python_gb" if process.cmdline()[1:2] == [submit.__file__] else None

    def table(self):
        self.begin("end")
        steps = pd.DataFrame(self.steps).set_index("step")
        spent = {"seconds": -steps["began"].diff(-1), "cpu_seconds": -steps["cpu"].diff(-1)}
        return steps.assign(**spent)[:-1].reindex(columns=[*spent, "python_gb", "jvm_gb"])


def command_of(name, given):
    if given.without_spark:
        return [sys.executable, submit.__file__, *COMMANDS[name], "--config", "local.yaml"]
    command = [SPARK_HOME / "bin" / "spark-submit", "--driver-memory", given.driver_memory]
    command += ["--master", f"local-cluster[1,{given.cores},{EXECUTOR_MB}]"]
    command += [word for key, value in OPTIONS.items() for word in ("--conf", f"spark.{key}={value}")]
    return [*command, submit.__file__, *COMMANDS[name], "--config", "roadrate.yaml"]


def submitted(name, folder, given):
    command = command_of(name, given)
    # Executors keep their files under SPARK_HOME, so it is a folder of ours with Spark's own linked in.
    variables = {"SPARK_HOME": str(_spark_home(folder)), "SPARK_SCALA_VERSION": "2.13"}
    variables |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable, "PYTHONUNBUFFERED": "1"}
    with (folder / f"{name}.log").open("w", buffering=1) as log:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        watch = Watch(process, "start of run" if name == "run" else name)
        reader = threading.Thread(target=_follow, args=(process, watch, log))
        reader.start()
        while process.poll() is None:
            watch.poll()
            time.sleep(POLL_S)
        reader.join()
    print((steps := watch.table()).round(2).to_string(), flush=True)
    if process.returncode:
        sys.exit(f"`{name}` failed; see {log.name}")
    return steps


def _follow(process, watch, log):
    for line in process.stdout:
        log.write(line)
        if (step := STEP.match(line)) and process.args[-3] == "run":
            watch.begin(step[1])


def _spark_home(folder):
    if not (home := folder / "spark").exists():
        home.mkdir()
        for name in ("bin", "jars", "python"):
            (home / name).symlink_to(SPARK_HOME / name)
    return home


def prepared(given):
    """The book's folder, with its driving loaded and nothing trained."""
    folder = given.folder.resolve() / f"book-{given.policies}-{given.days}"
    if not (folder / "roadrate.yaml").exists():
        shutil.rmtree(folder, ignore_errors=True)
        began = time.monotonic()
        large_book.make(folder, given.policies, given.days)
        print(f"Made the book in {time.monotonic() - began:.0f} s", flush=True)
    tables = Path(Job.load(folder / "local.yaml").settings.warehouse)
    settings = large_book.settings(given.days) | {"warehouse": tables.as_uri()}
    (folder / "roadrate.yaml").write_text(yaml.safe_dump(settings))
    if "run" in given.commands:
        output = Job.load(folder / "local.yaml").output
        stale = [each for each in tables.iterdir() if not KEPT.match(each.name)]
        for each in [*stale, *(each for each in output.iterdir() if each != tables)]:
            shutil.rmtree(each) if each.is_dir() else each.unlink()
        run_steps(Job.load(folder / "local.yaml", quiet=True), ["samples"])
    return folder


def sanity(folder):
    job = Job.load(folder / "local.yaml", quiet=True)
    rows = job.warehouse.read_pandas("scores").merge(
        pd.read_parquet(folder / "truth.parquet"), on="policy_id"
    )
    rows["true_cost"] = rows["true_claims"] * rows["true_severity"]
    rows["claims"] = rows["exposure"] * rows["baseline_frequency"] * rows["update_factor"]
    rows["technical"] = rows["baseline_premium"] * rows["update_factor"]
    fifths = rows.groupby(pd.qcut(rows["update_factor"].rank(method="first"), 5), observed=True)
    ratios = fifths["technical"].sum() / fifths["true_cost"].sum()
    features = [feature["name"] for feature in job.record("update")["model"]["features"]]
    print(
        f"policy_periods has {len(job.warehouse.columns('policy_periods'))} columns; the update reads "
        f"{', '.join(features)}.\n{len(rows):,} renewals scored, {rows['has_telematics'].sum():,} on their "
        f"driving. Expected claims {rows['claims'].sum():,.0f}, true {rows['true_claims'].sum():,.0f}.\n"
        f"By fifth of the factor: factor {fifths['update_factor'].mean().round(2).tolist()}, technical "
        f"premium over true cost {ratios.round(3).tolist()}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--policies", type=int, default=1_000_000)
    parser.add_argument("--days", type=int, default=2, help="days of driving before each of the two quotes")
    parser.add_argument("--commands", nargs="*", choices=list(COMMANDS), default=["run", "promote", "score"])
    parser.add_argument("--driver-memory", default="4g")
    parser.add_argument("--without-spark", action="store_true", help="run as `roadrate` does on one machine")
    parser.add_argument("--cores", type=int, default=os.cpu_count())
    parser.add_argument("--folder", type=Path, default=Path("out/benchmarks"), help="where the book is kept")
    given = parser.parse_args()
    folder = prepared(given)
    if tables := [submitted(name, folder, given) for name in given.commands]:
        steps = pd.concat(tables)
        print(
            f"{steps['seconds'].sum():.0f} s in all. The driver's peaks: Python "
            f"{steps['python_gb'].max():.1f} GB, JVM {steps['jvm_gb'].max():.1f} GB."
        )
    if "score" in given.commands:
        sanity(folder)
