"""All samples under one selection."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..classifier.merit import Curve
from ..errors import InputError, suggest
from ..tree.jit import Array
from .cuts import Cut, cuts_at_edges
from .yields import Yields, add, scale


class ROC(NamedTuple):
    """From the tightest cut to the loosest. Unclassified events pass none, so it can end below 1."""

    signal_efficiency: Array
    background_efficiency: Array


@dataclass(frozen=True, eq=False)
class Region:
    """The yields and figures of merit of one selection.

    Attributes
    ----------
    name : str
    samples : dict of str to Yields
    histograms : dict of str to dict of str to hist.Hist
        The user's histograms against D, by name and then by sample.
    blinded : array of bool
        The bins in which collision data is withheld, and stored as zero.
    """

    name: str
    samples: dict[str, Yields]
    histograms: dict[str, dict[str, Any]]
    blinded: Array
    _curve: Curve  # in bins far finer than the samples'
    _least_background: float

    @property
    def edges(self) -> Array:
        return next(iter(self.samples.values())).edges

    def total(self, *names: str) -> Yields:
        """The sum of the roles ("signal", "background", "data") and samples named, correlations included."""
        chosen: dict[str, Yields] = {}
        for name in names:
            found = self._with_role(name) or {n: y for n, y in self.samples.items() if n == name}
            if not found:
                raise InputError(f"No sample has the name or role '{name}'. {suggest(name, self.samples)}")
            chosen |= found
        if not chosen:
            raise InputError('Name at least one role or sample, as in total("background").')
        return add(list(chosen.values()))

    @property
    def auc(self) -> float:
        """The weighted area under the ROC curve, with unclassified events ranked below all others."""
        return self._curve.area().value

    @property
    def auc_error(self) -> float:
        """From the number of scored events and, with the bootstrap, of reference events."""
        classes = self.total("signal"), self.total("background")
        replicas = [np.column_stack([y.selected - y._replicas.sum(axis=1), y._replicas]) for y in classes]
        areas = [Curve(s, b, 0 * s, 0 * b).area().value for s, b in zip(*replicas, strict=True)]
        return float(np.hypot(self._curve.area().error, np.std(areas, ddof=1) if areas else 0))

    def roc(self) -> ROC:
        if not self._curve.is_defined:
            return ROC(np.zeros(0), np.zeros(0))
        points = np.array(self._curve.efficiencies())[:, :-1]
        return ROC(*points[:, np.concatenate([[True], np.diff(points).any(axis=0)])])

    def cuts(self) -> list[Cut]:
        """The prediction for a cut at each bin's lower edge."""
        return cuts_at_edges(self.total("signal"), self.total("background"), self._observed)

    def best_cut(self, min_effective_background: float | None = None) -> Cut | None:
        """The most significant cut that keeps that many effective background events, if there is one."""
        least = self._least_background if min_effective_background is None else min_effective_background
        allowed = [c for c in self.cuts() if c.background.effective_events >= least and c.significance >= 0]
        return max(allowed, key=lambda cut: cut.significance, default=None)

    @property
    def _observed(self) -> Array:
        if not self._with_role("data"):
            return np.full(len(self.blinded), np.nan)
        return np.where(self.blinded, np.nan, self.total("data").values)

    def _with_role(self, *roles: str) -> dict[str, Yields]:
        return {name: yields for name, yields in self.samples.items() if yields.role in roles}


def scale_simulation(region: Region, factor: float) -> Region:
    """Collision data cannot be scaled, and is dropped."""
    samples = {name: scale(y, factor) for name, y in region.samples.items() if y.role != "data"}
    histograms = {
        name: {sample: by_sample[sample] * factor for sample in samples}
        for name, by_sample in region.histograms.items()
    }
    return replace(region, samples=samples, histograms=histograms)
