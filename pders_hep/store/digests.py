"""Digests of the things that a product depends on. What cannot be looked into has none."""

import hashlib
import sys
from dataclasses import is_dataclass
from datetime import date
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from .. import _version
from .records import fields_of, is_own_record

# Those that read, calculate or train. The others only show or fit what has been stored.
_LIBRARIES = "awkward coffea correctionlib numba numpy pyarrow scikit-learn scipy uproot vector"


class Unknowable(Exception):
    """Nothing can tell whether this has changed. The message says why, for the user."""


def digest_of_text(*parts: Any) -> str:
    """Return a SHA-256 of values whose ``repr`` says everything about them."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@cache
def _sources_and_libraries() -> str:
    """Digest the package's source, which changes without its version in a checkout, and the libraries' versions."""
    versions = []
    for library in _LIBRARIES.split():
        try:
            versions.append(version(library))
        except PackageNotFoundError:
            versions.append("")
    sources = [path.read_bytes() for path in sorted(Path(_version.__file__).parent.rglob("*.py"))]
    return digest_of_text(hashlib.sha256(b"\0".join(sources)).hexdigest(), versions, sys.version_info[:2])


def software_digest() -> str:
    """Return a digest that changes with the package, with Python, or with a library that makes its numbers."""
    return digest_of_text(_version.__version__, _sources_and_libraries())


class Digests:
    """Digests values by their content, at any depth. A dataclass is looked into once, and must not change after that.

    An object of another class can offer ``stored_identity()``, whose value then stands for it.
    """

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}  # holding the object keeps its id from being used again

    def of(self, value: Any) -> str:
        """Return the value's digest, or raise Unknowable if it holds a function or an object of a foreign class."""
        if id(value) in self._known:
            return self._known[id(value)][1]
        digest = digest_of_text(type(value).__name__, self._content(value))
        if is_dataclass(value) or hasattr(value, "stored_identity"):
            self._known[id(value)] = value, digest
        return digest

    def _content(self, value: Any) -> Any:
        """Return something whose ``repr`` stands for the value."""
        if value is None or isinstance(value, bool | int | float | str | bytes | range | PurePath | date):
            return value
        if isinstance(value, type):
            if not value.__module__.startswith("coffea."):
                raise Unknowable("your own schema may have changed")
            return value.__module__, value.__qualname__
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            raw = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
            return value.dtype.str, value.shape, hashlib.sha256(raw.data).hexdigest()
        if hasattr(value, "stored_identity"):
            return self.of(value.stored_identity())
        if is_own_record(type(value)):
            return [self.of(item) for item in fields_of(value)]
        if isinstance(value, dict):
            return [(self.of(key), self.of(item)) for key, item in value.items()]
        if isinstance(value, list | tuple):
            return [self.of(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(map(self.of, value))
        what = "a Python function" if callable(value) else f"an object of the class {type(value).__name__}"
        raise Unknowable(f"{what} may have changed")
