"""Regions: each a further cut, with its own bins, blinding and model."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..errors import InputError
from ..expressions.expression import Expression
from .keys import AnalysisKeys, RegionKeys
from .mistake import Mistake, at
from .values import AUTO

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
    overflow: bool  # the outer bins take in what lies beyond them
    blinded_from: float | None  # a bin edge in D; −inf withholds all data
    model_region: str  # whose events fill the trees
    in_fit: bool
    slices: Array  # of D, for the distributions
    secret_from: float | None  # the key `blind`: the D from which its data stays out of all other regions too
    has_own_blind: bool  # and not the analysis's
    categories: int | str  # 1 is none
    score: str | None = None  # the one that is its observable
    before_scores: tuple[Expression, ...] | None = None  # if it cuts on scores: the terms of the cut that need none

    @property
    def has_categories(self) -> bool:
        """Whether categories are asked for, and can be had."""
        return self.categories != 1 and self.in_fit and self.observable is None

    @property
    def discriminant(self) -> str | None:
        """The name of the score that its bins are of, or None if they are of another observable."""
        return self.score if self.observable else "D"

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
    in_fit = not is_source if keys.fit is None else keys.fit
    fitted = keys.observable and keys.observable.lone_name
    may_be_a_score = fitted in ("D", *(f"D_{score}" for score in analysis.scores))
    if keys.categories not in (None, 1) and not (in_fit and (keys.observable is None or fitted == "D")):
        raise Mistake("Only a region that is fitted in bins of D has categories. Remove the key.", "categories")
    if keys.observable is not None:
        has_bins_of_d = may_be_a_score and keys.range is None and not isinstance(keys.bins, list)
        edges = d_edges(bins) if has_bins_of_d else plain_edges(keys.bins, keys.range)
        in_d = d_edges(_PLAIN_BINS if analysis.bins == AUTO else analysis.bins)
    elif keys.range is not None:
        raise Mistake("The bins of D run from 0 to 1. Remove the key, or name an observable.", "range")
    else:
        edges = in_d = d_edges(bins)
    threshold = secret = None
    if blind is not None and blind is not False:
        secret = -np.inf if blind is True else blind
        # To withhold some values of D would leave an observable's data too low in every bin.
        threshold = -np.inf if keys.observable or blind is True else edge_below(edges, blind)
    return RegionConfig(
        selection=keys.selection or Expression.of("1"),
        observable=keys.observable,
        edges=edges,
        d_edges=in_d,
        is_auto=bins == AUTO,
        overflow=keys.overflow,
        blinded_from=threshold,
        model_region=name if keys.model == "own" else reference,
        in_fit=in_fit,
        slices=np.unique([0, 1, *analysis.slices, max(threshold or 0, 0)]),
        secret_from=secret,
        has_own_blind=keys.blind is not None,
        categories=keys.categories or analysis.categories,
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
    in_d = (r for r in regions.values() if r.in_fit and (r.observable is None or r.observable.lone_name == "D"))
    if analysis.categories != 1 and not any(in_d):
        raise Mistake("No region is fitted in bins of D, so there is nothing to split. Remove the key.", "categories")
    return regions
