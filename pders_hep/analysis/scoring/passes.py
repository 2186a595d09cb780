"""The pass that scores every sample out of fold, and fills the histograms."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coffea.processor import accumulate

from ...classifier import model_file
from ...classifier.models import Models
from ...classifier.scorer import Scorer
from ...classifier.volume_checks import too_many_features
from ...errors import warn_of
from ...reading.executors import is_local_pool
from ...reading.job import ChunkInput, Job
from ..checking.branches import require_somewhere
from ..events.chunk import open_chunk
from ..events.diagnostics import Diagnostics
from ..normalisation.member_totals import Totals, member_totals
from ..normalisation.sums_of_weights import Normalised
from ..training.compatibility import model_warnings, with_folds_of
from .filling import ScoringPlan, fill, fill_varied_tree
from .histograms import SampleHistograms
from .layouts import plan_layouts
from .overlap import overlap_warnings

ByHypothesis = dict[str, SampleHistograms]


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


@contextmanager
def sent_by_file(models: Models, executor: Any) -> Iterator[None]:
    """Within the block, send the models to a local pool as the path of a temporary file."""
    if not is_local_pool(executor):
        yield
        return
    with tempfile.TemporaryDirectory(prefix="pders_hep-") as folder:
        model_file.write(Path(folder) / "model.parquet", *models.stored_form())
        models.file = str(Path(folder) / "model.parquet")
        try:
            yield
        finally:
            models.file = None


def speed_warnings(normalised: Normalised, models: Models) -> list[str]:
    """Estimate the number of searches, and warn if the model's many features will make them slow."""
    scorer = models.main.scorers[0]
    config = normalised.config
    if not isinstance(scorer, Scorer):
        return []
    trained = sum(measured.entries for measured in models.main.training.measured.values())
    searches = 0
    for name, measured in normalised.measured.items():
        sources = (s for s in config.systematics.values() if name in s.samples and s.type in ("features", "trees"))
        searches += measured.entries * (1 + sum(len(source.variations or source.trees) for source in sources))
    return too_many_features(scorer, searches * len(config.hypotheses) * min(len(scorer.reference) / trained, 1))


def prepare(job: Job, normalised: Normalised, models: Models) -> Prepared:
    """Check the model against the files, and fix the scales, the layouts and the weight sets' totals."""
    files = normalised.files
    warnings = model_warnings(normalised, models) + overlap_warnings(job, files, models.main)
    layouts = plan_layouts(job, files, models.main)
    plan = ScoringPlan(
        config=with_folds_of(job.config, models.main).without_files(),
        models=models,
        scales={name: normalised.scale(name) for name in files},
        layouts=layouts,
        dropped=normalised.dropped,
    )
    totals, set_warnings = member_totals(job, normalised)
    return Prepared(normalised=normalised, plan=plan, member_totals=totals, warnings=warnings + set_warnings)


def score(job: Job, prepared: Prepared) -> Scored:
    """Fill the histograms of every sample, from the nominal trees and from those that hold variations."""
    normalised = prepared.normalised
    plan = prepared.plan
    warn_of(speed_warnings(normalised, plan.models))  # at once, while there is time to stop
    passes = [("Scoring events", _Scoring(plan), normalised.files)]
    for name, source in job.config.systematics.items():
        for side, tree in source.trees.items():
            files = job.survey_tree({sample: normalised.files[sample] for sample in source.samples}, tree)
            passes.append((f"Scoring {name}{side}", _Scoring(plan, name + side), files))
    key = plan.models.hash, normalised.measured, normalised.files
    with sent_by_file(plan.models, job.executor):
        histograms = accumulate([job.process(task, files, title, key) for title, task, files in passes])
    scored = Scored(prepared, histograms or {})
    require_somewhere(job, scored.diagnostics)
    return scored
