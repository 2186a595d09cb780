"""Choose the volume, the kernel and the edges on a leave-one-out figure of merit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..errors import InputError
from .estimator import PDERS, fitted_for
from .labels import read_reference
from .learned.fitting import Request
from .merit import Goal, RocCurve, area_with_terms
from .reference import Reference
from .scaling import fit_scaling
from .scorer import Scorer, usable_rows
from .settings import automatic_neighbors, check_request, is_learned, resolve, thread_count
from .working_point import MOST_NEIGHBORS, neighbours_for

_SEARCH_EVENTS = 12_000
_FINAL_EVENTS = 2_000_000
_FINAL_QUERIES = 20_000
_CHEAP_NEIGHBORS = 400  # beyond this, a longer tail of the kernel costs much time and gains next to nothing
_NEW_FEATURE, _KEPT_FEATURE = 1.5, 1.2  # the gain, in errors, that a feature must bring
_KERNELS = (*(("gauss", width) for width in (0.25, 0.3, 0.37, 0.45, 0.6)), ("teepee", 0.45), ("flat", 0.45))


def tune(
    X: Any,
    y: Any,
    sample_weight: Any = None,
    random_state: int | None = 0,
    *,
    merit: str = "area",
    signal_efficiency: float = 0.5,
    **parameters: Any,
) -> PDERS:
    """Choose the volume, the kernel and the edges on a leave-one-out figure of merit, and fit a ``PDERS`` with them.

    The search covers the number of neighbours, the shape, the kernel, the scaling (rank or std) and each edge, and
    drops features that bring no significant gain. It sees up to 12,000 events, and then sizes the volume for all.

    Parameters
    ----------
    X, y, sample_weight
        The reference events, as for ``PDERS.fit``.
    random_state
        The seed for the choice of events, and for learned axes. None gives another one each time.
    merit
        "area" under the ROC curve; "separation", ε_s / ε_b at ``signal_efficiency``; or "significance",
        for which the weights must be expected yields.
    signal_efficiency
        The working point of "separation", between 0 and 1.
    **parameters
        Held fixed: ``scaling``, ``c``, ``max_error``, ``periodic``, ``missing_category`` (here True by
        default), ``n_jobs`` and ``axes``. With learned axes, only the volume's size is left to choose.

    Returns
    -------
    PDERS
        Fitted to all the events. Unless the axes are learned, ``get_params()`` shows what was chosen.

    Raises
    ------
    InputError
        If ``merit`` or ``signal_efficiency`` is invalid, a parameter cannot be held, ``scaling`` mixes the features,
        or ``PDERS.fit`` would refuse the events.

    Examples
    --------
    >>> import numpy as np
    >>> from pders_hep import tune
    >>> rng = np.random.default_rng(0)
    >>> y = rng.integers(2, size=1000)
    >>> X = rng.normal(y[:, None] * [1.0, 0.5, 0.0])
    >>> model = tune(X, y)
    >>> edges = model.edges  # inf for a feature that was dropped
    """
    events = read_reference(X, y, sample_weight)
    if is_learned(parameters):
        check_request(merit, signal_efficiency, parameters)
        seed = int(np.random.default_rng().integers(2**31)) if random_state is None else random_state
        return fitted_for(PDERS(**parameters), events, Request(seed, goal=Goal(merit, signal_efficiency)))
    reference, _, _ = events
    chosen = choose_parameters(reference, random_state, merit, signal_efficiency, parameters)
    return fitted_for(PDERS(**chosen), events)


def choose_parameters(
    reference: Reference, random_state: int | None, merit: str, signal_efficiency: float, held: dict[str, Any]
) -> dict[str, Any]:
    """Search for the best settings, and return them with the ``held`` ones as keywords for ``PDERS``."""
    check_request(merit, signal_efficiency, held)
    held = {"missing_category": bool(np.isnan(reference.features).any()), **held}
    rng = np.random.default_rng(random_state)
    sample = _subsample(reference, _SEARCH_EVENTS, rng)
    by_area = _LeaveOneOut(sample, held, "area", signal_efficiency)
    by_merit = _LeaveOneOut(sample, held, merit, signal_efficiency)
    scalings = ("rank", "std") if held.get("scaling", "auto") == "auto" else (held["scaling"],)
    start = _Trial((1.0,) * len(reference.names), automatic_neighbors(sample.class_sizes), scalings[0])

    # The area is far less noisy than the other figures, so it finds the neighbourhood for them.
    best = by_area.best([_add_one_by_one(by_area, start), _keep_most_needed(by_area, start)])
    best = by_area.improve(best, [replace(best, scaling=scaling) for scaling in scalings])
    best = _coordinate_search(by_area, best)
    if merit != "area":
        best = _coordinate_search(by_merit, best)
    if len(sample) < len(reference):
        best = _resize_for_all_events(reference, best, held, Goal(merit, signal_efficiency), rng)
    return {**held, **best.parameters()}


@dataclass(frozen=True)
class _Trial:
    """One point of the search. Its fields are parameters of ``PDERS``, and an edge of inf drops the feature."""

    edges: tuple[float, ...]
    n_neighbors: int
    scaling: str
    shape: str = "ball"
    kernel: str = "gauss"
    kernel_width: float = 0.45

    @property
    def used(self) -> list[int]:
        return [feature for feature, edge in enumerate(self.edges) if edge < math.inf]

    def with_edge(self, feature: int, edge: float) -> "_Trial":
        """Change one edge. It is rounded, so that a step there and back meets the same trial."""
        return replace(self, edges=(*self.edges[:feature], round(edge, 4), *self.edges[feature + 1 :]))

    def with_only(self, features: list[int]) -> "_Trial":
        """Give these features an edge of 1, and drop all others."""
        return replace(self, edges=tuple(1.0 if f in features else math.inf for f in range(len(self.edges))))

    def parameters(self) -> dict[str, Any]:
        return {**vars(self), "edges": list(self.edges)}


class _Score(NamedTuple):
    value: float
    terms: Array = np.zeros(1, np.float32)  # each event's part in the area's error, which two trials largely share
    noise: float = 0.0  # for the other figures, a rough error of a difference


_IMPOSSIBLE = _Score(-np.inf)


class _LeaveOneOut:
    """Scores trials by leaving each event out of its own volume. Only ``rows`` are scored, if they are given."""

    def __init__(
        self, reference: Reference, held: dict[str, Any], merit: str, efficiency: float, rows: Array | None = None
    ) -> None:
        self.reference, self.merit, self.efficiency = reference, merit, efficiency
        self._parameters = PDERS(**held).get_params()
        self._rows = np.arange(len(reference)) if rows is None else rows
        self._weights = _scaled_up_weights(reference.take(self._rows), reference)
        self._scaled: dict[str, tuple[Reference, Array]] = {}
        self._scores: dict[_Trial, _Score] = {}

    def __call__(self, trial: _Trial) -> _Score:
        """Return the trial's score, which is worked out once. It is -inf for a trial that cannot be used."""
        if trial not in self._scores:
            possible = trial.used and 1 <= trial.n_neighbors <= min(len(self.reference) // 2, MOST_NEIGHBORS)
            score = self._score(trial) if possible else _IMPOSSIBLE
            self._scores[trial] = _IMPOSSIBLE if np.isnan(score.value) else score
        return self._scores[trial]

    def best(self, trials: Iterable[_Trial]) -> _Trial:
        """Return the trial with the highest score, or the first of equals."""
        return max(trials, key=lambda trial: self(trial).value)

    def improve(self, current: _Trial, trials: Iterable[_Trial], margin: float = 0.1) -> _Trial:
        """Return the best trial if it gains over ``margin`` errors, else ``current``: less is mostly noise."""
        challenger = self.best([current, *trials])
        new, old = self(challenger), self(current)
        # Neighbours count each other, which doubles the variance of a leave-one-out figure.
        error = 2**0.5 * float(np.linalg.norm(new.terms - old.terms)) + old.noise
        return challenger if new.value > old.value + margin * error else current

    def _score(self, trial: _Trial) -> _Score:
        """Build a tree with the trial's settings, and work out the figure of merit."""
        reference, periods = self._prescaled(trial.scaling)
        periodic = {feature: period for feature, period in enumerate(periods) if period < np.inf}
        parameters = {**self._parameters, **trial.parameters(), "scaling": "none", "periodic": periodic}
        settings = resolve(parameters, reference.names, reference.class_sizes)
        try:
            scorer = Scorer(reference, settings)
        except InputError:  # these features leave a class without events
            return _IMPOSSIBLE
        threads = thread_count(parameters["n_jobs"])
        d = scorer.evaluate(reference.features[self._rows], threads=threads, own_rows=self._rows).d
        is_signal = reference.is_signal[self._rows]
        if self.merit == "area":
            area, terms = area_with_terms(d, is_signal, self._weights)
            return _Score(area, terms.astype(np.float32))
        value, noise = Goal(self.merit, self.efficiency).figure(RocCurve.from_scores(d, is_signal, self._weights))
        return _Score(value, noise=noise)

    def _prescaled(self, scaling: str) -> tuple[Reference, Array]:
        """Return the events and their periods in scaled units. Each scaling is fitted once for all trials."""
        if scaling not in self._scaled:
            reference = self.reference
            parameters = {**self._parameters, "scaling": scaling, "missing_category": True}
            settings = resolve(parameters, reference.names, reference.class_sizes)
            fitted = fit_scaling(reference, settings, usable_rows(reference, settings))
            self._scaled[scaling] = (
                replace(reference, features=fitted.apply(reference.features)),
                fitted.scaled_periods,
            )
        return self._scaled[scaling]


def _sample_rows(reference: Reference, most: int, rng: np.random.Generator) -> Array:
    """Draw about ``most`` rows, with classes as equal in size as they can be, so that a rare one keeps its events."""
    classes = np.flatnonzero(reference.is_signal), np.flatnonzero(~reference.is_signal)
    quota = max(most // 2, most - min(map(len, classes)))
    return np.sort(np.concatenate([rng.choice(rows, min(quota, len(rows)), replace=False) for rows in classes]))


def _scaled_up_weights(sample: Reference, whole: Reference) -> Array:
    """Return the sample's weights, each divided by the share of its class that the sample holds."""
    signal, background = (total / part for total, part in zip(whole.class_sizes, sample.class_sizes, strict=True))
    return np.asarray(sample.weights * np.where(sample.is_signal, signal, background))


def _subsample(reference: Reference, most: int, rng: np.random.Generator) -> Reference:
    """Draw about ``most`` events, and scale up their weights to stand for their whole class."""
    if len(reference) <= most:
        return reference
    sample = reference.take(_sample_rows(reference, most, rng))
    return replace(sample, weights=_scaled_up_weights(sample, reference))


def _add_one_by_one(validation: _LeaveOneOut, start: _Trial) -> _Trial:
    """Select features forwards: add the best one for as long as its gain is significant."""
    current = start.with_only([])
    while True:
        additions = [current.with_edge(f, 1.0) for f in start.used if f not in current.used]
        better = validation.improve(current, additions, margin=_NEW_FEATURE)
        if better == current:
            return current if current.used else start
        current = better


def _keep_most_needed(validation: _LeaveOneOut, start: _Trial) -> _Trial:
    """Rank the features by the loss from dropping each, and keep the best number of them, up to 12.

    This finds features that help only together, which adding one at a time cannot.
    """
    needed = sorted(start.used, key=lambda feature: validation(start.with_edge(feature, math.inf)).value)
    return validation.best(start.with_only(needed[:count]) for count in range(1, min(len(needed), 12) + 1))


def _resized(trial: _Trial, step: float) -> list[_Trial]:
    """Return the trial with ``step`` times more neighbours, and with ``step`` times fewer."""
    return [replace(trial, n_neighbors=round(trial.n_neighbors * factor)) for factor in (step, 1 / step)]


def _coordinate_search(validation: _LeaveOneOut, current: _Trial) -> _Trial:
    """Improve the size, each edge and the kernel in turn with shrinking steps, then drop useless features."""
    for step in (2, 2, 1.4, 1.4, 1.2, 1.2):
        current = validation.improve(current, _resized(current, step))
        for feature in range(len(current.edges)):
            edge = current.edges[feature]
            if edge < math.inf:
                current = validation.improve(current, [current.with_edge(feature, edge * f) for f in (step, 1 / step)])
            elif step == 2 or len(current.edges) <= 12:
                wide = 2 * float(np.median([current.edges[used] for used in current.used]))
                current = validation.improve(current, [current.with_edge(feature, wide)], margin=_NEW_FEATURE)
        # A narrower kernel in a larger volume smooths as much, so the two must be able to move together.
        sizes = [current, *(size for size in _resized(current, step**2) if size.n_neighbors <= _CHEAP_NEIGHBORS)]
        current = validation.improve(
            current, [replace(size, kernel=k, kernel_width=w) for size in sizes for k, w in _KERNELS]
        )
    current = validation.improve(current, [replace(current, shape="box"), *_resized(current, 1.4)])
    for feature in sorted(current.used, key=lambda used: -current.edges[used]):
        current = validation.improve(current.with_edge(feature, math.inf), [current], margin=_KEPT_FEATURE)
    return current


def _resize_for_all_events(
    reference: Reference, current: _Trial, held: dict[str, Any], goal: Goal, rng: np.random.Generator
) -> _Trial:
    """Choose n_neighbors again for the whole reference, which affords more than the search's subsample did."""
    used = reference.with_features(current.used)
    names = set(used.names)
    settings = resolve(PDERS(**held).get_params(), reference.names, reference.class_sizes)
    held = {
        **held,
        "periodic": {n: p for n, p in zip(reference.names, settings.periods, strict=True) if p and n in names},
        "missing_category": [
            n for n, m in zip(reference.names, settings.missing_category, strict=True) if m and n in names
        ],
    }
    if len(used) > _FINAL_EVENTS:
        rows = np.sort(rng.choice(len(used), _FINAL_EVENTS, replace=False))
        used = used.take(rows) if min(used.take(rows).class_sizes) > 100 else used
    trial = replace(current, edges=tuple(current.edges[feature] for feature in current.used))
    if goal.merit != "area":
        parameters = PDERS(**held).get_params() | trial.parameters()
        return replace(current, n_neighbors=neighbours_for(used, parameters, goal))
    validation = _LeaveOneOut(used, held, goal.merit, goal.signal_efficiency, _sample_rows(used, _FINAL_QUERIES, rng))
    while (larger := validation.improve(trial, _resized(trial, 2), margin=0.5)) != trial:
        trial = larger
    return replace(current, n_neighbors=trial.n_neighbors)
