import os
import signal
import subprocess
import sys

import psutil
import pytest

from roadrate.common import DataError, PlatformError
from roadrate.lake.cores import Workers

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="workers are threads elsewhere")


def scaled(workers, number):
    if number < 0:
        raise DataError("negative")
    return workers.shared(number), os.getpid()


def die(workers, number):
    os.kill(os.getpid(), signal.SIGKILL)


@on_linux
@pytest.mark.parametrize("may_copy", [True, False])
def test_results_keep_their_order_and_errors_their_kind(may_copy):
    with Workers(lambda number: 3 * number, 2, may_copy) as workers:  # a lambda cannot be pickled
        results, processes = zip(*workers.map(scaled, range(20)), strict=True)
        with pytest.raises(DataError, match="negative"):
            list(workers.map(scaled, [1, -1]))
    assert results == tuple(range(0, 60, 3)) and (os.getpid() in processes) != may_copy


@on_linux
def test_a_killed_worker_is_reported_with_a_remedy():
    with pytest.raises(PlatformError, match="lack of memory"), Workers(None, 2) as workers:
        list(workers.map(die, range(4)))


@on_linux
def test_workers_end_with_a_killed_command():
    script = (
        "import time; from roadrate.lake.cores import Workers\n"
        "def wait(workers, item): print(flush=True); time.sleep(600)\n"
        "list(Workers(None, 2).map(wait, range(2)))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as command:
        command.stdout.readline(), command.stdout.readline()
        copies = psutil.Process(command.pid).children()
        command.kill()
        assert len(copies) == 2 and command.communicate(timeout=60)[0] == b""  # the pipe ends with the last
