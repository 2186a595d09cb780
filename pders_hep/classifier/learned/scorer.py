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
    """Scores like a Scorer, by handing one each event's coordinate along the learned axis number ``at``."""

    def __init__(self, reference: Reference, learned: Learned, at: int = 0) -> None:
        self.reference = reference
        self.learned = learned
        self.axis = learned.axes[at]
        self.settings = Settings(
            edges=[self.axis.half_width],
            n_neighbors=0,
            scaling="none",
            shape="box",
            kernel=self.axis.kernel,
            kernel_width=1.0,
            c=learned.settings.c,
            max_error=learned.settings.max_error,
            periods=[None],
            missing_category=[False],
        )
        placed = Reference(("axis",), learned.places[at][:, None], reference.weights, reference.is_signal)
        self.counter = Scorer(placed, self.settings)
        self.c, self.mean_weights = self.counter.c, self.counter.mean_weights

    def evaluate(self, features: Array, replicas: int = 0, seed: int = 0, threads: int = 1) -> Evaluation:
        """Place float32 features on the axis, and count the reference events around them there."""
        places = np.empty((len(features), 1), np.float32)
        with sharing(threads) as share:
            share(lambda rows: np.copyto(places[rows, 0], self.learned.place(features[rows], self.axis)), len(features))
        return self.counter.evaluate(places, replicas, seed, threads)

    def members(self, event: Array) -> tuple[Array, Array, float]:
        """Return the reference rows in one event's volume, their kernel values, and its size in half-widths."""
        return self.counter.members(self.learned.place(event[None], self.axis))

    @property
    def typical_neighbours(self) -> int:
        """The median number of events in the volume around a reference event, from about 100 of them."""
        places = np.sort(self.counter.reference.features[:, 0])
        places = places[~np.isnan(places)]
        centres = places[:: len(places) // 101 + 1]
        starts = np.searchsorted(places, centres - self.axis.half_width)
        stops = np.searchsorted(places, centres + self.axis.half_width)
        return max(int(np.median(stops - starts)), 1)
