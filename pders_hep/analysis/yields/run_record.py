"""The last step: from the filled histograms to the record of a run. It reads no file."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._typing import Array
from ..._version import __version__
from ...classifier.ensemble import Ensemble
from ...classifier.merit import RocCurve
from ...config.regions import edge_below
from ...config.samples import CLASSES
from ...results.automatic_bins import automatic_edges
from ...results.counts import Counts, Rule, add
from ...results.distributions import Distribution
from ...results.fit_sums import WeightMoments
from ...results.json_format import histogram_against_d
from ...results.pooled_variances import SampleSums
from ...results.region import RegionRecord
from ...results.run import Checks, Normalisation, Provenance, RunRecord, Source
from ...results.shapes import with_leading_members_first
from ..scoring.binning import even_binning, fine_binning
from ..scoring.histograms import Content, HistogramKey, SampleHistograms
from ..scoring.layouts import DistributionLayout, shown_features
from ..scoring.passes import Scored
from ..weight_sets.recipes import Recipes, set_recipes
from .fit_sums import fit_sums, folded_view, weight_moments
from .model_summary import correlations, delta_d, describe_features, describe_settings, importances, reference_sums
from .variations import FilledSums, View


def _of_class(sums: FilledSums, names: list[str], slot: HistogramKey, *shape: int) -> Array:
    return sum((sums.of(name, slot, *shape) for name in names), np.zeros((2, *shape)))


def _edges(sums: FilledSums, name: str) -> Array:
    config, region = sums.config, sums.config.regions[name]
    if not region.is_auto:
        return region.edges
    slot, bins = HistogramKey(Content.BINS, name), len(region.edges) - 1
    signal = _of_class(sums, config.names_with_role("signal"), slot, bins)[0]
    background = []
    for sample in config.names_with_role("background"):
        values, variances = sums.of(sample, slot, bins)
        background.append(SampleSums(values, variances, WeightMoments(*weight_moments(sums, sample, name))))
    return automatic_edges(region.edges, signal, background, config.min_effective_background, region.blinded_from)


def _delta_d(sums: FilledSums, name: str, model: Ensemble, merge: Callable[[Array], Array]) -> Array:
    """The scoring pass has just searched for the trees' events, unless the model was trained on others."""
    config, region = sums.config, sums.config.regions[name]
    if region.observable:
        return np.zeros(len(region.edges) - 1)
    classes = [[n for n in config.reference_samples if config.samples[n].role == role] for role in CLASSES]
    entries = [sum(sums.count(n, Content.ENTRIES, region.model_region) for n in names) for names in classes]
    totals = [
        _of_class(sums, names, HistogramKey(Content.STATUS, region.model_region), 5).sum(axis=1) for names in classes
    ]
    weights = (model.reference.weights[members] for members in (model.reference.is_signal, ~model.reference.is_signal))
    own = [[part.sum(), np.square(part).sum()] for part in weights]
    if tuple(entries) == model.reference.class_sizes and np.allclose(totals, own, rtol=1e-9, atol=0):
        slot = HistogramKey(Content.REFERENCE, region.model_region, name=name)
        return delta_d(
            model, merge(np.stack([_of_class(sums, names, slot, len(region.edges) - 1) for names in classes], axis=1))
        )
    return delta_d(model, merge(reference_sums(model, region.edges)))


def _counts(view: View, name: str, edges: Array, errors: Array) -> Counts:
    sums, region = view.sums, view.region
    unclassified, variance = sums.of(name, HistogramKey(Content.STATUS, region), 5)[:, 1:].sum(axis=1).tolist()
    replicas = np.zeros((0, view.size))
    if sums.config.regions[region].observable is None:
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
    """Automatic edges may leave the threshold inside a bin, which is then blinded whole."""
    shown, hidden = ~blinded, round(data.values[blinded].sum())
    return replace(
        data,
        values=data.values * shown,
        variances=data.variances * shown,
        replicas=data.replicas * shown,
        entries=data.entries - hidden,
    )


def _curve(sums: FilledSums, samples: dict[str, Counts], region: str) -> RocCurve:
    classes = []
    for names in map(sums.config.names_with_role, CLASSES):
        binned = _of_class(sums, names, HistogramKey(Content.FINE_BINS, region), len(fine_binning().edges) - 1)
        total = add([samples[name] for name in names])
        unclassified = np.array([total.unclassified, total.unclassified_variance])
        if sums.config.regions[region].observable:  # whose bins say nothing of D
            unclassified = np.array([total.selected, total.variances.sum() + unclassified[1]]) - binned.sum(axis=1)
        classes.append(np.column_stack([unclassified, binned]))
    (signal, signal_variance), (background, background_variance) = classes
    occupied = (signal_variance + background_variance > 0) | (np.arange(len(signal)) == 0)
    return RocCurve(signal[occupied], background[occupied], signal_variance[occupied], background_variance[occupied])


def _distributions(sums: FilledSums, region: str, layout: DistributionLayout) -> dict[str, Distribution]:
    config, view = sums.config, View(sums, Content.DISTRIBUTIONS, region, layout.size)
    threshold = config.regions[region].blinded_from
    blinded = np.append(-np.inf, layout.slices[:-1]) >= (np.inf if threshold is None else threshold)
    samples = {name: view.counts(name) for name in config.names_with_role(*CLASSES, "data")}
    background = add([counts for counts in samples.values() if counts.role == "background"])
    found = {}
    for name, cells in layout.cells.items():
        shape = layout.shapes[name]
        values = {sample: counts.values[cells].reshape(shape) for sample, counts in samples.items()}
        found[name] = Distribution.of(layout.edges[name], layout.slices, blinded, values, background, cells)
    return found


def _region(sums: FilledSums, name: str, model: Ensemble, layout: DistributionLayout) -> RegionRecord:
    config, region, edges = sums.config, sums.config.regions[name], _edges(sums, name)
    merge = partial(np.add.reduceat, indices=np.searchsorted(region.edges, edges[:-1]), axis=-1)
    view, errors = View(sums, Content.BINS, name, len(region.edges) - 1, merge), _delta_d(sums, name, model, merge)
    threshold = np.inf if region.blinded_from is None else edge_below(np.append(-np.inf, edges), region.blinded_from)
    blinded = edges[:-1] >= threshold
    samples = {sample: _counts(view, sample, edges, errors) for sample in config.samples}
    samples |= {sample: _withheld(samples[sample], blinded) for sample in config.names_with_role("data")}

    def against_d(title: str, x_edges: Array, sample: str) -> object:
        filled = sums.of(
            sample, HistogramKey(Content.HISTOGRAM, name, name=title), len(x_edges) + 1, len(region.d_edges) - 1
        )
        if region.observable:
            return histogram_against_d(x_edges, title, region.d_edges, *filled)
        return histogram_against_d(
            x_edges, title, edges, *merge(filled) * ~(blinded & (samples[sample].role == "data"))
        )

    return RegionRecord(
        name=name,
        samples=samples,
        histograms={
            title: {s: against_d(title, h.edges, s) for s in samples} for title, h in config.histograms.items()
        },
        blinded=blinded,
        curve=_curve(sums, samples, name),
        least_background=config.min_effective_background,
        observable=region.observable.text if region.observable else None,
        in_fit=region.in_fit,
        distributions=_distributions(sums, name, layout),
        fit_sums=fit_sums(view) if region.in_fit else None,
    )


def _sources(sums: FilledSums, region: RegionRecord) -> dict[str, Source]:
    sources = {}
    for name, source in sums.config.systematics.items():
        factors = {tuple(pair) for pair in source.factors.values()}
        rule = next((c.shifts[name].rule for c in region.samples.values() if name in c.shifts), Rule.PAIR)
        sources[name] = Source(
            type=source.type,
            factors=list(factors.pop()) if len(factors) == 1 else None,
            variants=next(iter(source.alternatives.values())) if rule == Rule.ALTERNATIVES else None,
            rule=rule,
            samples=list(source.samples),
            range=list(source.range) if source.range else None,
            smooth=source.smooth or None,
            mirrored=source.mirrored_side,
        )
    from_weights = {name for counts in region.samples.values() for name in counts.shifts} - sources.keys()
    return sources | dict.fromkeys(sorted(from_weights), Source("weight", rule=Rule.PAIR))


def _checks(sums: FilledSums, model: Ensemble) -> Checks:
    config, names = sums.config, shown_features(model)
    slot, shape = HistogramKey(Content.FOLDS, config.reference_region), (model.folds, len(even_binning().edges))
    trained = [[n for n in config.reference_samples if config.samples[n].role == role] for role in CLASSES]
    by_fold = np.array([_of_class(sums, members, slot, *shape) for members in trained])
    c = float(np.mean([scorer.c for scorer in model.scorers]))
    return Checks(names, correlations(model, names).tolist(), importances(model, names).tolist(), by_fold.tolist(), c)


def _hypothesis(scored: Scored, hypothesis: str, recipes: Recipes, warnings: list[str]) -> RunRecord:
    normalised, plan = scored.prepared.normalised, scored.prepared.plan
    config, model = normalised.config.under(hypothesis), plan.models.part(hypothesis)
    filled = {name: scored.filled.get(name, {}).get(hypothesis, SampleHistograms()) for name in config.read_samples}
    sums = FilledSums(config, filled, recipes)
    regions = {
        name: _region(sums, name, plan.models.part(hypothesis, region.model_region), plan.layouts[name])
        for name, region in config.regions.items()
    }
    if any(sample.repeats for sample in filled.values()):
        warnings = [
            *warnings,
            "Some events are in several regions, so a fit to all channels of the workspace counts them twice.",
        ]
    normalisation = {
        name: Normalisation(
            sample.group,
            sample.cross_section,
            sample.luminosity,
            None if sample.template else normalised.sum_of_weights(name),
            normalised.scale(name),
            0 if sample.template else normalised.measured[name].entries,
            sample.template.from_region if sample.template else None,
            sum(len(entries) for (owner, _), entries in normalised.dropped.items() if owner == name),
        )
        for name, sample in config.samples.items()
    }
    settings = describe_settings(model)
    return RunRecord(
        regions=with_leading_members_first(regions),
        reference_region=config.reference_region,
        luminosity=config.luminosity,
        normalisation=normalisation,
        sources=_sources(sums, regions[config.reference_region]),
        features=describe_features(model, shown_features(model)),
        provenance=Provenance(
            __version__, plan.models.hash, settings, len(model.reference), config.record, normalised.skipped
        ),
        warnings=warnings,
        hypothesis=hypothesis,
        label=config.label,
        titles=config.titles,
        checks=_checks(sums, model),
    )


def build_record(scored: Scored) -> RunRecord:
    normalised = scored.prepared.normalised
    diagnostics, prepared = scored.diagnostics, scored.prepared
    recipes, of_sets = set_recipes(normalised.config.systematics, diagnostics.sets, prepared.member_totals)
    warnings = [*normalised.warnings(diagnostics), *prepared.warnings, *of_sets]
    first, *others = (_hypothesis(scored, name, recipes, warnings) for name in normalised.config.hypotheses)
    return replace(first, others=others)
