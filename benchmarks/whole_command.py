"""`roadrate features` beside a Polars query, each as a whole process, on the same simulated files.

    python benchmarks/whole_command.py --samples 10000000 100000000 --workloads ordered arrival small-files

The two take turns, and each time is the median of the repeats. "Start-up" is the same command on a few
thousand rows. The query does not look for drift, so its answers are compared, device by device and figure
by figure, with an untimed run of Roadrate that has this one rule switched off.
"""

import argparse
import math
import statistics
import sys
import tempfile
from pathlib import Path

import pandas as pd
from peer_sql import ZONE
from processes import Cost, timed
from workloads import WORKLOADS, made

POLARS = (
    "import sys; from pathlib import Path; from engines import polars; "
    "polars(sys.argv[1])(Path(sys.argv[2]), sys.argv[3])"
)
NO_DRIFT = ("--set", "driving.drift_radius_m=0", "--set", "driving.drift_speed_kmh=0")
START_UP_SAMPLES, START_UP_REPEATS = 20_000, 3


def roadrate(folder, out, *options):
    command = ("-m", "roadrate.jobs.cli", "features", folder, "--timezone", ZONE, *options)
    return timed(sys.executable, *command, "--out", out / "devices.csv")


def polars(workload, folder, out):
    return timed(sys.executable, "-c", POLARS, workload, folder, out / "days", cwd=Path(__file__).parent)


def side_by_side(workload, folder, out, repeats):
    turns = [(roadrate(folder, out), polars(workload, folder, out)) for _ in range(repeats)]
    return [Cost(*map(statistics.median, zip(*costs, strict=True))) for costs in zip(*turns, strict=True)]


def compare(workload, samples, root, out, repeats, start_ups):
    folder = made(workload, samples, root)
    roadrate(folder, out, *NO_DRIFT)
    expected = pd.read_csv(out / "devices.csv", index_col="device_id", dtype={"device_id": str})
    ours, theirs = side_by_side(workload, folder, out, repeats)
    if math.isnan(theirs.seconds):
        killed = f"Polars was killed at {theirs.peak_gb:.1f} GB"
        print(
            f"{workload:12} {samples:12,} {ours.seconds:10.1f}  in {ours.peak_gb:.1f} GB; {killed}",
            flush=True,
        )
        return
    days = pd.read_parquet(out / "days").drop(columns="day").astype({"device_id": str})
    found = days.set_index("device_id").astype(float).groupby("device_id").sum()
    pd.testing.assert_frame_equal(found, expected[found.columns].astype(float), rtol=1e-6, atol=1e-5)
    bare = (theirs.seconds - start_ups[1].seconds) / (ours.seconds - start_ups[0].seconds)
    print(
        f"{workload:12} {samples:12,} {ours.seconds:10.1f} {theirs.seconds:8.1f} "
        f"{theirs.seconds / ours.seconds:6.2f} {bare:17.2f} {ours.peak_gb:12.1f} {theirs.peak_gb:10.1f}  "
        f"{len(found):,} devices by {found.shape[1]} columns",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=int, nargs="+", default=[20_000_000])
    choices = [name for name in WORKLOADS if name != "delta"]
    parser.add_argument(
        "--workloads", nargs="+", choices=choices, default=["ordered", "arrival", "small-files"]
    )
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--folder", type=Path, default=Path("out/benchmarks"), help="where the files are kept"
    )
    given = parser.parse_args()
    root = given.folder.resolve()
    tiny = made("ordered", START_UP_SAMPLES, root)
    with tempfile.TemporaryDirectory(dir=root) as scratch:
        start_ups = side_by_side("ordered", tiny, Path(scratch), START_UP_REPEATS)
        print(f"Start-up: Roadrate {start_ups[0].seconds:.1f} s, Polars {start_ups[1].seconds:.1f} s")
        print(
            "workload          samples Roadrate s Polars s  ratio  without start-up  Roadrate GB  Polars GB "
            " equal in"
        )
        for size in given.samples:
            for name in given.workloads:
                compare(name, size, root, Path(scratch), given.repeats, start_ups)
