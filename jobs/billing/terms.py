"""The table `billing_tariffs`: each distance tariff that was billed under, with its model."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from ...common import DataError, SettingsError
from ...lake.tables import BILLING_TARIFFS, POLICY_PERIODS
from ...lake.tracking.registry import CHAMPION
from ...models.experience import earned_part
from ...models.pricing import PricingModel
from ...models.product.distance_tariff import DistanceTariff
from ...models.product.premium import PREVIOUS_PREMIUM
from ..experience import stored_basis
from ..issued.models import MODEL_COLUMNS, IssuedModel
from ..job import Job
from ..period_columns import read_columns
from ..step_log import digest

YEARLY_KM = "distance_yearly_km"
NAME_LENGTH = 12
_LEARNED_FROM = ["period_start", "period_end", "earned_exposure", "reported_share", "claim_count", YEARLY_KM]


@dataclass(frozen=True)
class Terms:
    """What a policy period is billed under, from its first statement to its last."""

    name: str
    model: IssuedModel
    tariff: DistanceTariff

    @classmethod
    def kept(cls, job: Job, name: str) -> Self:
        if not (rows := _rows(job, name)):
            raise DataError(
                f"The tariff {name} is missing from {job.warehouse.address(BILLING_TARIFFS)}. Restore it."
            )
        model = IssuedModel.from_warehouse(job, *(rows[0][column] for column in MODEL_COLUMNS))
        return cls(name, model, DistanceTariff.model_validate_json(rows[0]["terms"]))

    @classmethod
    def current(cls, job: Job) -> Self:
        """For new periods: the champion's, under today's settings. The first call fits and keeps them."""
        model = IssuedModel.from_registry(job, CHAMPION)
        name = digest([model.sha256, job.settings.billing.model_dump()])[:NAME_LENGTH]
        if not _rows(job, name):
            tariff = _fit(job, model.stored.pricing)
            model.keep(job)
            row = {"tariff": name, **model.columns, "terms": tariff.model_dump_json()}
            job.warehouse.append(BILLING_TARIFFS, pa.Table.from_pylist([row]))
        return cls.kept(job, name)

    def describe(self) -> str:
        tariff = self.tariff
        bands = [*(f"up to {km:,.0f} km" for km in tariff.bands_km), "beyond" if tariff.bands_km else ""]
        rates = ", ".join(
            f"{rate:.2%} {band}" for rate, band in zip(tariff.rates_per_1000km, bands, strict=True)
        )
        return (
            f"Tariff {self.name} of version {self.model.version}, in shares of the standard price: "
            f"{tariff.fixed_share:.1%} fixed, and for 1,000 km {rates}"
        )


def driving_factor(model: PricingModel, periods: pd.DataFrame, mean_km: float) -> pd.Series:
    """The applied factor at the book's average distance: the rates charge for distance, and only they."""
    if YEARLY_KM in periods:
        periods = periods.assign(**{YEARLY_KM: periods[YEARLY_KM].where(periods[YEARLY_KM].isna(), mean_km)})
    return model.predict(periods)["applied_factor"]


def _rows(job: Job, name: str) -> list[dict]:
    if not job.warehouse.exists(BILLING_TARIFFS):
        return []
    return job.warehouse.read_arrow(BILLING_TARIFFS, where=[("tariff", "==", name)]).to_pylist()


def _fit(job: Job, model: PricingModel) -> DistanceTariff:
    baselines, settings = model.baselines, job.settings.billing
    in_money = baselines.is_tariff or "severity" in baselines.models or baselines.assumed_severity != 1
    if "frequency" not in baselines.models or not in_money:
        raise SettingsError(
            "The champion's premiums are not in money, so there is nothing to bill. Give claims with their "
            "amounts or baseline.assumed_severity, then use `roadrate run` and `roadrate promote`."
        )
    periods = _experience(job, model)
    priced = model.predict(periods)
    solid = (~priced["thin_data"] & priced["has_telematics"]).to_numpy()
    periods, priced = periods[solid], priced[solid]
    if not (mean_km := periods[YEARLY_KM].mean()) > 0:
        raise DataError(
            f"No period of {job.warehouse.address(POLICY_PERIODS)} has enough driving to set rates by. Load "
            "more of it and use `roadrate run`."
        )
    if settings.fixed_share is not None:
        return DistanceTariff(**settings.model_dump(), mean_km=mean_km)
    return DistanceTariff.fit(
        settings,
        periods[YEARLY_KM].to_numpy(),
        driving_factor(model, periods, mean_km).to_numpy(),
        periods["claim_count"].to_numpy(),
        (periods["exposure"] * priced["baseline_frequency"]).to_numpy(),
        priced["baseline_premium"].to_numpy(),
        income=float(priced["baseline_premium"] @ priced["applied_factor"]),
    )


def _experience(job: Job, model: PricingModel) -> pd.DataFrame:
    wanted = {*model.input_columns, *_LEARNED_FROM}
    columns = [name for name in job.warehouse.columns(POLICY_PERIODS) if name in wanted]
    periods = read_columns(job, columns, job.warehouse.version(POLICY_PERIODS))
    periods = earned_part(periods, stored_basis(job).valuation).assign(**{PREVIOUS_PREMIUM: np.nan})
    if YEARLY_KM not in periods:
        raise DataError("policy_periods was made without driving data. Use `roadrate run` first.")
    return periods[periods[YEARLY_KM].notna() & (periods["exposure"] > 0)]
