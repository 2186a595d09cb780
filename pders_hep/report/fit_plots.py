"""Plots of a fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from .._typing import Array
from ..fit.model import Channel
from ..fit.outcome import FitRecord, HypothesisFit, LikelihoodScan, Prediction, Pull
from ..results.counts import Band
from ..results.run import RunRecord
from .check_plots import draw_matrix
from .stacks import Entries, Stack
from .style import BACKGROUND, SIGNAL, caption, legend, titled

MOST_PARAMETERS = 30  # in a plot; the page's table has all
MOST_CORRELATED = 12
SIMULATION = "Simulation's statistics"
_ORANGE = "#ffa90e"


def _stacked(run: RunRecord, channel: Channel, prediction: Prediction) -> dict[tuple[str, ...], Array]:
    """The backgrounds by their groups, in the order that gives a group its colour."""
    samples = run.regions[channel.name].with_role("background")
    stacked: dict[tuple[str, ...], Array] = {
        (run.normalisation[sample].group,): np.zeros(len(channel.starts)) for sample in samples
    }
    for process in channel.processes:
        if process.name in prediction.processes and (process.role == "background" or process.sign < 0):
            members = [process.subtracted_from] if process.subtracted_from else process.members
            groups = tuple(dict.fromkeys(run.normalisation[member].group for member in members))
            stacked[groups] = stacked.get(groups, 0) + np.array(prediction.processes[process.name].values)
    return stacked


def fitted_stack(run: RunRecord, record: FitRecord, name: str, prediction: Prediction, is_after: bool) -> Stack:
    """Build one channel's pre-fit or post-fit stack.

    The band is of all that is stacked: the background before the fit, and the signal too after it.
    """
    channel = next(c for c in record.model.channels if c.name == name)
    region = run.regions[name]
    stacked = _stacked(run, channel, prediction)
    mu = record.numbers.mu
    is_seen = channel.observed is not None
    after = "After the fit to the unblinded regions, at μ = 0" if mu is None else f"After the fit: μ = {mu:.3g}"
    errors = np.array((prediction.total if is_after else prediction.background).errors)
    signal = ("Signal + background" if is_after else "Signal", np.array(prediction.signal.values))
    return Stack(
        region=name,
        edges=channel.edges,
        x_label=titled(run, region.observable, 60) if region.observable else None,
        backgrounds=[(" + ".join(titled(run, g, 24) for g in groups), values) for groups, values in stacked.items()],
        signals=[signal] if mu is not None or not is_after else [],
        total_band=Band(errors, errors),
        observed=np.full(len(errors), np.nan) if channel.observed is None else channel.observed,
        blinded=np.full(len(errors), not is_seen and bool(region.with_role("data")) and not run.provenance.fraction),
        note=after if is_after else "Before the fit",
        is_fitted=is_after,
        sizes=[values.sum() for values in _stacked(run, channel, record.before[name]).values()],
        split_edges=region.edges if region.categories else None,
    )


def _label_rows(ax: Axes, run: RunRecord, names: list[str], room: float = 1.2) -> Array:
    """Label a row for each name from the top down, with ``room`` for a legend above, and return their heights."""
    places = -np.arange(len(names))
    ax.set_yticks(places, [titled(run, name, 26) for name in names], fontsize=min(12, 300 / len(names)))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set_ylim(0.4 - len(names), 0.5 + room * max(len(names) / 10, 0.5))
    caption(ax, run)
    return places


def _draw_pulls(ax: Axes, run: RunRecord, pulls: dict[float, tuple[str, Pull]], reach: float = 2.5) -> Entries:
    """Draw pulls and free rates as points. ``pulls`` are keyed by their place on the vertical axis."""
    entries: Entries = []
    for is_free, tint, label in ((False, "black", "Pull"), (True, SIGNAL, "Free factor")):
        chosen = {
            place: pull
            for place, (name, pull) in pulls.items()
            if is_free == (name in run.sources and run.sources[name].type == "free")
        }
        if chosen:
            values, errors = np.array(list(chosen.values())).T
            entries.append((ax.errorbar(values, list(chosen), xerr=errors, fmt="o", color=tint, markersize=5), label))
            reach = max(reach, 1.1 * np.max(np.abs(values) + np.nan_to_num(errors)))
    ax.set_xlim(-reach, reach)
    return entries


def plot_pulls(ax: Axes, run: RunRecord, record: FitRecord) -> None:
    """Draw the largest pulls over the pre-fit band of ±1."""
    pulls = sorted((record.numbers.pulls or {}).items(), key=lambda item: -abs(item[1].value))[:MOST_PARAMETERS]
    places = _label_rows(ax, run, [name for name, _ in pulls])
    entries: Entries = [(ax.axvspan(-1, 1, color=BACKGROUND, alpha=0.2, linewidth=0), "Before the fit")]
    entries += _draw_pulls(ax, run, dict(zip(places, pulls, strict=True)))
    ax.set_xlabel("Pull, in units of the uncertainty before the fit")
    legend(ax, entries, loc="upper center", ncols=3)


def plot_impacts(ax: Axes, run: RunRecord, record: FitRecord) -> None:
    """Draw bars for the largest impacts on μ, and points for the pulls on a second scale."""
    found = record.numbers
    simulation = record.simulation_impact or 0.0
    rows: list[tuple[str | None, float, float]] = [(name, *sides) for name, sides in (found.impacts or {}).items()]
    rows = [*rows[:MOST_PARAMETERS], (None, simulation, -simulation)]
    rows.sort(key=lambda row: -max(map(abs, row[1:])))
    places = _label_rows(ax, run, [name or SIMULATION for name, *_ in rows], room=2)
    up, down = np.array([sides for _, *sides in rows]).T
    entries: Entries = [
        (ax.barh(places + 0.2, up, 0.4, color=BACKGROUND), "One error higher"),
        (ax.barh(places - 0.2, down, 0.4, color=_ORANGE), "One error lower"),
    ]
    reach = 1.1 * np.abs([up, down]).max() or 1
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(xlim=(-reach, reach), xlabel="Change of μ" if found.mu is not None else "Expected change of μ")
    ax.locator_params(axis="x", nbins=6)
    pulls = found.pulls or {}
    shown = {at: (name, pulls[name]) for at, (name, *_) in zip(places, rows, strict=True) if name and name in pulls}
    if shown:
        bars = ax
        ax = bars.twiny()
        bars.xaxis.set_ticks_position("bottom")
        entries += _draw_pulls(ax, run, shown)
        ax.vlines([-1, 1], places[-1] - 0.5, 0.5, "0.4", ":", linewidth=1)
        ax.spines["bottom"].set_position(("outward", 48))
        ax.tick_params(which="both", top=False, labeltop=False, bottom=True, labelbottom=True)
        ax.xaxis.set_label_position("bottom")
        ax.set_xlabel("Pull, or free factor")
    legend(ax, entries, loc="upper center", ncols=2, frameon=True, framealpha=1, edgecolor="none")


def plot_scan(ax: Axes, run: RunRecord, scan: LikelihoodScan, is_observed: bool) -> None:
    """Draw −2 Δ ln L against μ, in full and with the statistical error alone."""
    entries: Entries = [
        (ax.plot(scan.mu, scan.total, color="black")[0], "Observed" if is_observed else "Expected for μ = 1"),
        (ax.plot(scan.mu, scan.statistical, color=BACKGROUND, linestyle="--")[0], "Statistical only"),
    ]
    for sigmas in (1, 2):
        ax.axhline(sigmas**2, color="0.6", linewidth=0.8)
        ax.annotate(f"{sigmas}σ", (0.02, sigmas**2), (0, 3), ax.get_yaxis_transform(), "offset points", size="small")
    ax.set(xlim=(scan.mu[0], scan.mu[-1]), ylim=(0, 8), xlabel="μ", ylabel="−2 Δ ln L")
    legend(ax, entries, loc="upper center", frameon=True, framealpha=1, edgecolor="none")
    caption(ax, run)


def plot_fit_correlations(ax: Axes, run: RunRecord, record: FitRecord) -> None:
    """Draw the correlations of μ and of the parameters that are most correlated with any other."""
    correlations = record.numbers.correlations or {}
    names = list(correlations)
    matrix = np.array([list(row.values()) for row in correlations.values()])
    strongest = np.abs(matrix - np.eye(len(names))).max(axis=0)
    kept = [0, *sorted(1 + np.argsort(-strongest[1:], kind="stable")[: MOST_CORRELATED - 1])]
    draw_matrix(ax, matrix[np.ix_(kept, kept)], ["μ", *(titled(run, names[at], 20) for at in kept[1:])])
    caption(ax, run)


def plot_limits(ax: Axes, run: RunRecord, fits: dict[str, HypothesisFit]) -> None:
    """Draw each hypothesis's expected and observed limits. One whose fit failed keeps its row, empty."""
    places = _label_rows(ax, run, list(fits), room=1.8)
    bands = np.array([found.expected_limit or [np.nan] * 5 for found in fits.values()]).T
    observed = np.array([found.observed_limit for found in fits.values()], float)
    entries: Entries = [
        (ax.barh(places, bands[4] - bands[0], 0.7, bands[0], color="#f5bb54"), "Expected ± 2σ"),
        (ax.barh(places, bands[3] - bands[1], 0.7, bands[1], color="#607641"), "Expected ± 1σ"),
        (ax.vlines(bands[2], places - 0.35, places + 0.35, "black", "--"), "Expected"),
    ]
    if np.isfinite(observed).any():
        entries.append((ax.plot(observed, places, "ko")[0], "Observed"))
    ax.axvline(1, color=SIGNAL, linewidth=1, ymax=0.8)
    lowest, highest = np.nanmin([*bands[0], *observed]), np.nanmax([*bands[4], *observed])
    if highest > 30 * lowest:
        ax.set(xscale="log", xlim=(lowest / 2, highest * 2))
    else:
        ax.set_xlim(0, 1.15 * highest)
    ax.set_xlabel("Upper limit on μ, 95% CLs")
    legend(ax, entries, loc="upper center", ncols=2)
