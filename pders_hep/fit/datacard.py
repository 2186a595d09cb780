"""The model as a datacard for Combine, with its shapes."""

from pathlib import Path
from typing import Any

import numpy as np

from ..results.counts import to_hist
from ..results.names import SafeNames
from .histograms_file import OBSERVED, write_root
from .model import Channel, Model
from .processes import Process
from .reach import FREE_BOUNDS, reach_of

CARD, SHAPES = "datacard.txt", "shapes.root"
# Combine's own variables, and the words that start a line of a card.
_RESERVED = (
    "r",
    "MH",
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
_POISSON_BELOW = 10  # effective events, under which each process gets a statistical parameter of its own


def _identifiers(names: list[str]) -> dict[str, str]:
    """RooFit takes identifiers only, and the card's parser takes a leading digit for a number."""
    safe = SafeNames(r"[^A-Za-z0-9_]", *_RESERVED)
    return {
        name: safe.new(name if name[:1].isascii() and name[:1].isalpha() else f"x{name}")
        for name in dict.fromkeys(names)
    }


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _effects(model: Model, name: str, is_rate: bool) -> tuple[str, list[str]]:
    """The line's type, and its entry for each process of each channel."""
    processes = [process for channel in model.channels for process in channel.processes]
    varied = [name in process.shifts and bool(process.shifts[name].any()) for process in processes]
    rates = [process.rate(name) if is_varied else None for process, is_varied in zip(processes, varied, strict=True)]
    if is_rate and all(rate for rate, is_varied in zip(rates, varied, strict=True) if is_varied):
        return "lnN", [f"{rate[1]:.10g}/{rate[0]:.10g}" if rate else "-" for rate in rates]
    return "shape", ["1" if is_varied else "-" for is_varied in varied]


def _shapes(channel: Channel, process: Process, lines: dict[str, str]) -> dict[str, Any]:
    found = {"nominal": to_hist(channel.edges, process.values, process.variances)}
    for name, key in lines.items():
        if name in process.shifts and process.shifts[name].any():
            for side, values in zip(("Up", "Down"), process.templates(name), strict=True):
                found[key + side] = to_hist(channel.edges, values, process.variances)
    return found


def write(model: Model, title: str, folder: Path) -> None:
    columns = [(channel, process) for channel in model.channels for process in channel.processes]
    bins, names = _identifiers([c.name for c in model.channels]), _identifiers([p.name for _, p in columns])
    keys = _identifiers([*(parameter.name for parameter in model.parameters), *model.free])
    roles = {process.name: process.role for _, process in columns}
    signals, backgrounds = (
        [name for name, role in roles.items() if role == wanted] for wanted in ("signal", "background")
    )
    numbers = {name: -at for at, name in enumerate(signals)} | {name: at for at, name in enumerate(backgrounds, 1)}
    effects = {p.name: _effects(model, p.name, p.is_rate) for p in model.parameters}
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
    lines = [
        *(
            f"# {comment}"
            for comment in (title, f"Give combine --rMax {reach_of(model).bound:g}, or less.", *stand_ins, *renamed)
        ),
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
        *(
            f"{keys[name]} rateParam {bins[channel.name]} {names[process.name]} 1 [{FREE_BOUNDS[0]},{FREE_BOUNDS[1]}]"
            for name in model.free
            for channel, process in columns
            if name in process.free
        ),
        f"* autoMCStats {_POISSON_BELOW}",
    ]
    (folder / CARD).write_text("\n".join(lines) + "\n", encoding="ascii")
    shape_lines = {name: keys[name] for name, (kind, _) in effects.items() if kind == "shape"}
    contents = {f"{bins[c.name]}/{OBSERVED}/nominal": to_hist(c.edges, c.data, np.abs(c.data)) for c in model.channels}
    for channel, process in columns:
        place = f"{bins[channel.name]}/{names[process.name]}"
        contents |= {f"{place}/{key}": histogram for key, histogram in _shapes(channel, process, shape_lines).items()}
    write_root(contents, folder / SHAPES)
