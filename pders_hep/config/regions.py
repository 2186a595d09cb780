"""Regions: each a further cut, with its own bins, blinding and model."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..errors import InputError
from ..expressions.expression import Expression
from .keys import AUTO, AnalysisKeys, RegionKeys
from .mistake import Mistake, at

ONLY_REGION = "selected"
_PLAIN_BINS = 20


@dataclass(frozen=True, eq=False)
class RegionConfig:
    """A checked region, with what it inherits from the analysis."""

    selection: Expression
    observable: Expression | None  # None is D
    edges: Array  # that are filled; with ``is_auto``, the candidates
    d_edges: Array  # for histograms against D: the same, unless there is an observable
    is_auto: bool
    blinded_from: float | None  # a bin edge in D; −inf withholds all data
    model_region: str  # whose events fill the trees
    in_fit: bool
    slices: Array  # of D, for the distributions

    @property
    def blinded(self) -> Array:
        """The mask of the bins whose data is withheld."""
        return np.asarray(self.edges[:-1] >= (np.inf if self.blinded_from is None else self.blinded_from))


def _candidate_edges() -> Array:
    """Return the edges that automatic binning chooses from.

    They are about even in the logit, and round, so that a published bin edge is short.
    """
    tail = np.array([float(f"{1 / (1 + np.exp(odds)):.2g}") for odds in np.arange(2.4, 11.6, 0.15)])
    return np.unique(np.round([0, 1, *np.arange(9, 92) / 100, *tail, *(1 - tail)], 8))


def d_edges(bins: int | list[float] | str) -> Array:
    """Return the bin edges of D for a number of bins or a list of edges, or the candidates for the word auto."""
    if isinstance(bins, str):
        return _candidate_edges()
    # A quotient is the double nearest to the edge, as D is; linspace can be one step off.
    edges = np.arange(bins + 1) / bins if isinstance(bins, int) else np.array(bins)
    if edges[0] != 0 or edges[-1] != 1:
        raise Mistake("The edges must run from 0 to 1, or classified events would be lost. Add the ends.", "bins")
    return edges


def plain_edges(bins: int | list[float] | str | None, ends: tuple[float, float] | None) -> Array:
    """Return the bin edges of an observable, from a list of edges or from a number of bins with their range."""
    if isinstance(bins, list) and ends is None:
        return np.array(bins)
    if not isinstance(bins, int) or ends is None or ends[0] >= ends[1]:
        raise InputError("Give bins as a number with `range: [low, high]`, or as a list of edges without a range.")
    return np.linspace(*ends, bins + 1)


def edge_below(edges: Array, threshold: float) -> float:
    """Return the highest edge that is not above the threshold, allowing for rounding."""
    return float(edges[edges <= threshold + 1e-12][-1])


def _region(name: str, keys: RegionKeys, analysis: AnalysisKeys, reference: str, *, is_source: bool) -> RegionConfig:
    """Complete one region. ``is_source`` says whether a background is made from its data."""
    bins = analysis.bins if keys.bins is None else keys.bins
    blind = analysis.blind if keys.blind is None else keys.blind
    if keys.observable is not None:
        edges = plain_edges(keys.bins, keys.range)
        in_d = d_edges(_PLAIN_BINS if analysis.bins == AUTO else analysis.bins)
    elif keys.range is not None:
        raise Mistake("The bins of D run from 0 to 1. Remove the key, or name an observable.", "range")
    else:
        edges = in_d = d_edges(bins)
    threshold = None
    if blind is not None and blind is not False:
        # To withhold some values of D would leave an observable's data too low in every bin.
        threshold = -np.inf if blind is True or keys.observable is not None else edge_below(edges, blind)
    return RegionConfig(
        selection=keys.selection or Expression.of("1"),
        observable=keys.observable,
        edges=edges,
        d_edges=in_d,
        is_auto=bins == AUTO,
        blinded_from=threshold,
        model_region=name if keys.model == "own" else reference,
        in_fit=not is_source if keys.fit is None else keys.fit,
        slices=np.unique([0, 1, *analysis.slices, max(threshold or 0, 0)]),
    )


def complete_regions(analysis: AnalysisKeys, reference: str, sources: set[str]) -> dict[str, RegionConfig]:
    """Return the regions by name, or the one default region if the analysis names none.

    ``sources`` are the regions that backgrounds are taken from, whose data a fit must not count again.
    """
    d_edges(analysis.bins)  # so that a mistake in the analysis's bins is not blamed on a region
    regions = {}
    for name, keys in (analysis.regions or {ONLY_REGION: RegionKeys()}).items():
        with at("regions", name):
            regions[name] = _region(name, keys, analysis, reference, is_source=name in sources)
    if not any(region.in_fit for region in regions.values()):
        raise Mistake("Every region is left out of the fit. Keep at least one in it.", "regions")
    return regions
