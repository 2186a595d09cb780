"""The model as a pyhf workspace."""

from typing import Any

import numpy as np

from ..results.run import RunRecord
from .model import Channel, Model
from .parameters import LUMINOSITY, SIGNAL_STRENGTH, Parameter
from .processes import Process
from .reach import FREE_BOUNDS, reach_of


def _luminosity(model: Model, run: RunRecord) -> tuple[Parameter | None, float]:
    """pyhf has one lumi modifier, symmetric and for all samples. Any other becomes a normsys."""
    processes = [process for channel in model.channels for process in channel.processes]
    for parameter in (p for p in model.parameters if run.sources[p.source].type == "luminosity"):
        rates = {process.rate(parameter.name) if parameter.name in process.shifts else None for process in processes}
        if len(rates) == 1 and (rate := rates.pop()) and np.isclose(sum(rate), 2) and rate[0] > 1:
            return parameter, round(rate[0] - 1, 12)
    return None, 0.0


def labels(model: Model, run: RunRecord) -> dict[str, str]:
    """Each parameter's name in the workspace, which keeps two for itself."""
    lumi, _ = _luminosity(model, run)
    names = [*(parameter.name for parameter in model.parameters), *model.free]
    found = {name: f"{name}_" if name in (LUMINOSITY, SIGNAL_STRENGTH) else name for name in names}
    return found | ({lumi.name: LUMINOSITY} if lumi else {})


def _sample(channel: Channel, process: Process, model: Model, names: dict[str, str]) -> dict[str, Any]:
    # A class has its own staterror, or a large signal would dilute the background's.
    modifiers: list[tuple[str, str, Any]] = [
        (f"staterror_{channel.name}_{process.role}", "staterror", np.sqrt(process.variances).tolist())
    ]
    if process.role == "signal":
        modifiers.append((SIGNAL_STRENGTH, "normfactor", None))
    modifiers += [(names[name], "normfactor", None) for name in sorted(process.free)]
    for parameter in (parameter for parameter in model.parameters if parameter.name in process.shifts):
        name, rate = names[parameter.name], parameter.is_rate and process.rate(parameter.name)
        if name == LUMINOSITY:
            modifiers.append((name, "lumi", None))
        elif rate:
            modifiers.append((name, "normsys", {"hi": rate[0], "lo": rate[1]}))
        else:
            up, down = process.templates(parameter.name).tolist()
            modifiers.append((name, "histosys", {"hi_data": up, "lo_data": down}))
    listed = [{"name": name, "type": kind, "data": data} for name, kind, data in modifiers]
    return {"name": process.name, "data": process.values.tolist(), "modifiers": listed}


def workspace_of(model: Model, run: RunRecord) -> dict[str, Any]:
    names, (lumi, sigma) = labels(model, run), _luminosity(model, run)
    settings: list[dict[str, Any]] = [{"name": SIGNAL_STRENGTH, "bounds": [[0, reach_of(model).bound]], "inits": [1]}]
    settings += [{"name": names[name], "bounds": [list(FREE_BOUNDS)], "inits": [1]} for name in model.free]
    if lumi:
        bounds = [[max(1 - 5 * sigma, 0), 1 + 5 * sigma]]
        settings.append({"name": LUMINOSITY, "auxdata": [1], "sigmas": [sigma], "bounds": bounds, "inits": [1]})
    # pyhf's schema has no room for records, so the measurement's name carries them.
    title = f"pders_hep {run.provenance.version}, model {run.provenance.model_hash}"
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
