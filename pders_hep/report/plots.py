"""Plots of a result. ``region`` is a region's name; the default is the reference region."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from .._typing import Array
from ..analysis.result import Result, run_of
from ..errors import InputError, suggest
from ..results.agreement import compare
from ..results.counts import Band
from ..results.region import RegionRecord
from .stacks import draw_ratio, draw_stack, method_band, shade, stack_of, x_axis
from .style import BACKGROUND, SIGNAL, axes, caption, colour, legend, literal, titled

_MOST_SOURCES = 9


def _pick(choices: dict[str, Any], name: str, what: str) -> Any:
    """Look a name up, or raise an InputError that says there is no such ``what`` and suggests another."""
    if name not in choices:
        raise InputError(f"There is no {what} '{name}'. {suggest(name, choices)}")
    return choices[name]


def _region(result: Result, name: str | None) -> RegionRecord:
    """Return the named region, or the reference region for None."""
    return run_of(result).main if name is None else _pick(run_of(result).regions, name, "region")


def plot_stack(result: Result, ax: Axes | None = None, *, region: str | None = None, log: bool = True) -> Axes:
    """Draw the stacked backgrounds with their bands, the signal on its own, and the data.

    Parameters
    ----------
    result : Result
        What ``run`` or ``Result.load`` returned.
    ax : Axes, optional
        Where to draw. The default is the current axes.
    region : str, optional
        A region's name. The default is the reference region.
    log : bool
        Use a logarithmic scale. On a linear one, a small signal is magnified by a round factor.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If the result has no such region.

    Examples
    --------
    >>> from pders_hep import report
    >>> ax = report.plot_stack(result, log=False)
    """
    run = run_of(result)
    return draw_stack(axes(ax), run, stack_of(run, compare(run, _region(result, region))), log)


def plot_ratio(result: Result, ax: Axes | None = None, *, region: str | None = None) -> Axes:
    """Draw the data, the bands and signal plus background, each divided by the background.

    Parameters
    ----------
    result : Result
        What ``run`` or ``Result.load`` returned.
    ax : Axes, optional
        Where to draw. The default is the current axes.
    region : str, optional
        A region's name. The default is the reference region.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If the result has no such region.
    """
    run = run_of(result)
    return draw_ratio(axes(ax), stack_of(run, compare(run, _region(result, region))))


def _label_axes(ax: Axes, result: Result, region: RegionRecord, y_label: str) -> None:
    """Label both axes of a plot in the region's own bins, and add the caption."""
    run = run_of(result)
    x_axis(ax, region.edges, titled(run, region.observable, 60) if region.observable else None)
    ax.set_ylabel(y_label)
    caption(ax, run, region.name)


def plot_shapes(result: Result, ax: Axes | None = None, *, region: str | None = None) -> Axes:
    """Draw each class's share of its selected events per bin, with the reference band, or else the paper's.

    Parameters
    ----------
    result : Result
        What ``run`` or ``Result.load`` returned.
    ax : Axes, optional
        Where to draw. The default is the current axes.
    region : str, optional
        A region's name. The default is the reference region.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If the result has no such region.
    """
    ax = axes(ax)
    shown = _region(result, region)
    entries = []
    top = 0.0
    for role, tint in (("signal", SIGNAL), ("background", BACKGROUND)):
        yields = shown.total(role)
        total = yields.selected if yields.selected > 0 else 1.0
        band, label = method_band(yields)
        line = ax.stairs(yields.values / total, shown.edges, baseline=None, color=tint, linewidth=2)
        if not shown.has_method_band:
            band, label = yields.total_band, "Total uncertainty"
        area = shade(ax, shown.edges, yields.values / total, Band(*np.divide(band, total)), color=tint, alpha=0.25)
        entries.append(((area, line), role.capitalize()))
        top = max(top, yields.values.max() / total)
    ax.set_ylim(0, 1.3 * top or 1)
    legend(ax, entries, title=f"Shaded: {label[0].lower()}{label[1:]}", title_fontsize=11, loc="upper center")
    _label_axes(ax, result, shown, "Share of selected events")
    return ax


def plot_roc(result: Result, ax: Axes | None = None, *, region: str | None = None) -> Axes:
    """Draw the background against the signal efficiency, on a logarithmic scale so that the best cut stands clear.

    Parameters
    ----------
    result : Result
        What ``run`` or ``Result.load`` returned.
    ax : Axes, optional
        Where to draw. The default is the current axes.
    region : str, optional
        A region's name. The default is the reference region.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If the result has no such region.
    """
    ax = axes(ax)
    shown = _region(result, region)
    roc = shown.roc()
    best = None if shown.observable else shown.best_cut()
    passing = np.where(roc.background_efficiency > 0, roc.background_efficiency, np.nan)
    chance = np.geomspace(1e-9, 1, 200)
    (line,) = ax.plot(roc.signal_efficiency, passing, color=SIGNAL, linewidth=2)
    entries: list[tuple[Any, str]] = [(line, f"PDE-RS, area {shown.auc:.3f} ± {shown.auc_error:.3f}")]
    entries.append((ax.plot(chance, chance, ":", color="0.4")[0], "Chance"))
    lowest = np.nanmin(passing[roc.signal_efficiency >= 0.02], initial=0.02)
    if best:
        (point,) = ax.plot(best.signal.efficiency, best.background.efficiency, "ko")
        entries.append((point, f"Best cut, D ≥ {best.d:g}"))
        lowest = min(lowest, best.background.efficiency)
    legend(ax, entries, loc="lower right")
    ax.set(
        yscale="log",
        xlim=(0, 1),
        ylim=(max(lowest / 2, 1e-9), 1.1),
        xlabel="Signal efficiency",
        ylabel="Background efficiency",
    )
    caption(ax, run_of(result), shown.name)
    return ax


def plot_sources(
    result: Result, ax: Axes | None = None, *, region: str | None = None, role: str = "background"
) -> Axes:
    """Draw each source's larger side in percent of the yield per bin. Of many, the smallest are added in quadrature.

    Parameters
    ----------
    result : Result
        What ``run`` or ``Result.load`` returned.
    ax : Axes, optional
        Where to draw. The default is the current axes.
    region : str, optional
        A region's name. The default is the reference region.
    role : str
        Whose samples are summed, such as "signal" or "background".

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If the result has no such region or role.
    """
    ax = axes(ax)
    shown = _region(result, region)
    yields = shown.total(role)
    percent = 100 / np.where(yields.values > 0, yields.values, np.nan)
    sizes = {name: np.maximum(*band) * percent for name, band in yields.sources.items()}
    names = sorted(sizes, key=lambda name: -np.nansum(sizes[name]))
    lines = [(titled(run_of(result), name, 22), sizes[name]) for name in names[: _MOST_SOURCES - 1]]
    if rest := names[_MOST_SOURCES - 1 :]:
        lines.append((f"{len(rest)} more", np.sqrt(sum(sizes[name] ** 2 for name in rest))))
    total = np.maximum(*yields.bands["total"]) * percent
    method, label = method_band(yields)
    styled: list[tuple[str, Array, dict[str, Any]]] = [
        ("Total", total, {"color": "black", "linewidth": 2.2}),
        *((name, values, {"color": colour(at), "linewidth": 1.6}) for at, (name, values) in enumerate(lines)),
    ]
    if shown.has_method_band:
        styled.append((label, method.up * percent, {"color": "black", "linewidth": 1.3, "linestyle": "--"}))
    entries = [(ax.stairs(values, shown.edges, baseline=None, **style), name) for name, values, style in styled]
    highest = np.nan_to_num(np.fmax(total, method.up * percent)).max()
    ax.set_ylim(0, 1.45 * min(highest, 100) or 1)
    legend(ax, entries, ncols=3, loc="upper center", columnspacing=1.2)
    _label_axes(ax, result, shown, f"Uncertainty of the {literal(role)} [%]")
    return ax


def plot_feature(result: Result, feature: str, ax: Axes | None = None) -> Axes:
    """Draw one feature of the reference events, with the extent of a typical volume at its median.

    Parameters
    ----------
    result : Result
        What ``run`` or ``Result.load`` returned.
    feature : str
        The name of one of the analysis's features.
    ax : Axes, optional
        Where to draw. The default is the current axes.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If the result has no such feature.
    """
    ax = axes(ax)
    summary = _pick(run_of(result).features, feature, "feature")
    entries: list[tuple[Any, str]] = []
    for label, values, tint in (("Signal", summary.signal, SIGNAL), ("Background", summary.background, BACKGROUND)):
        shares = np.divide(values, sum(values) if sum(values) > 0 else 1)
        entries.append((ax.stairs(shares, summary.edges, color=tint, linewidth=2), label))
    if summary.volume:
        entries.append((ax.axvspan(*summary.volume, facecolor="0.88", edgecolor="0.5", zorder=0), "Typical volume"))
    ax.set(xlim=(summary.edges[0], summary.edges[-1]), ylim=(0, 1.25 * ax.get_ylim()[1]))
    ax.set(xlabel=titled(run_of(result), feature, 60), ylabel="Share of events in range")
    is_ignored = not summary.volume and any(other.volume for other in run_of(result).features.values())
    legend(ax, entries, loc="upper right", title="Ignored by the classifier" if is_ignored else None)
    caption(ax, run_of(result))
    return ax


def plot_histogram(
    result: Result, name: str, ax: Axes | None = None, *, region: str | None = None, role: str = "background"
) -> Axes:
    """Draw one of the analysis's ``histograms`` against D as a colour map, summed over the samples of a role.

    Parameters
    ----------
    result : Result
        What ``run`` or ``Result.load`` returned.
    name : str
        The histogram's name.
    ax : Axes, optional
        Where to draw. The default is the current axes.
    region : str, optional
        A region's name. The default is the reference region.
    role : str
        Whose samples are summed, such as "signal" or "background".

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If the result has no such histogram or region.
    """
    ax = axes(ax)
    shown = _region(result, region)
    by_sample = _pick(shown.histograms, name, "histogram")
    edges, d_edges = (axis.edges for axis in next(iter(by_sample.values())).axes)
    values = sum(
        (by_sample[sample].values() for sample in shown.with_role(role)),
        np.zeros((len(edges) - 1, len(d_edges) - 1)),
    )
    positive = values[values > 0]
    norm = LogNorm(positive.min() / 1.1, positive.max()) if len(positive) else None
    mesh = ax.pcolormesh(d_edges, edges, np.ma.masked_less_equal(values, 0), norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=f"{literal(role).capitalize()} events")
    x_axis(ax, d_edges, None)
    ax.set_ylabel(titled(run_of(result), name, 50))
    caption(ax, run_of(result), shown.name)
    return ax
