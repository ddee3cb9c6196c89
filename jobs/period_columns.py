"""Reading `policy_periods` without the driving features that a step has no use for."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from ..features.dictionary import HEATMAP_COLUMNS
from ..lake.memory import release_memory
from ..lake.tables import POLICY_PERIODS
from ..lake.warehouse import PERIOD_KEY
from ..models.update.candidates import MIN_STABLE_HEATMAPS
from ..periods.features import BASIS_COLUMNS, FEATURE_COLUMNS
from .job import Job

CELLS_AT_ONCE = 25_000_000
"""200 MB, which is far below Spark's default spark.driver.maxResultSize."""
FEWEST_COLUMNS_AT_ONCE = 8
LARGE_ROWS = 200_000


def read_periods(job: Job, features: Iterable[str] = (), version: int | None = None) -> pd.DataFrame:
    """The periods in order, with all that came from the policy table and with these driving features."""
    job.warehouse.properties(POLICY_PERIODS)  # says so plainly if there is no such table
    version = job.warehouse.version(POLICY_PERIODS) if version is None else version
    stored, wanted = job.warehouse.columns(POLICY_PERIODS, version), {*features}
    # The error about a misspelt name can then suggest the right one.
    wanted |= {near for name in wanted.difference(stored) for near in get_close_matches(name, stored)}
    wanted |= {*BASIS_COLUMNS, *_named_in_settings(job)}
    return read_columns(
        job, [name for name in stored if name in wanted or name not in FEATURE_COLUMNS], version
    )


def read_columns(job: Job, names: list[str], version: int) -> pd.DataFrame:
    """A few columns at a time, so that neither Spark nor the sorting holds a copy of them all."""
    left, count, columns = names, FEWEST_COLUMNS_AT_ONCE, dict[str, Any]()
    keys = order = None
    while left:
        some, left = left[:count], left[count:]
        rows = job.warehouse.read_arrow(POLICY_PERIODS, version, columns=[*some, *PERIOD_KEY])
        if keys is None or not keys.equals(rows.select(PERIOD_KEY)):
            keys = rows.select(PERIOD_KEY)
            order = pc.sort_indices(keys, [(name, "ascending") for name in PERIOD_KEY])
        columns |= {
            name: rows[name].take(order).to_numpy().copy() for name in some if rows[name].type == "double"
        }
        columns |= {name: rows[name].take(order).to_pandas() for name in some if name not in columns}
        if len(rows) >= LARGE_ROWS:
            release_memory()
        count = max(count, CELLS_AT_ONCE // max(len(rows), 1))
    return pd.DataFrame({name: columns[name] for name in names}, copy=False)


def update_features(job: Job, telematics: Iterable[str], version: int | None = None) -> list[str]:
    """All that an update under the job's settings may choose from."""
    settings = job.settings.update
    has_components = settings.heatmap_components and _stable_heatmaps(job, version) >= MIN_STABLE_HEATMAPS
    return [*telematics, *settings.named_columns, *(HEATMAP_COLUMNS if has_components else ())]


def _stable_heatmaps(job: Job, version: int | None) -> int:
    if "heatmap_stable" not in job.warehouse.columns(POLICY_PERIODS, version):
        return 0
    flags = job.warehouse.read_arrow(POLICY_PERIODS, version, columns=["heatmap_stable"])
    return int((flags.column(0).to_pandas() == 1).sum())


def _named_in_settings(job: Job) -> list[str]:
    """Without driving data, a column of the user's may have the name of a feature."""
    settings, elasticity = job.settings, job.settings.product.elasticity
    own = settings.policies.own_columns if settings.policies else []
    return [
        *own,
        *settings.baseline.discrimination_free,
        *([elasticity] if isinstance(elasticity, str) else []),
    ]
