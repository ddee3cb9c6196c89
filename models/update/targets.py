"""The responses that a portfolio has for an update to learn."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...common import DataError
from .columns import numbers
from .response import UpdateResponse
from .results import ResponseName
from .settings import NamedTerm, UpdateSettings


@dataclass(frozen=True)
class Target:
    """One response on every row of the portfolio, of which only the `usable` ones mean anything."""

    name: ResponseName
    response: UpdateResponse
    size: np.ndarray
    usable: np.ndarray
    named: tuple[NamedTerm, ...] | None
    learned_rate: np.ndarray | None = None
    """The frequency that the baseline charges, if it learned that from these very claims."""


def read_targets(
    periods: pd.DataFrame, baselines: pd.DataFrame, settings: UpdateSettings
) -> Iterator[Target]:
    if len(periods) != len(baselines):
        raise DataError(f"There are {len(baselines):,} baselines for {len(periods):,} policy periods.")
    if "claim_count" not in periods or "oof_frequency" not in baselines:
        return
    counts, exposure = numbers(periods, "claim_count"), numbers(periods, "exposure")
    expected = exposure * numbers(baselines, "oof_frequency")
    if not (usable := (expected > 0) & (counts >= 0)).any():
        return
    response, learned = UpdateResponse.frequency(counts, expected), _learned_rate(baselines, usable)
    yield Target("frequency", response, exposure, usable, settings.features, learned)
    if "claim_amount" in periods and "oof_severity" in baselines:
        average = numbers(periods, "claim_amount") / np.where(counts > 0, counts, np.nan)
        severity = numbers(baselines, "oof_severity")
        # Whoever names the frequency terms wants to know the whole formula beforehand.
        named = (
            ()
            if settings.severity_features is None and settings.features is not None
            else settings.severity_features
        )
        if (usable := (average > 0) & (severity > 0)).any():
            yield Target(
                "severity", UpdateResponse.severity(average, severity, counts), counts, usable, named
            )


def _learned_rate(baselines: pd.DataFrame, usable: np.ndarray) -> np.ndarray | None:
    """A baseline that has seen no claims of this book predicts the same in and out of fold."""
    if "baseline_frequency" not in baselines:
        return None
    rate = numbers(baselines, "baseline_frequency")
    ratios = rate[usable] / numbers(baselines, "oof_frequency")[usable]
    return rate if (ratios > 0).all() and np.ptp(ratios) > 1e-6 else None
