"""Are the bands right? Compare them with the true spread over independent reference samples.

The same test events pass through one model per reference sample, as collision data would.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from examples.comparisons import print_table
from examples.toys import FIVE_D, TOYS, Array, Toy
from pders_hep import PDERS
from pders_hep.analysis.binning import Binning
from pders_hep.analysis.describe import delta_d_per_bin
from pders_hep.analysis.train import fit_settings
from pders_hep.classifier.ensemble import Ensemble
from pders_hep.classifier.folds import Origin
from pders_hep.classifier.reference import Reference
from pders_hep.report.style import BACKGROUND, SIGNAL, hep_style

EDGES = np.arange(21) / 20
LEAST_EVENTS = 200
LIMITS = 0.7, 1.4


@dataclass(frozen=True)
class Closure:
    """Each band over the true spread: (signal and background, bins), NaN in bins with too few events."""

    reference: Array
    paper: Array


def _model(toy: Toy, rng: np.random.Generator, events: int, parameters: dict[str, Any]) -> Ensemble:
    X, y = toy.sample(rng, events * 5 // 4)  # each fold is scored by the other four
    reference = Reference(tuple("abcde"[: X.shape[1]]), X.astype(np.float32), np.ones(len(y)), y == 1)
    origin = Origin(np.arange(len(y), dtype=np.uint64), y.astype(np.uint16), ("background", "signal"))
    return Ensemble(reference, origin, 5, [fit_settings(reference, PDERS(**parameters).get_params())], None)


def closure(toy: Toy, parameters: dict[str, Any], samples: int, events: int, tested: int, seed: int = 0) -> Closure:
    """``events`` of each class are in the trees, and ``tested`` in each class of the test sample."""
    rng, binning = np.random.default_rng(seed), Binning(EDGES)
    tests, ones = [toy.draw(rng, tested, is_signal) for is_signal in (True, False)], np.ones(tested)
    yields, variances = np.zeros((2, samples, 2, len(EDGES) - 1))
    for sample in range(samples):
        model = _model(toy, rng, events, parameters)
        for side, X in enumerate(tests):
            scores = model.evaluate(X.astype(np.float32), np.arange(tested), 32, sample, threads=2)
            yields[sample, side] = binning.sums(scores.d, ones)[1:, 0]
            variances[sample, side] = binning.sums(scores.replicas, ones)[:, 1:, 0].var(axis=0, ddof=1)
    true = np.where(yields.mean(axis=0) >= LEAST_EVENTS, yields.std(axis=0, ddof=1), np.nan)
    paper = yields[-1] * delta_d_per_bin(model, EDGES) / np.diff(EDGES)
    return Closure(np.sqrt(variances.mean(axis=0)) / true, paper / true)


def _plot(found: dict[tuple[str, str], Closure], path: Path) -> None:
    with hep_style():
        figure = Figure((12, 6.5), layout="constrained")
        grid = figure.subplots(2, len(TOYS), sharex=True, sharey=True)
        for ax, ((volume, name), ratios) in zip(grid.flat, found.items(), strict=True):
            ax.axhspan(*LIMITS, color="0.9")
            for side, (role, colour) in enumerate((("signal", SIGNAL), ("background", BACKGROUND))):
                centres = EDGES[:-1] + 0.025
                ax.plot(centres, ratios.reference[side], "o", color=colour, markersize=5, label=f"Reference, {role}")
                ax.plot(centres, ratios.paper[side], "x", color=colour, markersize=5, label=f"Paper's, {role}")
            ax.set(yscale="log", xlim=(0, 1), xticks=[0, 0.25, 0.5, 0.75])
            ax.set_title(f"{name}, {volume}", fontsize=14)
            ax.set_yticks([0.3, 0.5, 0.7, 1, 1.4, 2, 3, 5], ["0.3", "0.5", "0.7", "1", "1.4", "2", "3", "5"])
            ax.yaxis.set_minor_locator(NullLocator())
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        figure.supxlabel("D")
        figure.supylabel("Band over the true spread")
        figure.savefig(path, dpi=80)


def _span(ratios: Array) -> str:
    return f"{np.nanmin(ratios):.2f} to {np.nanmax(ratios):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=250, help="independent reference samples; a fifth for 5-D")
    parser.add_argument("--tested", type=int, default=20_000, help="test events per class")
    parser.add_argument("--plot", type=Path, default=Path("closure.png"))
    options = parser.parse_args()
    samples = {toy.name: options.samples // 5 if toy is FIVE_D else options.samples for toy in TOYS}
    found = {
        (volume, toy.name): closure(
            toy, {"half_width": toy.half_width if fixed else None}, samples[toy.name], toy.events, options.tested
        )
        for volume, fixed in (("paper's box", True), ("default", False))
        for toy in TOYS
    }
    rows = []
    for (volume, name), ratios in found.items():
        filled = ratios.reference[~np.isnan(ratios.reference)]
        within = np.count_nonzero((filled >= LIMITS[0]) & (filled <= LIMITS[1]))
        rows.append(
            [name, volume, samples[name], f"{within} of {len(filled)}", _span(ratios.reference), _span(ratios.paper)]
        )
    print_table(["Toy", "Volume", "Samples", "Bins within 0.7 to 1.4", "Reference band", "Paper's band"], rows)
    _plot(found, options.plot)


if __name__ == "__main__":
    main()
