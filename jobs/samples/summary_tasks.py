"""What runs on executors for daily summaries: decoding them a bounded batch at a time, and no wider than
they came."""

import json
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...common.devices import device_digest
from ...features.daily import FAULTS, ODOMETER, SOUND, SUMS, faults_of, in_our_terms
from ...features.samples.messages import rows_of
from ...lake.readers.daily import DailySource
from ...lake.readers.piece import Piece
from ...lake.readers.raw import read_chunks
from ...lake.readers.request import Chunk, Request, chunk_of
from .tasks import Input, Share

INPUT = "_roadrate_input"
NAMES = dict.fromkeys(SUMS, ()) | {
    "device_id": ("device", "imei"),
    "day": ("date",),
    "km_unseen": (
        "unseen_km|unseen_distance|distance_unseen",
        "unrecorded_km|km_unrecorded|unrecorded_distance",
    ),
    ODOMETER: (
        "odometer|odometer_reading",
        "odometer_end|end_odometer|odometer_end_km|end_odometer_km",
        "odo|odo_km",
    ),
}
# `values` has the numbers of the columns that the note of the same `layout` names.
ROWS = pa.schema(
    [
        ("file", pa.int64()),
        ("device_id", pa.string()),
        ("day", pa.date32()),
        ("digest", pa.int64()),
        ("distance_km", pa.float64()),
        ("layout", pa.int64()),
        ("values", pa.list_(pa.float64())),
        ("note", pa.string()),
    ]
)
BATCH_ROWS, BATCH_CELLS = 250_000, 4_000_000
_END_OF_TIME = np.datetime64("2200-01-01")

Batches = Iterable[pa.RecordBatch]


def summary_request(source: DailySource) -> Request:
    needs = [["device_id"], ["day"], ["distance_km"]]
    return Request(source, "daily", NAMES, needs, labels=frozenset({"device_id"}))


@dataclass(frozen=True)
class SummaryReading:
    source: DailySource
    timezone: str
    forgotten: frozenset[str]

    def of_files(self, share: Share) -> Iterator[pa.RecordBatch]:
        request = summary_request(self.source)
        for item, _ in share:
            yield from self._rows(read_chunks(item.file, request, Counter()), item.id)

    def of_frames(self, batches: Batches, inputs: list[Input]) -> Iterator[pa.RecordBatch]:
        """The same for rows of a table, whose column `INPUT` has their place in `inputs`."""
        request = summary_request(self.source)
        for number, run in groupby(filter(len, batches), lambda batch: batch[INPUT][0].as_py()):
            style = request.style(self.source.origin)
            chunks = (chunk_of(pa.Table.from_batches([batch]), request, style) for batch in run)
            yield from self._rows(chunks, inputs[number].id)

    def _rows(self, chunks: Iterable[Chunk], file: int) -> Iterator[pa.RecordBatch]:
        first_row = 1
        for chunk in chunks:
            Piece([_part(chunk, ["day"], 0, len(chunk))], first_row).note_dates(["day"])
            step = min(BATCH_ROWS, BATCH_CELLS // len(chunk.columns))
            for start in range(0, len(chunk), step):
                yield from self._batch(
                    Piece([_part(chunk, chunk.columns, start, step)], first_row + start), file
                )
            first_row += len(chunk)

    def _batch(self, piece: Piece, file: int) -> Iterator[pa.RecordBatch]:
        """The usable rows, and a note for the driver on all of them."""
        devices, days = pa.array(piece.text("device_id"), pa.string()), piece.dates("day", self.timezone)
        numbers = {
            name: piece.numbers(name)
            for name in NAMES
            if name in piece.chunk.columns.keys() - {"device_id", "day"}
        }
        fault = faults_of(np.asarray(devices.is_null()), ~(days < _END_OF_TIME), numbers)
        is_forgotten = self._is_forgotten(devices)
        usable = (fault == SOUND) & ~is_forgotten
        counts = np.bincount(fault[~is_forgotten], minlength=SOUND).tolist()
        faults = Counter(dict(zip(FAULTS, counts, strict=False)) | {"forgotten": int(is_forgotten.sum())})

        units, day_numbers = self.source.units, days[usable].astype("M8[D]").astype(np.int32)
        given = in_our_terms(
            {name: values[usable] for name, values in numbers.items()}, units.distance, units.time
        )
        digest, distance = _digest(given), given.pop("distance_km")
        given = {name: values for name, values in given.items() if not np.isnan(values).all()}
        layout = zlib.crc32(" ".join(given).encode())
        note = {"file": file, "rows": len(days), "faults": +faults, "days": np.unique(day_numbers).tolist()}
        yield rows_of(ROWS, 1, note=json.dumps(note | {"layout": layout, "names": list(given)}))
        if count := len(distance):
            cells = np.column_stack([np.empty((count, 0)), *given.values()]).ravel()
            values = pa.ListArray.from_arrays(np.arange(count + 1, dtype=np.int32) * len(given), cells)
            row = {"device_id": devices.filter(usable), "day": day_numbers, "distance_km": distance}
            yield rows_of(ROWS, count, file=file, digest=digest, layout=layout, values=values, **row)

    def _is_forgotten(self, devices: pa.Array) -> np.ndarray:
        names = devices.unique().drop_null().to_pylist() if self.forgotten else []
        barred = [name for name in names if device_digest(name) in self.forgotten]
        return np.asarray(pc.is_in(devices, pa.array(barred, pa.string())))


def _part(chunk: Chunk, names: Iterable[str], start: int, rows: int) -> Chunk:
    return Chunk({name: chunk.columns[name].slice(start, rows) for name in names}, chunk.headers, chunk.style)


def _digest(given: dict[str, np.ndarray]) -> np.ndarray:
    """The same for rows that say the same, in whatever order and with whatever empty columns."""
    digest = np.zeros(len(given["distance_km"]), np.uint64)
    for name, values in given.items():
        mixed = pd.util.hash_array((values + 0.0).view(np.uint64) ^ np.uint64(zlib.crc32(name.encode())))
        digest += np.where(np.isnan(values), np.uint64(0), mixed)
    return digest.view(np.int64)
