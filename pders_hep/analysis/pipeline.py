"""Train a model, and run an analysis from ntuples to yields."""

from typing import Any

from .._files import PathLike
from ..classifier.ensemble import Ensemble
from ..classifier.folded_model import FoldedModel, ensemble_of
from ..config.complete import Config
from ..errors import warn_of
from ..reading.job import DEFAULT_CHUNKSIZE, Job, Options, open_job
from ..results.doubts import normalisation_doubts
from ..results.run import RunRecord
from . import train as training
from .analysis import Analysis, config_of
from .collect import Collected, collect
from .compatibility import require_match
from .normalise import normalise
from .rehearse import rehearse
from .result import Result
from .score import score, slowness
from .summarise import summarise


def _passes(job: Job, model: Ensemble | None) -> tuple[RunRecord, Ensemble]:
    files = job.survey(job.config.samples)
    files = rehearse(job, files)
    normalised = normalise(job, files, model.training.measured if model else {})
    if model is None:
        collected = collect(job, normalised, job.config.reference_samples)
        model = training.train(collected)
    scored = score(job, normalised, model)
    return summarise(scored), model


def run_passes(config: Config, model: Ensemble | None, options: Options) -> tuple[RunRecord, Ensemble]:
    if model is None:
        training.check_trainable(config)
    else:
        require_match(config, model)
    with open_job(config, options) as job:
        return job.finish(lambda: _passes(job, model))


def collect_samples(config: Config, names: list[str], options: Options) -> Collected:
    """The passes up to the collection, for these samples alone."""
    with open_job(config, options) as job:
        return job.finish(lambda: collect(job, normalise(job, rehearse(job, job.survey(names)), {}), names))


def train(
    analysis: Analysis,
    *,
    executor: Any = None,
    chunksize: int = DEFAULT_CHUNKSIZE,
    skip_bad_files: bool = False,
    checkpoints: PathLike | None = None,
) -> FoldedModel:
    """Collect the selected signal and background events, and build the classifier. The options are ``run``'s."""
    config = config_of(analysis)
    training.check_trainable(config)
    options = Options(executor, chunksize, skip_bad_files, checkpoints)
    collected = collect_samples(config, config.reference_samples, options)
    model = training.train(collected)
    warn_of(
        [
            *collected.normalised.warnings(collected.findings),
            *model.training.warnings,
            *slowness(collected.normalised, model),
        ]
    )
    return FoldedModel(model)


def run(
    analysis: Analysis,
    *,
    model: FoldedModel | None = None,
    executor: Any = None,
    chunksize: int = DEFAULT_CHUNKSIZE,
    skip_bad_files: bool = False,
    checkpoints: PathLike | None = None,
) -> Result:
    """Score every sample out of fold, and work out the bands and yields.

    Parameters
    ----------
    model
        From ``train`` or ``load``. Without one, a model is trained first.
    executor
        Any of coffea's executors; the iterative one by default.
    skip_bad_files
        Leave out files that cannot be read, where the normalisation can be kept right, and list them.
    checkpoints
        A folder for finished chunks. A later call reuses those that nothing has outdated.
    """
    given = None if model is None else ensemble_of(model)
    record, _ = run_passes(config_of(analysis), given, Options(executor, chunksize, skip_bad_files, checkpoints))
    warn_of([*record.warnings, *normalisation_doubts(record)])
    return Result(record)
