"""The categories of one region, as a model holds them, and how their cuts are placed."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri

from ..._typing import Array
from ...errors import InputError
from ..learned.learner import RisingMap
from .basis import RANK_HATS, Basis, cuts_below

NO_CATEGORY = -1


@cache
def quantiles(count: int) -> Array:
    """Return the shares of the events below each cut. They lose least of a Gaussian: 27% and 73% for three."""
    cuts = ndtri(np.arange(1, count) / count)
    for _ in range(300):  # Lloyd's algorithm: each cut lies midway between its neighbours' means
        edges = np.array([-np.inf, *cuts, np.inf])
        means = -np.diff(np.exp(-(edges**2) / 2)) / np.diff(ndtr(edges)) / np.sqrt(2 * np.pi)
        cuts = (means[1:] + means[:-1]) / 2
    return np.asarray(ndtr(cuts).round(3))


def least_share(count: int) -> float:
    """Return the share of the events in the smallest of so many categories."""
    return float(np.diff([0, *quantiles(count), 1]).min())


def cuts_at(shares: Array, ranks: Array, places: Array, sizes: Array) -> Array:
    """Return the places below which lie these shares of the ``sizes``, under each hat: (RANK_HATS, shares)."""
    order = np.argsort(places)
    scaled, places, sizes = ranks[order] * np.float32(RANK_HATS - 1), places[order], sizes[order]
    cuts = np.zeros((RANK_HATS, len(shares)))
    for hat in range(RANK_HATS):
        near = np.flatnonzero(np.abs(scaled - hat) < 1)
        below = np.cumsum(sizes[near] * (1 - np.abs(scaled[near] - hat)))
        if len(near) and below[-1] > 0:
            cuts[hat] = places[near[np.searchsorted(below, shares * below[-1])]]
    return cuts


@dataclass(frozen=True, eq=False)
class Categories:
    """For each fold, an axis and the cuts on it that were learned from the other folds.

    The cuts follow D, so that every bin of D is split in the same shares, whatever its edges.
    """

    model_region: str  # whose D they go with
    basis: Basis
    coefficients: Array  # (folds, functions)
    cuts: Array  # (folds, RANK_HATS, categories − 1)

    @classmethod
    def none(cls, model_region: str, folds: int) -> Self:
        """Return the single category of a region that has no events to learn from."""
        basis = Basis(RisingMap(np.array([0.0, 1.0]), np.array([0.0, 1.0])), (), [])
        return cls(model_region, basis, np.zeros((folds, basis.size)), np.zeros((folds, RANK_HATS, 0)))

    @property
    def count(self) -> int:
        """The number of categories."""
        return int(self.cuts.shape[2]) + 1

    def of(self, features: Array, d: Array, folds: Array) -> Array:
        """Return each event's category, counted from 0, or NO_CATEGORY if it has no D."""
        is_classified = ~np.isnan(d)
        if not is_classified.all():
            found = np.full(len(d), NO_CATEGORY, np.int32)
            found[is_classified] = self.of(features[is_classified], d[is_classified], folds[is_classified])
            return found
        events = self.basis.coordinates(features, d)
        return cuts_below(events.ranks, self.basis.places(events, folds, self.coefficients), folds, self.cuts)

    def to_json(self) -> dict[str, Any]:
        """Return the form that the model file holds."""
        maps = [[own.knots.tolist(), own.heights.tolist()] for own in (self.basis.rank, *self.basis.curves)]
        return {
            "model_region": self.model_region,
            "features": list(self.basis.columns),
            "maps": maps,
            "coefficients": self.coefficients.tolist(),
            "cuts": self.cuts.tolist(),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], features: int, folds: int) -> Self:
        """Rebuild what ``to_json`` returned, and raise an InputError if a kernel would read outside its arrays."""
        rank, *curves = (
            RisingMap(np.array(knots, float), np.array(heights, float)) for knots, heights in stored["maps"]
        )
        basis = Basis(rank, tuple(stored["features"]), curves)
        coefficients, cuts = np.array(stored["coefficients"], float), np.array(stored["cuts"], float)
        are_sound = [
            all(
                own.knots.shape == own.heights.shape and own.knots.ndim == 1 < len(own.knots) for own in (rank, *curves)
            ),
            (np.diff(rank.knots) > 0).all() and np.isfinite(rank.knots).all(),
            ((rank.heights >= 0) & (rank.heights <= 1)).all(),
            len(curves) == len(basis.columns) and set(basis.columns) <= set(range(features)),
            coefficients.shape == (folds, basis.size),
            cuts.shape[:-1] == (folds, RANK_HATS),
        ]
        if not all(are_sound):
            raise InputError("The model file's categories do not fit its trees, so it is damaged. Train anew.")
        return cls(stored["model_region"], basis, coefficients, cuts)
