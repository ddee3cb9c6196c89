"""From claims, driving and rating factors to the tables of the smooth update."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..columns import rating_values
from ..response import UpdateResponse
from ..settings import UpdateSettings
from ..tables import Tables, Values
from .axes import COARSE_BANDS, FEATURE_BANDS, RATING_BANDS, Axis
from .correction import correction_terms
from .curves import Curves
from .peers import peer_terms, stand_in_terms


def fit_tables(
    driving: Values,
    ratings: pd.DataFrame,
    signs: dict[str, int],
    response: UpdateResponse,
    size: np.ndarray,
    groups: np.ndarray,
    settings: UpdateSettings,
    charged_rate: np.ndarray | None = None,
) -> Tables | None:
    """The smooth update of one response, or None when the claims give no evidence that driving matters.

    All arguments have the same rows. `size` is exposure or claims, and `groups` are the policyholders.
    `charged_rate` is the frequency that the baseline charges, when its noise is to be corrected.
    """
    axes = [Axis.of_numbers(name, values, FEATURE_BANDS, settings.trim) for name, values in driving.items()]
    if not (features := [axis for axis in axes if axis]):
        return None
    coarse, fine = (
        [axis for name in ratings if (axis := Axis.of_rating(ratings[name], bands, settings.trim))]
        for bands in (COARSE_BANDS, RATING_BANDS)
    )
    values = {**driving, **{axis.name: rating_values(ratings[axis.name], axis.levels) for axis in fine}}
    with threadpool_limits(1):  # threads add up in any order, and a rerun must give the very same premiums
        curves = Curves(features, fine, signs, response, groups)
        if not curves.fit(settings):
            return None
        terms = curves.terms(size)
        stand_ins = tuple(stand_in_terms(terms[: len(curves.curves)], coarse, values, size))
        tables = Tables(intercept=0, terms=terms, stand_ins=stand_ins, lowest=0, highest=1)
        expected = response.weight * response.baseline
        peers = peer_terms(fine, np.exp(tables.score(values)), expected, size, groups)
        tables = tables.model_copy(update={"peers": peers})
        if charged_rate is not None:
            factor = _balanced(tables, values, response).factor(values)
            corrections = correction_terms(fine, response, factor, charged_rate, size, groups)
            tables = tables.model_copy(update={"corrections": corrections})
    return _balanced(tables, values, response)


def _balanced(tables: Tables, values: Values, response: UpdateResponse) -> Tables:
    relative = np.exp(tables.score(values))
    level = response.balance(relative)
    bounds = {"lowest": float(level * relative.min()), "highest": float(level * relative.max())}
    return tables.model_copy(update={"intercept": float(np.log(level)), **bounds})
