"""A pass over sample files on this machine's cores, without a JVM.

It has the two halves of the pass on Spark. The pieces wait between them in a nameless file, so memory holds
a chunk for each core. The kernels and the decoders release the interpreter's lock, so threads will do.
"""

import math
import sys
import threading
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache
from itertools import pairwise

import numpy as np
import pyarrow as pa
from joblib import cpu_count

from ...features.samples.frames import local_results
from ...features.samples.kernel import run_bounds
from ...features.samples.messages import PIECES
from ...lake.buckets.local import Spool
from ...lake.spark.tasks import TASKS_PER_CORE
from .inputs import share_out
from .tasks import Input, Reading, Share

FILE_BYTES_PER_BUCKET = 64 * 2**20
_TURN_S = 0.0002


def results_on_cores(
    reading: Reading, inputs: Sequence[Input], cores: int | None = None
) -> Iterator[pa.Table]:
    """What `results_of` gives for these files, a bucket of device-weeks at a time."""
    cores = cores or cpu_count()
    shares = share_out(inputs, TASKS_PER_CORE * cores)
    if len(shares) <= 1:
        yield local_results(reading.file_pieces(shares[0] if shares else []), reading.recipe)
        return
    buckets = max(len(shares), math.ceil(sum(item.file.size for item in inputs) / FILE_BYTES_PER_BUCKET))
    spool, lock, stopped = Spool(), threading.Lock(), threading.Event()
    intake_of = cache(lambda thread: reading.intake())

    def deal(share: Share) -> None:
        for pieces in reading.file_pieces(share, intake_of(threading.get_ident())):
            if stopped.is_set():
                return
            for bucket, own in _by_bucket(pieces, buckets):
                parcel = own.serialize()  # Packed samples shrink too little to be worth compressing.
                with lock:
                    spool.put(bucket, "", parcel)

    def assemble(bucket: int) -> pa.Table:
        with lock:
            parcels = list(spool.get(bucket, ""))
        return local_results((pa.ipc.read_record_batch(each, PIECES) for each in parcels), reading.recipe)

    with closing(spool.file), _quick_turns(), ThreadPoolExecutor(cores) as pool:
        try:
            list(pool.map(deal, shares))
            intake_of.cache_clear()
            yield from pool.map(assemble, range(buckets))
        finally:
            stopped.set()


@contextmanager
def _quick_turns() -> Iterator[None]:
    """A thread that comes back from a kernel would otherwise wait 5 ms for one that runs Python."""
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(min(usual_s, _TURN_S))
    try:
        yield
    finally:
        sys.setswitchinterval(usual_s)


def _by_bucket(pieces: pa.RecordBatch, buckets: int) -> Iterator[tuple[int, pa.RecordBatch]]:
    devices = pieces["device_id"].dictionary_encode()
    hashes = np.array([zlib.crc32(name.encode()) for name in devices.dictionary.to_pylist()], np.int64)
    numbers = (hashes[devices.indices.to_numpy()] + pieces["week"].to_numpy()) % buckets
    order = np.argsort(numbers, kind="stable")
    pieces, numbers = pieces.take(order), numbers[order]
    for start, stop in pairwise(run_bounds(numbers)):
        yield int(numbers[start]), pieces.slice(start, stop - start)
