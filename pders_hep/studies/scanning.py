"""Separation and time against the size of the volume and of the reference."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Array
from ..analysis.analysis import Analysis, config_of
from ..classifier.folds import fold_of
from ..classifier.merit import RocCurve, check_efficiency
from ..classifier.reference import Reference
from ..classifier.scaling import spread_sample
from ..classifier.scorer import Scorer
from ..classifier.settings import Settings, resolve
from ..errors import InputError
from ..reading.job import DEFAULT_CHUNKSIZE, Options
from .events import fixed_parameters, read_events
from .outcomes import Scan, ScanPoint

_STEPS = (1 / 4, 1 / 2, 2**-0.5, 1, 2**0.5, 2, 4)
_NEIGHBORS = (10, 20, 40, 80, 160, 320, 640)
_MOST_SCORED = 200_000  # per class


def scan(
    analysis: Analysis,
    *,
    half_widths: Sequence[float] | None = None,
    n_neighbors: Sequence[int] | None = None,
    fractions: Sequence[float] = (1 / 16, 1 / 4, 1),
    signal_efficiency: float = 0.7,
    executor: Any = None,
    chunksize: int = DEFAULT_CHUNKSIZE,
    skip_bad_files: bool = False,
) -> Scan:
    """Measure how the classifier depends on the size of its volume and on the number of reference events.

    For each size and each fraction of the reference, it finds the separation power S = ε_s / ε_b, the area under the
    ROC curve, the unclassified share and the time per event. Up to 200,000 events per class are scored, out of fold.

    Parameters
    ----------
    analysis : Analysis
        Its classifier must be neither tuned nor on learned axes.
    half_widths : sequence of float, optional
        The sizes of a fixed volume, in the units of the analysis's scaling.
    n_neighbors : sequence of int, optional
        The sizes of an adaptive volume. Without either, the sizes lie around the analysis's own kind of volume.
    fractions : sequence of float
        The shares of the reference events to use, above 0 and up to 1.
    signal_efficiency : float
        The working point of S, between 0 and 1.
    executor, chunksize, skip_bad_files
        How the files are read, as for ``run``.

    Returns
    -------
    Scan
        With a point for each fraction and size.

    Raises
    ------
    InputError
        If both kinds of size are given, a value is out of range, the classifier is tuned or learned, or a fraction
        leaves too few reference events.

    Examples
    --------
    >>> from pders_hep import scan
    >>> study = scan(analysis, n_neighbors=[20, 80], fractions=[1])
    >>> best = max(study.points, key=lambda point: point.separation)
    """
    config = config_of(analysis)
    check_efficiency(signal_efficiency)
    if not len(fractions) or not all(0 < fraction <= 1 for fraction in fractions):
        raise InputError(f"The fractions of the reference must lie above 0 and up to 1, not {list(fractions)}.")
    names = list(config.observables.features)
    parameter, trials = _trials(fixed_parameters(config, "scan"), names, half_widths, n_neighbors)
    study = read_events(config, config.reference_samples, Options(executor, chunksize, skip_bad_files))
    folds = fold_of(study.origin.event_ids, config.folds)
    points = [
        _measure(size, settings, study.events, folds, study.split_values < fraction, signal_efficiency)
        for fraction in sorted(fractions)
        for size, settings in trials.items()
    ]
    return Scan(parameter=parameter, signal_efficiency=signal_efficiency, points=points, provenance=study.provenance)


def _trials(
    parameters: dict[str, Any], names: list[str], half_widths: Sequence[float] | None, n_neighbors: Sequence[int] | None
) -> tuple[str, dict[float, Settings]]:
    """Return the name of the scanned parameter, and the classifier's settings for each size in rising order."""
    if half_widths is not None and n_neighbors is not None:
        raise InputError("Scan either half-widths or numbers of neighbours, not both.")
    own = resolve(parameters, names, (1, 1))
    edges = np.array([np.inf if edge is None else edge for edge in own.edges])
    width = float(np.median(edges[own.used])) if parameters["half_width"] is not None else 1.0
    # The analysis's scaling and proportions stay, whichever kind of volume is scanned.
    shared = parameters | {"half_width": None, "n_neighbors": None, "scaling": own.scaling, "edges": edges / width}
    if half_widths is None and n_neighbors is None and parameters["half_width"] is not None:
        half_widths = [float(f"{width * step:.3g}") for step in _STEPS]
    sizes: Sequence[float]
    if half_widths is not None:
        parameter, sizes = "half_width", half_widths
    else:
        parameter = "n_neighbors"
        sizes = _NEIGHBORS if n_neighbors is None else n_neighbors
    if not len(sizes):
        raise InputError("There is no size to scan. Give at least one.")
    return parameter, {size: resolve(shared | {parameter: size}, names, (1, 1)) for size in sorted(sizes)}


def _scored_rows(events: Reference) -> Array:
    """Return the rows to score: all, or an evenly spread sample of a class that is too large."""
    classes = np.flatnonzero(events.is_signal), np.flatnonzero(~events.is_signal)
    return np.concatenate([rows[spread_sample(len(rows), _MOST_SCORED)] for rows in classes])


def _measure(
    size: float, settings: Settings, events: Reference, folds: Array, kept: Array, efficiency: float
) -> ScanPoint:
    """Score out of fold, and time it, with the events of the mask ``kept`` as the reference."""
    try:
        whole = Scorer(events.take(np.flatnonzero(kept)), settings)
        scorers = {fold: whole.subset(folds[kept] != fold) for fold in np.unique(folds)}
    except InputError as error:
        raise InputError(f"With {kept.sum()} reference events: {error} Or scan larger fractions.") from None
    rows = _scored_rows(events)
    scored = events.take(rows)
    d = np.empty(len(rows))
    seconds = 0.0
    for fold, scorer in scorers.items():
        at = folds[rows] == fold
        features = scored.features[at]
        scorer.evaluate(features[:1])  # keeps compilation out of the time
        start = time.perf_counter()
        d[at] = scorer.evaluate(features).d
        seconds += time.perf_counter() - start
    curve = RocCurve.from_scores(d, scored.is_signal, scored.weights)
    unclassified = (curve.signal[0] / curve.signal.sum() + curve.background[0] / curve.background.sum()) / 2
    in_trees = round(kept.sum() * (1 - 1 / len(scorers)))
    separation, area = curve.separation(efficiency), curve.area()
    return ScanPoint(
        size=size,
        reference_events=in_trees,
        separation=separation.value,
        separation_error=separation.error,
        area=area.value,
        area_error=area.error,
        unclassified=float(unclassified),
        microseconds=1e6 * seconds / len(d),
    )
