"""Each region's final edges: those that were filled, or the automatic choice among them."""

from collections.abc import Callable

import numpy as np

from ..._typing import Array
from ...config.samples import CLASSES
from ...results.automatic_bins import HALVED, automatic_edges
from ...results.counts import scale
from ...results.fit_sums import HELD_OUT_FOLDS, WeightMoments
from ...results.pooled_variances import SampleSums
from ...results.precision import Errors, Responses, choose, errors_on_mu, responses_of
from ..scoring.histograms import Content, HistogramKey
from .fit_sums import folded_bins, weight_moments
from .variations import HypothesisHistograms, View

_REFINEMENTS = (None, 0, HALVED, 6, 12, 24)  # see automatic_edges; the first is kept unless another is better
_SIGNIFICANCE = 5.0  # to which the signal is scaled for that choice, so that its normalisation plays no part


def background_sums(sums: HypothesisHistograms, region: str, merge: Callable[[Array], Array]) -> list[SampleSums]:
    """Return each background's sums in a region's bins, merged along the last axis."""
    key, bins = HistogramKey(Content.BINS, region), len(sums.config.regions[region].edges) - 1
    found = []
    for name in sums.config.names_with_role("background"):
        values, variances = merge(sums.of(name, key, bins))
        found.append(SampleSums(values, variances, WeightMoments(*merge(weight_moments(sums, name, region)))))
    return found


def responses(view: View, folds: int = HELD_OUT_FOLDS, strength: float = 1.0) -> Responses:
    """Return the responses of a view whose cells are by fold, with the signal times ``strength``."""
    config = view.sums.config
    samples = {name: view.counts(name) for name in config.names_with_role(*CLASSES)}
    samples |= {name: scale(samples[name], strength) for name in config.names_with_role("signal")}
    free = {n: s.samples for n, s in config.systematics.items() if s.type == "free" and s.acts_in(view.region)}
    return responses_of(samples, free, folds)


def starts_of(filled: Array, edges: Array) -> Array:
    """Return the first of the ``filled`` bins that goes into each bin between the ``edges``."""
    return np.searchsorted(filled, edges[:-1])


def _choices(sums: HypothesisHistograms, name: str, refinements: tuple[int | None, ...]) -> list[Array]:
    """Return a region's edges under each of the refinements, or else just its own."""
    config = sums.config
    region = config.regions[name]
    if not region.is_auto:
        return [region.edges]
    sought = config.scores.get(region.score or "") or config.names_with_role("signal")
    key = HistogramKey(Content.BINS, name)
    signal = sums.over([sample for sample in sought if sample in config.samples], key, len(region.edges) - 1)[0]
    background = background_sums(sums, name, np.asarray)
    least = config.min_effective_background
    return automatic_edges(region.edges, signal, background, least, region.blinded_from, refinements)


def _visible_strength(sums: HypothesisHistograms, edges: dict[str, Array]) -> float:
    """Return the factor on the signal at which these regions' bins would show it with _SIGNIFICANCE."""
    squares = 0.0
    for name, own in edges.items():
        filled, key = sums.config.regions[name].edges, HistogramKey(Content.BINS, name)
        signal, background = (
            np.add.reduceat(sums.over(names, key, len(filled) - 1), starts_of(filled, own), axis=-1)
            for names in map(sums.config.names_with_role, CLASSES)
        )
        variances = np.abs(background).sum(axis=0)
        squares += np.sum(signal[0, variances > 0] ** 2 / variances[variances > 0])
    return _SIGNIFICANCE / squares**0.5 if squares else 1.0


def final_edges(sums: HypothesisHistograms) -> dict[str, Array]:
    """Return every region's edges. With sources, automatic ones are refined in turn for the least error on μ."""
    regions = sums.config.regions
    has_sources = bool(sums.config.systematics) or any(len(own.read) > 1 for own in sums.histograms.values())
    choices = {
        name: _choices(sums, name, _REFINEMENTS if has_sources and region.in_fit else _REFINEMENTS[:1])
        for name, region in regions.items()
    }
    edges = {name: own[0] for name, own in choices.items()}
    if all(len(own) == 1 for own in choices.values()):
        return edges
    fitted = {name: edges[name] for name, region in regions.items() if region.in_fit}
    strength = _visible_strength(sums, fitted)
    filled = {name: responses(folded_bins(sums, name), strength=strength) for name in fitted}

    def error(trial: dict[str, Array]) -> Errors:
        return errors_on_mu([filled[name].merged(starts_of(regions[name].edges, trial[name])) for name in fitted])

    for name in (name for name, own in choices.items() if len(own) > 1):
        errors = {at: error(edges | {name: own}) for at, own in enumerate(choices[name])}
        edges[name] = choices[name][choose(errors)]
    return edges
