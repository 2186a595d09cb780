"""Plots of a result. ``region`` is a region's name; the default is the reference region."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from scipy.special import gammaincinv

from ..analysis.result import Result, run_of
from ..errors import InputError, suggest
from ..results.counts import Band, Counts
from ..results.region import RegionRecord
from ..tree.jit import Array
from .style import BACKGROUND, SIGNAL, axes, colour, legend, literal

_MOST_SOURCES = 9
_ONE_SIGMA_TAIL = 0.158655


def _pick(choices: dict[str, Any], name: str, what: str) -> Any:
    if name not in choices:
        raise InputError(f"There is no {what} '{name}'. {suggest(name, choices)}")
    return choices[name]


def _region(result: Result, name: str | None) -> RegionRecord:
    return run_of(result).main if name is None else _pick(run_of(result).regions, name, "region")


def _method_band(yields: Counts) -> tuple[Band, str]:
    bands = yields.bands
    return (bands["reference"], "Reference band") if "reference" in bands else (bands["paper"], "Paper's ΔD band")


def _shade(ax: Axes, edges: Array, centre: Array, band: Band, **style: Any) -> Any:
    low, high = (np.append(limit, limit[-1]) for limit in (centre - band.down, centre + band.up))
    return ax.fill_between(edges, low, high, step="post", linewidth=0, **style)


def _background_bands(ax: Axes, background: Counts, divisor: Array | float) -> list[tuple[Any, str]]:
    method, label = _method_band(background)
    styles: list[tuple[Band, str, dict[str, Any]]] = [
        (method, label, {"facecolor": "black", "alpha": 0.22}),
        (background.bands["total"], "Total uncertainty", {"facecolor": "none", "edgecolor": "0.2", "hatch": "////"}),
    ]
    centre = background.values / divisor
    return [
        (_shade(ax, background.edges, centre, Band(*np.divide(band, divisor)), zorder=3, **style), label)
        for band, label, style in styles
    ]


def _data_points(ax: Axes, region: RegionRecord, divisor: Array | float) -> list[tuple[Any, str]]:
    if region.blinded.any() and region.with_role("data"):
        ax.axvspan(region.edges[:-1][region.blinded][0], 1, color="0.93", zorder=0)
    counts = region.observed
    if np.isnan(counts).all():
        return []
    # Garwood's interval stays right for small counts.
    low = np.where(counts > 0, gammaincinv(np.maximum(counts, 1), _ONE_SIGMA_TAIL), 0)
    errors = np.array([counts - low, gammaincinv(counts + 1, 1 - _ONE_SIGMA_TAIL) - counts]) / divisor
    centres = (region.edges[1:] + region.edges[:-1]) / 2
    points = ax.errorbar(centres, counts / divisor, errors, fmt="o", color="black", markersize=4, linewidth=1, zorder=5)
    return [
        (points, f"Data, blinded from {region.edges[:-1][region.blinded][0]:g}" if region.blinded.any() else "Data")
    ]


def _groups(result: Result, region: RegionRecord, role: str) -> dict[str, Array]:
    groups: dict[str, Array] = {}
    for name, yields in region.with_role(role).items():
        group = result.normalisation[name].group
        groups[group] = groups.get(group, 0) + yields.values
    return groups


def _caption(ax: Axes, result: Result, region: RegionRecord) -> None:
    if result.luminosity:
        amount, unit = (result.luminosity / 1000, "fb") if result.luminosity >= 1000 else (result.luminosity, "pb")
        ax.set_title(f"{amount:.4g} {unit}$^{{-1}}$", loc="right", fontsize="medium")
    notes = [literal(region.name)] if len(result.regions) > 1 else []
    if run_of(result).provenance.skipped_files:
        notes.append(f"{len(run_of(result).provenance.skipped_files)} unreadable file(s) skipped")
    ax.set_title(", ".join(notes), loc="left", fontsize="medium")


def _d_axis(ax: Axes, y_label: str) -> None:
    ax.set(xlim=(0, 1), xlabel="D", ylabel=y_label)


def plot_stack(result: Result, ax: Axes | None = None, *, region: str | None = None, log: bool = True) -> Axes:
    """The stacked backgrounds with their bands, the signal on its own, and the data."""
    ax, shown = axes(ax), _region(result, region)
    edges = shown.edges
    entries: list[tuple[Any, str]] = []
    groups = list(enumerate(_groups(result, shown, "background").items()))
    below = np.zeros(len(edges) - 1)
    for position, (name, values) in sorted(groups, key=lambda group: group[1][1].sum()):
        filled = ax.stairs(below + values, edges, baseline=below, fill=True, color=colour(position), linewidth=0)
        entries.insert(0, (filled, literal(name, 24)))
        below = below + values
    signals = _groups(result, shown, "signal")
    for position, (name, values) in enumerate(signals.items()):
        dashes = ("-", "--", ":", "-.")[position % 4]
        line = ax.stairs(values, edges, baseline=None, color=SIGNAL, linewidth=2, linestyle=dashes, zorder=4)
        entries.append((line, literal(name, 24)))
    entries = _data_points(ax, shown, 1.0) + entries + _background_bands(ax, shown.total("background"), 1.0)
    heights = np.concatenate([below, np.nan_to_num(shown.observed), *signals.values()])
    heights, legend_share = heights[heights > 0], min(0.08 + 0.06 * -(-len(entries) // 3), 0.6)
    if len(heights) and log:
        bottom = max(heights.min() / 2, min(below.max(), np.max(list(signals.values()))) / 300, heights.max() / 1e8)
        bottom = min(bottom, below[below > 0].min(initial=np.inf) / 2)
        ax.set(yscale="log", ylim=(bottom, bottom * (heights.max() / bottom) ** (1 / (1 - legend_share))))
    elif len(heights):
        ax.set_ylim(min(below.min(), 0), heights.max() / (1 - legend_share))
    legend(ax, entries, ncols=3, loc="upper center", columnspacing=1.2, handlelength=1.6)
    _d_axis(ax, "Events per bin")
    _caption(ax, result, shown)
    return ax


def plot_ratio(result: Result, ax: Axes | None = None, *, region: str | None = None) -> Axes:
    """The data, the bands and signal plus background, over the background."""
    ax, shown = axes(ax), _region(result, region)
    background = shown.total("background")
    divisor = np.where(background.values > 0, background.values, np.nan)
    _background_bands(ax, background, divisor)
    with_signal = 1 + shown.total("signal").values / divisor
    ax.stairs(with_signal, shown.edges, baseline=None, color=SIGNAL, linewidth=1.5, zorder=4)
    ax.axhline(1, color="black", linewidth=0.8)
    _data_points(ax, shown, divisor)
    ratios = shown.observed / divisor
    top = 1.25 * np.quantile(ratios[np.isfinite(ratios)], 0.9) if np.isfinite(ratios).any() else 0
    ax.set_ylim(0, top) if top > 2 else ax.set_ylim(0.01, 1.99)
    beyond = ratios > ax.get_ylim()[1]
    centres = (shown.edges[1:] + shown.edges[:-1]) / 2
    ax.plot(centres[beyond], np.full(beyond.sum(), 0.93), "k^", transform=ax.get_xaxis_transform(), zorder=5)
    _d_axis(ax, "Over bkg.")
    return ax


def plot_shapes(result: Result, ax: Axes | None = None, *, region: str | None = None) -> Axes:
    """Each class's share of its selected events per bin, with the reference band, or the paper's."""
    ax, shown, entries = axes(ax), _region(result, region), []
    top = 0.0
    for role, shade in (("signal", SIGNAL), ("background", BACKGROUND)):
        yields = shown.total(role)
        total = yields.selected if yields.selected > 0 else 1.0
        band, label = _method_band(yields)
        line = ax.stairs(yields.values / total, shown.edges, baseline=None, color=shade, linewidth=2)
        area = _shade(ax, shown.edges, yields.values / total, Band(*np.divide(band, total)), color=shade, alpha=0.25)
        entries.append(((area, line), role.capitalize()))
        top = max(top, yields.values.max() / total)
    ax.set_ylim(0, 1.3 * top or 1)
    legend(ax, entries, title=f"Shaded: {label[0].lower()}{label[1:]}", title_fontsize=11, loc="upper center")
    _d_axis(ax, "Share of selected events")
    _caption(ax, result, shown)
    return ax


def plot_roc(result: Result, ax: Axes | None = None, *, region: str | None = None) -> Axes:
    """Background rejection against signal efficiency, with the best cut marked."""
    ax, shown = axes(ax), _region(result, region)
    roc, best = shown.roc(), shown.best_cut()
    (line,) = ax.plot(roc.signal_efficiency, 1 - roc.background_efficiency, color=SIGNAL, linewidth=2)
    entries: list[tuple[Any, str]] = [(line, f"PDE-RS, area {shown.auc:.3f} ± {shown.auc_error:.3f}")]
    entries.append((ax.plot([0, 1], [1, 0], ":", color="0.4")[0], "Chance"))
    if best:
        (point,) = ax.plot(best.signal.efficiency, 1 - best.background.efficiency, "ko")
        entries.append((point, f"Best cut, D ≥ {best.d:g}"))
    legend(ax, entries, loc="lower left")
    ax.set(xlim=(0, 1), ylim=(0, 1.03), xlabel="Signal efficiency", ylabel="Background rejection")
    _caption(ax, result, shown)
    return ax


def plot_sources(
    result: Result, ax: Axes | None = None, *, region: str | None = None, role: str = "background"
) -> Axes:
    """Each source's larger side, relative to the yield, per bin. Of many sources, the smallest are summed."""
    ax, shown = axes(ax), _region(result, region)
    yields = shown.total(role)
    percent = 100 / np.where(yields.values > 0, yields.values, np.nan)
    sizes = {name: np.maximum(*band) * percent for name, band in yields.sources.items()}
    names = sorted(sizes, key=lambda name: -np.nansum(sizes[name]))
    lines = [(literal(name, 22), sizes[name]) for name in names[: _MOST_SOURCES - 1]]
    if rest := names[_MOST_SOURCES - 1 :]:
        lines.append((f"{len(rest)} more", np.sqrt(sum(sizes[name] ** 2 for name in rest))))
    total, (method, label) = np.maximum(*yields.bands["total"]) * percent, _method_band(yields)
    styled: list[tuple[str, Array, dict[str, Any]]] = [
        ("Total", total, {"color": "black", "linewidth": 2.2}),
        *((name, values, {"color": colour(at), "linewidth": 1.6}) for at, (name, values) in enumerate(lines)),
        (label, method.up * percent, {"color": "black", "linewidth": 1.3, "linestyle": "--"}),
    ]
    entries = [(ax.stairs(values, shown.edges, baseline=None, **style), name) for name, values, style in styled]
    highest = np.nan_to_num(np.fmax(total, method.up * percent)).max()
    ax.set_ylim(0, 1.45 * min(highest, 100) or 1)
    legend(ax, entries, ncols=3, loc="upper center", columnspacing=1.2)
    _d_axis(ax, f"Uncertainty of the {literal(role)} [%]")
    _caption(ax, result, shown)
    return ax


def plot_feature(result: Result, feature: str, ax: Axes | None = None) -> Axes:
    """One feature of the reference events, with the extent of a typical volume at its median."""
    ax, summary = axes(ax), _pick(run_of(result).features, feature, "feature")
    entries: list[tuple[Any, str]] = []
    for label, values, shade in (("Signal", summary.signal, SIGNAL), ("Background", summary.background, BACKGROUND)):
        shares = np.divide(values, sum(values) if sum(values) > 0 else 1)
        entries.append((ax.stairs(shares, summary.edges, color=shade, linewidth=2), label))
    if summary.volume:
        entries.append((ax.axvspan(*summary.volume, facecolor="0.88", edgecolor="0.5", zorder=0), "Typical volume"))
    ax.set(xlim=(summary.edges[0], summary.edges[-1]), ylim=(0, 1.25 * ax.get_ylim()[1]))
    ax.set(xlabel=literal(feature, 60), ylabel="Share of events in range")
    legend(
        ax, entries, loc="upper right", title=None if summary.volume else "Ignored by the classifier", title_fontsize=11
    )
    _caption(ax, result, run_of(result).main)
    return ax


def plot_histogram(
    result: Result, name: str, ax: Axes | None = None, *, region: str | None = None, role: str = "background"
) -> Axes:
    """One of the analysis's ``histograms`` against D, summed over the samples of a role."""
    ax, shown = axes(ax), _region(result, region)
    by_sample = _pick(shown.histograms, name, "histogram")
    edges = next(iter(by_sample.values())).axes[0].edges
    values = sum(
        (by_sample[sample].values() for sample in shown.with_role(role)),
        np.zeros((len(edges) - 1, len(shown.blinded))),
    )
    positive = values[values > 0]
    norm = LogNorm(positive.min() / 1.1, positive.max()) if len(positive) else None
    mesh = ax.pcolormesh(shown.edges, edges, np.ma.masked_less_equal(values, 0), norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=f"{literal(role).capitalize()} events")
    _d_axis(ax, literal(name, 50))
    _caption(ax, result, shown)
    return ax
