"""Hold each converted model to scikit-learn's own predictions, since the conversion reads its private attributes."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
import sklearn
from scipy.special import expit

from ..._typing import Array
from ...errors import InputError
from ...tree.learners import Forest, Network
from ..scaling import spread_sample
from .conversion import as_forest, bins_by_event, network_inputs
from .learner import arranged, forest_output, network_output

_PROBES = 512  # events
_TOLERANCE = 1e-3  # far above the rounding of float32, and far below a tree's leaf


@contextmanager
def converting() -> Iterator[None]:
    """Turn what goes wrong with an unknown layout of scikit-learn's models into a clear error."""
    try:
        yield
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"Learned axes cannot read the models of scikit-learn {sklearn.__version__} ({error}). Upgrade pders_hep, "
            "or install an earlier scikit-learn. Saved models, and volumes in the features, do not need it."
        ) from None


def probes_of(values: Array) -> Array:
    """Return some of the Gaussianised events, and copies with missing values, which take other ways through a tree."""
    some = values[spread_sample(len(values), _PROBES)]
    return np.concatenate([some, np.where(np.random.default_rng(0).random(some.shape) < 0.2, np.nan, some)])


def _require_equal(ours: Array, theirs: Array, what: str) -> None:
    if not np.allclose(ours[: len(theirs)], theirs, rtol=_TOLERANCE, atol=_TOLERANCE):
        raise ValueError(f"the converted {what} does not give its predictions")


def verified_forest(model: Any, count: int, probes: Array) -> Forest:
    """Convert a model's first ``count`` trees, and raise InputError unless they predict what it does."""
    with converting():
        if len(model.validation_score_) != model.n_iter_ + 1:  # from which the count was taken
            raise ValueError("its validation scores do not start before the first tree")
        staged = getattr(model, "staged_decision_function", model.staged_predict)(bins_by_event(probes))
        compared = max(count, 1)  # it has no prediction from its baseline alone
        theirs = np.ravel(next(islice(staged, compared - 1, None)))
        _require_equal(forest_output(as_forest(model, compared), arranged(probes)[0]), theirs, "forest")
        return as_forest(model, count)


def verify_network(model: Any, network: Network, scales: Array, probes: Array) -> None:
    """Raise InputError unless ``network``, converted from the model's present weights, predicts what it does."""
    with converting():
        theirs = model.predict_proba(network_inputs(probes, network.rows, scales))[:, 1]
        _require_equal(expit(network_output(network, arranged(probes)[1])), theirs, "network")
