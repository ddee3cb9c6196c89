"""What Roadrate costs before the first sample: whole processes on almost no rows, beside other releases.

    git worktree add /tmp/release-1/roadrate 5d4c84f
    python benchmarks/fixed_cost.py --beside /tmp/release-1

`--beside` names folders that hold another release as `roadrate`. The same program runs on each, through
public names alone. It first runs untimed, which fills whatever a release caches, and figures are medians.

pass      `device_days` on Spark, from starting Python and the JVM to a Parquet file of the days
load      `roadrate samples` with one more day, as a user on one machine runs it
session   that load in a Spark session that is there already, as under spark-submit, into a folder
cluster   the same, with the tasks on an executor of its own
uri       the same as `session`, with a warehouse that only Spark opens, as a catalog or an object store is
"""

import argparse
import os
import statistics
import sys
import tempfile
import time
from contextlib import suppress
from datetime import timedelta
from itertools import count
from pathlib import Path

import psutil
import pyarrow.compute as pc
import pyarrow.parquet as pq

from roadrate.simulator import simulate_drives

PASS = """
from roadrate.jobs import device_days
from roadrate.lake.spark import start_spark
days = device_days("raw", timezone="Europe/Brussels", spark=start_spark(delta=False))
days.write.mode("overwrite").parquet("days")
"""
LOAD = "from roadrate.jobs.cli import main; main(['samples', '--config', 'roadrate.yaml'])"
IN_SESSION = """
import pathlib, time
from roadrate.jobs import Job, run_steps
from roadrate.lake.spark import SparkSettings, start_spark
spark = start_spark(SparkSettings(config={config}))
began = time.perf_counter()
run_steps(Job.load("roadrate.yaml", spark), ["samples"])
pathlib.Path("seconds").write_text(str(time.perf_counter() - began))
"""
CASES = {
    "pass": PASS,
    "load": LOAD,
    "session": IN_SESSION.format(config={}),
    "cluster": IN_SESSION.format(config={"spark.master": "local-cluster[1,2,1024]"}),
    "uri": IN_SESSION.format(config={}),
}
DEVICES, POLL_S, LOOKS_PER_SEARCH = 5, 0.05, 20


def whole_process(command, folder, env=None):
    """Seconds, the CPU seconds of all its processes, and the peak GB of the first and of its JVM."""
    env = {name: value for name, value in (env or os.environ).items() if name != "SPARK_SUBMIT_OPTS"}
    began, cpu, peaks, family = time.perf_counter(), {}, {"python": 0, "java": 0}, {}
    with (folder / "output.txt").open("w") as log:
        process = psutil.Popen(command, cwd=folder, env=env, stdout=log, stderr=log)
        for look in count():
            with suppress(psutil.NoSuchProcess):
                family = family if look % LOOKS_PER_SEARCH else _family_of(process)
            for member, role in family.items():
                with suppress(psutil.NoSuchProcess):
                    cpu[member.pid] = sum(member.cpu_times()[:2])
                    peaks[role] = max(peaks.get(role, 0), member.memory_info().rss)
            if (status := process.poll()) is not None:
                break
            time.sleep(POLL_S)
    if status:
        sys.exit((folder / "output.txt").read_text())
    return time.perf_counter() - began, sum(cpu.values()), peaks["python"] / 1e9, peaks["java"] / 1e9


def _family_of(process):
    others = process.children(recursive=True)
    roles = {each: "java" if each.ppid() == process.pid and each.name() == "java" else "" for each in others}
    return roles | {process: "python"}


def measure(case, release, repeats):
    """The medians of the whole process, its CPU time, and the load without start-up."""
    week = simulate_drives(DEVICES, days=1, faults=False)
    path = [str(release.resolve())] if release else []
    env = os.environ | {"PYTHONPATH": os.pathsep.join([*path, os.environ.get("PYTHONPATH", "")])}
    with tempfile.TemporaryDirectory() as scratch:
        folder, found = Path(scratch), []
        (folder / "raw").mkdir()
        where = f"warehouse: {(folder / 'tables').as_uri()}\n" * (case == "uri")
        (folder / "roadrate.yaml").write_text(f"timezone: Europe/Brussels\nsamples: {{path: raw}}\n{where}")
        for day in range(repeats + 1):
            rows = week.set_column(1, "ts", pc.add(week["ts"], timedelta(day)))
            pq.write_table(rows, folder / "raw" / f"{day}.parquet")
            seconds, cpu, *_ = whole_process([sys.executable, "-c", CASES[case]], folder, env)
            inner = float((folder / "seconds").read_text()) if (folder / "seconds").exists() else seconds
            found.append((seconds, cpu, inner))
            wait_for_class_archive()
    return [statistics.median(column) for column in zip(*found[1:], strict=True)]


def wait_for_class_archive():
    """A first start leaves a JVM behind for some seconds, which prepares the later starts."""
    for process in psutil.process_iter(["cmdline"]):
        if "-Xshare:dump" in (process.info["cmdline"] or ()):
            with suppress(psutil.Error):
                process.wait(120)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--beside", type=Path, nargs="+", default=[])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=["pass", "load"])
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    print("case     code                  whole s   CPU s  without start-up s")
    for name in given.cases:
        for other in [None, *given.beside]:
            whole, used, alone = measure(name, other, given.repeats)
            figures = f"{whole:8.1f} {used:7.1f}" + (f" {alone:19.1f}" if alone != whole else "")
            print(f"{name:8} {other.name if other else 'this release':20} {figures}", flush=True)
