"""From the learners' outputs to one coordinate and a volume, both chosen on events that the learners have not seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from ..._typing import Array
from ..merit import Goal, RocCurve
from ..reference import Reference
from ..scaling import spread_sample
from ..settings import LearnedSettings
from .learner import FOREST, NETWORK, SIGNS, Learner, RisingMap, mean_outputs

_SAMPLE = 60_000  # events of each class on which the choices are made
# With fewer events in a flat volume, D jumps as they enter it, which costs more than the time for a kernel.
_FEW_MEMBERS = 1000
_LEAST_SHARE = 2.0  # times the effective number of events to the power −1/4
_RANK_SHARE = 0.25
_LONGEST_STEP = 0.01  # between knots, so that no gap between the classes leaves a volume empty
_KNOTS = 1025
_PRIOR = 4  # events' worth of belief that the forest and the network are equally good
_SHARES = 0.5 ** np.arange(1, 9, 0.5)  # the volumes that are tried, as shares of the axis


@dataclass(frozen=True, eq=False)
class Axis:
    """One learned coordinate, from the mean of the ``learners`` at these positions, and the volume along it."""

    learners: tuple[int, ...]
    mix: tuple[float, float]  # of the forest's and the network's log-odds
    curve: RisingMap  # from the mixed log-odds to the coordinate, 0 to 1
    half_width: float
    kernel: str = "flat"

    def coordinate(self, outputs: Array) -> Array:
        """Map the learners' mean outputs (3, events) to the coordinate."""
        return self.curve(_mixed(outputs, self.mix))


def _mixed(outputs: Array, mix: Sequence[float]) -> Array:
    """Combine the forest's and the network's log-odds, and add the term for the weights' signs."""
    return np.asarray(np.float32(mix[0]) * outputs[FOREST] + np.float32(mix[1]) * outputs[NETWORK] + outputs[SIGNS])


def _balanced(weights: Array, is_signal: Array) -> Array:
    """Scale the weights so that each class sums to a half."""
    signal_sum, background_sum = weights[is_signal].sum(), weights[~is_signal].sum()
    return np.asarray(weights / np.where(is_signal, 2 * abs(signal_sum) or 1, 2 * abs(background_sum) or 1))


def _choose_mix(outputs: Array, is_signal: Array, weights: Array) -> tuple[float, float]:
    """Fit the factors of the forest and the network by logistic regression, with a prior of a half for each."""
    sizes = _balanced(np.abs(weights), is_signal)
    sides = np.where(is_signal, 1.0, -1.0)
    terms = np.vstack([outputs[[FOREST, NETWORK]], np.ones(len(sizes))]) * sides
    pull = _PRIOR * np.square(sizes).sum()

    def loss(mix: Array) -> tuple[float, Array]:
        margins = np.einsum("i,ij", mix, terms)
        from_prior = np.array([mix[0] - 0.5, mix[1] - 0.5, 0])
        slope = -np.einsum("ij,j", terms, sizes * expit(-margins)) + 2 * pull * from_prior
        return float((np.logaddexp(0, -margins) * sizes).sum() + pull * np.square(from_prior).sum()), slope

    best = minimize(loss, [0.5, 0.5, 0], jac=True, bounds=[(0.01, 3), (0.01, 3), (None, None)]).x
    return round(float(best[0]), 3), round(float(best[1]), 3)


def _choose_curve(odds: Array, is_signal: Array) -> RisingMap:
    """Return the map from log-odds to the coordinate, which is mostly the purity and partly the rank.

    With the purity, a volume takes in all of a plateau. The rank spreads the tails, for tight cuts.
    """
    classes = np.sort(odds[is_signal]), np.sort(odds[~is_signal])
    knots = np.unique([members[np.linspace(0, len(members) - 1, _KNOTS // 2).astype(int)] for members in classes])
    knots = knots.astype(np.float64) if len(knots) > 1 else knots[0] + np.array([-1.0, 1.0])
    ranks = np.mean([np.searchsorted(c, knots, side) / len(c) for c in classes for side in ("left", "right")], axis=0)
    steps = _RANK_SHARE * np.diff(ranks) + (1 - _RANK_SHARE) * np.diff(expit(knots))
    return RisingMap(knots, np.concatenate([[0], np.cumsum(np.minimum(steps, _LONGEST_STEP))]))


def _left_out_d(places: Array, is_signal: Array, weights: Array, half_widths: Array) -> list[Array]:
    """For each half-width, return each event's D without its own weight, or 0.5 if nothing is left.

    ``places`` must be sorted.
    """
    by_class = weights * is_signal, weights * ~is_signal
    running = [np.concatenate([[0], np.cumsum(own)]) for own in by_class]
    found = []
    for half_width in half_widths:
        low = np.searchsorted(places, places - half_width)
        high = np.cumsum(np.bincount(low, minlength=len(places)))  # two events see each other or neither
        n_s, n_b = (np.maximum(sums[high] - sums[low] - own, 0) for sums, own in zip(running, by_class, strict=True))
        total = n_s + n_b
        found.append(np.divide(n_s, total, out=np.full(len(places), 0.5), where=total > 0))
    return found


def _choose_half_width(places: Array, is_signal: Array, weights: Array, goal: Goal) -> float:
    """Find the widest volume that is as well calibrated as the best, or for another goal as good, within errors."""
    order = np.argsort(places, kind="stable")
    places, is_signal, yields = places[order].astype(np.float64), is_signal[order], weights[order]
    weights = _balanced(yields, is_signal)
    if goal.merit == "area":
        # The error of the calibration hardly feels a D that is noisy from one event to the next, but the area does.
        least = min(_LEAST_SHARE * np.square(weights).sum() ** 0.25, _SHARES[0])
        trials = _left_out_d(places, is_signal, weights, _SHARES[least / 2 < _SHARES] / 2)
        losses = np.array([weights * (d - is_signal) ** 2 for d in trials])
        excess = losses - losses[np.argmin(losses.sum(axis=1))]
        is_as_good = excess.sum(axis=1) <= 0.5 * np.linalg.norm(excess, axis=1)
        return float(max(_SHARES[np.argmax(is_as_good)], least) / 2)
    trials = _left_out_d(places, is_signal, weights, _SHARES / 2)
    values, errors = np.nan_to_num([goal.figure(RocCurve.from_scores(d, is_signal, yields)) for d in trials]).T
    is_as_good = values >= values.max() - errors[np.argmax(values)] / 2
    return float(_SHARES[np.argmax(is_as_good)] / 2)


def choose_sample(is_signal: Array, goal: Goal) -> tuple[Array, Array]:
    """Return the rows on which an axis is chosen, and the number of events that each stands for."""
    classes = np.flatnonzero(is_signal), np.flatnonzero(~is_signal)
    most = _SAMPLE if goal.merit == "area" else 10 * _SAMPLE
    rows = np.concatenate([members[spread_sample(len(members), most)] for members in classes])
    return rows, np.where(is_signal[rows], *(max(len(members) / most, 1) for members in classes))


def choose_axis(
    learners: Sequence[int], outputs: Array, sample: Reference, thinning: Array, goal: Goal, neighbours: int | None
) -> Axis:
    """Choose the mix, the curve and the volume from ``outputs`` of learners that have not seen the sample.

    ``neighbours`` is the number of events in a typical volume; None leaves the size to the ``goal``.
    """
    is_signal, weights, events = sample.is_signal, sample.weights * thinning, round(thinning.sum())
    mix = _choose_mix(outputs, is_signal, weights)
    curve = _choose_curve(_mixed(outputs, mix), is_signal)
    places = curve(_mixed(outputs, mix))
    if neighbours is None:
        half_width = _choose_half_width(places, is_signal, weights, goal)
        if 2 * half_width * events > _FEW_MEMBERS:
            return Axis(tuple(learners), mix, curve, half_width)
        return Axis(tuple(learners), mix, curve, 2**0.5 * half_width, kernel="teepee")  # which smooths as much
    ordered = np.argsort(places)
    counted = np.cumsum(thinning[ordered])
    starts = np.linspace(0, max(events - neighbours, 0), 101)
    spans = [np.interp(starts + offset, counted, places[ordered]) for offset in (0, neighbours)]
    return Axis(tuple(learners), mix, curve, max(float(np.median(spans[1] - spans[0])) / 2, 1e-6))


@dataclass(frozen=True, eq=False)
class Learned:
    """All that was learned: a Gaussianising curve per feature, the learners, and the axes made from them."""

    settings: LearnedSettings
    curves: list[RisingMap]
    learners: list[Learner]
    axes: list[Axis]  # one, or one for each group
    places: Array  # float32 (axes, events): each reference event's coordinate; NaN in the group that is scored

    def place(self, features: Array, axis: Axis) -> Array:
        """Return each event's coordinate along the axis."""
        return axis.coordinate(mean_outputs(features, self.curves, [self.learners[at] for at in axis.learners]))
