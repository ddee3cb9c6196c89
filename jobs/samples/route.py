"""What a load and its route, that of samples or that of daily summaries, tell each other."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import pyarrow as pa

from ...lake.buckets import Engine, Output, Rows
from .terms import Terms

if TYPE_CHECKING:
    from ...lake.readers.sources import TableSource
    from .deliveries import Offer
    from .load_checks import Contents
    from .stamp import Stamp
    from .tasks import Input


@dataclass(frozen=True)
class Past:
    """What earlier loads left on and around the days that this one touches."""

    terms: Terms
    days: set[int] | None
    """The days looked at; None for all."""
    stored_days: set[int]
    index: Rows | None
    """Rows of `sample_index` on those days, with the `status` of their file."""
    inputs: "Callable[[Collection[int]], list[Input]]"
    """The files of these numbers that are still there."""
    spans: Rows | None = None
    """The table `device_spans`, if it is kept."""


@dataclass(frozen=True)
class Change:
    """The `output` has, for each bucket:

    - `rows`, which take the place of the stored device-days of `replaced`;
    - `added`, rows to add to stored ones, and `amended`, another `km_unseen` for stored ones;
    - `index`, for the new files, and `pruned`, all that the index should have on the days looked at;
    - each table of `beside`, as it should be on the days that change;
    - in its notes those `days`, the gone files that were `wanted`, and those still `needed`.
    """

    output: Output
    beside: Mapping[str, pa.Schema] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    files_reread: int = 0


class Route(Protocol):
    kind: str
    """'samples' or 'daily summaries'."""
    marker: str
    """The property by which `device_days` shows that this route made it."""
    schema: pa.Schema
    index_schema: pa.Schema
    reach_days: int
    """How many days away a row can still bear on a device-day."""

    @property
    def source(self) -> "TableSource": ...

    def definitions(self, stamp: "Stamp") -> dict[str, Any]:
        """Everything besides the deliveries that the figures depend on."""

    def read(
        self, new: "list[Input]", offer: "Offer", stamp: "Stamp", engine: Engine
    ) -> "dict[Input, Contents]":
        """Read and check the new deliveries, writing nothing."""

    def revise(self, past: Past, stored: float, engine: Engine) -> Change:
        """`stored` is about how many device-days the table has on a day."""

    def report(self, stamp: "Stamp") -> tuple[list[str], dict[str, Any]]:
        """Lines and a record of what is held."""
