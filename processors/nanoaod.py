"""A NanoAOD analysis whose objects, cuts and weights are built with coffea's own tools.

python -m processors.nanoaod SIGNAL.root BACKGROUND.root DATA.root
"""

import sys
from typing import Any

import awkward as ak
import numpy as np
from coffea import processor
from coffea.analysis_tools import PackedSelection, Weights
from coffea.nanoevents import NanoAODSchema

from pders_hep import Analysis, FoldedModel, PDERSProcessor, Result, train


def observables(events: Any) -> dict[str, Any]:
    """Called once per chunk, and again with shifted branches for each variation of the features."""
    muons = events.Muon[(events.Muon.pt > 15) & (abs(events.Muon.eta) < 2.4)]
    jets = events.Jet[(events.Jet.pt > 25) & (abs(events.Jet.eta) < 2.4)]
    jets = jets[ak.all(jets.metric_table(muons) > 0.4, axis=2)]

    selection = PackedSelection()
    selection.add("vertex", events.PV.npvsGood > 0)
    selection.add("muon", ak.num(muons) > 0)

    weights = Weights(len(events))
    if "genWeight" in events.fields:
        weights.add("generator", events.genWeight)
        count = ak.to_numpy(ak.num(muons))
        weights.add("muon_id", np.ones(len(events)), 1.02**count, 0.98**count)  # your scale factors go here

    return {
        "cuts": selection,
        "passes": selection.all("vertex", "muon"),
        "weights": weights,
        "muon_pt": ak.firsts(muons).pt,
        "ht": ak.sum(jets.pt, axis=1),
    }


def make_analysis(signal: str, background: str, data: str) -> Analysis:
    return Analysis(
        schema="nanoaod",
        luminosity="2.3/fb",
        define=observables,
        selection="passes",
        weight="weights",
        generator_weight="genWeight",
        sum_of_weights="runs",
        event_id="event",
        features=["muon_pt", "ht", "MET.pt"],
        systematics={
            "jes": {"type": "features", "up": {"Jet.pt": "Jet.pt * 1.03"}, "down": {"Jet.pt": "Jet.pt * 0.97"}}
        },
        samples={
            "top": {"role": "signal", "files": signal, "cross_section": "830 pb", "sum_of_weights": "events"},
            "DY": {"role": "background", "files": background, "cross_section": "6 nb"},
            "data": {"role": "data", "files": data},
        },
    )


class NanoAODProcessor(processor.ProcessorABC):
    def __init__(self, analysis: Analysis, model: FoldedModel) -> None:
        self.pders = PDERSProcessor(analysis, model)

    def process(self, events: Any) -> dict[str, Any]:
        cuts = observables(events)["cuts"]
        cutflow = {name: int(cuts.all(*cuts.names[: step + 1]).sum()) for step, name in enumerate(cuts.names)}
        return {"cutflow": {events.metadata["dataset"]: cutflow}, "pders": self.pders.process(events)}


def main(signal: str, background: str, data: str) -> tuple[dict[str, Any], Result]:
    analysis = make_analysis(signal, background, data)
    mine = NanoAODProcessor(analysis, train(analysis))
    runner = processor.Runner(processor.IterativeExecutor(), schema=NanoAODSchema, metadata_cache={})
    output = runner(analysis.fileset(), mine)
    return output["cutflow"], mine.pders.result(output["pders"])


if __name__ == "__main__":
    print(*main(*sys.argv[1:]), sep="\n")
