"""Reading the columns of policy periods as an update sees them."""

import numpy as np
import pandas as pd

from ...common import DataError
from ..baseline.encoding import as_numbers, match_levels, require_columns
from ..compositions import closure, clr
from ..heatmap_components import HeatmapComponents

SMALLEST_SHARE = 0.001
"""A smaller part of a composition counts as this, so that a price does not jump when the part is zero."""


def has_telematics(frame: pd.DataFrame) -> np.ndarray:
    """Which rows have driving data. A frame that does not say is taken to have it throughout."""
    if "has_telematics" not in frame:
        return np.ones(len(frame), dtype=bool)
    return frame["has_telematics"].astype("boolean").fillna(False).to_numpy(dtype=bool)


def numbers(frame: pd.DataFrame, column: str) -> np.ndarray:
    """A column as floats, with NaN for whatever is missing or infinite."""
    try:
        values = pd.to_numeric(frame[column]).to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"Column '{column}' must hold numbers: {error}") from None
    return np.where(np.isfinite(values), values, np.nan)


def observed_share(frame: pd.DataFrame) -> np.ndarray:
    """How much of each period a device saw: 0 without one, and all of it when the frame does not say."""
    share = numbers(frame, "observed_share") if "observed_share" in frame else np.ones(len(frame))
    return has_telematics(frame) * np.clip(np.nan_to_num(share), 0, 1)


def component_scores(heatmap: HeatmapComponents, frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """Heatmap components, unknown where too little driving was seen for a stable heatmap."""
    is_stable = numbers(frame, "heatmap_stable") == 1
    scores = heatmap.transform(frame)
    return {name: np.where(is_stable, scores[name], np.nan) for name in heatmap.names}


def yearly(frame: pd.DataFrame, column: str) -> np.ndarray:
    """A total over the period, per year that the device saw."""
    require_columns(frame, ["exposure"])
    years = numbers(frame, "exposure") * observed_share(frame)
    return numbers(frame, column) / np.where(years > 0, years, np.nan)


def ratio_name(composition: str, part: str) -> str:
    return f"{composition}:{part}"


def log_ratios(frame: pd.DataFrame, compositions: dict[str, tuple[str, ...]]) -> dict[str, np.ndarray]:
    """Each part's centred log-ratio (Verbelen et al. 2018, equation 3); unknown if any part is."""
    ratios: dict[str, np.ndarray] = {}
    for name, parts in compositions.items():
        amounts = np.column_stack([numbers(frame, part) for part in parts]).clip(min=0)
        shares = np.maximum(closure(np.nan_to_num(amounts)), SMALLEST_SHARE)
        known = np.where(amounts.sum(axis=1) > 0, clr(shares).T, np.nan)
        ratios |= {ratio_name(name, part): values for part, values in zip(parts, known, strict=True)}
    return ratios


def rating_values(column: pd.Series, levels: tuple[str, ...] | None) -> np.ndarray:
    """A rating factor as numbers, or as positions among `levels`; NaN when it is empty or not among them."""
    if levels is None:
        return as_numbers(column)
    codes = match_levels(column, levels)
    return np.where((codes >= 0) & (codes < len(levels)), codes, np.nan)
