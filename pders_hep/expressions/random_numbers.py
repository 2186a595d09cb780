"""Hashes of identifiers, and random numbers that follow from them. Stored models rely on these very values."""

import hashlib
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._typing import Array
from ..errors import InputError


def _mixed(bits: Array) -> Array:
    """Apply one step of SplitMix64."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> np.uint64(31)))


def hash_of_pair(first: Array, second: Array) -> Array:
    """Return a 64-bit hash of each pair of integers."""
    if "f" in (first.dtype.kind, second.dtype.kind):
        raise InputError("an event_id is made of integers, and a float loses the digits that tell events apart")
    return _mixed(_mixed(first.astype(np.uint64)) ^ second.astype(np.uint64))


def seeds_of(event_ids: Array, stream: str) -> Array:
    """Return each event's seed for one stream of random numbers."""
    salt = np.frombuffer(hashlib.sha256(stream.encode()).digest()[:8], "<u8")
    return hash_of_pair(event_ids, salt)


def standard_normal(seeds: Array, *counters: Any) -> Array:
    """Return a normal number for each seed, and another for any other values of the ``counters``."""
    for counter in counters:
        seeds = hash_of_pair(seeds, np.asarray(counter))
    return np.asarray(ndtri(((seeds >> np.uint64(12)) + 0.5) / 2.0**52))
