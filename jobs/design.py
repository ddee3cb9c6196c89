"""Step `design`: choose the scale factor under the limits, and trace what else could be chosen."""

import pandas as pd

from ..models.level import Level
from ..models.product.choose import design_product
from ..models.product.results import Option, ProductResult
from ..models.update.model import Update
from .experience import learning_tables, stored_level
from .job import Job, Outcome
from .update import TABLES

RUN_NAMES = {"redistribute": "redistribute", "profit": "most profit", "retention": "most retention"}


def design_for(
    job: Job, periods: pd.DataFrame, baselines: pd.DataFrame, update: Update, level: Level
) -> ProductResult:
    """The product that the job's settings ask for, on levelled baselines. Nothing is written or logged."""
    return design_product(
        periods,
        baselines,
        update,
        job.settings.product,
        variables=list(dict.fromkeys([*job.policies.sensitive, *job.policies.rating_factors])),
        assumed_severity=job.settings.baseline.assumed_severity,
        mean_factor=level.with_device,
        on_tariff=job.settings.baseline.model == "tariff",
    )


def run(job: Job) -> Outcome:
    update = Update.model_validate(job.record("update")["model"])
    result = design_for(job, *learning_tables(job, update.columns), update, stored_level(job))
    if not result.options:
        return Outcome(result.notes, result.model_dump(mode="json", exclude={"notes"}))
    return Outcome(_summary(result), {**result.model_dump(mode="json"), "run_id": _log(job, result)})


def _log(job: Job, result: ProductResult) -> str:
    with job.tracking.run("design") as run:
        run.log_params({**job.settings.product.model_dump(), "chosen": result.objective})
        run.log_tables({table: job.warehouse.version(table) for table in TABLES})
        checks = {f"{check.split}.{check.losses}": check for check in result.checks}
        run.log_metrics(
            {name: check.model_dump(include={"baseline", "design"}) for name, check in checks.items()}
        )
        run.log_metrics({"scale": result.design.scale})
        run.log_json("design.json", result.design.model_dump())
        for option in result.options:
            _log_option(job, result, option)
        with job.tracking.run("frontier", nested=True) as child:
            child.log_params(
                job.settings.product.model_dump(
                    include={"frontier_limits", "frontier_elasticities", "losses"}
                )
            )
            child.log_json("frontier.json", result.model_dump(include={"baseline", "frontiers"}))
    return run.id


def _log_option(job: Job, result: ProductResult, option: Option) -> None:
    with job.tracking.run(RUN_NAMES[option.objective], nested=True) as run:
        run.log_params(
            job.settings.product.model_dump(include={"max_discount", "max_surcharge", "elasticity", "losses"})
        )
        run.log_params(
            {
                "floor": option.floor,
                "feasible": option.scale is not None,
                "chosen": option.objective == result.objective,
            }
        )
        earnings = option.earnings.model_dump() if option.earnings else {}
        run.log_metrics({"scale": option.scale, "attainable": option.attainable, **earnings})


def _summary(result: ProductResult) -> list[str]:
    design, chosen, baseline = result.design, result.chosen, result.baseline
    assert chosen and baseline
    surcharge = "none" if design.max_surcharge is None else f"+{100 * design.max_surcharge:g}%"
    limits = f"-{100 * design.max_discount:g}% and {surcharge}"
    return [
        *([f"TARGET NOT MET. {result.infeasible}"] if result.infeasible else []),
        f"{RUN_NAMES[result.objective].capitalize()}: scale {design.scale:.3f}, limits {limits}; "
        f"{chosen.pay_less:.0%} pay less, {chosen.pay_more:.0%} pay more",
        f"Profit per policy {baseline.profit:z,.2f} -> {chosen.earnings.profit:z,.2f}, "
        f"retention {baseline.retention:.1%} -> {chosen.earnings.retention:.1%} "
        f"({result.losses} losses, elasticity {result.elasticity})",
        *result.notes,
    ]
