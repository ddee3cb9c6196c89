"""Step `update`: choose and fit the factor by which driving moves the baseline."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..common import SettingsError
from ..lake.tables import BASELINES, POLICY_PERIODS
from ..models.frames import assigned
from ..models.level import Level
from ..models.update.candidates import as_terms
from ..models.update.fit import fit_update
from ..models.update.results import UpdateResult
from .experience import learning_periods, levelled
from .job import Job, Outcome
from .period_columns import update_features

TABLES = (POLICY_PERIODS, BASELINES)


def inputs(job: Job) -> Any:
    return job.settings.product.selection


def fit_for(
    job: Job,
    periods: pd.DataFrame,
    baselines: pd.DataFrame,
    telematics: list[str],
    large_loss_loading: float | None,
) -> UpdateResult:
    """The update that the job's settings ask for, on levelled baselines. Nothing is written or logged."""
    _refuse_sensitive(job)

    def spread(function: Callable[[Any], Any], tasks: Any) -> list[Any]:
        with job.working("Repeating the fit on parts of the rows"):
            return job.spread(function, tasks)

    return fit_update(
        _with_capped_amounts(periods, job.settings.baseline.large_loss_cap, large_loss_loading),
        baselines,
        telematics,
        job.settings.update.for_baseline(job.settings.baseline),
        seed=job.settings.seed,
        spread=spread,
        rating_factors=job.policies.rating_factors,
    )


def run(job: Job) -> Outcome:
    _refuse_sensitive(job)
    telematics = job.record("periods")["telematics"]
    periods = learning_periods(job, update_features(job, telematics))
    baselines, level = levelled(job, periods, job.warehouse.read_pandas(BASELINES))
    loading = job.record("baseline").get("large_loss_loading")
    result = fit_for(job, periods, baselines, telematics, loading)
    record = result.model_dump(mode="json") | {"level": level.model_dump()}
    with job.tracking.run("update") as run:
        run.log_params({"seed": job.settings.seed, **job.settings.update.model_dump(exclude={"labels"})})
        run.log_tables({table: job.warehouse.version(table) for table in TABLES})
        run.log_metrics(_metrics(result))
        run.log_json("update.json", record)
    return Outcome([*_summary(result), *describe_level(level)], {**record, "run_id": run.id})


def _refuse_sensitive(job: Job) -> None:
    settings = job.settings.update
    named = as_terms(
        [*(settings.features or ()), *(settings.severity_features or ()), *(settings.candidates or ())]
    )
    named += settings.compositions.values()
    if sensitive := sorted({name for term in named for name in term} & set(job.policies.sensitive)):
        raise SettingsError(f"'{sensitive[0]}' is listed as sensitive. Take it out of the 'update' settings.")


def _with_capped_amounts(periods: pd.DataFrame, cap: float | None, loading: float | None) -> pd.DataFrame:
    """Amounts as the severity baseline saw them, so that one large loss cannot select a feature."""
    if cap is None or loading is None:
        return periods
    return assigned(
        periods, claim_amount=loading * np.minimum(periods["claim_amount"], cap * periods["claim_count"])
    )


def _metrics(result: UpdateResult) -> dict[str, Any]:
    metrics: dict[str, Any] = {"thin_rows": result.thin_rows, "fitted_rows": result.fitted_rows}
    for worth in result.worth:
        gains = {"baseline_deviance", "updated_deviance", "deviance_gain", "gini_gain", "slope_gain"}
        ginis = {"baseline_gini": worth.baseline.gini, "updated_gini": worth.updated.gini}
        metrics[f"{worth.response}.{worth.split}"] = worth.model_dump(include=gains) | ginis
    if result.selection_effect:
        metrics["selection_effect"] = result.selection_effect.test.model_dump(include={"ratio", "p_value"})
    return metrics


def _summary(result: UpdateResult) -> list[str]:
    lines = []
    for response, formula in result.model.formulas.items():
        lines.append(
            f"{response.capitalize()}: {', '.join(' × '.join(term.features) for term in formula.terms)}"
        )
        if worth := result.worth_of(response, "test"):
            gain = worth.deviance_gain
            lines.append(
                f"  test deviance {worth.baseline_deviance:.4f} -> {worth.updated_deviance:.4f} "
                f"(gain {gain.value:.2%}, 95% interval {gain.low:.2%} to {gain.high:.2%}), "
                f"Gini {worth.baseline.gini:.3f} -> {worth.updated.gini:.3f}"
            )
    if result.stability and not result.model.formulas:
        lines.append("No driving feature is stable, so every factor is 1.")
    if result.thin_rows and result.model.formulas:
        lines.append(f"{result.thin_rows:,} policies have thin data; their factors are shrunk toward 1.")
    return lines + result.notes


def describe_level(level: Level) -> list[str]:
    if level == Level():
        return []
    return [
        f"Policies with a device cost {level.with_device:.2f} of what like policies without one do. The "
        f"baseline is that of the latter, {level.frequency * level.severity:.2f} of the two together."
    ]
