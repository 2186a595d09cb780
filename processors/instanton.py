"""The hadronic final state of deep-inelastic scattering at HERA, as the paper's instanton search sees it.

The ntuples hold the scattered positron (`lepton_px` ...) and the other particles (`particle_px` ... `particle_id`),
with the proton along +z. `observables` serves as an analysis's `define`; examples/instanton runs the search.
"""

from typing import Any

import awkward as ak
import hist
import numpy as np
import vector
from coffea import processor

from pders_hep import Analysis, FoldedModel, PDERSProcessor

from .event_shapes import second_fox_wolfram, sphericity_and_aplanarity, transverse_projections

POSITRON, PROTON = vector.obj(px=0, py=0, pz=-27.5, E=27.5), vector.obj(px=0, py=0, pz=920.0, E=920.0)
PAPERS_FIVE = ["q2_prime", "sphericity", "fox_wolfram_2", "e_out", "charged_kaons"]
CANDIDATES = [
    *PAPERS_FIVE,
    *("aplanarity", "e_across", "anisotropy", "neutral_kaons", "baryons", "band_particles", "band_charged"),
    *("band_et", "band_mean_et", "band_max_et", "band_et_share", "band_pt", "band_mass", "band_eta", "band_width"),
    *("x_prime", "jet_et", "jet_eta", "jet_mass", "jet_particles", "jet_band_eta", "jet_band_phi"),
    *("particles", "charged", "strange", "total_et", "total_e_across", "outside_et", "visible_mass", "mean_eta"),
]
_ACCEPTANCE = -1.5, 3.4  # of a HERA calorimeter, in pseudorapidity
_JET_RADIUS, _BAND_HALF_WIDTH = 0.5, 1.1
_CHARGED = [11, 13, 211, 321, 2212, 3112, 3222, 3312, 3334]


def momenta(px: Any, py: Any, pz: Any, energy: Any) -> Any:
    return vector.zip({"px": px, "py": py, "pz": pz, "E": energy})


def _read(events: Any, prefix: str) -> Any:
    return momenta(*(ak.values_astype(events[f"{prefix}_{part}"], np.float64) for part in ("px", "py", "pz", "e")))


def _total(particles: Any) -> Any:
    return momenta(*(ak.sum(part, axis=1) for part in (particles.px, particles.py, particles.pz, particles.E)))


def to_hadronic_frame(vectors: Any, photon: Any) -> Any:
    """The rest frame of photon and proton, with the photon along +z."""
    axis = photon.boostCM_of_p4(photon + PROTON)
    return vectors.boostCM_of_p4(photon + PROTON).rotateZ(-axis.phi).rotateY(-axis.theta)


def _in_hardest_cone(particles: Any) -> Any:
    """The current jet: of the cones around each particle, the one with most transverse energy."""
    directions = ak.zip({"eta": particles.eta, "phi": particles.phi, "et": particles.Et})
    seed, other = ak.unzip(ak.cartesian([directions, directions], nested=True))
    near = np.hypot(seed.eta - other.eta, np.pi - abs(abs(seed.phi - other.phi) - np.pi)) < _JET_RADIUS
    best = ak.argmax(ak.sum(other.et * near, axis=2), axis=1, keepdims=True)
    return ak.flatten(near[ak.drop_none(best)], axis=2)


def _count(ids: Any, kinds: list[int]) -> Any:
    return ak.sum(ak.unflatten(np.isin(ak.to_numpy(ak.flatten(abs(ids))), kinds), ak.num(ids)), axis=1)


def _mean(values: Any, weights: Any) -> Any:
    return ak.sum(values * weights, axis=1) / ak.sum(weights, axis=1)


def _band_observables(band: Any, ids: Any) -> dict[str, Any]:
    system, et, eta = _total(band), band.Et, band.eta
    at_rest, band_eta = band.boostCM_of_p4(system), _mean(eta, et)
    sphericity, aplanarity = sphericity_and_aplanarity(at_rest)
    largest, smallest = transverse_projections(band)
    return {
        "sphericity": sphericity,
        "aplanarity": aplanarity,
        "fox_wolfram_2": second_fox_wolfram(at_rest),
        "e_out": largest,  # as the paper defines it
        "e_across": smallest,
        "anisotropy": 1 - smallest / largest,
        "charged_kaons": _count(ids, [321]),
        "neutral_kaons": _count(ids, [130, 310]),
        "baryons": ak.sum(abs(ids) > 1000, axis=1),
        "band_particles": ak.num(band),
        "band_charged": _count(ids, _CHARGED),
        "band_et": ak.sum(et, axis=1),
        "band_mean_et": ak.sum(et, axis=1) / ak.num(et),
        "band_max_et": ak.max(et, axis=1),
        "band_pt": system.pt,
        "band_mass": system.mass,
        "band_eta": band_eta,
        "band_width": np.sqrt(_mean((eta - band_eta) ** 2, et)),
    }


@np.errstate(all="ignore")  # an empty band gives NaN, which counts as missing
def observables(events: Any) -> dict[str, Any]:
    photon, in_lab = POSITRON - _read(events, "lepton"), _read(events, "particle")
    seen = (in_lab.eta > _ACCEPTANCE[0]) & (in_lab.eta < _ACCEPTANCE[1])
    particles, ids = to_hadronic_frame(in_lab[seen], photon), events.particle_id[seen]
    et, eta, in_jet = particles.Et, particles.eta, _in_hardest_cone(particles)
    in_band = ~in_jet & (abs(eta - _mean(eta, et * ~in_jet)) < _BAND_HALF_WIDTH)
    jet, band = _total(particles[in_jet]), _band_observables(particles[in_band], ids[in_band])
    q2_prime, total_et = -(to_hadronic_frame(photon, photon) - jet).mass2, ak.sum(et, axis=1)
    return band | {
        "q2": -photon.mass2,
        "y": photon.dot(PROTON) / POSITRON.dot(PROTON),
        "q2_prime": q2_prime,
        "x_prime": q2_prime / (q2_prime + band["band_mass"] ** 2),
        "band_et_share": band["band_et"] / total_et,
        "jet_et": ak.sum(et[in_jet], axis=1),
        "jet_eta": jet.eta,
        "jet_mass": np.sqrt(np.maximum(jet.mass2, 0)),
        "jet_particles": ak.sum(in_jet, axis=1),
        "jet_band_eta": jet.eta - band["band_eta"],
        "jet_band_phi": abs(jet.deltaphi(_total(particles[in_band]))),
        "particles": ak.num(particles),
        "charged": _count(ids, _CHARGED),
        "strange": _count(ids, [130, 310, 321, 3112, 3122, 3222, 3312, 3322, 3334]),
        "total_et": total_et,
        "total_e_across": transverse_projections(particles)[1],
        "outside_et": ak.sum(et[~in_jet & ~in_band], axis=1),
        "visible_mass": _total(particles).mass,
        "mean_eta": _mean(eta, et),
    }


class InstantonProcessor(processor.ProcessorABC):
    """D with its bands, and unweighted counts of the paper's five observables before any selection."""

    def __init__(self, analysis: Analysis, model: FoldedModel) -> None:
        self.pders = PDERSProcessor(analysis, model)

    def process(self, events: Any) -> dict[str, Any]:
        found, counts = observables(events), {}
        for name, (bins, high) in zip(PAPERS_FIVE, ((40, 600), (40, 1), (40, 1), (40, 30), (7, 7)), strict=True):
            counts[name] = hist.Hist.new.Reg(bins, 0, high, name=name).Double().fill(found[name])
        return {"observables": {events.metadata["dataset"]: counts}, "pders": self.pders.process(events)}
