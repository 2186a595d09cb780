"""The last step: from the filled histograms to the record of a run. It reads no file."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._typing import Array
from ..._version import __version__
from ...classifier.discriminant import Status
from ...classifier.ensemble import Ensemble
from ...classifier.merit import RocCurve
from ...classifier.models import Part
from ...config.regions import edge_below
from ...config.samples import CLASSES
from ...reading.job import Job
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
from ..scoring.model_summary import ModelSummary, describe_settings
from ..scoring.passes import Scored
from ..weight_sets.recipes import set_recipes
from .delta_d import delta_d, reference_sums
from .fit_sums import fit_sums, folded_view, weight_moments
from .variations import HypothesisHistograms, View

_STATUSES = int(Status.BLINDED)  # those before it are histogrammed


def _edges(sums: HypothesisHistograms, name: str) -> Array:
    """Return a region's final edges: those that were filled, or the automatic choice among them."""
    config = sums.config
    region = config.regions[name]
    if not region.is_auto:
        return region.edges
    key = HistogramKey(Content.BINS, name)
    bins = len(region.edges) - 1
    signal = sums.over(config.names_with_role("signal"), key, bins)[0]
    background = []
    for sample in config.names_with_role("background"):
        values, variances = sums.of(sample, key, bins)
        background.append(SampleSums(values, variances, WeightMoments(*weight_moments(sums, sample, name))))
    return automatic_edges(region.edges, signal, background, config.min_effective_background, region.blinded_from)


def _counts(view: View, name: str, edges: Array, errors: Array) -> Counts:
    """Return a sample's full counts in a region: bins, shifts, unclassified yield, entries and replicas."""
    sums, region = view.sums, view.region
    by_status = sums.of(name, HistogramKey(Content.STATUS, region), _STATUSES)
    unclassified, variance = by_status[:, 1:].sum(axis=1).tolist()  # status 0 is CLASSIFIED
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


def _region_record(
    sums: HypothesisHistograms, name: str, summary: ModelSummary, reference: Array | None, layout: DistributionLayout
) -> RegionRecord:
    """Build one region's record: choose its bins, merge the histograms into them, and blind the data.

    ``reference`` is the histogram of the reference events, which a region with an observable lacks.
    """
    config = sums.config
    region = config.regions[name]
    edges = _edges(sums, name)
    merge = partial(np.add.reduceat, indices=np.searchsorted(region.edges, edges[:-1]), axis=-1)
    view = View(sums, content=Content.BINS, region=name, size=len(region.edges) - 1, merge=merge)
    errors = (
        np.zeros(len(edges) - 1) if reference is None else delta_d(summary.c, summary.mean_weights, merge(reference))
    )
    threshold = np.inf if region.blinded_from is None else edge_below(np.append(-np.inf, edges), region.blinded_from)
    blinded = edges[:-1] >= threshold
    samples = {sample: _counts(view, sample, edges, errors) for sample in config.samples}
    samples |= {sample: _withheld(samples[sample], blinded) for sample in config.names_with_role("data")}

    def against_d(title: str, x_edges: Array, sample: str) -> object:
        """Return one of the user's histograms for one sample, in the final bins of D and without blinded data."""
        histograms = sums.of(
            sample, HistogramKey(Content.HISTOGRAM, name, name=title), len(x_edges) + 1, len(region.d_edges) - 1
        )
        if region.observable:
            return histogram_against_d(x_edges, title, region.d_edges, *histograms)
        merged = merge(histograms)
        if samples[sample].role == "data":
            merged = merged * ~blinded
        return histogram_against_d(x_edges, title, edges, *merged)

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
    )


def _sources(sums: HypothesisHistograms, region: RegionRecord) -> dict[str, Source]:
    """Describe each source of uncertainty: those of the configuration, then those of a user's Weights."""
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


def _checks(sums: HypothesisHistograms, model: Ensemble, summary: ModelSummary) -> Checks:
    """Gather the checks of the reference region's classifier: correlations, importances, and D by fold."""
    config = sums.config
    key = HistogramKey(Content.FOLDS, config.reference_region)
    shape = (model.folds, len(even_binning().edges))
    trained = [[n for n in config.reference_samples if config.samples[n].role == role] for role in CLASSES]
    by_fold = np.array([sums.over(members, key, *shape) for members in trained])
    return Checks(
        features=shown_features(model),
        correlations=summary.correlations,
        importances=summary.importances,
        folds=by_fold.tolist(),
        c=summary.c,
    )


def _hypothesis_record(
    scored: Scored, sums: HypothesisHistograms, references: dict[tuple[str, str], Array], warnings: list[str]
) -> RunRecord:
    """Build the record of one hypothesis, with all its regions. ``references`` are from ``reference_sums``."""
    normalised = scored.prepared.normalised
    plan = scored.prepared.plan
    config = sums.config
    (hypothesis,) = config.hypotheses
    model = plan.models.part(hypothesis)
    summaries = {region: scored.summaries[Part(hypothesis, region)] for region in config.model_regions}
    regions = {
        name: _region_record(
            sums, name, summaries[region.model_region], references.get((hypothesis, name)), plan.layouts[name]
        )
        for name, region in config.regions.items()
    }
    if any(sample.repeats for sample in sums.histograms.values()):
        warnings = [
            *warnings,
            "Some events are in several regions, so a fit to all channels of the workspace counts them twice.",
        ]
    normalisation = {
        name: Normalisation(
            group=sample.group,
            cross_section=sample.cross_section,
            luminosity=sample.luminosity,
            sum_of_weights=None if sample.template else normalised.sum_of_weights(name),
            scale=normalised.scale(name),
            entries_read=0 if sample.template else normalised.measured[name].entries,
            from_region=sample.template.from_region if sample.template else None,
            repeats_dropped=sum(len(entries) for (owner, _), entries in normalised.dropped.items() if owner == name),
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
        features=summaries[config.reference_region].features,
        provenance=Provenance(
            version=__version__,
            model_hash=plan.models.hash,
            classifier=settings,
            reference_events=len(model.reference),
            configuration=config.record,
            skipped_files=normalised.skipped,
            fraction=normalised.fraction,
        ),
        warnings=warnings,
        hypothesis=hypothesis,
        label=config.label,
        titles=config.titles,
        checks=_checks(sums, model, summaries[config.reference_region]),
    )


def build_record(job: Job, scored: Scored) -> RunRecord:
    """Turn the scored histograms into the first hypothesis's record, which holds the rest in ``others``."""
    prepared = scored.prepared
    normalised = prepared.normalised
    diagnostics = scored.diagnostics
    recipes, set_warnings = set_recipes(normalised.config.systematics, diagnostics.sets, prepared.member_totals)
    warnings = [*normalised.warnings(diagnostics), *prepared.warnings, *set_warnings]
    sums = {}
    for hypothesis in normalised.config.hypotheses:
        config = normalised.config.under(hypothesis)
        own = {n: scored.histograms.get(n, {}).get(hypothesis, SampleHistograms()) for n in config.read_samples}
        sums[hypothesis] = HypothesisHistograms(config, own, recipes)
    references = reference_sums(job, prepared.plan.models, sums)
    first, *others = (_hypothesis_record(scored, own, references, warnings) for own in sums.values())
    return replace(first, others=others)
