"""Telling the failures that a user can mend from faults of the program, which keep their traceback."""

from ...common import RoadrateError
from ...lake.memory import memory_advice
from ...lake.spark.tasks import task_error


def explain_failure(error: Exception) -> str | None:
    if advice := memory_advice(error):
        return advice
    known = error if isinstance(error, RoadrateError) else task_error(error)
    if known:
        return str(known)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    text = str(error)
    if "DELTA_CONCURRENT" in text or "DELTA_METADATA_CHANGED" in text or "DELTA_PROTOCOL_CHANGED" in text:
        return "Another run changed the same table at the same time. Nothing was lost: run this again."
    return None
