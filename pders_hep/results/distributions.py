"""A feature or a histogram in one region, in slices of D, for the comparison with data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from .counts import Counts, Rule, Shifts, plain_counts, read_shifts

_DIGITS = 5  # of the largest shift; there are many, and they serve plots alone


def _rounded(rows: Array) -> Array:
    """Round shifts to a few digits of the largest, which keeps yields.json small."""
    largest = np.abs(rows).max(initial=0)
    return np.round(rows, _DIGITS - int(np.floor(np.log10(largest)))) + 0.0 if largest else rows


@dataclass(frozen=True, eq=False)
class Distribution:
    """One variable's histograms in slices of D.

    Arrays end in (slices, bins). The first slice is of the unclassified events, and the outer bins hold the underflow
    and overflow.
    """

    edges: Array
    slices: Array  # edges in D
    blinded: Array  # per slice
    values: dict[str, Array]  # by sample
    variances: Array  # of the background
    shifts: dict[str, Shifts]  # of the background

    @classmethod
    def of(
        cls, edges: Array, slices: Array, blinded: Array, values: dict[str, Array], background: Counts, cells: slice
    ) -> "Distribution":
        """Make a distribution whose variances and shifts are the ``cells`` of a flattened background histogram."""
        shape = len(slices), len(edges) - 1
        shifts = {
            source: Shifts(_rounded(own.rows[:, cells]).reshape(-1, *shape), own.rule)
            for source, own in background.shifts.items()
        }
        variances = background.variances[cells].reshape(shape)
        return cls(edges=edges, slices=slices, blinded=blinded, values=values, variances=variances, shifts=shifts)

    def chosen(self, d_slice: int | None) -> Array:
        """Return a mask of one slice. For None, mask all in which data may be shown, or all if there are none."""
        if d_slice is not None:
            return np.asarray(np.arange(len(self.blinded)) == d_slice + 1)
        return np.asarray(~self.blinded if not self.blinded[1:].all() else np.ones(len(self.blinded), bool))

    def samples(self, roles: dict[str, str], d_slice: int | None) -> tuple[dict[str, Array], Counts]:
        """Sum the chosen slices, and return each sample's values and the background with all that varies it."""
        chosen = self.chosen(d_slice)
        values = {name: own[chosen].sum(axis=0) for name, own in self.values.items()}
        total = np.sum([own for name, own in values.items() if roles[name] == "background"], axis=0)
        shifts = {source: Shifts(own.rows[:, chosen].sum(axis=1), own.rule) for source, own in self.shifts.items()}
        background = plain_counts("background", total, self.variances[chosen].sum(axis=0), shifts)
        return values, replace(background, edges=self.edges)

    def scaled(self, factor: float, samples: list[str]) -> "Distribution":
        """Multiply the weights by a factor, and keep only these samples."""
        values = {name: own * factor for name, own in self.values.items() if name in samples}
        shifts = {source: Shifts(own.rows * factor, own.rule) for source, own in self.shifts.items()}
        return replace(self, values=values, variances=self.variances * factor**2, shifts=shifts)

    def to_json(self) -> dict[str, Any]:
        """Return the fields to store. The sources' rules are stored once for the whole result."""
        return vars(self) | {"shifts": {source: own.rows for source, own in self.shifts.items()}}

    @classmethod
    def from_json(cls, stored: dict[str, Any], rules: dict[str, Rule]) -> "Distribution":
        """Read what ``to_json`` stored, given each source's rule."""
        arrays = {key: np.array(stored[key]) for key in ("edges", "slices", "blinded", "variances")}
        shifts = read_shifts(stored["shifts"], rules)
        return cls(**arrays, values={name: np.array(own) for name, own in stored["values"].items()}, shifts=shifts)
