"""histograms.root: every sample in the result's own bins, with templates named as Combine expects."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..results.counts import to_hist
from ..results.json_format import plain
from ..results.names import SafeNames, root_keys
from ..results.region import RegionRecord
from ..results.run import RunRecord
from .model import channel_of
from .parameters import Parameter, as_process, parameters_of
from .processes import Process, floored

OBSERVED = "data_obs"
_PROVENANCE = "provenance"


def _processes(run: RunRecord, region: RegionRecord, parameters: list[Parameter]) -> list[Process]:
    """Return each sample as a process, and then the sums that stand in a fit for those that are no sound templates."""
    processes = []
    for name, counts in region.samples.items():
        sample = as_process(run, region.name, name, counts, region.total(counts.role), parameters)
        is_template = counts.role in ("signal", "background") and counts.values.sum() > 0
        processes.append(floored(sample) if is_template else replace(sample, shifts={}))
    channel, _ = channel_of(
        run, replace(region, fit_sums=None, categories=None), parameters, list(range(len(region.blinded)))
    )
    return processes + [process for process in channel.processes if len(process.members) > 1]


def _contents(run: RunRecord, region: RegionRecord, parameters: list[Parameter], keys: SafeNames) -> dict[str, Any]:
    """Return one region's histograms by ROOT key: the processes, their templates, the user's own and the data."""
    processes = _processes(run, region, parameters)
    process_keys = [keys.new(process.name) for process in processes]  # first, so that no template takes their names
    contents = {}
    for process, key in zip(processes, process_keys, strict=True):
        contents[key] = to_hist(region.edges, process.values, process.variances, process.name)
        for parameter in process.shifts:
            for side, values in zip(("Up", "Down"), process.templates(parameter), strict=True):
                title = f"{process.name}, {parameter} {side.lower()}"
                contents[keys.new(f"{key}_{parameter}{side}")] = to_hist(region.edges, values, process.variances, title)
        if len(process.members) == 1:
            for title, by_sample in region.histograms.items():
                contents[keys.new(f"{key}_{title}_vs_D")] = by_sample[process.name]
    # A fit would take blinded bins for observed zeros, and a quick look's scaled data for counts.
    is_seen = np.isfinite(region.observed).all() and not run.provenance.fraction
    total = region.total("data" if is_seen else "background")
    title = "collision data" if is_seen else "expected background, in place of data"
    return contents | {OBSERVED: to_hist(region.edges, np.maximum(total.values, 0), total.variances, title)}


def write_root(contents: dict[str, Any], path: Path) -> None:
    """Write a new ROOT file. A "/" in a key makes a directory."""
    import uproot

    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        file.update(contents)


def write(run: RunRecord, warnings: list[str], path: Path) -> None:
    """Write the reference region at the top, directories for regions and categories, and the provenance as JSON."""
    keys = root_keys(OBSERVED, _PROVENANCE)
    parameters = parameters_of(run)
    contents = _contents(run, run.main, parameters, keys)
    if "regions" in run.provenance.configuration:
        for name, region in run.regions.items():
            folder = keys.new(name)
            inside = _contents(run, region, parameters, root_keys(OBSERVED))
            contents |= {f"{folder}/{key}": item for key, item in inside.items()}
    for name, region in run.regions.items():
        if region.categories:
            folder = keys.new(f"{name}_categories")
            inside = _contents(run, region.as_fitted, parameters, root_keys(OBSERVED))
            contents |= {f"{folder}/{key}": item for key, item in inside.items()}
    contents[_PROVENANCE] = json.dumps(plain(run.provenance.to_json() | {"warnings": warnings}))
    write_root(contents, path)
