"""Which fold an event is in."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..errors import InputError
from ..tree.replicas import hash_all


def as_event_ids(values: Array) -> Array:
    """Convert integers to uint64, and refuse any other type."""
    if values.dtype.kind not in "iu" and len(values):
        raise InputError(
            f"event_id has the type {values.dtype}, and must be an integer: a float loses the digits that "
            "decide the fold. Use an integer branch, or leave event_id out to use the entry number."
        )
    return values.astype(np.uint64)


def hashed(values: Array, seed: int = 0) -> Array:
    """Return a seeded 64-bit hash of each integer, the same on every machine."""
    out = np.empty(len(values), np.uint64)
    hash_all(np.array(values, np.uint64), np.uint64(seed), out)
    return out


def fold_of(event_ids: Array, folds: int) -> Array:
    """Return each event's fold, from a hash of its identifier. Stored models rely on this very hash."""
    return (hashed(event_ids) % np.uint64(folds)).astype(np.uint8)


@dataclass(frozen=True)
class Origin:
    """Where each reference event came from."""

    event_ids: Array  # uint64
    samples: Array  # uint16, an index into sample_names
    sample_names: tuple[str, ...]
