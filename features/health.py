"""What is wrong with each device, from the counts of faults in its days."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

SOUND = "ok"


class Problem(NamedTuple):
    """A day has the problem when `column` reaches `least`, and `least_share` of `base`."""

    name: str
    meaning: str
    remedy: str
    column: str
    least: float = 10
    least_share: float = 0.02
    base: str = "samples"

    def holds(self, column: Callable[[str], Any]) -> Any:
        """Whether each day has it, given a way to get a column of device days from NumPy, pandas or Spark."""
        amount, base = column(self.column), column(self.base)
        if self.base == "samples":  # Faults are counted once a second, however fast the rows come.
            base = base - column("rows_same_second")
        return (amount >= self.least) & (amount >= self.least_share * base)


def _rows(name: str, meaning: str, remedy: str, least: float = 10, least_share: float = 0.02) -> Problem:
    return Problem(name, meaning, remedy, f"rows_{name}", least, least_share)


_REPLACE = "Replace the device"
PROBLEMS: tuple[Problem, ...] = (
    _rows("undecided", "It cannot be told whether or how far the car drove", "Check the wiring", 5, 0),
    _rows("two_sources", "Two sources share the identifier", "Give each its own identifier", 5, 0),
    _rows("speed_unit", "The speed is in another unit", "Set the device's unit", 3, 0),
    _rows("speed_false", "The speed is stale, a sentinel or a placeholder", _REPLACE),
    _rows("fix_false", "The positions are frozen, swapped or in another notation", "Check the receiver"),
    _rows("jump", "The positions leap about", "Check the antenna", 10, 0.05),
    _rows("speed_spike", "The speed leaps about", _REPLACE, 10, 0.05),
    _rows("heading_false", "The heading is not the car's", "Update the firmware", 10, 0.1),
    _rows("accel_false", "The accelerometer is dead or loose", _REPLACE, 60, 0.2),
    _rows(
        "accel_mended", "The accelerometer is in g, reversed, turned or tilted", "Refit the device", 60, 0.2
    ),
    _rows("odometer_false", "The odometer is stuck, leaps or has another unit", "Check the connection", 1, 0),
    _rows("clock_false", "The clock steps, or the times have no seconds", "Check clock and export", 5, 0),
    _rows("other_zone", "The rows' offset is not the time zone's", "Set samples.local_time", 1, 0.5),
    Problem("outage", "Driving goes unrecorded", "Check power and plug", "km_unseen", 5, 0.2, "distance_km"),
)
_UNOBSERVED = PROBLEMS[0]._replace(least_share=0.2)
UNOBSERVED_COLUMNS = ("rows_undecided", "samples", "rows_same_second")


def is_unobserved(days: pd.DataFrame) -> np.ndarray:
    """Which device-days are so much in doubt that they should not count as observed."""
    columns = days.reindex(columns=list(UNOBSERVED_COLUMNS)).astype(float)
    return _UNOBSERVED.holds(columns.__getitem__).to_numpy()


def problems_of(days: "pd.DataFrame | DataFrame") -> pd.DataFrame:
    """Find out what is wrong with each device on each day.

    Args:
        days: Device days, as a pandas or Spark DataFrame.

    Returns:
        A pandas frame with `device_id`, `day` and `problem` for each of the `PROBLEMS` that a day has.

    Examples:
        >>> samples = with_fault(simulate_drives(devices=1).to_pandas(), "accel_in_g")
        >>> set(problems_of(device_days(samples))["problem"])
        {'accel_mended'}
    """
    if not isinstance(days, pd.DataFrame):
        from pyspark.sql import functions as sql

        names = sql.array(*(sql.when(each.holds(sql.col), each.name) for each in PROBLEMS))
        problem = sql.explode(sql.array_compact(names)).alias("problem")
        return days.select("device_id", "day", problem).toArrow().to_pandas()
    held = [each.holds(lambda name: days[name].to_numpy(float, na_value=np.nan)) for each in PROBLEMS]
    problems, rows = np.nonzero(held)
    found = np.array([each.name for each in PROBLEMS], object)[problems]
    return days[["device_id", "day"]].take(rows).assign(problem=found).reset_index(drop=True)


def health_of(problems: pd.DataFrame) -> pd.Series:
    """For each device among the rows of `problems_of`, its problems in one text."""
    return problems.groupby("device_id")["problem"].agg(lambda names: "; ".join(sorted(set(names))))


def health_summary(problems: pd.DataFrame) -> list[dict[str, Any]]:
    """How many devices and days have each problem, the most widespread first. It names no device."""
    figures = {"devices": ("device_id", "nunique"), "days": ("day", "size"), "last_day": ("day", "max")}
    found = problems.groupby("problem", as_index=False).agg(**figures).astype({"last_day": str})
    return found.sort_values("devices", ascending=False, kind="stable").to_dict("records")
