"""A model notes its features' values in the first entries of each sample, since Python code may depend on anything."""

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ...classifier.training import SpotCheck, Training
from ...config.complete import Config
from ...reading.job import Job
from ...reading.survey import FileFacts, Files
from ...reading.work import ChunkInput, Work
from ...store.account import Stage
from ..checking.branches import first_files
from ..events.chunk import open_chunk
from ..events.needs import for_selection
from ..events.outside import input_words, inputs_in, irreproducible

_ENTRIES = 1000
_ROUNDING = 1e-5  # by which other machines' float32 functions may differ


def _sums(values: Array) -> list[float]:
    """Condense values into a few numbers that any change moves, and that no large value dominates."""
    is_finite = np.isfinite(values)
    tamed = np.arcsinh(np.where(is_finite, values, 0).astype(float))
    weights = np.linspace(1, 2, len(values))
    return [float((weights * part).sum()) for part in (is_finite, np.maximum(tamed, 0), np.maximum(-tamed, 0))]


@dataclass(frozen=True)
class _Noting:
    """A task that returns a sample's spot check. All entries count, so that the selection may change."""

    config: Config

    def __call__(self, chunk_input: ChunkInput) -> dict[str, SpotCheck]:
        assert chunk_input.facts
        with open_chunk(self.config, chunk_input) as chunk:
            _ = chunk.nominal  # whose functions may change the events
            inputs = inputs_in(chunk.scope, self.config.observables)
            warnings = dict(irreproducible(chunk.scope, self.config.observables))
        sums = {name: _sums(values) for name, values in inputs.items()}
        check = SpotCheck(chunk_input.facts.digest, _first_entries(chunk_input.facts), sums, warnings)
        return {chunk_input.sample: check}


def _first_entries(facts: FileFacts) -> list[int]:
    entries = replace(facts, share=None).first_entries(_ENTRIES)
    return [entries.start, entries.stop]


def _checks(job: Job, files: dict[str, FileFacts]) -> dict[str, SpotCheck]:
    """Work out the spot check of one file for each of these samples."""
    works = []
    for name, facts in files.items():
        task = _Noting(for_selection(job.config, [name], job.config.model_regions))
        works.append(Work(Stage.CHECKS, f"features of {name}", task, {name: [replace(facts, share=None)]}, _ENTRIES))
    found = job.total(works, "Checking features") or {}
    return {name: found[name] for name in files if name in found}


def spot_checks_of(job: Job, files: Files) -> dict[str, SpotCheck] | None:
    """Note the features in the first file of each sample that the trees are made from, if functions may make them."""
    config = job.config
    names = config.sources_of(config.reference_samples) if config.observables.functions else []
    firsts = first_files(files)
    return _checks(job, {name: facts for name in names for facts in firsts[name]}) or None


def _counterpart(name: str, stored: dict[str, SpotCheck], files: Files) -> tuple[str, FileFacts] | None:
    """Return the sample and the file that a check was made on. A renamed sample is the one new name with that file."""
    check = stored[name]
    holders = {
        sample: facts
        for sample, listed in files.items()
        if sample == name or sample not in stored
        for facts in listed
        if facts.digest == check.file and _first_entries(facts) == check.entries
    }
    if name in holders:
        return name, holders[name]
    return holders.popitem() if len(holders) == 1 else None


def changed_features(job: Job, files: Files, training: Training) -> list[str]:
    """Warn of the features whose values are not those of the training, as far as its files are among these."""
    stored = training.spot_checks or {}
    pairs = [(found, check) for name, check in stored.items() if (found := _counterpart(name, stored, files))]
    now = _checks(job, dict(found for found, _ in pairs))
    for (sample, _), check in pairs:
        changed = [
            f"the {input_words(name)}"
            for name, sums in now[sample].sums.items()
            if name in check.sums
            and name not in check.warnings
            and not np.allclose(sums, check.sums[name], rtol=0, atol=_ROUNDING * sum(sums[1:]))
        ]
        if changed:
            return [
                f"The values of {' and '.join(changed)} in sample '{sample}' are not those that the model was trained "
                "with. Something that a function reads has changed, such as a file or the sample's metadata. Undo "
                "that, or train again."
            ]
    return []
