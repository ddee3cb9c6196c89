"""`roadrate score`: price new policy periods with a registered model, and report their drift."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..common import is_uri, listing
from ..common.files import replacing
from ..lake.csv import write_csv
from ..lake.readers.tables import column_names
from ..lake.tables import DEVICE_DAYS, ISSUED_PRICES, SCORES
from ..lake.tracking.registry import CHAMPION
from ..models.drift import Drift
from ..models.pricing import PricingModel
from ..periods.sources import PolicySource
from ..periods.table import PeriodTable
from .issued.models import IssuedModel
from .issued.prices import issue_prices
from .issued.release_1 import adopt_scores
from .issued.renewals import with_previous_premiums
from .job import Job
from .periods import table_to_price
from .pipeline import run_steps
from .predict import Priced, price_table
from .price import describe, totals
from .stored_model import open_registry


@dataclass(frozen=True)
class Scoring:
    version: int
    scores: pd.DataFrame
    drift: list[Drift]
    is_issued: bool = True
    """False for a trial, whose prices no customer is given."""


def score(
    job: Job,
    policies: str | Path | None = None,
    model: str | int = CHAMPION,
    out: str | Path | None = None,
    issue: bool | None = None,
) -> Scoring:
    """Price policy periods with a registered model.

    It writes the table `scores`, a copy of it as CSV, and drift.csv in the output folder.

    Args:
        job: The project.
        policies: The periods to price, laid out like the policy table. By default, that table.
        model: The alias or number of the version that prices.
        out: The CSV file. By default it is scores.csv in the output folder.
        issue: Whether the prices are kept in `issued_prices` as those that customers are given. By default
            they are, unless another version is the champion.

    Returns:
        The `scores`, the `version` that gave them, and the `drift` of each column from the training data.

    Examples:
        >>> scoring = score(job, "renewals.csv", issue=False)
        >>> scoring.scores[["policy_id", "premium"]]
           policy_id  premium
        0   P0000...
    """
    registry, chosen = open_registry(job), IssuedModel.from_registry(job, model)
    stored, uri = chosen.stored, registry.uri(chosen.version)
    if issue is None:
        issue = registry.aliases().get(CHAMPION, chosen.version) == chosen.version
    chosen.require_its_definitions(job)
    source = source_for(job, policies, stored.pricing)
    adopt_scores(job)
    if job.settings.has_driving:
        run_steps(job, ["samples"])  # driving that has arrived and is not loaded would count as not observed
    with table_to_price(job, source, stored) as table, job.tracking.run("score") as tracked:
        table = table.with_rows(with_previous_premiums(job, stored.pricing, table.rows))
        with job.working(f"Pricing with version {chosen.version}"):
            priced = price_table(chosen, table)
        scores, drift = priced.scores, priced.drift
        scores_path, drift_path = Path(out or job.output / "scores.csv"), job.output / "drift.csv"
        # A price reaches its file only once it is kept, and is kept only if the file could be written.
        with replacing(scores_path) as scratch:
            write_csv(scores, scratch)
            kept = _store(job, chosen, table, priced, issue)
        write_csv(pd.DataFrame([column.model_dump() for column in drift]), drift_path)
        tracked.log_params({"model": uri, "asked_for": model, "policies": source.origin, "issued": issue})
        names = filter(job.warehouse.exists, (DEVICE_DAYS, SCORES, ISSUED_PRICES))
        tracked.log_tables({name: job.warehouse.version(name) for name in names})
        tracked.log_metrics({**totals(scores), "psi": {column.column: column.psi for column in drift}})
        tracked.log_file(drift_path)
    job.say(f"{uri}: {describe(stored.pricing, scores)}", "bold")
    for line in [kept, *_drift_lines(drift, stored.pricing), f"Wrote {scores_path} and {drift_path}"]:
        job.say(f"  {line}")
    return Scoring(chosen.version, scores, drift, issue)


def _store(job: Job, model: IssuedModel, table: PeriodTable, priced: Priced, issue: bool) -> str:
    if issue:
        new = issue_prices(job, model, table, priced.scores, priced.fingerprints)
        return f"Issued; {new:,} new prices are kept in {ISSUED_PRICES}"
    job.warehouse.write(SCORES, priced.scores)
    return "A trial: these prices are not kept as given to customers, which --issue would do"


def source_for(job: Job, location: str | Path | None, model: PricingModel) -> PolicySource:
    """The policy table's settings, asking for what this model prices by and nothing more."""
    source = job.policies
    if location is not None:
        path = str(location) if is_uri(str(location)) else str(Path(location).expanduser().resolve())
        source = source.model_copy(update={"path": (path,), "table": None})
    computed = job.settings.samples or job.settings.daily
    telematics = list(dict.fromkeys([*source.telematics, *([] if computed else model.update.columns)]))
    headers = (
        {name.strip().casefold() for name in column_names(source, job.spark_for(source))}
        if telematics
        else set()
    )
    if telematics and not headers & {name.casefold() for name in telematics}:
        job.say(f"  {source.origin} has none of the telematics columns ({listing(telematics, 3)}).", "bold")
        telematics = []
    levels = {factor.name: factor.levels for factor in model.baselines.encoding.factors}
    levels = model.update.rating_levels | levels
    roles = {
        "rating_factors": list(levels),
        "categorical": [name for name, known in levels.items() if known is not None],
        "telematics": telematics,
        "sensitive": [],
        "keep": [],
    }
    return source.model_copy(update=roles)


def _drift_lines(drift: list[Drift], model: PricingModel) -> Iterator[str]:
    for verdict in ("large", "moderate"):
        if moved := [
            f"{column.column} (PSI {column.psi:.2f})" for column in drift if column.verdict == verdict
        ]:
            yield f"{verdict.capitalize()} drift from the training data: {listing(moved, 8)}"
    if unsure := [column.column for column in drift if column.verdict == "too few rows"]:
        yield f"Too few rows to judge the drift of {listing(unsure, 8)}"
    if all(column.verdict == "stable" for column in drift):
        yield "No column has drifted from the training data"
    categories = {factor.name for factor in model.baselines.encoding.factors if factor.levels is not None}
    unfamiliar = [
        f"{c.column} ({c.unfamiliar_rows:,})" for c in drift if c.column in categories and c.unfamiliar_rows
    ]
    if unfamiliar:
        yield f"Rows with a level that was unseen or rare in training: {listing(unfamiliar, 8)}"
    factors = model.baselines.encoding.names
    empty = [
        f"{c.column} ({c.missing_share_now:.1%})"
        for c in drift
        if c.column in factors and c.missing_share_now
    ]
    if empty:
        yield f"Rows with an empty rating factor: {listing(empty, 8)}"
