"""The whole tariff: baseline premium times applied factor (Henckaerts and Antonio 2022, section 2.4)."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from ..common import DataError, PlatformError
from .baseline.encoding import as_numbers, require_columns
from .baseline.model import PREDICTIONS, Baselines
from .credibility import Credibility
from .flags import as_flags
from .level import AWAITS, Level
from .product.design import Design
from .product.premium import PremiumRule
from .trend import Trend
from .update.model import Update

FORMAT_VERSION = 2
MANIFEST = "pricing.json"
NUMBER_OUTPUTS = (
    *PREDICTIONS.values(),
    "baseline_premium",
    "update_factor",
    "applied_factor",
    "pure_premium",
    "premium",
)
FLAG_OUTPUTS = ("has_telematics", "thin_data")
_PARTS: dict[str, type[BaseModel]] = {
    "update": Update,
    "design": Design,
    "credibility": Credibility,
    "level": Level,
    "trend": Trend,
    "premium_rule": PremiumRule,
}
"""Each changes nothing by default, which is how a model from before it existed is read."""


@dataclass(frozen=True)
class PricingModel:
    """Prices policy periods. The job, `roadrate score` and the served model all go through `predict`."""

    baselines: Baselines
    update: Update = field(default_factory=Update)
    design: Design = field(default_factory=Design)
    needs_observed_share: bool = False
    """Set when training had partly observed periods: a full period cannot then be taken for granted."""
    credibility: Credibility = field(default_factory=Credibility)
    level: Level = field(default_factory=Level)
    trend: Trend = field(default_factory=Trend)
    premium_rule: PremiumRule = field(default_factory=PremiumRule)

    @property
    def rating_columns(self) -> list[str]:
        return list(dict.fromkeys([*self.baselines.required_columns, *self.update.rating_columns]))

    @property
    def required_columns(self) -> list[str]:
        return list(dict.fromkeys([*self.rating_columns, *(["period_start"] if self.trend else [])]))

    @property
    def optional_columns(self) -> list[str]:
        """The driving data, which a policy without a device does not have, and what refines the price."""
        names = ["has_telematics", "observed_share", *self.update.columns, *self.credibility.columns]
        names += ["hidden_share"] if self.design.unobserved_factor is not None else []
        names += ["earned_exposure"] if self.update.totals else []
        names += [AWAITS] if self.level.with_device != 1 else []
        names += ["period_end"] if self.trend else []
        names += self.premium_rule.columns
        return [name for name in dict.fromkeys(names) if name not in self.required_columns]

    @property
    def input_columns(self) -> list[str]:
        return [*self.required_columns, *self.optional_columns]

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The premium of each whole period, and its parts."""
        require_columns(frame, self.required_columns)
        _check_exposure(frame)
        driving = self.driving(frame)
        priced = self.baselines.predict(frame)
        more_claims, dearer_claims = self.multipliers(frame)
        priced["baseline_frequency"] *= more_claims
        priced["baseline_severity"] *= dearer_claims
        is_tariff = self.baselines.is_tariff
        priced["baseline_premium"] = (self.baselines.premium if is_tariff else self.expected_cost)(
            frame, priced
        )
        priced["update_factor"] = self.update.factor(driving)
        weight = self.update.credibility(driving)
        priced["applied_factor"] = self.design.apply(priced["update_factor"].to_numpy(), driving, weight)
        priced["pure_premium"] = priced["baseline_premium"] * priced["applied_factor"]
        terms = frame.reindex(columns=["exposure", *self.premium_rule.columns])  # none before is new business
        priced["premium"] = self.premium_rule.apply(priced["pure_premium"], terms)
        priced["has_telematics"] = driving["has_telematics"].to_numpy()
        priced["thin_data"] = self.update.is_thin(driving)
        return priced

    def expected_cost(self, frame: pd.DataFrame, priced: pd.DataFrame) -> np.ndarray:
        """The losses expected at the factor 1. That is the baseline premium, unless that is a tariff."""
        cost = self.baselines.expected_cost(frame, priced)
        return cost if "severity" in self.baselines.models else cost * self.multipliers(frame)[1]

    def multipliers(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """What the level and the trend make of each row's baseline frequency and severity."""
        (frequency, severity), (more, dearer) = self.level.factors(frame), self.trend.factors(frame)
        return frequency * more, severity * dearer

    def driving(self, frame: pd.DataFrame) -> pd.DataFrame:
        """What the update reads, checked and made credible. Unless told, driving data means a device."""
        measures = {name: as_numbers(frame[name]) for name in self.update.columns if name in frame}
        has_device = np.zeros(len(frame), dtype=bool)
        for values in measures.values():
            has_device |= ~np.isnan(values)
        if "has_telematics" in frame:
            stated = as_flags(frame["has_telematics"])
            has_device = np.where(np.isnan(stated), has_device, stated == 1)
        if has_device.any():
            needs_share = self.needs_observed_share and self.update.columns
            require_columns(frame, [*self.update.columns, *(["observed_share"] if needs_share else [])])
        share = (
            as_numbers(frame["observed_share"]) if "observed_share" in frame else np.full(len(frame), np.nan)
        )
        if (wrong := (share < 0) | (share > 1 + 1e-9)).any():
            raise DataError(f"Column 'observed_share' must be from 0 to 1, not {share[wrong][0]:g}.")
        share = np.nan_to_num(share, nan=0.0 if self.needs_observed_share else 1.0)
        given = [*self.update.rating_columns, *self.credibility.columns, "hidden_share"]
        columns: dict[str, Any] = {name: measures.get(name, np.nan) for name in self.update.columns}
        columns |= {name: frame[name].array for name in given if name in frame}
        columns |= {"has_telematics": has_device, "observed_share": share}
        if self.update.totals and "earned_exposure" in frame:  # a total has grown only for as long as that
            columns["exposure"] = frame["earned_exposure"].fillna(frame["exposure"]).array
        return self.credibility.apply(pd.DataFrame(columns, frame.index, copy=False))

    def to_files(self) -> dict[str, bytes]:
        manifest = {
            "format_version": FORMAT_VERSION,
            "needs_observed_share": self.needs_observed_share,
            **{name: getattr(self, name).model_dump(mode="json") for name in _PARTS},
        }
        return {
            MANIFEST: json.dumps(manifest, indent=1, allow_nan=False).encode(),
            **self.baselines.to_files(),
        }

    @classmethod
    def from_files(cls, files: Mapping[str, bytes], name: str = "This model") -> Self:
        if MANIFEST not in files:
            raise PlatformError(f"{name} is not a Roadrate pricing model: it has no {MANIFEST}.")
        manifest = json.loads(files[MANIFEST])
        check_format(manifest["format_version"], name)
        parts: dict[str, Any] = {
            key: kind.model_validate(manifest.get(key, {})) for key, kind in _PARTS.items()
        }
        return cls(
            Baselines.from_files(files), needs_observed_share=manifest["needs_observed_share"], **parts
        )


def check_format(format_version: int, name: str) -> None:
    if format_version > FORMAT_VERSION:
        raise PlatformError(
            f"{name} has format version {format_version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade Roadrate."
        )


def _check_exposure(frame: pd.DataFrame) -> None:
    years = as_numbers(frame["exposure"])
    if wrong := int((~(years >= 0)).sum()):
        raise DataError(
            f"Column 'exposure' is empty or negative in {wrong:,} rows. Give the period in years."
        )
