"""The update in the workbook: its relativities, and the formulas that turn driving into a factor."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...models.credibility import DAYS
from ...models.experience import earned_part
from ...models.intervals import Z_95
from ...models.pricing import PricingModel
from ...models.update.formula import Feature, Formula, FormulaTerm, term_column
from ...models.update.tables import Lookup, Tables
from .calculator import Calculator, by_level
from .sheet import PLAIN, RATIO, TEXT, WHOLE, Block, Sheet

BANDS_OF_TERM = {1: 10, 2: 3}
"""For showing a term of the paper's update, by the number of its features."""
INTERVAL = [("Low", RATIO), ("High", RATIO)]
ROLES = {
    "peer": "less the usual driving by ",
    "stand_in": "stand-in, ",
    "correction": "correction of the baseline by ",
}


@dataclass(frozen=True)
class Driving:
    """Cells of the calculator."""

    has_device: str
    share: str
    weight: str
    full_factor: str


class DrivingSheet:
    def __init__(self, calculator: Calculator, sheet: Sheet, model: PricingModel, book: pd.DataFrame) -> None:
        self.calculator, self.sheet, self.model, self.book = calculator, sheet, model, book
        self.update, self.read = model.update, model.driving(calculator.examples)
        device, share = (
            self.read[name].to_numpy(dtype=float) for name in ("has_telematics", "observed_share")
        )
        self.has_device = calculator.number(
            "has_telematics", "1 with driving data, else 0", device, True, "1"
        )
        seen = calculator.number("observed_share", "of the period, from 0 to 1", share, True, "1.000001")
        self.share = calculator.step("Observed share", f"{self.has_device}*MIN({seen},1)")
        self.values = {feature.name: self._value(feature.name) for feature in self.update.features}

    def write(self) -> Driving:
        step, update = self.calculator.step, self.update
        self.sheet.note(_introduction(list(update.formulas.values())))
        factors = [self._factor(name.capitalize(), formula) for name, formula in update.formulas.items()]
        full = step("Factor of the driving seen", "*".join(factors) or "1")
        full_share = self.calculator.parameter("Observed share for full weight", update.full_share)
        weight = f"MIN({self.share}/{full_share},1)"
        if self.values:
            weight = f"IF(COUNT({','.join(self.values.values())})>0,{weight},0)"
        return Driving(self.has_device, self.share, step("Weight of the driving", weight), full)

    def _value(self, name: str) -> str:
        """The cell with a feature as the update reads it; it holds no number when that is unknown."""
        calculator = self.calculator
        if self.update.is_component(name):
            scores = self.update.driving_values(self.read)[name]
            return calculator.number(name, "from its parts, as in rating_table.csv", scores)
        is_total = name in self.update.totals
        value = calculator.number(name, f"{'the total' if is_total else 'as measured'}; empty if unknown")
        value = self._credible(name, value) if name in self.model.credibility.rules else value
        if not is_total:
            return value
        whole = calculator.number("exposure", "the period, in years", required=True)
        # Left empty where all is earned, or it would stay behind when the exposure is typed over.
        so_far = self.read["exposure"].where(self.read["exposure"] != calculator.examples["exposure"])
        earned = calculator.number(
            "earned_exposure", "the years so far; empty if all", so_far.to_numpy(float)
        )
        years = f"IF(ISNUMBER({earned}),{earned},{whole})*{self.share}"
        formula = f'IF(AND(ISNUMBER({value}),{years}>0),{value}/({years}),"")'
        return calculator.step(f"{name}, per year", formula)

    def _credible(self, name: str, value: str) -> str:
        calculator, rule = self.calculator, self.model.credibility.rules[name]
        note = "the driving behind the rates; empty for full weight"
        basis, days = calculator.number(rule.basis, note), calculator.number(DAYS, note)
        mean = calculator.parameter(f"{name}: mean", rule.mean, "toward which little driving is shrunk")
        half = calculator.parameter(f"{name}: credibility", rule.constant, f"{rule.basis} for half weight")
        weight = f"IF(ISNUMBER({basis}),MAX({basis},0)/(MAX({basis},0)+{half}),1)"
        shrunk = f'IF(ISNUMBER({value}),{mean}+{weight}*({value}-{mean}),"")'
        return calculator.step(f"{name}, credible", f"IF(AND(ISNUMBER({days}),{days}=0),{mean},{shrunk})")

    def _factor(self, name: str, formula: Formula | Tables) -> str:
        terms = self._tables(name, formula) if isinstance(formula, Tables) else self._terms(name, formula)
        scores = [self.calculator.step(label, score, "log relativity") for label, score in list(terms)]
        intercept, low, high = (
            self.calculator.parameter(f"{name} update: {part}", getattr(formula, part))
            for part in ("intercept", "lowest", "highest")
        )
        total = "+".join([intercept, *scores])
        return self.calculator.step(f"{name} factor", f"MEDIAN({low},EXP({total}),{high})")

    def _tables(self, name: str, tables: Tables) -> Iterator[tuple[str, str]]:
        for role, term in tables.roles:
            label = f"{name}: {ROLES.get(role, '')}{' × '.join(term.features)}"
            is_alone = len(term.lookups) == 1
            titles = [label] if is_alone else [f"{label}, the value of {column}" for column in term.features]
            years = "Years" if name == "Frequency" else "Claims"
            parts = [
                self._looked_up(lookup, title, years, is_alone)
                for lookup, title in zip(term.lookups, titles, strict=True)
            ]
            yield label, "*".join(parts)

    def _looked_up(self, lookup: Lookup, title: str, volume: str, is_relativity: bool) -> str:
        """A term of one lookup is filed as relativities, and one of two as values to multiply."""
        values, gaps = np.array([*lookup.values, lookup.unknown]), [np.nan] * len(lookup.values)
        margin = Z_95 * np.array([*(lookup.std_errors or gaps), np.nan])
        figures = np.array([values, values - margin, values + margin])
        places = [*(lookup.knots if lookup.levels is None else lookup.levels), "(unknown)"]
        columns = [("At", PLAIN) if lookup.levels is None else ("Level", TEXT)]
        columns += [("Relativity" if is_relativity else "Value", RATIO), *INTERVAL, (volume, WHOLE)]
        shown = np.exp(figures) if is_relativity else figures
        block = self.sheet.table(
            title, columns, zip(places, *shown, [*(lookup.exposure or gaps), None], strict=True)
        )
        listed, unknown = Block(block.sheet, block.first_row, block.rows - 1), block.cell(1, block.rows - 1)
        scale = "LN" if is_relativity else ""
        if lookup.levels is not None:
            value = self.calculator.level(lookup.column, listed.cells(0))
            return f"{scale}({by_level(value, listed, 1, unknown)})"
        value = self.values.get(lookup.column) or self.calculator.number(
            lookup.column, "a number; may be empty"
        )
        return f"IF(ISNUMBER({value}),{_interpolated(value, listed, scale)},{scale}({unknown}))"

    def _terms(self, name: str, formula: Formula) -> Iterator[tuple[str, str]]:
        centred = self._centred
        columns = [("Term", TEXT), ("Coefficient", RATIO), *INTERVAL]
        labels = [" × ".join(term.features) for term in formula.terms]
        rows = ([label, *_with_interval(term)] for label, term in zip(labels, formula.terms, strict=True))
        block = self.sheet.table(f"{name}: coefficients", columns, rows)
        for row, (label, term) in enumerate(zip(labels, formula.terms, strict=True)):
            columns = [("Band", TEXT), ("Relativity", RATIO), *INTERVAL, ("Years", WHOLE)]
            self.sheet.table(f"{name}: {label}, at the mean of each band", columns, self._bands(term))
            yield f"{name}: {label}", "*".join([block.cell(1, row), *(centred[z] for z in term.features)])

    @cached_property
    def _centred(self) -> dict[str, str]:
        features = self.update.features
        block = self.sheet.table(
            "Features: x is z within its lowest and highest, as LN(1 + z) if logged, less the centre",
            [("Feature", TEXT), ("Lowest", RATIO), ("Highest", RATIO), ("Centre", RATIO), ("Logged", PLAIN)],
            (
                [each.name, each.low, each.high, each.centre, "yes" if each.is_logged else "no"]
                for each in features
            ),
        )
        return {feature.name: self._centre(feature, block, row) for row, feature in enumerate(features)}

    def _centre(self, feature: Feature, block: Block, row: int) -> str:
        value = self.values[feature.name]
        within = f"MEDIAN({block.cell(1, row)},{value},{block.cell(2, row)})"
        entered = f"LN(1+{within})" if feature.is_logged else within
        formula = f"IF(ISNUMBER({value}),{entered}-{block.cell(3, row)},0)"
        return self.calculator.step(f"x of {feature.name}", formula, "from the typical driver")

    @cached_property
    def _learned(self) -> pd.DataFrame:
        """The features of the training rows with driving data; the index is their earned exposure."""
        rows = self.book[~self.book["is_test"]]
        driving = self.model.driving(rows)
        values = pd.DataFrame(self.update.driving_values(driving), earned_part(rows, None)["exposure"])
        return values[self.update.observed(driving) > 0]

    def _bands(self, term: FormulaTerm) -> Iterator[list[object]]:
        values = self._learned[list(term.features)].dropna()
        bands = np.ceil(values.rank(pct=True) * BANDS_OF_TERM[len(term.features)]).to_numpy()
        features = {feature.name: feature for feature in self.update.features}
        for _, rows in values.groupby(list(bands.T)) if len(values) else ():
            x = term_column(
                term.features, {name: features[name].centred(rows[name].to_numpy()) for name in rows}
            )
            middle, *ends = np.exp(x.mean() * np.array(_with_interval(term)))
            label = " and ".join(f"{rows[name].min():.4g} to {rows[name].max():.4g}" for name in rows)
            yield [label, middle, *sorted(ends), np.sum(rows.index.to_numpy())]


def _with_interval(term: FormulaTerm) -> list[float]:
    margin = np.nan if term.std_error is None else Z_95 * term.std_error
    return [term.coefficient, term.coefficient - margin, term.coefficient + margin]


def _interpolated(value: str, block: Block, scale: str) -> str:
    """The first figure, plus each stretch's rise times the part of it that `value` has passed."""
    first = f"{scale}({block.cell(1)})"
    if block.rows == 1:
        return first
    (start, low), (end, high) = (
        [block.cells(column, offset, block.rows - 1 + offset) for column in (0, 1)] for offset in (0, 1)
    )
    passed = f"({value}>={end})+({value}>{start})*({value}<{end})*({value}-{start})/({end}-{start})"
    return f"{first}+SUMPRODUCT(({scale}({high})-{scale}({low}))*({passed}))"


def _introduction(formulas: list[Formula | Tables]) -> str:
    if not formulas:
        return "No driving feature changes the price."
    if isinstance(formulas[0], Tables):
        return (
            "The factor is EXP(intercept) times one relativity from each table. Between two rows its "
            "logarithm runs straight, and beyond the ends it is flat. A term with two tables has the "
            "relativity EXP(one value × the other). Low and High bound the 95% interval, where one is known."
        )
    return (
        "The factor is EXP(intercept + the sum of coefficient × x). The calculator reads the features and "
        "coefficients; the bands only show what they come to. Low and High bound the 95% interval, which "
        "takes the choice of features as given."
    )
