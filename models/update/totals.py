"""Columns that add up over a period, and so measure its length as well as the driving."""

import re

import numpy as np
import pandas as pd

from ...common import listing
from .columns import numbers
from .settings import UpdateSettings
from .tables import Values

LEAST_ELASTICITY = 0.5
"""A total grows in proportion to the period, an elasticity of 1, and a rate does not, which is 0."""
LEAST_ELASTICITY_WITH_ZEROS, MANY_ZEROS = 0.85, 0.25
"""For a rare event more is asked, since its rate too is more often zero in a short period."""
LEAST_Z, LEAST_ROWS = 4.0, 30
_NAMED_AS_TOTAL = re.compile(r"(^|[^a-z])(total|sum|cumulative)([^a-z]|$)", re.IGNORECASE)


def undeclared_totals(
    periods: pd.DataFrame, values: Values, rows: np.ndarray, settings: UpdateSettings
) -> list[str]:
    """Those that grow with the exposure; where the periods are too alike to tell, those named as totals."""
    years, found = numbers(periods, "exposure"), []
    for name, amounts in values.items():
        known = rows & (years > 0) & ~np.isnan(amounts)
        if name in settings.totals or name not in periods or not known.any() or amounts[known].min() < 0:
            continue
        grows = _grows(amounts[known], years[known])
        if grows or (grows is None and _NAMED_AS_TOTAL.search(name)):
            found.append(name)
    return found


def totals_warning(names: list[str]) -> str:
    return (
        f"These look like totals over the period: {listing(names, most=20)}. As they are, a short period "
        "passes for little driving and is charged too little. List them in 'update.totals'."
    )


def _grows(amounts: np.ndarray, years: np.ndarray) -> bool | None:
    is_short = years < 0.75 * np.quantile(years, 0.9)
    if min(is_short.sum(), (~is_short).sum()) < LEAST_ROWS:
        return None
    amounts = np.minimum(amounts, np.quantile(amounts, 0.99))
    short, long = amounts[is_short], amounts[~is_short]
    z_value = (long.mean() - short.mean()) / (amounts.std() * (1 / len(short) + 1 / len(long)) ** 0.5 or 1)
    shortness = years[is_short].mean() / years[~is_short].mean()
    least = LEAST_ELASTICITY_WITH_ZEROS if np.mean(amounts == 0) > MANY_ZEROS else LEAST_ELASTICITY
    return bool(z_value > LEAST_Z and short.mean() < long.mean() * shortness**least)
