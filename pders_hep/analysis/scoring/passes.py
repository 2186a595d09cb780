"""The pass that scores every sample out of fold, and fills the histograms."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

from ...classifier.learned.axis import Learned
from ...classifier.models import Models
from ...classifier.parts import Part
from ...classifier.scaling import spread_sample
from ...classifier.scorer import Scorer
from ...classifier.volume_checks import QUICK_FEATURES, too_many_features
from ...errors import InputError, warn_of
from ...reading.job import Job
from ...reading.outcome import merged
from ...reading.survey import Files
from ...reading.work import ChunkInput, Work
from ...store.account import Stage
from ..checking.branches import require_somewhere
from ..events.chunk import open_chunk
from ..events.diagnostics import Diagnostics
from ..events.needs import blinding_of, for_events, named_parts
from ..normalisation.member_totals import Totals, member_totals
from ..normalisation.quick_look import shares_of
from ..normalisation.sums_of_weights import Normalised
from ..training.compatibility import model_warnings, require_categories, with_folds_of
from ..training.spot_checks import changed_features
from .filling import fill, fill_varied_tree
from .histograms import SampleHistograms
from .layouts import plan_layouts
from .model_summary import ModelSummary, summary_works
from .overlap import overlap_warnings
from .plan import ScoringPlan

ByHypothesis = dict[str, SampleHistograms]
_TIMED_REFERENCE = 300_000  # events in the tree that the client builds to time a search


@dataclass(frozen=True)
class Prepared:
    """All that is settled before the first event is scored."""

    normalised: Normalised
    plan: ScoringPlan
    member_totals: Totals
    warnings: list[str]


@dataclass(frozen=True)
class Scored:
    """The histograms of every sample, summed over its chunks."""

    prepared: Prepared
    histograms: dict[str, ByHypothesis]  # by sample; one without entries is absent
    summaries: dict[Part, ModelSummary]

    @property
    def diagnostics(self) -> Diagnostics:
        """The merged diagnostics of all samples."""
        return merged_diagnostics(self.histograms)


def merged_diagnostics(histograms: dict[str, ByHypothesis]) -> Diagnostics:
    """Merge the diagnostics of all samples. A sample's hypotheses share theirs, so its first is taken."""
    return sum((next(iter(sample.values())).diagnostics for sample in histograms.values()), Diagnostics())


@dataclass(frozen=True)
class _Scoring:
    plan: ScoringPlan
    label: str | None = None  # of the variation that the tree holds

    def __call__(self, chunk_input: ChunkInput) -> dict[str, ByHypothesis]:
        with open_chunk(self.plan.config, chunk_input, self.plan.dropped) as chunk:
            if self.label:
                return {chunk_input.sample: fill_varied_tree(chunk, self.plan, self.label)}
            return {chunk_input.sample: fill(chunk, self.plan, chunk.events)}


def speed_warnings(normalised: Normalised, models: Models) -> list[str]:
    """Estimate the number of searches, and warn if the model's many features will make them slow."""
    model = models.main
    config = normalised.config
    if isinstance(model.fitted, Learned) or len(model.fitted[0][0].used) <= QUICK_FEATURES:
        return []
    trained = sum(measured.entries for measured in model.training.measured.values())
    searches = 0
    for name, measured in normalised.measured.items():
        sources = (s for s in config.systematics.values() if name in s.samples and s.type in ("features", "trees"))
        searches += measured.entries * (1 + sum(len(source.variations or source.trees) for source in sources))
    some = model.reference.take(spread_sample(len(model.reference), _TIMED_REFERENCE))
    with suppress(InputError):  # a rare class may be missing from so few
        scorer = Scorer(some, *model.fitted[0])
        return too_many_features(scorer, searches * len(config.hypotheses) * min(len(model.reference) / trained, 1))
    return []


def prepare(job: Job, normalised: Normalised, models: Models) -> Prepared:
    """Check the model against the files, and fix the scales, the layouts and the weight sets' totals."""
    config, files = job.config, normalised.files
    warnings = model_warnings(normalised, models) + overlap_warnings(job, files, models.main)
    members = {hypothesis: config.under(hypothesis).samples for hypothesis in config.hypotheses}
    plan = ScoringPlan(
        config=for_events(with_folds_of(config, models.main)),
        models=models,
        scales={name: normalised.scale(name) for name in files},
        hypotheses={name: [h for h in members if len(members) == 1 or name in members[h]] for name in files},
        layouts=plan_layouts(job, files, models.main),
        dropped=normalised.dropped,
    )
    totals, set_warnings = member_totals(job, normalised)
    return Prepared(normalised=normalised, plan=plan, member_totals=totals, warnings=warnings + set_warnings)


def prepare_stored(job: Job, normalised: Normalised, models: Models) -> Prepared:
    """Like ``prepare``, for models that were trained earlier, and so perhaps by another analysis."""
    require_categories(job.config, models)
    changed = changed_features(job, normalised.files, models.main.training)
    prepared = prepare(job, normalised, models)
    return replace(prepared, warnings=changed + prepared.warnings)


def _scoring(plan: ScoringPlan, files: Files, label: str | None = None) -> Work:
    """Return the work that fills one sample's histograms, from its nominal trees or those of a variation."""
    (name,) = files
    plan = plan.of_sample(files)
    parts = named_parts(plan.config) | {"model": Models(plan.models.parts), "normalisation": plan.scales}
    parts["the categories' axis"] = plan.models.categories
    return Work(Stage.HISTOGRAMS, f"{name} in {label}" if label else name, _Scoring(plan, label), files, None, parts)


def score(job: Job, prepared: Prepared) -> Scored:
    """Fill the histograms of every sample, from the nominal trees and the varied ones, and summarise the models."""
    normalised = prepared.normalised
    plan = prepared.plan
    works = [_scoring(plan, {name: listed}) for name, listed in normalised.files.items()]
    for name, source in job.config.systematics.items():
        for side, tree in source.trees.items():
            files = job.catalogue.survey_tree({sample: normalised.files[sample] for sample in source.samples}, tree)
            files = shares_of(job.config, files, normalised.fraction)
            works += [_scoring(plan, {sample: listed}, name + side) for sample, listed in files.items()]
    summarising = summary_works(job.config, plan.models)
    products = job.products(
        [*summarising, *works],
        "Scoring events",
        if_due=lambda: warn_of(speed_warnings(normalised, plan.models)),  # at once, while there is time to stop
    )
    if blinding_of(job.config) and not normalised.fraction:  # under other cuts or trees, other data was hidden
        simulated = (work.name for work in works if not any(map(job.config.is_blinded, work.files or ())))
        job.store.remove_earlier(Stage.HISTOGRAMS, simulated)
    summaries = reduce(merged, products[: len(summarising)])
    scored = Scored(prepared, reduce(merged, products[len(summarising) :], {}), summaries)
    require_somewhere(job, scored.diagnostics)
    return scored
