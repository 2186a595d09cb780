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
    normalised: Normalised
    plan: ScoringPlan
    member_totals: Totals
    warnings: list[str]


@dataclass(frozen=True)
class Scored:
    prepared: Prepared
    filled: dict[str, ByHypothesis]  # by sample; one without entries is absent

    @property
    def diagnostics(self) -> Diagnostics:
        return merged_diagnostics(self.filled)


def merged_diagnostics(filled: dict[str, ByHypothesis]) -> Diagnostics:
    """Every hypothesis has the same."""
    return sum((next(iter(sample.values())).diagnostics for sample in filled.values()), Diagnostics())


@dataclass(frozen=True)
class _Scoring:
    plan: ScoringPlan
    label: str | None = None  # of the variation that the tree holds

    def __call__(self, chunk_input: ChunkInput) -> dict[str, ByHypothesis]:
        with open_chunk(self.plan.config, chunk_input, self.plan.dropped) as chunk:
            filled = (
                fill_varied_tree(chunk, self.plan, self.label) if self.label else fill(chunk, self.plan, chunk.events)
            )
        return {chunk_input.sample: filled}


@contextmanager
def sent_by_file(models: Models, executor: Any) -> Iterator[None]:
    """To a local pool the model travels as a path."""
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


def slowness(normalised: Normalised, models: Models) -> list[str]:
    scorer, config = models.main.scorers[0], normalised.config
    if not isinstance(scorer, Scorer):
        return []
    trained, searches = sum(measured.entries for measured in models.main.training.measured.values()), 0
    for name, measured in normalised.measured.items():
        sources = (s for s in config.systematics.values() if name in s.samples and s.type in ("features", "trees"))
        searches += measured.entries * (1 + sum(len(source.variations or source.trees) for source in sources))
    return too_many_features(scorer, searches * len(config.hypotheses) * min(len(scorer.reference) / trained, 1))


def prepare(job: Job, normalised: Normalised, models: Models) -> Prepared:
    files = normalised.files
    warnings = model_warnings(normalised, models) + overlap_warnings(job, files, models.main)
    scales, layouts = {name: normalised.scale(name) for name in files}, plan_layouts(job, files, models.main)
    plan = ScoringPlan(with_folds_of(job.config, models).without_files(), models, scales, layouts, normalised.dropped)
    totals, of_sets = member_totals(job, normalised)
    return Prepared(normalised, plan, totals, warnings + of_sets)


def score(job: Job, prepared: Prepared) -> Scored:
    normalised, plan = prepared.normalised, prepared.plan
    warn_of(slowness(normalised, plan.models))  # at once, while there is time to stop
    passes = [("Scoring events", _Scoring(plan), normalised.files)]
    for name, source in job.config.systematics.items():
        for side, tree in source.trees.items():
            files = job.survey_tree({sample: normalised.files[sample] for sample in source.samples}, tree)
            passes.append((f"Scoring {name}{side}", _Scoring(plan, name + side), files))
    key = plan.models.hash, normalised.measured, normalised.files
    with sent_by_file(plan.models, job.executor):
        filled = accumulate([job.process(task, files, title, key) for title, task, files in passes])
    scored = Scored(prepared, filled or {})
    require_somewhere(job, scored.diagnostics)
    return scored
