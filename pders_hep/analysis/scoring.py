"""The coffea processor that scores events."""

import warnings
from typing import Any

import awkward as ak
import numpy as np
from coffea.processor import IterativeExecutor, ProcessorABC

from ..classifier.discriminant import Evaluation, map_arrays
from ..classifier.folds import FoldedModel
from ..errors import InputError, PDERSWarning
from ..results.result import Result
from .analysis import Analysis
from .chunk import reading
from .filling import fill, score
from .job import Job, open_job
from .model_record import require_match, unknown_files
from .normalisation import Measured, doubts, measure, scale_of
from .summary import summarise


class PDERSProcessor(ProcessorABC):  # type: ignore[misc]
    """Scores each chunk out of fold, and fills histograms that are already scaled to the luminosity.

    The output maps each sample to a dictionary, whose "D" is a ``hist.Hist`` with the axes region, variation
    and D. The files are opened here, on ``executor``, to count their entries and to sum whatever weights the
    model does not know in their present state.
    """

    def __init__(self, analysis: Analysis, model: FoldedModel, *, executor: Any = None) -> None:
        config = analysis._config
        require_match(config, model)
        with open_job(config, executor or IterativeExecutor(status=False)) as job:
            self._adopt(job, model, measure(job, list(config.samples), model._record["measured"]))
        for doubt in self._doubts:
            warnings.warn(doubt, PDERSWarning, stacklevel=2)

    @classmethod
    def _prepared(cls, job: Job, model: FoldedModel, measured: dict[str, Measured]) -> "PDERSProcessor":
        processor = cls.__new__(cls)
        processor._adopt(job, model, measured)
        return processor

    def _adopt(self, job: Job, model: FoldedModel, measured: dict[str, Measured]) -> None:
        self._config, self._model, self._measured = job.config, model, measured
        self._doubts = doubts(job) + unknown_files(job, model)

    def process(self, events: Any, *, weights: Any = None, selection: Any = None) -> dict[str, Any]:
        """Fill one chunk.

        Parameters
        ----------
        weights
            An array, or a ``coffea.analysis_tools.Weights`` whose variations become systematics, in place of
            the analysis's ``weight``. The cross section's scale is still applied; data is never weighted.
        selection
            A mask that events must pass besides the analysis's own selection.
        """
        with reading(self._config, events, weights=weights, selection=selection) as chunk:
            name = chunk.sample.name
            return {name: fill(chunk, self._model, scale_of(chunk.sample, self._measured[name]))}

    def evaluate(self, events: Any) -> Evaluation:
        """D, ΔD and the rest for every event of a chunk, selected or not, as awkward arrays."""
        with reading(self._config, events) as chunk:
            rows = np.arange(len(events))
            return map_arrays(score(chunk, self._model, chunk.scope.features(rows), rows, brief=False), ak.Array)

    def postprocess(self, accumulator: Any) -> Any:
        for problem in self._incomplete(accumulator):
            warnings.warn(problem, PDERSWarning, stacklevel=2)
        return accumulator

    def result(self, output: dict[str, Any]) -> Result:
        """Bands, yields and figures of merit from the merged output of ``process``.

        Raises
        ------
        InputError
            If chunks were skipped or repeated, which would make the yields wrong.
        """
        for problem in self._incomplete(output, self._config.samples):
            raise InputError(problem)
        return summarise(self._config, self._model, self._measured, output, [], self._doubts)

    def _incomplete(self, output: dict[str, Any], names: Any = None) -> list[str]:
        read = {name: output[name]["tally"]["entries read"] if name in output else 0 for name in names or output}
        return [
            f"Sample '{name}': {entries} entries were processed, but its files have {self._measured[name].entries}, "
            "so its yield is wrong. Run over analysis.fileset() without maxchunks or skipbadfiles, or use "
            "run(analysis, skip_bad_files=True)."
            for name, entries in read.items()
            if entries != self._measured[name].entries
        ]
