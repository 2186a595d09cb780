"""From the filled histograms to the sums that only the fit needs."""

from collections.abc import Callable, Container
from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...config.samples import CLASSES
from ...results.counts import Counts, add
from ...results.fit_sums import HELD_OUT_FOLDS, FitSums, WeightMoments
from ..scoring.histograms import Content, HistogramKey
from .variations import HypothesisHistograms, View


def folded_view(sums: HypothesisHistograms, region: str, merge: Callable[[Array], Array], categories: int = 1) -> View:
    """Return a view of a region by fold. ``merge`` gets (..., folds, positions), where position 0 is no bin."""
    positions = (len(sums.config.regions[region].edges) - 1) * categories + 1

    def by_fold(values: Array) -> Array:
        return merge(values.reshape(*values.shape[:-1], HELD_OUT_FOLDS, positions))

    return View(sums, Content.BY_FOLD, region, HELD_OUT_FOLDS * positions, by_fold, categories)


def folded_bins(
    sums: HypothesisHistograms, region: str, merge: Callable[[Array], Array] = np.asarray, categories: int = 1
) -> View:
    """Return a view of each fold's merged bins, or of their categories, with the folds laid end to end."""

    def fold_by_fold(values: Array) -> Array:
        merged = merge(values[..., 1:])
        return merged.reshape(*values.shape[:-2], HELD_OUT_FOLDS * merged.shape[-1])

    return folded_view(sums, region, fold_by_fold, categories)


def weight_moments(
    sums: HypothesisHistograms, name: str, region: str, without: Container[str] = (), categories: int = 1
) -> Array:
    """Return a sample's moments of the weights, as (fields of WeightMoments, bins as filled)."""
    bins = (len(sums.config.regions[region].edges) - 1) * categories
    key = HistogramKey(Content.WEIGHT_MOMENTS, region, is_split=categories > 1)
    return sums.of(name, key, bins, columns=len(WeightMoments._fields), without=without)


def _subtracted(view: View, name: str) -> dict[str, Counts]:
    """Return the counts of each simulated sample that is subtracted from a background from data in this region."""
    config = view.sums.config
    template = config.samples[name].template
    if template is None or view.region not in template.regions:
        return {}
    origins = [*(origin for origin, sign in template.origins.items() if sign < 0), *template.signals]
    return {
        origin: replace(view.counts(name, [origin]), role=config.samples[origin].role)
        for origin in origins
        if origin in config.samples  # and not another hypothesis's signal
    }


def fit_sums(view: View) -> FitSums:
    """Gather the weight moments, the counts by fold and the subtracted parts. ``view`` is of the region's bins."""
    sums = view.sums
    names = sums.config.names_with_role(*CLASSES)
    folded = folded_bins(sums, view.region, view.merge, view.categories)
    subtracted = {name: _subtracted(view, name) for name in names}
    moments = {name: weight_moments(sums, name, view.region, subtracted[name], view.categories) for name in names}
    return FitSums(
        moments={name: WeightMoments(*view.merge(own)) for name, own in moments.items()},
        by_fold={role: add([folded.counts(name) for name in sums.config.names_with_role(role)]) for role in CLASSES},
        subtracted={name: parts for name, parts in subtracted.items() if parts},
    )
