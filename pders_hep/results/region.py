"""All samples under one selection."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..classifier.merit import RocCurve
from ..errors import InputError, suggest
from .categories import CategoryCounts, by_category
from .counts import Counts, add, scale
from .cuts import Cut, cuts_at_edges
from .distributions import Distribution
from .fit_sums import FitSums


class ROC(NamedTuple):
    """A ROC curve, from the tightest cut to the loosest. Unclassified events pass none, so it can end below 1."""

    signal_efficiency: Array
    background_efficiency: Array


@dataclass(frozen=True, eq=False)
class RegionRecord:
    """The histograms of all samples in one region. ``Region`` is the user's view of it."""

    name: str
    samples: dict[str, Counts]
    histograms: dict[str, dict[str, Any]]  # the user's, against D, by name and then by sample
    blinded: Array  # the bins in which collision data is withheld, and stored as zero
    curve: RocCurve  # in bins far finer than the samples'
    least_background: float
    observable: str | None = None  # what the bins are of, if not D
    in_fit: bool = True
    distributions: dict[str, Distribution] = field(default_factory=dict)
    fit_sums: FitSums | None = None  # only in fitted regions; results before format 3 lack them
    is_of_a_score: bool = False  # the observable is a further score, which has bands as D does
    cuts_on_scores: bool = False
    categories: CategoryCounts | None = None

    @property
    def as_fitted(self) -> "RegionRecord":
        """The region with the cells of its categories in place of its bins, if it has any."""
        if (cells := self.categories) is None or cells.samples is self.samples:
            return self
        blinded = np.repeat(self.blinded, cells.count)
        return replace(self, samples=cells.samples, blinded=blinded, fit_sums=cells.fit_sums, histograms={})

    def category(self, at: int) -> "RegionRecord":
        """Return one of the region's categories, as a region with the same bins."""
        cells = self.as_fitted.samples
        samples = {name: by_category(whole, cells[name])[at] for name, whole in self.samples.items()}
        return replace(self, samples=samples, histograms={}, distributions={}, fit_sums=None, categories=None)

    @property
    def category_count(self) -> int:
        """The number of categories, which is 1 without any."""
        return self.categories.count if self.categories else 1

    @property
    def has_method_band(self) -> bool:
        """Whether the bins are of a score, which the reference events' statistics make uncertain."""
        return not self.observable or self.is_of_a_score

    @property
    def edges(self) -> Array:
        """The bin edges, which all samples share."""
        return next(iter(self.samples.values())).edges

    @property
    def delta_d(self) -> Array:
        """The paper's ΔD in each bin, which all samples share."""
        return next(iter(self.samples.values())).delta_d

    def total(self, *names: str) -> Counts:
        """Add the samples with these roles or names, each once. A role goes before a sample of the same name."""
        chosen: dict[str, Counts] = {}
        for name in names:
            found = self.with_role(name) or {n: y for n, y in self.samples.items() if n == name}
            if not found:
                raise InputError(f"No sample has the name or role '{name}'. {suggest(name, self.samples)}")
            chosen |= found
        if not chosen:
            raise InputError('Name at least one role or sample, as in total("background").')
        return add(list(chosen.values()))

    @property
    def auc(self) -> float:
        """The area under the ROC curve, from the fine bins of ``curve``."""
        return self.curve.area().value

    @property
    def auc_error(self) -> float:
        """The area's statistical error and its spread over the bootstrap replicas, in quadrature."""
        classes = self.total("signal"), self.total("background")
        if self.observable:  # whose replicas say nothing of D
            return self.curve.area().error
        replicas = [np.column_stack([y.selected - y.replicas.sum(axis=1), y.replicas]) for y in classes]
        areas = [RocCurve(s, b, 0 * s, 0 * b).area().value for s, b in zip(*replicas, strict=True)]
        return float(np.hypot(self.curve.area().error, np.std(areas, ddof=1) if areas else 0))

    def roc(self) -> ROC:
        """Return the ROC curve without repeated points, or an empty one if it is not defined."""
        if not self.curve.is_defined:
            return ROC(np.zeros(0), np.zeros(0))
        points = np.array(self.curve.efficiencies())[:, :-1]
        is_new = np.concatenate([[True], np.diff(points).any(axis=0)])
        return ROC(*points[:, is_new])

    def cuts(self) -> list[Cut]:
        """Return the prediction for a cut at each bin's lower edge."""
        return cuts_at_edges(self.total("signal"), self.total("background"), self.observed)

    def best_cut(self, min_effective_background: float | None = None) -> Cut | None:
        """Return the most significant cut that keeps enough effective background events, or None."""
        least = self.least_background if min_effective_background is None else min_effective_background
        allowed = [c for c in self.cuts() if c.background.effective_events >= least and c.significance >= 0]
        return max(allowed, key=lambda cut: cut.significance, default=None)

    @property
    def observed(self) -> Array:
        """The data in each bin: NaN where it is blinded, and everywhere if there is none."""
        if not self.with_role("data"):
            return np.full(len(self.blinded), np.nan)
        return np.where(self.blinded, np.nan, self.total("data").values)

    def with_role(self, *roles: str) -> dict[str, Counts]:
        """Return the samples that have any of these roles, by name."""
        return {name: counts for name, counts in self.samples.items() if counts.role in roles}


def scale_simulation(region: RegionRecord, factor: float) -> RegionRecord:
    """Multiply the simulation's weights by a factor. Collision data cannot be scaled, and is dropped."""
    samples = {name: scale(y, factor) for name, y in region.samples.items() if y.role != "data"}
    histograms = {
        name: {sample: by_sample[sample] * factor for sample in samples}
        for name, by_sample in region.histograms.items()
    }
    distributions = {name: own.scaled(factor, list(samples)) for name, own in region.distributions.items()}
    fit_sums = region.fit_sums and region.fit_sums.scaled(factor)
    categories = region.categories and region.categories.scaled(factor, list(samples))
    return replace(
        region,
        samples=samples,
        histograms=histograms,
        distributions=distributions,
        fit_sums=fit_sums,
        categories=categories,
    )
