"""Policy periods as the experience that models learn from and are judged on."""

from datetime import date

import numpy as np
import pandas as pd
from pydantic import Field

from .credibility import Credibility
from .frames import assigned
from .trend import Trend
from .update.tables import Frozen


def earned_part(periods: pd.DataFrame, valuation: date | None) -> pd.DataFrame:
    """Each period cut to the cover whose claims are known: earned, less the share not yet reported.

    A table from before there was a valuation date is all earned.
    """
    if "earned_exposure" not in periods:
        return periods
    exposure = periods["earned_exposure"] * periods["reported_share"]
    earned = _with_exposure(periods, exposure)
    if valuation is None:
        return earned
    start, end = (pd.to_datetime(periods[name]) for name in ("period_start", "period_end"))
    running = (end > pd.Timestamp(valuation)) & (start <= pd.Timestamp(valuation))
    return assigned(earned, period_end=periods["period_end"].mask(running, valuation))


class Basis(Frozen):
    """All that turns `policy_periods` into the rows that the models learn from."""

    valuation: date | None = None
    credibility: Credibility = Field(default_factory=Credibility)
    trend: Trend = Field(default_factory=Trend)

    def learning_rows(self, periods: pd.DataFrame) -> pd.DataFrame:
        """Earned, with credible features, and with claims at the level of the trend's reference day."""
        rows = self.credibility.apply(earned_part(periods, self.valuation))
        if not self.trend:
            return rows
        frequency, severity = self.trend.factors(rows)
        rows = _with_exposure(rows, rows["exposure"] * frequency)
        return (
            assigned(rows, claim_amount=rows["claim_amount"] / severity) if "claim_amount" in rows else rows
        )


def _with_exposure(periods: pd.DataFrame, exposure: pd.Series | np.ndarray) -> pd.DataFrame:
    share = (exposure / periods["exposure"]).fillna(0.0)
    premiums = {
        name: periods[name] * share for name in ("tariff_premium", "previous_premium") if name in periods
    }
    return assigned(periods, exposure=exposure, **premiums)
