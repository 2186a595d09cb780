"""Plots that check the classifier, on the reference events."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from .._typing import Array
from ..results.checks import areas_by_fold, shapes_by_fold, signal_fractions
from ..results.run import Checks, RunRecord
from ..results.tables import with_error
from .stacks import Entries
from .style import BACKGROUND, SIGNAL, caption, colour, legend, titled

_MOST_NUMBERED = 12  # rows; with more, colour alone shows a correlation


def draw_matrix(ax: Axes, correlations: Array, names: list[str], label: str = "Correlation [%]") -> None:
    """Draw a correlation matrix in percent, with numbers in the cells if it is small enough."""
    percents = 100 * correlations
    count = len(names)
    image = ax.imshow(percents, cmap="RdBu_r", vmin=-100, vmax=100, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label=label)
    size = min(12, 260 / count)
    ax.set_xticks(range(count), names, rotation=45, ha="right", fontsize=size)
    ax.set_yticks(range(count), names, fontsize=size)
    ax.minorticks_off()
    ax.tick_params(length=0)
    if count > _MOST_NUMBERED:
        return
    for (row, column), value in np.ndenumerate(percents):
        text = str(round(value)).replace("-", "−") if np.isfinite(value) else ""
        ax.text(column, row, text, ha="center", va="center", size=11, color="white" if abs(value) > 60 else "black")


def plot_correlations(ax: Axes, run: RunRecord, checks: Checks, is_signal: bool) -> None:
    """Draw the linear correlations of the features in one class."""
    names = [titled(run, name, 18) for name in checks.features]
    of_signal, of_background = checks.correlations
    label, matrix = ("signal", of_signal) if is_signal else ("background", of_background)
    draw_matrix(ax, np.array(matrix, float), names, f"Correlation in the {label} [%]")
    caption(ax, run)


def plot_importances(ax: Axes, run: RunRecord, checks: Checks) -> None:
    """Draw the area that is lost when each feature is shuffled, the largest on top."""
    losses, errors = np.array(checks.importances, float).T
    order = np.argsort(losses)
    ax.barh(range(len(order)), losses[order], xerr=errors[order], color=BACKGROUND)
    ax.set_yticks(
        range(len(order)), [titled(run, checks.features[at], 22) for at in order], fontsize=min(12, 300 / len(order))
    )
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set_xlabel("Area lost when the feature is shuffled")
    caption(ax, run)


def plot_folds(ax: Axes, run: RunRecord, checks: Checks) -> None:
    """Draw each fold's shapes of D as points, and their mean as a line."""
    areas = areas_by_fold(checks)
    entries: Entries = []
    top = 0.0
    for is_signal, tint, marker in ((True, SIGNAL, "o"), (False, "black", "s")):
        shares, errors = shapes_by_fold(checks, is_signal)
        edges = np.linspace(0, 1, shares.shape[1] + 1)
        top = np.nanmax(shares, initial=top)
        line = ax.stairs(np.nan_to_num(shares).mean(axis=0), edges, baseline=None, color=tint)
        for fold, (own, error) in enumerate(zip(shares, errors, strict=True)):
            places = edges[:-1] + (fold + 1) / (len(shares) + 1) * edges[1]
            points = ax.errorbar(places, own, error, fmt=marker, color=colour(fold), markersize=3, linewidth=1)
            if is_signal and fold < 10:
                entries.append((points, f"Fold {fold}: area {with_error(areas.values[fold], areas.errors[fold])}"))
        entries.append((line, f"{'Signal' if is_signal else 'Background'}, all folds"))
    ax.set(
        yscale="log",
        xlim=(0, 1),
        ylim=(top / 2e3 or 1e-3, 30 * top or 1),
        xlabel="D",
        ylabel="Share of the fold's events",
    )
    legend(ax, entries, ncols=2, loc="upper center", columnspacing=1)
    caption(ax, run)


def plot_calibration(ax: Axes, run: RunRecord, checks: Checks) -> None:
    """Draw the signal fraction in each bin of D against the diagonal."""
    fractions, errors = signal_fractions(checks)
    half = 0.5 / len(fractions)
    points = ax.errorbar(
        np.linspace(half, 1 - half, len(fractions)),
        fractions,
        yerr=errors,
        xerr=half,
        fmt="o",
        color="black",
        markersize=4,
        linewidth=1,
    )
    (diagonal,) = ax.plot([0, 1], [0, 1], ":", color=SIGNAL)
    legend(ax, [(points, "Events that the trees have not seen"), (diagonal, "D itself")], loc="upper left")
    ax.set(xlim=(0, 1), ylim=(-0.02, 1.02), xlabel="D", ylabel="Observed s / (s + c·b)")
    caption(ax, run)
