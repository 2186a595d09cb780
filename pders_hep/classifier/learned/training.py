"""Train one learner with scikit-learn. A share of its events, the validation set, says when to stop."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.neural_network import MLPClassifier

from ..._typing import Array
from ...tree.learners import Forest, Network
from .conversion import NO_FOREST, as_network, bins_by_event, network_inputs, trees_of
from .learner import Learner, arranged, network_output
from .verifying import converting, probes_of, verified_forest, verify_network

_VALIDATION_SHARE = 0.15
_MOST_ROUNDS = 60  # of the network's training, each of up to 50 batches
_FEW_EVENTS = 20_000  # with fewer, small trees are tried too
_MANY_EVENTS = 100_000  # with more, a gain in the mean loss counts only from the next figure on
_LEAST_GAIN = 2e-4
_LAYERS = (64, 32)
_MOST_INPUTS = 64  # of the network: the features that the forest gains most from
_LEAST_NEGATIVE = 20  # events, for a class's sign to be learnt


@dataclass(frozen=True)
class TrainingSet:
    values: Array  # Gaussianised features
    bins: Array  # the same as a forest reads them, NaN where missing
    is_signal: Array
    weights: Array  # |w|, with a mean of 1 and equal sums in the classes
    signs: Array
    is_validation: Array  # a mask

    @classmethod
    def of(cls, values: Array, is_signal: Array, weights: Array, rng: np.random.Generator) -> "TrainingSet":
        """Balance the classes' weights, and draw up to 5,000 events of each class for validation."""
        sizes = np.abs(weights)
        is_validation = np.zeros(len(weights), bool)
        for members in (is_signal, ~is_signal):
            rows = np.flatnonzero(members)
            sizes[rows] *= len(sizes) / 2 / sizes[rows].sum()
            count = max(min(round(_VALIDATION_SHARE * len(rows)), 5000), 1)
            is_validation[rng.choice(rows, count, replace=False)] = True
        return cls(
            values=values,
            bins=bins_by_event(values),
            is_signal=is_signal,
            weights=sizes,
            signs=np.sign(weights),
            is_validation=is_validation,
        )

    @property
    def effective_events(self) -> float:
        """Twice the harmonic mean of the classes' effective numbers."""
        return float(self.weights.sum() ** 2 / np.square(self.weights).sum())


def _fit_boosted(
    kind: Any, training_set: TrainingSet, target: Array, rows: Array, seed: int, **settings: Any
) -> tuple[Any, int]:
    """Fit boosted trees of class ``kind`` to the mask ``rows``. Return the model and its best number of trees."""
    trained_on = rows & ~training_set.is_validation
    is_validation = rows & training_set.is_validation
    bins = training_set.bins[trained_on]
    bins[:, np.isnan(bins).all(axis=0)] = 0  # scikit-learn cannot bin nothing
    least_gain = _LEAST_GAIN if len(bins) >= _MANY_EVENTS else 1e-5
    model = kind(early_stopping=True, scoring="loss", tol=least_gain, random_state=seed, **settings)
    validation = {
        "X_val": training_set.bins[is_validation],
        "y_val": target[is_validation],
        "sample_weight_val": training_set.weights[is_validation],
    }
    model.fit(bins, target[trained_on], training_set.weights[trained_on], **validation)
    return model, int(np.argmax(model.validation_score_))


def fit_forest(training_set: TrainingSet, seed: int) -> tuple[Any, int]:
    """Fit the classifier's trees, with settings that follow the sample's size. Return it and its best tree count."""
    events, effective = len(training_set.weights), training_set.effective_events
    rate = float(np.clip(0.06 * (effective / 5000) ** 0.3, 0.05, 0.2))
    leaves = int(np.clip(0.3 * effective**0.5, 4, 31))
    settings = {
        "learning_rate": rate,
        "max_iter": int(min(50 / rate, 600)),
        "n_iter_no_change": round(1.5 / rate),
        "min_samples_leaf": int(np.clip(events / 50, 2, 20)),
        "l2_regularization": 3 * events / effective,
        "max_features": 0.5,
    }
    all_rows = np.ones(events, bool)
    tree_sizes = (leaves, 8) if leaves > 12 and events < _FEW_EVENTS else (leaves,)
    trials = [
        _fit_boosted(
            HistGradientBoostingClassifier,
            training_set,
            training_set.is_signal,
            all_rows,
            seed,
            max_leaf_nodes=size,
            **settings,
        )
        for size in tree_sizes
    ]
    return max(trials, key=lambda trial: trial[0].validation_score_[trial[1]])


def _fit_sign(training_set: TrainingSet, members: Array, seed: int) -> Forest:
    """Fit the mean sign of one class's weights. Return no forest if a sign is rare, or the fit gains too little."""
    if min(np.count_nonzero(training_set.signs[members] * side > 0) for side in (1, -1)) < _LEAST_NEGATIVE:
        return NO_FOREST
    settings = {"learning_rate": 0.15, "max_leaf_nodes": 6, "min_samples_leaf": 40, "n_iter_no_change": 6}
    model, count = _fit_boosted(
        HistGradientBoostingRegressor, training_set, training_set.signs, members, seed, **settings
    )
    # A gain that chance would give as well would only add noise to the axis.
    gain = (model.validation_score_[count] - model.validation_score_[0]) / -model.validation_score_[0]
    validation_events = np.count_nonzero(members & training_set.is_validation)
    return verified_forest(model, count, probes_of(training_set.values)) if gain * validation_events > 3 else NO_FOREST


def _choose_inputs(training_set: TrainingSet, trees: list[Any]) -> tuple[Array, Array]:
    """Return the network's input rows and their scales, which are largest for what the forest gained most from."""
    gains = np.zeros(training_set.values.shape[1])
    for nodes in trees:
        cuts = nodes[nodes["is_leaf"] == 0]
        np.add.at(gains, cuts["feature_idx"], cuts["gain"])
    features = np.sort(np.argsort(-gains, kind="stable")[:_MOST_INPUTS])
    shares = gains[features] / gains.max() if gains.any() else np.ones(len(features))
    scales = np.maximum(shares, 1e-3) ** 0.4
    has_missing = np.isnan(training_set.values[:, features]).any(axis=0)
    return np.concatenate([2 * features, 2 * features[has_missing] + 1]), np.concatenate([scales, scales[has_missing]])


def _fit_network(training_set: TrainingSet, rows: Array, scales: Array, seed: int) -> Network:
    """Train the network in rounds, and return it as it was at its lowest validation loss.

    The running mean of the weights takes the place of a falling learning rate.
    """
    rng = np.random.default_rng(seed)
    is_validation = training_set.is_validation
    trained_on = np.flatnonzero(~is_validation)
    X = network_inputs(training_set.values, rows, scales)
    _, validation = arranged(training_set.values[is_validation])
    batch = int(np.clip(len(trained_on) // 40, min(32, len(trained_on)), 512))
    penalty = min(0.06 * training_set.effective_events**0.5, 8) * batch / training_set.effective_events
    model = MLPClassifier(
        _LAYERS, batch_size=batch, alpha=penalty, learning_rate_init=0.006, shuffle=False, random_state=seed
    )
    best, best_loss = None, np.inf
    last_gain, loss_at_gain = 0, np.inf
    is_large = len(trained_on) >= _MANY_EVENTS
    mean = None
    for rounds in range(_MOST_ROUNDS):
        at = rng.choice(trained_on, min(len(trained_on) // batch, 50) * batch, replace=False)
        model.partial_fit(
            X[at], training_set.is_signal[at], sample_weight=training_set.weights[at], classes=[False, True]
        )
        if len(model.loss_curve_) <= rounds:
            raise KeyboardInterrupt  # scikit-learn has swallowed it
        latest = [*model.coefs_, *model.intercepts_]
        if not rounds:
            with converting():
                converted = as_network(latest[:3], latest[3:], rows, scales)
            verify_network(model, converted, scales, probes_of(training_set.values))
        mean = [0.7 * old + 0.3 * new for old, new in zip(mean or latest, latest, strict=True)]
        network = as_network(mean[:3], mean[3:], rows, scales)
        odds = network_output(network, validation)[: np.count_nonzero(is_validation)]
        losses = np.logaddexp(0, np.where(training_set.is_signal[is_validation], -odds, odds))
        loss = float(np.average(losses, weights=training_set.weights[is_validation]))
        if best is None or loss < best_loss:
            best, best_loss = network, loss
        if loss < loss_at_gain - _LEAST_GAIN * is_large:
            last_gain, loss_at_gain = rounds, loss
        # On many events the loss falls smoothly, and a problem that was learnt quickly has little more to give.
        if rounds - last_gain > (max(last_gain // 3, 2) if is_large else 6):
            break
    assert best is not None
    return best


def train_learner(training_set: TrainingSet, seed: int) -> Learner:
    """Fit the forest, then the network on the features that the forest found useful, then each class's sign."""
    model, count = fit_forest(training_set, seed)
    forest = verified_forest(model, count, probes_of(training_set.values))
    with converting():
        rows, scales = _choose_inputs(training_set, trees_of(model, count))
    network = _fit_network(training_set, rows, scales, seed)
    signal_sign = _fit_sign(training_set, training_set.is_signal, seed)
    background_sign = _fit_sign(training_set, ~training_set.is_signal, seed)
    return Learner(forest, network, signal_sign, background_sign)
