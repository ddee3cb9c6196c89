"""The features that an update may use, read from a portfolio and checked."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from ...common import DataError, SettingsError, listing, suggest
from ..heatmap_components import HeatmapComponents
from .columns import component_scores, log_ratios, numbers, yearly
from .formula import Feature
from .settings import NamedTerm, UpdateSettings

MIN_STABLE_HEATMAPS = 200
NOT_DRIVING = (
    "claim_count",
    "claim_amount",
    "lapsed",
    "is_test",
    "exposure",
    "has_telematics",
    "observed_share",
)


def as_terms(named: Iterable[NamedTerm]) -> list[tuple[str, ...]]:
    return list(dict.fromkeys((term,) if isinstance(term, str) else term for term in named))


@dataclass(frozen=True)
class Candidates:
    """Features learned on the fitted rows, and their values on every row, as given and centred."""

    features: dict[str, Feature]
    centred: dict[str, np.ndarray]
    selectable: list[str]
    heatmap: HeatmapComponents | None
    notes: list[str]
    values: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def learn(
        cls, periods: pd.DataFrame, fitted: np.ndarray, telematics: Sequence[str], settings: UpdateSettings
    ) -> Self:
        heatmap, notes = _components(periods, fitted, settings.heatmap_components)
        parts = [part for parts in settings.compositions.values() for part in parts]
        for name in (*parts, *settings.totals):
            _column(periods, name, telematics)
        scores = component_scores(heatmap, periods) if heatmap else {}
        scores |= log_ratios(periods, settings.compositions)
        derived = scores | {name: yearly(periods, name) for name in settings.totals}
        usual = [*(name for name in telematics if name not in parts), *scores]
        selectable = list(dict.fromkeys(usual if settings.candidates is None else settings.candidates))
        named = [
            name
            for term in as_terms([*(settings.features or ()), *(settings.severity_features or ())])
            for name in term
        ]
        for name in (*settings.labels, *settings.higher_is_safer, *settings.monotone):
            if not (name.startswith("heatmap_pc") or name in scores):
                _column(periods, name, telematics)
        features, centred, given, constant = {}, {}, {}, []
        for name in dict.fromkeys([*selectable, *named]):
            values = derived[name] if name in derived else _column(periods, name, [*telematics, *scores])
            if feature := Feature.fit(name, values[fitted], settings.trim):
                features[name], centred[name], given[name] = feature, feature.centred(values), values
            elif name in named and fitted.any():
                raise DataError(
                    f"The update is told to use '{name}', which is unknown or the same on nearly all "
                    "training policies with telematics. Take it out of the 'update' settings."
                )
            else:
                constant.append(name)
        signed = [name for name, each in features.items() if not (each.is_logged or name in scores)]
        if signed and settings.method == "stable":
            notes.append(
                f"Taken as they are and not as log(1 + z), for their negative values: {listing(signed)}."
            )
        if constant:
            notes.append(f"Left out, being unknown or the same for nearly all: {listing(constant, most=20)}.")
        return cls(
            features, centred, [name for name in selectable if name in features], heatmap, notes, given
        )

    def at(self, rows: np.ndarray, names: Iterable[str]) -> dict[str, np.ndarray]:
        return {name: self.centred[name][rows] for name in names}


def _column(periods: pd.DataFrame, name: str, usual: Sequence[str]) -> np.ndarray:
    if name in NOT_DRIVING:
        raise SettingsError(f"'{name}' is no measure of driving. Take it out of the 'update' settings.")
    if name not in periods:
        known = [*usual, *(column for column in periods.select_dtypes("number") if column not in NOT_DRIVING)]
        raise SettingsError(
            f"The 'update' settings name '{name}', which policy_periods lacks. {suggest(name, known)}"
        )
    return numbers(periods, name)


def _components(
    periods: pd.DataFrame, fitted: np.ndarray, count: int
) -> tuple[HeatmapComponents | None, list[str]]:
    if not count or "heatmap_stable" not in periods:
        return None, []
    stable = fitted & (numbers(periods, "heatmap_stable") == 1)
    if stable.sum() < MIN_STABLE_HEATMAPS:
        reason = (
            f"{stable.sum():,} training policies have a stable heatmap, and {MIN_STABLE_HEATMAPS} are needed"
        )
        return None, [f"Heatmap components are not among the candidates: {reason}."]
    try:
        return HeatmapComponents.fit(periods, count, rows=stable), []
    except DataError as error:
        return None, [f"Heatmap components are not among the candidates. {error}"]
