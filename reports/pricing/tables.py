"""The report's tables on the update and the product."""

from collections.abc import Sequence

from ...models.update.formula import Formula
from ...models.update.results import Coefficient, Estimate, Worth
from ..page import number, p_value, percent
from .answer import METHODS, OBJECTIVES, limits_text
from .contents import Findings
from .labels import Labels
from .table import Table, table


def _interval(estimate: Estimate, form: str) -> str:
    return f"{estimate.value:z{form}} ({estimate.low:z{form}} to {estimate.high:z{form}})"


def terms(findings: Findings) -> Table:
    update, labels = findings.update, findings.labels
    shares = {
        (response, term.features): term.pooled_share or term.share
        for response, found in update.stability.items()
        for term in found.terms
    }
    return table(
        ["Of", "Term", "Column", "Coefficient", "Standard error", "Selected"],
        (
            [
                response,
                labels.term(term.features),
                " × ".join(term.features),
                number(term.coefficient, 4),
                number(term.std_error, 4),
                percent(
                    shares.get((response, term.features), 0 if response in update.stability else None), 0
                ),
            ]
            for response, formula in update.model.formulas.items()
            if isinstance(formula, Formula)
            for term in formula.terms
        ),
        text_columns=3,
    )


def worth(findings: Findings, response: str) -> Table:
    columns = {
        each.split.capitalize(): _worth_column(each, findings.labels)
        for each in findings.update.worth
        if each.response == response
    }
    names = next(iter(columns.values()), {})
    return table(["", *columns], ([name, *(column[name] for column in columns.values())] for name in names))


def _worth_column(worth: Worth, labels: Labels) -> dict[str, str]:
    def both(before: float, after: float, digits: int = 3) -> str:
        return f"{before:z.{digits}f} → {after:z.{digits}f}"

    alone = {
        labels.phrase(each.features) or "the overall level corrected": each.gain for each in worth.term_gains
    }
    return {
        "Policies with telematics": number(worth.rows),
        "Claims": number(worth.claims),
        "Mean deviance, baseline → update": both(worth.baseline_deviance, worth.updated_deviance, 4),
        "Deviance gain": _interval(worth.deviance_gain, ".2%"),
        **{f"… with only {name}": _interval(gain, ".2%") for name, gain in alone.items()},
        "Gini, baseline → update": both(worth.baseline.gini, worth.updated.gini),
        "Gini gain": _interval(worth.gini_gain, ".3f"),
        "Quintile slope, baseline → update": both(worth.baseline.slope, worth.updated.slope),
        "Slope gain": _interval(worth.slope_gain, ".3f"),
        "Observed over predicted, baseline → update": both(worth.baseline_balance, worth.updated_balance),
    }


def methods(findings: Findings) -> Table:
    own = findings.update.method
    names = {name: f"{words[0].upper()}{words[1:]}" for name, words in METHODS.items()}
    names |= {"charged": "The price charged", own: f"{names[own]} (in use)"}
    return table(
        ["Factor", "Limits", "Mean deviance", "Deviance gain", "Gini"],
        (
            [
                names[gain.name],
                limits_text(findings.product.design) if gain.name == "charged" else "no limits",
                number(gain.deviance, 4),
                _interval(gain.deviance_gain, ".2%"),
                number(gain.gini, 3),
            ]
            for gain in findings.gains
        ),
        text_columns=2,
    )


def options(findings: Findings) -> Table:
    product, money = findings.product, findings.money
    rows: list[Sequence[str]] = []
    if baseline := product.baseline:
        rows.append(["No telematics", "", "–", money(baseline.profit), percent(baseline.retention), "–"])
    for option in product.options:
        show = percent if option.objective == "profit" else money
        quantity = "retention" if option.objective == "profit" else "profit"
        floor = "" if option.floor is None else f"{quantity} at least {show(option.floor)}"
        name = OBJECTIVES[option.objective] + (" (chosen)" if option.objective == product.objective else "")
        if option.earnings is None:
            floor, figures = f"{floor}: infeasible, at most {show(option.attainable)}", ["–"] * 3
        else:
            figures = [
                number(option.scale, 3),
                money(option.earnings.profit),
                percent(option.earnings.retention),
            ]
        other = "infeasible" if option.other_losses_scale is None else number(option.other_losses_scale, 3)
        rows.append([name, floor, *figures, other])
    other_losses = "observed" if product.losses == "expected" else "expected"
    return Table(
        ["Design", "Floor", "Scale", "Profit per policy", "Retention", f"Scale with {other_losses} losses"],
        rows,
        2,
    )


def checks(findings: Findings) -> Table:
    return table(
        ["Rows", "Losses", "Profit, no telematics", "Profit, chosen design", "Change", "Retention"],
        (
            [
                check.split,
                check.losses,
                findings.money(check.baseline.profit),
                findings.money(check.design.profit),
                findings.money(check.design.profit - check.baseline.profit, signed=True),
                f"{check.baseline.retention:.1%} → {check.design.retention:.1%}",
            ]
            for check in findings.product.checks
        ),
        text_columns=2,
    )


def limits(findings: Findings) -> Table:
    return table(
        [
            "Limits",
            "Scale",
            "Median factor",
            "Mean factor",
            "Pay less",
            "At a limit",
            "Profit per policy",
            "Retention",
        ],
        (
            [
                limits_text(spread.design),
                *(
                    number(value, 3)
                    for value in (spread.design.scale, spread.median_factor, spread.mean_factor)
                ),
                percent(spread.pay_less, 0),
                percent(spread.at_discount_limit + spread.at_surcharge_limit, 0),
                findings.money(spread.earnings.profit),
                percent(spread.earnings.retention),
            ]
            for spread in findings.product.by_limit
        ),
    )


def profit_floors(findings: Findings) -> Table:
    """The most retention for each profit floor (the paper's Figure 19)."""
    rows, floors = [], []
    for frontier in findings.product.frontiers:
        points = [point for point in frontier.points if point.objective == "retention"]
        floors = [f"Profit at least {findings.money(point.floor)}" for point in points]
        reached = [percent(point.earnings.retention) if point.earnings else "infeasible" for point in points]
        elasticity = "per policy" if frontier.elasticity is None else f"{frontier.elasticity:g}"
        rows.append([limits_text(frontier.limits), elasticity, *reached])
    return table(["Limits", "Elasticity", *floors], rows, text_columns=2)


def groups(findings: Findings) -> Table:
    return table(
        ["Variable", "Group", "Policies", "Baseline premium", "Premium", "Change", "Pay less", "Pay more"],
        (
            [
                group.variable,
                group.level,
                number(group.policies),
                findings.money(group.baseline_premium),
                findings.money(group.premium),
                percent(group.change, signed=True),
                percent(group.pay_less, 0),
                percent(group.pay_more, 0),
            ]
            for group in findings.product.groups
        ),
        text_columns=2,
    )


def selection(findings: Findings) -> Table:
    effect = findings.update.selection_effect
    if effect is None:
        return Table([], [])
    names = {"control": effect.control, "interaction": f"{effect.control} × device"}

    def rows(model: str, coefficients: list[Coefficient]) -> list[Sequence[str]]:
        return [
            [
                model,
                names.get(each.name, each.name),
                number(each.estimate, 3),
                number(each.std_error, 3),
                p_value(each.p_value),
            ]
            for each in coefficients
        ]

    both = rows("without interaction", effect.without_interaction) + rows(
        "with interaction", effect.with_interaction
    )
    return Table(["Poisson GLM", "Term", "Coefficient", "Standard error", "p-value"], both, 2)
