"""Dates as day numbers, counted from 1970, in which spans are easy to cut and count."""

from datetime import date

import numpy as np
import pandas as pd

EPOCH = pd.Timestamp("1970-01-01")
EARLIEST, LATEST = -100_000, 100_000
"""The ends of an undated period, which may lie anywhere in time."""


def day_numbers(dates: pd.Series, undated: int = LATEST) -> pd.Series:
    days = (dates if dates.dtype.kind == "M" else pd.to_datetime(dates)).to_numpy().astype("datetime64[D]")
    return pd.Series(np.where(np.isnat(days), undated, days.astype(np.int64)), dates.index)


def day_number(day: date) -> int:
    return (pd.Timestamp(day) - EPOCH).days


def as_dates(numbers: pd.Series) -> pd.Series:
    return EPOCH + pd.to_timedelta(numbers, unit="D")
