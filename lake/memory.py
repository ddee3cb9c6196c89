"""The driver's memory: handing back what is free, and telling which process ran out of it."""

import ctypes
import gc
import os
from collections.abc import Iterator
from contextlib import suppress

_TOO_MUCH = "spark.driver.maxResultSize"
_OUT_OF_HEAP = ("java.lang.OutOfMemoryError", "Not enough memory to build and broadcast")
_IN_A_TASK = ("Lost task", "ExecutorLostFailure", "An exception was thrown from the Python worker")
_IN_THE_DRIVER = "executor driver"
"""What Spark calls the executor of a local master, which shares the driver's JVM."""
_TASK_OUT_OF_MEMORY = ("MemoryError", "exceeding memory limits", "exceeding physical memory", "OOMKilled")
_JVM_GONE = ("Py4JNetworkError", "Answer from Java side is empty")
_PLATFORM_VARIABLES = ("SPARK_REMOTE", "DATABRICKS_RUNTIME_VERSION")
_MOST_CAUSES = 10
_SAFE = "No table is left half written, and finished steps are not repeated."


def release_memory() -> None:
    """Arrow and the C library each keep what was freed, and neither can use what the other keeps."""
    import pyarrow as pa

    gc.collect()
    pa.default_memory_pool().release_unused()
    with suppress(AttributeError, OSError, TypeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


def memory_advice(error: BaseException) -> str | None:
    """What to do about the error, if it is one of memory."""
    causes = list(_causes(error))
    if any(isinstance(cause, MemoryError) for cause in causes):
        return (
            "Roadrate's Python process ran out of memory. It lies outside Spark's JVM, so no Spark option "
            "gives it more: use a larger machine or container for the driver, or set "
            f"update.heatmap_components: 0 and list fewer columns under policies.keep. {_SAFE}"
        )
    text = "\n".join(map(_text, causes))

    def mentions(*words: str) -> bool:
        return any(word in text for word in words)

    if mentions(_TOO_MUCH):
        raising = _how(f"--conf {_TOO_MUCH}=4g", f"{_TOO_MUCH} under spark.config", _TOO_MUCH)
        return f"The rows that this step brings to the driver exceed {_TOO_MUCH}. {raising} {_SAFE}"
    is_in_task = mentions(*_IN_A_TASK) and not (mentions(_IN_THE_DRIVER) and mentions(*_OUT_OF_HEAP))
    if is_in_task and mentions(*_OUT_OF_HEAP, *_TASK_OUT_OF_MEMORY):
        return (
            "A Spark task ran out of memory. Give the executors more (spark.executor.memory, and "
            f"spark.executor.memoryOverhead for their Python workers), or fewer cores each. {_SAFE}"
        )
    raising = _how("--driver-memory", "spark.memory", "the driver's memory")
    if mentions(*_OUT_OF_HEAP):
        return f"Spark's driver ran out of memory. {raising} {_SAFE}"
    if mentions(*_JVM_GONE):
        return f"Spark's driver stopped answering, most often for want of memory. {raising} {_SAFE}"
    return None


def _how(flag: str, setting: str, option: str) -> str:
    """A session that Roadrate did not start takes no notice of its `spark` settings."""
    if any(name in os.environ for name in _PLATFORM_VARIABLES):
        return f"Raise {option} in the cluster's configuration."
    if "PYSPARK_GATEWAY_PORT" in os.environ:
        return f"Give spark-submit more with {flag}."
    return f"Raise the setting {setting}."


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """Cleaning up after the JVM's failure can fail too, and hide it."""
    for _ in range(_MOST_CAUSES):
        if error is not None:
            yield error
            error = error.__cause__ or error.__context__


def _text(error: BaseException) -> str:
    with suppress(Exception):  # a Java error's text is fetched from the JVM, which may be gone
        return f"{type(error).__name__}: {error}"
    return _JVM_GONE[0]
