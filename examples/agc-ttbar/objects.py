"""The objects of analysis.yaml. Each function gets a chunk's events, and returns arrays by name."""

from typing import Any

import awkward as ak


def select(events: Any) -> dict[str, Any]:
    """Isolated, central leptons, and jets that pass the tight identification with its lepton veto."""
    electrons, muons, jets = events.Electron, events.Muon, events.Jet
    is_prompt_electron = (electrons.cutBased == 4) & (electrons.sip3d < 4)
    is_prompt_muon = muons.tightId & (muons.sip3d < 4) & (muons.pfRelIso04_all < 0.15)
    return {
        "electrons": electrons[is_prompt_electron & (electrons.pt > 30) & (abs(electrons.eta) < 2.1)],
        "muons": muons[is_prompt_muon & (muons.pt > 30) & (abs(muons.eta) < 2.1)],
        "jets": jets[jets.isTightLeptonVeto & (jets.pt > 30) & (abs(jets.eta) < 2.4)],
    }


def hadronic_top(events: Any) -> dict[str, Any]:
    """The mass of the three jets of highest joint pT that hold a b tag. It is missing without such jets."""
    first, second, third = ak.unzip(ak.combinations(events.jets, 3))
    has_tag = (first.btagCSVV2 > 0.5) | (second.btagCSVV2 > 0.5) | (third.btagCSVV2 > 0.5)
    systems = (first + second + third)[has_tag]
    return {"m_bjj": ak.firsts(systems.mass[ak.argmax(systems.pt, axis=1, keepdims=True)])}
