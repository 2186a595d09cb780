"""What the samples of `annotate --analysis` add: their metadata, and a check of the features on their files."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...classifier.training import Training
from ...config import paths
from ...config.complete import Config, Observables
from ...config.inputs import Input
from ...errors import InputError, suggest
from ...expressions.file_functions import FileFunction
from ...expressions.metadata import SampleMetadata
from ...reading.job import Options, open_job
from ...reading.survey import Files
from ..analysis import Analysis, config_of, metadata_in
from ..training.spot_checks import changed_features


@dataclass(frozen=True)
class Samples:
    """An analysis's samples, as far as they are known here, where its ntuples need not exist."""

    metadata: dict[str, dict[str, Any]]  # by name
    config: Config | None
    problem: str  # why there is no config
    chosen: str | None  # the sample of the files that no other lists
    is_mentioned: bool  # whether the functions' source mentions metadata

    @classmethod
    def of(cls, file: Path, observables: Observables, chosen: str | None) -> "Samples":
        """Read them from an analysis file, and check the name that the user has ``chosen``."""
        config, problem = None, ""
        try:
            config = config_of(Analysis.from_file(file))
            metadata = {name: sample.metadata for name, sample in config.samples.items()}
        except InputError as error:
            metadata, problem = metadata_in(file), f" The analysis cannot be read whole: {error}"
        if chosen is not None and chosen not in metadata:
            raise InputError(f"--sample: No sample '{chosen}' is known. {suggest(chosen, metadata)}{problem}")
        source = (text for own in observables.functions if isinstance(own, FileFunction) for text in own.traits())
        return cls(metadata, config, problem, chosen, any("metadata" in text for text in source))

    def _owners(self, path: str, tree: str | None) -> list[str]:
        """List the samples that a file may be of."""
        listing = [
            sample.name
            for sample in (self.config.samples.values() if self.config else ())
            if any(paths.identity(own.path) == path and len({own.tree, tree} - {None}) < 2 for own in sample.files)
        ]
        return [self.chosen] if self.chosen is not None and (self.chosen in listing or not listing) else listing

    def metadata_of(self, source: Input, training: Training) -> SampleMetadata:
        """Return the metadata on which all samples agree that a file may be of.

        Asking for any other key is refused later. A copy of the metadata would not do that, so the source is asked too.
        """
        names = self._owners(paths.identity(source.path), source.tree or training.tree)
        owners = [self.metadata[name] | {"dataset": name} for name in names]
        keys = {key for own in owners or self.metadata.values() for key in own}
        unclear = {key for key in keys if len({repr(own.get(key, ...)) for own in owners}) != 1}
        if self.is_mentioned and (unclear - {"dataset"} or (self.problem and not owners)):
            raise InputError(
                f"The functions read events.metadata, and it is unclear which sample {source.path} is of. Name it "
                f"with --sample.{self.problem}"
            )
        return SampleMetadata({key: owners[0][key] for key in keys - unclear}, unclear if owners else None)

    def changed_features(self, training: Training) -> list[str]:
        """Warn of features whose values have changed since the training, in those files that can be read."""
        if not (self.config and training.spot_checks):
            return []
        samples = {name: replace(sample, files=sample.files[:1]) for name, sample in self.config.samples.items()}
        with suppress(InputError), open_job(replace(self.config, samples=samples), Options()) as job:
            files: Files = {}
            for name in self.config.sources_of(self.config.reference_samples):
                with suppress(InputError):  # the others are checked without it
                    files |= job.catalogue.survey([name])
            return changed_features(job, files, training)
        return []
