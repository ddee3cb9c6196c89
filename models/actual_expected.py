"""Actual against expected: the losses that came, against the pure premium that was charged for them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .baseline.insight import observed_losses
from .baseline.response import BaselineResponse
from .pricing import PricingModel
from .product.impact import levels_of
from .update.tables import Frozen

FACTOR, YEAR, ALL = "applied factor", "year", "all"
FACTOR_BANDS = 5
NO_DEVICE = "no telematics"


class Cell(Frozen):
    """The policy periods that share one level of a variable."""

    split: str
    variable: str
    level: str
    exposure: float
    claims: float
    actual: float
    expected: float
    std_error: float
    """Of `actual`, by chance alone."""

    @property
    def ratio(self) -> float:
        return self.actual / self.expected


def actual_against_expected(
    periods: pd.DataFrame, model: PricingModel, rating_factors: Sequence[str]
) -> list[Cell]:
    """By band of the applied factor, year and rating factor, apart for training and test rows.

    `periods` are cut to their earned part.
    """
    if "claim_count" not in periods or "frequency" not in model.baselines.models:
        return []
    priced = model.predict(periods)
    figures = outcomes(periods, priced, model)
    cells = []
    for split, rows in (("test", periods["is_test"]), ("train", ~periods["is_test"])):
        rows = rows & (figures["expected"] > 0)
        if rows.any():
            variables = {FACTOR: factor_bands(priced[rows]), YEAR: _years(periods[["period_start"]][rows])}
            variables |= {
                name: levels_of(periods[name][rows]) for name in rating_factors if name not in variables
            }
            cells += tabulate(figures[rows], variables, split)
    return cells


def outcomes(periods: pd.DataFrame, priced: pd.DataFrame, model: PricingModel) -> pd.DataFrame:
    """Each row's figures of a `Cell`. A claim without an amount counts at its expected cost."""
    frequency, severity = (BaselineResponse.of(target, periods) for target in ("frequency", "severity"))
    counts = frequency.exposure * priced["baseline_frequency"].to_numpy()
    cost = model.expected_cost(periods, priced)
    per_claim = cost / np.where(counts > 0, counts, np.inf)
    has_amounts = priced["baseline_severity"].notna().any()
    actual = observed_losses(frequency, severity, per_claim) if has_amounts else frequency.y * per_claim
    expected = cost * priced["applied_factor"].to_numpy()
    figures = {"exposure": frequency.exposure, "claims": frequency.y, "actual": actual, "expected": expected}
    return pd.DataFrame(figures | {"variance": (actual - expected) ** 2}, periods.index)


def tabulate(figures: pd.DataFrame, variables: dict[str, pd.Categorical], split: str) -> list[Cell]:
    everyone = pd.Categorical([ALL] * len(figures))
    return [
        Cell(split=split, variable=variable, level=level, std_error=np.sqrt(sums.pop("variance")), **sums)
        for variable, levels in ({ALL: everyone} | variables).items()
        for level, sums in figures.groupby(levels, observed=True).sum().to_dict("index").items()
    ]


def factor_bands(priced: pd.DataFrame) -> pd.Categorical:
    """Fifths of the policies with telematics; those at one limit stay together."""
    factor = priced["applied_factor"].where(priced["has_telematics"])
    if factor.isna().all():
        return pd.Categorical([None] * len(priced))
    band = np.ceil(factor.rank(pct=True) * FACTOR_BANDS)
    ranges = factor.groupby(band).agg(["min", "max"])
    names = {key: f"{low:.2f} to {high:.2f}" for key, low, high in ranges.itertuples()}
    return pd.Categorical(
        band.map(names).fillna(NO_DEVICE), list(dict.fromkeys([*names.values(), NO_DEVICE]))
    )


def _years(periods: pd.DataFrame) -> pd.Categorical:
    return pd.Categorical(pd.to_datetime(periods["period_start"]).dt.strftime("%Y"))
