"""The whole telematics tariff as one table, from which a spreadsheet can work out every factor."""

import math
from collections.abc import Iterator
from itertools import count
from typing import Any

import pandas as pd

from ...features.dictionary import HEATMAP_COLUMNS
from ..credibility import Credibility
from ..intervals import Z_95
from ..update.columns import SMALLEST_SHARE, ratio_name
from ..update.model import Update
from ..update.tables import Lookup, Tables
from .design import Design

Rows = Iterator[dict[str, Any]]

COLUMNS = ("kind", "response", "feature", "other_feature", "coefficient", "low", "high", "centre", "rule")
TABLE_COLUMNS = ("term", "role", "at", "level", "relativity", "exposure")
_ADDS = "score(response) adds, for each term, the product of what is looked up for its features"
RULES = {
    "credibility": "z(feature) becomes centre + B / (B + coefficient) * (z - centre), B being "
    "other_feature; it stays when B is empty, and is centre when basis_days is 0",
    "total": "z(feature) is divided by the years observed: earned exposure * observed_share",
    "log_ratio": "z(feature) adds coefficient * LN(MAX(low, other_feature / the sum of this feature's "
    "other_features)); z is unknown when one of them is, or when their sum is 0",
    "component": "z(feature) adds coefficient * (share - centre), share being other_feature over the sum of "
    "its block of 24 cells; an empty block adds 0; z is unknown unless heatmap_stable",
    "log_feature": "x(feature) = LN(1 + MEDIAN(low, z, high)) - centre; 0 when z is unknown",
    "linear_feature": "x(feature) = MEDIAN(low, z, high) - centre; 0 when z is unknown",
    "term": "score(response) adds coefficient * x(feature)",
    "pair": "score(response) adds coefficient * x(feature) * x(other_feature)",
    "knot": f"look up coefficient at z(feature), straight between knots and flat beyond them; {_ADDS}",
    "level": f"look up coefficient for the level of feature; {_ADDS}",
    "unknown": "look up this coefficient when feature is empty, or its level is not listed",
    "intercept": "factor(response) = MEDIAN(low, EXP(coefficient + score(response)), high)",
    "thin_data": "update_factor = 1 + w * (product of the factors, 1 if there is none, - 1), "
    "with w = MIN(1, observed_share / coefficient); w = 0 when every z is unknown",
    "design": "applied_factor = MEDIAN(low, coefficient * update_factor, high), an empty high being "
    "no limit; both factors are 1 when observed_share is 0 or has_telematics is false",
    "limits": "a = MEDIAN(low, coefficient * product of the factors, high), an empty high being no limit; "
    "the product counts as 1 when w is 0",
    "unobserved": "u = coefficient; blended = w * a + (1 - w) * u",
    "hidden": "applied_factor = MAX(blended, MIN(u, a + h * (coefficient - a))), with h = MAX(0, "
    "hidden_share - centre); it is 1 when has_telematics is false and hidden_share is 0 or empty",
}


def rating_table(update: Update, design: Design, credibility: Credibility | None = None) -> pd.DataFrame:
    """One row per step of the calculation, in the order in which they are taken.

    The column `rule` says what to do with each row. `credibility` is the pricing model's shrinkage of
    rates and shares. The smooth method's tables bring the `TABLE_COLUMNS` with them.

    Examples:
        >>> rating_table(update, Design(max_discount=0.3)).to_csv("tariff.csv")
    """
    has_tables = any(isinstance(formula, Tables) for formula in update.formulas.values())
    columns = [*COLUMNS[:-1], *(TABLE_COLUMNS if has_tables else ())]
    rows = [*_features(update, credibility or Credibility()), *_scores(update), *_charge(update, design)]
    table = pd.DataFrame(rows, columns=columns).astype({"term": "Int64"} if has_tables else {})
    return table.assign(rule=table["kind"].map(RULES))


def _features(update: Update, credibility: Credibility) -> Rows:
    names = [feature.name for feature in update.features]
    for name, rule in credibility.rules.items():
        numbers = {"coefficient": rule.constant, "centre": rule.mean}
        yield {"kind": "credibility", "feature": name, "other_feature": rule.basis, **numbers}
    for name in update.totals:
        yield {"kind": "total", "feature": name}
    for whole, parts in update.compositions.items():
        for own in (part for part in parts if ratio_name(whole, part) in names):
            for part in parts:
                numbers = {"coefficient": (part == own) - 1 / len(parts), "low": SMALLEST_SHARE}
                yield {
                    "kind": "log_ratio",
                    "feature": ratio_name(whole, own),
                    "other_feature": part,
                    **numbers,
                }
    if heatmap := update.heatmap:
        for name, loadings in zip(heatmap.names, heatmap.loadings, strict=True):
            cells = zip(HEATMAP_COLUMNS, loadings, heatmap.mean, heatmap.scale, strict=True)
            for cell, loading, mean, scale in cells if name in names else ():
                numbers = {"coefficient": loading / scale, "centre": mean}
                yield {"kind": "component", "feature": name, "other_feature": cell, **numbers}
    if not any(isinstance(formula, Tables) for formula in update.formulas.values()):
        for feature in update.features:
            kind = "log_feature" if feature.is_logged else "linear_feature"
            yield {"kind": kind, "feature": feature.name, **feature.model_dump(exclude={"name"})}


def _scores(update: Update) -> Rows:
    numbering = count(1)
    for response, formula in update.formulas.items():
        if isinstance(formula, Tables):
            for role, table in formula.roles:
                place = {"response": response, "term": next(numbering), "role": role}
                for lookup in table.lookups:
                    yield from (place | row for row in _lookup(lookup, is_alone=len(table.lookups) == 1))
        else:
            for term in formula.terms:
                names = dict(zip(("feature", "other_feature"), term.features, strict=False))
                kind = "term" if len(names) == 1 else "pair"
                yield {"kind": kind, "response": response, **names, "coefficient": term.coefficient}
        bounds = {"low": formula.lowest, "high": formula.highest}
        yield {"kind": "intercept", "response": response, "coefficient": formula.intercept, **bounds}


def _lookup(lookup: Lookup, is_alone: bool) -> Rows:
    for place, value in enumerate(lookup.values):
        row: dict[str, Any] = {"feature": lookup.column, "coefficient": value}
        if lookup.levels is None:
            row |= {"kind": "knot", "at": lookup.knots[place]}
        else:
            row |= {"kind": "level", "level": lookup.levels[place]}
        if is_alone:
            row["relativity"] = math.exp(value)
        if is_alone and lookup.std_errors:
            margin = Z_95 * lookup.std_errors[place]
            row |= {"low": math.exp(value - margin), "high": math.exp(value + margin)}
        yield row | ({"exposure": lookup.exposure[place]} if lookup.exposure else {})
    yield {"kind": "unknown", "feature": lookup.column, "coefficient": lookup.unknown}


def _charge(update: Update, design: Design) -> Rows:
    yield {"kind": "thin_data", "coefficient": update.full_share}
    high = None if design.max_surcharge is None else design.highest
    limits = {"coefficient": design.scale, "low": design.lowest, "high": high}
    if design.unobserved_factor is None:
        yield {"kind": "design", **limits}
        return
    yield {"kind": "limits", **limits}
    yield {"kind": "unobserved", "coefficient": design.unobserved_factor}
    yield {"kind": "hidden", "coefficient": design.hidden_day_factor, "centre": design.usual_hidden_share}
