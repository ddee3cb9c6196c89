"""Unpacks what a release stored, as a project that its user goes on with after an upgrade."""

import hashlib
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from samples.streams import drive

HERE = Path(__file__).resolve().parent
FORMATS = sorted(int(path.stem.removeprefix("format_")) for path in HERE.glob("format_*.zip"))
SETTINGS_1 = """
warehouse: stored/warehouse
output: stored/out
samples: {path: raw}
policies: {path: policies.csv, rating_factors: [age, fuel]}
periods: {monitoring_days: 2}
baseline: {max_trees: 10, folds: 2}
update: {features: [distance_yearly_km], repeats: 4, bootstrap: 100}
promotion: {min_rows: 10, min_claims: 5, max_claims_imbalance: null, max_premium_imbalance: null,
  max_deviance_increase: null, max_severity_deviance_increase: null, max_log_loss_increase: null,
  max_total_move: null, max_large_move_share: null}
"""


def unpacked(number, folder):
    """The project's settings file. Format 1 looks like a project that was moved, later ones do not."""
    if number == 1:
        shutil.unpack_archive(HERE / "format_1.zip", folder / "stored")
        return write_inputs(folder)
    shutil.unpack_archive(HERE / f"format_{number}.zip", folder)
    for catalogue in folder.glob("stored/*/sample_files"):
        _as_if_loaded_from(folder, catalogue)
    return folder / "roadrate.yaml"


def _as_if_loaded_from(folder, catalogue):
    """A file is known by its path, size and time. Only the first cannot be restored, so it is rewritten."""
    for part in catalogue.rglob("*.parquet"):
        stored = pq.read_table(part)
        rows = stored.to_pylist()
        for row in rows:
            row["path"] = str(folder.joinpath(*Path(row["path"]).parts[-2:]))
            # The key of format 2, spelled out, so that a change to it in the source is noticed.
            text = "{size} {modified_ns} {path}".format_map(row).encode()
            row["key"] = int.from_bytes(hashlib.blake2b(text, digest_size=8).digest()) >> 1
            if Path(row["path"]).exists():
                os.utime(row["path"], ns=(row["modified_ns"], row["modified_ns"]))
        pq.write_table(pa.Table.from_pylist(rows, stored.schema), part)
    for log in catalogue.glob("_delta_log/*.json"):
        actions = [json.loads(line) for line in log.read_text().splitlines()]
        for added in (action["add"] for action in actions if "add" in action):
            if (catalogue / added["path"]).exists():
                added["size"] = (catalogue / added["path"]).stat().st_size
        log.write_text("".join(json.dumps(action) + "\n" for action in actions))


def write_inputs(folder):
    """Those from which format 1 was made. Later archives hold their own."""
    number = np.arange(300)
    seconds, age = 20 + number * 7 % 90, 20 + number % 50
    claims = (number % 3 == 0) * (1 + (seconds > 70) + (age < 30))
    policies = {
        "policy_id": number,
        "exposure": 1,
        "age": age,
        "fuel": np.array(["diesel", "petrol"])[number % 2],
    }
    outcomes = {"claim_count": claims, "claim_amount": claims * (900 + 9 * age), "lapsed": number % 4 == 0}
    pd.DataFrame(policies | outcomes).to_csv(folder / "policies.csv", index=False)
    (folder / "raw").mkdir()
    trips = [drive([36] * seconds[n], device=str(n)) for n in number[:200]]
    pd.concat(trips).to_parquet(folder / "raw" / "samples.parquet", index=False)
    (folder / "roadrate.yaml").write_text(SETTINGS_1)
    return folder / "roadrate.yaml"
