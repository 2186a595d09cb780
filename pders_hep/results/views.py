"""The user's handles on the records of a region and of a histogram."""

from typing import Any

import numpy as np

from .._typing import Array
from ..errors import InputError, suggest
from .categories import by_category
from .counts import Band, Counts, to_hist
from .cuts import Cut
from .region import ROC, RegionRecord


class Yields:
    """The events of one sample, or of a sum of samples, in bins of D.

    Get it from ``samples`` or ``total`` of a result or a region.

    Attributes
    ----------
    role : str
        "signal", "background", "data" or "alternative"; "mixed" for a sum of several roles.
    edges : array of shape (bins + 1,)
        The bin edges.
    values, variances : array of shape (bins,)
        Σw and Σw² in each bin.
    unclassified : float
        The selected yield that has no D.
    selected : float
        The whole selected yield: the sum of ``values`` and ``unclassified``.
    entries : int or None
        Selected events, unweighted. None for a category.
    effective_events : float
        (Σw)² / Σw² of the selected events.
    categories : list of Yields
        The same bins in each category, if the region has several. These lack the reference band.

    Examples
    --------
    >>> background = result.total("background")
    >>> upper_edge = background.values + background.bands["total"].up
    >>> histogram = background.to_hist()
    """

    def __init__(self, counts: Counts, cells: Counts | None = None, *, counts_entries: bool = True) -> None:
        self._counts = counts
        self.categories = [Yields(own, counts_entries=False) for own in by_category(counts, cells)] if cells else []
        self.role = counts.role
        self.edges = counts.edges
        self.values = counts.values
        self.variances = counts.variances
        self.unclassified = counts.unclassified
        self.selected = counts.selected
        self.entries = counts.entries if counts_entries else None
        self.effective_events = counts.effective_events

    def __repr__(self) -> str:
        return f"<Yields: {self.selected:.6g} {self.role} events in {len(self.values)} bins>"

    @property
    def sources(self) -> dict[str, Band]:
        """The band of each source by name, the statistical error included. In quadrature they make the total band.

        A band has ``up`` and ``down``, the non-negative distances from ``values`` in each bin.
        """
        return self._counts.sources

    @property
    def bands(self) -> dict[str, Band]:
        """The uncertainty bands by name, each with ``up`` and ``down`` as distances from ``values``.

        "total" is all ``sources`` in quadrature, and "paper" follows from the paper's ΔD. "reference", which is absent
        if the bootstrap is off, is how far a bin would move with other reference events. It is no part of the total.
        """
        return self._counts.bands

    @property
    def reference_covariance(self) -> Array | None:
        """The covariance of the bins over the bootstrap replicas of the reference events; None without any."""
        return self._counts.reference_covariance

    def varied(self, source: str) -> tuple[Array, Array]:
        """Return the values with one systematic source varied up and down.

        Parameters
        ----------
        source : str
            The name of a systematic source that varies these events.

        Returns
        -------
        up, down : array of shape (bins,)
            The varied values. For generators and sets of weights, they are the edges of the source's band.

        Raises
        ------
        InputError
            If no such source varies these events.
        """
        if source not in self._counts.shifts:
            raise InputError(f"No source '{source}' varies these events. {suggest(source, self._counts.shifts)}")
        up, down = self._counts.shifts[source].up_and_down
        return self.values + up, self.values + down

    def to_hist(self) -> Any:
        """Return the values and variances as a histogram.

        Returns
        -------
        hist.Hist
            With weighted storage and an axis named "D". If the region has several categories, a second axis is named
            "category", and ``project("D")`` sums over it. The unclassified events are not in it.
        """
        if self.categories:
            values, variances = np.transpose([(own.values, own.variances) for own in self.categories], (1, 2, 0))
            return to_hist(self.edges, values, variances)
        return to_hist(self.edges, self.values, self.variances)


class Region:
    """The yields and figures of merit of one selection, as ``result.regions`` holds them.

    Attributes
    ----------
    name : str
        The region's name in the analysis.
    edges : array of shape (bins + 1,)
        The bin edges in D, or in the region's observable if it has one.
    samples : dict of str to Yields
        The yields of each sample.
    histograms : dict of str to dict of str to hist.Hist
        The user's histograms against D, by name and then by sample.
    blinded : array of bool
        The bins in which collision data is withheld, and stored as zero.

    Examples
    --------
    >>> region = result.regions[result.name]
    >>> selected = {name: yields.selected for name, yields in region.samples.items()}
    >>> cut = region.best_cut()
    """

    def __init__(self, region: RegionRecord) -> None:
        self._region = region
        self.name = region.name
        self.edges = region.edges
        cells = region.categories.samples if region.categories else {}
        self.samples = {name: Yields(counts, cells.get(name)) for name, counts in region.samples.items()}
        self.histograms = region.histograms
        self.blinded = region.blinded

    def __repr__(self) -> str:
        return f"<Region {self.name}: {', '.join(self.samples)}>"

    def total(self, *names: str) -> Yields:
        """Add up samples, with each source correlated between them.

        Parameters
        ----------
        *names : str
            Roles ("signal", "background", "data") and names of samples. A sample that is named twice counts once.

        Returns
        -------
        Yields
            The sum.

        Raises
        ------
        InputError
            If no name is given, or if one is no sample's name or role.

        Examples
        --------
        >>> expected = result.total("signal", "background").values
        """
        region = self._region
        return Yields(region.total(*names), region.as_fitted.total(*names) if region.categories else None)

    @property
    def auc(self) -> float:
        """The weighted area under the ROC curve, with unclassified events ranked below all others."""
        return self._region.auc

    @property
    def auc_error(self) -> float:
        """The error of ``auc``, from the number of scored events and, with the bootstrap, of reference events."""
        return self._region.auc_error

    def roc(self) -> ROC:
        """Return the weighted ROC curve.

        Returns
        -------
        ROC
            The arrays ``signal_efficiency`` and ``background_efficiency``, from the tightest cut to the loosest.
            Unclassified events pass no cut, so they can end below 1. They are empty if the curve is not defined.
        """
        return self._region.roc()

    def cuts(self) -> list[Cut]:
        """Return the prediction for a cut at each bin's lower edge.

        Returns
        -------
        list of Cut
            In rising order of ``d``. Each has the ``signal``, ``background`` and ``observed`` events at or above it,
            and its ``separation``, ``purity`` and ``significance``. A figure that is not defined is NaN.
        """
        return self._region.cuts()

    def best_cut(self, min_effective_background: float | None = None) -> Cut | None:
        """Return the cut with the highest expected significance, among those that keep enough simulated background.

        Parameters
        ----------
        min_effective_background : float, optional
            The least (Σw)² / Σw² of the background that passes. The default is the analysis's.

        Returns
        -------
        Cut or None
            One of ``cuts()``, or None if none qualifies.
        """
        return self._region.best_cut(min_effective_background)
