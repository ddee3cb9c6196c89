"""A pass over sample files on this machine's cores, without a JVM.

It has the two halves of the pass on Spark. The pieces wait between them in a nameless file, so memory holds
a chunk or a bucket for each core.
"""

import math
import mmap
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from joblib import cpu_count

from ...common import is_uri
from ...features.samples.frames import local_results
from ...features.samples.kernel import run_bounds
from ...features.samples.messages import PIECES
from ...lake.buckets.local import Spool
from ...lake.cores import Workers
from ...lake.spark.tasks import TASKS_PER_CORE
from .inputs import share_out
from .tasks import Input, Reading, Share

FILE_BYTES_PER_BUCKET = 64 * 2**20

Places = list[tuple[int, int]]
"""The start and size of parcels in the spool."""


class _Pass(NamedTuple):
    reading: Reading
    shares: list[Share]
    buckets: int
    spool: Spool


class Machine(NamedTuple):
    """How many cores a pass may use, by default all, and where it tells how many of its tasks are done."""

    cores: int | None = None
    advance: Callable[[int, int], None] = lambda done, total: None


ALL_CORES = Machine()


def results_on_cores(reading: Reading, inputs: Sequence[Input], machine: Machine) -> Iterator[pa.Table]:
    """What `results_of` gives for these files, a bucket of device-weeks at a time."""
    cores = machine.cores or cpu_count()
    shares = share_out(inputs, TASKS_PER_CORE * cores)
    buckets = max(len(shares), math.ceil(sum(item.file.size for item in inputs) / FILE_BYTES_PER_BUCKET))
    if buckets <= 1:
        yield local_results(reading.file_pieces(shares[0] if shares else []), reading.recipe)
        return
    is_local = not any(is_uri(item.file.path) for item in inputs)
    shared, places = _Pass(reading, shares, buckets, Spool()), defaultdict[int, Places](list)
    with closing(shared.spool.file), Workers(shared, min(cores, buckets), is_local) as workers:
        for done, dealt in enumerate(workers.map(_deal, range(len(shares))), 1):
            machine.advance(done, len(shares) + buckets)
            for bucket, own in dealt.items():
                places[bucket] += own
        for done, results in enumerate(workers.map(_assemble, places.values()), 1):
            machine.advance(len(shares) + done, len(shares) + buckets)
            yield results
    machine.advance(0, 0)


def _deal(workers: Workers[_Pass], share: int) -> dict[int, Places]:
    reading, shares, buckets, spool = workers.shared
    workers.own.intake = getattr(workers.own, "intake", None) or reading.intake()
    places = defaultdict[int, Places](list)
    for pieces in reading.file_pieces(shares[share], workers.own.intake):
        if workers.stopped:
            break
        for bucket, own in _by_bucket(pieces, buckets):
            parcel = own.serialize()  # Packed samples shrink too little to be worth compressing.
            with workers.lock:
                spool.put(bucket, "", parcel)
                places[bucket] += spool.places.pop((bucket, ""))
    return places


def _assemble(workers: Workers[_Pass], places: Places) -> pa.Table:
    workers.own.intake = None
    spooled = pa.py_buffer(mmap.mmap(workers.shared.spool.file.fileno(), 0, access=mmap.ACCESS_READ))
    pieces = (pa.ipc.read_record_batch(spooled.slice(*place), PIECES) for place in places)
    return local_results(pieces, workers.shared.reading.recipe)


def _by_bucket(pieces: pa.RecordBatch, buckets: int) -> Iterator[tuple[int, pa.RecordBatch]]:
    devices = pieces["device_id"].dictionary_encode()
    hashes = np.array([zlib.crc32(name.encode()) for name in devices.dictionary.to_pylist()], np.int64)
    numbers = (hashes[devices.indices.to_numpy()] + pieces["week"].to_numpy()) % buckets
    order = np.argsort(numbers, kind="stable")
    pieces, numbers = pieces.take(order), numbers[order]
    for start, stop in pairwise(run_bounds(numbers)):
        yield int(numbers[start]), pieces.slice(start, stop - start)
