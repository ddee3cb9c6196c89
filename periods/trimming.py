"""Cutting periods, exposure and claims to the days observed (Verbelen et al. 2018, section 2)."""

from contextlib import closing

import pandas as pd
from pandas.api.typing import SeriesGroupBy

from ..common import DAYS_PER_YEAR, SettingsError
from ..lake.checks import Quality
from .days import as_dates, day_numbers
from .driving import Driving
from .tally import WindowTally


def trim_to_observed(
    driving: Driving, claims: pd.DataFrame | None, quality: Quality
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The trimmed periods, and the claims that fell on observed days or on periods without a device."""
    if claims is None or "claim_date" not in claims or claims["claim_date"].isna().any():
        raise SettingsError(
            "periods.trim_to_observed needs a 'claims' table with a claim_date in every row, since claims "
            "on unobserved days must go together with those days' exposure."
        )
    periods, parts = driving.periods.copy(), driving.parts
    unobserved = _on_unobserved_days(driving, claims)
    quality.note("claims", "on a day that was not observed", unobserved.sum(), "left out with that exposure")

    def edge(side: str, silence: str) -> SeriesGroupBy:
        is_parked = parts["is_parked"] & (parts[silence] > 0)
        return parts[f"{side}_report"].mask(is_parked, parts[side]).groupby(parts["period"])

    first, last = edge("first", "short_at_start").min(), edge("last", "short_at_end").max()
    periods.loc[first.index, "period_start"] = as_dates(first)
    periods.loc[first.index, "period_end"] = as_dates(last)
    periods.loc[first.index, "exposure"] = periods["observed_days"] / DAYS_PER_YEAR
    # Counts that came with the policy table cannot be cut by date.
    return periods.drop(columns=["claim_count", "claim_amount"], errors="ignore"), claims[~unobserved]


def _on_unobserved_days(driving: Driving, claims: pd.DataFrame) -> pd.Series:
    watched = driving.parts.drop_duplicates("period").set_index("period")[["device_id", "until", "is_parked"]]
    day = day_numbers(claims["claim_date"])
    asked = claims[["period"]].assign(first=day, last=day).join(watched, on="period", how="inner")
    tally = WindowTally(driving.outages, driving.rules.max_silence_days, from_summaries=True)
    with closing(driving.tables.engine()) as engine:
        found, _ = tally.over(engine, driving.fleet, asked.assign(masked=False), len(asked))
    unobserved = found["reports"] + found["is_parked"] * found["short_silence"] == 0
    return unobserved.reindex(claims.index, fill_value=False)
