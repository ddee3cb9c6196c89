"""Putting periods together to be priced, by the rules that their model was trained under."""

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from ..common import DataError
from ..lake.checks import Quality
from .claims import match_claims, read_claims
from .context import Context
from .days import day_number
from .devices import with_devices
from .driving import USUAL_DELAY_DAYS, Driving, Known, add_driving
from .policies import KEY
from .portfolio import checked_policies, valuation_of, with_ready_made
from .settings import WindowRules
from .sources import PolicySource
from .table import PeriodTable
from .valuation import claims_known_by, close_open_ends, earned_exposure
from .windows import quote_days

NO_ROLES: dict[str, list[str]] = {
    name: [] for name in ("rating_factors", "telematics", "sensitive", "keep", "categorical")
}


@dataclass(frozen=True)
class Quotes:
    table: PeriodTable
    quality: Quality
    warnings: list[str]


def assemble_quotes(
    context: Context, source: PolicySource, rules: WindowRules | None, columns: Collection[str]
) -> Quotes:
    """The rows of `source` as in `policy_periods`, without outcomes and with only the features `columns`.

    No `rules` means a model of format 1.
    """
    quality, today = Quality(), context.settings.valuation_date or context.today
    warnings, features = list[str](), None
    with context.working("Checking policies"):
        _, periods = checked_policies(context, source, quality, training=False)
    if context.driving:
        periods = with_devices(periods, context.driving, source.origin)
    still_open, periods = periods, with_ready_made(close_open_ends(periods, today, quality), source, quality)
    if context.driving:
        with context.working("Joining driving to policy periods"):
            known = _known(context, source, still_open, warnings) if rules else Known(periods, None, None)
            driving = add_driving(context, periods, known, rules, quality, columns)
        periods, features = driving.periods, driving.features
        warnings += _about_the_window(driving)
    periods = periods.assign(is_test=False, earned_exposure=earned_exposure(periods, today))
    return Quotes(PeriodTable.of(context.engine, periods, features), quality, warnings)


def _known(context: Context, source: PolicySource, periods: pd.DataFrame, warnings: list[str]) -> Known:
    """The policy table says whose the earlier driving is, and the claims which of it to mask."""
    assert context.driving is not None
    history, claims, book, ignored = periods, None, context.policies, Quality()
    try:
        if (source.path, source.table) != (book.path, book.table):
            _, earlier = checked_policies(context, book.model_copy(update=NO_ROLES), ignored, training=False)
            history = _with_earlier(periods, with_devices(earlier, context.driving, book.origin))
        if context.claims:
            rows = read_claims(context.claims, context.spark_for(context.claims), context.timezone)
            if "claim_date" in rows:
                claims = match_claims(rows, history, context.claims.origin, ignored)
    except DataError as error:
        warnings.append(
            f"Earlier periods or claims could not be read, so they are not followed or masked. {error}"
        )
    valuation = valuation_of(context, history, claims)
    day = valuation.day if valuation else None
    history = close_open_ends(history, context.settings.valuation_date or context.today, ignored)
    return Known(history, None if claims is None else claims_known_by(claims, day, ignored), day)


def _with_earlier(periods: pd.DataFrame, book: pd.DataFrame) -> pd.DataFrame:
    """`periods` under their own index, and the book's other periods, which end where one of those begins."""
    others = book[~pd.MultiIndex.from_frame(book[KEY]).isin(pd.MultiIndex.from_frame(periods[KEY]))]
    renewed = others["policy_id"].map(periods.groupby("policy_id")["period_start"].min())
    overlaps = (renewed > others["period_start"]) & (renewed <= others["period_end"])
    others = others.assign(
        period_end=others["period_end"].mask(overlaps, renewed - pd.Timedelta(days=1)),
        open_ended=others["open_ended"] & ~overlaps,
    )
    return pd.concat([periods, others.set_axis(-1 - others.index)])


def _about_the_window(driving: Driving) -> list[str]:
    periods, window = driving.periods, driving.rules.driving_window
    with_device = periods[periods["device_id"].notna() & periods["period_start"].notna()]
    if driving.last_day is None:
        return []
    ahead = (with_device["period_start"] > pd.Timestamp(driving.last_day)).sum()
    if window == "same" and ahead:
        return [
            f"{ahead:,} periods start after the last day of driving ({driving.last_day}), and this model "
            "prices a period on its own driving, as a rebate afterwards: their factor is 1. To quote "
            "renewals on earlier driving, set periods.driving_window: previous, then use `roadrate run` and "
            "`roadrate promote`."
        ]
    early = (quote_days(with_device, driving.rules) > day_number(driving.last_day) + USUAL_DELAY_DAYS).sum()
    if window == "previous" and early:
        return [
            f"{early:,} periods are quoted on driving up to {driving.last_day}, ahead of their quote date."
        ]
    return []
