"""Savings that only a process with one command to run may make, and a notebook may not."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

# Imports make a million lasting objects, which Python would search for garbage again and again, and at exit.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_ONLY_APPLY_MODELS = ("explain", "reproduce")


def own_the_process(arguments: Sequence[str]) -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if arguments and arguments[0] in _ONLY_APPLY_MODELS and "DATABRICKS_RUNTIME_VERSION" not in os.environ:
        # XGBoost loads scikit-learn if it can, which takes five times as long as loading XGBoost.
        sys.modules.setdefault("sklearn", None)  # type: ignore[arg-type]
