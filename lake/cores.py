"""A worker for each of this machine's cores, at no cost of starting up.

Threads take turns at Python code, and a new interpreter spends seconds on imports. So the workers are copies
of this process where it is safe to make them, and threads elsewhere. In a copy, Spark, deltalake, XGBoost
and the clients of object stores must not be used: their threads are not copied.
"""

import mmap
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, Generic, Self, TypeVar

from ..common import PlatformError

SharedT = TypeVar("SharedT")
ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")

_own = threading.local()


class Workers(Generic[SharedT]):
    """Each worker is given `shared` once, without pickling. `lock` is common to all, and `own` is not."""

    def __init__(self, shared: SharedT, cores: int, may_copy: bool = True) -> None:
        self.shared, self.own = shared, threading.local()
        self.lock: Any = threading.Lock()
        self._stopped = mmap.mmap(-1, 1)  # An event's own lock could be lost with a killed worker.
        self._pool: Executor = ThreadPoolExecutor(cores, initializer=_join, initargs=(self,))
        if (
            may_copy
            and cores > 1
            and sys.platform == "linux"
            and not multiprocessing.current_process().daemon
        ):
            with suppress(OSError, NotImplementedError):  # a container without shared memory
                context = multiprocessing.get_context("fork")
                self.lock = context.Lock()
                self._pool = ProcessPoolExecutor(cores, context, _join_as_copy, (self,))

    @property
    def stopped(self) -> bool:
        """Whether the results are no longer wanted."""
        return bool(self._stopped[0])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped[0] = True
        self._pool.shutdown(cancel_futures=True)

    def map(self, work: Callable[[Self, ItemT], ResultT], items: Iterable[ItemT]) -> Iterator[ResultT]:
        """`work(workers, item)` for each item, in order. `work` is a function of a module."""
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
                results = self._pool.map(partial(_call, work), items)
            yield from results
        except BrokenExecutor:
            raise PlatformError(
                "A worker was stopped, most likely for lack of memory. Set spark.cores to fewer cores, "
                "or close other programs."
            ) from None


def _call(work: Callable[[Any, ItemT], ResultT], item: ItemT) -> ResultT:
    return work(_own.workers, item)


def _join(workers: Workers) -> None:
    _own.workers = workers


def _join_as_copy(workers: Workers) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The original answers for all.
    threading.Thread(target=_end_with_original, daemon=True).start()
    _join(workers)


def _end_with_original() -> None:
    """A copy that outlived a killed command would keep its files and locks."""
    multiprocessing.parent_process().join()  # type: ignore[union-attr]
    os._exit(1)
