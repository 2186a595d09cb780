"""One region's counts in the categories of each bin of D."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._typing import Array
from .automatic_bins import LEAST_YIELD
from .counts import Counts, Rule, plain_counts, read_shifts, regroup, scale
from .fit_sums import FitSums
from .pooled_variances import SampleSums, smoothed_yields, variance_per_yield


def cell_edges(edges: Array, count: int) -> Array:
    """Divide each bin into ``count`` equal parts, which stand for its categories in plots and files."""
    return np.append(edges[:-1, None] + np.diff(edges)[:, None] * np.arange(count) / count, edges[-1])


def smallest_yields(background: Sequence[SampleSums], least_share: float, least_events: float) -> Array:
    """Return the background in each bin's smallest category, or 0 if that has too few effective events.

    It goes by what the whole bin leads one to expect, so a category's own luck plays no part.
    """
    smallest = least_share * smoothed_yields(background)
    return np.asarray(smallest * (smallest >= least_events * variance_per_yield(background)))


def cell_starts(smallest: Array, firsts: Array, count: int) -> Array:
    """Return the first of ``count`` cells in each bin, and also those at ``firsts`` if its ``smallest`` allows."""
    is_start = np.zeros((len(smallest), count), bool)
    is_start[:, firsts] = smallest[:, None] >= LEAST_YIELD
    is_start[:, 0] = True
    return np.flatnonzero(is_start)


@dataclass(frozen=True, eq=False)
class CategoryCounts:
    """All samples in cells: the categories of the first bin of D, then those of the second, and so on."""

    count: int
    samples: dict[str, Counts]
    smallest: Array  # by bin of D, as ``smallest_yields`` gives it
    fit_sums: FitSums

    @property
    def is_split(self) -> Array:
        """The mask of the bins whose categories the fit takes apart."""
        return np.asarray(self.smallest >= LEAST_YIELD)

    @property
    def starts(self) -> Array:
        """The first cell of each bin of the fit."""
        return cell_starts(self.smallest, np.arange(self.count), self.count)

    def scaled(self, factor: float, names: Sequence[str]) -> "CategoryCounts":
        """Multiply the weights by a factor, and keep only these samples."""
        samples = {name: scale(self.samples[name], factor) for name in names}
        return replace(self, samples=samples, smallest=self.smallest * factor, fit_sums=self.fit_sums.scaled(factor))

    def to_json(self) -> dict[str, Any]:
        """Return the fields to store. Values and variances are (categories, bins)."""
        samples = {
            name: {key: getattr(counts, key).reshape(-1, self.count).T for key in ("values", "variances")}
            for name, counts in self.samples.items()
        }
        shifts = {name: {s: own.rows for s, own in counts.shifts.items()} for name, counts in self.samples.items()}
        stored = {"smallest": self.smallest, "shifts": shifts, "fit_sums": self.fit_sums.to_json()}
        return {"count": self.count, "split": self.is_split, "samples": samples, "stored": stored}

    @classmethod
    def from_json(cls, content: dict[str, Any], whole: dict[str, Counts], rules: dict[str, Rule]) -> Self:
        """Read what ``to_json`` stored, given the samples in the ``whole`` bins and each source's rule."""
        stored, samples = content["stored"], {}
        for name, own in content["samples"].items():
            values, variances = (np.array(own[key]).T.ravel() for key in ("values", "variances"))
            cells = plain_counts(whole[name].role, values, variances, read_shifts(stored["shifts"][name], rules))
            samples[name] = as_cells_of(whole[name], cells)
        return cls(
            content["count"], samples, np.array(stored["smallest"]), FitSums.from_json(stored["fit_sums"], rules)
        )


def as_cells_of(whole: Counts, cells: Counts) -> Counts:
    """Give the counts in cells their edges, and the entries of the ``whole`` bins."""
    edges = cell_edges(whole.edges, len(cells.values) // len(whole.values))
    return replace(cells, edges=edges, entries=whole.entries, negative_entries=whole.negative_entries)


def by_category(whole: Counts, cells: Counts) -> list[Counts]:
    """Return each category's counts in the bins of the ``whole``. They have no replicas, and count no entries."""
    count = len(cells.values) // len(whole.values)
    parts = (regroup(cells, lambda values, at=at: values[..., at::count]) for at in range(count))  # type: ignore[misc]
    return [replace(part, edges=whole.edges, delta_d=whole.delta_d, entries=0, negative_entries=0) for part in parts]
