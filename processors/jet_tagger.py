"""Score every jet of every event in one call: a b tagger on NanoAOD.

python -m processors.jet_tagger TTBAR.root
"""

import sys
from typing import Any

import awkward as ak
import hist
from coffea import processor
from coffea.nanoevents import NanoAODSchema

from pders_hep import PDERS

FEATURES = ["btagCSVV2", "pt", "nConstituents", "chHEF"]


def _jets(events: Any, parity: int) -> Any:
    """Even events are the reference and odd ones are scored, so that no jet counts itself."""
    jets = events.Jet[events.event % 2 == parity]
    return jets[(jets.pt > 20) & (abs(jets.eta) < 2.4)]


def collect_jets(events: Any) -> dict[str, Any]:
    jets = ak.flatten(_jets(events, 0))
    return {name: processor.column_accumulator(ak.to_numpy(jets[name])) for name in [*FEATURES, "hadronFlavour"]}


class JetTagger(processor.ProcessorABC):
    def __init__(self, model: PDERS) -> None:
        self.model = model

    def process(self, events: Any) -> dict[str, Any]:
        jets = _jets(events, 1)
        scores = self.model.evaluate(jets)  # takes the fields it needs, and keeps a list per event
        classified = scores.status == 0
        # The upper edge lies above 1, or hist would put D = 1 in the overflow.
        tags = hist.Hist.new.Bool(name="is_b").Reg(20, 0, 1 + 1e-9, name="D").Int64()
        tags.fill(is_b=ak.flatten(jets.hadronFlavour[classified] == 5), D=ak.flatten(scores.d[classified]))
        return {"tags": tags, "two_tags": int(ak.sum(ak.sum(scores.d > 0.7, axis=1) >= 2))}


def main(*files: str) -> dict[str, Any]:
    fileset = {"jets": {"files": dict.fromkeys(files, "Events")}}
    runner = processor.Runner(processor.IterativeExecutor(), schema=NanoAODSchema, metadata_cache={})
    columns = {name: column.value for name, column in runner(fileset, collect_jets).items()}
    model = PDERS().fit({name: columns[name] for name in FEATURES}, columns["hadronFlavour"] == 5)
    return runner(fileset, JetTagger(model))


if __name__ == "__main__":
    print(main(*sys.argv[1:]))
