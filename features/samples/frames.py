"""The Spark transforms of the samples step, and their twins for input small enough to need no Spark."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..dictionary import KNOWN_OVER
from .after_shuffle import assemble
from .layout import DIVISORS, FIRST_END, STORED_COLUMNS, SUMS, UNSEEN
from .messages import CONTESTED, PIECE_KEY, PIECE_ORDER, PIECES, RESULTS
from .rules import Recipe
from .unseen import unseen_by_day

if TYPE_CHECKING:
    from collections.abc import Callable

    from pyspark.sql import DataFrame

    Batches = Iterable[pa.RecordBatch]

SPARK_BATCH_ROWS = 10_000


def results_of(inputs: "DataFrame", to_pieces: "Callable[[Batches], Batches]", recipe: Recipe) -> "DataFrame":
    """Turn the inputs into pieces, bring each device's week together, and assemble it."""
    from pyspark.sql.pandas.types import from_arrow_schema

    pieces = inputs.mapInArrow(to_pieces, from_arrow_schema(PIECES))
    gathered = pieces.repartition(*PIECE_KEY).sortWithinPartitions(*PIECE_ORDER)
    return gathered.mapInArrow(partial(assemble, recipe=recipe), from_arrow_schema(RESULTS))


def local_results(pieces: Iterable[pa.RecordBatch], recipe: Recipe) -> pa.Table:
    """What `results_of` gives, in this process."""
    table = pa.Table.from_batches(list(pieces), PIECES)
    order = pc.sort_indices(table, [(name, "ascending") for name in PIECE_ORDER])

    def gathered() -> Iterator[pa.RecordBatch]:
        for start in range(0, len(order), SPARK_BATCH_ROWS):
            yield from table.take(order[start : start + SPARK_BATCH_ROWS]).to_batches()

    return pa.Table.from_batches(list(assemble(gathered(), recipe)), RESULTS)


def whole_device_days(results: "DataFrame") -> "DataFrame":
    """`local_device_days` on Spark, for results that hold all days of their devices."""
    from pyspark.sql.pandas.types import from_arrow_schema

    sums = results.where(f"kind <= {CONTESTED}").select("kind", "device_id", "day", "sums")
    gathered = sums.repartition("device_id").sortWithinPartitions("device_id", "day")
    return gathered.mapInArrow(
        _device_days, from_arrow_schema(local_device_days(RESULTS.empty_table()).schema)
    )


def _device_days(batches: "Batches") -> Iterator[pa.RecordBatch]:
    for sums in _whole_devices(batches):
        yield from local_device_days(sums).to_batches()


def _whole_devices(batches: "Batches") -> Iterator[pa.Table]:
    waiting: list[pa.RecordBatch] = []
    for batch in filter(len, batches):
        days = pa.Table.from_batches([*waiting, batch])
        numbers = _device_numbers(days)
        if last_start := int(np.searchsorted(numbers, numbers[-1])):
            yield days.slice(0, last_start)
        waiting = days.slice(last_start).to_batches()
    if waiting:
        yield pa.Table.from_batches(waiting)


def _device_numbers(days: pa.Table) -> np.ndarray:
    return pc.dictionary_encode(days["device_id"].combine_chunks()).indices.to_numpy()


def local_device_days(results: pa.Table) -> pa.Table:
    """The columns of `device_days` in their units, sorted by device and day."""
    rows = results.filter(pc.field("kind") <= CONTESTED)
    rows = rows.sort_by([("device_id", "ascending"), ("day", "ascending")])
    sums = np.asarray(pc.list_flatten(rows["sums"]), dtype=np.int64).reshape(-1, len(SUMS)).copy()
    sums[:, UNSEEN] += unseen_by_day(sums[:, FIRST_END:], _device_numbers(rows))

    def column(name: str) -> pa.Array:
        values = sums[:, SUMS.index(name)]
        unknown = sums[:, SUMS.index(KNOWN_OVER[name])] == 0 if name in KNOWN_OVER else None
        return pa.array(values / DIVISORS[name] if name in DIVISORS else values, mask=unknown)

    columns = {name: column(name) for name in STORED_COLUMNS}
    return pa.table({"device_id": rows["device_id"], "day": rows["day"], **columns})
