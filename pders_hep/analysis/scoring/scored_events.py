"""Give a chunk's events their scores under one hypothesis, and apply the cuts on those."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...classifier.ensemble import Ensemble, Scores
from ...classifier.parts import Part
from ...config.complete import Config
from ...config.scores import D
from ...expressions.expression import Expression
from ...expressions.scope import Scope, per_event
from ..events.chunk import Chunk
from ..events.from_data import templates_fed_by
from ..events.placing import Placement, Selected, with_cuts_on_scores
from .plan import ScoringPlan


def in_models_order(config: Config, model: Ensemble, features: Array) -> Array:
    """Reorder the columns of ``features`` from the analysis's order to the model's."""
    names = list(config.observables.features)
    if tuple(names) == model.reference.names:
        return features
    return features[:, [names.index(name) for name in model.reference.names]]


def _padded_with_nan(values: Array, mask: Array) -> Array:
    """Return a float array with ``values`` in the rows where ``mask`` is true, and NaN in the others."""
    padded = np.full((len(mask), *values.shape[1:]), np.nan, values.dtype if values.dtype.kind == "f" else float)
    padded[mask] = values
    return padded


@dataclass(frozen=True)
class ScoredEvents:
    """The selected events of one variation, in all their regions."""

    config: Config
    hypothesis: str
    selected: Selected
    values: dict[Part, Array]  # each score of the selected events; NaN where it was not needed
    scopes: dict[str, Scope]  # that know the scores, by the region of the model that gives D

    def score(self, placement: Placement, name: str = D) -> Array:
        """Return a score of a placement's events."""
        return self.values[self.config.part_of(self.hypothesis, placement.region, name)][placement.at]

    def elements(self, placement: Placement, expression: Expression) -> tuple[Array, Array]:
        """Return each value of an expression that may be jagged, and its event's position in the placement."""
        scope = self.scopes[self.config.regions[placement.region].model_region]
        column = scope.column(expression, masked=True)
        rows = self.selected.rows[placement.at]
        place = np.full(column.events, -1)
        place[rows] = np.arange(len(rows))
        place = place[column.event_of_each()]
        scope.require_in_range(column, place >= 0, f"The histogram of {expression}")
        kept = (place >= 0) & ~column.missing
        return column.to_floats()[kept], place[kept]

    def observable(self, placement: Placement) -> Array:
        """Return what the placement's region is binned in, with NaN above its bins. A score of 1 is not above."""
        region = self.config.regions[placement.region]
        if region.observable is None:
            return self.score(placement)
        if region.score:
            values = self.score(placement, region.score)
        else:
            what = f"The observable {region.observable}"
            scope, rows = self.scopes[region.model_region], self.selected.rows[placement.at]
            column = per_event(scope.column(region.observable, masked=True), what)
            scope.require_in_range(column, rows, what)
            values = column.to_floats()[rows]
        if region.overflow:
            return np.clip(values, region.edges[0], region.edges[-1])
        return values if region.score and region.edges[-1] == 1 else np.where(values < region.edges[-1], values, np.nan)


class ChunkScorer:
    """Scores one chunk under one hypothesis: the nominal events at once, and variations on demand."""

    def __init__(self, chunk: Chunk, plan: ScoringPlan, hypothesis: str, replicas: int) -> None:
        self._chunk = chunk
        self._config = config = plan.config
        self._hypothesis = hypothesis
        parts = [Part(hypothesis, region) for region in config.model_regions]
        used = config.names_after_scores if config.scores else set()
        parts += [Part(hypothesis, config.reference_region, name) for name in config.scores if name in used]
        self.models = {part: plan.models.part(*part) for part in parts}
        banded = {config.part_of(hypothesis, name, r.score) for name, r in config.regions.items() if r.score}
        self.scores = {
            part: self._score(part, needed, replicas if part in banded or not part.score else 0)
            for part, needed in self._events_to_score(chunk.nominal).items()
        }
        self.nominal = self._placed(chunk.nominal, {part: scores.d for part, scores in self.scores.items()})

    def varied(self, variations: list[Selected]) -> list[ScoredEvents]:
        """Score the events of variations that move them."""
        values = {part: self._varied_values(part, variations) for part in self.models if variations}
        return [
            self._placed(varied, {part: own[at] for part, own in values.items()})
            for at, varied in enumerate(variations)
        ]

    def _events_to_score(self, selected: Selected) -> dict[Part, Array]:
        """Return the mask of the events that each model must score. A further score takes all."""
        config = self._config
        needed = {part: np.full(len(selected.rows), bool(part.score)) for part in self.models}
        for placement in selected.placements:
            needed[config.part_of(self._hypothesis, placement.region)][placement.at] = True
        waiting = [(name, name) for name, region in config.regions.items() if region.before_scores is not None]
        if waiting:
            templates = (template for _, template, _ in templates_fed_by(config, self._chunk.sample.name))
            waiting += [(own.from_region, name) for own in templates for name in own.regions]
        for origin, region in waiting:
            needed[config.part_of(self._hypothesis, region)] |= selected.masks[origin][selected.rows]
        return needed

    def _score(self, part: Part, needed: Array, replicas: int) -> Scores:
        """Score the ``needed`` nominal events with one model. The other events get NaN in every field."""
        model, selected = self.models[part], self._chunk.nominal
        at = slice(None) if needed.all() else needed
        features = in_models_order(self._config, model, selected.features[at])
        found = model.scores(features, self._chunk.event_ids(selected.rows[at]), replicas, self._config.seed)
        if isinstance(at, slice):
            return found
        return Scores(*(_padded_with_nan(field, needed) for field in found))

    def _varied_values(self, part: Part, variations: list[Selected]) -> list[Array]:
        """Return each variation's score, searching again only for events that moved or are new to this model."""
        nominal = self._chunk.nominal
        scores = self.scores[part]
        model = self.models[part]
        position = np.full(self._chunk.events, -1)
        position[nominal.rows] = np.where(np.isnan(scores.status), -1, np.arange(len(nominal.rows)))
        found, moved = [], []
        for varied in variations:
            in_nominal = position[varied.rows]
            same = in_nominal >= 0
            before = nominal.features.take(in_nominal[same], axis=0)
            after = varied.features.take(same.nonzero()[0], axis=0)
            same[same] = (before.view(np.int32) == after.view(np.int32)).all(axis=1)  # as bits, so NaN equals NaN
            d = np.full(len(varied.rows), np.nan)
            d[same] = scores.d[in_nominal[same]]
            found.append(d)
            moved.append(np.flatnonzero(self._events_to_score(varied)[part] & ~same))
        rows = np.concatenate([varied.rows[at] for varied, at in zip(variations, moved, strict=True)])
        table = np.concatenate([varied.features.take(at, axis=0) for varied, at in zip(variations, moved, strict=True)])
        by_event = np.argsort(rows, kind="stable")  # an event's variations share one walk if they are adjacent
        searched = np.empty(len(rows))
        table = in_models_order(self._config, model, table.take(by_event, axis=0))
        searched[by_event] = model.varied_d(table, self._chunk.event_ids(rows[by_event]))
        for d, at, piece in zip(found, moved, np.split(searched, np.cumsum(list(map(len, moved)))), strict=False):
            d[at] = piece
        return found

    def _placed(self, selected: Selected, values: dict[Part, Array]) -> ScoredEvents:
        """Hand the scores to the expressions, and place the events in the regions that cut on them."""
        scopes = dict.fromkeys(self._config.model_regions, selected.scope)
        if self._config.observables.scores:
            is_selected = np.zeros(self._chunk.events, bool)
            is_selected[selected.rows] = True
            by_entry = {part: _padded_with_nan(own, is_selected) for part, own in values.items()}
            further = {part.score: own for part, own in by_entry.items() if part.score}
            for region in scopes:
                scopes[region] = selected.scope.with_scores(further | {D: by_entry[Part(self._hypothesis, region)]})
            selected = with_cuts_on_scores(self._config, self._chunk.sample.name, selected, scopes)
        return ScoredEvents(self._config, self._hypothesis, selected, values, scopes)
