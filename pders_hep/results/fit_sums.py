"""The sums over one region's events that only the fit needs."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._typing import Array
from .counts import Counts, Rule, plain_counts, read_shifts, scale

HELD_OUT_FOLDS = 5  # whatever the classifier's own number


class WeightMoments(NamedTuple):
    """The moments of one sample's weights in each bin. Events without weight are left out."""

    entries: Array
    sizes: Array  # Σ|w|
    logs: Array  # Σ ln|w|
    squared_logs: Array

    def scaled(self, factor: float) -> "WeightMoments":
        """Return the moments with every weight multiplied by a positive factor."""
        shift = np.log(factor)
        squares = self.squared_logs + 2 * shift * self.logs + shift**2 * self.entries
        return WeightMoments(self.entries, self.sizes * factor, self.logs + shift * self.entries, squares)


def moment_terms(weights: Array) -> Array:
    """Return what each event adds to the fields of WeightMoments, as (events, 4)."""
    sizes = np.abs(weights)
    logs = np.log(np.where(sizes > 0, sizes, 1))
    return np.column_stack([sizes > 0, sizes, logs, np.square(logs)])


@dataclass(frozen=True, eq=False)
class FitSums:
    moments: dict[str, WeightMoments]  # by sample; for a background from data, of the data alone
    by_fold: dict[str, Counts]  # by class: its bins in one fold after the other, with unsmoothed variations
    # By background from data: what each signal and each subtracted sample adds to it. These are negative, and the
    # signals are not in the background's own yields.
    subtracted: dict[str, dict[str, Counts]]

    def scaled(self, factor: float) -> "FitSums":
        """Return the sums with every weight multiplied by a positive factor."""
        return FitSums(
            moments={name: moments.scaled(factor) for name, moments in self.moments.items()},
            by_fold={role: scale(counts, factor) for role, counts in self.by_fold.items()},
            subtracted={
                name: {origin: scale(counts, factor) for origin, counts in parts.items()}
                for name, parts in self.subtracted.items()
            },
        )

    def to_json(self) -> dict[str, Any]:
        """Return the fields to store. Of each Counts, only the role, values, variances and shifts are kept."""

        def encoded(counts: Counts) -> dict[str, Any]:
            shifts = {source: own.rows for source, own in counts.shifts.items()}
            return {"role": counts.role, "values": counts.values, "variances": counts.variances, "shifts": shifts}

        return {
            "moments": self.moments,
            "by_fold": {role: encoded(counts) for role, counts in self.by_fold.items()},
            "subtracted": {name: {o: encoded(c) for o, c in parts.items()} for name, parts in self.subtracted.items()},
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], rules: dict[str, Rule]) -> Self:
        """Read what ``to_json`` stored, given each source's rule."""

        def decoded(own: dict[str, Any]) -> Counts:
            shifts = read_shifts(own["shifts"], rules)
            return plain_counts(own["role"], np.array(own["values"]), np.array(own["variances"]), shifts)

        return cls(
            moments={
                name: WeightMoments(**{key: np.array(values) for key, values in own.items()})
                for name, own in stored["moments"].items()
            },
            by_fold={role: decoded(own) for role, own in stored["by_fold"].items()},
            subtracted={
                name: {origin: decoded(own) for origin, own in parts.items()}
                for name, parts in stored["subtracted"].items()
            },
        )
