"""Which of the simulation's entries the categories are learned from.

A linear axis needs far fewer events than the templates do, so the pass reads a small part of what the scoring will.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ...config.complete import Config
from ...reading.job import Job
from ...reading.survey import FileFacts, Files, Share
from ...reading.work import ChunkInput, Work
from ...store.account import Stage
from ..events.chunk import open_chunk
from ..events.needs import for_selection, with_needed_definitions

_SHARE = 0.1  # of the selected events
_LEAST_EVENTS, _MOST_EVENTS = 20_000, 200_000
_MOST_VALUES = 40_000_000  # that the client holds
_LEAST_OF_SAMPLE = 500
_MEMBERS = 50  # that a set of weights is taken to have
_TRIED = 10_000  # entries of a sample, to estimate what it selects
_BLOCK_ENTRIES, _LEAST_BLOCKS, _MOST_BLOCKS = 25_000, 4, 32


@dataclass(frozen=True)
class _Counting:
    """A task that returns the entries, and the number and Σ|w| of those that count for a fitted region."""

    config: Config
    fitted: frozenset[str]

    def __call__(self, chunk_input: ChunkInput) -> dict[str, Array]:
        with open_chunk(self.config, chunk_input) as chunk:
            selected = chunk.nominal
            counts = np.zeros(len(selected.rows), bool)
            templates = self.config.templates.values()
            for name in {own.from_region for own in templates} | (
                self.fitted if chunk.sample.role != "data" else set()
            ):
                counts |= selected.masks[name][selected.rows]
            return {chunk_input.sample: np.array([chunk.events, counts.sum(), np.abs(selected.weights[counts]).sum()])}


def _selected(job: Job, files: Files) -> dict[str, Array]:
    """Estimate each sample's number of selected events and their Σ|w|, from the first entries of its largest file."""
    config = job.config
    fitted = frozenset(name for name, region in config.regions.items() if region.in_fit)
    works = []
    for name, listed in files.items():
        largest = {name: [replace(max(listed, key=lambda facts: facts.entries), share=None)]}
        needed = with_needed_definitions(for_selection(config, [name, *config.templates], fitted), largest)
        works.append(Work(Stage.CHECKS, f"size of {name}", _Counting(needed, fitted), largest, _TRIED))
    tried = job.total(works, "Counting events") or {}
    return {name: np.add(own[1:], (1, 0)) * sum(f.entries for f in files[name]) / own[0] for name, own in tried.items()}


def _values_per_event(config: Config, features: int) -> int:
    """Return about how many numbers the pass keeps of an event."""
    sources = config.systematics.values()
    moved = sum(len(s.trees) + sum(isinstance(v, dict) for v in s.variations.values()) for s in sources)
    weights = sum(len(s.variations) + _MEMBERS * bool(s.weight_set) for s in sources)
    return ((1 + moved) * (features + 6) + 2 * weights) * len(config.hypotheses)


def fractions_to_take(job: Job, files: Files, scales: dict[str, float], features: int) -> dict[str, float]:
    """Return the share of each sample to take. Its events go by the root of its part in its class's yield."""
    config = job.config
    if sum(facts.entries for listed in files.values() for facts in listed) <= _LEAST_EVENTS:
        return dict.fromkeys(files, 1.0)
    selected = _selected(job, files)
    events = np.array([own[0] for own in selected.values()])
    yields = np.array([own[1] * scales[name] for name, own in selected.items()])
    is_signal = np.array([config.samples[name].role == "signal" for name in selected])
    parts = np.zeros(len(events))
    for members, share in ((is_signal, 0.25), (~is_signal, 0.75)):
        parts[members] = share * np.sqrt(yields[members]) / (np.sqrt(yields[members]).sum() or 1)
    wanted = min(
        np.clip(_SHARE * events.sum(), _LEAST_EVENTS, _MOST_EVENTS), _MOST_VALUES / _values_per_event(config, features)
    )
    taken = np.minimum(events, _LEAST_OF_SAMPLE)
    for _ in selected:  # what a small sample cannot give goes to the others
        open_parts = parts * (taken < events)
        taken = np.minimum(taken + max(wanted - taken.sum(), 0) * open_parts / (open_parts.sum() or 1), events)
    # Rounded, so that no difference in the last digit changes which events are taken.
    return dict.fromkeys(files, 1.0) | {
        n: float(f"{share:.2g}") for n, share in zip(selected, taken / events, strict=True)
    }


def share_of(listed: list[FileFacts], fraction: float, by_event_id: bool) -> list[FileFacts]:
    """Give a sample's files the shares that keep this fraction of its entries, from a few evenly spread blocks.

    A sample with varied trees is read whole and thinned ``by_event_id``, so that all its trees keep the same events.
    """
    entries = sum(facts.entries for facts in listed)
    read = max(fraction * entries, _LEAST_BLOCKS * _BLOCK_ENTRIES)
    if by_event_id or read >= entries:
        return [replace(facts, share=Share(facts.steps, fraction, None if by_event_id else 1)) for facts in listed]
    count = min(math.ceil(read / _BLOCK_ENTRIES), _MOST_BLOCKS)
    size = int(read / count)
    blocks = [
        (start, start + size) for at in range(count) if (start := int((at + 0.5) * entries / count - size / 2)) >= 0
    ]
    shared, passed = [], 0
    for facts in listed:
        steps = []
        for start, stop in facts.steps:
            steps += [(max(low - passed + start, start), min(high - passed + start, stop)) for low, high in blocks]
            passed += stop - start
        share = Share(
            tuple(step for step in steps if step[0] < step[1]), min(fraction * entries / (count * size), 1), 1
        )
        shared.append(replace(facts, share=share))
    return shared
