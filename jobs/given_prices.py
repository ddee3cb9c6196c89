"""The price that each customer was given; or, where none was issued, the one that they would get."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import pandas as pd

from ..common import DataError, listing
from ..lake.tables import ISSUED_PRICES, POLICY_PERIODS, STATEMENTS
from ..lake.tracking.registry import CHAMPION
from ..lake.warehouse import PERIOD_KEY
from ..periods.devices import device_digests
from .billing.terms import Terms
from .issued.models import IssuedModel
from .issued.prices import (
    PERIOD,
    agree,
    by_issue,
    conditions,
    inputs_of,
)
from .issued.release_1 import adopt_scores
from .issued.renewals import with_previous_premiums
from .job import Job
from .period_columns import read_columns
from .stored_model import open_registry

KEY = list(PERIOD_KEY)
MODEL_STEPS = {"periods", "baseline", "update", "design"}


@dataclass(frozen=True)
class Prices:
    """Periods that one model priced."""

    model: IssuedModel
    rows: pd.DataFrame
    """The model's inputs, with `device_sha256`, and `issued_utc`, which is empty for a price never issued."""
    priced: pd.DataFrame


def find_prices(job: Job, policy_id: str | None, on: date | None, as_of: date | None) -> list[Prices]:
    """For one policy or all, the last price of the period that covers `on`, or else of the latest."""
    adopt_scores(job)
    ids, issued = None if policy_id is None else [policy_id], pd.DataFrame(columns=PERIOD)
    if job.warehouse.exists(ISSUED_PRICES):
        where = conditions(job, ids, as_of)
        issued = job.warehouse.read_pandas(ISSUED_PRICES, columns=[*PERIOD, "issue"], where=where)
        if len(chosen := _latest(issued.sort_values("issue"), on)):
            return _as_issued(job, chosen, is_one=policy_id is not None)
    if as_of:
        whom = "" if policy_id is None else f" to policy '{policy_id}'"
        raise DataError(f"By {as_of}, no price had been issued{whom}{f' for {on}' * bool(on)}.")
    return _not_issued(job, _chosen_from_book(job, policy_id, on, issued))


def book_rows(job: Job, model: IssuedModel, policy_ids: Sequence[str] | None = None) -> pd.DataFrame:
    """Those columns of `policy_periods` that the model reads, with the period and the device."""
    wanted = {*PERIOD, "device_id", *model.stored.pricing.input_columns}
    columns = [name for name in job.warehouse.columns(POLICY_PERIODS) if name in wanted]
    if policy_ids is None:
        return read_columns(job, columns, job.warehouse.version(POLICY_PERIODS))
    return job.warehouse.read_pandas(POLICY_PERIODS, columns=columns, where=conditions(job, policy_ids, None))


def _latest(rows: pd.DataFrame, on: date | None) -> pd.DataFrame:
    start, end = (pd.to_datetime(rows[name]) for name in ("period_start", "period_end"))
    if on is not None:
        start = start[~((start > pd.Timestamp(on)) | (end < pd.Timestamp(on)))]
    ordered = rows.loc[start.sort_values(kind="stable", na_position="first").index]
    return ordered.drop_duplicates("policy_id", keep="last")


def _as_issued(job: Job, chosen: pd.DataFrame, is_one: bool) -> list[Prices]:
    found, where = [], conditions(job, chosen["policy_id"].tolist(), None)
    for model, issued in by_issue(job, chosen["issue"].unique().tolist(), where):
        issued = issued.merge(chosen[[*KEY, "issue"]], on=[*KEY, "issue"], how="inner")
        if has_inputs := issued["issue"].iloc[0] > 0:
            rows = inputs_of(model.stored.pricing, issued).assign(device_sha256=issued["device_sha256"])
        else:  # release 1 kept none, so those of policy_periods serve if they give the same price
            rows = _with_digests(book_rows(job, model, issued["policy_id"].tolist()))
            rows = issued[PERIOD].merge(rows.drop(columns=PERIOD[2:]), on=KEY, how="left")
        priced = model.stored.pricing.predict(rows)
        same = agree(priced, issued)
        if not same.all():
            why = "come out otherwise now" if has_inputs else "were issued by release 1, which kept no inputs"
            problem = (
                f"The prices of {listing(issued['policy_id'][~same], 3)} {why}, and cannot be explained. "
                "`roadrate score` issues them anew, and `roadrate export issued_prices` shows what was given."
            )
            if is_one:
                raise DataError(problem)
            job.say(f"  WARNING: {(~same).sum():,} pages are left out. {problem}", "bold")
        found.append(Prices(model, rows.assign(issued_utc=issued["issued_utc"])[same], priced[same]))
    return found


def _chosen_from_book(job: Job, policy_id: str | None, on: date | None, issued: pd.DataFrame) -> pd.DataFrame:
    where = conditions(job, None if policy_id is None else [policy_id], None)
    rows = job.warehouse.read_pandas(POLICY_PERIODS, columns=PERIOD, where=where)
    if rows.empty and issued.empty:
        examples = job.warehouse.read_arrow(POLICY_PERIODS, columns=["policy_id"])["policy_id"][:3].unique()
        raise DataError(
            f"There is no policy '{policy_id}' in {ISSUED_PRICES} or {POLICY_PERIODS}. The ids look like "
            f"{listing(examples.to_pylist())}."
        )
    if (chosen := _latest(rows, on)).empty:
        known = {*zip(rows["period_start"], rows["period_end"], strict=True)}
        known |= {*zip(issued["period_start"], issued["period_end"], strict=True)}
        spans = listing(sorted(f"{start} to {end}" for start, end in known))
        subject = "The book" if policy_id is None else f"Policy '{policy_id}'"
        raise DataError(f"{subject} has no period on {on}. Its periods are {spans}.")
    return chosen[KEY]


def _not_issued(job: Job, chosen: pd.DataFrame) -> list[Prices]:
    """A period that is billed by the month goes by the model of its statements."""
    chosen, found = chosen.assign(tariff=""), []
    if job.warehouse.exists(STATEMENTS):
        where = conditions(job, chosen["policy_id"].tolist(), None)
        billed = job.warehouse.read_pandas(STATEMENTS, columns=[*KEY, "tariff"], where=where)
        chosen = chosen[KEY].merge(billed.drop_duplicates(KEY), on=KEY, how="left").fillna({"tariff": ""})
    for tariff, periods in chosen.groupby("tariff"):
        model = Terms.kept(job, tariff).model if tariff else _model_in_force(job)
        rows = book_rows(job, model, periods["policy_id"].tolist()).merge(periods[KEY], on=KEY, how="inner")
        rows = with_previous_premiums(job, model.stored.pricing, _with_digests(rows))
        found.append(Prices(model, rows.assign(issued_utc=None), model.stored.pricing.predict(rows)))
    return found


def _model_in_force(job: Job) -> IssuedModel:
    """The champion, or before there is one the model behind the table `premiums`."""
    if CHAMPION not in open_registry(job).aliases():
        version = job.record("price")["version"]
        if job.ledger.since("price") & MODEL_STEPS:
            raise DataError(
                "The table premiums is older than the data or the models. Use `roadrate run` first."
            )
        return IssuedModel.from_registry(job, version)
    model = IssuedModel.from_registry(job, CHAMPION)
    model.require_its_definitions(job)
    window = model.stored.window and model.stored.window.model_dump(mode="json")
    if model.stored.pricing.update.columns and window != job.record("periods").get("window"):
        raise DataError(
            f"No price was issued, and {POLICY_PERIODS} joins the driving otherwise than the champion, "
            f"version {model.version}, learned it. Use `roadrate score` first."
        )
    return model


def _with_digests(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(device_sha256=device_digests(rows["device_id"]) if "device_id" in rows else None)
