"""What an engine does."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import pyarrow as pa

from ..stored_types import Batches
from .parcels import Work

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

Rows: TypeAlias = Any
"""Rows that stay with the engine which made them."""
Days: TypeAlias = Collection[int] | None
"""Days by their numbers; None for all."""
CELLS_PER_BUCKET = 16_000_000
ROWS_PER_FILE = 200_000


def rows_per_file(width: int) -> int:
    """Few enough for a load to rewrite a file, and enough for a year of a large fleet to take few files."""
    return max(1, min(ROWS_PER_FILE, CELLS_PER_BUCKET // 2 // max(width, 1)))


@dataclass(frozen=True)
class Output:
    """The results of all buckets: `output[name]` are rows, and the notes add up."""

    parcels: Any
    notes: list[dict[str, Any]]

    def __getitem__(self, name: str) -> "Part":
        return Part(self, name)

    def __contains__(self, name: str) -> bool:
        return any(name in note["columns"] for note in self.notes)

    def union(self, key: str) -> set[Any]:
        return {value for note in self.notes for value in note.get(key, ())}

    def total(self, key: str) -> Any:
        return sum(note.get(key, 0) for note in self.notes)

    def counts(self, key: str) -> dict[str, int]:
        total = Counter[str]()
        for note in self.notes:
            total.update(note[key])
        return dict(total)


@dataclass(frozen=True)
class Part:
    output: Output
    name: str

    @property
    def columns(self) -> set[str]:
        """Those that hold anything."""
        return {name for note in self.output.notes for name in note["columns"].get(self.name, ())}

    def size_on(self, days: Days) -> float:
        """About how many of the rows lie on these days."""
        sizes = [note["sizes"][self.name] for note in self.output.notes if self.name in note["sizes"]]
        return sum(rows if days is None else rows * min(1, len(days) / held) for rows, held in sizes)


class Engine(ABC):
    """Call `plan` once, before the first `each`. Closing the engine frees all rows."""

    buckets = 1

    def plan(self, device_days: float, width: int) -> None:
        """Choose the number of buckets for about so many device-days with so many numbers each."""
        self.buckets = max(1, math.ceil(device_days * width / CELLS_PER_BUCKET))

    @abstractmethod
    def read(
        self,
        table: str,
        days: Days = None,
        columns: Sequence[str] | None = None,
        among: pa.Table | None = None,
    ) -> Rows:
        """The table's rows on these days, as it is now; none if there is no such table.

        `among` keeps those whose value is in its first column, and adds its other columns.
        """

    @abstractmethod
    def produce(
        self, items: Sequence[Any], make: Callable[[Any], Iterable[pa.RecordBatch]], schema: pa.Schema
    ) -> Rows:
        """The rows that `make` gives for each item."""

    @abstractmethod
    def adopt(self, frame: "DataFrame") -> Rows:
        """The rows of a Spark frame, computed once."""

    @abstractmethod
    def survey(self, rows: Rows) -> tuple[int, list[str]]:
        """How many rows were produced or adopted, and the texts in their column `note`."""

    @abstractmethod
    def give(self, table: pa.Table) -> Rows:
        """Rows of the driver's, such as one for each policy period."""

    @abstractmethod
    def deal_again(self, rows: Part) -> Rows:
        """Results whose `device_id` may be one of another bucket."""

    @abstractmethod
    def frame(self, rows: Part, schema: pa.Schema) -> "DataFrame | Batches":
        """Results as a `Warehouse` writes them, without their coming to the driver at once."""

    @abstractmethod
    def count(self, table: str) -> int:
        """The rows of a table."""

    @abstractmethod
    def collect(self, rows: Part) -> pa.Table:
        """Results that are small enough for the driver, in no particular order."""

    @abstractmethod
    def each(self, work: Work, **inputs: Rows | None) -> Output:
        """Do the work on each bucket of the inputs, which have a `device_id`."""

    @abstractmethod
    def write(
        self, table: str, rows: Part, schema: pa.Schema, properties: Mapping[str, str] | None = None
    ) -> None:
        """Create the table, or replace all of it."""

    @abstractmethod
    def append(self, table: str, rows: Part, schema: pa.Schema) -> None: ...

    @abstractmethod
    def replace_days(
        self, table: str, rows: Part, schema: pa.Schema, days: Collection[int], tag: str
    ) -> None:
        """Make those of the rows that lie on these days all that the table has on them, in one commit."""

    @abstractmethod
    def close(self) -> None: ...
