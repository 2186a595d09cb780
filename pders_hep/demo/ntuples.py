"""Write the demo's ntuples: rough imitations of three processes, and pseudo-data drawn from them."""

from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot

from .._files import PathLike, replacing_in
from ..errors import InputError


@dataclass(frozen=True)
class _Process:
    expected: float  # events in the demo's luminosity
    jet_pt: float
    extra_jets: float
    met: float
    b_jets: float  # the chance of each leading jet to be one
    has_z: bool
    negative: float  # the share of negative generator weights
    resonance: float | None = None


_SIGNAL = _Process(600, jet_pt=48, extra_jets=0.6, met=16, b_jets=0.7, has_z=True, negative=0.02, resonance=125)
_Z_JETS = _Process(12_000, jet_pt=34, extra_jets=0.5, met=15, b_jets=0.3, has_z=True, negative=0.12)
_TOP = _Process(8_000, jet_pt=50, extra_jets=1.2, met=42, b_jets=0.7, has_z=False, negative=0.01)
_SIMULATION = {
    "ZX": (_SIGNAL, 30_000),
    "Zjets_1": (_Z_JETS, 40_000),
    "Zjets_2": (_Z_JETS, 40_000),
    "top": (_TOP, 60_000),
    "other_Zjets": (replace(_Z_JETS, jet_pt=35.5, extra_jets=0.55, negative=0.03), 60_000),
}


def _events(process: _Process, size: int, rng: np.random.Generator) -> dict[str, Any]:
    """Draw events by branch: two or more jets in falling order of pt, the dilepton mass and the missing energy."""
    counts = 2 + rng.poisson(process.extra_jets, size)
    first = np.cumsum(counts) - counts
    jets = counts.sum()
    leading = np.isin(np.arange(jets), [first, first + 1])
    pt = np.where(leading, 15 + rng.gamma(2, process.jet_pt / 2, jets), 15 + rng.exponential(10, jets))
    eta, phi = rng.normal(0, 0.9, jets), rng.uniform(-np.pi, np.pi, jets)
    if process.resonance:
        opening = np.cosh(eta[first] - eta[first + 1]) - np.cos(phi[first] - phi[first + 1])
        mass = np.sqrt(2 * pt[first] * pt[first + 1] * opening)
        pt[leading] *= np.repeat(np.minimum(rng.normal(process.resonance, 13, size) / mass, 5), 2)
    btag = np.where(leading & (rng.random(jets) < process.b_jets), rng.beta(4, 1.3, jets), rng.beta(1.3, 4, jets))
    jet = ak.unflatten(ak.values_astype(ak.zip({"pt": pt, "eta": eta, "phi": phi, "btag": btag}), np.float32), counts)
    m_ll = 91.2 + 2.5 * rng.standard_t(3, size) if process.has_z else 30 + rng.gamma(3, 24, size)
    return {
        "jet": jet[ak.argsort(jet.pt, ascending=False)],
        "m_ll": m_ll.astype(np.float32),
        "met": rng.rayleigh(process.met, size).astype(np.float32),
    }


def _weights(process: _Process, events: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """Draw the branches that only simulation has: the generator weight, and a b-tagging weight with its variations."""
    size = len(events["met"])
    tagged = ak.to_numpy(ak.sum(events["jet"].btag > 0.6, axis=1))
    btag = rng.normal(1, 0.03, size)
    weights = {
        "genWeight": np.where(rng.random(size) < process.negative, -250.0, 250.0),
        "btagWeight": btag,
        "btagWeightUp": btag * 1.03**tagged,
        "btagWeightDown": btag * 0.97**tagged,
    }
    return {name: values.astype(np.float32) for name, values in weights.items()}


def _write(path: Path, events: dict[str, Any], first_event: int) -> None:
    """Write an Events tree numbered from ``first_event``, and for simulation a Runs tree with the sum of weights."""
    events = {"event": np.arange(len(events["met"]), dtype=np.uint64) + first_event, **events}
    with path.open("w+b") as stream, uproot.recreate(stream, compression=uproot.ZSTD(1)) as file:
        file.mktree("Events", {name: ak.Array(values).type.content for name, values in events.items()}).extend(events)
        if "genWeight" in events:
            runs = {"genEventSumw": [events["genWeight"].sum(dtype=float)], "genEventCount": [len(events["met"])]}
            file.mktree("Runs", {"genEventSumw": np.float64, "genEventCount": np.int64}).extend(runs)


def write_demo(folder: PathLike) -> Path:
    """Write the demo's ntuples and analysis.yaml, and return the path of the latter.

    A user's edits to an earlier one are never overwritten.
    """
    template = files(__package__).joinpath("analysis.yaml").read_bytes()
    analysis = Path(folder) / "analysis.yaml"
    if analysis.exists() and analysis.read_bytes() != template:
        raise InputError(
            f"{analysis} exists and is not the demo's. Choose another folder, or use `pders-hep run` on it."
        )
    if not analysis.exists() and (Path(folder) / "ntuples").exists():
        raise InputError(f"{Path(folder) / 'ntuples'} exists and is not the demo's. Choose another folder.")
    rng = np.random.default_rng(2002)
    with replacing_in(folder) as staging:
        (staging / "analysis.yaml").write_bytes(template)
        (staging / "ntuples").mkdir()
        for position, (name, (process, size)) in enumerate(_SIMULATION.items()):
            events = _events(process, size, rng)
            _write(staging / "ntuples" / f"{name}.root", events | _weights(process, events, rng), position * 10**6)
        parts = [_events(process, rng.poisson(process.expected), rng) for process in (_SIGNAL, _Z_JETS, _TOP)]
        order = rng.permutation(sum(len(part["met"]) for part in parts))
        data = {branch: np.concatenate([part[branch] for part in parts])[order] for branch in parts[0]}
        _write(staging / "ntuples" / "data.root", data, first_event=10**9)
    return analysis
