"""The pass that scores every sample out of fold, and fills the histograms."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..classifier import model_file
from ..classifier.diagnostics import too_many_features
from ..classifier.ensemble import Ensemble
from ..classifier.scorer import Scorer
from ..config.complete import Config
from ..errors import warn_of
from ..reading.executors import is_local_pool
from ..reading.job import Job, Portion
from .chunk import reading
from .compatibility import model_doubts
from .fill import fill
from .filled import Filled
from .findings import Findings
from .normalise import Normalised
from .rehearse import require_somewhere
from .twins import twin_doubts


@dataclass(frozen=True)
class Scored:
    normalised: Normalised
    model: Ensemble
    filled: dict[str, Filled]  # by sample; one without entries is absent
    doubts: list[str]

    @property
    def findings(self) -> Findings:
        return sum((filled.findings for filled in self.filled.values()), Findings())


@dataclass(frozen=True)
class _Scoring:
    config: Config
    model: Ensemble
    scales: dict[str, float]

    def __call__(self, portion: Portion) -> dict[str, Filled]:
        with reading(self.config, portion) as chunk:
            return {portion.sample: fill(chunk, self.model, self.scales[portion.sample], chunk.events)}


@contextmanager
def sent_by_file(model: Ensemble, executor: Any) -> Iterator[None]:
    """To a local pool the model travels as a path."""
    if not is_local_pool(executor):
        yield
        return
    with tempfile.TemporaryDirectory(prefix="pders_hep-") as folder:
        model_file.write(Path(folder) / "model.parquet", *model.stored_form())
        model.file = str(Path(folder) / "model.parquet")
        try:
            yield
        finally:
            model.file = None


def doubts_before_scoring(job: Job, normalised: Normalised, model: Ensemble) -> list[str]:
    return model_doubts(normalised, model) + twin_doubts(job, normalised.files, model)


def slowness(normalised: Normalised, model: Ensemble) -> list[str]:
    scorer, config = model.scorers[0], normalised.config
    if not isinstance(scorer, Scorer):
        return []
    trained = sum(measured.entries for measured in model.training.measured.values())
    searches = 0.0
    for name, measured in normalised.measured.items():
        sources = (
            source for source in config.systematics.values() if name in source.samples and source.type == "features"
        )
        searches += measured.entries * (1 + sum(len(source.variations) for source in sources))
    return too_many_features(scorer, searches * min(len(model.reference) / trained, 1))


def score(job: Job, normalised: Normalised, model: Ensemble) -> Scored:
    doubts = doubts_before_scoring(job, normalised, model)
    warn_of(slowness(normalised, model))  # at once, while there is time to stop
    task = _Scoring(job.config.without_files(), model, {name: normalised.scale(name) for name in normalised.files})
    with sent_by_file(model, job.executor):
        filled = job.process(task, normalised.files, "Scoring events", key=(model.hash, normalised.measured))
    scored = Scored(normalised, model, filled or {}, doubts)
    require_somewhere(job, scored.findings)
    return scored
