"""From device days to the driving features of policy periods: sums first, shares and rates last."""

import numpy as np
import pandas as pd

from ..common import DAYS_PER_YEAR
from ..features.daily import SUMS, seen_over
from ..features.dictionary import (
    FAST_KMH,
    GRADED_EVENT_COLUMNS,
    HEATMAP_COLUMNS,
    KNOWN_OVER,
    LONG_TRIP_HOURS,
    ROAD_TYPES,
    SLOTS,
    WEEKDAYS,
)
from ..features.heatmap import bucket_seconds
from .day_rows import DayRows
from .settings import WindowRules

KNOWN_ROADS = ROAD_TYPES[1:]
LONG_TRIPS = tuple(f"trips_over_{hours}h" for hours in LONG_TRIP_HOURS)
HARSH_EVENTS = ("harsh_accel", "harsh_brake", "harsh_lateral", "harsh_corner")

UPDATE_CANDIDATES = (
    "distance_yearly_km",
    "trip_km_mean",
    "days_per_week",
    "share_night",
    "share_evening",
    "share_rush",
    "share_weekend",
    "share_urban",
    "share_motorway",
    "share_abroad",
    *(f"{event}_per_100km" for event in HARSH_EVENTS),
    "share_above_120",
    "share_speeding",
    "share_phone_use",
)
"""Table 2 of Henckaerts and Antonio (2022) less one part of each composition, and six habits more."""
PARTS = (*SLOTS, "weekend", *WEEKDAYS, *LONG_TRIPS, *(f"above_{kmh}" for kmh in FAST_KMH))
"""Each has a column `km_<part>` that is a part of `distance_km`."""
BASES = {"basis_km": "distance_km", "basis_style_km": "style_km", "basis_lateral_km": "lateral_km"}
"""The columns that say how much driving stands behind the features, beside `basis_days`."""
ODD = "odd_"
_WHOLE = ["driving_days", *SUMS, *(f"known_{part}" for part in PARTS)]
SUM_COLUMNS = [*_WHOLE, *(ODD + name for name in _WHOLE if name not in HEATMAP_COLUMNS)]
"""All that `window_sums` may give."""


def window_sums(rows: DayRows, from_summaries: bool) -> pd.DataFrame:
    """Each part's daily sums in billionths; and, named `odd_...`, those of its odd days alone."""
    distance, is_odd, sums = rows.values("distance_km"), rows.day % 2, {}

    def add(name: str, values: np.ndarray) -> None:
        values = np.where(rows.undecided, np.nan, values)
        is_empty = np.isnan(values)
        is_known = rows.total(~is_empty) > 0 if is_empty.any() else rows.stop > rows.start
        sums[name] = np.where(is_known, rows.billionths(values), np.nan)
        if name not in HEATMAP_COLUMNS:
            sums[ODD + name] = np.where(is_known, rows.billionths(values * is_odd), np.nan)

    add("driving_days", distance > 0)
    for name in (name for name in SUMS if name in rows):
        add(name, values := rows.values(name))
        # A provider leaves a part empty when it is zero; the kernel, when it is unknown.
        if not from_summaries and (part := name.removeprefix("km_")) in PARTS:
            add(f"known_{part}", np.where(np.isnan(values), 0, distance))
    return pd.DataFrame(sums)


def halves(sums: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The sums of the odd days and of the even days."""
    odd = sums.filter(regex=f"^{ODD}").rename(columns=lambda name: name.removeprefix(ODD))
    odd["observed_days"] = sums["observed_days"] / 2
    whole = sums.drop(columns=sums.filter(regex=f"^{ODD}").columns)
    return odd.reindex(columns=whole.columns), (whole - odd).round(9)


def basis_of(feature: str) -> str:
    """The column with the amount of driving that stands behind a feature."""
    if feature.endswith(("_yearly_km", "_per_week", "_per_day")):
        return "basis_days"
    return f"basis_{seen_over(feature)}" if feature.endswith("00km") else "basis_km"


def driving_features(sums: pd.DataFrame, settings: WindowRules) -> pd.DataFrame:
    """Shares and rates from sums and `observed_days`. Whatever had nothing to be measured on is null."""
    days, distance = sums["observed_days"], sums["distance_km"]
    roads = sums[[f"km_{road}" for road in KNOWN_ROADS]].sum(axis=1)
    seconds = pd.DataFrame(bucket_seconds(sums), index=sums.index)
    daily_km = _per(distance, days)
    features = {
        "distance_yearly_km": daily_km * DAYS_PER_YEAR,
        "trip_km_mean": _per(distance, sums["trips"]),
        "days_per_week": _per(sums["driving_days"], days) * 7,
        "hours_per_week": _per(sums["drive_hours"], days) * 7,
        "share_rush": _share(sums, "morning_rush") + _share(sums, "evening_rush"),
    }
    for part in PARTS:
        features[f"share_{part}"] = _share(sums, part)
    for column, base in KNOWN_OVER.items():
        features[column.replace("km_", "share_")] = _per(sums[column], sums[base])
    for road in KNOWN_ROADS:
        features[f"share_{road}"] = _per(sums[f"km_{road}"], roads)
    all_seconds = seconds.sum(axis=1)
    for bucket in seconds:
        features[f"share_speed_{bucket + 1}"] = _per(seconds[bucket], all_seconds)
    for event in HARSH_EVENTS:
        features[f"{event}_per_100km"] = _per_km(sums, event) * 100
    for event in (name.removesuffix("_events") for name in GRADED_EVENT_COLUMNS):
        per_km = _per_km(sums, event)
        features[f"{event}_per_1000km"] = per_km * 1000
        # Boucher and Pigeon (2024, section 3): the rate times the distance, over the days.
        features[f"{event}_per_day"] = per_km * daily_km
    features["heatmap_stable"] = (seconds / 60 >= list(settings.stable_minutes)).all(axis=1)
    return pd.DataFrame(features)


def _share(sums: pd.DataFrame, part: str) -> pd.Series:
    return _per(sums[f"km_{part}"], sums.get(f"known_{part}", sums["distance_km"]))


def _per_km(sums: pd.DataFrame, event: str) -> pd.Series:
    """Events over the distance on which they could be seen, which is less for sideways ones."""
    return _per(sums[f"{event}_events"], sums[seen_over(event)])


def _per(amount: pd.Series, base: pd.Series) -> pd.Series:
    return pd.Series(amount.to_numpy(float) / np.where(base.to_numpy(float) > 0, base, np.nan), amount.index)
