"""An event's category, from the numbers that a model file holds."""

import json

import numpy as np
import pyarrow.parquet as pq
from brute_force import fold

from .meaning import Undecided


def hats(rank, count):
    return np.maximum(1 - np.abs(rank * (count - 1) - np.arange(count)), 0)


class Categories:
    def __init__(self, stored):
        self.stored, self.count = stored, len(stored["cuts"][0][0]) + 1

    def of(self, entry, d):
        stored = self.stored
        own = fold(entry.event_id, len(stored["cuts"]))
        values = [np.float32(x) for x in (d, *(entry.features[column] for column in stored["features"]))]
        rank, *z = (np.interp(x, *curve) for x, curve in zip(values, stored["maps"], strict=True))
        terms = [term for x in z for term in (x, (x * x - 1) / 2**0.5)]
        parts = np.array([*hats(rank, 12), *np.outer(hats(rank, 4), terms).ravel()]) * stored["coefficients"][own]
        distances = parts.sum() - hats(rank, 12) @ np.array(stored["cuts"][own])
        if (np.abs(distances) < 1e-6 * np.abs(parts).sum()).any():
            raise Undecided
        return np.count_nonzero(distances > 0)


def read_categories(path, hypothesis):
    """By region, where there are several."""
    model = json.loads(pq.read_metadata(path).metadata[b"pders_hep"])["model"]
    found = {own["region"]: Categories(own) for own in model.get("categories", ()) if own["hypothesis"] == hypothesis}
    return {region: own for region, own in found.items() if own.count > 1}
