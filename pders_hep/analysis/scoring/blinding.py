"""Which events are hidden, if they are collision data."""

from collections.abc import Iterable

import numpy as np

from ..._typing import Array
from ...classifier.discriminant import Status
from .scored_events import ScoredEvents


def is_hidden(d: Array, threshold: float | None) -> Array:
    """Return the mask of the events that a threshold hides. Unclassified ones are shown, unless it hides all."""
    return np.zeros(len(d), bool) if threshold is None else (d >= threshold) | (threshold == -np.inf)


def secret_events(events: ScoredEvents, sample: str) -> dict[str, Array]:
    """Return the mask of the selected events that each region blinds, and that no other may therefore show."""
    secret = {}
    for placement in events.selected.placements:
        threshold = events.config.regions[placement.region].secret_from
        if threshold is not None and placement.target == sample:
            secret[placement.region] = np.zeros(len(events.selected.rows), bool)
            secret[placement.region][placement.at] = is_hidden(events.score(placement), threshold)
    return secret


def withhold(hidden: Array, status: Array, values: Iterable[Array]) -> None:
    """Blind the ``hidden`` events in place: set their status, and erase their ``values``."""
    status[hidden] = Status.BLINDED
    for own in values:
        own[hidden] = np.nan
