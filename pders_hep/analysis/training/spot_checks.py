"""A model notes its features' values in the first entries of each sample, since Python code may depend on anything."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ...classifier.folds import hashed
from ...classifier.training import SpotCheck, Training
from ...config.complete import Config
from ...errors import InputError
from ...reading.job import Job
from ...reading.survey import FileFacts, Files
from ...reading.work import ChunkInput, Work
from ...store.account import Stage
from ..events.chunk import open_chunk
from ..events.features import event_ids_of, features_of
from ..events.needs import for_selection
from ..events.outside import features_reading_metadata

_ENTRIES = 1000
_EVENT_ID = "_event_id"  # which no feature of a model file may be called
_ROUNDING = 1e-5  # by which other machines' float32 functions may differ


def _sums(values: Array) -> list[float]:
    """Condense values into a few numbers that any change moves, and that no large value dominates."""
    is_finite = np.isfinite(values)
    tamed = np.arcsinh(np.where(is_finite, values, 0).astype(float))
    weights = np.linspace(1, 2, len(values))
    return [float((weights * part).sum()) for part in (is_finite, np.maximum(tamed, 0), np.maximum(-tamed, 0))]


def _sums_in(config: Config, chunk_input: ChunkInput) -> dict[str, list[float]]:
    """Return the sums of each feature and of the event_id over all entries, so that the selection may change."""
    names = list(config.observables.features)
    with open_chunk(config, chunk_input) as chunk:
        _ = chunk.nominal  # whose functions may change the events
        found = dict(zip(names, map(_sums, features_of(chunk.scope, names, None).T), strict=True))
        with suppress(InputError):  # unselected entries need not have one
            if config.observables.event_id:
                found[_EVENT_ID] = _sums(
                    hashed(event_ids_of(chunk.scope, config.observables, slice(None)), 0) / 2.0**64
                )
        return found


@dataclass(frozen=True)
class _Summing:
    config: Config

    def __call__(self, chunk_input: ChunkInput) -> dict[str, dict[str, list[float]]]:
        return {chunk_input.sample: _sums_in(self.config, chunk_input)}


@dataclass(frozen=True)
class _Noting:
    """A task that returns a sample's spot check. It leaves out what differs each time, such as unseeded noise."""

    config: Config

    def __call__(self, chunk_input: ChunkInput) -> dict[str, SpotCheck]:
        assert chunk_input.facts
        first, second = (_sums_in(self.config, chunk_input) for _ in range(2))
        sums = {name: own for name, own in first.items() if own == second[name]}
        vocabulary = self.config.observables.vocabulary(self.config.samples[chunk_input.sample].era)
        reading = features_reading_metadata(chunk_input.branches, vocabulary, [n for n in sums if n != _EVENT_ID])
        entries = chunk_input.branches.entries
        return {chunk_input.sample: SpotCheck(chunk_input.facts.digest, [entries.start, entries.stop], sums, reading)}


def _work(config: Config, task: type[_Summing | _Noting], name: str, facts: FileFacts) -> Work:
    needed = for_selection(config, [name], config.model_regions)
    return Work(Stage.CHECKS, f"features of {name}", task(needed), {name: [replace(facts, share=None)]}, _ENTRIES)


def spot_checks_of(job: Job, files: Files) -> dict[str, SpotCheck] | None:
    """Note the features in the first file of each simulated reference sample, if functions may be behind them."""
    config = job.config
    if not config.observables.has_functions:
        return None
    names = [name for name in config.reference_samples if name in files and not config.splits_blinded_files(name)]
    firsts = {name: next((facts for facts in files[name] if facts.entries), None) for name in names}
    works = [_work(config, _Noting, name, facts) for name, facts in firsts.items() if facts]
    found = job.total(works, "Noting features") or {}
    return {name: found[name] for name in names if name in found} or None


def _first_entries(facts: FileFacts) -> list[int]:
    entries = next(replace(facts, share=None).ranges(2**62), range(0))[:_ENTRIES]
    return [entries.start, entries.stop]


def changed_features(job: Job, files: Files, training: Training) -> list[str]:
    """Warn of the features whose values are not those of the training, as far as its files are among these."""
    noted = training.spot_checks or {}
    works = [
        _work(job.config, _Summing, name, facts)
        for name, check in noted.items()
        for facts in [f for f in files.get(name, ()) if (f.digest, _first_entries(f)) == (check.file, check.entries)][
            :1
        ]
    ]
    found = job.total(works, "Checking features") or {}
    changed = [
        (sample, name)
        for sample, check in noted.items()
        for name, sums in check.sums.items()
        if not np.allclose(found.get(sample, {}).get(name, sums), sums, rtol=0, atol=_ROUNDING * sum(sums[1:]))
    ]
    if not changed:
        return []
    names = dict.fromkeys("the event_id" if name == _EVENT_ID else repr(name) for _, name in changed)
    return [
        f"The values of {', '.join(names)} in sample '{changed[0][0]}' are not those that the model was trained with, "
        "so it does not fit these events. Something that a function reads has changed, such as a file or the "
        "sample's metadata. Undo that, or train again."
    ]
