"""How many of a chunk's events pass each of the selection's cuts, and all before it."""

import numpy as np

from ..._typing import Array
from ..events.chunk import Chunk


def cutflow_sums(chunk: Chunk, scale: float) -> Array:
    """Return the entries, Σw and Σw² after each cut.

    A weight need only be known for selected events. Where it is not, the sums of the earlier cuts are NaN.
    """
    weights = chunk.all_weights() * scale
    weights[~np.isfinite(weights)] = np.nan
    counted = np.zeros(chunk.events, bool)
    counted[chunk.thinned(np.arange(chunk.events))] = True
    passing = (weights[passes & counted] for passes in chunk.nominal.passing[1:-1])
    return np.array([[len(own), own.sum(), np.square(own).sum()] for own in passing])
