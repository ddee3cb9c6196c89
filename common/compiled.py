"""Compiling with numba, cached on disk wherever there is a place to write."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])


class _Cache(FunctionCache):
    """Loads machine code without first importing the compiler, which takes most of a second."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # These are numba's own parts, and another version may arrange them differently.
            return super().load_overload(sig, target_context)


def compiled(**options: Any) -> Callable[[FunctionT], FunctionT]:
    """`numba.njit(cache=True, **options)`, which also works in a read-only install without a home folder.

    There each process compiles for itself. Example: `@compiled(nogil=True)` above a function.
    """

    def decorate(function: FunctionT) -> FunctionT:
        dispatcher: Any = numba.njit(function, **options)
        with suppress(RuntimeError, OSError):  # nowhere to write
            dispatcher._cache = _Cache(function)
        return dispatcher

    return decorate
