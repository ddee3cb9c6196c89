"""Joining the table `device_days` to policy periods."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

import pandas as pd

from ..common import SettingsError
from ..lake.buckets import as_date
from ..lake.checks import Quality
from .context import Context, DrivingTables
from .crash_mask import with_masks
from .days import LATEST, day_number
from .devices import NO_TELEMATICS, account_for_devices
from .features import FEATURE_COLUMNS, Features, make_features
from .fleet import Fleet, survey_fleet
from .observation import fleet_reports_when_parked, observe, read_silences
from .odometer import PROVED, legs_stated_in, odometer_distance
from .outages import Outages, find_outages, last_fleet_day
from .settings import WindowRules
from .tally import WindowTally
from .windows import driving_windows

USUAL_DELAY_DAYS = 7
"""Driving of the last few days may simply not have been delivered yet."""


@dataclass(frozen=True)
class Known:
    """What is known of the book beside the periods that get their driving."""

    history: pd.DataFrame
    """Those periods, and the ones before them."""
    claims: pd.DataFrame | None
    """With the index of their `history` row in `period`."""
    valuation: date | None


@dataclass(frozen=True)
class Driving:
    periods: pd.DataFrame
    """With how much of each was observed."""
    features: Features
    tables: DrivingTables
    fleet: Fleet
    parts: pd.DataFrame
    """The parts of the windows that are priced on, with their reports."""
    rules: WindowRules
    """With `silence` settled, where the whole fleet reports on parked days."""
    outages: Outages
    last_day: date | None


def add_driving(
    context: Context,
    periods: pd.DataFrame,
    known: Known,
    rules: WindowRules | None,
    quality: Quality,
    columns: Collection[str] | None = None,
) -> Driving:
    """The periods with the driving features `columns`, or with all and what training needs.

    Without `rules`, they are joined as a model of format 1 learned them.
    """
    tables, as_format_1 = context.driving, rules is None
    assert tables is not None
    rules = rules or _format_1_rules(context)
    if rules.driving_window != "same" and periods["period_start"].isna().all():
        raise SettingsError(
            f"periods.driving_window '{rules.driving_window}' needs to know when each period starts. Map "
            "policies.columns.period_start."
        )
    _refuse_clashes(periods)
    fleet = survey_fleet(tables)
    outages, last_day = find_outages(fleet.calendar, rules), last_fleet_day(fleet.calendar)
    horizon = LATEST if as_format_1 else _horizon(context, known.valuation, rules, fleet.calendar)
    parts = with_masks(driving_windows(periods, known.history, rules, horizon), _crashes(known), rules)
    tally = WindowTally(outages, rules.max_silence_days, tables.from_summaries, as_format_1)
    parts, sums = tally.over(context.engine, fleet, parts, len(periods))
    parts[PROVED] = (
        0.0 if as_format_1 else parts[PROVED] + odometer_distance(legs_stated_in(known.history), parts)
    )
    if rules.silence == "auto" and fleet_reports_when_parked(parts):
        rules = rules.model_copy(update={"silence": "unobserved"})
    parts = read_silences(parts, rules)

    seen = observe(parts, periods, sums.clear_km, rules)
    enrolled, is_new = account_for_devices(
        fleet.devices, periods, known.history, seen, context.policies.origin, quality
    )
    short = seen["observed_days"].between(1, rules.min_observed_days - 1)
    quality.note(
        "features", f"fewer than {rules.min_observed_days} days observed", short.sum(), NO_TELEMATICS
    )
    usable = seen[seen["observed_days"] >= rules.min_observed_days]
    features = make_features(context.engine, sums, usable, rules, quality, columns)
    joined = _joined(periods, features.observed, enrolled)
    if rules.driving_window != "same":
        joined["awaits_driving"] = is_new
    priced_on = parts[parts["period"].isin(features.observed.index)]
    last = None if last_day is None else as_date(last_day)
    return Driving(joined, features, tables, fleet, priced_on, rules, outages, last)


def _format_1_rules(context: Context) -> WindowRules:
    whole_period = {"driving_window": "same", "window_days": None, "quote_lead_days": 0}
    return context.settings.window_rules.model_copy(
        update=whole_period | {"silence": "parked", "crash_mask_days": None}
    )


def _horizon(context: Context, valuation: date | None, rules: WindowRules, calendar: pd.DataFrame) -> int:
    """The last day of which driving is expected. Later days are neither observed nor missing."""
    today, delivered = day_number(context.today), last_fleet_day(calendar)
    horizon = today if valuation is None else day_number(valuation)
    if delivered is None:
        return horizon
    if not context.settings.valuation_date:
        horizon = max(horizon, min(delivered, today))
    # A quote uses the latest driving there is: it is no driver's fault that a whole fleet's data ends early.
    quotes_a_fleet = (
        rules.driving_window == "previous" and calendar["installed"].max() >= rules.outage_min_devices
    )
    is_delayed = horizon >= today and horizon - delivered <= USUAL_DELAY_DAYS
    return min(horizon, delivered) if quotes_a_fleet or is_delayed else horizon


def _crashes(known: Known) -> pd.DataFrame | None:
    if known.claims is None or "claim_date" not in known.claims:
        return None
    devices = known.claims["period"].map(known.history["device_id"])
    return known.claims.assign(device_id=devices).dropna(subset=["device_id", "claim_date"])


def _refuse_clashes(periods: pd.DataFrame) -> None:
    computed = {*FEATURE_COLUMNS, "observed_days", "heatmap_stable", "hidden_share"}
    if clashes := [name for name in periods if name.lower() in computed]:
        raise SettingsError(
            f"policies: the column '{clashes[0]}' has the name of a feature that is computed from the "
            "driving data. Rename it in the policy table, or take it off the lists."
        )


def _joined(periods: pd.DataFrame, observed: pd.DataFrame, enrolled: pd.Series) -> pd.DataFrame:
    seen = observed.drop(columns=["heatmap_stable", "home"]).reindex(periods.index)
    return periods.assign(
        observed_days=seen["observed_days"],
        heatmap_stable=observed["heatmap_stable"].reindex(periods.index, fill_value=False),
        has_telematics=periods["has_telematics"] | seen["observed_days"].notna(),
        observed_share=seen["observed_share"].fillna(periods["observed_share"]),
        hidden_share=seen["hidden_share"].fillna(1.0 * (enrolled & ~periods["has_telematics"])),
    )
