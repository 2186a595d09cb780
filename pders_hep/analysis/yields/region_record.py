"""From one region's histograms to its record: merge them into the final bins, and blind the data."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._typing import Array
from ...classifier.categories.axis import least_share
from ...classifier.discriminant import Status
from ...classifier.merit import RocCurve
from ...config.regions import edge_below
from ...config.samples import CLASSES
from ...results.categories import CategoryCounts, as_cells_of, smallest_yields
from ...results.counts import Counts, add
from ...results.distributions import Distribution
from ...results.json_format import histogram_against_d
from ...results.region import RegionRecord
from ..scoring.binning import fine_binning
from ..scoring.histograms import Content, HistogramKey
from ..scoring.layouts import DistributionLayout
from .edges import background_sums, starts_of
from .fit_sums import fit_sums, folded_view
from .variations import HypothesisHistograms, View

_STATUSES = int(Status.BLINDED)  # those before it are histogrammed


def _counts(view: View, name: str, edges: Array, errors: Array) -> Counts:
    """Return a sample's full counts in a region: bins, shifts, unclassified yield, entries and replicas."""
    sums, region = view.sums, view.region
    by_status = sums.of(name, HistogramKey(Content.STATUS, region), _STATUSES)
    unclassified, variance = by_status[:, 1:].sum(axis=1).tolist()  # status 0 is CLASSIFIED
    replicas = np.zeros((0, view.size))
    if sums.config.regions[region].discriminant:
        replicas = sums.of(name, HistogramKey(Content.REPLICAS, region), sums.config.bootstrap, view.size)[0]
    outside = folded_view(sums, region, lambda values: values[..., :1].sum(axis=-2))
    # These keep the yield in the bins, and so the whole one.
    keep_yield = {source for source, systematic in sums.config.systematics.items() if systematic.shape_only}
    outside_shifts = {s: own for s, own in outside.counts(name).shifts.items() if s not in keep_yield}
    return replace(
        view.counts(name),
        edges=edges,
        unclassified=unclassified,
        unclassified_variance=variance,
        unclassified_shifts=outside_shifts,
        entries=sums.count(name, Content.ENTRIES, region),
        negative_entries=sums.count(name, Content.NEGATIVE_ENTRIES, region),
        replicas=view.merge(replicas),
        delta_d=errors,
    )


def _withheld(data: Counts, blinded: Array) -> Counts:
    """Empty the blinded bins of data. A bin that automatic edges leave around the threshold is blinded whole."""
    shown = ~blinded
    # All events of a sample of data weigh the same, which is 1 but in a quick look.
    hidden = round(data.values[blinded].sum() ** 2 / (data.variances[blinded].sum() or 1))
    return replace(
        data,
        values=data.values * shown,
        variances=data.variances * shown,
        replicas=data.replicas * shown,
        entries=data.entries - hidden,
    )


def _roc_curve(sums: HypothesisHistograms, samples: dict[str, Counts], region: str) -> RocCurve:
    """Build a region's ROC curve from the occupied fine bins of D, with the unclassified events first."""
    classes = []
    for names in map(sums.config.names_with_role, CLASSES):
        binned = sums.over(names, HistogramKey(Content.FINE_BINS, region), len(fine_binning().edges) - 1)
        total = add([samples[name] for name in names])
        unclassified = np.array([total.unclassified, total.unclassified_variance])
        if sums.config.regions[region].observable:  # whose bins say nothing of D
            unclassified = np.array([total.selected, total.variances.sum() + unclassified[1]]) - binned.sum(axis=1)
        classes.append(np.column_stack([unclassified, binned]))
    (signal, signal_variance), (background, background_variance) = classes
    occupied = (signal_variance + background_variance > 0) | (np.arange(len(signal)) == 0)
    return RocCurve(signal[occupied], background[occupied], signal_variance[occupied], background_variance[occupied])


def _distributions(sums: HypothesisHistograms, region: str, layout: DistributionLayout) -> dict[str, Distribution]:
    """Return each feature's and histogram's distribution in slices of D, with the background's band."""
    config = sums.config
    view = View(sums, Content.DISTRIBUTIONS, region, layout.size)
    threshold = sums.blinded_from(region)
    blinded = np.append(-np.inf, layout.slices[:-1]) >= (np.inf if threshold is None else threshold)
    hidden = sums.hidden(region, "slices", len(layout.slices))
    blinded |= np.append(hidden[0], np.logical_or.accumulate(hidden[1:]))  # so the shown slices make one range
    samples = {name: view.counts(name) for name in config.names_with_role(*CLASSES, "data")}
    background = add([counts for counts in samples.values() if counts.role == "background"])
    found = {}
    for name, cells in layout.cells.items():
        shape = layout.shapes[name]
        values = {sample: counts.values[cells].reshape(shape) for sample, counts in samples.items()}
        values |= {sample: values[sample] * ~blinded[:, None] for sample in config.names_with_role("data")}
        found[name] = Distribution.of(layout.edges[name], layout.slices, blinded, values, background, cells)
    return found


def _categories(view: View, count: int, samples: dict[str, Counts], blinded: Array) -> CategoryCounts:
    """Gather a region's counts in ``count`` categories. ``view`` and ``samples`` are of its whole bins."""
    config = view.sums.config
    split = view.split(count)
    cells = {name: as_cells_of(whole, split.counts(name)) for name, whole in samples.items()}
    for name in config.names_with_role("data"):
        cells[name] = as_cells_of(samples[name], _withheld(cells[name], np.repeat(blinded, count)))
    background = background_sums(view.sums, view.region, view.merge)
    smallest = smallest_yields(background, least_share(count), config.min_effective_background)
    total = np.sum([cells[name].values for name in config.names_with_role("background")], axis=0)
    return CategoryCounts(count, cells, smallest * (total.reshape(-1, count) > 0).all(axis=1), fit_sums(split))


def region_record(
    sums: HypothesisHistograms, name: str, edges: Array, errors: Array, layout: DistributionLayout, categories: int
) -> RegionRecord:
    """Build one region's record in its final ``edges``. ``errors`` is each bin's ΔD."""
    config = sums.config
    region = config.regions[name]
    merge = partial(np.add.reduceat, indices=starts_of(region.edges, edges), axis=-1)
    view = View(sums, content=Content.BINS, region=name, size=len(region.edges) - 1, merge=merge)
    own_threshold = sums.blinded_from(name)
    threshold = np.inf if own_threshold is None else edge_below(np.append(-np.inf, edges), own_threshold)
    blinded = (edges[:-1] >= threshold) | (merge(sums.hidden(name, "bins", len(region.edges))[1:]) > 0)
    samples = {sample: _counts(view, sample, edges, errors) for sample in config.samples}
    samples |= {sample: _withheld(samples[sample], blinded) for sample in config.names_with_role("data")}
    for sample in config.names_with_role("data") if threshold == -np.inf else ():
        samples[sample] = replace(samples[sample], unclassified=0.0, unclassified_variance=0.0, entries=0)

    def against_d(title: str, x_edges: Array, sample: str) -> object:
        """Return one of the user's histograms for one sample, in the final bins of D and without blinded data."""
        histograms = sums.of(
            sample, HistogramKey(Content.HISTOGRAM, name, name=title), len(x_edges) + 1, len(region.d_edges) - 1
        )
        d_edges, hidden = region.d_edges, sums.hidden(name, "D", len(region.d_edges))[1:] | (threshold == -np.inf)
        if not region.observable:
            d_edges, hidden, histograms = edges, blinded, merge(histograms)
        if samples[sample].role == "data":
            histograms = histograms * ~hidden
        return histogram_against_d(x_edges, title, d_edges, *histograms)

    return RegionRecord(
        name=name,
        samples=samples,
        histograms={
            title: {s: against_d(title, h.edges, s) for s in samples} for title, h in config.histograms.items()
        },
        blinded=blinded,
        curve=_roc_curve(sums, samples, name),
        least_background=config.min_effective_background,
        observable=region.observable.text if region.observable else None,
        in_fit=region.in_fit,
        distributions=_distributions(sums, name, layout),
        fit_sums=fit_sums(view) if region.in_fit else None,
        is_of_a_score=bool(region.score),
        cuts_on_scores=region.before_scores is not None,
        categories=_categories(view, categories, samples, blinded) if categories > 1 else None,
    )
