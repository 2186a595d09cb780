"""The pyhf workspace. The reference band stays out: data and simulation share one frozen classifier."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..tree.jit import Array
from .provenance import Provenance, Source
from .region import Region
from .yields import Yields, regroup

_SIGNAL_STRENGTH = "mu"
_LEAST_UPPER_BOUND = 10.0


@dataclass
class Workspace:
    specification: dict[str, Any] = field(default_factory=dict)
    edges: dict[str, list[float]] = field(default_factory=dict)  # per channel, after merging
    notes: list[str] = field(default_factory=list)


def _merged_starts(background: Array) -> list[int]:
    """Join bins, from the top down, until each expects background: one without would fake a discovery."""
    starts, gathered = [], 0.0
    for position in reversed(range(len(background))):
        gathered += background[position]
        if gathered > 0:
            starts.append(position)
            gathered = 0.0
    while starts and starts[-1] > 0:
        if background[: starts[-2] if len(starts) > 1 else None].sum() > 0:
            starts[-1] = 0
        else:
            starts.pop()
    return starts[::-1]


def _without_negatives(values: Array) -> Array:
    """Rows are the samples of a class. Negative ones become 0, and the others shrink to keep the sum."""
    kept = np.maximum(values, 0)
    wanted, have = np.maximum(values.sum(axis=0), 0), kept.sum(axis=0)
    return np.asarray(kept * np.divide(wanted, have, out=np.ones(len(have)), where=have > 0))


def _templates(samples: list[Yields], source: str) -> tuple[Array, Array]:
    pairs = np.array([y.varied(source) if source in y._shifts else (y.values, y.values) for y in samples])
    return _without_negatives(pairs[:, 0]), _without_negatives(pairs[:, 1])


def _class_samples(
    samples: dict[str, Yields], role: str, channel: str, sources: dict[str, Source], lumi: str | None
) -> list[dict[str, Any]]:
    members = list(samples.values())
    nominal = _without_negatives(np.array([yields.values for yields in members]))
    templates = {name: _templates(members, name) for name, source in sources.items() if not source.factors}
    entries = []
    for row, (sample, yields) in enumerate(samples.items()):
        # A class has its own staterror, or a large signal would dilute the background's.
        modifiers = [(f"staterror_{channel}_{role}", "staterror", np.sqrt(yields.variances).tolist())]
        if role == "signal":
            modifiers.append((_SIGNAL_STRENGTH, "normfactor", None))
        for name, source in sources.items():
            label = f"{name}_" if name in ("lumi", _SIGNAL_STRENGTH) else name
            if name == lumi:
                modifiers.append(("lumi", "lumi", None))
            elif source.factors and name in yields._shifts:
                modifiers.append((label, "normsys", dict(zip(("hi", "lo"), source.factors, strict=True))))
            elif not source.factors:
                up, down = (template[row] for template in templates[name])
                if name in yields._shifts or (up != nominal[row]).any() or (down != nominal[row]).any():
                    modifiers.append((label, "histosys", {"hi_data": up.tolist(), "lo_data": down.tolist()}))
        listed = [{"name": name, "type": kind, "data": data} for name, kind, data in modifiers]
        entries.append({"name": sample, "data": nominal[row].tolist(), "modifiers": listed})
    return entries


def _lumi_source(regions: dict[str, Region], sources: dict[str, Source]) -> str | None:
    """pyhf has one lumi modifier, symmetric and for all samples. Any other becomes a normsys."""
    simulation = next(iter(regions.values()))._with_role("signal", "background").values()
    for name, source in sources.items():
        symmetric = source.factors and np.isclose(sum(source.factors), 2) and source.factors[0] > 1
        if source.type == "luminosity" and symmetric and all(name in yields._shifts for yields in simulation):
            return name
    return None


def _strength_bound(channels: list[dict[str, Any]], regions: dict[str, Region]) -> float:
    """Wide enough for a limit on a faint signal, even if the shape of D does not help."""
    bounds = []
    for channel in channels:
        signal, background = (regions[channel["name"]].total(role).values.sum() for role in ("signal", "background"))
        if signal > 0:
            bounds.append((10 + 10 * background**0.5) / signal)
    return float(np.ceil(max(_LEAST_UPPER_BOUND, min(bounds, default=0))))


def _add_channel(out: Workspace, region: Region, sources: dict[str, Source], lumi: str | None) -> None:
    place = f"Workspace, channel '{region.name}': "
    starts = _merged_starts(region.total("background").values)
    if not starts:
        out.notes.append(place + "left out, because it expects no background.")
        return
    out.edges[region.name] = [*region.edges[starts].tolist(), float(region.edges[-1])]
    if len(starts) < len(region.blinded):
        out.notes.append(
            f"{place}bins with empty or negative background are merged with their neighbours, which leaves "
            f"{len(starts)} of {len(region.blinded)}."
        )
    merge = partial(np.add.reduceat, indices=starts, axis=-1)
    entries, negative = [], []
    for role in ("signal", "background"):
        samples = {name: regroup(yields, merge) for name, yields in region._with_role(role).items()}
        entries += _class_samples(samples, role, region.name, sources, lumi)
        for name, yields in samples.items():
            if (np.array([yields.values, *(v for s in yields._shifts for v in yields.varied(s))]) < 0).any():
                negative.append(f"'{name}'")
    if negative:
        out.notes.append(
            f"{place}negative bins of {', '.join(negative)} or of their variations are set to zero; the other "
            "samples of the class shrink to keep its total."
        )
    observed = region._observed
    if np.isnan(observed).any():
        observed = region.total("background").values
        if region._with_role("data"):
            out.notes.append(place + "the data is blinded, so the expected background stands in for it.")
    out.specification["channels"].append({"name": region.name, "samples": entries})
    out.specification["observations"].append({"name": region.name, "data": merge(observed).tolist()})


def build_workspace(regions: dict[str, Region], sources: dict[str, Source], provenance: Provenance) -> Workspace:
    out = Workspace({"version": "1.0.0", "channels": [], "observations": []})
    lumi = _lumi_source(regions, sources)
    for region in regions.values():
        _add_channel(out, region, sources, lumi)
    bound = _strength_bound(out.specification["channels"], regions)
    parameters: list[dict[str, Any]] = [{"name": _SIGNAL_STRENGTH, "bounds": [[0, bound]], "inits": [1]}]
    if lumi:
        sigma = (sources[lumi].factors or [1])[0] - 1
        bounds = [[max(1 - 5 * sigma, 0), 1 + 5 * sigma]]
        parameters.append({"name": "lumi", "auxdata": [1], "sigmas": [sigma], "bounds": bounds, "inits": [1]})
    # pyhf's schema has no room for records, so the measurement's name carries them.
    name = f"pders_hep {provenance.version}, model {provenance.model_hash}"
    if provenance.skipped_files:
        name += ", without " + " ".join(lost["file"] for lost in provenance.skipped_files)
    out.specification["measurements"] = [{"name": name, "config": {"poi": _SIGNAL_STRENGTH, "parameters": parameters}}]
    return out
