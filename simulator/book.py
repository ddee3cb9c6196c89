"""A whole book of business: policies, a monitored week of driving for each, and the claims that follow."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..common import DAYS_PER_YEAR, Mapper
from .drives import Drive, drive_days
from .faults import add_faults
from .files import Delivery
from .portfolio import FIRST_DAY, draw_habits, draw_policies, stream
from .sensors import DAY_S, sense, true_driving
from .truth import TRUTH, draw_outcomes, true_risk

MONITORING_DAYS = 7
CLAIM_RATE = 0.4
YEARLY_KM = 2600.0
_NO_DEVICE, _UNPLUGGED, _MOVED = 0.07, 0.03, 0.005
_BLOCK_POLICIES = 600


@dataclass(frozen=True)
class Book:
    policies: pd.DataFrame
    claims: pd.DataFrame
    truth: pd.DataFrame
    rows: int
    """Rows in the sample files."""


def write_book(
    delivery: Delivery,
    n: int,
    seed: int = 0,
    *,
    yearly_km: float = YEARLY_KM,
    faults: bool = False,
    spread: Mapper = map,
) -> Book:
    """Write the samples of `n` policies and return their tables.

    The monitored week stands for the whole period: risk follows how the car was really driven in it,
    whether or not a device reported that.
    """
    rng = stream(seed, 6)
    policies = _fit_devices(draw_policies(n, rng), rng)
    drivers = draw_habits(policies, yearly_km, rng).assign(
        device_id=policies["device_id"],
        first_day=(policies["period_start"] - FIRST_DAY).dt.days,
        reported_days=_reported_days(policies, rng),
    )
    blocks = [
        cohort[start : start + _BLOCK_POLICIES]
        for _, cohort in drivers.groupby("first_day")
        for start in range(0, len(cohort), _BLOCK_POLICIES)
    ]
    results = list(spread(partial(_drive_block, delivery, seed, faults), list(enumerate(blocks))))
    delivery.finish(spread)

    driving = pd.concat([driving for driving, _ in results])
    risk = true_risk(policies, driving, TRUTH, CLAIM_RATE)
    claims, lapsed = draw_outcomes(policies, risk, stream(seed, 7))
    claims.insert(0, "policy_id", policies["policy_id"].to_numpy()[claims.pop("row")])
    claims.insert(0, "claim_id", [f"C{number + 1:07d}" for number in range(len(claims))])
    truth = pd.concat([policies["policy_id"], drivers["reported_days"], driving, risk], axis=1)
    table = policies.drop(columns="exposure").assign(lapsed=lapsed)
    return Book(table, claims, truth, sum(rows for _, rows in results))


def _fit_devices(policies: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Most policies get a device. The first few end early, and theirs go to the last few."""
    n = len(policies)
    devices = np.where(rng.random(n) < _NO_DEVICE, None, "D" + policies["policy_id"].str[1:].to_numpy())
    policies.insert(1, "device_id", devices)
    moved = max(1, round(_MOVED * n)) if n >= 16 else 0
    for early, late in zip(range(moved), range(n - moved, n), strict=True):
        days = int(rng.integers(30, 45))
        policies.loc[early, "period_end"] = FIRST_DAY + pd.Timedelta(days=days - 1)
        policies.loc[early, "exposure"] = days / DAYS_PER_YEAR
        policies.loc[[early, late], "device_id"] = f"D{early + 1:07d}"
    return policies


def _reported_days(policies: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    n = len(policies)
    days = np.where(rng.random(n) < _UNPLUGGED, rng.integers(1, 3, n), MONITORING_DAYS)
    return days * policies["device_id"].notna().to_numpy()


def _drive_block(
    delivery: Delivery, seed: int, faults: bool, block: tuple[int, pd.DataFrame]
) -> tuple[pd.DataFrame, int]:
    number, drivers = block
    drives, driving = [], []
    for row, driver in drivers.to_dict("index").items():
        rng = stream(seed, 8, row)
        track = drive_days(driver, MONITORING_DAYS, rng)
        driving.append(true_driving(track, MONITORING_DAYS))
        if driver["reported_days"]:
            readings = sense(track, driver, driver["first_day"], rng)
            drive = Drive(driver["device_id"], add_faults(readings, rng) if faults else readings)
            drives.append(
                drive.head(int(drive.readings["second"].searchsorted(driver["reported_days"] * DAY_S)))
            )
    drives.sort(key=lambda drive: drive.device_id)
    rows = delivery.write_block(drives, number, int(drivers["first_day"].iloc[0]), seed)
    return pd.DataFrame(driving, index=drivers.index), rows
