"""Train a model, and run an analysis from ntuples to yields."""

import warnings
from typing import Any

from .._files import PathLike
from ..classifier.folds import FoldedModel
from ..errors import PDERSWarning
from ..results.result import Result
from .analysis import Analysis
from .chunk import Rehearsal
from .executors import sent_by_file
from .job import DEFAULT_CHUNKSIZE, Job, open_job
from .model_record import require_match
from .normalisation import Measured, doubts, measure
from .scoring import PDERSProcessor
from .summary import skipping_notes, summarise
from .training import build_model, check_trainable


def train(
    analysis: Analysis,
    *,
    executor: Any = None,
    chunksize: int = DEFAULT_CHUNKSIZE,
    skip_bad_files: bool = False,
    checkpoints: PathLike | None = None,
) -> FoldedModel:
    """Collect the selected signal and background events, and build the classifier. The options are ``run``'s."""
    config = analysis._config
    check_trainable(config)
    with open_job(config, executor, chunksize, skip_bad_files, checkpoints) as job:
        model = job.finish(lambda: build_model(job, prepare(job, config.reference_samples, {})))
    warn_of([*skipping_notes(config, job.skipped), *doubts(job), *model._record["warnings"]])
    return model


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
    result, _ = run_keeping_model(
        analysis, model, executor=executor, chunksize=chunksize, skip_bad_files=skip_bad_files, checkpoints=checkpoints
    )
    warn_of(result._run_warnings)
    return result


def run_keeping_model(analysis: Analysis, given: FoldedModel | None, **options: Any) -> tuple[Result, FoldedModel]:
    config = analysis._config
    if given is None:
        check_trainable(config)
    else:
        require_match(config, given)

    def work() -> tuple[Result, FoldedModel]:
        measured = prepare(job, list(config.samples), given._record["measured"] if given else {})
        model = given or build_model(job, measured)
        processor = PDERSProcessor._prepared(job, model, measured)
        with sent_by_file(model, job.executor):
            output = job.process(processor.process, config.samples, "Scoring events", key=(model.hash, measured))
        return summarise(config, model, measured, output, job.skipped, processor._doubts), model

    with open_job(config, **options) as job:
        return job.finish(work)


def prepare(job: Job, names: list[str], stored: dict[str, Any]) -> dict[str, Measured]:
    job.survey(names)
    job.rehearse(Rehearsal(job.config), names)
    return measure(job, names, stored)


def warn_of(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, PDERSWarning, stacklevel=3)
