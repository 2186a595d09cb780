"""Add D and its bands to a processor for flat ntuples.

python -m processors.flat_ntuple pders-demo/analysis.yaml
"""

import sys
from typing import Any

import awkward as ak
import hist
from coffea import processor
from coffea.nanoevents import BaseSchema

from pders_hep import Analysis, FoldedModel, PDERSProcessor, Result, train


class FlatNtupleProcessor(processor.ProcessorABC):
    def __init__(self, analysis: Analysis, model: FoldedModel, branch: str) -> None:
        self.pders, self.branch = PDERSProcessor(analysis, model), branch

    def process(self, events: Any) -> dict[str, Any]:
        # `evaluate` gives D for cuts of your own; `process` fills the scaled histograms behind the bands.
        signal_like = self.pders.evaluate(events).d > 0.8
        counts = hist.Hist.new.Reg(40, 0, 200, name=self.branch).Int64()
        counts.fill(ak.flatten(events[self.branch][signal_like], axis=None))
        return {"signal_like": {events.metadata["dataset"]: counts}, "pders": self.pders.process(events)}


def main(path: str, branch: str = "met") -> tuple[dict[str, Any], Result]:
    analysis = Analysis.from_file(path)
    mine = FlatNtupleProcessor(analysis, train(analysis), branch)
    # Without a fresh cache, a Runner keeps the metadata of earlier runs in this process.
    runner = processor.Runner(processor.IterativeExecutor(), schema=BaseSchema, metadata_cache={})
    output = runner(analysis.fileset(), mine)
    return output["signal_like"], mine.pders.result(output["pders"])


if __name__ == "__main__":
    print(main(*sys.argv[1:])[1])
