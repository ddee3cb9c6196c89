"""Principal components of speed-acceleration heatmaps (Gao, Wüthrich and Yang 2019, section 2.3)."""

from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from ..common import DataError, listing
from ..features.dictionary import HEATMAP_COLUMNS
from ..features.heatmap import BUCKETS, bucket_shares
from .frames import row_blocks

ACCELERATION_BANDS = 6
NO_SPREAD = 1e-12


def heatmap_shares(frame: pd.DataFrame, bucket: int | None = None) -> np.ndarray:
    """Time shares within every speed bucket (equation 2.1), or one; NaN for a bucket never driven in."""
    if absent := [name for name in HEATMAP_COLUMNS if name not in frame]:
        raise DataError(f"The heatmap columns {listing(absent)} are missing. They come from raw samples.")
    shares = bucket_shares(frame)
    return shares if bucket is None else np.hsplit(shares, BUCKETS)[bucket - 1]


class HeatmapComponents(BaseModel):
    """The column means, standard deviations and loadings that score any driver's heatmap.

    `bucket` is 1 to 4 for the components of one speed bucket, and None for those of all 96 cells.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: Literal[1] = 1
    bucket: int | None = None
    mean: list[float]
    scale: list[float]
    loadings: list[list[float]]
    variance_shares: list[float]

    @classmethod
    def fit(
        cls,
        frame: pd.DataFrame,
        n_components: int = 20,
        bucket: int | None = None,
        rows: np.ndarray | None = None,
    ) -> Self:
        """Fit on the rows, of those that `rows` marks, that have driven in every bucket.

        Few drivers give fewer components than asked.
        """
        marked = np.ones(len(frame), dtype=bool) if rows is None else rows

        def blocks() -> Iterator[np.ndarray]:
            for at, block in row_blocks(frame):
                shares = heatmap_shares(block, bucket)
                yield shares[marked[at] & ~np.isnan(shares).any(axis=1)]

        sizes, totals = zip(*((len(shares), shares.sum(axis=0)) for shares in blocks()), strict=True)
        count = sum(sizes)
        mean = np.sum(totals, axis=0) / max(count, 1)
        products = np.sum([(centred := shares - mean).T @ centred for shares in blocks()], axis=0)
        if count < 2 or not (spread := np.sqrt(np.diag(products) / (count - 1))).max() > NO_SPREAD:
            raise DataError(
                "Principal components need at least two different heatmaps with time in every speed bucket; "
                f"{count} of {marked.sum():,} rows have such a heatmap."
            )
        scale = np.where(spread > NO_SPREAD, spread, 1.0)
        variances, vectors = np.linalg.eigh(products / np.outer(scale, scale))
        variances, vectors = variances[::-1], vectors.T[::-1]
        kept = min(n_components, int((variances > variances[0] * 1e-10).sum()))
        return cls(
            bucket=bucket,
            mean=mean.tolist(),
            scale=scale.tolist(),
            loadings=[_oriented(vector).tolist() for vector in vectors[:kept]],
            variance_shares=(variances[:kept] / variances.sum()).tolist(),
        )

    @property
    def names(self) -> list[str]:
        prefix = "heatmap" if self.bucket is None else f"heatmap_bucket{self.bucket}"
        return [f"{prefix}_pc{number}" for number in range(1, len(self.loadings) + 1)]

    def standardise(self, frame: pd.DataFrame) -> np.ndarray:
        """The paper's normalised design matrix. A bucket never driven in counts as average."""
        standardised = (heatmap_shares(frame, self.bucket) - self.mean) / self.scale
        unknown = np.isnan(standardised)
        standardised[unknown & ~unknown.all(axis=1, keepdims=True)] = 0.0
        return standardised

    def transform(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Each row's components (equation 2.12); null for a driver without a heatmap."""
        scores = np.concatenate(
            [self.standardise(block) @ np.asarray(self.loadings).T for _, block in row_blocks(frame)]
        )
        return pd.DataFrame(scores, index=frame.index, columns=self.names)


def _oriented(loading: np.ndarray) -> np.ndarray:
    """Fix the arbitrary sign, so that a higher score means more time at hard braking and acceleration."""
    by_band = loading.reshape(-1, ACCELERATION_BANDS)
    outer = by_band[:, [0, 1, 4, 5]].sum()
    lead = outer if abs(outer) > 1e-8 else loading[np.abs(loading).argmax()]
    return loading if lead > 0 else -loading
