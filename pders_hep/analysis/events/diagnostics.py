"""What the chunks of a pass notice besides their yields, and the warnings that follow."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from coffea.processor import accumulate

from ...config.complete import Config
from ...reading.survey import Files
from ..weight_sets.members import SetSums
from .extents import Extent, Quantity, extent_warnings
from .weight_checks import WeightSums, weight_warnings


class MissingBranch(NamedTuple):
    name: str
    sample: str
    path: str


@dataclass(frozen=True)
class Diagnostics:
    """What the checks need from the chunks. Those of several chunks add up with ``+``."""

    warnings: frozenset[str] = frozenset()
    missing_branches: frozenset[MissingBranch] = frozenset()  # where Alt$ stood in for a branch
    weights: dict[str, WeightSums] = field(default_factory=dict)  # by sample
    sets: dict[tuple[str, str], SetSums] = field(default_factory=dict)  # by source and sample
    extents: dict[Quantity, Extent] = field(default_factory=dict)

    def __add__(self, other: "Diagnostics") -> "Diagnostics":
        return Diagnostics(
            warnings=self.warnings | other.warnings,
            missing_branches=self.missing_branches | other.missing_branches,
            weights=accumulate([self.weights, other.weights]),
            sets=accumulate([self.sets, other.sets]),
            extents=accumulate([self.extents, other.extents]),
        )

    def all_warnings(self, config: Config, files: Files, totals: dict[str, float | None]) -> list[str]:
        """Return the chunks' warnings, and those of missing branches and weights. ``totals`` are sums of weights."""
        found = [*sorted(self.warnings), *extent_warnings(self.extents)]
        files_lacking: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(int))
        for branch in sorted(self.missing_branches):
            files_lacking[branch.name][branch.sample] += 1
        for name, counts in files_lacking.items():
            places = ", ".join(f"{count} of {len(files[sample])} in '{sample}'" for sample, count in counts.items())
            found.append(f"Some files lack the branch '{name}', so Alt$ gives its fallback there: {places}.")
        for name, total in totals.items():
            if total is not None and name in self.weights:
                found += weight_warnings(config.samples[name], self.weights[name], total, files[name])
        return found
