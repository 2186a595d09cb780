"""The model as a pyhf workspace."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..results.names import unique_names
from ..results.run import RunRecord
from .model import Channel, Model
from .parameters import MOST_PULL, SIGNAL_STRENGTH
from .processes import Process
from .reach import highest_factors, needs_poisson, reach_of

_LUMINOSITY = "lumi"
_MOST_LUMINOSITY_ERROR = 0.05  # up to which pyhf's linear factor is as good as a power


def _luminosity(model: Model, run: RunRecord) -> tuple[str | None, float]:
    """Return the parameter that can be pyhf's lumi modifier and its relative error, or (None, 0).

    pyhf has one such modifier, symmetric and for all samples. Any other luminosity becomes a normsys.
    """
    processes = [process for channel in model.channels for process in channel.processes]
    for name in (p.name for p in model.parameters if run.sources[p.source].type == "luminosity"):
        rates = {process.rate(name) if name in process.shifts else None for process in processes}
        if len(rates) == 1 and (rate := rates.pop()) and np.isclose(sum(rate), 2):
            size = round(rate[0] - 1, 12)
            if 0 < size <= _MOST_LUMINOSITY_ERROR:
                return name, size
    return None, 0.0


def _statistical_key(channel: Channel, process: Process) -> tuple[str, ...]:
    """Return the statistical modifier's type and what shares it. Samples cannot share pyhf's Poisson constraint."""
    if needs_poisson(channel, process.role).any():
        return "shapesys", channel.name, process.name
    return "staterror", channel.name, process.role  # or a large signal would dilute the background's


def _labels(model: Model, lumi: str | None) -> dict[Hashable, str]:
    """Name each parameter and statistical modifier in the workspace, which keeps "mu" and "lumi" for itself."""
    reserved = (SIGNAL_STRENGTH, _LUMINOSITY)
    wanted: dict[Hashable, str] = {}
    names = [name for name in (*(parameter.name for parameter in model.parameters), *model.free) if name != lumi]
    for name in sorted(names, key=lambda name: name in reserved):
        wanted[name] = f"{name}_" if name in reserved else name
    for key in (_statistical_key(channel, process) for channel in model.channels for process in channel.processes):
        wanted[key] = "_".join(key).replace("/", "_")  # at which pyhf would split it
    return unique_names(wanted, reserved) | ({lumi: _LUMINOSITY} if lumi else {})


def _sample(channel: Channel, process: Process, model: Model, names: dict[Hashable, str]) -> dict[str, Any]:
    """Return a process as a pyhf sample with its modifiers. A subtracted one has negative yields."""
    modifiers: list[tuple[str, str, Any]] = []
    if process.sign > 0:
        key = _statistical_key(channel, process)
        modifiers.append((names[key], key[0], np.sqrt(channel.shared_variance(process)).tolist()))
    if process.role == "signal":
        modifiers.append((SIGNAL_STRENGTH, "normfactor", None))
    modifiers += [(names[name], "normfactor", None) for name in sorted(process.free)]
    for name in (parameter.name for parameter in model.parameters if parameter.name in process.shifts):
        factors, shapes = process.rate_and_shape(name)
        has_shape = (shapes != process.values).any()
        if names[name] == _LUMINOSITY:
            modifiers.append((_LUMINOSITY, "lumi", None))
        elif (factors != 1).any() or not has_shape:
            modifiers.append((names[name], "normsys", dict(zip(("hi", "lo"), factors.tolist(), strict=True))))
        if has_shape:
            up, down = (process.sign * shapes + 0.0).tolist()
            modifiers.append((names[name], "histosys", {"hi_data": up, "lo_data": down}))
    listed = [{"name": name, "type": kind, "data": data} for name, kind, data in modifiers]
    return {"name": process.name, "data": (process.sign * process.values + 0.0).tolist(), "modifiers": listed}


def _settings(model: Model, names: dict[Hashable, str], lumi_error: float) -> list[dict[str, Any]]:
    """Return the measurement's settings: the bounds and starting values for which pyhf's defaults will not do."""
    reach = reach_of(model)
    # From μ = 1, a fit would not find its way to a signal that is thousands of times smaller.
    start = 1 if reach.needed > 0.1 else float(f"{reach.needed / 20:.1g}")
    settings: list[dict[str, Any]] = [{"name": SIGNAL_STRENGTH, "bounds": [[0, reach.bound]], "inits": [start]}]
    for name, (low, high) in model.free.items():
        settings.append({"name": names[name], "bounds": [[low, high]], "inits": [min(max(1, low), high)]})
    if lumi_error:
        bounds = [[1 - MOST_PULL * lumi_error, 1 + MOST_PULL * lumi_error]]
        settings.append({"name": _LUMINOSITY, "auxdata": [1], "sigmas": [lumi_error], "bounds": bounds, "inits": [1]})
    for channel in model.channels:
        for process in (process for process in channel.processes if process.sign > 0):
            if (highest := highest_factors(channel, process.role)).max() > 10:
                bounds = [[1e-10, factor] for factor in highest.tolist()]
                settings.append({"name": names[_statistical_key(channel, process)], "bounds": bounds})
    return settings


def workspace_of(model: Model, run: RunRecord) -> dict[str, Any]:
    """Return the content of workspace.json, with one measurement whose parameter of interest is μ."""
    lumi, lumi_error = _luminosity(model, run)
    names = _labels(model, lumi)
    settings = _settings(model, names, lumi_error)
    # pyhf's schema has no room for records, so the measurement's name carries them.
    title = run.provenance.title
    if run.provenance.skipped_files:
        title += ", without " + " ".join(lost.file for lost in run.provenance.skipped_files)
    return {
        "version": "1.0.0",
        "channels": [
            {"name": channel.name, "samples": [_sample(channel, p, model, names) for p in channel.processes]}
            for channel in model.channels
        ],
        "observations": [{"name": channel.name, "data": channel.data.tolist()} for channel in model.channels],
        "measurements": [{"name": title, "config": {"poi": SIGNAL_STRENGTH, "parameters": settings}}],
    }
