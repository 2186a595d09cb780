"""Are the bands right? Compare them with the true spread over independent reference samples.

The same test events pass through one model per reference sample, as collision data would.
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from examples.comparisons import print_table
from examples.toys import FIVE_D, TOYS, Array, Draw
from pders_hep import PDERS
from pders_hep.analysis.scoring.binning import Binning
from pders_hep.analysis.scoring.model_summary import means_of
from pders_hep.analysis.scoring.replicas import replica_sums
from pders_hep.analysis.training.ensembles import fit_settings
from pders_hep.analysis.yields.delta_d import binned_reference, delta_d
from pders_hep.classifier.ensemble import Ensemble
from pders_hep.classifier.folds import Origin
from pders_hep.classifier.reference import Reference
from pders_hep.report.style import BACKGROUND, SIGNAL, hep_style

EDGES = np.arange(21) / 20
LEAST_EVENTS = 200
LIMITS = 0.85, 1.2
_BANDS_AVERAGED = 100  # the mean band settles long before the true spread does


class Case(NamedTuple):
    name: str
    draw: Draw
    events: int  # of each class in the trees
    half_width: float
    is_signed: bool = False


def _student(rng: np.random.Generator, events: int, is_signal: bool) -> Array:
    return rng.standard_t(2, (events, 3)) + is_signal * np.array([1.0, 0.6, 0.3])


def _lognormal(rng: np.random.Generator, events: int, is_signal: bool) -> Array:
    return np.exp(rng.normal(0.7 * is_signal, 1.2 - 0.3 * is_signal, (events, 2)))


def _pareto(rng: np.random.Generator, events: int, is_signal: bool) -> Array:
    """A falling spectrum, shared among four features."""
    scale = 1 + rng.pareto(2.5 - is_signal, (events, 1))
    return scale * rng.gamma(3 + is_signal * np.arange(4) / 2, 1 / 3, (events, 4))


STUDENT = Case("Student's t, signed", _student, 20_000, 0.6, is_signed=True)
CASES = (
    *(Case(toy.name, toy.draw, toy.events, toy.half_width) for toy in TOYS),
    STUDENT,
    Case("log-normal, signed", _lognormal, 20_000, 0.25, is_signed=True),
    Case("Pareto, signed", _pareto, 20_000, 0.5, is_signed=True),
)


class Closure(NamedTuple):
    """Each band over the true spread: (signal and background, bins), NaN in bins with too few events."""

    reference: Array
    paper: Array


def _model(case: Case, sample: int, parameters: dict[str, Any]) -> Ensemble:
    rng = np.random.default_rng(1 + sample)
    events = case.events * 5 // 4  # each fold is scored by the other four
    X, y = np.concatenate([case.draw(rng, events, True), case.draw(rng, events, False)]), np.arange(2 * events) < events
    weights = (
        rng.lognormal(0, 0.5, len(y)) * rng.choice([1, -1], len(y), p=[0.85, 0.15])
        if case.is_signed
        else np.ones(len(y))
    )
    reference = Reference(tuple("abcde"[: X.shape[1]]), X.astype(np.float32), weights, y)
    origin = Origin(np.arange(len(y), dtype=np.uint64), y.astype(np.uint16), ("background", "signal"))
    return Ensemble(reference, origin, 5, [fit_settings(reference, PDERS(**parameters).get_params())], None)


def _measure(case: Case, parameters: dict[str, Any], tested: int, sample: int) -> tuple[list[Array], list[Array]]:
    """Each class's yields, and their variances in the first samples. The test events are the same for every sample."""
    model, rng = _model(case, sample, parameters), np.random.default_rng(0)
    replicas, yields, variances = 32 * (sample < _BANDS_AVERAGED), [], []
    for is_signal in (True, False):
        scores = model.scores(case.draw(rng, tested, is_signal).astype(np.float32), np.arange(tested), replicas, sample)
        yields.append(np.histogram(scores.d, EDGES)[0])
        if replicas:
            rows = replica_sums(Binning(EDGES), scores.d, scores.replicas, np.ones(tested))
            variances.append(rows[:, 1:].var(axis=0, ddof=1))
    return yields, variances


def closure(case: Case, parameters: dict[str, Any], samples: int, tested: int, workers: int = 1) -> Closure:
    """``tested`` events are in each class of the test sample."""
    measured = Parallel(workers)(delayed(_measure)(case, parameters, tested, sample) for sample in range(samples))
    yields, variances = np.array([y for y, _ in measured]), [v for _, v in measured if v]
    true = np.where(yields.mean(axis=0) >= LEAST_EVENTS, yields.std(axis=0, ddof=1), np.nan)
    model = _model(case, 0, parameters)
    paper = yields[0] * delta_d(*means_of(model), binned_reference(model, slice(None), [EDGES])[0]) / np.diff(EDGES)
    return Closure(np.sqrt(np.mean(variances, axis=0)) / true, paper / true)


def _plot(found: dict[tuple[str, str], Closure], path: Path) -> None:
    with hep_style():
        figure = Figure((17, 6.5), layout="constrained")
        grid = figure.subplots(2, len(CASES), sharex=True, sharey=True)
        for ax, ((volume, name), ratios) in zip(grid.flat, found.items(), strict=True):
            ax.axhspan(*LIMITS, color="0.9")
            for side, (role, colour) in enumerate((("signal", SIGNAL), ("background", BACKGROUND))):
                centres = EDGES[:-1] + 0.025
                ax.plot(centres, ratios.reference[side], "o", color=colour, markersize=5, label=f"Reference, {role}")
                ax.plot(centres, ratios.paper[side], "x", color=colour, markersize=5, label=f"Paper's, {role}")
            ax.set(yscale="log", xlim=(0, 1), xticks=[0, 0.25, 0.5, 0.75])
            ax.set_title(f"{name}, {volume}", fontsize=12)
            ax.set_yticks([0.2, 0.5, 1, 2, 5], ["0.2", "0.5", "1", "2", "5"])
            ax.yaxis.set_minor_locator(NullLocator())
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        figure.supxlabel("D")
        figure.supylabel("Band over the true spread")
        figure.savefig(path, dpi=80)


def _span(ratios: Array) -> str:
    return f"{np.nanmin(ratios):.2f} to {np.nanmax(ratios):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000, help="independent reference samples; half for 5-D")
    parser.add_argument("--tested", type=int, default=20_000, help="test events per class")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--plot", type=Path, default=Path("closure.png"))
    options, found = parser.parse_args(), {}

    def row(volume: str, case: Case) -> list[Any]:
        samples = options.samples // (2 if case.name == FIVE_D.name else 1)
        parameters = {"half_width": case.half_width if volume == "box" else None}
        ratios = closure(case, parameters, samples, options.tested, options.workers)
        found[volume, case.name], filled = ratios, ratios.reference[~np.isnan(ratios.reference)]
        within = np.count_nonzero((filled >= LIMITS[0]) & (filled <= LIMITS[1]))
        return [case.name, volume, samples, f"{within} of {len(filled)}", _span(ratios.reference), _span(ratios.paper)]

    header = ["Toy", "Volume", "Samples", "Bins within {} to {}".format(*LIMITS), "Reference band", "Paper's band"]
    print_table(header, (row(volume, case) for volume in ("box", "default") for case in CASES))
    _plot(found, options.plot)


if __name__ == "__main__":
    main()
