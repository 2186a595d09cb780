"""One histogram with everything that varies it, and the bands that follow."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..config.systematics import STATISTICAL


class Band(NamedTuple):
    """An uncertainty in each bin, as non-negative distances up and down from the values."""

    up: Array
    down: Array


class Rule(StrEnum):
    """What the rows of a source's shifts are."""

    PAIR = "pair"  # up and down
    ALTERNATIVES = "alternatives"  # other generators, each a possibility of its own
    ENVELOPE = "envelope"  # members of one source, such as the scales; the leading one is first
    QUADRATURE = "quadrature"  # independent directions, such as the eigenvectors of a PDF


@dataclass(frozen=True, eq=False)
class Shifts:
    """How one source changes a histogram."""

    rows: Array  # (variants, bins), less the nominal values
    rule: Rule = Rule.PAIR

    @property
    def band(self) -> Band:
        """The source's band: the rows in quadrature if they are independent directions, and else their envelope."""
        if self.rule == Rule.QUADRATURE:
            size = np.sqrt(np.square(self.rows).sum(axis=0))
            return Band(up=size, down=size)
        return Band(self.rows.max(axis=0, initial=0), (0 - self.rows).max(axis=0, initial=0))

    @property
    def up_and_down(self) -> tuple[Array, Array]:
        """The signed shifts up and down. Alternatives and independent directions give the edges of their band."""
        if self.rule == Rule.ENVELOPE:
            up, down = self.picked(self)
            return up, down
        return (self.rows[0], self.rows[1]) if self.rule == Rule.PAIR else (self.band.up, -self.band.down)

    def picked(self, total: "Shifts") -> Array:
        """(2, bins): this part's share of the edges of the ``total``'s envelope.

        Up takes the edge on the side of the leading member, so that a tilt stays a tilt.
        """
        ours, theirs = (np.vstack([rows, np.zeros(rows.shape[1])]) for rows in (self.rows, total.rows))
        edges = np.array([theirs.argmax(axis=0), theirs.argmin(axis=0)])
        return np.take_along_axis(ours, np.where(theirs[0] >= 0, edges, edges[::-1]), axis=0)

    @property
    def directions(self) -> Array:
        """Rows that stand for independent standard deviations. Both sides of a pair count: their shapes may differ."""
        return np.array(self.up_and_down) / 2**0.5 if self.rule in (Rule.PAIR, Rule.ENVELOPE) else self.rows

    def __add__(self, other: "Shifts") -> "Shifts":
        return Shifts(self.rows + other.rows, self.rule)

    def changed(self, change: Callable[[Array], Array]) -> "Shifts":
        """Return the shifts with a function applied to their rows, such as one that merges bins."""
        return Shifts(change(self.rows), self.rule)


@dataclass(frozen=True, eq=False)
class Counts:
    """The events of one sample, or of a sum of samples, in bins."""

    role: str
    edges: Array
    values: Array
    variances: Array
    unclassified: float
    unclassified_variance: float
    entries: int
    negative_entries: int
    shifts: dict[str, Shifts]
    replicas: Array  # (replicas, bins)
    delta_d: Array
    unclassified_shifts: dict[str, Shifts] | None = None  # with one bin; results before format 3 lack them

    @property
    def selected(self) -> float:
        """The yield of all selected events, the unclassified included."""
        return float(self.values.sum() + self.unclassified)

    @property
    def effective_events(self) -> float:
        """(Σw)² / Σw² of the selected events, or 0 without any."""
        variance = self.variances.sum() + self.unclassified_variance
        return float(self.selected**2 / variance) if variance else 0.0

    @property
    def sources(self) -> dict[str, Band]:
        """The band of each source, with the simulation's statistical error first."""
        error = np.sqrt(self.variances)
        return {STATISTICAL: Band(error, error), **{source: shifts.band for source, shifts in self.shifts.items()}}

    @property
    def total_band(self) -> Band:
        """All sources in quadrature, for each side on its own."""
        return Band(*np.sqrt(np.sum(np.square(list(self.sources.values())), axis=0)))

    @property
    def bands(self) -> dict[str, Band]:
        """The bands "paper", from ΔD, and "total", and with replicas "reference", their standard deviation."""
        paper = np.abs(self.values) * self.delta_d / np.diff(self.edges)
        bands = {"paper": Band(paper, paper), "total": self.total_band}
        if not len(self.replicas):
            return bands
        spread = self.replicas.std(axis=0, ddof=1)
        return {"reference": Band(spread, spread), **bands}

    @property
    def reference_covariance(self) -> Array | None:
        """The covariance of the bins over the bootstrap replicas, or None without any."""
        return np.atleast_2d(np.cov(self.replicas, rowvar=False)) if len(self.replicas) else None


def plain_counts(role: str, values: Array, variances: Array, shifts: dict[str, Shifts]) -> Counts:
    """Make Counts with numbered bins, and without entries, replicas or unclassified events."""
    return Counts(
        role=role,
        edges=np.arange(len(values) + 1),
        values=values,
        variances=variances,
        unclassified=0.0,
        unclassified_variance=0.0,
        entries=0,
        negative_entries=0,
        shifts=shifts,
        replicas=np.zeros((0, len(values))),
        delta_d=np.zeros(len(values)),
    )


def read_shifts(stored: dict[str, Any], rules: dict[str, Rule]) -> dict[str, Shifts]:
    """Make each source's Shifts from its rows, as a file holds them."""
    return {source: Shifts(np.array(rows), rules[source]) for source, rows in stored.items()}


def add_shifts(parts: Iterable[dict[str, Shifts]]) -> dict[str, Shifts]:
    """Add the shifts of several samples, source by source. A sample that lacks a source does not vary with it."""
    shifts: dict[str, Shifts] = {}
    for part in parts:
        for source, new in part.items():
            shifts[source] = shifts[source] + new if source in shifts else new
    return shifts


def _scaled_shifts(shifts: dict[str, Shifts], factor: float) -> dict[str, Shifts]:
    return {source: Shifts(own.rows * factor, own.rule) for source, own in shifts.items()}


def to_hist(edges: Array, values: Array, variances: Array, title: str | None = None) -> Any:
    """Make a ``hist.Hist`` with weighted storage, and an axis named D. A second axis of the arrays is the category."""
    import hist

    categories = [hist.axis.Integer(0, count, name="category", flow=False) for count in np.shape(values)[1:]]
    histogram = hist.Hist(
        hist.axis.Variable(edges, name="D"), *categories, storage=hist.storage.Weight(), name=title, label=title
    )
    histogram[...] = np.stack([values, variances], axis=-1)
    return histogram


def add(parts: Sequence[Counts]) -> Counts:
    """Add samples with the same bins. Sources and replicas add coherently, before any envelope or spread is taken."""
    if parts[0].unclassified_shifts is None:
        outside = None
    else:
        outside = add_shifts(part.unclassified_shifts or {} for part in parts)
    summed = ("values", "variances", "unclassified", "unclassified_variance", "entries", "negative_entries", "replicas")
    totals: dict[str, Any] = {field: sum(getattr(part, field) for part in parts) for field in summed}
    role = parts[0].role if len({part.role for part in parts}) == 1 else "mixed"
    return replace(
        parts[0], role=role, shifts=add_shifts(p.shifts for p in parts), unclassified_shifts=outside, **totals
    )


def scale(counts: Counts, factor: float) -> Counts:
    """Multiply every event's weight by a factor. The numbers of entries stay."""
    return replace(
        counts,
        values=counts.values * factor,
        variances=counts.variances * factor**2,
        unclassified=counts.unclassified * factor,
        unclassified_variance=counts.unclassified_variance * factor**2,
        shifts=_scaled_shifts(counts.shifts, factor),
        unclassified_shifts=counts.unclassified_shifts and _scaled_shifts(counts.unclassified_shifts, factor),
        replicas=counts.replicas * factor,
    )


def regroup(counts: Counts, combine: Callable[[Array], Array]) -> Counts:
    """Sum bins into others. ``combine`` works along the last axis; the paper's band loses its meaning."""
    values = combine(counts.values)
    return replace(
        counts,
        edges=np.arange(len(values) + 1),
        values=values,
        variances=combine(counts.variances),
        shifts={source: shifts.changed(combine) for source, shifts in counts.shifts.items()},
        replicas=combine(counts.replicas),
        delta_d=np.full(len(values), np.nan),
    )


def in_one_bin(counts: Counts, kept: Array | slice = slice(None)) -> Counts:
    """Sum the ``kept`` bins into one, which does not hold the unclassified events."""
    return regroup(counts, lambda values: values[..., kept].sum(axis=-1, keepdims=True))


def all_selected(counts: Counts) -> Counts:
    """One bin of all selected events, the unclassified included.

    Where a stored result lacks the variations of those, they are taken to vary as the others do.
    """
    binned = in_one_bin(counts)
    outside = counts.unclassified_shifts
    if outside is None:
        outside = _scaled_shifts(binned.shifts, counts.unclassified / binned.values[0] if binned.values[0] else 0)
    variances = binned.variances + counts.unclassified_variance
    return plain_counts(counts.role, np.array([counts.selected]), variances, add_shifts([binned.shifts, outside]))
