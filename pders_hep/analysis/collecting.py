"""The processor that collects reference events, and the accumulator that caps their number."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from coffea.processor import ProcessorABC

from ..classifier.folds import Origin, hashed
from ..classifier.reference import Reference
from ..errors import InputError
from ..tree.jit import Array
from .chunk import reading
from .config.complete import Config
from .job import Job
from .normalisation import Measured, scale_of

_ENTRY_BITS = 40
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
    return _Events(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(_Events)))


def _quota(selected: list[int], cap: int) -> int:
    """The most that a sample may keep, when small ones keep everything and the large share the rest."""
    for position, size in enumerate(sorted(selected)):
        share = cap // (len(selected) - position)
        if size > share:
            return max(share, 1)
        cap -= size
    return max(selected)


@dataclass(frozen=True)
class Collected:
    """Each sample keeps the events of lowest hash. The quota only falls, so the order of merging is immaterial."""

    parts: dict[str, list[_Events]]
    selected: dict[str, int]
    cap: int | None
    seed: int

    def __add__(self, other: "Collected") -> "Collected":
        names = self.parts.keys() | other.parts.keys()
        parts = {name: self.parts.get(name, []) + other.parts.get(name, []) for name in names}
        selected = {name: self.selected.get(name, 0) + other.selected.get(name, 0) for name in names}
        merged = Collected(parts, selected, self.cap, self.seed)
        return merged.trimmed() if self.cap and merged.held > 2 * self.cap else merged

    @property
    def held(self) -> int:
        return sum(len(part.places) for parts in self.parts.values() for part in parts)

    def trimmed(self) -> "Collected":
        if self.cap is None or self.held <= self.cap:
            return self
        quota, parts = _quota(list(self.selected.values()), self.cap), {}
        for name, pieces in self.parts.items():
            events = _joined(pieces)
            if len(events.places) > quota:
                keys = hashed(events.places, self.seed ^ _SAMPLING_SALT)
                events = events.take(np.argpartition(keys, quota)[:quota])
            parts[name] = [events]
        return Collected(parts, self.selected, self.cap, self.seed)


class ReferenceProcessor(ProcessorABC):  # type: ignore[misc]
    def __init__(self, config: Config) -> None:
        self._config = config

    def process(self, events: Any) -> dict[str, Collected]:
        config = self._config
        with reading(config, events) as chunk:
            selected, name = chunk.nominal, chunk.sample.name
            at = selected.in_region[config.reference_region]
            rows, file = selected.rows[at], list(chunk.sample.files).index(events.metadata["filename"])
            places = (rows + events.metadata["entrystart"] + (file << _ENTRY_BITS)).astype(np.uint64)
            found = _Events(places, chunk.event_ids(rows), selected.weights[at], selected.features[at])
        collected = Collected({name: [found]}, {name: len(rows)}, config.max_reference_events, config.seed)
        return {"events": collected.trimmed()}


def collect(job: Job, measured: dict[str, Measured], names: list[str]) -> tuple[Reference, Origin]:
    """The samples' selected events, scaled to the luminosity, in an order that no executor can change."""
    config = job.config
    output = job.process(ReferenceProcessor(config), names, "Collecting events")
    collected = output["events"].trimmed() if output else Collected({}, {}, None, 0)
    filled = [name for name in names if collected.selected.get(name)]
    for role in ("signal", "background"):
        if not set(filled) & set(config.names_with_role(role)):
            raise InputError(
                f"No {role} event passes the selection, in {', '.join(map(repr, config.names_with_role(role)))}. "
                "PDE-RS needs both classes: loosen the selection, and check its units."
            )
    parts = []
    for name in filled:
        events = _joined(collected.parts.pop(name))
        events = events.take(np.argsort(events.places, kind="stable"))
        events.weights[:] *= scale_of(config.samples[name], measured[name]) * (
            collected.selected[name] / len(events.places)
        )
        parts.append(events)
    samples = np.repeat([names.index(name) for name in filled], [len(part.places) for part in parts]).astype(np.uint16)
    events = _joined(parts)
    is_signal = np.array([config.samples[name].role == "signal" for name in names])[samples]
    reference = Reference(tuple(config.observables.features), events.features, events.weights, is_signal)
    return reference, Origin(events.event_ids, samples, tuple(names))
