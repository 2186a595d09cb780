"""What the samples of `annotate --analysis` add, if their files are at hand: metadata, and a check of the features."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...classifier.training import Training
from ...config import paths
from ...config.complete import Config
from ...config.inputs import Input
from ...errors import InputError
from ...reading.job import Options, open_job
from ..training.spot_checks import changed_features


def metadata_of(source: Input, config: Config | None, training: Training) -> dict[str, Any]:
    """Return the metadata of the one sample that lists a file. Without one, refuse features that read any."""
    path = paths.identity(source.path)
    owners = [
        sample
        for sample in (config.samples.values() if config else ())
        if any(paths.identity(own.path) == path and len({own.tree, source.tree} - {None}) < 2 for own in sample.files)
    ]
    if len(owners) == 1:
        return owners[0].metadata | {"dataset": owners[0].name}
    if reading := [name for check in (training.spot_checks or {}).values() for name in check.reading_metadata]:
        raise InputError(
            f"The feature '{reading[0]}' depends on events.metadata, and it is unclear which sample {source.path} is "
            "of. Give an --analysis that can be run here, and that lists this file in just one sample."
        )
    return {}


def feature_warnings(config: Config | None, training: Training) -> list[str]:
    """Warn of features whose values have changed since the training, if its first files can be read."""
    if config and training.spot_checks:
        samples = {name: replace(sample, files=sample.files[:1]) for name, sample in config.samples.items()}
        with suppress(InputError), open_job(replace(config, samples=samples), Options()) as job:
            names = [name for name in config.read_samples if name in training.spot_checks]
            return changed_features(job, job.catalogue.survey(names), training)
    return []
