"""One histogram of D with everything that varies it, and the bands that follow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, suggest
from ..tree.jit import Array

STATISTICAL = "statistical"


class Band(NamedTuple):
    """Non-negative distances from the values."""

    up: Array
    down: Array


@dataclass(frozen=True, eq=False)
class Yields:
    """The events of one sample, or of a sum of samples, in bins of D.

    Attributes
    ----------
    role : str
    edges, values, variances : array
    unclassified : float
        The selected yield that has no D.
    entries : int
        Selected events, unweighted.
    """

    role: str
    edges: Array
    values: Array
    variances: Array
    unclassified: float
    entries: int
    _unclassified_variance: float
    _negative_entries: int
    _shifts: dict[str, Array]  # (variants, bins) per source: up and down, or one row per alternative generator
    _envelopes: frozenset[str]  # the sources that are alternative generators
    _replicas: Array  # (replicas, bins)
    _delta_d: Array

    @property
    def selected(self) -> float:
        return float(self.values.sum() + self.unclassified)

    @property
    def effective_events(self) -> float:
        """(Σw)² / Σw² of the selected events."""
        variance = self.variances.sum() + self._unclassified_variance
        return float(self.selected**2 / variance) if variance else 0.0

    @property
    def sources(self) -> dict[str, Band]:
        """What adds up, in quadrature, to the total band. Each source is the envelope of its variations."""
        error = np.sqrt(self.variances)
        envelopes = {
            source: Band(shifts.max(axis=0, initial=0), (0 - shifts).max(axis=0, initial=0))
            for source, shifts in self._shifts.items()
        }
        return {STATISTICAL: Band(error, error), **envelopes}

    @property
    def bands(self) -> dict[str, Band]:
        """The bands "total", "paper" and, unless the bootstrap is off, "reference"."""
        paper = np.abs(self.values) * self._delta_d / np.diff(self.edges)
        total = np.sqrt(np.sum(np.square(list(self.sources.values())), axis=0))
        bands = {"paper": Band(paper, paper), "total": Band(*total)}
        if not len(self._replicas):
            return bands
        spread = self._replicas.std(axis=0, ddof=1)
        return {"reference": Band(spread, spread), **bands}

    @property
    def reference_covariance(self) -> Array | None:
        """Between bins, over the bootstrap replicas of the reference events."""
        return np.atleast_2d(np.cov(self._replicas, rowvar=False)) if len(self._replicas) else None

    def varied(self, source: str) -> tuple[Array, Array]:
        """The values with a source up and down; for generators, the edges of the envelope."""
        if source not in self._shifts:
            raise InputError(f"No source '{source}' varies these events. {suggest(source, self._shifts)}")
        band = self.sources[source]
        up, down = (band.up, -band.down) if source in self._envelopes else self._shifts[source]
        return self.values + up, self.values + down

    def to_hist(self) -> Any:
        """The values and variances as a ``hist.Hist``."""
        import hist

        histogram = hist.Hist(hist.axis.Variable(self.edges, name="D"), storage=hist.storage.Weight())
        histogram[...] = np.stack([self.values, self.variances], axis=-1)
        return histogram


def add(parts: Sequence[Yields]) -> Yields:
    """Sources and replicas are summed coherently, before any envelope or spread is taken."""

    def total(field: str) -> Any:
        return sum(getattr(part, field) for part in parts)

    sources = dict.fromkeys(source for part in parts for source in part._shifts)
    shifts = {s: np.sum([part._shifts[s] for part in parts if s in part._shifts], axis=0) for s in sources}
    summed = ("values", "variances", "unclassified", "entries", "_unclassified_variance", "_negative_entries")
    return replace(
        parts[0],
        role=parts[0].role if len({part.role for part in parts}) == 1 else "mixed",
        _shifts=shifts,
        _envelopes=frozenset().union(*(part._envelopes for part in parts)),
        _replicas=total("_replicas"),
        **{field: total(field) for field in summed},
    )


def scale(yields: Yields, factor: float) -> Yields:
    return replace(
        yields,
        values=yields.values * factor,
        variances=yields.variances * factor**2,
        unclassified=yields.unclassified * factor,
        _unclassified_variance=yields._unclassified_variance * factor**2,
        _shifts={source: shifts * factor for source, shifts in yields._shifts.items()},
        _replicas=yields._replicas * factor,
    )


def regroup(yields: Yields, combine: Callable[[Array], Array]) -> Yields:
    """Sum bins into others. ``combine`` works along the last axis; the paper's band loses its meaning."""
    values = combine(yields.values)
    return replace(
        yields,
        edges=np.arange(len(values) + 1),
        values=values,
        variances=combine(yields.variances),
        _shifts={source: combine(shifts) for source, shifts in yields._shifts.items()},
        _replicas=combine(yields._replicas),
        _delta_d=np.full(len(values), np.nan),
    )
