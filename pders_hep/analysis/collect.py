"""The pass that collects the reference events, and caps their number."""

from dataclasses import dataclass, fields

import numpy as np

from ..classifier.folds import Origin, hashed
from ..classifier.reference import Reference
from ..config.complete import Config
from ..errors import InputError
from ..reading.job import Job, Portion
from ..tree.jit import Array
from .chunk import reading
from .findings import Findings
from .normalise import Normalised
from .rehearse import require_somewhere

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
class _Gathered:
    """Each sample keeps the events of lowest hash. The quota only falls, so the order of merging is immaterial."""

    parts: dict[str, list[_Events]]
    selected: dict[str, int]
    cap: int | None
    seed: int
    findings: Findings

    def __add__(self, other: "_Gathered") -> "_Gathered":
        names = self.parts.keys() | other.parts.keys()
        parts = {name: self.parts.get(name, []) + other.parts.get(name, []) for name in names}
        selected = {name: self.selected.get(name, 0) + other.selected.get(name, 0) for name in names}
        merged = _Gathered(parts, selected, self.cap, self.seed, self.findings + other.findings)
        return merged.trimmed() if self.cap and merged.held > 2 * self.cap else merged

    @property
    def held(self) -> int:
        return sum(len(part.places) for parts in self.parts.values() for part in parts)

    def trimmed(self) -> "_Gathered":
        if self.cap is None or self.held <= self.cap:
            return self
        quota, parts = _quota(list(self.selected.values()), self.cap), {}
        for name, pieces in self.parts.items():
            events = _joined(pieces)
            if len(events.places) > quota:
                keys = hashed(events.places, self.seed ^ _SAMPLING_SALT)
                events = events.take(np.argpartition(keys, quota)[:quota])
            parts[name] = [events]
        return _Gathered(parts, self.selected, self.cap, self.seed, self.findings)


@dataclass(frozen=True)
class _Collecting:
    config: Config

    def __call__(self, portion: Portion) -> _Gathered:
        config = self.config
        with reading(config, portion) as chunk:
            selected, name = chunk.nominal, chunk.sample.name
            at = selected.in_region[config.reference_region]
            rows, file = selected.rows[at], portion.facts.position if portion.facts else 0
            places = (rows + portion.branches.entries.start + (file << _ENTRY_BITS)).astype(np.uint64)
            found = _Events(places, chunk.event_ids(rows), selected.weights[at], selected.features[at])
            findings = chunk.findings()
        return _Gathered(
            {name: [found]}, {name: len(rows)}, config.max_reference_events, config.seed, findings
        ).trimmed()


@dataclass(frozen=True)
class Collected:
    normalised: Normalised
    reference: Reference
    origin: Origin
    findings: Findings


def collect(job: Job, normalised: Normalised, names: list[str]) -> Collected:
    """The samples' selected events, scaled to the luminosity, in an order that no executor can change."""
    config, files = job.config, {name: normalised.files[name] for name in names}
    gathered = job.process(_Collecting(config.without_files()), files, "Collecting events")
    collected = gathered.trimmed() if gathered else _Gathered({}, {}, None, 0, Findings())
    require_somewhere(job, collected.findings)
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
        events.weights[:] *= normalised.scale(name) * (collected.selected[name] / len(events.places))
        parts.append(events)
    samples = np.repeat([names.index(name) for name in filled], [len(part.places) for part in parts]).astype(np.uint16)
    events = _joined(parts)
    is_signal = np.array([config.samples[name].role == "signal" for name in names])[samples]
    reference = Reference(tuple(config.observables.features), events.features, events.weights, is_signal)
    return Collected(normalised, reference, Origin(events.event_ids, samples, tuple(names)), collected.findings)
