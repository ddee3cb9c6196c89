"""Step `periods`: policies, claims and driving, checked and joined into the table `policy_periods`."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import date, datetime
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import pandas as pd

from ..features.dictionary import HEATMAP_COLUMNS
from ..lake import checks
from ..lake.readers.frames import source_state
from ..lake.tables import DEVICE_DAYS, POLICY_PERIODS, SET_ASIDE
from ..periods.context import Context, DrivingTables
from ..periods.fleet import kept_lives
from ..periods.portfolio import Portfolio, assemble
from ..periods.quoting import assemble_quotes
from ..periods.sources import PolicySource
from ..periods.table import PeriodTable
from .experience import choose_basis
from .job import Job, Outcome
from .samples.engines import engine_for
from .samples.forgetting import forgotten_devices

if TYPE_CHECKING:
    from .stored_model import StoredModel

WINDOW_WORDS = {
    "same": "its own driving, as a rebate afterwards",
    "previous": "the {0.window_length_days} days of driving before its quote",
    "first": "its first {0.window_length_days} days of driving",
}


def inputs(job: Job) -> Any:
    sources = [source for source in (job.policies, job.settings.claims) if source]
    return [[source_state(source, job.spark_for(source)) for source in sources], _elasticity_column(job)]


def is_intact(job: Job, record: dict[str, Any]) -> bool:
    """A book that was valued as of today has earned more by tomorrow."""
    valuation = record.get("valuation") or {}
    return valuation.get("reason") != "today" or valuation["day"] == _today(job).isoformat()


def run(job: Job) -> Outcome:
    with _context(job) as context:
        portfolio, table = assemble(context, also=_elasticity_column(job))
        with job.working("Writing policy_periods"):
            job.warehouse.write(POLICY_PERIODS, table.stored())
    periods, valuation, set_aside = portfolio.periods, portfolio.valuation, portfolio.quality.rows_set_aside()
    if len(set_aside) or job.warehouse.exists(SET_ASIDE):
        job.warehouse.write(SET_ASIDE, set_aside)
    day = valuation.day if valuation else None
    basis, lines, warnings = choose_basis(job, periods, day, portfolio.credibility)
    warnings = [*portfolio.warnings, *warnings]
    record: dict[str, Any] = {
        "rows": len(periods),
        "telematics": portfolio.telematics,
        "has_heatmap": set(HEATMAP_COLUMNS) <= set(table.columns) and table.is_filled(HEATMAP_COLUMNS[0]),
        "quality": portfolio.quality.findings,
        "outages": [
            {"first": first.date(), "last": last.date(), "days": (last - first).days + 1}
            for first, last in portfolio.outages
        ],
        "test": portfolio.test_rule,
        "valuation": vars(valuation) if valuation else None,
        "window": portfolio.rules.model_dump(mode="json") if portfolio.rules else None,
        "basis": basis.model_dump(mode="json"),
        "assumptions": [*_assumptions(portfolio), *lines],
        "warnings": warnings,
    }
    return Outcome(
        [*_summary(portfolio), *record["assumptions"], *(f"WARNING: {w}" for w in warnings)], record
    )


def portfolio_of(
    job: Job, valuation: date | None = None, features: Collection[str] | None = None
) -> Portfolio:
    """The book as it was known on `valuation`, with these driving features or all. Nothing is stored."""
    with _context(job, valuation) as context:
        portfolio, table = assemble(context, also=_elasticity_column(job))
        return replace(portfolio, periods=table.to_pandas(features))


@contextmanager
def table_to_price(
    job: Job, policies: PolicySource, model: "StoredModel", valuation: date | None = None
) -> Iterator[PeriodTable]:
    """The rows of any policy table with the driving that `model` reads, joined as when it was trained."""
    with _context(job, valuation) as context:
        quotes = assemble_quotes(context, policies, model.window, model.pricing.input_columns)
        _tell(job, quotes.quality, quotes.warnings if model.pricing.update.columns else [])
        yield quotes.table


def periods_to_price(
    job: Job, policies: PolicySource, model: "StoredModel", valuation: date | None = None
) -> pd.DataFrame:
    """`table_to_price` on the driver."""
    with table_to_price(job, policies, model, valuation) as table:
        return table.to_pandas()


def _tell(job: Job, quality: checks.Quality, warnings: Iterable[str]) -> None:
    for finding in quality.findings:
        job.say("  {table}: {check}: {rows:,} ({action})".format(**finding))
    for warning in warnings:
        job.say(f"  WARNING: {warning}", "bold")


def _today(job: Job) -> date:
    return datetime.now(ZoneInfo(job.settings.timezone)).date()


def driving_tables(job: Job) -> DrivingTables:
    job.warehouse.properties(DEVICE_DAYS)  # says so plainly if there is no such table
    is_daily, forgotten = bool(job.settings.daily), forgotten_devices(job.warehouse)
    return DrivingTables(lambda: engine_for(job), is_daily, forgotten, lambda: kept_lives(job.warehouse))


@contextmanager
def _context(job: Job, valuation: date | None = None) -> Iterator[Context]:
    given = job.settings
    settings = given.periods.model_copy(update={"valuation_date": valuation}) if valuation else given.periods
    with closing(engine_for(job)) as engine:
        yield Context(
            session=lambda: job.spark,
            engine=engine,
            settings=settings,
            policies=job.policies,
            claims=given.claims,
            driving=driving_tables(job) if given.has_driving else None,
            timezone=given.timezone,
            seed=given.seed,
            today=_today(job),
            working=job.working,
        )


def _elasticity_column(job: Job) -> list[str]:
    elasticity = job.settings.product.elasticity
    return [elasticity] if isinstance(elasticity, str) else []


def _summary(portfolio: Portfolio) -> list[str]:
    periods = portfolio.periods
    claims = f"{periods['claim_count'].sum():,.0f} claims" if "claim_count" in periods else "no claims data"
    lines = [
        f"{len(periods):,} policy periods, {periods['exposure'].sum():,.0f} years of exposure, {claims}; "
        f"{periods['has_telematics'].sum():,} with telematics.",
        f"Test set: {periods['is_test'].sum():,} rows ({portfolio.test_rule}).",
    ]
    lines += [
        f"Fleet-wide outage from {first:%Y-%m-%d} to {last:%Y-%m-%d}." for first, last in portfolio.outages
    ]
    findings = portfolio.quality.findings
    for finding in (finding for finding in findings if finding["action"] == checks.SET_ASIDE):
        lines.append(f"Set aside from {finding['table']}: {finding['rows']:,} ({finding['check']}).")
    if others := sum(finding["action"] != checks.SET_ASIDE for finding in findings):
        lines.append(f"Other findings of the data checks: {others}; report.html lists them.")
    return lines


def _assumptions(portfolio: Portfolio) -> list[str]:
    periods, valuation, rules = portfolio.periods, portfolio.valuation, portfolio.rules
    lines = []
    if valuation:
        earned = periods["earned_exposure"]
        lines.append(
            f"Valuation date: {valuation.day} ({valuation.reason}). The models learn from "
            f"{earned.sum():,.0f} earned years of the {periods['exposure'].sum():,.0f} that are priced."
        )
        if (late := earned @ (1 - periods["reported_share"])) > 0:
            lines.append(
                f"{late / earned.sum():.1%} of the claims that have occurred are taken to be unreported."
            )
    if rules:
        lines.append(f"A period is priced on {WINDOW_WORDS[rules.driving_window].format(rules)}.")
        if rules.silence == "unobserved":
            lines.append("Devices report on parked days too, so a silent day counts as unobserved.")
    return lines
