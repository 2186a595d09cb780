"""From the filled histograms to the sums that only the fit needs."""

from collections.abc import Callable, Container
from dataclasses import replace

from ..._typing import Array
from ...config.samples import CLASSES
from ...results.counts import Counts, add
from ...results.fit_sums import HELD_OUT_FOLDS, FitSums, WeightMoments
from ..scoring.histograms import Content, HistogramKey
from .variations import FilledSums, View


def folded_view(sums: FilledSums, region: str, merge: Callable[[Array], Array]) -> View:
    """``merge`` gets arrays that end in (folds, positions), where position 0 is of the events in no bin."""
    positions = len(sums.config.regions[region].edges)

    def by_fold(values: Array) -> Array:
        return merge(values.reshape(*values.shape[:-1], HELD_OUT_FOLDS, positions))

    return View(sums, Content.BY_FOLD, region, HELD_OUT_FOLDS * positions, by_fold)


def weight_moments(sums: FilledSums, name: str, region: str, without: Container[str] = ()) -> Array:
    """(fields of WeightMoments, bins as filled)"""
    bins, slot = len(sums.config.regions[region].edges) - 1, HistogramKey(Content.WEIGHT_MOMENTS, region)
    return sums.of(name, slot, bins, columns=len(WeightMoments._fields), without=without)


def _subtracted(view: View, name: str) -> dict[str, Counts]:
    config = view.sums.config
    template = config.samples[name].template
    if template is None or template.to_region != view.region:
        return {}
    origins = [*(origin for origin, sign in template.origins.items() if sign < 0), *template.signals]
    return {
        origin: replace(view.counts(name, [origin]), role=config.samples[origin].role)
        for origin in origins
        if origin in config.samples  # and not another hypothesis's signal
    }


def fit_sums(view: View) -> FitSums:
    """``view`` is of the region's bins."""
    sums, names = view.sums, view.sums.config.names_with_role(*CLASSES)
    folded = folded_view(sums, view.region, lambda values: view.merge(values[..., 1:]).reshape(*values.shape[:-2], -1))
    subtracted = {name: _subtracted(view, name) for name in names}
    return FitSums(
        moments={n: WeightMoments(*view.merge(weight_moments(sums, n, view.region, subtracted[n]))) for n in names},
        by_fold={role: add([folded.counts(name) for name in sums.config.names_with_role(role)]) for role in CLASSES},
        subtracted={name: parts for name, parts in subtracted.items() if parts},
    )
