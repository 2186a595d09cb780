"""The coffea processor that scores events."""

from collections.abc import Iterable
from typing import Any

import awkward as ak
import numpy as np
from coffea.processor import IterativeExecutor, ProcessorABC

from ..classifier.discriminant import Evaluation, map_arrays
from ..classifier.folded_model import FoldedModel, models_of
from ..config.scores import score_name
from ..errors import InputError, suggest, warn_of
from ..reading.branches import event_branches
from ..reading.job import Options, open_job
from ..reading.work import ChunkInput
from ..results.yield_checks import normalisation_warnings
from .analysis import Analysis, config_of
from .checking.branches import require_somewhere, settle_scores
from .events.chunk import open_chunk
from .events.diagnostics import Diagnostics
from .events.features import features_of
from .events.outside import refuse_stale_references
from .normalisation.sums_of_weights import normalise
from .result import Result
from .scoring.blinding import is_hidden, withhold
from .scoring.coffea_output import from_output, to_output
from .scoring.filling import fill
from .scoring.model_summary import summary_works
from .scoring.passes import Scored, merged_diagnostics, prepare_stored
from .scoring.scored_events import in_models_order
from .training.compatibility import require_match
from .yields.run_record import build_record


class PDERSProcessor(ProcessorABC):  # type: ignore[misc]
    """A coffea processor that scores each chunk out of fold, and fills histograms scaled to the luminosity.

    The output maps each sample to a dictionary, whose "D" is a ``hist.Hist`` with the axes region, variation
    and D. ``result`` turns it into yields and bands.

    Parameters
    ----------
    analysis : Analysis
        The samples, selection, features and systematics.
    model : FoldedModel
        From ``train`` or ``load``.
    executor : optional
        Any of coffea's executors. The constructor opens the files on it, to count their entries and to sum whatever
        weights the model does not know in their present state.

    Raises
    ------
    InputError
        If the model does not match the analysis, a file cannot be read, or a systematic is in other trees.

    Examples
    --------
    >>> from coffea.nanoevents import BaseSchema
    >>> from coffea.processor import IterativeExecutor, Runner
    >>> from pders_hep import PDERSProcessor, train
    >>> pders = PDERSProcessor(analysis, train(analysis))
    >>> runner = Runner(IterativeExecutor(), schema=BaseSchema, metadata_cache={})
    >>> output = runner(analysis.fileset(), pders)
    >>> result = pders.result(output)
    """

    def __init__(self, analysis: Analysis, model: FoldedModel, *, executor: Any = None) -> None:
        self._config = config_of(analysis)
        models = models_of(model)
        require_match(self._config, models)
        for name, source in self._config.systematics.items():
            if source.trees:
                raise InputError(
                    f"The systematic '{name}' is in other trees, which your Runner does not read. Use run(analysis)."
                )
        with open_job(self._config, Options(executor or IterativeExecutor(status=False))) as job:
            files = job.catalogue.survey(self._config.read_samples)
            settle_scores(job, files)
            self._config = job.config
            self._normalised = normalise(job, files, models.main.training.measured)
            self._prepared = prepare_stored(job, self._normalised, models)
        self._issued_warnings = [*self._normalised.warnings(Diagnostics()), *self._prepared.warnings]
        warn_of(self._issued_warnings)

    def process(self, events: Any, *, weights: Any = None, selection: Any = None) -> dict[str, Any]:
        """Score one chunk, and fill its histograms.

        Parameters
        ----------
        events : awkward.Array
            The whole chunk as the Runner gives it, without any cut.
        weights : array or coffea.analysis_tools.Weights, optional
            Takes the place of the analysis's ``weight``, and the variations of a Weights become systematics.
            The cross section's scale is still applied; data is never weighted.
        selection : array of bool, optional
            A mask that events must pass besides the analysis's own selection.

        Returns
        -------
        dict
            The chunk's histograms under its sample's name, for coffea to add up.

        Raises
        ------
        InputError
            If the dataset is no sample of the analysis, or an expression cannot be worked out.
        """
        chunk_input = self._chunk_input(events)
        metadata = events.metadata
        for name, listed in self._normalised.files.items() if chunk_input.facts is None else ():
            if any(facts.path == metadata.get("filename") for facts in listed):
                raise InputError(
                    f"The dataset '{chunk_input.sample}' has the file {metadata['filename']}, which the analysis "
                    f"lists under '{name}'. Run over analysis.fileset()."
                )
        read = metadata["entrystop"] - metadata["entrystart"] if "entrystop" in metadata else len(events)
        plan = self._prepared.plan
        with open_chunk(plan.config, chunk_input, plan.dropped, weights=weights, selection=selection) as chunk:
            filled = fill(chunk, plan, read)
            refuse_stale_references(chunk.scope, plan.config.observables)
        return {chunk_input.sample: to_output(self._config, filled)}

    def evaluate(
        self, events: Any, *, hypothesis: str | None = None, region: str | None = None, score: str | None = None
    ) -> Evaluation:
        """Score every event of a chunk, selected or not.

        Parameters
        ----------
        events : awkward.Array
            The whole chunk as the Runner gives it.
        hypothesis, region : str, optional
            Whose model to use. By default it is that of the first hypothesis and the reference region.
        score : str, optional
            One of the analysis's ``scores``, such as "top", to give in place of D.

        Returns
        -------
        Evaluation
            D, ΔD, the sums in the volume and the status, as awkward arrays. Blinded data has NaN.

        Raises
        ------
        InputError
            If the analysis has no such hypothesis, region, score or dataset.
        """
        config = self._config
        for what, name, known in (("hypothesis", hypothesis, config.hypotheses), ("region", region, config.regions)):
            if name is not None and name not in known:
                raise InputError(f"There is no {what} '{name}'. {suggest(name, known)}")
        hypothesis = hypothesis or next(iter(config.hypotheses))
        region = config.regions[region or config.reference_region].model_region
        models = self._prepared.plan.models
        with open_chunk(self._prepared.plan.config, self._chunk_input(events)) as chunk:
            features = in_models_order(
                config, models.main, features_of(chunk.scope, list(config.observables.features), None)
            )
            event_ids = chunk.event_ids(np.arange(len(events)))
            refuse_stale_references(chunk.scope, config.observables)
        wanted = models.part(hypothesis, region, score_name(score) if score else "")
        scores = wanted.evaluate(features, event_ids)
        hidden = np.zeros(len(events), bool)
        for name in config.model_regions if chunk.sample.role == "data" else ():
            if (threshold := config.withheld_from(name)) is not None:
                model = models.part(hypothesis, name)
                hidden |= is_hidden(scores.d if model is wanted else model.scores(features, event_ids).d, threshold)
        withhold(hidden, scores.status, [scores.d, scores.error, scores.n_s, scores.n_b, scores.var_s, scores.var_b])
        return map_arrays(scores, ak.Array)

    def postprocess(self, accumulator: Any) -> Any:
        """Warn of skipped or repeated chunks, or else of what the chunks noticed. Return the output unchanged."""
        diagnostics = merged_diagnostics({name: output["tally"]["rest"] for name, output in accumulator.items()})
        warn_of(
            self._entry_mismatches(accumulator, accumulator)
            or self._new_warnings(self._normalised.warnings(diagnostics))
        )
        return accumulator

    def result(self, output: dict[str, Any]) -> Result:
        """Work out the yields, bands and figures of merit from the Runner's output.

        Parameters
        ----------
        output : dict
            The merged output of ``process``, over all of ``analysis.fileset()``.

        Returns
        -------
        Result
            As from ``run``.

        Raises
        ------
        InputError
            If chunks were skipped or repeated, which would make the yields wrong.
        """
        if problems := self._entry_mismatches(output, self._config.read_samples):
            raise InputError(problems[0])
        histograms = {name: from_output(self._config, output[name]) for name in self._config.samples if name in output}
        with open_job(self._config, Options(IterativeExecutor(status=False))) as job:
            require_somewhere(job, merged_diagnostics(histograms))
            summaries = job.total(summary_works(self._config, self._prepared.plan.models), "Summarising the model")
            record = build_record(job, Scored(self._prepared, histograms, summaries))
        warn_of(self._new_warnings([*record.warnings, *normalisation_warnings(record)]))
        return Result(record)

    def _chunk_input(self, events: Any) -> ChunkInput:
        """Wrap a Runner's events as a chunk of their sample, with their file's facts if the analysis lists it."""
        metadata = getattr(events, "metadata", None) or {}
        name = metadata.get("dataset")
        samples = self._config.samples
        listed = (facts for facts in self._normalised.files.get(name, ()) if facts.path == metadata.get("filename"))  # type: ignore[arg-type]
        facts = next(listed, None)
        branches = event_branches(events, facts)
        if name not in samples:
            raise InputError(f"The dataset {name!r} is no sample of the analysis. {suggest(name, samples)}")
        return ChunkInput(name, branches, facts)

    def _new_warnings(self, messages: list[str]) -> list[str]:
        """Return the warnings that have not been issued yet, and remember them as issued."""
        new = [message for message in messages if message not in self._issued_warnings]
        self._issued_warnings += new
        return new

    def _entry_mismatches(self, output: dict[str, Any], names: Iterable[str]) -> list[str]:
        """Return a message for each named sample whose processed entries differ in number from those of its files."""
        read = {name: output[name]["tally"]["entries read"] if name in output else 0 for name in names}
        return [
            f"Sample '{name}': {entries} entries were processed, but its files have {expected}, "
            "so its yield is wrong. Run over analysis.fileset() without maxchunks or skipbadfiles, or use "
            "run(analysis, skip_bad_files=True)."
            for name, entries in read.items()
            if entries != (expected := self._normalised.measured[name].entries)
        ]
