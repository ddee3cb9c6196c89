"""Putting a portfolio together for training: policies, claims and driving as of the valuation date."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from ..common import DAYS_PER_YEAR
from ..lake.checks import Quality, present
from ..lake.readers.tables import column_names
from ..models.credibility import Credibility
from .claims import add_claims, match_claims, read_claims
from .context import Context
from .development import Development
from .devices import with_devices
from .driving import Driving, Known, add_driving
from .driving_features import UPDATE_CANDIDATES
from .holdout import columns_in, default_holdout, holdout_by_condition
from .policies import (
    OUTCOMES,
    check_policies,
    nothing_to_learn,
    read_policies,
    refuse_reserved,
    settle_amounts,
    with_a_year_each,
)
from .settings import WindowRules
from .sources import PolicySource
from .table import PeriodTable
from .trimming import trim_to_observed
from .valuation import (
    Valuation,
    claims_known_by,
    close_open_ends,
    earned_exposure,
    infer_valuation,
    without_undecided_lapses,
)


@dataclass
class Portfolio:
    periods: pd.DataFrame
    """Without the driving features, until they are asked of the `PeriodTable`."""
    quality: Quality
    telematics: list[str]
    test_rule: str = ""
    valuation: Valuation | None = None
    outages: list[tuple[pd.Timestamp, pd.Timestamp]] = field(default_factory=list)
    rules: WindowRules | None = None
    """How the driving was joined; None without device data."""
    credibility: Credibility = field(default_factory=Credibility)
    undated_claims: int = 0
    warnings: list[str] = field(default_factory=list)
    """What makes the prices less trustworthy, and can be mended."""


def assemble(context: Context, also: Sequence[str] = ()) -> tuple[Portfolio, PeriodTable]:
    """Read, check and join all that was known on the valuation date. `also` names more columns to carry."""
    source, quality = context.policies, Quality()
    portfolio = Portfolio(pd.DataFrame(), quality, list(source.telematics))
    with context.working("Checking policies and claims"):
        rows, periods = checked_policies(context, source, quality, also, training=True)
        claims = _claims(context, periods, quality)
    portfolio.valuation = valuation_of(context, periods, claims)
    day = portfolio.valuation.day if portfolio.valuation else None
    periods = without_undecided_lapses(close_open_ends(periods, day, quality), day, quality)
    claims = None if claims is None else claims_known_by(claims, day, quality)
    portfolio.undated_claims = _undated_claims(context, periods, claims)
    periods["is_test"], portfolio.test_rule = _holdout(context, rows, periods, day)
    periods, features = with_ready_made(periods, source, quality), None
    if context.driving:
        with context.working("Joining driving to policy periods"):
            periods = with_devices(periods, context.driving, source.origin)
            known = Known(periods, claims, day)
            driving = add_driving(context, periods, known, context.settings.window_rules, quality)
            periods, features = _take_driving(portfolio, driving, context, claims), driving.features
            if context.settings.trim_to_observed:
                periods, claims = trim_to_observed(driving, claims, quality)
    periods = settle_amounts(_with_experience(context, periods, claims, day, quality), quality)
    table = PeriodTable.of(context.engine, periods, features)
    portfolio.periods = table.rows
    return portfolio, table


def checked_policies(
    context: Context, source: PolicySource, quality: Quality, also: Sequence[str] = (), *, training: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows as read, and the usable periods among them. Without `training`, outcomes are ignored."""
    own = list(dict.fromkeys([*source.own_columns, *also]))
    refuse_reserved(own)
    if not training:
        source = source.model_copy(
            update={"columns": {k: v for k, v in source.columns.items() if k not in OUTCOMES}}
        )
    rows = read_policies(source, own, context.spark_for(source), context.timezone, training)
    rows = rows if training else rows.drop(columns=OUTCOMES, errors="ignore")
    if "exposure" not in rows and "period_start" not in rows:
        rows = with_a_year_each(rows, source, has_claims=training and bool(context.claims), quality=quality)
    if training and not (context.claims or "claim_count" in rows or "lapsed" in rows):
        raise nothing_to_learn(source)
    periods = check_policies(rows, source, quality)
    quality.limit("policies", source.origin, len(rows), context.settings.max_set_aside_share)
    return rows, periods


def valuation_of(context: Context, periods: pd.DataFrame, claims: pd.DataFrame | None) -> Valuation | None:
    if given := context.settings.valuation_date:
        return Valuation(given, "periods.valuation_date")
    return infer_valuation(periods, claims, context.today)


def _holdout(
    context: Context, rows: pd.DataFrame, periods: pd.DataFrame, day: date | None
) -> tuple[pd.Series, str]:
    source = context.policies
    if source.test:
        columns = _condition_columns(context, source, rows, source.test).loc[periods.index]
        return holdout_by_condition(context.session(), columns, source.test), source.test
    teaching = earned_exposure(periods, day) / periods["exposure"]
    if context.settings.driving_window == "previous":  # the book's first year has no driving before it
        start = periods["period_start"]
        teaching *= start >= start.min() + pd.DateOffset(years=1)
    return default_holdout(periods, context.seed, teaching)


def _take_driving(
    into: Portfolio, driving: Driving, context: Context, claims: pd.DataFrame | None
) -> pd.DataFrame:
    periods, rules = driving.periods, driving.rules
    training = periods.index[~periods["is_test"]]
    into.outages, into.rules = driving.outages.spells(), rules
    if context.settings.credibility:
        into.credibility = driving.features.credibility(training)
    learnable = driving.features.candidates(training)
    varying = [name for name in UPDATE_CANDIDATES if learnable[name].nunique() > 1]
    into.telematics += [name for name in varying if not into.credibility.is_noise(name, learnable)]
    undated = (
        into.undated_claims
        if claims is None or "claim_date" not in claims
        else claims["claim_date"].isna().sum()
    )
    if undated and rules.driving_window != "previous" and rules.crash_mask_days is not None:
        into.warnings.append(
            f"{undated:,} claims have no date, so the crash and the repair after it stay in the driving and "
            "can be learned as its cause. Give a 'claims' table with a claim_date."
        )
    if rules.silence != "unobserved" and not driving.parts["odometer_days"].any():
        into.warnings.append(
            "Nothing tells parking from unplugging for devices that report only when driven: a silence of up "
            f"to {rules.max_silence_days} days counts as parking, unless the next report shows that the car "
            "moved. Ask for a daily report or for odometer readings."
        )
    return periods


def _undated_claims(context: Context, periods: pd.DataFrame, claims: pd.DataFrame | None) -> int:
    if claims is None or "claim_count" in context.policies.columns:
        return int(periods["claim_count"].sum()) if "claim_count" in periods else 0
    return int(claims["claim_date"].isna().sum()) if "claim_date" in claims else len(claims)


def _with_experience(
    context: Context, periods: pd.DataFrame, claims: pd.DataFrame | None, day: date | None, quality: Quality
) -> pd.DataFrame:
    """The claims, the exposure in which they arose, and the share of them that is reported by now."""
    earned, first = earned_exposure(periods, day), periods["period_start"]
    pattern = context.settings.development
    development = Development.given(pattern) if pattern else day and Development.estimated(claims, day)
    keep_counts = "claim_count" in context.policies.columns and "claim_count" in periods
    is_dated = claims is not None and "claim_date" in claims and not _undated_claims(context, periods, claims)
    if claims is not None and is_dated and context.driving and context.settings.driving_window == "first":
        # The first days set the price of the rest, so it is the rest that they are tested on.
        days = context.settings.window_length_days
        first, earned = first + pd.Timedelta(days=days), (earned - days / DAYS_PER_YEAR).clip(lower=0)
        watched = claims["claim_date"] < claims["period"].map(first)
        quality.note("claims", "within the first days", watched.sum(), "left out with that exposure")
        periods, claims = (
            periods.drop(columns=["claim_count", "claim_amount"], errors="ignore"),
            claims[~watched],
        )
    if claims is not None:
        periods = add_claims(periods, claims, keep_counts, quality)
    reported = development.reported_share(first, periods["period_end"], day) if development and day else 1.0
    return periods.assign(earned_exposure=earned, reported_share=reported)


def _condition_columns(
    context: Context, source: PolicySource, rows: pd.DataFrame, condition: str
) -> pd.DataFrame:
    """The columns that the test condition names: by the user's header or, failing that, by our name."""
    parsed = {header: name for name, header in reversed(rows.attrs["headers"].items())}
    theirs = columns_in(condition, column_names(source, context.spark_for(source), known=list(parsed)))
    if unread := [header for header in theirs if header not in parsed]:
        rows = read_policies(source, unread, context.spark_for(source), context.timezone)
        parsed |= {header: header for header in unread}
    columns = {name.lower(): rows[name] for name in columns_in(condition, rows)}
    columns |= {header.lower(): rows[parsed[header]] for header in theirs}
    dated = {name: values.dt.date for name, values in columns.items() if values.dtype.kind == "M"}
    return pd.DataFrame(columns | dated, index=rows.index)


def _claims(context: Context, periods: pd.DataFrame, quality: Quality) -> pd.DataFrame | None:
    source = context.claims
    if source is None:
        return None
    rows = read_claims(source, context.spark_for(source), context.timezone)
    claims = match_claims(rows, periods, source.origin, quality)
    quality.limit("claims", source.origin, len(rows), context.settings.max_set_aside_share)
    return claims


def with_ready_made(periods: pd.DataFrame, source: PolicySource, quality: Quality) -> pd.DataFrame:
    seen = periods[source.telematics].notna().any(axis=1)
    rules = [present(name, f"'{name}' is missing", "kept as unknown") for name in source.telematics]
    quality.check("features", periods[seen], rules)
    share = (
        periods["observed_share"] if "observed_share" in periods else pd.Series(float("nan"), periods.index)
    )
    # Nothing but zeros is what an unplugged device gives, and that must not earn the best driver's discount.
    all_zero = (periods[source.telematics].fillna(0) == 0).all(axis=1) & (len(source.telematics) > 1)
    off = seen & all_zero & share.isna()
    action = "taken as not observed (map observed_share to say otherwise)"
    quality.note("features", "every telematics column is zero", off.sum(), action)
    return periods.assign(has_telematics=seen, observed_share=share.fillna(1.0).where(seen & ~off, 0.0))
