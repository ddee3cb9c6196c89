"""What the period before a renewal cost, from the prices that were issued."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...lake.tables import ISSUED_PRICES
from ...lake.warehouse import PERIOD_KEY
from ...models.frames import assigned
from ...models.pricing import PricingModel
from ...models.product.premium import PREVIOUS_PREMIUM, charged_years
from ..job import Job
from .prices import PERIOD

RENEWAL_GAP = pd.Timedelta(days=31)
"""A period that starts further from the end of the last one is new business, or a change in mid-term."""
ROWS_AT_ONCE = 1_000_000


def with_previous_premiums(job: Job, model: PricingModel, periods: pd.DataFrame) -> pd.DataFrame:
    """`periods` with the `previous_premium` that the model's cap needs, unless the policy table gives it."""
    is_given = PREVIOUS_PREMIUM in periods and periods[PREVIOUS_PREMIUM].notna().any()
    if is_given or PREVIOUS_PREMIUM not in model.input_columns:
        return periods
    previous = pd.Series(np.nan, periods.index)
    if job.warehouse.exists(ISSUED_PRICES) and len(starts := periods["period_start"].dropna()):
        issued = None
        for lot in _issued_near(job, periods["policy_id"], starts):
            issued = _deciding(periods, pd.concat([issued, lot], ignore_index=True))
        previous = previous if issued is None else previous_premiums(periods, issued)
    job.say(
        f"  {previous.notna().sum():,} of {len(periods):,} periods renew one whose price was issued, and are "
        "capped against it; the others count as new business."
    )
    return assigned(periods, **{PREVIOUS_PREMIUM: previous})


def _issued_near(job: Job, policy_ids: pd.Series, starts: pd.Series) -> Iterator[pd.DataFrame]:
    """The renewals' own prices, then those of periods that they may renew, some issues at a time."""
    warehouse, ours = job.warehouse, pa.array(policy_ids.unique(), pa.string())
    version, first, last = (
        warehouse.version(ISSUED_PRICES),
        pd.Timestamp(starts.min()),
        pd.Timestamp(starts.max()),
    )
    for column, gap in (("period_start", pd.Timedelta(0)), ("period_end", RENEWAL_GAP)):
        near = [(column, ">=", (first - gap).date()), (column, "<=", (last + gap).date())]
        counts = warehouse.read_arrow(ISSUED_PRICES, version, columns=["issue"], where=near)[
            "issue"
        ].value_counts()
        sizes = pd.Series(counts.field("counts"), counts.field("values")).sort_index()
        for _, lot in sizes.groupby(sizes.cumsum() // ROWS_AT_ONCE):
            where = [*near, ("issue", ">=", int(lot.index[0])), ("issue", "<=", int(lot.index[-1]))]
            rows = warehouse.read_arrow(
                ISSUED_PRICES, version, columns=[*PERIOD, "premium", "issue"], where=where
            )
            yield rows.filter(pc.is_in(rows["policy_id"], ours)).to_pandas(date_as_object=False)


def _deciding(periods: pd.DataFrame, issued: pd.DataFrame) -> pd.DataFrame:
    """Those of the prices that `previous_premiums` can still need when more of them come."""
    firsts = issued.sort_values("issue").drop_duplicates(list(PERIOD_KEY)).index
    return issued.loc[firsts.union(_last_before(periods, issued)["price"].unique())]


def previous_premiums(periods: pd.DataFrame, issued: pd.DataFrame) -> pd.Series:
    """The last price of each policy's period before, for a period as long as the new one.

    Prices issued since the renewal's own first do not count: scoring the old period again must not move it.
    """
    last = _last_before(periods, issued)
    scaled = last["premium"] * charged_years(last["exposure"]) / charged_years(last["exposure_before"])
    return scaled.reindex(periods.index).astype(float)


def _last_before(periods: pd.DataFrame, issued: pd.DataFrame) -> pd.DataFrame:
    """Each renewal beside the price before it, whose index is `price`."""
    periods, issued = (
        rows.assign(
            **{name: pd.to_datetime(rows[name]).dt.as_unit("s") for name in ("period_start", "period_end")}
        )
        for rows in (periods[PERIOD], issued)
    )
    first = issued.groupby(list(PERIOD_KEY))["issue"].min().rename("first_issue")
    renewals = periods.join(first, on=list(PERIOD_KEY)).rename_axis("row").reset_index()
    pairs = renewals.merge(
        issued.reset_index(names="price"), on="policy_id", suffixes=("", "_before"), how="inner"
    )
    pairs = pairs[
        (pairs["period_start_before"] < pairs["period_start"])
        & ((pairs["period_start"] - pairs["period_end_before"]).abs() <= RENEWAL_GAP)
        & ~(pairs["issue"] >= pairs["first_issue"])
    ]
    return (
        pairs.sort_values(["period_start_before", "issue"])
        .drop_duplicates("row", keep="last")
        .set_index("row")
    )
