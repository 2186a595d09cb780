"""The one place that sets Numba's options."""

import contextlib
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they can do without reference counting on every array they pass around.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A full, raced or damaged cache folder costs a compilation, never the job."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            # The public method first loads the whole compiler, which a cached kernel does not need.
            return self._load_overload(sig, target_context)
        with contextlib.suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile an entry point on first use, and cache it on disk where that is possible."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    # The hook imports other packages' Numba extensions, which takes most of a second; kernels use none.
    dispatcher._compilation_chain_init_hook = lambda: None
    if os.environ.get("PDERS_HEP_NO_CACHE", "0") in ("", "0"):
        with contextlib.suppress(RuntimeError, OSError):  # no folder is writable
            dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Compile a helper that only kernels can call."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
