"""The one place that sets Numba's options."""

import contextlib
import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they can do without reference counting on every array they pass around.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@cache
def _source_digest() -> str:
    """Hash the source of the tree's folder, and of every other file that has a kernel or a kernel's helper."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name == "tree" or re.search(rb"^@(kernel|inline)", source, re.MULTILINE):
            digest.update(source)
    return digest.hexdigest()


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A full, raced or damaged cache folder costs a compilation, never the job.

    Numba watches only a kernel's own file, and numbers its entries in an index that all machines share. Here each
    version of the source, CPU and signature has files of its own, so no race can hand out another's code.
    """

    def _choose_files(self, sig: Any, codegen: Any) -> None:
        """Point the cache at the files for this source, Numba version, CPU and signature."""
        key = repr((_source_digest(), numba.__version__, codegen.magic_tuple(), str(tuple(getattr(sig, "args", sig)))))
        name = f"{self._impl.filename_base}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, _source_digest())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the cached kernel, or None if it must be compiled."""
        with contextlib.suppress(Exception):
            self._choose_files(sig, target_context.codegen())
            # The public method first loads the whole compiler, which a cached kernel does not need.
            return self._load_overload(sig, target_context)
        with contextlib.suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store a compiled kernel, and ignore any failure to do so."""
        with contextlib.suppress(Exception):
            self._choose_files(sig, data.codegen)
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile an entry point on first use, and cache it on disk where that is possible."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    # The hook imports other packages' Numba extensions, which takes most of a second; kernels use none.
    dispatcher._compilation_chain_init_hook = lambda: None
    if os.environ.get("PDERS_HEP_NO_CACHE", "0") in ("", "0"):
        with contextlib.suppress(RuntimeError, OSError):  # no folder is writable
            _source_digest()  # now, before an upgrade can change the files under a running process
            dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Compile a helper that only kernels can call."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
