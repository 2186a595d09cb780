"""Choose observables as the paper does: rank the pairs, keep the best, and rank their combinations."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from typing import Any

import numpy as np
from coffea.util import rich_bar

from .._typing import Array
from ..analysis.analysis import Analysis, config_of
from ..classifier.merit import RocCurve, check_efficiency
from ..classifier.scaling import spread_sample
from ..classifier.scorer import Scorer
from ..classifier.settings import MAX_FEATURES, resolve, thread_count
from ..config.complete import Config
from ..errors import InputError, whole_number
from ..reading.job import DEFAULT_CHUNKSIZE, Options
from .events import StudyEvents, fixed_parameters, read_events
from .outcomes import Combination, Selection

MAX_COMBINATIONS = 100_000
_REFERENCE_SHARE, _HELD_OUT_SHARE = 0.35, 0.3
_MOST_SIGNAL = 20_000  # it only places the cut; the error of S comes from the background


def select(
    analysis: Analysis,
    *,
    keep: int = 12,
    size: int = 5,
    signal_efficiency: float = 0.1,
    max_spread: float | None = None,
    n_jobs: int = -1,
    executor: Any = None,
    chunksize: int = DEFAULT_CHUNKSIZE,
    skip_bad_files: bool = False,
) -> Selection:
    """Find the ``size`` of the analysis's features that give the largest separation power S = ε_s / ε_b.

    All pairs of features are ranked, those of the best pairs are kept, and all their combinations are ranked. Of the
    events, 35% are the reference and 35% make the choice. The winner's S is measured on the other 30%.

    Parameters
    ----------
    analysis : Analysis
        Its features are the candidates. Its classifier must be neither tuned nor on learned axes.
    keep : int
        How many observables pass from the ranking of pairs to that of combinations.
    size : int
        How many features a combination has.
    signal_efficiency : float
        The working point of S, between 0 and 1.
    max_spread : float, optional
        Pass over combinations whose S changes by more than this fraction with an alternative generator.
    n_jobs : int
        Threads for the rankings; −1 is one per core.
    executor, chunksize, skip_bad_files
        How the files are read, as for ``run``.

    Returns
    -------
    Selection
        Both rankings, and the winner.

    Raises
    ------
    InputError
        If ``keep`` and ``size`` give no combination or over 100,000, ``max_spread`` is given without an alternative
        generator, the classifier is tuned or learned, the events are too few to split, or no combination qualifies.

    Examples
    --------
    >>> from pders_hep import select
    >>> selection = select(analysis, keep=4, size=3)
    >>> features = selection.winner.features
    """
    config = config_of(analysis)
    names = list(config.observables.features)
    generators = _alternative_backgrounds(config)
    keep = min(whole_number(keep, "keep", 2), len(names))
    size = whole_number(size, "size", 1)
    check_efficiency(signal_efficiency)
    if len(names) < 2 or size > min(keep, MAX_FEATURES) or math.comb(keep, size) > MAX_COMBINATIONS:
        raise InputError(
            f"Cannot choose {size} of {keep} kept from {len(names)} features. There must be at least two, and "
            f"from 1 to {MAX_COMBINATIONS:,} combinations of at most {MAX_FEATURES}."
        )
    if max_spread is not None and not (generators and max_spread > 0):
        raise InputError("A limit on the spread must be positive, and needs a background with alternative generators.")
    parameters = fixed_parameters(config, "select")
    threads = thread_count(n_jobs)
    samples = list(dict.fromkeys([*config.reference_samples, *(n for used in generators.values() for n in used)]))
    study = read_events(config, samples, Options(executor, chunksize, skip_bad_files))
    backgrounds = {"": _trained_backgrounds(config), **generators}

    def evaluator(reference_below: float, scored_below: float) -> _Evaluator:
        return _Evaluator(study, config, backgrounds, (reference_below, scored_below), parameters, signal_efficiency)

    choosing = evaluator(reference_below=_REFERENCE_SHARE, scored_below=1 - _HELD_OUT_SHARE)
    pairs = _ranked(choosing, combinations(names, 2), threads, "Ranking pairs")
    kept = list(dict.fromkeys(name for pair in pairs for name in pair.features))[:keep]
    ranked = _ranked(choosing, combinations(sorted(kept, key=names.index), size), threads, "Ranking combinations")
    best = _best(ranked, max_spread)
    held_out = evaluator(reference_below=1 - _HELD_OUT_SHARE, scored_below=1)
    return Selection(
        signal_efficiency=signal_efficiency,
        max_spread=max_spread,
        pairs=pairs,
        kept=kept,
        combinations=ranked,
        winner=held_out(best.features),
        provenance=study.provenance,
    )


def _trained_backgrounds(config: Config) -> list[str]:
    """Return the background samples that give reference events."""
    return [name for name in config.names_with_role("background") if name in config.reference_samples]


def _alternative_backgrounds(config: Config) -> dict[str, list[str]]:
    """The background samples under each alternative generator."""
    nominal = _trained_backgrounds(config)
    found = {}
    for source in config.systematics.values():
        replaced = {name: others for name, others in source.alternatives.items() if name in nominal}
        for stand_ins in zip(*replaced.values(), strict=True):
            found[" + ".join(stand_ins)] = [*(name for name in nominal if name not in replaced), *stand_ins]
    return found


def _for_features(parameters: dict[str, Any], names: list[str], columns: list[int]) -> dict[str, Any]:
    """Cut the classifier's parameters, which speak of all candidates, down to the features in these columns."""
    settings = resolve(parameters, names, (1, 1), most_features=len(names))
    edges = [settings.edges[column] or math.inf for column in columns]
    return parameters | {
        "half_width": None if settings.n_neighbors else 1.0,
        "edges": edges,
        "periodic": {at: settings.periods[column] for at, column in enumerate(columns) if settings.periods[column]},
        "missing_category": [at for at, column in enumerate(columns) if settings.missing_category[column]],
    }


class _Evaluator:
    """Measures S for any combination of features, on one split of the events.

    Events whose split value is below the first bound are the reference, and those up to the second are scored.
    ``backgrounds`` lists the samples under each generator, with "" for the nominal one.
    """

    def __init__(
        self,
        study: StudyEvents,
        config: Config,
        backgrounds: dict[str, list[str]],
        bounds: tuple[float, float],
        parameters: dict[str, Any],
        efficiency: float,
    ) -> None:
        self._parameters, self._efficiency = parameters, efficiency
        reference_below, scored_below = bounds
        events = study.events
        scored = (study.split_values >= reference_below) & (study.split_values < scored_below)
        is_reference = study.of_samples(config.reference_samples) & (study.split_values < reference_below)
        self._reference = events.take(np.flatnonzero(is_reference))
        signal = np.flatnonzero(scored & events.is_signal)
        rows = np.concatenate(
            [signal[spread_sample(len(signal), _MOST_SIGNAL)], np.flatnonzero(scored & ~events.is_signal)]
        )
        self._scored = events.take(rows)
        self._members = {name: study.of_samples(samples)[rows] for name, samples in backgrounds.items()}
        if min(*self._reference.class_sizes, len(signal), *(members.sum() for members in self._members.values())) < 2:
            raise InputError(
                "There are too few selected events to split three ways. Loosen the selection, or add events."
            )

    def __call__(self, features: tuple[str, ...]) -> Combination:
        """Measure S with these features, against the nominal background and each alternative."""
        scored = self._scored
        separations = {}
        d = self._scores([scored.names.index(name) for name in features])
        for name, members in self._members.items():
            at = members | scored.is_signal
            curve = RocCurve.from_scores(d[at], scored.is_signal[at], scored.weights[at])
            separations[name] = curve.separation(self._efficiency)
        value, error = separations.pop("")
        alternatives = {name: estimate.value for name, estimate in separations.items()}
        spread = float(np.abs(np.divide(list(alternatives.values()), value) - 1).max()) if alternatives else np.nan
        return Combination(
            features=features, separation=value, separation_error=error, spread=spread, alternatives=alternatives
        )

    def _scores(self, columns: list[int]) -> Array:
        """Return D of the scored events from these features alone, or all NaN if they make no classifier."""
        reference = self._reference.with_features(columns)
        try:
            parameters = _for_features(self._parameters, list(self._reference.names), columns)
            scorer = Scorer(reference, resolve(parameters, reference.names, reference.class_sizes))
        except InputError:  # these features are all ignored, or leave a class without events
            return np.full(len(self._scored), np.nan)
        return np.asarray(scorer.evaluate(self._scored.with_features(columns).features).d)


def _ranked(
    evaluate: Callable[[tuple[str, ...]], Combination], candidates: Iterable[tuple[str, ...]], threads: int, title: str
) -> list[Combination]:
    """Evaluate the candidates on threads, and sort them by falling S, with undefined ones last."""
    listed = list(candidates)
    evaluated = []
    pool = ThreadPoolExecutor(threads)
    try:
        with rich_bar() as progress:
            task = progress.add_task(title, total=len(listed), unit="set")
            for combination in pool.map(evaluate, listed):
                evaluated.append(combination)
                progress.update(task, advance=1, refresh=True)
    finally:
        pool.shutdown(cancel_futures=True)
    return sorted(evaluated, key=lambda combination: -np.nan_to_num(combination.separation, nan=-1))


def _best(ranked: list[Combination], max_spread: float | None) -> Combination:
    """Return the first combination that has an S and whose spread is within the limit, or raise InputError."""
    reached = [combination for combination in ranked if combination.separation > 0]
    if not reached:
        raise InputError(
            "No combination classifies enough signal to reach that efficiency. Lower it, or widen the volume."
        )
    allowed = [combination for combination in reached if max_spread is None or combination.spread <= max_spread]
    if not allowed:
        least = min(combination.spread for combination in reached)
        raise InputError(
            f"No combination has a spread within {max_spread:g}; the least is {least:.3g}. Raise the limit."
        )
    return allowed[0]
