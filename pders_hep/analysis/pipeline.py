"""Train a model, and run an analysis from ntuples to yields."""

import logging
from pathlib import Path
from typing import Any

from .._files import PathLike
from ..classifier.folded_model import FoldedModel, models_of
from ..classifier.models import Models
from ..classifier.training import SampleTotals
from ..config.complete import Config
from ..errors import warn_of
from ..reading.job import DEFAULT_CHUNKSIZE, Job, Options, open_job
from ..results.run import RunRecord
from ..results.yield_checks import normalisation_warnings
from ..store.account import Stage
from ..store.stages import Store
from .analysis import Analysis, config_of
from .categories.events import samples_to_read
from .categories.learning import with_categories
from .checking.branches import check_branches
from .events.needs import BLIND, blinding_of
from .normalisation.sums_of_weights import Normalised, normalise
from .result import Result
from .scoring.passes import prepare, prepare_stored, score, speed_warnings
from .training.compatibility import require_match
from .training.ensembles import check_trainable, train_models
from .training.reference_events import Collected, Collection
from .yields.run_record import build_record


def _normalised(job: Job, names: list[str], known: dict[str, SampleTotals]) -> Normalised:
    """Run the passes that come before any event is collected or scored, for these samples."""
    files = check_branches(job, job.catalogue.survey(names))
    if blinding := blinding_of(job.config):  # earlier histograms may show the data that is now hidden
        job.store.remove_unlike(Stage.HISTOGRAMS, BLIND, blinding)
    return normalise(job, files, known)


def _passes(job: Job, models: Models | None) -> tuple[RunRecord, Models]:
    """Run every pass once, in order. The training is left out if ``models`` are given."""
    normalised = _normalised(job, job.config.read_samples, models.main.training.measured if models else {})
    if models is None:
        prepared = with_categories(job, prepare(job, normalised, train_models(job, normalised)[0]))
    else:
        prepared = prepare_stored(job, normalised, models)
    return build_record(job, score(job, prepared)), prepared.plan.models


def run_passes(config: Config, models: Models | None, options: Options) -> tuple[RunRecord, Models]:
    """Run a whole analysis, starting again whenever a file is skipped. Return its record and the models used."""
    if models is None:
        check_trainable(config)
    else:
        require_match(config, models)
    with open_job(config, options) as job:
        return job.finish(lambda: _passes(job, models))


def training_passes(config: Config, options: Options) -> tuple[Models, list[str]]:
    """Run the passes up to the training, and return the models and all warnings."""

    def passes() -> tuple[Models, list[str]]:
        wants_categories = any(region.categories != 1 for region in config.regions.values())
        names = samples_to_read(config) if wants_categories else config.sources_of(config.reference_samples)
        normalised = _normalised(job, names, known={})
        models, diagnostics = train_models(job, normalised)
        if job.config.categorised_regions:
            models = with_categories(job, prepare(job, normalised, models)).plan.models
        of_models = [*models.main.training.warnings, *speed_warnings(normalised, models)]
        return models, [*normalised.warnings(diagnostics), *of_models]

    check_trainable(config)
    with open_job(config, options) as job:
        return job.finish(passes)


def collect_samples(
    config: Config, names: list[str], regions: list[str], options: Options
) -> tuple[Normalised, Collected]:
    """Run the passes up to the collection of reference events, for these samples and regions alone."""

    def passes() -> tuple[Normalised, Collected]:
        normalised = _normalised(job, config.sources_of(names), known={})
        collection = Collection.of(normalised, names, regions)
        return normalised, collection.finish(job, job.output(collection.work, "Collecting events"))

    with open_job(config, options) as job:
        return job.finish(passes)


def _options(executor: Any, chunksize: int, skip_bad_files: bool, folder: PathLike | None) -> Options:
    """Return the options of a call from Python, whose ``folder`` holds both the stages and the chunks."""
    if folder is None:
        return Options(executor, chunksize, skip_bad_files)
    return Options(executor, chunksize, skip_bad_files, Path(folder) / ".chunks", Store(Path(folder) / "stages"))


def _log(options: Options) -> None:
    """Log what was reused, if anything could have been."""
    if options.store.folder:
        logging.getLogger("pders_hep").info("%s", options.store.account)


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
    options = _options(executor, chunksize, skip_bad_files, checkpoints)
    models, warnings = training_passes(config_of(analysis), options)
    _log(options)
    warn_of(warnings)
    return FoldedModel(models)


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
        A folder that keeps the product of each pass, and finished chunks. A later call redoes only what has changed.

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
    options = _options(executor, chunksize, skip_bad_files, checkpoints)
    record, _ = run_passes(config_of(analysis), given, options)
    _log(options)
    warn_of([*record.warnings, *normalisation_warnings(record)])
    return Result(record)
