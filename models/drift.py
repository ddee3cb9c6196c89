"""How far the rows being priced have moved from those that a model was trained on."""

from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel
from scipy.special import chdtri

from .baseline.encoding import as_numbers, match_levels
from .pricing import PricingModel

NUMBER_BINS = 10
LEVEL_BINS = 20
MODERATE_PSI = 0.1
LARGE_PSI = 0.25
FALSE_ALARM_RATE = 0.001

Verdict = Literal["stable", "moderate", "large", "too few rows"]


class Drift(BaseModel):
    column: str
    rows: int
    psi: float | None
    verdict: Verdict
    missing_share_before: float
    missing_share_now: float | None
    unfamiliar_rows: int
    """Rows with a level that was rare or unseen in training, or a number outside the training range."""


class Histogram(BaseModel):
    """One column of the training rows, as counts in bins."""

    column: str
    levels: tuple[str, ...] | None = None
    edges: tuple[float, ...] = ()
    """Of a number: the least value, the deciles and the greatest value."""
    counts: tuple[int, ...] = ()
    """The missing values come first."""

    @classmethod
    def fit(cls, values: pd.Series, levels: tuple[str, ...] | None = None) -> Self:
        edges: tuple[float, ...] = ()
        if levels is None and len(known := pd.Series(as_numbers(values)).dropna()):
            edges = tuple(np.quantile(known, np.linspace(0, 1, NUMBER_BINS + 1), method="lower"))
        empty = cls(column=str(values.name), levels=levels, edges=edges)
        return empty.model_copy(update={"counts": tuple(empty._count(values)[0].tolist())})

    def compare(self, values: pd.Series) -> Drift:
        return self.drift_of(*self._count(values))

    def drift_of(self, now: np.ndarray, unfamiliar: int) -> Drift:
        before, rows = np.array(self.counts), int(now.sum())
        psi, verdict = _judge(before, now)
        return Drift(
            column=self.column,
            rows=rows,
            psi=psi,
            verdict=verdict,
            missing_share_before=before[0] / max(before.sum(), 1),
            missing_share_now=now[0] / rows if rows else None,
            unfamiliar_rows=unfamiliar,
        )

    def _count(self, values: pd.Series) -> tuple[np.ndarray, int]:
        if self.levels is not None:
            codes = match_levels(values, self.levels)
            counts = np.bincount(np.minimum(codes, LEVEL_BINS) + 1, minlength=LEVEL_BINS + 2)
            return counts, int((codes == len(self.levels)).sum())
        numbers = as_numbers(values)
        known = numbers[~np.isnan(numbers)]
        if not self.edges:
            return np.array([len(numbers) - len(known), len(known)]), len(known)
        # A value that fills a decile, such as zero events, is bounded on both sides: a bin of its own.
        inner = np.array(self.edges[1:-1])
        cuts = np.unique([*inner, *np.nextafter(inner[:-1][np.diff(inner) == 0], -np.inf)])
        counts = np.bincount(np.searchsorted(cuts, known), minlength=len(cuts) + 1)
        outside = (known < self.edges[0]) | (known > self.edges[-1])
        return np.array([len(numbers) - len(known), *counts]), int(outside.sum())


class Profile(BaseModel):
    """The training rows in histograms: the model's inputs, and the frequency and factor it gave them."""

    histograms: tuple[Histogram, ...]

    @classmethod
    def fit(
        cls, model: PricingModel, frame: pd.DataFrame, priced: pd.DataFrame, rows: pd.Series | None = None
    ) -> Self:
        """Of the rows that `rows` marks, or of all."""
        levels = {factor.name: factor.levels for factor in model.baselines.encoding.factors}
        levels = model.update.rating_levels | levels
        columns = _monitored(model, frame, priced)
        if rows is not None:
            columns = {name: values[rows[values.index]] for name, values in columns.items()}
        return cls(
            histograms=tuple(Histogram.fit(values, levels.get(name)) for name, values in columns.items())
        )

    def drift(self, model: PricingModel, frame: pd.DataFrame, priced: pd.DataFrame) -> list[Drift]:
        """The drift of each column, the largest first."""
        return self.drift_of([self.count(model, frame, priced)])

    def count(self, model: PricingModel, frame: pd.DataFrame, priced: pd.DataFrame) -> list[list[int]]:
        """For each histogram the rows in its bins, and last the unfamiliar ones."""
        columns = _monitored(model, frame, priced)
        return [np.append(*each._count(columns[each.column])).tolist() for each in self.histograms]

    def drift_of(self, parts: list[list[list[int]]]) -> list[Drift]:
        """`drift`, from the `count` of each part of the rows."""
        totals = [np.sum(counts, axis=0) for counts in zip(*parts, strict=True)]
        found = [each.drift_of(n[:-1], int(n[-1])) for each, n in zip(self.histograms, totals, strict=True)]
        return sorted(found, key=lambda drift: -(drift.psi or 0))


def stability_index(before: np.ndarray, now: np.ndarray) -> float:
    """The population stability index of two sets of shares: the sum of (q - p) log(q / p)."""
    return float((now - before) @ np.log(now / before))


def _judge(before: np.ndarray, now: np.ndarray) -> tuple[float | None, Verdict]:
    if not (before.sum() and now.sum()):
        return None, "too few rows"
    used = (before + now) > 0
    # Half a row stands in for an empty bin, whose logarithm would be infinite.
    filled = [np.maximum(counts[used], 0.5) for counts in (before, now)]
    psi = stability_index(*(counts / counts.sum() for counts in filled))
    if psi < MODERATE_PSI:
        return psi, "stable"
    # Between two samples of one population, the index is chi-squared times (1/n + 1/m).
    if psi < chdtri(used.sum() - 1, FALSE_ALARM_RATE) * (1 / before.sum() + 1 / now.sum()):
        return psi, "too few rows"
    return psi, "moderate" if psi < LARGE_PSI else "large"


def _monitored(model: PricingModel, frame: pd.DataFrame, priced: pd.DataFrame) -> dict[str, pd.Series]:
    """Driving is compared among the policies with a device, so that a change in take-up shows only once."""
    driving = model.driving(frame)
    has_device = driving["has_telematics"].to_numpy()
    columns = {name: frame[name] for name in model.rating_columns}
    if "frequency" in model.baselines.models:
        # A trend, or the level of new devices, moves the price without any change in the risks.
        is_moved = model.trend or model.level.with_device != 1
        columns["baseline_frequency"] = (model.baselines.predict(frame) if is_moved else priced)[
            "baseline_frequency"
        ]
    if model.update.columns:
        columns["has_telematics"] = driving["has_telematics"]
        columns["observed_share"] = driving["observed_share"][has_device]
        columns["update_factor"] = priced["update_factor"][has_device]
        for name, values in model.update.driving_values(driving).items():
            columns.setdefault(name, pd.Series(values, frame.index, name=name)[has_device])
    return columns
