"""The last step: from the filled histograms to the record of a run. It reads no file."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ..._version import __version__
from ...classifier.ensemble import Ensemble
from ...classifier.parts import Part
from ...config.samples import CLASSES
from ...reading.job import Job
from ...results.counts import Rule
from ...results.region import RegionRecord
from ...results.run import AfterCut, Checks, Normalisation, Provenance, RunRecord, Source
from ...results.shapes import with_leading_members_first
from ..normalisation.sums_of_weights import Normalised
from ..scoring.binning import even_binning
from ..scoring.histograms import Content, HistogramKey, SampleHistograms
from ..scoring.layouts import shown_features
from ..scoring.model_summary import ModelSummary, describe_settings
from ..scoring.passes import Scored
from ..weight_sets.recipes import set_recipes
from .delta_d import delta_d, reference_sums
from .edges import final_edges, starts_of
from .region_record import region_record
from .region_warnings import blinded_elsewhere, lost_backgrounds
from .variations import HypothesisHistograms


def _region_record(
    scored: Scored, sums: HypothesisHistograms, name: str, edges: Array, reference: Array | None
) -> RegionRecord:
    """Build one region's record. ``reference`` is the histogram of the reference events, if its bins are of a score."""
    plan, region = scored.prepared.plan, sums.config.regions[name]
    (hypothesis,) = sums.config.hypotheses
    errors = np.zeros(len(edges) - 1)
    if reference is not None:
        summary = scored.summaries[sums.config.part_of(hypothesis, name, region.score)]
        merged = np.add.reduceat(reference, starts_of(region.edges, edges), axis=-1)
        errors = delta_d(summary.c, summary.mean_weights, merged)
    categories = plan.categories(hypothesis, name)
    return region_record(sums, name, edges, errors, plan.layouts[name], categories.count if categories else 1)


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
            regions=list(source.regions) if source.regions else None,
        )
    from_weights = {name for counts in region.samples.values() for name in counts.shifts} - sources.keys()
    return sources | dict.fromkeys(sorted(from_weights), Source("weight", rule=Rule.PAIR))


def _normalisation(normalised: Normalised, sums: HypothesisHistograms, name: str) -> Normalisation:
    """Say how a sample was scaled. Data's entries are withheld if the blinded count would follow from them."""
    sample = sums.config.samples[name]
    entries = 0 if sample.template else normalised.measured[name].entries
    repeats = sum(len(own) for (owner, _), own in normalised.dropped.items() if owner == name)
    is_blinded = sums.config.is_blinded(name)
    is_telling = sums.config.splits_blinded_files(name) or (is_blinded and not sums.count(name, Content.REJECTS, ""))
    return Normalisation(
        group=sample.group,
        cross_section=sample.cross_section,
        luminosity=sample.luminosity,
        sum_of_weights=None if sample.template else normalised.sum_of_weights(name),
        scale=normalised.scale(name),
        entries_read=None if is_telling else entries,
        from_region=sample.template.from_region if sample.template else None,
        repeats_dropped=None if is_blinded and sample.unique else repeats,  # which are selected events
    )


def _cutflow(sums: HypothesisHistograms) -> dict[str, dict[str, AfterCut]]:
    """Return what passes each cut, for every sample that has files and is not blinded."""
    found = {}
    for name in filter(sums.config.shows_cutflow, sums.config.read_samples):
        cuts = sums.config.samples[name].cuts
        rows = sums.of(name, HistogramKey(Content.CUTFLOW, ""), len(cuts), columns=3).T.tolist()
        found[name] = {cut: AfterCut(round(row[0]), *row[1:]) for cut, row in zip(cuts, rows, strict=True)}
    return found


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
    summary = scored.summaries[Part(hypothesis, config.reference_region)]
    regions = {
        name: _region_record(scored, sums, name, edges, references.get((hypothesis, name)))
        for name, edges in final_edges(sums).items()
    }
    if any(sample.repeats for sample in sums.histograms.values()):
        warnings = [
            *warnings,
            "Some events are in several regions, so a fit to all channels of the workspace counts them twice.",
        ]
    warnings = [*warnings, *blinded_elsewhere(sums), *lost_backgrounds(sums, regions)]
    settings = describe_settings(model)
    return RunRecord(
        regions=with_leading_members_first(regions),
        reference_region=config.reference_region,
        luminosity=config.luminosity,
        normalisation={name: _normalisation(normalised, sums, name) for name in config.samples},
        sources=_sources(sums, regions[config.reference_region]),
        features=summary.features,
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
        colours=config.colours,
        cutflow=_cutflow(sums),
        checks=_checks(sums, model, summary),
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
