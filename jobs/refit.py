"""A whole pricing model fitted in memory, by the job's procedure: for a final fit and for backtests."""

import pandas as pd

from ..models.baseline.model import Baselines
from ..models.experience import Basis
from ..models.frames import assigned
from ..models.level import Level
from ..models.pricing import PricingModel
from ..models.product.design import Design
from ..models.update.model import Update
from . import baseline, design, update
from .experience import choose_basis, levelled
from .job import Job


def fit_on_all(
    job: Job, periods: pd.DataFrame, basis: Basis, telematics: list[str], tested: Update | None = None
) -> PricingModel:
    """Trend, baselines, update and design, all learned from every row of `periods`.

    A final fit prices no driving feature that its `tested` twin did not, since nothing would test it.
    """
    is_earned = periods["earned_exposure"] > 0
    periods = assigned(periods if is_earned.all() else periods[is_earned], is_test=False)
    periods.index = pd.RangeIndex(len(periods))
    basis = choose_basis(job, periods, basis.valuation, basis.credibility)[0]
    rows = basis.learning_rows(periods)
    fit = baseline.fit_for(job, rows)
    predictions, level = levelled(job, rows, fit.predictions)
    factor = tested
    if tested is None or tested.formulas:
        offered = [name for name in telematics if tested is None or name in tested.columns]
        factor = update.fit_for(job, rows, predictions, offered, fit.summary.large_loss_loading).model
    assert factor is not None
    product = design.design_for(job, rows, predictions, factor, level)
    return put_together(job, periods, basis, fit.baselines, level, factor, product.design)


def put_together(
    job: Job,
    periods: pd.DataFrame,
    basis: Basis,
    baselines: Baselines,
    level: Level,
    factor: Update,
    product: Design,
) -> PricingModel:
    learned_from = periods["has_telematics"] & ~periods["is_test"]
    return PricingModel(
        baselines,
        factor,
        product,
        needs_observed_share=bool((periods["observed_share"][learned_from] != 1).any()),
        credibility=basis.credibility.of(factor.columns),
        level=level,
        trend=basis.trend,
        premium_rule=job.settings.premium,
    )
