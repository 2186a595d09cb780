"""From the filled histograms to the sums that only the fit needs."""

from collections.abc import Callable
from dataclasses import replace

from ..config.samples import CLASSES
from ..results.counts import Counts, add
from ..results.fit_sums import HELD_OUT_FOLDS, FitSums, WeightMoments
from ..tree.jit import Array
from .filled import Content, Slot
from .variations import Sums, View


def folded_view(sums: Sums, region: str, merge: Callable[[Array], Array]) -> View:
    """``merge`` gets arrays that end in (folds, positions), where position 0 is of the events in no bin."""
    positions = len(sums.config.regions[region].edges)

    def by_fold(values: Array) -> Array:
        return merge(values.reshape(*values.shape[:-1], HELD_OUT_FOLDS, positions))

    return View(sums, Content.BY_FOLD, region, HELD_OUT_FOLDS * positions, by_fold)


def weight_moments(sums: Sums, name: str, region: str) -> Array:
    """(fields of WeightMoments, bins as filled)"""
    bins = len(sums.config.regions[region].edges) - 1
    return sums.of(name, Slot(Content.WEIGHT_MOMENTS, region), bins, columns=len(WeightMoments._fields))


def _subtracted(view: View, name: str) -> dict[str, Counts]:
    config = view.sums.config
    template = config.samples[name].template
    if template is None or template.to_region != view.region:
        return {}
    free = {sample for source in config.systematics.values() if source.type == "free" for sample in source.samples}
    origins = [
        origin for origin in (*template.origins, *template.signals) if origin in free or origin in template.signals
    ]
    return {
        origin: replace(view.counts(name, [origin]), role=config.samples[origin].role)
        for origin in origins
        if origin in config.samples  # and not another hypothesis's signal
    }


def fit_sums(view: View) -> FitSums:
    """``view`` is of the region's bins."""
    sums, names = view.sums, view.sums.config.names_with_role(*CLASSES)
    folded = folded_view(sums, view.region, lambda values: view.merge(values[..., 1:]).reshape(*values.shape[:-2], -1))
    return FitSums(
        moments={name: WeightMoments(*view.merge(weight_moments(sums, name, view.region))) for name in names},
        by_fold={role: add([folded.counts(name) for name in sums.config.names_with_role(role)]) for role in CLASSES},
        subtracted={name: parts for name in names if (parts := _subtracted(view, name))},
    )
