"""What the samples of `annotate --analysis` add, if their files are at hand: metadata, and a check of the features."""

from contextlib import suppress
from dataclasses import replace

from ...classifier.training import Training
from ...config import paths
from ...config.complete import Config
from ...config.inputs import Input
from ...errors import InputError, suggest
from ...expressions.metadata import SampleMetadata
from ...reading.job import Options, open_job
from ...reading.survey import Files
from ..training.spot_checks import changed_features


def _named(name: str, config: Config | None, training: Training) -> SampleMetadata:
    """Return the metadata of a sample of the analysis or, if that is not at hand, of the model's training."""
    by_name = {own: keys.get("metadata") or {} for own, keys in training.configuration["samples"].items()}
    if config:
        by_name = {own: sample.metadata for own, sample in config.samples.items()}
    if name not in by_name:
        place = "The analysis has" if config else "The analysis cannot be run here, and the model's training had"
        raise InputError(f"{place} no sample '{name}'. {suggest(name, by_name)}")
    return SampleMetadata(by_name[name] | {"dataset": name})


def metadata_of(source: Input, sample: str | None, config: Config | None, training: Training) -> SampleMetadata:
    """Return the metadata of the named ``sample``, or else that on which all samples that list the file agree."""
    if sample is not None:
        return _named(sample, config, training)
    path, tree = paths.identity(source.path), source.tree or training.tree
    owners = [
        own.metadata | {"dataset": own.name}
        for own in (config.samples.values() if config else ())
        if any(paths.identity(file.path) == path and len({file.tree, tree} - {None}) < 2 for file in own.files)
    ]
    if not owners:
        return SampleMetadata(unclear=None)
    keys = {key for own in owners for key in own}
    unclear = {key for key in keys if len({repr(own.get(key, ...)) for own in owners}) > 1}
    return SampleMetadata({key: owners[0][key] for key in keys - unclear}, unclear)


def feature_warnings(config: Config | None, training: Training) -> list[str]:
    """Warn of features that cannot be had again, or whose values have changed in those files that can be read."""
    found = training.warnings_of_features
    if config and training.spot_checks:
        samples = {name: replace(sample, files=sample.files[:1]) for name, sample in config.samples.items()}
        with open_job(replace(config, samples=samples), Options()) as job:
            files: Files = {}
            for name in config.sources_of(config.reference_samples):
                with suppress(InputError):  # it need not exist
                    files |= job.catalogue.survey([name])
            with suppress(InputError):  # nor need the selection work
                found += changed_features(job, files, training)
    return found
