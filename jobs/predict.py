"""Pricing policy periods where their driving features are: a bucket at a time, here or on the cluster."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ..lake.buckets import Result, conform
from ..models.drift import Drift, Profile
from ..models.pricing import FLAG_OUTPUTS, NUMBER_OUTPUTS, PricingModel
from ..periods.table import ROW, PeriodTable
from .issued.models import IssuedModel
from .issued.prices import FINGERPRINT, PERIOD, IssuedRows

_PRICED = pa.schema(
    dict.fromkeys(NUMBER_OUTPUTS, "float64") | dict.fromkeys(FLAG_OUTPUTS, "bool") | {FINGERPRINT: "int64"}
)


@dataclass(frozen=True)
class Priced:
    scores: pd.DataFrame
    fingerprints: np.ndarray
    """Of each price with all that it came from."""
    drift: list[Drift]


def price_table(model: IssuedModel, table: PeriodTable) -> Priced:
    """The prices alone come to the driver."""
    pricing, profile = model.stored.pricing, model.stored.profile
    wanted = {*PERIOD, "device_id", *pricing.input_columns}
    inputs = table.with_rows(table.rows[[name for name in table.rows if name in wanted]])
    output = inputs.each(_Pricing(pricing.to_files(), profile, model.version, IssuedRows.of(model, table)))
    priced = conform(table.engine.collect(output["priced"]).sort_by(ROW), _PRICED).to_pandas()
    fingerprints = priced.pop(FINGERPRINT).to_numpy()
    counts = [note["counts"] for note in output.notes if "counts" in note]
    return Priced(_scores(table.rows, priced, model.version), fingerprints, profile.drift_of(counts))


@dataclass(frozen=True)
class _Pricing:
    files: dict[str, bytes]
    profile: Profile
    version: int
    issued: IssuedRows

    def __call__(self, periods: pd.DataFrame) -> Result:
        model = PricingModel.from_files(self.files)
        priced = model.predict(periods)
        fingerprints = self.issued.fingerprints(periods, _scores(periods, priced, self.version))
        rows = priced.assign(**{ROW: periods.index, FINGERPRINT: fingerprints})
        table = pa.Table.from_pandas(rows, preserve_index=False, nthreads=1)
        return {"priced": table}, {"counts": self.profile.count(model, periods, priced)}


def _scores(periods: pd.DataFrame, priced: pd.DataFrame, version: int) -> pd.DataFrame:
    scores = pd.concat([periods[PERIOD], priced], axis=1).assign(model_version=version)
    scores["pure_premium"] = scores.pop("pure_premium")  # release 1's columns keep their places
    return scores
