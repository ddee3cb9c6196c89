"""Passes over samples: one over the new input, and a second for the days that it leaves open."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

import pyarrow as pa

from ...features.samples.frames import results_of
from ...features.samples.layout import SUMS as SUMMED
from ...lake.buckets import Engine, Output, Rows
from ...lake.buckets.local import LocalEngine
from ...lake.buckets.parcels import Work
from ...lake.readers.frames import numbered_union
from ...lake.spark.tasks import default_tasks, one_task_each
from .inputs import share_out
from .load_checks import Findings
from .on_cores import ALL_CORES, Machine, results_on_cores
from .redo import find_needs, settle
from .tasks import Input, Reading

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_INPUT = "_roadrate_input"


@dataclass(frozen=True)
class Pass:
    results: Rows
    findings: Findings
    size: int
    """How many results there are: about two for each device-day."""


class Passes:
    """Runs passes and keeps their results with the engine until it is closed.

    `spark` may be a function that starts a session. `rows_of` gives the rows of an input that is no file,
    but a part of a table.
    """

    def __init__(
        self,
        spark: "SparkSession | Callable[[], SparkSession]",
        reading: Reading,
        engine: Engine,
        rows_of: "Callable[[Input], DataFrame] | None" = None,
        machine: Machine = ALL_CORES,
    ) -> None:
        self._machine = machine
        self._spark, self.reading, self._rows_of = (
            spark if callable(spark) else lambda: spark,
            reading,
            rows_of,
        )
        self._engine, self.close = engine, engine.close

    def over_files(self, inputs: Sequence[Input]) -> Pass:
        # Handing rows from the JVM to Python costs more than the shuffle, so no second pass is risked there.
        return self._over(inputs, replace(self.reading, sum_early=not self._rows_of, with_extents=True))

    def over_rows(self, rows: "DataFrame", item: Input) -> Pass:
        return self._surveyed(self._of_frames({item: rows}, self.reading), [item])

    def again(
        self, needs: Output, inputs: Sequence[Input], earlier: Callable[[Collection[int]], list[Input]]
    ) -> tuple[Rows | None, int]:
        """The results of a second pass for what `find_needs` asked, and how many files it read."""
        files = needs.union("files")
        needed = [*earlier(files), *(item for item in inputs if item.id in files)] if files else []
        admission = replace(self.reading.admission, wanted=frozenset(needs.union("devices")))
        results = self._over(needed, replace(self.reading, admission=admission)).results if needed else None
        return results, len(needed)

    def settle(self, first: Pass, inputs: Sequence[Input], finish: Work = settle) -> Output:
        """What `finish` makes of each bucket of a pass that stands alone, once contested days are redone."""
        engine, second, redone = self._engine, None, None
        engine.plan(first.size / 2, len(SUMMED))
        if first.findings.contested_days:
            needs = engine.each(partial(find_needs, recipe=self.reading.recipe), first=first.results)
            (second, _), redone = self.again(needs, inputs, lambda files: []), needs["redone"]
        return engine.each(finish, first=first.results, second=second, redone=redone)

    def _over(self, inputs: Sequence[Input], reading: Reading) -> Pass:
        engine = self._engine
        if self._rows_of and inputs:
            results = self._of_frames({item: self._rows_of(item) for item in inputs}, reading)
        elif isinstance(engine, LocalEngine):
            results = engine.hold(results_on_cores(reading, inputs, self._machine))
        else:
            spark = self._spark()
            parcels, to_pieces = one_task_each(
                spark, share_out(inputs, default_tasks(spark)), reading.file_pieces
            )
            results = engine.adopt(results_of(parcels, to_pieces, reading.recipe))
        return self._surveyed(results, inputs)

    def _of_frames(self, frames: "dict[Input, DataFrame]", reading: Reading) -> Rows:
        rows = numbered_union(list(frames.values()), _INPUT)
        to_pieces = partial(_frame_pieces, reading=reading, inputs=list(frames))
        return self._engine.adopt(results_of(rows, to_pieces, reading.recipe))

    def _surveyed(self, results: Rows, inputs: Sequence[Input]) -> Pass:
        size, notes = self._engine.survey(results)
        return Pass(results, Findings(notes, inputs), size)


def _frame_pieces(
    batches: Iterable[pa.RecordBatch], reading: Reading, inputs: Sequence[Input]
) -> Iterator[pa.RecordBatch]:
    for number, run in groupby(filter(len, batches), lambda batch: batch[_INPUT][0].as_py()):
        yield from reading.frame_pieces((batch.drop_columns([_INPUT]) for batch in run), inputs[number])
