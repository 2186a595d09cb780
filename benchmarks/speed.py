"""Every figure of docs/performance.md, beside its peer in one run: `python -m benchmarks.speed`."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from examples.comparisons import print_table
from pders_hep.report.style import BACKGROUND, SIGNAL, hep_style

from . import growth, pipeline, searches
from .measuring import Ratio, machine

PARTS = ("boxes", "adaptive", "default", "fit", "apply", "shapes", "growth", "start")


def _ratios(parts: list[str], apply_memory: list[tuple[int, float]]) -> Iterator[Ratio]:
    if "boxes" in parts:
        for case in searches.FIXED_CASES:
            yield from searches.fixed_box(*case)
    if "adaptive" in parts:
        for features in (2, 5, 8):
            yield from searches.adaptive_box(features)
    if "default" in parts:
        yield from searches.default_classifier()
    if "fit" in parts:
        yield from searches.fitting()
    if "apply" in parts:
        yield from pipeline.applying(apply_memory)


def _in_words(speed_up: float) -> str:
    return f"{speed_up:.3g}× as fast" if speed_up >= 1 else f"{1 / speed_up:.3g}× its time"


def _row(ratio: Ratio) -> list[str]:
    goal = (
        ""
        if ratio.target is None
        else _in_words(ratio.target) + (", **missed**" if ratio.speed_up < ratio.target else "")
    )
    times = (f"{float(f'{time:.3g}'):,g} {ratio.unit}" for time in (ratio.ours, ratio.theirs))
    return [ratio.case, next(times), ratio.peer, next(times), _in_words(ratio.speed_up), goal]


def _plot(ratios: list[Ratio], path: Path) -> None:
    shown = [
        ratio for ratio in ratios if ratio.peer in ("scipy", "scikit-learn", "XGBoost") and "calls" not in ratio.case
    ]
    with hep_style():
        figure = Figure((9, 1.5 + 0.36 * len(shown)), layout="constrained")
        ax, rows = figure.subplots(), range(len(shown))
        ax.hlines(rows, [r.ours for r in shown], [r.theirs for r in shown], color="0.8", zorder=0)
        ax.plot([r.ours for r in shown], rows, "o", color=SIGNAL, label="pders_hep")
        ax.plot([r.theirs for r in shown], rows, "s", color=BACKGROUND, label="Peer")
        ax.set_yticks(rows, [f"{r.case} ({r.peer})" for r in shown], fontsize=11)
        ax.yaxis.set_minor_locator(NullLocator())
        ax.set(xscale="log", xlabel="Time per event on one core [µs]", ylim=(len(shown) - 0.4, -0.6))
        ax.legend(loc="upper right")
        figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="default: all, in about ten minutes")
    parser.add_argument("--plot", type=Path, default=Path("speed.png"))
    options = parser.parse_args()
    print(machine())
    ratios, apply_memory = [], []

    def rows() -> Iterator[list[str]]:
        for ratio in _ratios(options.only, apply_memory):
            ratios.append(ratio)
            yield _row(ratio)

    print_table(["Case", "Time", "Peer", "Peer's time", "Ratio", "Goal"], rows())
    if {"boxes", "adaptive", "default"} & set(options.only):
        _plot(ratios, options.plot)
    if apply_memory:
        print_table(["Events scored by apply", "Peak MB"], apply_memory)
    if "shapes" in options.only:
        print_table(["Features", "Fixed box, µs", "Peer", "Peer's µs", "Default, µs"], searches.hard_shapes())
    if "growth" in options.only:
        header = ["Volume", "Reference events", "In the volume", "µs per event", "Fit, s", "Peak MB", "Held / input"]
        print_table(header, growth.classifier_growth())
        print_table(["Reference events of a whole `run`", "Seconds", "Peak MB"], [growth.largest_analysis()])
    if "start" in options.only:
        print_table(["Start-up", "Seconds", "Goal"], growth.start_up())


if __name__ == "__main__":
    main()
