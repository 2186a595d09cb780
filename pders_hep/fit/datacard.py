"""The model as a datacard for Combine, with its shapes."""

import re
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..results.counts import to_hist
from ..results.names import unique_names
from .histograms_file import OBSERVED, write_root
from .model import Channel, Model
from .processes import Process
from .reach import needs_poisson, reach_of

CARD, SHAPES = "datacard.txt", "shapes.root"
_MINUS = "minus"  # the parameter, frozen at −1, by which a process is subtracted: Combine's templates are positive
# Combine's own variables, and the words that start a line of a card.
_RESERVED = (
    "r",
    "MH",
    "ONE",
    _MINUS,
    OBSERVED,
    "bin",
    "process",
    "rate",
    "observation",
    "shapes",
    "imax",
    "jmax",
    "kmax",
    "nuisance",
    "CMS_th1x",
)
# Combine names its own objects after ours, with these starts and ends.
_DERIVED = re.compile(r"^(prop_bin|n_exp_|pdf_bin|shape(Sig|Bkg)_|systeff_|model_[sb]$|CMS_channel$)|_(In|Pdf)$")


def _identifiers(names: Iterable[str]) -> dict[str, str]:
    """Map each name to a unique one that Combine accepts.

    RooFit takes identifiers only, and the card's parser takes a leading digit for a number. A name that will do as it
    is goes first, so that no other takes it.
    """
    wanted = {}
    for name in names:
        safe = re.sub(r"[^A-Za-z0-9]", "_", name)
        safe = safe if safe[:1].isalpha() else f"x{safe}"
        wanted[name] = f"x{safe}x" if _DERIVED.search(safe) else safe
    found = unique_names({name: wanted[name] for name in sorted(wanted, key=lambda n: n != wanted[n])}, _RESERVED)
    return {name: found[name] for name in wanted}


def _process_identifiers(model: Model, bins: dict[str, str], keys: dict[str, str]) -> dict[str, str]:
    """Map each process to an identifier that stays unique when Combine joins it to a channel or a source.

    Combine joins them with "_", so a_b and c must not meet a and b_c.
    """
    names = _identifiers(process.name for channel in model.channels for process in channel.processes)
    for parts in (product(names.values(), bins.values()), product(bins.values(), names.values(), ["", *keys.values()])):
        joined = list(map("_".join, parts))
        if len(set(joined)) < len(joined):
            return {name: f"p{at}{safe.replace('_', '')}" for at, (name, safe) in enumerate(names.items(), 1)}
    return names


def _poisson_threshold(channel: Channel) -> int:
    """Return the effective events up to which a bin has a Poisson parameter for each process, not one Gaussian."""
    events = 1 / channel.relative_variance("background")[needs_poisson(channel, "background")]
    return int(np.ceil(events.max(initial=10)))


def _aligned(rows: list[list[str]]) -> list[str]:
    """Join each row into a line, with the columns padded to a common width."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _effects(model: Model, name: str) -> tuple[str, list[str]]:
    """Return a nuisance parameter's type, "lnN" or "shape", and its entry for each process of each channel.

    Combine splits a shape's rate off itself.
    """
    processes = [process for channel in model.channels for process in channel.processes]
    varied = [name in process.shifts and bool(process.shifts[name].any()) for process in processes]
    rates = [process.rate(name) if is_varied else None for process, is_varied in zip(processes, varied, strict=True)]
    if all(rate for rate, is_varied in zip(rates, varied, strict=True) if is_varied):
        return "lnN", [f"{rate[1]:.10g}/{rate[0]:.10g}" if rate else "-" for rate in rates]
    return "shape", ["1" if is_varied else "-" for is_varied in varied]


def _shapes(channel: Channel, process: Process, lines: dict[str, str]) -> dict[str, Any]:
    """Return a process's nominal and varied histograms by key. ``lines`` maps shape parameters to their identifiers."""
    variances = channel.shared_variance(process)
    found = {"nominal": to_hist(channel.edges, process.values, variances)}
    for name, key in lines.items():
        if name in process.shifts and process.shifts[name].any():
            for side, values in zip(("Up", "Down"), process.templates(name), strict=True):
                found[key + side] = to_hist(channel.edges, values, variances)
    return found


def _rate_lines(model: Model, bins: dict[str, str], names: dict[str, str], keys: dict[str, str]) -> list[str]:
    """Return the rateParam lines: those of the free rates, and the factor of −1 on each subtracted process."""
    lines = []
    places = [(f"{bins[c.name]} {names[p.name]}", p) for c in model.channels for p in c.processes]
    for name, (low, high) in model.free.items():
        setting = f"{min(max(1, low), high):.10g} [{low:.10g},{high:.10g}]"
        lines += [f"{keys[name]} rateParam {place} {setting}" for place, process in places if name in process.free]
    subtracted = [f"{_MINUS} rateParam {place} -1 [-2,0]" for place, process in places if process.sign < 0]
    return [*lines, *subtracted, f"nuisance edit freeze {_MINUS}"] if subtracted else lines


def write(model: Model, title: str, folder: Path) -> None:
    """Write datacard.txt and shapes.root into the folder. ``title`` becomes the card's first comment."""
    columns = [(channel, process) for channel in model.channels for process in channel.processes]
    bins = _identifiers(channel.name for channel in model.channels)
    keys = _identifiers([*(parameter.name for parameter in model.parameters), *model.free])
    names = _process_identifiers(model, bins, keys)
    roles = {process.name: process.role for _, process in columns}
    signals = [name for name, role in roles.items() if role == "signal"]
    backgrounds = [name for name, role in roles.items() if role == "background"]
    numbers = {name: -at for at, name in enumerate(signals)} | {name: at for at, name in enumerate(backgrounds, 1)}
    effects = {p.name: _effects(model, p.name) for p in model.parameters}
    effects = {name: effect for name, effect in effects.items() if set(effect[1]) - {"-"}}
    table = _aligned(
        [
            ["bin", "", *(bins[channel.name] for channel, _ in columns)],
            ["process", "", *(names[process.name] for _, process in columns)],
            ["process", "", *(str(numbers[process.name]) for _, process in columns)],
            ["rate", "", *(f"{process.values.sum():.10g}" for _, process in columns)],
            *([keys[name], kind, *entries] for name, (kind, entries) in effects.items()),
        ]
    )
    renamed = [f"{new} is {old!a}" for mapping in (bins, names, keys) for old, new in mapping.items() if old != new]
    stand_ins = [
        f"The expected background stands in for the data of {bins[c.name]}."
        for c in model.channels
        if c.observed is None
    ]
    rule = "-" * 40
    comments = [title, f"Give combine --rMax {reach_of(model).needed:.2g}, or less.", *stand_ins, *renamed]
    lines = [
        *(f"# {comment}" for comment in comments),
        f"imax {len(bins)}",
        f"jmax {len(names) - 1}",
        f"kmax {len(effects)}",
        rule,
        f"shapes * * {SHAPES} $CHANNEL/$PROCESS/nominal $CHANNEL/$PROCESS/$SYSTEMATIC",
        rule,
        *_aligned(
            [["bin", *bins.values()], ["observation", *(f"{channel.data.sum():.10g}" for channel in model.channels)]]
        ),
        rule,
        *table[:4],
        rule,
        *table[4:],
        *_rate_lines(model, bins, names, keys),
        *(f"{bins[channel.name]} autoMCStats {_poisson_threshold(channel)}" for channel in model.channels),
    ]
    (folder / CARD).write_text("\n".join(lines) + "\n", encoding="ascii")
    shape_lines = {name: keys[name] for name, (kind, _) in effects.items() if kind == "shape"}
    contents = {
        f"{bins[c.name]}/{OBSERVED}/nominal": to_hist(c.edges, c.data, np.abs(c.data), title) for c in model.channels
    }
    for channel, process in columns:
        place = f"{bins[channel.name]}/{names[process.name]}"
        contents |= {f"{place}/{key}": histogram for key, histogram in _shapes(channel, process, shape_lines).items()}
    write_root(contents, folder / SHAPES)
