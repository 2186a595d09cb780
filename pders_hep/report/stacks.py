"""A stacked prediction with its bands and the data, and their ratio. It serves D, the features and the fit."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from scipy.interpolate import make_interp_spline
from scipy.special import gammaincinv

from .._typing import Array
from ..results.agreement import Comparison
from ..results.counts import Band, Counts
from ..results.run import RunRecord
from ..results.tables import groups_of
from .style import BLINDED, COLOURS, SIGNAL, caption, legend, titled

_ONE_SIGMA_TAIL = 0.158655
_NARROW = 0.025  # with a bin of D below this among wider ones, all are drawn equally wide
_TOTAL = "Total uncertainty"

Entries = list[tuple[Any, str]]


@dataclass(frozen=True, eq=False)
class Stack:
    """All that a stacked plot and its ratio show."""

    region: str
    edges: Array
    x_label: str | None  # None for D
    backgrounds: list[tuple[str, Array]]  # with their titles
    signals: list[tuple[str, Array]]
    total_band: Band
    observed: Array  # NaN where there is none to show
    blinded: Array
    method_band: tuple[Band, str] | None = None  # the classifier's own, with its label
    note: str = ""
    is_fitted: bool = False  # then the signal is part of the prediction
    sizes: list[float] | None = None  # by which the backgrounds are ordered, if not by their yields
    data_weight: float = 1.0
    split_edges: Array | None = None  # of the bins of D, if the stack's are the categories within those

    @property
    def signal(self) -> Array:
        """The sum of the signals in each bin."""
        return sum((values for _, values in self.signals), np.zeros(len(self.observed)))

    @property
    def prediction(self) -> Array:
        """What the data is compared with: the backgrounds, and after a fit the signal too."""
        start = self.signal if self.is_fitted else np.zeros(len(self.observed))
        return sum((values for _, values in self.backgrounds), start)


def method_band(yields: Counts) -> tuple[Band, str]:
    """Return the classifier's own band and its label: the reference band, or without the bootstrap the paper's."""
    bands = yields.bands
    return (bands["reference"], "Reference band") if "reference" in bands else (bands["paper"], "Paper's ΔD band")


def _by_group(run: RunRecord, comparison: Comparison, role: str) -> list[tuple[str, Array]]:
    """Return the title and the summed values of each group of a role."""
    return [
        (titled(run, group, 24), np.sum([comparison.values[name] for name in members], axis=0))
        for (_, group), members in groups_of(run, comparison.region, role).items()
    ]


def stack_of(run: RunRecord, comparison: Comparison) -> Stack:
    """Arrange a comparison for drawing, with the samples summed by group, and any cut on D and the χ² as a note."""
    region = comparison.region
    variable = comparison.variable or region.observable
    is_banded = region.has_method_band and not comparison.variable
    found = comparison.goodness
    notes = ["{:g} ≤ D < {:g}".format(*comparison.d_range).replace("< 1", "≤ 1")] if comparison.d_range else []
    if found:
        notes.append(f"χ²/ndf = {found.chi2:.1f}/{found.degrees}, p = {found.p:.2g}")
    return Stack(
        region=region.name,
        edges=comparison.edges,
        x_label=titled(run, variable, 60) if variable else None,
        backgrounds=_by_group(run, comparison, "background"),
        signals=_by_group(run, comparison, "signal"),
        total_band=comparison.background.total_band,
        observed=comparison.observed,
        blinded=np.isnan(comparison.observed) & bool(region.with_role("data")),
        method_band=method_band(comparison.background) if is_banded else None,
        note=";  ".join(notes),
        data_weight=comparison.data_weight,
    )


def x_axis(ax: Axes, edges: Array, label: str | None) -> None:
    """Set the horizontal axis's range and label. None stands for D, whose very uneven bins are drawn equally wide."""
    widths = np.diff(edges)
    if label is None and widths.min() < min(_NARROW, widths.max() / 2):
        places = np.arange(len(edges))
        ax.set_xscale(
            "function", functions=(make_interp_spline(edges, places, 1), make_interp_spline(places, edges, 1))
        )
        shown = edges[:: math.ceil(len(edges) / 22)]
        ax.set_xticks(shown, [f"{edge:.4g}" for edge in shown], fontsize=10, rotation=45 if len(shown) > 11 else 0)
        ax.xaxis.set_minor_locator(NullLocator())
    ax.set(xlim=(edges[0], edges[-1]), xlabel=label or "D")


def _stack_axis(ax: Axes, stack: Stack) -> None:
    """Set a stack's horizontal axis. Lines mark the bins of D, if categories lie side by side within them."""
    if stack.split_edges is None:
        x_axis(ax, stack.edges, stack.x_label)
        return
    x_axis(ax, stack.split_edges, None)
    ax.vlines(stack.split_edges[1:-1], 0, 1, "white", linewidth=0.8, zorder=2, transform=ax.get_xaxis_transform())
    ax.set_xlabel("D, with each bin's categories side by side")


def shade(ax: Axes, edges: Array, centre: Array, band: Band, **style: Any) -> Any:
    """Fill a band around ``centre``, and return its handle. Bins that expect nothing stay clear."""
    centre = np.where(centre > 0, centre, np.nan)
    low, high = (np.repeat(limit, 2) for limit in (centre - band.down, centre + band.up))
    return ax.fill_between(np.repeat(edges, 2)[1:-1], low, high, linewidth=0, **style)


def _draw_bands(ax: Axes, stack: Stack, divisor: Array | float) -> Entries:
    """Draw the classifier's band in grey and the total one hatched, over ``divisor``; return their legend entries."""
    centre = stack.prediction / divisor

    def draw(band: Band, **style: Any) -> Any:
        return shade(ax, stack.edges, centre, Band(*np.divide(band, divisor)), zorder=3, **style)

    entries: Entries = []
    if stack.method_band:
        band, label = stack.method_band
        entries.append((draw(band, facecolor="black", alpha=0.25), label))
    entries.append((draw(stack.total_band, facecolor="none", edgecolor="0.2", hatch="////"), _TOTAL))
    return entries


def _data_errors(stack: Stack) -> Array:
    """Return the distances down and up to the ends of Garwood's interval, which stays right for small counts."""
    counts = stack.observed / stack.data_weight
    # hist.intervals has the same, but takes longer to import than several plots take to draw.
    low = np.where(counts > 0, gammaincinv(np.maximum(counts, 1), _ONE_SIGMA_TAIL), 0)
    high = gammaincinv(counts + 1, 1 - _ONE_SIGMA_TAIL)
    return np.array([counts - low, high - counts]) * stack.data_weight


def _draw_data(ax: Axes, stack: Stack, divisor: Array | float) -> Entries:
    """Draw the data over ``divisor``, shade the blinded bins, and return their legend entries."""
    counts = stack.observed
    entries: Entries = []
    if not np.isnan(counts).all():
        errors = _data_errors(stack) / divisor
        centres = (stack.edges[1:] + stack.edges[:-1]) / 2
        style: dict[str, Any] = {"fmt": "o", "color": "black", "markersize": 4, "linewidth": 1, "zorder": 5}
        entries.append((ax.errorbar(centres, counts / divisor, errors, **style), "Data"))
    spans = stack.edges[np.flatnonzero(np.diff(stack.blinded, prepend=False, append=False))].reshape(-1, 2)
    if areas := [ax.axvspan(*span, facecolor=BLINDED, edgecolor="0.7", zorder=0) for span in spans]:
        is_top = stack.x_label is None and len(spans) == 1 and stack.blinded[-1] and not stack.blinded[0]
        entries.append((areas[0], f"Data blinded from {spans[0, 0]:g}" if is_top else "Data blinded"))
    return entries


def _magnification(stack: Stack) -> float:
    """A round factor that shows a small signal on a linear scale."""
    tallest = max(values.max() for _, values in stack.signals)
    room = 0.6 * stack.prediction.max() / tallest if tallest > 0 else 0
    return max((step * 10.0**power for power in range(9) for step in (1, 2, 5) if step * 10**power <= room), default=1)


def draw_stack(ax: Axes, run: RunRecord, stack: Stack, log: bool) -> Axes:
    """Draw the backgrounds from the smallest up, with the signals, bands and data, and leave room for the legend."""
    edges = stack.edges
    entries: Entries = []
    chosen = {titled(run, group, 24): tint for group, tint in run.colours.items()}
    free = [tint for tint in COLOURS if tint not in chosen.values()] or COLOURS
    others = [free[at % len(free)] for at in range(len(stack.backgrounds))]
    below = np.zeros(len(stack.observed))
    order = np.argsort(stack.sizes or [values.sum() for _, values in stack.backgrounds], kind="stable").tolist()
    for at in order:
        title, values = stack.backgrounds[at]
        if not values.any():
            continue
        area = ax.stairs(
            below + values, edges, baseline=below, fill=True, color=chosen.get(title) or others[at], linewidth=0
        )
        entries.insert(0, (area, title))
        below = below + values
    factor = 1.0 if log or stack.is_fitted or not stack.signals else _magnification(stack)
    baseline = below if stack.is_fitted else 0.0
    lines = [(title, values * factor + baseline) for title, values in stack.signals]
    for at, (title, values) in enumerate(lines):
        line = ax.stairs(
            values,
            edges,
            baseline=None,
            color=chosen.get(title, SIGNAL),
            linewidth=2,
            linestyle=("-", "--", ":", "-.")[at % 4],
            zorder=4,
        )
        entries.append((line, title if factor == 1 else f"{title} × {factor:g}"))
    entries = _draw_data(ax, stack, 1.0) + entries + _draw_bands(ax, stack, 1.0)
    counts = np.nan_to_num(stack.observed)
    data_tops = counts if log else counts + np.nan_to_num(_data_errors(stack)[1])
    heights = np.concatenate([below, data_tops, *(values for _, values in lines)])
    heights = heights[heights > 0]
    legend_rows = math.ceil(len(entries) / 3) + (1 if stack.note else 0)
    legend_share = min(0.1 + 0.065 * legend_rows, 0.6)
    if len(heights) and log:
        peak = max((values.max() for _, values in lines), default=np.inf)
        bottom = min(
            max(heights.min() / 2, min(below.max(), peak) / 300, heights.max() / 1e8),
            below[below > 0].min(initial=np.inf) / 2,
        )
        ax.set(yscale="log", ylim=(bottom, bottom * (heights.max() / bottom) ** (1 / (1 - legend_share))))
    else:
        ax.set_ylim(min(below.min(), 0), heights.max() / (1 - legend_share) if len(heights) else 1)
    legend(ax, entries, ncols=3, loc="upper center", columnspacing=1.2, handlelength=1.6, title=stack.note or None)
    _stack_axis(ax, stack)
    ax.set_ylabel("Events per bin")
    caption(ax, run, stack.region)
    return ax


def draw_ratio(ax: Axes, stack: Stack) -> Axes:
    """Draw the ratio to the prediction. Every point is on the scale, which turns logarithmic above 2 if it must."""
    divisor = np.where(stack.prediction > 0, stack.prediction, np.nan)
    _draw_bands(ax, stack, divisor)
    extra_signal = 0.0 if stack.is_fitted else stack.signal
    line = 1 + extra_signal / divisor
    ax.stairs(line, stack.edges, baseline=None, color=SIGNAL, linewidth=1.5, zorder=4, visible=not stack.is_fitted)
    ax.axhline(1, color="black", linewidth=0.8)
    _draw_data(ax, stack, divisor)
    ratios = np.concatenate([stack.observed / divisor, line])
    lowest, highest = np.nanmin(ratios, initial=1), np.nanmax(ratios, initial=1)
    if highest > 3.5:
        ax.set_yscale("symlog", linthresh=2, linscale=0.7)
        decades = np.arange(1, 9, 2 if highest > 1e3 else 1)
        candidates = (2, 5, 10, 20) if highest < 20 else (10**decades).tolist()
        ticks = [0, 1, *(tick for tick in candidates if tick < 1.5 * highest)]
        ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.yaxis.set_minor_locator(NullLocator())
        ax.set_ylim(0, 1.6 * highest)
    else:
        ax.set_ylim((0.51, 1.49) if lowest > 0.6 and highest < 1.4 else (-0.05, max(1.99, 1.15 * highest)))
    _stack_axis(ax, stack)
    ax.set_ylabel("Over fit" if stack.is_fitted else "Over bkg.")
    return ax
