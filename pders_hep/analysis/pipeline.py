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
from .scoring.passes import prepare, score, speed_warnings
from .training.compatibility import require_match
from .training.ensembles import check_trainable, train_models
from .training.reference_events import Collected, collect
from .yields.run_record import build_record


def _passes(job: Job, models: Models | None) -> tuple[RunRecord, Models]:
    """Run every pass once, in order. The training is left out if ``models`` are given."""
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
    """Run a whole analysis, starting again whenever a file is skipped. Return its record and the models used."""
    if models is None:
        check_trainable(config)
    else:
        require_match(config, models)
    with open_job(config, options) as job:
        return job.finish(lambda: _passes(job, models))


def collect_samples(config: Config, names: list[str], regions: list[str], options: Options) -> Collected:
    """Run the passes up to the collection of reference events, for these samples and regions alone."""

    def passes() -> Collected:
        files = check_branches(job, job.survey(config.sources_of(names)))
        normalised = normalise(job, files, known={})
        return collect(job, normalised, names, regions)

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
    """Collect the selected signal and background events, and build the classifier from them.

    Parameters
    ----------
    analysis : Analysis
        The samples, the features and the classifier's settings.
    executor, chunksize, skip_bad_files, checkpoints
        How the files are read, as for ``run``.

    Returns
    -------
    FoldedModel
        The classifier of every hypothesis, which scores each event out of fold.

    Raises
    ------
    InputError
        If a file or a branch cannot be read, or a class has too few selected events.

    Examples
    --------
    >>> from pders_hep import train
    >>> model = train(analysis)
    >>> model.save("model.parquet")
    """
    config = config_of(analysis)
    check_trainable(config)
    options = Options(executor=executor, chunksize=chunksize, skip_bad_files=skip_bad_files, checkpoints=checkpoints)
    collected = collect_samples(config, config.reference_samples, config.model_regions, options)
    model = train_models(collected)
    warn_of(
        [
            *collected.normalised.warnings(collected.diagnostics),
            *model.main.training.warnings,
            *speed_warnings(collected.normalised, model),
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
    """Score every sample out of fold, and work out the yields and their uncertainty bands.

    Parameters
    ----------
    analysis : Analysis
        The samples, selection, features and systematics.
    model : FoldedModel, optional
        From ``train`` or ``load``. Without one, a model is trained first.
    executor : optional
        Any of coffea's executors; the iterative one by default.
    chunksize : int, default 100000
        The most entries that are read at a time.
    skip_bad_files : bool, default False
        Leave out files that cannot be read, where the normalisation can be kept right, and list them.
    checkpoints : str or path-like, optional
        A folder for finished chunks. A later call reuses those that nothing has outdated.

    Returns
    -------
    Result
        The yields of every sample, region and hypothesis.

    Raises
    ------
    InputError
        If a file or a branch cannot be read, a weight is not finite, or the model does not match the analysis.

    Examples
    --------
    >>> from pders_hep import run
    >>> result = run(analysis)
    >>> background = result.total("background").values
    """
    given = None if model is None else models_of(model)
    options = Options(executor=executor, chunksize=chunksize, skip_bad_files=skip_bad_files, checkpoints=checkpoints)
    record, _ = run_passes(config_of(analysis), given, options)
    warn_of([*record.warnings, *normalisation_warnings(record)])
    return Result(record)
