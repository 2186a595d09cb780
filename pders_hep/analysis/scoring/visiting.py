"""Walk through all that varies a chunk's events. What is made of each variation is left to a subclass."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Generic, TypeVar

import numpy as np

from ..._typing import Array
from ..events.chunk import NOMINAL, Chunk
from ..events.placing import Placement, Selected
from ..weight_sets.members import Members
from .histograms import CHANGE, Content, HistogramKey
from .plan import ScoringPlan
from .scored_events import ChunkScorer, ScoredEvents

_BATCH_BYTES = 200_000_000
Located = TypeVar("Located")


class Visitor(ABC, Generic[Located]):
    """Scores one chunk under one hypothesis. Each placement is located once, and then added with any weights."""

    def __init__(self, chunk: Chunk, plan: ScoringPlan, hypothesis: str, replicas: int) -> None:
        self.chunk = chunk
        self.plan = plan
        self.config = plan.config
        self.hypothesis = hypothesis
        self.scorer = ChunkScorer(chunk, plan, hypothesis, replicas)
        self.nominal = self._located(self.scorer.nominal)

    @abstractmethod
    def locate(self, events: ScoredEvents, placement: Placement) -> Located:
        """Work out all about a placement's events that does not depend on their weights."""

    @abstractmethod
    def add(self, key: HistogramKey, located: Located, weights: Array) -> None:
        """Take the located events with a weight each, or with a row of them for the members of a set."""

    def _located(self, events: ScoredEvents) -> list[tuple[Placement, Located]]:
        return [(placement, self.locate(events, placement)) for placement in events.selected.placements]

    def weights(self, selected: Selected, placement: Placement) -> Array:
        """Return the final weights of a placement's events, with the sample's scale and any transfer factor."""
        return np.asarray(selected.weights[placement.at] * self.plan.scales[self.chunk.sample.name] * placement.factor)

    def key(self, placement: Placement, variation: str = NOMINAL, name: str = "") -> HistogramKey:
        """Return the key of a placement's bins. Its target is empty for the sample's own events."""
        target = "" if placement.target == self.chunk.sample.name else placement.target
        return HistogramKey(Content.BINS, placement.region, variation, name, target)

    def add_variations(self, variations: dict[str, Selected]) -> None:
        """Add these variations, by label. Those of the weight alone are located as the nominal events are."""
        moved = {label: v for label, v in variations.items() if v.features is not self.chunk.nominal.features}
        scored = dict(zip(moved, self.scorer.varied(list(moved.values())), strict=True))
        for label, varied in variations.items():
            for placement, located in self._located(scored.pop(label)) if label in moved else self.nominal:
                self.add(self.key(placement, label), located, self.weights(varied, placement))

    def add_factor_changes(self) -> None:
        """Add the changes that varied transfer factors make to the backgrounds from data."""
        for label, change in self.chunk.factor_variations(self.scorer.nominal.selected):
            located = next(located for placement, located in self.nominal if placement[:2] == change[:2])
            self.add(self.key(change, label, CHANGE), located, self.weights(self.chunk.nominal, change))

    def add_members(self, source: str, length: int, members: Members) -> None:
        """Add a column for each member of a weight set, from the events whose set has this length."""
        factors = members.factors
        if len(factors) < len(self.chunk.nominal.rows):
            factors = np.zeros((len(self.chunk.nominal.rows), factors.shape[1]))
            factors[members.at] = members.factors
        for placement, located in self.nominal:
            weights = factors[placement.at] * self.weights(self.chunk.nominal, placement)[:, None]
            if len(weights):
                self.add(self.key(placement, source, str(length)), located, weights)


def _batches(chunk: Chunk) -> Iterator[dict[str, Selected]]:
    """Yield as many variations at a time as memory allows, since those of one event share a search."""
    batch, size = {}, 0
    for label, varied in chunk.variations():
        batch[label] = varied
        size += varied.weights.nbytes
        if varied.features is not chunk.nominal.features:
            size += varied.features.nbytes + varied.scope.bytes_held
        if size > _BATCH_BYTES:
            yield batch
            batch, size = {}, 0
    yield batch


def visit_variations(chunk: Chunk, visitors: Mapping[str, Visitor[Located]]) -> list[str]:
    """Hand every variation to each hypothesis's visitor, so that they share its selection. Return the labels."""
    labels: list[str] = []
    for variations in _batches(chunk):
        labels += variations
        for visitor in visitors.values():
            visitor.add_variations(variations)
    for visitor in visitors.values():
        visitor.add_factor_changes()
    for source in chunk.weight_sets:
        for length, members in chunk.members(source).items():
            for visitor in visitors.values():
                visitor.add_members(source, length, members)
    return labels
