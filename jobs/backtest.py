"""`roadrate backtest`: train as of past dates, quote what came next, and hold it against the claims."""

from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import pandas as pd

from ..common import DataError, SettingsError
from ..lake.csv import write_csv
from ..models.actual_expected import ALL, FACTOR, Cell, factor_bands, outcomes, tabulate
from ..models.experience import Basis, earned_part
from ..models.product.impact import levels_of
from ..periods.days import day_number
from ..periods.driving_features import UPDATE_CANDIDATES
from ..periods.windows import quote_days
from .experience import stored_basis
from .job import Job
from .period_columns import read_periods, update_features
from .periods import portfolio_of
from .pipeline import run_steps
from .refit import fit_on_all

TRAINED = "trained on"
PAGE, TABLE = "backtest.html", "backtest.csv"


@dataclass(frozen=True)
class Backtest:
    quotes: pd.DataFrame
    """Each period's quote, and the `expected` and `actual` losses of its earned part."""
    cells: list[Cell]
    notes: list[str]


def run_backtest(job: Job, steps: int = 3, months: int = 6) -> Backtest:
    """Step through the past as a live programme would have, and write backtest.html and backtest.csv.

    Args:
        job: A book with dated periods and dated claims.
        steps: How many times to train, going back from the valuation date.
        months: The time between two trainings. Each model quotes until the next is trained.

    Returns:
        The quotes, and actual against expected by training date, factor band and rating factor.

    Examples:
        >>> quotes = run_backtest(job, steps=1, months=3).quotes
        >>> str(quotes["trained_on"].iloc[0])
        '2025-09-30'
        >>> ratio = quotes["actual"].sum() / quotes["expected"].sum()
    """
    from ..reports.pricing.actual_expected import write_backtest_page

    _require_a_past(job)
    run_steps(job, ["samples", "periods"])
    features = update_features(job, UPDATE_CANDIDATES)
    periods, valuation = read_periods(job, features), stored_basis(job).valuation
    if valuation is None:
        raise SettingsError("A backtest needs dated periods. Map policies.columns.period_start.")
    days = [(pd.Timestamp(valuation) - pd.DateOffset(months=months * n)).date() for n in range(steps, -1, -1)]
    quoted_on, rounds, notes = quote_days(periods, job.settings.periods), [], []
    for day, until in pairwise(days):
        due = periods[
            quoted_on.between(day_number(day) + 1, day_number(until)) & (periods["earned_exposure"] > 0)
        ]
        try:
            with job.working(f"Training as of {day}"):
                rounds += [_quote(job, day, due, valuation)] if len(due) else []
        except DataError as error:
            notes.append(
                f"No model could be trained as of {day}, so {len(due):,} periods are left out. {error}"
            )
    if not rounds:
        raise DataError(" ".join(["No period could be quoted. Try other --steps or --months.", *notes[-1:]]))
    result = _summarise(job, pd.concat(rounds), periods, notes)
    write_csv(result.quotes, job.output / TABLE)
    write_backtest_page(job.output / PAGE, result.cells, notes, job.settings.simulated)
    for cell in (cell for cell in result.cells if cell.variable in (ALL, TRAINED, FACTOR)):
        name = "In all" if cell.variable == ALL else f"{cell.variable.capitalize()} {cell.level}"
        chance = 2 * cell.std_error / cell.expected
        job.say(f"  {name}: losses are {cell.ratio:.0%} (± {chance:.0%}) of the pure premium")
    job.say("\n".join([*notes, f"Wrote {job.output / PAGE} and {job.output / TABLE}"]))
    return result


def _require_a_past(job: Job) -> None:
    if job.settings.claims is None:
        raise SettingsError(
            "A backtest must know when each claim came. Add a 'claims' table with a claim_date."
        )
    if job.settings.has_driving and job.settings.periods.driving_window == "same":
        raise SettingsError(
            "With periods.driving_window 'same', a price uses driving that comes after its quote. Set it to "
            "'previous' or 'first' for a backtest."
        )


def _quote(job: Job, day: date, due: pd.DataFrame, valuation: date) -> pd.DataFrame:
    """The features of `due` are from before each quote already; the model is from before them all."""
    known = portfolio_of(job, day, features=list(due))
    if known.undated_claims:
        raise SettingsError(
            f"{known.undated_claims:,} claims have no date, or come from the policy table's claim_count, so "
            "a backtest would learn from the future. Map claims.columns.claim_date, and not the count."
        )
    model = fit_on_all(
        job, known.periods, Basis(valuation=day, credibility=known.credibility), known.telematics
    )
    earned = earned_part(due, valuation)
    prices = model.predict(due)[["has_telematics", "applied_factor", "premium"]]
    quotes = due[["policy_id", "period_start"]].assign(trained_on=day)
    return pd.concat([quotes, prices, outcomes(earned, model.predict(earned), model)], axis=1)


def _summarise(job: Job, quotes: pd.DataFrame, periods: pd.DataFrame, notes: list[str]) -> Backtest:
    variables = {TRAINED: pd.Categorical(quotes["trained_on"].astype(str)), FACTOR: factor_bands(quotes)}
    variables |= {name: levels_of(periods.loc[quotes.index, name]) for name in job.policies.rating_factors}
    cells = tabulate(quotes[["exposure", "claims", "actual", "expected", "variance"]], variables, "test")
    return Backtest(
        quotes.drop(columns="variance").rename(columns={"exposure": "earned_exposure"}), cells, notes
    )
