"""The coffea processor that scores events."""

from collections.abc import Iterable
from typing import Any

import awkward as ak
import numpy as np
from coffea.processor import IterativeExecutor, ProcessorABC

from ..classifier.discriminant import Evaluation, arrays_of, map_arrays
from ..classifier.folded_model import FoldedModel, ensemble_of
from ..errors import InputError, suggest, warn_of
from ..reading.branches import event_branches
from ..reading.job import Options, Portion, open_job
from ..results.doubts import normalisation_doubts
from .analysis import Analysis, config_of
from .chunk import reading
from .compatibility import require_match
from .fill import fill, in_models_order, withhold
from .filled import from_output, to_output
from .findings import Findings
from .normalise import normalise
from .observing import features_of
from .rehearse import require_somewhere
from .result import Result
from .score import Scored, doubts_before_scoring
from .summarise import summarise


class PDERSProcessor(ProcessorABC):  # type: ignore[misc]
    """Scores each chunk out of fold, and fills histograms that are already scaled to the luminosity.

    The output maps each sample to a dictionary, whose "D" is a ``hist.Hist`` with the axes region, variation
    and D. The files are opened here, on ``executor``, to count their entries and to sum whatever weights the
    model does not know in their present state.
    """

    def __init__(self, analysis: Analysis, model: FoldedModel, *, executor: Any = None) -> None:
        self._config, self._model = config_of(analysis), ensemble_of(model)
        require_match(self._config, self._model)
        with open_job(self._config, Options(executor or IterativeExecutor(status=False))) as job:
            self._normalised = normalise(job, job.survey(self._config.samples), self._model.training.measured)
            self._doubts = doubts_before_scoring(job, self._normalised, self._model)
        self._said = [*self._normalised.warnings(Findings()), *self._doubts]
        warn_of(self._said)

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
        portion, metadata = self._portion(events), events.metadata
        read = metadata["entrystop"] - metadata["entrystart"] if "entrystop" in metadata else len(events)
        with reading(self._config, portion, weights=weights, selection=selection) as chunk:
            filled = fill(chunk, self._model, self._normalised.scale(portion.sample), read)
        return {portion.sample: to_output(self._config, filled)}

    def evaluate(self, events: Any) -> Evaluation:
        """D, ΔD and the rest for every event of a chunk, selected or not, as awkward arrays."""
        with reading(self._config, self._portion(events)) as chunk:
            rows = np.arange(len(events))
            features = features_of(chunk.scope, list(self._config.observables.features), rows)
            scores = self._model.evaluate(in_models_order(chunk, self._model, features), chunk.event_ids(rows))
        if chunk.sample.role == "data" and self._config.blinded_from is not None:
            withhold(scores.d, scores.status, scores.replicas, arrays_of(scores)[1:6], self._config.blinded_from)
        return map_arrays(scores, ak.Array)

    def postprocess(self, accumulator: Any) -> Any:
        findings = sum((output["tally"]["findings"] for output in accumulator.values()), Findings())
        warn_of(self._incomplete(accumulator, accumulator) or self._unsaid(self._normalised.warnings(findings)))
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
        filled = {name: from_output(self._config, output[name]) for name in self._config.samples if name in output}
        scored = Scored(self._normalised, self._model, filled, self._doubts)
        with open_job(self._config, Options(IterativeExecutor(status=False))) as job:
            require_somewhere(job, scored.findings)
        record = summarise(scored)
        warn_of(self._unsaid([*record.warnings, *normalisation_doubts(record)]))
        return Result(record)

    def _portion(self, events: Any) -> Portion:
        metadata = getattr(events, "metadata", None) or {}
        name, samples = metadata.get("dataset"), self._config.samples
        listed = (facts for facts in self._normalised.files.get(name, ()) if facts.path == metadata.get("filename"))  # type: ignore[arg-type]
        facts = next(listed, None)
        branches = event_branches(events, facts)
        if name not in samples:
            raise InputError(f"The dataset {name!r} is no sample of the analysis. {suggest(name, samples)}")
        return Portion(name, branches, facts)

    def _unsaid(self, messages: list[str]) -> list[str]:
        new = [message for message in messages if message not in self._said]
        self._said += new
        return new

    def _incomplete(self, output: dict[str, Any], names: Iterable[str]) -> list[str]:
        read = {name: output[name]["tally"]["entries read"] if name in output else 0 for name in names}
        return [
            f"Sample '{name}': {entries} entries were processed, but its files have {expected}, "
            "so its yield is wrong. Run over analysis.fileset() without maxchunks or skipbadfiles, or use "
            "run(analysis, skip_bad_files=True)."
            for name, entries in read.items()
            if entries != (expected := self._normalised.measured[name].entries)
        ]
