"""The policy periods as the models learn from them."""

from collections.abc import Iterable
from datetime import date

import pandas as pd

from ..features.dictionary import HEATMAP_COLUMNS
from ..lake.tables import BASELINES
from ..models.credibility import Credibility
from ..models.experience import Basis, earned_part
from ..models.frames import without_heatmap
from ..models.level import Level
from ..models.trend_estimate import choose_trend
from .job import Job
from .period_columns import read_periods, update_features


def choose_basis(
    job: Job, periods: pd.DataFrame, valuation: date | None, credibility: Credibility
) -> tuple[Basis, list[str], list[str]]:
    """The basis that the training rows give, what to tell of its trend, and warnings."""
    periods = without_heatmap(periods, job.policies.rating_factors)
    rows = earned_part(periods[~periods["is_test"]], valuation)
    trend, lines, warnings = choose_trend(rows, job.policies.rating_factors, job.settings.training)
    if job.settings.baseline.model == "tariff":  # its level is the insurer's, so no trend moves a price
        lines, warnings = ["The trend moves expected claims only, and not the tariff."] * bool(trend), []
    return Basis(valuation=valuation, credibility=credibility, trend=trend), lines, warnings


def stored_basis(job: Job) -> Basis:
    """The basis that the step `periods` chose. A record from before there was one gives the plain rows."""
    entry = job.ledger.get("periods")
    return Basis.model_validate(entry.outcome.record.get("basis", {}) if entry else {})


def learning_periods(job: Job, features: Iterable[str] = ()) -> pd.DataFrame:
    return stored_basis(job).learning_rows(read_periods(job, features))


def levelled(job: Job, periods: pd.DataFrame, baselines: pd.DataFrame) -> tuple[pd.DataFrame, Level]:
    """The baselines at the level of the policies without a device, and that level."""
    # The insurer's own tariff stays what policies without a device pay.
    is_separate = job.settings.product.selection == "separate" and job.settings.baseline.model != "tariff"
    level = Level.estimate(periods, baselines) if is_separate else Level()
    return level.apply(baselines), level


def learning_tables(job: Job, features: Iterable[str] | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The periods with these driving features, or those for the report, and their levelled baselines."""
    periods = learning_periods(job, _for_the_report(job) if features is None else features)
    return periods, stored_level(job).apply(job.warehouse.read_pandas(BASELINES))


def _for_the_report(job: Job) -> list[str]:
    """Those that the update could choose from, and the heatmap if there is one."""
    record = job.record("periods")
    return [*update_features(job, record["telematics"]), *(HEATMAP_COLUMNS if record["has_heatmap"] else ())]


def stored_level(job: Job) -> Level:
    return Level.model_validate(job.record("update").get("level", {}))
