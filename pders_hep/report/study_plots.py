"""Plots of the two studies."""

from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from ..errors import InputError, suggest
from ..studies.outcomes import Scan, Selection
from .style import BACKGROUND, SIGNAL, axes, colour, legend, literal

QUANTITIES = {
    "separation": "S at {:.0%} signal efficiency",
    "area": "Area under the ROC curve",
    "unclassified": "Unclassified share",
    "microseconds": "Time per event [µs]",
}


def plot_scan(scan: Scan, ax: Axes | None = None, *, quantity: str = "separation") -> Axes:
    """``quantity`` is "separation", "area", "unclassified" or "microseconds"; a line per size of reference."""
    if quantity not in QUANTITIES:
        raise InputError(f"A scan has no quantity '{quantity}'. {suggest(quantity, QUANTITIES)}")
    ax, entries = axes(ax), []
    for position, (events, group) in enumerate(groupby(scan.points, lambda point: point.reference_events)):
        rows = [(p.size, getattr(p, quantity), getattr(p, f"{quantity}_error", 0)) for p in group]
        line = ax.errorbar(*zip(*rows, strict=True), fmt="o-", markersize=4, color=colour(position))  # type: ignore[misc]
        entries.append((line, f"{events:,}"))
    ax.set(xscale="log", yscale="log" if quantity == "microseconds" else "linear")
    ax.set(xlabel=scan.parameter, ylabel=QUANTITIES[quantity].format(scan.signal_efficiency))
    for axis in (ax.xaxis, ax.yaxis) if quantity == "microseconds" else (ax.xaxis,):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    legend(ax, entries, title="Reference events", title_fontsize=11)
    return ax


def plot_selection(selection: Selection, ax: Axes | None = None, *, pairs: bool = False, rows: int = 15) -> Axes:
    """The best combinations, or pairs, with their statistical errors and their S for each other generator."""
    ax, shown = axes(ax), (selection.pairs if pairs else selection.combinations)[:rows]
    heights = -np.arange(len(shown))
    values, errors = [c.separation for c in shown], [c.separation_error for c in shown]
    entries = [(ax.errorbar(values, heights, xerr=errors, fmt="o", color="black", markersize=5), "In the choice")]
    others = [(value, height) for c, height in zip(shown, heights, strict=True) for value in c.alternatives.values()]
    if others:
        entries.append((ax.plot(*zip(*others, strict=True), "x", color=BACKGROUND)[0], "Other generators"))  # type: ignore[arg-type]
    labels, winner = [literal(", ".join(c.features), 70) for c in shown], selection.winner
    if not pairs:
        mark = ax.errorbar(winner.separation, 1, xerr=winner.separation_error, fmt="s", color=SIGNAL)
        entries.append((mark, "Winner, on fresh events"))
        heights, labels = np.append(heights, 1), [*labels, literal(", ".join(winner.features), 70)]
    ax.set_yticks(heights, labels, fontsize=10)
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set(xlabel=QUANTITIES["separation"].format(selection.signal_efficiency))
    legend(ax, entries, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, columnspacing=1)
    return ax
