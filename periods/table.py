"""A table of policy periods whose own columns are on the driver, and whose driving features are not."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..lake.buckets import Bucket, Engine, Output, Result, conform
from ..lake.stored_types import to_arrow
from .features import Features
from .policies import KEY, LEADING

ROW = "row"
_FEATURES_FOLLOW = "observed_days"
_OWN = "own:"
_NO_FEATURES = -1


@dataclass(frozen=True)
class PeriodTable:
    """It can be used for as long as its engine is open."""

    engine: Engine
    rows: pd.DataFrame
    features: Features | None = None
    labels: np.ndarray | None = None
    """For each value of the index of `rows`, the `period` of its features."""
    named: Mapping[str, str] = field(default_factory=dict)
    """The table's columns that are features, and which feature each is."""

    @classmethod
    def of(cls, engine: Engine, periods: pd.DataFrame, features: Features | None) -> Self:
        """The periods in the order and the types of `policy_periods`. Their index is that of the features."""
        leading = [name for name in LEADING if name in periods]
        rows = periods[leading + [name for name in periods if name not in leading]].sort_values(KEY)
        labels, rows.index, rows.attrs = rows.index.to_numpy(), pd.RangeIndex(len(rows)), {}
        for name in rows.columns.intersection(["period_start", "period_end", "quote_date"]):
            rows[name] = _as_dates(rows[name])
        if "claim_count" in rows:
            rows["claim_count"] = rows["claim_count"].astype("int64")
        return cls(
            engine, rows, features, labels, {name: name for name in features.columns} if features else {}
        )

    @property
    def columns(self) -> list[str]:
        own = list(self.rows)
        at = own.index(_FEATURES_FOLLOW) + 1 if _FEATURES_FOLLOW in own else len(own)
        return [*own[:at], *self.named, *own[at:]]

    def is_filled(self, name: str) -> bool:
        """Whether there is such a column, with a value in any row."""
        if self.features and name in self.named:
            return self.named[name] in self.features.filled
        return name in self.rows and bool(self.rows[name].notna().any())

    def with_rows(self, rows: pd.DataFrame, named: Mapping[str, str] | None = None) -> Self:
        """Other columns, or fewer rows, under the same index."""
        return replace(self, rows=rows, named=self.named if named is None else named)

    def to_pandas(self, features: Collection[str] | None = None) -> pd.DataFrame:
        """Bring it to the driver, with these features or all."""
        named = {name: own for name, own in self.named.items() if features is None or name in features}
        if not named:
            return self.rows
        table, schema = (
            self.with_rows(self.rows[["policy_id"]], named),
            pa.schema(dict.fromkeys(named, "float64")),
        )
        found = self.engine.collect(table._each(partial(_numbered, schema=schema))["rows"]).sort_by(ROW)
        driving = conform(found, schema).to_pandas().set_axis(self.rows.index)
        return pd.concat([self.rows, driving], axis=1)[self.with_rows(self.rows, named).columns]

    def stored(self) -> Any:
        """What `Warehouse.write` and `append` take. The features do not pass through the driver at once."""
        if not self.named:
            return self.rows
        own = to_arrow(self.rows)
        schema = pa.schema([own.field(n) if n in self.rows else (n, pa.float64()) for n in self.columns])
        return self.engine.frame(self._each(_as_it_is, own)["rows"], schema)

    def each(self, work: Callable[[pd.DataFrame], Result]) -> Output:
        """Do the work on each bucket of the whole table, whose index is the position in `rows`."""
        if self.features is None:
            self.engine.plan(len(self.rows), len(self.columns))
        return self._each(partial(_on_frame, work=work))

    def _each(self, work: Callable[[pa.Table, np.ndarray], Result], own: pa.Table | None = None) -> Output:
        own = pa.Table.from_pandas(self.rows, preserve_index=False) if own is None else own
        homes, periods, features = self.rows["policy_id"].to_numpy(), np.full(len(own), _NO_FEATURES), None
        if self.features and self.labels is not None and "features" in self.features.output:
            labels = self.labels[self.rows.index]
            found = self.features.observed["home"].reindex(labels)
            homes, periods = np.where(found.isna(), homes, found), np.where(found.isna(), periods, labels)
            features = self.features.output["features"] if self.named else None
        places = {"device_id": pa.array(homes, pa.string()), "period": periods, ROW: np.arange(len(own))}
        given = pa.table(places | {_OWN + name: own[name] for name in own.column_names})
        join = partial(_join, work=work, schema=own.schema, named=self.named)
        return self.engine.each(join, own=self.engine.give(given), features=features)


def _as_dates(times: pd.Series) -> np.ndarray:
    """One object for each distinct day, and not for each row."""
    codes, distinct = pd.factorize(times)
    return np.array([*distinct.date, None], object)[codes]


def _join(
    bucket: Bucket,
    work: Callable[[pa.Table, np.ndarray], Result],
    schema: pa.Schema,
    named: Mapping[str, str],
) -> Result:
    if not len(given := bucket.rows("own")):
        return {}, {}
    given = given.sort_by(ROW)
    own = conform(given, pa.schema([field.with_name(_OWN + field.name) for field in schema]))
    features = bucket.rows(
        "features", pa.schema({"period": "int64"} | dict.fromkeys(named.values(), "float64"))
    )
    features = features.take(pc.index_in(given["period"], features["period"].combine_chunks()))
    columns = [*own.columns, *(features[name] for name in named.values())]
    return work(pa.table(columns, [*schema.names, *named], metadata=schema.metadata), given[ROW].to_numpy())


def _as_it_is(rows: pa.Table, positions: np.ndarray) -> Result:
    return {"rows": rows}, {}


def _numbered(rows: pa.Table, positions: np.ndarray, schema: pa.Schema) -> Result:
    return {"rows": rows.select(schema.names).append_column(ROW, [positions])}, {}


def _on_frame(rows: pa.Table, positions: np.ndarray, work: Callable[[pd.DataFrame], Result]) -> Result:
    return work(rows.to_pandas(split_blocks=True).set_axis(positions))
