"""The pass that collects the reference events, and caps their number."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..._typing import Array
from ...classifier.folds import Origin, hashed
from ...classifier.reference import Reference
from ...config.complete import Config
from ...config.samples import CLASSES
from ...errors import InputError
from ...reading.job import Job
from ...reading.survey import Files
from ...reading.work import ChunkInput, Work
from ...store.account import Stage
from ..checking.branches import require_somewhere
from ..events.chunk import open_chunk
from ..events.cuts import Dropped
from ..events.diagnostics import Diagnostics
from ..events.needs import for_selection, named_parts, with_needed_definitions
from ..normalisation.sums_of_weights import Normalised
from .candidates import has_candidates

_ENTRY_BITS = 40
_Origin = tuple[str, str]  # the sample that events count for, and the one that they are read from
_SAMPLING_SALT = 0x5A17  # keeps the draw apart from the hash that makes the folds


@dataclass(frozen=True)
class _Events:
    places: Array  # uint64: the file's position in its sample, then the entry
    event_ids: Array
    weights: Array
    features: Array

    def take(self, rows: Array) -> "_Events":
        return _Events(*(getattr(self, field.name)[rows] for field in fields(self)))


def _joined(parts: list[_Events]) -> _Events:
    """Concatenate several batches of events, field by field."""
    return _Events(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(_Events)))


def _quota(selected: list[int], cap: int) -> int:
    """Return the most that a sample may keep, when small ones keep everything and the large share the rest."""
    for position, size in enumerate(sorted(selected)):
        share = cap // (len(selected) - position)
        if size > share:
            return max(share, 1)
        cap -= size
    return max(selected)


@dataclass(frozen=True)
class _Gathered:
    """The events collected so far for one region, and how many were selected before the cap.

    Each sample keeps the events of lowest hash. The quota only falls, so the order of merging is immaterial.
    """

    parts: dict[_Origin, list[_Events]]
    selected: dict[_Origin, int]
    cap: int | None
    seed: int

    def __add__(self, other: "_Gathered") -> "_Gathered":
        names = self.parts.keys() | other.parts.keys()
        parts = {name: self.parts.get(name, []) + other.parts.get(name, []) for name in names}
        selected = {name: self.selected.get(name, 0) + other.selected.get(name, 0) for name in names}
        merged = _Gathered(parts, selected, self.cap, self.seed)
        return merged.trimmed() if self.cap and merged.held > 2 * self.cap else merged

    @property
    def held(self) -> int:
        """The number of events in memory."""
        return sum(len(part.places) for parts in self.parts.values() for part in parts)

    def trimmed(self) -> "_Gathered":
        """Cut each sample down to its quota, if more events are held than the cap allows."""
        if self.cap is None or self.held <= self.cap:
            return self
        quota = _quota(list(self.selected.values()), self.cap)
        parts = {}
        for name, pieces in self.parts.items():
            events = _joined(pieces)
            if len(events.places) > quota:
                keys = hashed(events.places, self.seed ^ _SAMPLING_SALT)
                events = events.take(np.argpartition(keys, quota)[:quota])
            parts[name] = [events]
        return _Gathered(parts, self.selected, self.cap, self.seed)


@dataclass(frozen=True)
class _Collecting:
    config: Config
    names: list[str]
    regions: list[str]
    dropped: Dropped

    def __call__(self, chunk_input: ChunkInput) -> dict[str | None, Any]:
        """Return the chunk's reference events by region, and its diagnostics under the key None."""
        config = self.config
        found: dict[str | None, Any] = {}
        with open_chunk(config, chunk_input, self.dropped) as chunk:
            selected = chunk.nominal
            file = chunk_input.facts.position if chunk_input.facts else 0
            for target, region, at, factor in selected.placements:
                template = config.samples[target].template
                is_part = template is None or chunk_input.sample in template.origins  # which a signal is not
                if is_part and target in self.names and region in self.regions:
                    rows = selected.rows[at]
                    origin = (target, chunk_input.sample)
                    places = (rows + chunk_input.branches.entries.start + (file << _ENTRY_BITS)).astype(np.uint64)
                    events = _Events(
                        places=places,
                        event_ids=chunk.event_ids(rows),
                        weights=selected.weights[at] * factor,
                        features=selected.features[at],
                    )
                    more = _Gathered({origin: [events]}, {origin: len(rows)}, config.max_reference_events, config.seed)
                    found[region] = found[region] + more.trimmed() if region in found else more.trimmed()
            return found | {None: chunk.diagnostics()}


@dataclass(frozen=True)
class Collected:
    """The reference events of each region that has a model, ready for training."""

    events: dict[str, tuple[Reference, Origin]]  # by region
    diagnostics: Diagnostics


@dataclass(frozen=True)
class Collection:
    """The work that collects some samples' events in some regions, and what it takes to scale them."""

    task: _Collecting
    files: Files
    scales: dict[str, float]  # by the sample that events are read from

    @classmethod
    def of(cls, normalised: Normalised, names: list[str], regions: list[str]) -> "Collection":
        """Plan to collect up to max_reference_events of these samples in each of these regions."""
        whole = normalised.config
        files = {name: normalised.files[name] for name in whole.sources_of(names)}
        config = with_needed_definitions(for_selection(whole, names, regions), files)
        config = config.grouping_candidates(has_candidates(whole, normalised.files))
        config = replace(config, max_reference_events=whole.max_reference_events)
        dropped = {place: entries for place, entries in normalised.dropped.items() if place[0] in files}
        scales = {name: normalised.scale(name) for name in files}
        return cls(_Collecting(config, names, regions, dropped), files, scales)

    @property
    def work(self) -> Work:
        return Work(Stage.MODEL, "", self.task, self.files, named_parts=named_parts(self.task.config))

    def finish(self, job: Job, output: dict[str | None, Any] | None) -> Collected:
        """Turn the work's output, which is emptied on the way, into each region's reference events."""
        output = output or {}
        diagnostics = output.get(None, Diagnostics())
        require_somewhere(job, diagnostics)
        events = {region: self._in_order(job.config, output.pop(region, None), region) for region in self.task.regions}
        return Collected(events, diagnostics)

    def _in_order(self, whole: Config, gathered: _Gathered | None, region: str) -> tuple[Reference, Origin]:
        """Join a region's events, scaled to the luminosity, in an order that no executor can change."""
        config, names = self.task.config, self.task.names
        collected = gathered.trimmed() if gathered else _Gathered(parts={}, selected={}, cap=None, seed=0)
        origins = [(name, read) for name in names for read in self.files if collected.selected.get((name, read))]
        _require_classes(whole, {name for name, _ in origins}, region)
        parts, sizes, factors = [], [], []
        for origin in origins:
            own = _by_place(collected.parts.pop(origin))
            sizes.append(sum(len(part.places) for part in own))
            factors.append(self.scales[origin[1]] * (collected.selected[origin] / sizes[-1]))
            parts += own
        events = _joined(parts)
        for weights, factor in zip(np.split(events.weights, np.cumsum(sizes)), factors, strict=False):
            weights *= factor
        samples = np.repeat(np.array([names.index(name) for name, _ in origins], np.uint16), sizes)
        is_signal = np.repeat([config.samples[name].role == "signal" for name, _ in origins], sizes)
        reference = Reference(tuple(config.observables.features), events.features, events.weights, is_signal)
        return reference, Origin(events.event_ids, samples, tuple(names))


def _by_place(parts: list[_Events]) -> list[_Events]:
    """Order a sample's events by file and entry. Unless the cap has mixed them, the batches need only be sorted."""
    parts = sorted((part for part in parts if len(part.places)), key=lambda part: part.places[0])
    places = np.concatenate([part.places for part in parts])
    if (places[1:] > places[:-1]).all():
        return parts
    return [_joined(parts).take(np.argsort(places, kind="stable"))]


def _require_classes(config: Config, with_events: set[str], region: str) -> None:
    """Refuse a region in which no sample of the signal, or none of the background, has an event."""
    for role in CLASSES:
        if not with_events & set(config.names_with_role(role)):
            place = f" of region '{region}'" if len(config.regions) > 1 else ""
            raise InputError(
                f"No {role} event passes the selection{place}, in "
                f"{', '.join(map(repr, config.names_with_role(role)))}. "
                "PDE-RS needs both classes: loosen the selection, and check its units."
            )
