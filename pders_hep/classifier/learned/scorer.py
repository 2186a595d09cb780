"""Count events along a learned axis."""

import numpy as np

from ..._typing import Array
from ...tree.threads import sharing
from ..discriminant import Evaluation
from ..reference import Reference
from ..scorer import Scorer
from ..settings import Settings
from .axis import Learned


class LearnedScorer:
    """Has the methods of a Scorer, to which it hands each event's coordinate."""

    def __init__(self, reference: Reference, learned: Learned, at: int = 0) -> None:
        self.reference, self.learned, self.axis = reference, learned, learned.axes[at]
        edges, kernel, c, max_error = (
            [self.axis.half_width],
            self.axis.kernel,
            learned.settings.c,
            learned.settings.max_error,
        )
        self.settings = Settings(list(edges), 0, "none", "box", kernel, 1.0, c, max_error, [None], [False])
        placed = Reference(("axis",), learned.places[at][:, None], reference.weights, reference.is_signal)
        self.counter = Scorer(placed, self.settings)
        self.c, self.mean_weights = self.counter.c, self.counter.mean_weights

    def evaluate(self, features: Array, replicas: int = 0, seed: int = 0, threads: int = 1) -> Evaluation:
        places = np.empty((len(features), 1), np.float32)
        with sharing(threads) as share:
            share(lambda rows: np.copyto(places[rows, 0], self.learned.place(features[rows], self.axis)), len(features))
        return self.counter.evaluate(places, replicas, seed, threads)

    def members(self, event: Array) -> tuple[Array, Array, float]:
        return self.counter.members(self.learned.place(event[None], self.axis))

    @property
    def typical_neighbours(self) -> int:
        places = np.sort(self.counter.reference.features[:, 0])
        places = places[~np.isnan(places)]
        ends = (
            np.searchsorted(places, places[:: len(places) // 101 + 1] + side * self.axis.half_width) for side in (1, -1)
        )
        return max(int(np.median(np.subtract(*ends))), 1)
