"""Step `price`: the table `premiums`, and the model behind it registered as the challenger."""

from typing import Any

import pandas as pd

from ..lake.tables import POLICY_PERIODS, PREMIUMS
from ..lake.tracking.registry import CHALLENGER
from ..models.actual_expected import actual_against_expected
from ..models.drift import Profile
from ..models.experience import earned_part
from ..models.frames import assigned
from ..models.pricing import PricingModel
from ..models.product.design import Design
from ..models.trained_rows import TrainedRows
from ..models.update.model import Update
from ..periods.settings import WindowRules
from .baseline import load_baselines
from .experience import stored_basis, stored_level
from .job import Job, Outcome
from .period_columns import read_periods, update_features
from .refit import fit_on_all, put_together
from .stored_model import (
    StoredModel,
    Twin,
    driving_definitions,
    find_version,
    load_version,
    open_registry,
    version_tags,
)
from .update import describe_level


def run(job: Job) -> Outcome:
    version = job.warehouse.version(POLICY_PERIODS)
    periods = read_periods(job, _features(job), version)
    basis, tested = stored_basis(job), pricing_model(job, periods)
    experience = earned_part(periods, basis.valuation)
    check = actual_against_expected(experience, tested, job.policies.rating_factors)
    model, twin = tested, None
    if job.settings.training.final_fit:
        twin = Twin(tested, _learned_from(periods))
        with job.working("Fitting on all rows"):
            model = fit_on_all(job, periods, basis, job.record("periods")["telematics"], tested.update)
        periods = assigned(periods, is_test=False)
    priced = model.predict(periods)
    premiums = pd.concat([periods[["policy_id", "is_test", "exposure"]], priced], axis=1)
    premiums.insert(premiums.columns.get_loc("has_telematics"), "period_start", periods["period_start"])
    premiums["pure_premium"] = premiums.pop("pure_premium")  # the columns of format 1 keep their places
    job.warehouse.write(PREMIUMS, premiums)

    train, window = ~periods["is_test"], job.record("periods").get("window")
    stored = StoredModel(
        model,
        Profile.fit(model, periods, priced, train),
        _learned_from(periods),
        driving_definitions(job) if model.update.columns else {},
        WindowRules.model_validate(window) if window else None,
        twin,
    )
    registry, figures = open_registry(job), totals(priced)
    with job.working("Registering the model"), job.tracking.run("price") as tracked:
        tracked.log_tables({POLICY_PERIODS: version, PREMIUMS: job.warehouse.version(PREMIUMS)})
        runs = {step: job.record(step).get("run_id") for step in ("baseline", "update", "design")}
        tracked.log_params(
            {"run_id": runs, "design": model.design.model_dump(), "driving": model.update.columns}
        )
        tracked.log_metrics(figures)
        with stored.pyfunc_arguments() as arguments:
            number = registry.register(tracked, version_tags(), **arguments)
        registry.set_alias(CHALLENGER, number)
    lines = [describe(model, priced), f"Registered {registry.uri(number)} as the challenger"]
    lines += [
        "It is the final fit on all rows; test figures are those of its twin without the test rows."
    ] * bool(twin)
    lines += describe_level(model.level) if twin else []
    if model.premium_rule.caps_renewals and "previous_premium" not in periods:
        lines.append(
            "WARNING: The policy table has no previous_premium, so no price in `premiums` is capped at "
            "renewal. `roadrate score` caps against the prices that it has issued."
        )
    record = {"run_id": tracked.id, "model": registry.name, "version": number, **figures}
    return Outcome(
        lines, record | {"final_fit": bool(twin), "actual_expected": [row.model_dump() for row in check]}
    )


def _features(job: Job) -> list[str]:
    """Those of the tested update; for a final fit, also all else that it may choose from."""
    tested = Update.model_validate(job.record("update")["model"]).columns
    return update_features(job, tested) if job.settings.training.final_fit else tested


def _learned_from(periods: pd.DataFrame) -> TrainedRows:
    rows = ~periods["is_test"] & (periods.get("earned_exposure", 1) > 0)
    return TrainedRows.of(periods.loc[rows, ["policy_id", "period_start", "period_end"]])


def charged_model(job: Job) -> PricingModel:
    """The model behind the table `premiums`, which after a final fit is not the one that the steps tested."""
    return load_version(open_registry(job), find_version(job, job.record("price")["version"])).pricing


def is_intact(job: Job, record: dict[str, Any]) -> bool:
    version = open_registry(job).find(record["version"])
    return version is not None and version.run_id == record["run_id"]


def pricing_model(job: Job, periods: pd.DataFrame) -> PricingModel:
    """The tariff that the steps before this one have made."""
    update, design = Update.model_validate(job.record("update")["model"]), job.record("design")["design"]
    return put_together(
        job,
        periods,
        stored_basis(job),
        load_baselines(job),
        stored_level(job),
        update,
        Design.model_validate(design),
    )


def totals(priced: pd.DataFrame) -> dict[str, float | None]:
    sums = priced[["baseline_premium", "premium"]].sum(min_count=1)
    return {
        "rows": len(priced),
        "rows_with_telematics": int(priced["has_telematics"].sum()),
        "rows_with_thin_data": int(priced["thin_data"].sum()),
        **{f"total_{name}": None if pd.isna(total) else float(total) for name, total in sums.items()},
    }


def describe(model: PricingModel, priced: pd.DataFrame) -> str:
    if "frequency" not in model.baselines.models:
        return (
            f"{len(priced):,} policy periods have a churn probability; without claims there are no premiums"
        )
    baselines, rule = model.baselines, model.premium_rule
    in_money = baselines.is_tariff or "severity" in baselines.models or baselines.assumed_severity != 1
    line = f"{len(priced):,} policy periods priced at {priced['premium'].sum():,.0f} in all"
    line += f" ({rule.currency})" if rule.currency else ""
    line += (
        ", with the `premium` rules on top of the tariff"
        if baselines.is_tariff and rule.changes_prices
        else ""
    )
    line += "" if in_money else " (in expected claims, for want of amounts)"
    if priced["has_telematics"].any():
        factors = priced["applied_factor"][priced["has_telematics"]]
        line += (
            f"; {len(factors):,} with telematics, at factors from {factors.min():.2f} to {factors.max():.2f}"
        )
    return line
