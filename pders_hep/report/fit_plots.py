"""Plots of a fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from ..fit.outcome import FitRecord, HypothesisFit
from ..results.counts import Band
from ..results.run import RunRecord
from ..tree.jit import Array
from .stacks import Entries, Stack
from .style import BACKGROUND, SIGNAL, caption, legend, titled

MOST_PARAMETERS = 30  # in a plot; the page's table has all


def fitted_stack(run: RunRecord, record: FitRecord, channel: str, is_after: bool) -> Stack:
    prediction, region = (record.after if is_after else record.before)[channel], run.regions[channel]
    groups: dict[str, dict[str, Array]] = {"signal": {}, "background": {}}
    for name, counts in region.with_role("background").items():  # in the order that gives a group its colour
        groups[counts.role][titled(run, run.normalisation[name].group, 24)] = np.zeros(len(prediction.errors))
    for name, values in prediction.processes.items():
        role, members = record.processes[name]
        own = dict.fromkeys(titled(run, run.normalisation[member].group, 24) for member in members)
        title = "Signal" if role == "signal" else " + ".join(own)
        groups[role][title] = groups[role].get(title, 0) + values
    has_mu, is_seen = record.numbers.mu is not None, prediction.observed is not None
    after = (
        f"After the fit: μ = {record.numbers.mu:.3g}" if has_mu else "After the fit to the unblinded regions, at μ = 0"
    )
    return Stack(
        region=channel,
        edges=prediction.edges,
        x_label=titled(run, region.observable, 60) if region.observable else None,
        backgrounds=list(groups["background"].items()),
        signals=list(groups["signal"].items()) if has_mu or not is_after else [],
        bands={"Total uncertainty": Band(prediction.errors, prediction.errors)},
        observed=np.full(len(prediction.errors), np.nan) if prediction.observed is None else prediction.observed,
        blinded=np.full(len(prediction.errors), not is_seen and bool(region.with_role("data"))),
        note=after if is_after else "Before the fit",
        is_fitted=is_after,
    )


def _rows(ax: Axes, run: RunRecord, names: list[str], room: float = 1.2) -> Array:
    places = -np.arange(len(names))
    ax.set_yticks(places, [titled(run, name, 26) for name in names], fontsize=min(12, 300 / len(names)))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set_ylim(0.4 - len(names), 0.5 + room * max(len(names) / 10, 0.5))
    caption(ax, run)
    return places


def plot_pulls(ax: Axes, run: RunRecord, found: HypothesisFit) -> None:
    free = {name for name, source in run.sources.items() if source.type == "free"}
    pulls = dict(sorted((found.pulls or {}).items(), key=lambda item: -abs(item[1].value))[:MOST_PARAMETERS])
    places, (values, errors) = _rows(ax, run, list(pulls)), np.array(list(pulls.values())).T
    is_free = np.array([name in free for name in pulls])
    entries: Entries = [(ax.axvspan(-1, 1, color=BACKGROUND, alpha=0.2, linewidth=0), "Before the fit")]
    for chosen, tint, label in ((~is_free, "black", "After"), (is_free, SIGNAL, "Free factor")):
        if chosen.any():
            entries.append(
                (ax.errorbar(values[chosen], places[chosen], xerr=errors[chosen], fmt="o", color=tint), label)
            )
    reach = max(2.5, 1.1 * np.max(np.abs(values) + errors))
    ax.set(xlim=(-reach, reach), xlabel="Pull, in units of the uncertainty before the fit")
    legend(ax, entries, loc="upper center", ncols=3)


def plot_impacts(ax: Axes, run: RunRecord, found: HypothesisFit) -> None:
    impacts = dict(list((found.impacts or {}).items())[:MOST_PARAMETERS])
    places, (up, down) = _rows(ax, run, list(impacts)), np.array(list(impacts.values())).T
    entries = [
        (ax.barh(places + 0.2, up, 0.4, color=BACKGROUND), "One error higher"),
        (ax.barh(places - 0.2, down, 0.4, color="#ffa90e"), "One error lower"),
    ]
    reach = 1.1 * np.abs([up, down]).max() or 1
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(xlim=(-reach, reach), xlabel="Change of μ" if found.mu is not None else "Expected change of μ")
    ax.locator_params(axis="x", nbins=6)
    legend(ax, entries, loc="upper center", ncols=2)


def plot_limits(ax: Axes, run: RunRecord, fits: dict[str, HypothesisFit]) -> None:
    """A hypothesis whose fit failed keeps its row, empty."""
    places = _rows(ax, run, list(fits), room=1.8)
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
    ax.set(xscale="log", xlim=(lowest / 2, highest * 2)) if highest > 30 * lowest else ax.set_xlim(0, 1.15 * highest)
    ax.set_xlabel("Upper limit on μ, 95% CLs")
    legend(ax, entries, loc="upper center", ncols=2)
