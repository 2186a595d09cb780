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
    """Draw one quantity of a scan against the size of the volume, with a line for each size of the reference.

    Parameters
    ----------
    scan : Scan
        What ``scan`` returned.
    ax : Axes, optional
        Where to draw. The default is the current axes.
    quantity : {"separation", "area", "unclassified", "microseconds"}
        What the vertical axis shows.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If the quantity is none of these.
    """
    if quantity not in QUANTITIES:
        raise InputError(f"A scan has no quantity '{quantity}'. {suggest(quantity, QUANTITIES)}")
    ax = axes(ax)
    entries = []
    for position, (events, group) in enumerate(groupby(scan.points, lambda point: point.reference_events)):
        rows = [(p.size, getattr(p, quantity), getattr(p, f"{quantity}_error", 0)) for p in group]
        line = ax.errorbar(*zip(*rows, strict=True), fmt="o-", markersize=4, color=colour(position))  # type: ignore[misc]
        entries.append((line, f"{events:,}"))
    ax.set(xscale="log", yscale="log" if quantity == "microseconds" else "linear")
    ax.set(xlabel=scan.parameter, ylabel=QUANTITIES[quantity].format(scan.signal_efficiency))
    log_axes = [ax.xaxis, ax.yaxis] if quantity == "microseconds" else [ax.xaxis]
    for axis in log_axes:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    legend(ax, entries, title="Reference events", title_fontsize=11)
    return ax


def plot_selection(selection: Selection, ax: Axes | None = None, *, pairs: bool = False, rows: int = 15) -> Axes:
    """Draw S of the best combinations, with its statistical error and its value for each other generator.

    Parameters
    ----------
    selection : Selection
        What ``select`` returned.
    ax : Axes, optional
        Where to draw. The default is the current axes.
    pairs : bool
        Show the pairs in place of the combinations and the winner.
    rows : int
        How many of the best to show.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes(ax)
    shown = (selection.pairs if pairs else selection.combinations)[:rows]
    heights = -np.arange(len(shown))
    values, errors = [c.separation for c in shown], [c.separation_error for c in shown]
    entries = [(ax.errorbar(values, heights, xerr=errors, fmt="o", color="black", markersize=5), "In the choice")]
    others = [(value, height) for c, height in zip(shown, heights, strict=True) for value in c.alternatives.values()]
    if others:
        entries.append((ax.plot(*zip(*others, strict=True), "x", color=BACKGROUND)[0], "Other generators"))  # type: ignore[arg-type]
    labels = [literal(", ".join(c.features), 70) for c in shown]
    if not pairs:
        winner = selection.winner
        mark = ax.errorbar(winner.separation, 1, xerr=winner.separation_error, fmt="s", color=SIGNAL)
        entries.append((mark, "Winner, on fresh events"))
        heights = np.append(heights, 1)
        labels.append(literal(", ".join(winner.features), 70))
    ax.set_yticks(heights, labels, fontsize=10)
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set(xlabel=QUANTITIES["separation"].format(selection.signal_efficiency))
    legend(ax, entries, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, columnspacing=1)
    return ax
