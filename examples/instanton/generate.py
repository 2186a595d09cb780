"""Simulate with Pythia 8, and write jagged ROOT ntuples."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot

from . import fireball

SIGNAL, NOMINAL = "instanton", "DIS"
# Four settings stand for the paper's four generators.
GENERATORS = {
    NOMINAL: [],
    "DIS_global_recoil": ["SpaceShower:dipoleRecoil = off"],
    "DIS_Vincia": ["PartonShowers:model = 2", "Vincia:EWmode = 0"],
    "DIS_older_tune": ["Tune:ee = 3"],
}
_COMMON = ["Print:quiet = on", "Print:verbosity = 0", "Random:setSeed = on", "ParticleDecays:limitTau0 = on"]
_DIS = [
    *("Beams:frameType = 2", "Beams:idA = 2212", "Beams:eA = 920", "Beams:idB = -11", "Beams:eB = 27.5"),
    *("WeakBosonExchange:ff2ff(t:gmZ) = on", "PhaseSpace:Q2Min = 100", "PDF:lepton = off"),
    *("SpaceShower:dipoleRecoil = on", "SpaceShower:pTmaxMatch = 2", "TimeShower:QEDshowerByL = off"),
]
_SCATTERED = 5  # the positron's place in Pythia's record of the hard process is this or the next
_NEUTRINOS, _BASKET = (12, 14, 16), 10_000
_PARTS = ("px", "py", "pz", "e")

Event = tuple[list[float], list[tuple[float, ...]]]  # the positron, and each particle with its id


def _pythia(settings: list[str], seed: int) -> Any:
    import pythia8mc

    pythia = pythia8mc.Pythia("", False)
    if not all(map(pythia.readString, [*_COMMON, *settings, f"Random:seed = {seed}"])) or not pythia.init():
        raise RuntimeError(f"Pythia does not start with {settings}.")
    return pythia


def _momentum(particle: Any) -> list[float]:
    return [particle.px(), particle.py(), particle.pz(), particle.e()]


def _scattered(record: Any) -> Any:
    return record[_SCATTERED] if record[_SCATTERED].id() == -11 else record[_SCATTERED + 1]


def _visible(event: Any, positron: int = -1) -> list[tuple[float, ...]]:
    final = (p for p in event if p.isFinal() and p.index() != positron and p.idAbs() not in _NEUTRINOS)
    return [(p.px(), p.py(), p.pz(), p.e(), p.id()) for p in final]


def _scatterings(pythia: Any) -> Iterator[Event]:
    while True:
        if pythia.next():
            positron = _scattered(pythia.event).iBotCopyId()
            yield _momentum(pythia.event[positron]), _visible(pythia.event, positron)


def _instantons(hard: Any, seed: int) -> Iterator[Event]:
    rng, hadroniser = np.random.default_rng(seed), _pythia(["ProcessLevel:all = off"], seed)
    while True:
        if not hard.next():
            continue
        positron = _momentum(_scattered(hard.process))
        photon = fireball.POSITRON - positron
        if (accepted := fireball.current_quark(rng, photon)) is None:
            continue
        partons = fireball.partons(rng, photon, *accepted)
        hadroniser.event.reset()
        for parton in partons:
            hadroniser.event.append(
                parton.id, 23, parton.colour, parton.anticolour, *parton.momentum, 0.0, parton.shower_scale
            )
        hadroniser.forceTimeShower(1, len(partons), partons[0].shower_scale)
        if hadroniser.next():
            yield positron, _visible(hadroniser.event)


def _columns(events: list[Event]) -> dict[str, Any]:
    positrons, particles = np.float32([e[0] for e in events]), np.float32([p for e in events for p in e[1]])
    fields = dict(zip(_PARTS, particles.T, strict=False)) | {"id": particles[:, 4].astype(np.int32)}
    jagged = ak.unflatten(ak.zip(fields), [len(event[1]) for event in events])
    return {**{f"lepton_{part}": values for part, values in zip(_PARTS, positrons.T, strict=True)}, "particle": jagged}


def generate(name: str, events: int, seed: int, path: Path) -> float:
    """Write one sample unless it is there, and return the cross section of deep-inelastic scattering in pb."""
    done = path.with_suffix(f".{events}-{seed}.txt")
    if not (done.exists() and path.exists()):
        for outdated in path.parent.glob(f"{path.stem}.*.txt"):
            outdated.unlink()
        done.write_text(repr(_write(name, events, seed, path)))
    return float(done.read_text())


def _write(name: str, events: int, seed: int, path: Path) -> float:
    pythia = _pythia([*_DIS, *(["PartonLevel:all = off"] if name == SIGNAL else GENERATORS[name])], seed)
    stream = itertools.islice(_instantons(pythia, seed) if name == SIGNAL else _scatterings(pythia), events)
    with uproot.recreate(path) as file:
        tree = None
        while batch := list(itertools.islice(stream, _BASKET)):
            columns = _columns(batch)
            if tree is None:
                tree = file.mktree(
                    "Events", {branch: ak.Array(values).type.content for branch, values in columns.items()}
                )
            tree.extend(columns)
    return float(pythia.infoPython().sigmaGen() * 1e9)
