"""After the shuffle: from all pieces of a device's week to the sums of its days."""

import json
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from . import layout
from .kernel import Summed, run_bounds, sum_groups
from .layout import ENDS, SUMS
from .messages import CONTESTED, DAY_SUMS, EXTENTS, NOTE, PACKED, RESULTS, WEEK, rows_of
from .ordering import sort_devices
from .packing import joined_bytes, unpack
from .rules import Recipe
from .units import unit_evidence
from .unseen import join_spans

# Memory for more would be claimed from the system each time, and not used again.
_UNPACKED_ROWS = 300_000


def assemble(
    pieces: Iterable[pa.RecordBatch], recipe: Recipe, chunk_rows: int = _UNPACKED_ROWS
) -> Iterator[pa.RecordBatch]:
    """Results from pieces that come sorted by `PIECE_ORDER`."""
    waiting: list[pa.RecordBatch] = []
    for batch in pieces:
        kinds = batch.column("kind").to_numpy()
        if (parcels := kinds >= EXTENTS).any():
            yield from _opened(batch.filter(parcels))
            batch = batch.filter(~parcels)
        if not len(batch):
            continue
        table = pa.Table.from_batches([*waiting, batch])
        bounds = _week_bounds(table)
        # The last week may go on in the next batch.
        yield from _in_portions(table, bounds[:-1], recipe, chunk_rows)
        waiting = table.slice(bounds[-2]).to_batches()
    if waiting:
        yield from _sum_weeks(pa.Table.from_batches(waiting), recipe)


def _opened(parcels: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
    for kind, payload in zip(parcels.column("kind").to_pylist(), parcels.column("payload"), strict=True):
        if kind == NOTE:
            yield rows_of(RESULTS, 1, kind=NOTE, note=payload.as_py().decode())
        elif len(extents := pa.ipc.read_record_batch(pa.py_buffer(payload.as_py()), RESULTS)):
            yield extents


def _week_bounds(pieces: pa.Table) -> np.ndarray:
    devices = pc.dictionary_encode(pieces["device_id"].combine_chunks()).indices.to_numpy()
    return run_bounds(devices, pieces["week"].to_numpy())


def _in_portions(
    pieces: pa.Table, bounds: np.ndarray, recipe: Recipe, chunk_rows: int
) -> Iterator[pa.RecordBatch]:
    if len(bounds) < 2:
        return
    packed_rows = np.cumsum(pieces["rows"].to_numpy() * (pieces["kind"].to_numpy() == PACKED))
    cuts = bounds[run_bounds(packed_rows[bounds[1:] - 1] // chunk_rows)]
    for start, stop in pairwise(cuts):
        yield from _sum_weeks(pieces.slice(start, stop - start), recipe)


def _sum_weeks(pieces: pa.Table, recipe: Recipe) -> Iterator[pa.RecordBatch]:
    """The days of whole device-weeks."""
    bounds = _week_bounds(pieces)
    stream = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    day, packed = pieces["day"].to_numpy().astype(np.int64), pieces["kind"].to_numpy() == PACKED
    day_bounds = run_bounds(stream, day)
    firsts = day_bounds[:-1]
    day_row = np.repeat(np.arange(len(firsts)), np.diff(day_bounds))

    sums = np.zeros((len(firsts), len(SUMS)), dtype=np.int64)
    spans, span_days = [], []
    if packed.any():
        found = _sum_packs(pieces.filter(packed), stream[packed], day[packed], recipe)
        rows = np.unique(day_row[packed])
        sums[rows] = found.sums
        spans.append(found.spans)
        span_days.append(rows[found.span_groups])
    if not packed.all():
        early = pieces.filter(~packed)
        summed = joined_bytes(early["payload"].combine_chunks()).view(np.int64)
        own = run_bounds(day_row[~packed])[:-1]
        sums[day_row[~packed][own]] += np.add.reduceat(summed.reshape(-1, len(SUMS)), own)
        spans.append(joined_bytes(early["spans"].combine_chunks()).view(ENDS))
        span_days.append(
            day_row[~packed].repeat(pc.binary_length(early["spans"]).to_numpy() // ENDS.itemsize)
        )
    _close_days(sums, np.concatenate(spans), np.concatenate(span_days))

    contested = np.logical_or.reduceat(_touches_another(pieces, stream, recipe) & ~packed, firsts)
    in_week = day[firsts] // WEEK == pieces["week"].to_numpy()[firsts]
    if not in_week.any():
        return
    sums, firsts, contested = sums[in_week], firsts[in_week], contested[in_week]
    names = pieces["device_id"].take(firsts).combine_chunks()
    yield rows_of(
        RESULTS,
        len(sums),
        kind=np.where(contested, CONTESTED, DAY_SUMS),
        device_id=names,
        day=day[firsts],
        sums=pa.FixedSizeListArray.from_arrays(sums.ravel(), len(SUMS)),
    )
    note = {"contested": np.unique(day[firsts][contested]).tolist(), "units": unit_evidence(sums, names)}
    yield rows_of(RESULTS, 1, kind=NOTE, note=json.dumps([note]))


def _close_days(sums: np.ndarray, spans: np.ndarray, days: np.ndarray) -> None:
    """Add what only a whole day shows."""
    order = np.lexsort((spans["first_ts"], days))
    unseen, trips, sums[:, layout.FIRST_END :] = join_spans(spans[order], days[order], len(sums))
    sums[:, layout.UNSEEN] += unseen
    sums[:, layout.TRIPS] += trips
    # A car that moves all day with its ignition off is being carried, or the ignition wire is dead.
    never_on = sums[:, layout.IGNITION_ON_ROWS] == 0
    sums[:, layout.UNDECIDED] += sums[:, layout.MOVED_SWITCHED_OFF] * never_on


def _sum_packs(packs: pa.Table, stream: np.ndarray, day: np.ndarray, recipe: Recipe) -> Summed:
    rows = packs["rows"].to_numpy()
    samples = unpack(packs["payload"].combine_chunks(), rows)
    day_bounds = run_bounds(stream, day)
    bounds = np.concatenate([[0], np.cumsum(rows)])[day_bounds]
    sort_devices(samples, bounds, np.empty_like(samples), np.zeros(1, dtype=np.int64))
    groups = np.column_stack([bounds[:-1], bounds[1:]])
    return sum_groups(samples, groups, stream[day_bounds[:-1]], day[day_bounds[:-1]], recipe)


def _touches_another(pieces: pa.Table, stream: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Whether each piece comes so near another of its device that the two must be summed together."""
    first, last = pieces["first"].to_numpy(), pieces["last"].to_numpy()
    # Laying the streams end to end on one time line lets one running maximum serve them all.
    shift = stream * (int(last.max() - first.min()) + 2 * recipe.apart_ms)
    first, last = first + shift, last + shift
    touches = np.zeros(len(first), dtype=bool)
    touches[1:] = first[1:] - np.maximum.accumulate(last)[:-1] <= recipe.apart_ms
    touches[:-1] |= first[1:] - last[:-1] <= recipe.apart_ms
    return touches
