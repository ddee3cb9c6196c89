"""From technical factors to a chosen product, with the evidence for it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...common import DataError, SettingsError, suggest
from ..frames import without_heatmap
from ..update.columns import numbers, observed_share
from ..update.model import Update
from ..update.results import Split
from .book import Book
from .curve import Curve
from .design import Design, hidden_share, is_enrolled
from .frontier import trace_frontier
from .impact import groups_of, spread_of
from .results import Check, Option, ProductResult
from .settings import Losses, Objective, ProductSettings

MOST_USUAL_HIDDEN_SHARE = 0.05
NOTICEABLE_SUBSIDY = 0.005


def design_product(
    periods: pd.DataFrame,
    baselines: pd.DataFrame,
    update: Update,
    settings: ProductSettings | None = None,
    *,
    variables: Sequence[str] = (),
    assumed_severity: float = 1.0,
    mean_factor: float = 1.0,
    on_tariff: bool = False,
) -> ProductResult:
    """Choose the scale on the training policies with telematics, and check it on the test ones.

    `baselines` has the rows of `periods`, with `baseline_frequency` and, where they were modelled,
    `baseline_severity` and `churn_probability`. Price changes are broken down by each of `variables`.
    `mean_factor` is the cost of the policies with a device against that baseline.
    `on_tariff` takes the premiums from the column `tariff_premium`, and redistributes within their sum.
    """
    settings = settings or ProductSettings()
    limits = _limits(periods, update, settings, mean_factor)
    with_device = (
        (observed_share(periods) > 0) if settings.unobserved_factor is None else is_enrolled(periods)
    )
    with_device &= numbers(periods, "exposure") > 0
    if not update.formulas and mean_factor == 1:
        design = limits if settings.unobserved_factor not in (None, 1) else Design()
        return ProductResult(
            design=design, notes=["Driving changes no price, so there is no product to design."]
        )
    driving = pd.DataFrame({"factor": update.factor(periods)})
    if settings.unobserved_factor is not None:
        driving = driving.assign(full_factor=update.full_factor(periods), weight=update.credibility(periods))
    periods = without_heatmap(periods, [*variables, settings.elasticity])
    periods, baselines = periods[with_device], baselines[with_device]
    books, notes = _books(periods, baselines, driving[with_device], settings, assumed_severity)
    if not update.formulas:  # there is no intercept to carry the group's level
        books["expected"] = replace(books["expected"], loss=mean_factor * books["expected"].loss)
    if on_tariff:
        tariff = numbers(periods, "tariff_premium")
        books = {losses: replace(book, premium=tariff, income=tariff) for losses, book in books.items()}
    is_test = (
        periods["is_test"].to_numpy(dtype=bool) if "is_test" in periods else np.zeros(len(periods), bool)
    )
    train = {losses: book.take(~is_test) for losses, book in books.items()}
    book, other = train[settings.losses], train["observed" if settings.losses == "expected" else "expected"]

    options = {
        mine.objective: mine.model_copy(update={"other_losses_scale": theirs.scale})
        for mine, theirs in zip(
            _options(book, limits, settings), _options(other, limits, settings), strict=True
        )
    }
    wanted = options[settings.objective]
    taken = wanted if wanted.scale is not None else options["redistribute"]
    assert taken.scale is not None
    design = limits.scaled(taken.scale)
    splits: dict[Split, np.ndarray] = {"train": ~is_test, "test": is_test}
    widths = [limits.within(limit, limit) for limit in sorted(settings.frontier_limits)]
    own_elasticity = None if isinstance(settings.elasticity, str) else settings.elasticity
    elasticities = list(dict.fromkeys([*settings.frontier_elasticities, own_elasticity]))
    return ProductResult(
        design=design,
        objective=taken.objective,
        infeasible=None if taken is wanted else _infeasible(wanted),
        losses=settings.losses,
        elasticity=settings.elasticity,
        is_churn_assumed=_modelled(baselines, "churn_probability") is None,
        policies=len(book.premium),
        mean_premium=book.premium.mean(),
        baseline=book.earnings(),
        options=list(options.values()),
        checks=[
            Check(split=split, losses=losses, baseline=part.earnings(), design=part.under(design))
            for split, rows in splits.items()
            for losses, whole in books.items()
            if len((part := whole.take(rows)).premium)
        ],
        chosen=spread_of(book, design),
        by_limit=[spread_of(book, book.redistribute(width)) for width in [*widths, limits.within(1.0, None)]],
        frontiers=trace_frontier(book, sorted(set(settings.frontier_limits)), elasticities, limits),
        groups=groups_of(periods.loc[~is_test, list(variables)], book.premium, book.applied(design)),
        notes=[*notes, *_out_of_reach(book, limits)],
    )


def _limits(periods: pd.DataFrame, update: Update, settings: ProductSettings, mean_factor: float) -> Design:
    """All of the design but its scale."""
    is_test = periods["is_test"].to_numpy(dtype=bool) if "is_test" in periods else False
    hidden = hidden_share(periods)[(observed_share(periods) > 0) & ~np.asarray(is_test)]
    return Design(
        format=2,
        **settings.model_dump(
            include={"max_discount", "max_surcharge", "unobserved_factor", "hidden_day_factor"}
        ),
        mean_factor=mean_factor,
        full_share=update.full_share,
        usual_hidden_share=min(np.median(hidden), MOST_USUAL_HIDDEN_SHARE) if len(hidden) else 0.0,
    )


def _out_of_reach(book: Book, limits: Design) -> list[str]:
    reached = np.average(book.applied(book.redistribute(limits)), weights=book.inflow)
    if abs(reached / limits.mean_factor - 1) < NOTICEABLE_SUBSIDY:
        return []
    return [
        f"Policies with a device cost {limits.mean_factor:.2f} of the baseline, and within these limits they "
        f"cannot be charged nearer to it than {reached:.2f}. Widen product.max_discount or max_surcharge."
    ]


def _options(book: Book, limits: Design, settings: ProductSettings) -> list[Option]:
    def option(objective: Objective, floor: float | None, scale: float | None, most: float | None) -> Option:
        earnings = None if scale is None else book.under(limits.scaled(scale))
        attainable = most if scale is None else None
        return Option(objective=objective, floor=floor, scale=scale, earnings=earnings, attainable=attainable)

    neutral = option("redistribute", None, book.redistribute(limits).scale, None)
    if limits.max_surcharge is None:
        return [neutral]
    curve, baseline = Curve(book, limits), book.earnings()
    min_retention = baseline.retention if settings.min_retention is None else settings.min_retention
    min_profit = baseline.profit if settings.min_profit is None else settings.min_profit
    return [
        neutral,
        option("profit", min_retention, curve.most_profit(min_retention), curve.ceiling.retention),
        option("retention", min_profit, curve.most_retention(min_profit), curve.ceiling.profit),
    ]


def _infeasible(option: Option) -> str:
    target, most = (
        (f"A retention of {option.floor:.2%}", f"{option.attainable:.2%}")
        if option.objective == "profit"
        else (f"A profit of {option.floor:,.4g} per policy", f"{option.attainable:,.4g}")
    )
    return (
        f"{target} is infeasible: these limits allow at most {most}. The premiums use the redistributing "
        "design instead. Lower the floor or widen the limits."
    )


def _books(
    periods: pd.DataFrame,
    baselines: pd.DataFrame,
    driving: pd.DataFrame,
    settings: ProductSettings,
    assumed_severity: float,
) -> tuple[dict[Losses, Book], list[str]]:
    """The same policies with their expected and with their observed losses."""
    notes = []
    severity, churn = (_modelled(baselines, name) for name in ("baseline_severity", "churn_probability"))
    counts, factor = numbers(periods, "claim_count"), driving["factor"].to_numpy()
    premium = numbers(periods, "exposure") * numbers(baselines, "baseline_frequency")
    if severity is None:
        premium, observed = premium * assumed_severity, counts * assumed_severity
        notes.append(
            f"There are no claim amounts, so premiums, losses and profits take every claim to cost "
            f"{assumed_severity:,g} ('baseline.assumed_severity')."
        )
    else:
        amount = numbers(periods, "claim_amount")
        premium, observed = premium * severity, np.where(amount > 0, amount, counts * severity)
        if unknown := int(np.sum((counts > 0) & ~(amount > 0))):
            notes.append(
                f"{unknown:,} policies have claims without an amount; these count at the baseline severity."
            )
    if churn is None:
        churn = np.full(len(periods), settings.assumed_churn)
        notes.append(
            f"There are no lapses to model, so every policy is assumed to lapse with probability "
            f"{settings.assumed_churn:.0%} ('product.assumed_churn')."
        )
    expected = Book(premium, factor, churn, _elasticity(periods, settings.elasticity), premium * factor)
    if settings.unobserved_factor is not None:
        seen = {"factor": driving["full_factor"].to_numpy(), "weight": driving["weight"].to_numpy()}
        expected = replace(expected, **seen, hidden=hidden_share(periods))
    return {"expected": expected, "observed": replace(expected, loss=observed)}, notes


def _modelled(baselines: pd.DataFrame, column: str) -> np.ndarray | None:
    return numbers(baselines, column) if column in baselines and baselines[column].notna().any() else None


def _elasticity(periods: pd.DataFrame, setting: float | str) -> np.ndarray:
    if not isinstance(setting, str):
        return np.full(len(periods), setting)
    if setting not in periods:
        known = suggest(setting, periods.select_dtypes("number"))
        raise SettingsError(f"'product.elasticity' names '{setting}', which the policies lack. {known}")
    values = numbers(periods, setting)
    if bad := int(np.sum(~(values >= 0))):
        raise DataError(
            f"Column '{setting}' is missing or negative for {bad:,} policies with telematics. "
            "Give each an elasticity of 0 or more, without the minus sign."
        )
    return values
