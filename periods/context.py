"""What the rules of policy periods are given to work with."""

from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import pyarrow as pa

from ..lake.buckets import Engine
from ..lake.readers.frames import is_table
from ..lake.readers.sources import TableSource
from .settings import PeriodSettings
from .sources import ClaimSource, PolicySource

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@dataclass(frozen=True)
class DrivingTables:
    engine: Callable[[], Engine]
    """Opens what works on the tables by device and day, here or on the cluster."""
    from_summaries: bool
    forgotten: Collection[str]
    """SHA-256 digests of the devices that were erased."""
    kept_lives: Callable[[], tuple[pa.Table, Mapping[int, int]] | None]
    """Each device's first and last day, and the rows of each day, if the load has kept them."""


@dataclass(frozen=True)
class Context:
    session: Callable[[], "SparkSession"]
    """Starts Spark, which a book of plain files on one machine never needs."""
    engine: Engine
    """Holds the driving features of the periods, until whoever made the context closes it."""
    settings: PeriodSettings
    policies: PolicySource
    claims: ClaimSource | None
    driving: DrivingTables | None
    timezone: str
    seed: int
    today: date
    working: Callable[[str], AbstractContextManager[object]]
    """Shows that the work it names is under way."""

    def spark_for(self, source: TableSource) -> "SparkSession | None":
        return self.session() if is_table(source) else None
