"""What runs on executors before the shuffle: decoding input and handing it to the kernel."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import pyarrow as pa

from ...common import RoadrateError
from ...features.samples.before_shuffle import note_of, pieces_of, records_of
from ...features.samples.intake import CHUNK_ROWS, Admission, Chunk, Intake
from ...features.samples.rules import Recipe
from ...lake.readers.files import SourceFile
from ...lake.readers.samples import Part, normalise_samples, read_samples
from ...lake.readers.sources import SampleSource

Batches = Iterable[pa.RecordBatch]


class Input(NamedTuple):
    """A file as one load found it. That load's date decides for good which rows lie in the future."""

    id: int
    file: SourceFile
    loaded: date


Share = Sequence[tuple[Input, Part | None]]


@dataclass(frozen=True)
class Reading:
    """One pass over samples."""

    source: SampleSource
    recipe: Recipe
    admission: Admission = field(default_factory=Admission)
    sum_early: bool = False
    with_extents: bool = False
    chunk_rows: int = CHUNK_ROWS

    def intake(self) -> Intake:
        return Intake(self.recipe, self.admission, self.chunk_rows)

    def file_pieces(self, share: Share, intake: Intake | None = None) -> Iterator[pa.RecordBatch]:
        """An intake that has finished another share saves claiming its memory anew."""
        intake, notes = intake or self.intake(), []
        for item, part in share:
            remarks: Counter[str] = Counter()
            batches = read_samples(item.file, self.source, self.recipe.timezone, part, remarks)
            try:
                yield from self._pieces(intake.read(batches, item.id, item.loaded))
            except RoadrateError as error:
                notes.append(_failure(item.id, error))
            if remarks:
                notes.append({"file": item.id, "remarks": remarks})
        yield from self._pieces(intake.finish())
        yield note_of(notes)

    def frame_pieces(self, rows: Batches, item: Input) -> Iterator[pa.RecordBatch]:
        """The same for the rows of a table or DataFrame."""
        intake, zone = self.intake(), self.recipe.timezone
        remarks: Counter[str] = Counter()
        batches = (
            normalise_samples(batch, self.source, zone, item.file.path, remarks) for batch in _large(rows)
        )
        try:
            yield from self._pieces(intake.read(batches, item.id, item.loaded))
        except RoadrateError as error:
            yield note_of([_failure(item.id, error)])
        yield from self._pieces(intake.finish())
        yield note_of([{"file": item.id, "remarks": remarks}])

    def _pieces(self, chunks: Iterable[Chunk]) -> Iterator[pa.RecordBatch]:
        for chunk in chunks:
            yield from pieces_of(chunk, self.recipe, self.sum_early)
            yield from records_of(chunk, self.recipe, self.with_extents)


def _failure(file: int, error: RoadrateError) -> dict[str, Any]:
    # Raising would make Spark retry the task, and would name only the first bad file.
    return {"file": file, "error": [type(error).__name__, str(error)]}


def _large(batches: Batches, rows: int = 200_000) -> Iterator[pa.RecordBatch]:
    """Spark's small batches joined, since the reader pays for each."""
    waiting: list[pa.RecordBatch] = []
    for batch in batches:
        waiting += [batch] if len(batch) else []
        if sum(map(len, waiting)) >= rows:
            yield from pa.Table.from_batches(waiting).combine_chunks().to_batches()
            waiting = []
    if waiting:
        yield from pa.Table.from_batches(waiting).combine_chunks().to_batches()
