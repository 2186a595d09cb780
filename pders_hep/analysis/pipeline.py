"""Train a model, and run an analysis from ntuples to yields."""

from typing import Any

from .._files import PathLike
from ..classifier.folded_model import FoldedModel, models_of
from ..classifier.models import Models
from ..config.complete import Config
from ..errors import warn_of
from ..reading.job import DEFAULT_CHUNKSIZE, Job, Options, open_job
from ..results.run import RunRecord
from ..results.yield_checks import normalisation_warnings
from .analysis import Analysis, config_of
from .checking.branches import check_branches
from .normalisation.sums_of_weights import normalise
from .result import Result
from .scoring.passes import prepare, score, slowness
from .training.compatibility import require_match
from .training.ensembles import check_trainable, train_models
from .training.reference_events import Collected, collect
from .yields.run_record import build_record


def _passes(job: Job, models: Models | None) -> tuple[RunRecord, Models]:
    config = job.config
    files = job.survey(config.read_samples)
    files = check_branches(job, files)
    normalised = normalise(job, files, models.main.training.measured if models else {})
    if models is None:
        collected = collect(job, normalised, config.reference_samples, config.model_regions)
        models = train_models(collected)
    prepared = prepare(job, normalised, models)
    scored = score(job, prepared)
    return build_record(scored), models


def run_passes(config: Config, models: Models | None, options: Options) -> tuple[RunRecord, Models]:
    if models is None:
        check_trainable(config)
    else:
        require_match(config, models)
    with open_job(config, options) as job:
        return job.finish(lambda: _passes(job, models))


def collect_samples(config: Config, names: list[str], regions: list[str], options: Options) -> Collected:
    """The passes up to the collection, for these samples alone."""

    def passes() -> Collected:
        return collect(
            job, normalise(job, check_branches(job, job.survey(config.sources_of(names))), {}), names, regions
        )

    with open_job(config, options) as job:
        return job.finish(passes)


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
    check_trainable(config)
    options = Options(executor, chunksize, skip_bad_files, checkpoints)
    collected = collect_samples(config, config.reference_samples, config.model_regions, options)
    model = train_models(collected)
    warn_of(
        [
            *collected.normalised.warnings(collected.diagnostics),
            *model.main.training.warnings,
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
    given = None if model is None else models_of(model)
    record, _ = run_passes(config_of(analysis), given, Options(executor, chunksize, skip_bad_files, checkpoints))
    warn_of([*record.warnings, *normalisation_warnings(record)])
    return Result(record)
