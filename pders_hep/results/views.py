"""The user's handles on the records of a region and of a histogram."""

from typing import Any

from .._typing import Array
from ..errors import InputError, suggest
from .counts import Band, Counts, to_hist
from .cuts import Cut
from .region import ROC, RegionRecord


class Yields:
    """The events of one sample, or of a sum of samples, in bins of D.

    Attributes
    ----------
    role : str
    edges, values, variances : array
    unclassified : float
        The selected yield that has no D.
    selected : float
    entries : int
        Selected events, unweighted.
    effective_events : float
        (Σw)² / Σw² of the selected events.
    """

    def __init__(self, counts: Counts) -> None:
        self._counts, self.role, self.edges = counts, counts.role, counts.edges
        self.values, self.variances, self.unclassified = counts.values, counts.variances, counts.unclassified
        self.selected, self.entries, self.effective_events = counts.selected, counts.entries, counts.effective_events

    def __repr__(self) -> str:
        return f"<Yields: {self.selected:.6g} {self.role} events in {len(self.values)} bins>"

    @property
    def sources(self) -> dict[str, Band]:
        """What adds up, in quadrature, to the total band."""
        return self._counts.sources

    @property
    def bands(self) -> dict[str, Band]:
        """The bands "total", "paper" and, unless the bootstrap is off, "reference"."""
        return self._counts.bands

    @property
    def reference_covariance(self) -> Array | None:
        """Between bins, over the bootstrap replicas of the reference events."""
        return self._counts.reference_covariance

    def varied(self, source: str) -> tuple[Array, Array]:
        """The values with a source up and down; for generators and sets of weights, the edges of its band."""
        if source not in self._counts.shifts:
            raise InputError(f"No source '{source}' varies these events. {suggest(source, self._counts.shifts)}")
        up, down = self._counts.shifts[source].up_and_down
        return self.values + up, self.values + down

    def to_hist(self) -> Any:
        """The values and variances as a ``hist.Hist``."""
        return to_hist(self.edges, self.values, self.variances)


class Region:
    """The yields and figures of merit of one selection.

    Attributes
    ----------
    name : str
    edges : array
    samples : dict of str to Yields
    histograms : dict of str to dict of str to hist.Hist
        The user's histograms against D, by name and then by sample.
    blinded : array of bool
        The bins in which collision data is withheld, and stored as zero.
    """

    def __init__(self, region: RegionRecord) -> None:
        self._region, self.name, self.edges = region, region.name, region.edges
        self.samples = {name: Yields(counts) for name, counts in region.samples.items()}
        self.histograms, self.blinded = region.histograms, region.blinded

    def __repr__(self) -> str:
        return f"<Region {self.name}: {', '.join(self.samples)}>"

    def total(self, *names: str) -> Yields:
        """The sum of the roles ("signal", "background", "data") and samples named, correlations included."""
        return Yields(self._region.total(*names))

    @property
    def auc(self) -> float:
        """The weighted area under the ROC curve, with unclassified events ranked below all others."""
        return self._region.auc

    @property
    def auc_error(self) -> float:
        """From the number of scored events and, with the bootstrap, of reference events."""
        return self._region.auc_error

    def roc(self) -> ROC:
        return self._region.roc()

    def cuts(self) -> list[Cut]:
        """The prediction for a cut at each bin's lower edge."""
        return self._region.cuts()

    def best_cut(self, min_effective_background: float | None = None) -> Cut | None:
        """The most significant cut that keeps that many effective background events, if there is one."""
        return self._region.best_cut(min_effective_background)
