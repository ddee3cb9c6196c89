"""Compiling the kernels once for each release, not once for each run or task."""

import hashlib
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...common.compiled import compiled

FunctionT = TypeVar("FunctionT", bound=Callable)

# Kernels allocate nothing, so they can do without numba's reference counts, which cost more than the sums.
_OPTIONS = {"error_model": "numpy", "_nrt": False}

int64 = cast(Callable[[int], int], np.int64)
"""Makes a constant or a narrow field 64 bits wide, so that numba compiles one version of what takes it."""


@cache
def _source_digest() -> str:
    """Of the files that hold compiled code, and of those whose constants it takes in."""
    sources = [file for file in files(__package__).iterdir() if file.name.endswith(".py")]
    sources.append(files(__package__.rpartition(".")[0]) / "dictionary.py")
    texts = {file.name: file.read_bytes() for file in sources}
    holders = [name for name, text in texts.items() if b"@kernel" in text or b"@part" in text]
    text = b"".join(texts[name] for name in sorted({*holders, "dictionary.py", "layout.py", "rules.py"}))
    return hashlib.sha256(text).hexdigest()[:12]


def kernel(function: FunctionT) -> FunctionT:
    """A compiled function that Python calls, cached on disk wherever numba can write."""
    # numba watches only the function's own file, and would serve stale code after a change in one it calls.
    function.__qualname__ += f"_{_source_digest()}"
    return compiled(nogil=True, **_OPTIONS)(function)


def part(function: FunctionT) -> FunctionT:
    """A compiled function that only kernels call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(function, **_OPTIONS, **options)  # type: ignore[call-overload]


def frozen(values: ArrayLike, dtype: DTypeLike) -> np.ndarray:
    """The values in the one form that kernels are compiled for, whether or not Arrow owns the memory."""
    array = np.ascontiguousarray(values, dtype)
    view = array.view() if array.flags.aligned else array.copy()
    view.setflags(write=False)
    return view
