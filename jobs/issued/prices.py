"""The table `issued_prices`, which only grows: each price that was given out, with its inputs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...lake.tables import ISSUED_PRICES, SCORES
from ...lake.warehouse import PERIOD_KEY, Conditions
from ...models.frames import assigned
from ...models.pricing import NUMBER_OUTPUTS, PricingModel
from ...periods.devices import device_digests
from ...periods.table import PeriodTable
from ..job import Job
from .models import MODEL_COLUMNS, IssuedModel

PERIOD = [*PERIOD_KEY, "period_end", "exposure"]
FINGERPRINT = "fingerprint"
ISSUED_PROPERTY = "roadrate.issued_version"
TOLERANCE = 1e-6
"""XGBoost adds up its trees in single precision, and another release of it may do so in another order."""
# One model may take for a number what the next takes for a code, so a column's name says what it holds.
_KINDS = {"string": "text", "boolean": "flag", "date": "date", "datetime64": "date", "datetime": "date"}


def utc_text(moment: datetime | None = None) -> str:
    return (moment or datetime.now(UTC)).astimezone(UTC).isoformat(timespec="seconds")


@dataclass(frozen=True)
class IssuedRows:
    """What is kept beside the scores. It is settled for the whole table, so that every bucket keeps to it."""

    model: dict[str, Any]
    inputs: dict[str, tuple[str, Any]]
    """For each stored input, the column that it comes from and its type."""

    @classmethod
    def of(cls, model: IssuedModel, table: PeriodTable) -> Self:
        inputs = {}
        for name in model.stored.pricing.input_columns:
            if name not in PERIOD and table.is_filled(name):
                values = table.rows[name].infer_objects() if name in table.rows else pd.Series(dtype=float)
                kind = _KINDS.get(pd.api.types.infer_dtype(values), "number")
                inputs[f"input_{kind}_{name.lower()}"] = name, float if kind == "number" else values.dtype
        return cls(model.columns, inputs)

    def rows(self, periods: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
        """With those of the inputs that `periods` has."""
        inputs = {
            to: periods[name].astype(kind) for to, (name, kind) in self.inputs.items() if name in periods
        }
        devices = device_digests(periods["device_id"]) if "device_id" in periods else None
        return assigned(scores, **self.model, **inputs, device_sha256=devices)

    def fingerprints(self, periods: pd.DataFrame, scores: pd.DataFrame) -> np.ndarray:
        return pd.util.hash_pandas_object(self.rows(periods, scores), index=False).to_numpy().view(np.int64)


def issue_prices(
    job: Job, model: IssuedModel, table: PeriodTable, scores: pd.DataFrame, fingerprints: np.ndarray
) -> int:
    """Keep the prices that differ from those of the last run, then write `scores`. Returns how many do."""
    version, issued = current_version(job), IssuedRows.of(model, table)
    is_new = ~np.isin(fingerprints, _last_fingerprints(job, version))
    if is_new.any():
        model.keep(job)
        new = issued.rows(table.rows[is_new], scores[is_new])
        new.insert(0, "issued_utc", utc_text())
        new.insert(0, "issue", version + 2)  # it rises with the commits, and starts at 1
        features = {to: name for to, (name, _) in issued.inputs.items() if name in table.named}
        job.warehouse.append(ISSUED_PRICES, table.with_rows(new, features).stored(), after=version)
    stamp = {ISSUED_PROPERTY: str(version + int(is_new.any()))}
    job.warehouse.write(SCORES, scores.assign(**{FINGERPRINT: fingerprints}), properties=stamp)
    return int(is_new.sum())


def current_version(job: Job) -> int:
    return job.warehouse.version(ISSUED_PRICES) if job.warehouse.exists(ISSUED_PRICES) else -1


def _last_fingerprints(job: Job, version: int) -> np.ndarray:
    """Those of `scores`, if the prices in it are the last that were issued."""
    if job.warehouse.exists(SCORES) and job.warehouse.properties(SCORES).get(ISSUED_PROPERTY) == str(version):
        return job.warehouse.read_arrow(SCORES, columns=[FINGERPRINT])[FINGERPRINT].to_numpy()
    return np.empty(0, np.int64)


def inputs_of(model: PricingModel, issued: pd.DataFrame) -> pd.DataFrame:
    """The frame that `model` was given, from rows of one issue."""
    inputs = {}
    for name in model.input_columns:
        stored = (f"input_{kind}_{name.lower()}" for kind in ("number", *_KINDS.values()))
        filled = (issued[column] for column in stored if column in issued and issued[column].notna().any())
        inputs[name] = next(filled, np.nan)
    return pd.DataFrame(inputs, issued.index).assign(**{name: issued[name] for name in PERIOD})


def agree(priced: pd.DataFrame, issued: pd.DataFrame) -> np.ndarray:
    """Which rows give all the figures that they were issued with."""
    names = [name for name in NUMBER_OUTPUTS if name in issued and issued[name].notna().any()]
    return np.isclose(priced[names], issued[names], rtol=TOLERANCE, atol=0, equal_nan=True).all(axis=1)


def conditions(job: Job, policy_ids: Sequence[str] | None, as_of: date | None) -> Conditions:
    """For the prices of these policies that had been issued by the end of that day."""
    where: list = [] if policy_ids is None else [("policy_id", "in", list(policy_ids))]
    if as_of:
        midnight = datetime.combine(as_of + timedelta(days=1), time(), ZoneInfo(job.settings.timezone))
        where.append(("issued_utc", "<", utc_text(midnight)))
    return where


def by_issue(
    job: Job, issues: Sequence[int], where: Conditions
) -> Iterator[tuple[IssuedModel, pd.DataFrame]]:
    """The rows of one issue at a time, with the model that priced them."""
    model = None
    for issue in sorted(issues):
        rows = job.warehouse.read_pandas(ISSUED_PRICES, where=[*where, ("issue", "==", int(issue))])
        name, version, sha256 = rows[MODEL_COLUMNS].iloc[0]
        if model is None or model.sha256 != sha256:
            model = IssuedModel.from_warehouse(job, name, version, sha256)
        yield model, rows
