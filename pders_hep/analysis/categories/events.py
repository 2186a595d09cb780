"""Collect scored events of the simulation under each variation, in an order that no executor can change."""

from collections import defaultdict
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..._typing import Array
from ...config.complete import Config
from ...config.samples import CLASSES
from ...reading.job import Job
from ...reading.survey import Files
from ...reading.work import ChunkInput, Work
from ...store.account import Stage
from ..events.chunk import NOMINAL, Chunk, open_chunk
from ..events.diagnostics import Diagnostics
from ..events.needs import named_parts
from ..events.placing import Placement
from ..scoring.histograms import HistogramKey
from ..scoring.layouts import shown_features
from ..scoring.passes import Prepared
from ..scoring.plan import ScoringPlan
from ..scoring.scored_events import ScoredEvents
from ..scoring.visiting import Visitor, visit_variations
from .shares import fractions_to_take, share_of


@dataclass(frozen=True, eq=False)
class Events:
    """Some events of one region, as one variation has them."""

    event_ids: Array
    d: Array
    observable: Array
    features: Array  # those that the axis may use; none in a region without categories

    def take(self, rows: Array) -> "Events":
        return Events(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class _Batch:
    """One chunk under one hypothesis. A variation of the weights alone has no events of its own."""

    events: dict[HistogramKey, Events]
    weights: dict[HistogramKey, Array]


@dataclass(frozen=True, eq=False)
class Lot:
    """What one sample adds to one histogram, event by event."""

    sample: str
    key: HistogramKey
    events: Events
    weights: Array  # one for each event, or a row for the members of a set
    fraction: float  # of the sample's events that these are

    def sums(self) -> Array:
        """Return what each event adds to Σw and Σw² of the whole sample, or to the sum of each member."""
        own = self.weights if self.weights.ndim > 1 else np.column_stack([self.weights, np.square(self.weights)])
        return np.asarray(own / self.fraction)


@dataclass(frozen=True)
class Sampled:
    """The events that categories are learned from."""

    lots: dict[str, list[Lot]]  # by hypothesis
    labels: dict[str, list[str]]  # by sample: its variations, those of a user's Weights among them
    diagnostics: Diagnostics


def _nominal_key(key: HistogramKey) -> HistogramKey:
    return key._replace(variation=NOMINAL, name="")


class _Keeper(Visitor[Events | None]):
    """Keeps a chunk's events that count for a fitted region."""

    def __init__(self, chunk: Chunk, plan: ScoringPlan, hypothesis: str) -> None:
        self.batch = _Batch({}, {})
        names = list(plan.config.observables.features)
        self._columns = [names.index(name) for name in shown_features(plan.models.part(hypothesis))]
        super().__init__(chunk, plan, hypothesis, replicas=0)

    def locate(self, events: ScoredEvents, placement: Placement) -> Events | None:
        region = self.config.regions[placement.region]
        if not region.in_fit or self.config.samples[placement.target].role == "data":
            return None
        selected = events.selected
        return Events(
            event_ids=self.chunk.event_ids(selected.rows[placement.at]),
            d=events.score(placement),
            observable=events.observable(placement),
            features=selected.features[placement.at][:, self._columns if region.has_categories else []],
        )

    def add(self, key: HistogramKey, located: Events | None, weights: Array) -> None:
        if located is not None:
            self.batch.weights[key] = weights
            if located is not self.batch.events.get(_nominal_key(key)):
                self.batch.events[key] = located


@dataclass(frozen=True)
class _Keeping:
    plan: ScoringPlan
    label: str | None = None  # of the variation that the tree holds

    def __call__(self, chunk_input: ChunkInput) -> dict[str, Any]:
        sample = chunk_input.sample
        with open_chunk(self.plan.config, chunk_input, self.plan.dropped) as chunk:
            keepers = {name: _Keeper(chunk, self.plan, name) for name in self.plan.hypotheses[sample]}
            for keeper in keepers.values():
                for placement, events in keeper.nominal:
                    key = keeper.key(placement, self.label or NOMINAL)
                    keeper.add(key, events, keeper.weights(chunk.nominal, placement))
            labels = [] if self.label else visit_variations(chunk, keepers)
            place = chunk_input.facts.position if chunk_input.facts else 0, chunk_input.branches.entries.start
            return {
                "batches": {name: {place: keeper.batch} for name, keeper in keepers.items()},
                "labels": set(labels),
                "diagnostics": replace(chunk.diagnostics(with_extents=False), weights={}),
            }


def _lots(sample: str, by_place: dict[tuple[int, int], _Batch], fraction: float) -> list[Lot]:
    """Join a sample's batches. A chunk that lacks some weights, such as those of a set of another length, has zeros."""
    batches = [by_place[place] for place in sorted(by_place)]
    examples = {key: weights for batch in batches for key, weights in batch.weights.items()}
    joined: dict[HistogramKey, Events] = {}
    lots = []
    for key in sorted(examples, key=repr):
        own = key if any(key in batch.events for batch in batches) else _nominal_key(key)
        parts = [batch.events.get(own) or batch.events[_nominal_key(key)] for batch in batches]
        if own not in joined:
            joined[own] = Events(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Events)))
        weights = [
            batch.weights[key] if key in batch.weights else np.zeros((len(part.d), *examples[key].shape[1:]))
            for batch, part in zip(batches, parts, strict=True)
        ]
        lots.append(Lot(sample, key, joined[own], np.concatenate(weights), fraction))
    return lots


def samples_to_read(config: Config) -> list[str]:
    """Return the samples that the templates and their variations are made from."""
    return config.sources_of(config.names_with_role(*CLASSES, "alternative"))


def _work(plan: ScoringPlan, files: Files, label: str | None) -> Work:
    """Return the work that keeps one sample's events. What only the histograms need is left out of it."""
    (name,) = files
    plan = replace(plan, layouts={}, config=replace(plan.config, histograms={}, bootstrap=0)).of_sample(files)
    parts = named_parts(plan.config) | {"model": plan.models, "normalisation": plan.scales}
    return Work(Stage.CATEGORIES, f"{name} in {label}" if label else name, _Keeping(plan, label), files, None, parts)


def sample_events(job: Job, prepared: Prepared) -> Sampled:
    """Score a share of every sample that the fit's templates are made from, under all variations."""
    config, plan, normalised = job.config, prepared.plan, prepared.normalised
    files = {name: normalised.files[name] for name in samples_to_read(config)}
    files = {name: listed for name, listed in files.items() if any(facts.entries for facts in listed)}
    looked_at = normalised.fraction or 1.0
    wanted = fractions_to_take(job, files, plan.scales, len(shown_features(plan.models.main)))
    fractions = {name: min(share, looked_at) for name, share in wanted.items()}
    with_trees = {name for source in config.systematics.values() if source.trees for name in source.samples}
    trees: list[tuple[Files, str | None]] = [(files, None)]
    for name, source in config.systematics.items():
        for side, tree in source.trees.items():
            trees.append(
                (job.catalogue.survey_tree({n: files[n] for n in source.samples if n in files}, tree), name + side)
            )
    works = [
        (name, _work(plan, {name: share_of(listed, fractions[name], name in with_trees)}, label))
        for own, label in trees
        for name, listed in own.items()
    ]
    lots: dict[str, list[Lot]] = defaultdict(list)
    labels: dict[str, list[str]] = defaultdict(list)
    diagnostics = Diagnostics()
    for (name, _), product in zip(works, job.products([work for _, work in works], "Learning categories"), strict=True):
        if product:
            for hypothesis, batches in product["batches"].items():
                lots[hypothesis] += _lots(name, batches, fractions[name] / looked_at)
            labels[name] += sorted(product["labels"])
            diagnostics += product["diagnostics"]
    return Sampled(lots, labels, diagnostics)
