"""Timing a whole process, as the one who waits for it would."""

import math
import signal
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from typing import NamedTuple

import psutil

GB = 1e9
LOOK_EVERY_S = 0.25


class Cost(NamedTuple):
    seconds: float
    """NaN if the process was killed."""
    peak_gb: float
    """Of the process and its children together. Pages that they share count for each."""


def timed(*command, **options):
    peak, ended = [0], threading.Event()

    def watch():
        while not ended.wait(LOOK_EVERY_S):
            with suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                family = [parent, *parent.children(recursive=True)]
                peak.append(sum(each.memory_info().rss for each in family))

    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=subprocess.STDOUT, **options
        )
        threading.Thread(target=watch).start()
        try:
            code = process.wait()
        finally:
            ended.set()
        seconds = time.perf_counter() - began
        if code == -signal.SIGKILL:  # what Linux does to a process that takes all memory
            return Cost(math.nan, max(peak) / GB)
        if code:
            output.seek(0)
            raise SystemExit(f"{' '.join(map(str, command))} ended with {code}:\n{output.read()[-3000:]}")
    return Cost(seconds, max(peak) / GB)
