"""Which device each policy period has, and which of them the driving data knows."""

import pandas as pd

from ..common import DataError, listing
from ..common.devices import device_digest
from ..lake.checks import Quality
from .context import DrivingTables
from .policies import overlapping

NO_TELEMATICS = "priced without the device's data"


def device_digests(devices: pd.Series) -> pd.Series:
    """What stands for each device in `forgotten_devices` and `issued_prices`."""
    return devices.map(device_digest, na_action="ignore").astype(object)


def with_devices(periods: pd.DataFrame, tables: DrivingTables, origin: str) -> pd.DataFrame:
    """The periods with a `device_id`, which is empty where the device was forgotten."""
    devices = periods["device_id"] if "device_id" in periods else periods["policy_id"]
    if tables.forgotten:
        devices = devices.mask(device_digests(devices).isin(tables.forgotten), None)
    periods = periods.assign(device_id=devices)
    clashes = overlapping(periods, "device_id")
    if len(clashes):
        raise DataError(
            f"{origin}: column device_id puts one device on two policies on the same day, so its "
            f"driving would count twice: {listing(clashes['device_id'].unique(), 3)} (data row "
            f"{clashes.index[0] + 1}). Give the rows a period_start and period_end that do not overlap."
        )
    return periods


def account_for_devices(
    reporting: pd.Index,
    periods: pd.DataFrame,
    history: pd.DataFrame,
    seen: pd.DataFrame,
    origin: str,
    quality: Quality,
) -> tuple[pd.Series, pd.Series]:
    """The periods with a device whose driving was due, and those whose driving is not due yet.

    A device under the policy's own number, as when the table names none, must have shown that it exists.
    """
    insured = history["device_id"].dropna()
    is_insured = reporting.isin(insured)
    if len(insured) and len(reporting) and not is_insured.any():
        raise DataError(
            f"{origin}: no device of the policies ({listing(sorted(set(insured)), 3)}) occurs in the "
            f"driving data ({listing(sorted(reporting), 3)}). Map policies.columns.device_id to the column "
            "that holds them."
        )
    is_due = ((seen["observed_days"] > 0) | (seen["hidden_share"] > 0)).reindex(
        periods.index, fill_value=False
    )
    silent = is_due & (seen["observed_days"].reindex(periods.index) == 0)
    quality.note("features", "the device sent nothing within the period", silent.sum(), NO_TELEMATICS)
    quality.note("device_days", "devices that are on no policy", (~is_insured).sum(), "not used")
    devices = periods["device_id"]
    has_device = devices.notna() & ((devices != periods["policy_id"]) | devices.isin(reporting))
    return is_due & (has_device | devices.isna()), has_device & ~is_due
