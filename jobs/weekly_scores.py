"""A driver's score from 0 to 100, week by week: the share of drivers whose habits are priced as riskier."""

from datetime import date

import numpy as np
import pandas as pd

from ..features.daily import SUMS
from ..lake.tables import DEVICE_DAYS
from ..lake.warehouse import Conditions
from ..models.pricing import PricingModel
from ..periods.devices import device_digests
from ..periods.driving_features import BASES, driving_features
from ..periods.settings import WindowRules
from .job import Job

WEEKS = 12
DAYS_PER_WEEK = 7
FEWEST_KM = 20.0
MOST_UNSEEN_SHARE = 0.2
AMOUNTS = ("distance_yearly_km", "days_per_week", "hours_per_week")
"""How much is driven. Where any habit is priced, it is not scored: a holiday is not better driving."""
COLUMNS = ["row", "week", "distance_km", "score"]


class Scorer:
    """Scores weeks against `peers`, periods as in `policy_periods`, by the factor that `model` gives them."""

    def __init__(self, model: PricingModel, rules: WindowRules, peers: pd.DataFrame) -> None:
        self._model, self._rules = model, rules
        driving = model.driving(peers)
        seen = model.update.observed(driving) > 0
        solid = seen & ~model.update.is_thin(driving)
        driving = driving[solid if solid.any() else seen]
        amounts = [name for name in AMOUNTS if name in model.update.columns]
        has_habits = len(amounts) < len(model.update.columns)
        self._held = {name: driving[name].median() for name in amounts if has_habits}
        self._factors = np.sort(self._factor(driving))

    def scores(self, periods: pd.DataFrame, days: pd.DataFrame) -> pd.DataFrame:
        """`COLUMNS` for each week, from Monday, of `days`: device days with the `row` of their period.

        A week has no score when too little of its driving was recorded to judge it by.
        """
        day = pd.to_datetime(days["day"])
        monday = (day - pd.to_timedelta(day.dt.dayofweek, unit="D")).rename("week")
        sums = days.reindex(columns=SUMS).astype(float).assign(driving_days=days["distance_km"] > 0)
        sums = sums.groupby([days["row"], monday]).sum(min_count=1).assign(observed_days=DAYS_PER_WEEK)
        bases = {name: sums[column] for name, column in BASES.items()}
        weeks = driving_features(sums, self._rules).assign(**bases, basis_days=DAYS_PER_WEEK)
        # What a week cannot tell, such as rating factors and totals, comes from its period.
        frame = periods.loc[sums.index.get_level_values("row")].set_axis(sums.index)
        frame = pd.concat([frame.drop(columns=weeks.columns, errors="ignore"), weeks], axis=1).reset_index(
            drop=True
        )
        driving = self._model.driving(frame.assign(has_telematics=True, observed_share=1.0))
        factors, km = self._factor(driving), sums["distance_km"]
        lower, up_to = (self._factors.searchsorted(factors, side) for side in ("left", "right"))
        score = pd.Series(100 * (1 - (lower + up_to) / (2 * len(self._factors))), sums.index).round()
        is_hidden = sums["km_unseen"] > MOST_UNSEEN_SHARE * (km + sums["km_unseen"])
        is_judged = (km >= FEWEST_KM) & ~is_hidden & (self._model.update.observed(driving) > 0)
        return pd.DataFrame({"distance_km": km, "score": score.where(is_judged)}).reset_index()

    @property
    def tells_apart(self) -> bool:
        return len(self._factors) > 0 and self._factors[0] < self._factors[-1]

    def _factor(self, driving: pd.DataFrame) -> np.ndarray:
        return self._model.update.full_factor(driving.assign(**self._held))


def recent_days(job: Job, periods: pd.DataFrame, book: pd.DataFrame, as_of: date | None) -> pd.DataFrame:
    """The device days of each period's last weeks, with its index in `row`.

    A renewal reaches back into the earlier periods of its policy in `book` that had the same device.
    """
    cover = periods[["policy_id", "period_start", "period_end"]].assign(
        device_id=_devices(job, periods, book)
    )
    cover = cover.dropna(subset="device_id").rename_axis("row").reset_index()
    cover["first"] = pd.to_datetime(cover["period_start"])
    if "device_id" in book:
        since = pd.to_datetime(book["period_start"]).groupby([book["policy_id"], book["device_id"]]).min()
        earlier = cover.join(since.rename("since"), on=["policy_id", "device_id"])["since"]
        cover["first"] = cover["first"].mask(earlier < cover["first"], earlier)
    cover["last"] = pd.to_datetime(cover["period_end"])
    if as_of:
        cover["last"] = cover["last"].where(cover["last"] < pd.Timestamp(as_of), pd.Timestamp(as_of))
    theirs: Conditions = [("device_id", "in", cover["device_id"].unique().tolist())]

    def within(days: pd.DataFrame) -> pd.DataFrame:
        pairs = days.merge(cover[["row", "device_id", "first", "last"]], on="device_id", how="inner")
        day = pd.to_datetime(pairs["day"])
        pairs, day = (part[~((day < pairs["first"]) | (day > pairs["last"]))] for part in (pairs, day))
        latest = day.groupby(pairs["row"]).transform("max")
        return pairs[
            day >= latest - pd.to_timedelta(latest.dt.dayofweek + (WEEKS - 1) * DAYS_PER_WEEK, unit="D")
        ]

    wanted = within(job.warehouse.read_pandas(DEVICE_DAYS, columns=["device_id", "day"], where=theirs))
    if wanted.empty:
        return wanted
    stored = set(job.warehouse.columns(DEVICE_DAYS))
    columns = ["device_id", "day", *(name for name in SUMS if name in stored)]
    where = [*theirs, ("day", ">=", wanted["day"].min()), ("day", "<=", wanted["day"].max())]
    return within(job.warehouse.read_pandas(DEVICE_DAYS, columns=columns, where=where))


def _devices(job: Job, periods: pd.DataFrame, book: pd.DataFrame) -> pd.Series:
    """The devices behind the digests: mostly among the policy's own rows, else among all that reported."""
    own = book[book["policy_id"].isin(periods["policy_id"])]
    names = (
        pd.concat([periods["policy_id"], own.get("device_id", periods["policy_id"])])
        .dropna()
        .drop_duplicates()
    )
    found = periods["device_sha256"].map(names.set_axis(device_digests(names)))
    if (found.isna() & periods["device_sha256"].notna()).any():
        names = job.warehouse.read_arrow(DEVICE_DAYS, columns=["device_id"])["device_id"].unique().to_pandas()
        found = periods["device_sha256"].map(names.set_axis(device_digests(names)))
    return found.astype(object)
