"""The coffea processor that scores events."""

from collections.abc import Iterable
from typing import Any

import awkward as ak
import numpy as np
from coffea.processor import IterativeExecutor, ProcessorABC

from ..classifier.discriminant import Evaluation, arrays_of, map_arrays
from ..classifier.folded_model import FoldedModel, models_of
from ..errors import InputError, suggest, warn_of
from ..reading.branches import event_branches
from ..reading.job import ChunkInput, Options, open_job
from ..results.yield_checks import normalisation_warnings
from .analysis import Analysis, config_of
from .checking.branches import require_somewhere
from .events.chunk import open_chunk
from .events.diagnostics import Diagnostics
from .events.features import features_of
from .normalisation.sums_of_weights import normalise
from .result import Result
from .scoring.coffea_output import from_output, to_output
from .scoring.filling import fill, in_models_order, withhold
from .scoring.passes import Scored, merged_diagnostics, prepare
from .training.compatibility import require_match
from .yields.run_record import build_record


class PDERSProcessor(ProcessorABC):  # type: ignore[misc]
    """Scores each chunk out of fold, and fills histograms that are already scaled to the luminosity.

    The output maps each sample to a dictionary, whose "D" is a ``hist.Hist`` with the axes region, variation
    and D. The files are opened here, on ``executor``, to count their entries and to sum whatever weights the
    model does not know in their present state.
    """

    def __init__(self, analysis: Analysis, model: FoldedModel, *, executor: Any = None) -> None:
        self._config, models = config_of(analysis), models_of(model)
        require_match(self._config, models)
        for name in (name for name, source in self._config.systematics.items() if source.trees):
            raise InputError(
                f"The systematic '{name}' is in other trees, which your Runner does not read. Use run(analysis)."
            )
        with open_job(self._config, Options(executor or IterativeExecutor(status=False))) as job:
            self._normalised = normalise(job, job.survey(self._config.read_samples), models.main.training.measured)
            self._prepared = prepare(job, self._normalised, models)
        self._said = [*self._normalised.warnings(Diagnostics()), *self._prepared.warnings]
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
        chunk_input, metadata = self._portion(events), events.metadata
        read = metadata["entrystop"] - metadata["entrystart"] if "entrystop" in metadata else len(events)
        plan = self._prepared.plan
        with open_chunk(plan.config, chunk_input, plan.dropped, weights=weights, selection=selection) as chunk:
            return {chunk_input.sample: to_output(self._config, fill(chunk, plan, read))}

    def evaluate(self, events: Any, *, hypothesis: str | None = None, region: str | None = None) -> Evaluation:
        """D, ΔD and the rest for every event of a chunk, selected or not, as awkward arrays.

        By default they are those of the first hypothesis, and of the reference region's model.
        """
        config = self._config
        for what, name, known in (("hypothesis", hypothesis, config.hypotheses), ("region", region, config.regions)):
            if name is not None and name not in known:
                raise InputError(f"There is no {what} '{name}'. {suggest(name, known)}")
        region = config.regions[region or config.reference_region].model_region
        model = self._prepared.plan.models.part(hypothesis or next(iter(config.hypotheses)), region)
        with open_chunk(self._prepared.plan.config, self._portion(events)) as chunk:
            rows = np.arange(len(events))
            features = features_of(chunk.scope, list(config.observables.features), None)
            scores = model.evaluate(in_models_order(config, model, features), chunk.event_ids(rows))
        if chunk.sample.role == "data" and (threshold := config.withheld_from(region)) is not None:
            withhold(scores.d, scores.status, arrays_of(scores)[1:6], threshold)
        return map_arrays(scores, ak.Array)

    def postprocess(self, accumulator: Any) -> Any:
        diagnostics = merged_diagnostics({name: output["tally"]["rest"] for name, output in accumulator.items()})
        warn_of(self._incomplete(accumulator, accumulator) or self._unsaid(self._normalised.warnings(diagnostics)))
        return accumulator

    def result(self, output: dict[str, Any]) -> Result:
        """Bands, yields and figures of merit from the merged output of ``process``.

        Raises
        ------
        InputError
            If chunks were skipped or repeated, which would make the yields wrong.
        """
        for problem in self._incomplete(output, self._config.read_samples):
            raise InputError(problem)
        filled = {name: from_output(self._config, output[name]) for name in self._config.samples if name in output}
        scored = Scored(self._prepared, filled)
        with open_job(self._config, Options(IterativeExecutor(status=False))) as job:
            require_somewhere(job, scored.diagnostics)
        record = build_record(scored)
        warn_of(self._unsaid([*record.warnings, *normalisation_warnings(record)]))
        return Result(record)

    def _portion(self, events: Any) -> ChunkInput:
        metadata = getattr(events, "metadata", None) or {}
        name, samples = metadata.get("dataset"), self._config.samples
        listed = (facts for facts in self._normalised.files.get(name, ()) if facts.path == metadata.get("filename"))  # type: ignore[arg-type]
        facts = next(listed, None)
        branches = event_branches(events, facts)
        if name not in samples:
            raise InputError(f"The dataset {name!r} is no sample of the analysis. {suggest(name, samples)}")
        return ChunkInput(name, branches, facts)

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
