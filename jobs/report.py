"""Step `report`: report.html, the rating table and the filing workbook."""

from typing import Any

import numpy as np
import pandas as pd

from ..features.dictionary import FAULTS
from ..lake.csv import write_csv
from ..lake.tables import DEVICE_HEALTH
from ..lake.tracking.runs import roadrate_version
from ..models.actual_expected import Cell
from ..models.baseline.summary import BaselineSummary
from ..models.product.rating_table import rating_table
from ..models.product.results import ProductResult
from ..models.update import descriptions
from ..models.update.columns import observed_share
from ..models.update.results import Gain, UpdateResult
from ..reports.pricing.answer import METHODS
from ..reports.pricing.contents import Findings
from ..reports.pricing.labels import Labels
from .experience import learning_tables, stored_level
from .job import Job, Outcome

REPORT, RATING_TABLE = "report.html", "rating_table.csv"


def run(job: Job) -> Outcome:
    # matplotlib is slow to load, and a run that finds this step up to date imports this module too.
    from ..reports.pricing.report import write_report
    from .filing import write_filing
    from .price import charged_model

    findings, model = _findings(job, *learning_tables(job)), charged_model(job)
    write_csv(rating_table(model.update, model.design, model.credibility), job.output / RATING_TABLE)
    write_report(job.output / REPORT, findings)
    lines = [f"Report: {job.output / REPORT}", f"Rating table: {job.output / RATING_TABLE}"]
    workbook = write_filing(job, model, findings.provenance)
    lines += [f"Filing workbook: {job.output / name}" for name in workbook]
    gains = [gain.model_dump() for gain in findings.gains]
    return Outcome(
        [*_summary(findings), *lines], {"files": [REPORT, RATING_TABLE, *workbook], "gains": gains}
    )


def is_intact(job: Job, record: dict[str, Any]) -> bool:
    return all((job.output / name).is_file() for name in record["files"])


def labels(job: Job) -> Labels:
    update = job.settings.update
    return Labels(update.labels, job.policies.telematics, update.totals, tuple(update.compositions))


def _findings(job: Job, periods: pd.DataFrame, baselines: pd.DataFrame) -> Findings:
    update = UpdateResult.model_validate(job.record("update"))
    product = ProductResult.model_validate(job.record("design"))
    factor = update.model.factor(periods)
    applied = product.design.apply(factor, periods, update.model.credibility(periods))
    designed_on = (observed_share(periods) > 0) & ~periods["is_test"].to_numpy(dtype=bool)
    shown = [*job.record("periods")["telematics"], *(feature.name for feature in update.model.features)]
    return Findings(
        baseline=BaselineSummary.model_validate(job.record("baseline")),
        update=update,
        product=product,
        sizes=descriptions.split_sizes(periods),
        baseline_ranking=descriptions.baseline_ranking(periods, baselines),
        features=descriptions.feature_quantiles(periods, list(dict.fromkeys(shown))),
        heatmaps=descriptions.mean_heatmaps(periods, factor),
        relativities=list(descriptions.relativities(periods, baselines, update.model)),
        technical_factors=factor[designed_on],
        applied_factors=applied[designed_on],
        periods=job.record("periods"),
        samples=_samples(job) if job.settings.has_driving else None,
        faults={fault.name: (fault.meaning, fault.action) for fault in FAULTS},
        labels=labels(job),
        provenance=_provenance(job),
        simulated=job.settings.simulated,
        actual=[Cell.model_validate(cell) for cell in job.record("price").get("actual_expected", [])],
        is_final_fit=job.record("price").get("final_fit", False),
        level=stored_level(job),
        gains=_gains(job, periods, baselines, update, applied),
    )


def _samples(job: Job) -> dict[str, Any]:
    from ..features.health import health_summary

    record = job.record("samples")
    if job.settings.samples is None or not job.warehouse.exists(DEVICE_HEALTH):
        return record
    problems = job.warehouse.read_arrow(DEVICE_HEALTH, columns=["device_id", "day", "problem"])
    return record | {"health": health_summary(problems.to_pandas())}


def _gains(
    job: Job, periods: pd.DataFrame, baselines: pd.DataFrame, update: UpdateResult, applied: np.ndarray
) -> list[Gain]:
    from ..models.update.rivals import compare_methods

    if not update.telematics_rows:
        return []
    columns = job.record("periods")["telematics"], job.policies.rating_factors
    settings = job.settings.update.for_baseline(job.settings.baseline)
    with job.working("Comparing with the other method and with XGBoost"):
        return compare_methods(periods, baselines, *columns, update, applied, settings, job.settings.seed)


def _summary(findings: Findings) -> list[str]:
    gains = {gain.name: f"{gain.deviance_gain.value:z.2%}" for gain in findings.gains}
    if not gains:
        return []
    rivals = ", ".join(f"{gains[name]} with {METHODS[name]}" for name in gains if name != "charged")
    return [f"Gain in test deviance: {gains['charged']} as charged.", f"Without limits: {rivals}."]


def _provenance(job: Job) -> dict[str, str]:
    trail = {"Roadrate": roadrate_version(), "Seed": str(job.settings.seed)}
    for step in ("periods", "baseline", "update", "design", "price"):
        if entry := job.ledger.get(step):
            trail |= {f"Table {table}": f"Delta version {version}" for table, version in entry.tables.items()}
            if run_id := entry.outcome.record.get("run_id"):
                trail[f"MLflow run of {step}"] = run_id
    if priced := job.ledger.get("price"):
        trail["Registered model"] = "{model}, version {version}".format_map(priced.outcome.record)
    return trail
