"""Redraw the paper's three toy studies at its sizes: `python -m examples.paper_toys`."""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import uproot
from matplotlib.figure import Figure
from sklearn.metrics import roc_auc_score, roc_curve

from pders_hep import PDERS, Analysis, report, run, scan

from .comparisons import converged_network, print_table
from .toys import FIVE_D, TOYS, Array, Toy

MAX_ERROR = 0.05
PAPERS_NETWORK = {"Gaussians": "0.877", "rings": "0.691", "5-D": "0.910"}
PAPERS_TIMES = {"rings": "224 s; network 34.6 h"}
SIGNAL, BACKGROUND = "#bd1f01", "#3f90da"


def _analysis(toy: Toy, events: int, folder: Path) -> Analysis:
    """A quarter more events than the paper's, since each of five folds is scored by the other four."""
    rng, samples = np.random.default_rng(1), {}
    for role in ("signal", "background"):
        columns = {f"x{i + 1}": x for i, x in enumerate(toy.draw(rng, events * 5 // 4, role == "signal").T)}
        with uproot.recreate(folder / f"{role}.root") as file:
            file.mktree("Events", dict.fromkeys(columns, np.float32)).extend(columns)
        samples[role] = {"role": role, "files": folder / f"{role}.root"}
    return Analysis(features=list(columns), classifier={"half_width": toy.half_width}, samples=samples)


def _draw_samples(ax: Any, X: Array, y: Array) -> None:
    for label, name, colour in ((0, "Background", BACKGROUND), (1, "Signal", SIGNAL)):
        ax.plot(*X[y == label][:1200, :2].T, ".", color=colour, markersize=3, label=name)
    ax.set(xlabel="$x_1$", ylabel="$x_2$")
    ax.legend(markerscale=3, loc="upper right", frameon=True)


def _draw_map(ax: Any, model: PDERS, X: Array, limits: Any) -> None:
    """Further features are held at their means."""
    first, second = np.meshgrid(*(np.linspace(*ends, 200) for ends in limits))
    grid = np.tile(X.mean(axis=0), (first.size, 1))
    grid[:, 0], grid[:, 1] = first.ravel(), second.ravel()
    mesh = ax.pcolormesh(
        first, second, model.evaluate(grid).d.reshape(first.shape), vmin=0, vmax=1, cmap="RdYlBu_r", rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label=f"D, where ΔD < {MAX_ERROR}")
    ax.set(xlabel="$x_1$", ylabel="$x_2$")


def _draw_rocs(ax: Any, labels: Array, scores: dict[str, Array]) -> None:
    styles = (("0.75", "-", 5), (SIGNAL, "-", 1.5), ("#ffa90e", "-", 1.5), ("black", ":", 1.5))
    for (name, score), (colour, dashes, width) in zip(scores.items(), styles, strict=True):
        background, signal, cuts = roc_curve(labels, np.nan_to_num(score, nan=-1e9))
        reached = cuts > -1e9  # no cut selects an unclassified event
        ax.plot(signal[reached], 1 - background[reached], dashes, color=colour, linewidth=width, label=name)
    ax.set(xlim=(0, 1), ylim=(0, 1.02), xlabel="Signal efficiency", ylabel="Background rejection")
    ax.legend(loc="lower left")


def study(toy: Toy, events: int, out: Path) -> tuple[list[Any], list[Any]]:
    """Draws the toy's figure, and returns its rows of areas and of times."""
    rng = np.random.default_rng(0)
    (X, y), (tests, labels) = toy.sample(rng, events), toy.sample(rng, min(events, 100_000))
    PDERS(toy.half_width).fit(X[:100], y[:100]).evaluate(X[:1])  # keeps compilation out of the time
    start = time.perf_counter()
    d = PDERS(toy.half_width).fit(X, y).evaluate(tests).d
    scored = time.perf_counter()
    network = converged_network(X, y).predict_proba(tests)[:, 1]
    times = [
        toy.name,
        2 * events,
        len(tests),
        scored - start,
        time.perf_counter() - scored,
        PAPERS_TIMES.get(toy.name, ""),
    ]

    strict = PDERS(toy.half_width, max_error=MAX_ERROR).fit(X, y)
    cut_d, optimum = strict.evaluate(tests).d, toy.log_ratio(tests)
    with tempfile.TemporaryDirectory() as folder, report.hep_style():
        figure = Figure((12, 9), layout="constrained")
        samples, d_map, shapes, rocs = figure.subplots(2, 2).flat
        _draw_samples(samples, X, y)
        _draw_map(d_map, strict, X, (samples.get_xlim(), samples.get_ylim()))
        analysis = _analysis(toy, events, Path(folder))
        report.plot_shapes(run(analysis), shapes)
        _draw_rocs(
            rocs, labels, {"Optimum": optimum, "PDE-RS": d, f"PDE-RS, ΔD < {MAX_ERROR}": cut_d, "Network": network}
        )
        figure.savefig(out / f"{toy.name}.png", dpi=80)
        _draw_scan(toy, analysis, out / f"{toy.name}_scan.png")

    def area(scores: Array, kept: Any = slice(None), unclassified: float = -1) -> str:
        return f"{roc_auc_score(labels[kept], np.nan_to_num(scores[kept], nan=unclassified)):.3f}"

    classified = ~np.isnan(cut_d)
    ours = [area(d), area(d, unclassified=0.5), area(cut_d), area(cut_d, classified), f"{1 - classified.mean():.1%}"]
    others = [area(network), PAPERS_NETWORK[toy.name], area(optimum)]
    return [toy.name, f"{toy.paper_area} ± {toy.paper_error}", *ours, *others], times


def _draw_scan(toy: Toy, analysis: Analysis, path: Path) -> None:
    found = scan(
        analysis, half_widths=[0.3, 0.45, 0.6, 0.85, 1.2, 1.7, 2.4] if toy is FIVE_D else None, signal_efficiency=0.7
    )
    figure = Figure((12, 4.6), layout="constrained")
    for ax, quantity in zip(figure.subplots(1, 2), ("separation", "microseconds"), strict=True):
        report.plot_scan(found, ax, quantity=quantity)
    figure.savefig(path, dpi=80)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("out/paper_toys"))
    parser.add_argument("--fraction", type=float, default=1, help="of the paper's numbers of events")
    options = parser.parse_args(arguments)
    options.output.mkdir(parents=True, exist_ok=True)
    areas, times = zip(*(study(toy, round(options.fraction * toy.events), options.output) for toy in TOYS), strict=True)
    ours = ["No cut", "No cut, empty box 0.5", "ΔD cut", "ΔD cut, classified only", "Unclassified by the cut"]
    print_table(["Toy", "Paper", *ours, "Network", "Paper's network", "Optimum"], areas)
    print("\nUnless a column says otherwise, unclassified events rank below all others: no cut selects them.")
    print_table(["Toy", "Reference events", "Scored events", "PDE-RS, s", "Network, s", "Paper, at 800 MHz"], times)
    print(f"\nFigures: {options.output}")


if __name__ == "__main__":
    main()
