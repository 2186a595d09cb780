"""The pass that gives every entry of an ntuple its score, in a friend file."""

import uuid
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._files import PathLike
from ..._version import __version__
from ...classifier import model_file
from ...classifier.discriminant import Evaluation, Status
from ...classifier.ensemble import Ensemble
from ...classifier.estimator import PDERS, stored_form
from ...classifier.folded_model import FoldedModel, models_of
from ...classifier.models import Models
from ...config import paths
from ...config.complete import Observables, find_schema
from ...config.inputs import Input, complete_inputs
from ...errors import InputError
from ...expressions.expression import Expression
from ...expressions.scope import ExpressionDiagnostics, Scope
from ...reading.dispatch import Item, dispatch
from ...reading.executors import started
from ...reading.formats import OPEN_TABLES
from ...reading.job import DEFAULT_CHUNKSIZE
from ...reading.shipping import Shipper
from ...reading.survey import FileFacts, inspect
from ...reading.work import file_branches
from ...results.names import SafeNames
from ..events.features import event_ids_of, features_of
from ..normalisation.quick_look import OF_A_QUICK_LOOK
from ..scoring.filling import withhold
from ..training.compatibility import observables_of
from .friend_files import appending, target_of, targets_of


@dataclass(frozen=True)
class Annotated:
    """The friend that was written for one file, with the numbers of its entries and of its blinded scores."""

    source: str
    path: Path
    entries: int
    blinded: int
    diagnostics: ExpressionDiagnostics


@dataclass(frozen=True)
class _Annotating:
    """A task that scores one whole file, chunk by chunk, and writes its friend."""

    model: PDERS | Models
    observables: Observables
    provenance: dict[str, Any]
    unblind: bool
    chunksize: int
    job: str

    def __call__(self, item: Item[tuple[int, Path, bool]]) -> dict[int, Annotated]:
        facts = self._facts(item.file)
        diagnostics = ExpressionDiagnostics()
        blinded = 0
        source = {"source": paths.identity(facts.path), "source_uuid": facts.uuid.hex(), "tree": facts.tree}
        position, plain, names_tree = item.detail
        target = target_of(plain, facts, names_tree)
        with appending(target, self.provenance | source, list(_models_by_suffix(self.model))) as append:
            for entries in facts.ranges(self.chunksize):
                scores = self._scores(facts, entries, diagnostics)
                append(scores)
                blinded += sum(int(np.count_nonzero(part.status == Status.BLINDED)) for part in scores.values())
        annotated = Annotated(
            source=facts.path, path=target, entries=facts.entries, blinded=blinded, diagnostics=diagnostics
        )
        return {position: annotated}

    def _facts(self, file: Input) -> FileFacts:
        """Inspect a file. Where no tree is named, try the one that the model was trained on first."""
        if file.tree is None and isinstance(self.model, Models) and self.model.main.training.tree:
            with suppress(InputError):  # the analysis's tree is only a default
                return self._facts(replace(file, tree=self.model.main.training.tree))
        return inspect(file, OPEN_TABLES.get(file, self.job))

    def _scores(self, facts: FileFacts, entries: range, diagnostics: ExpressionDiagnostics) -> dict[str, Evaluation]:
        """Score some entries with each model, by suffix. A file not known as simulation is blinded like data."""
        schema = find_schema(self.model.main.training.schema if isinstance(self.model, Models) else "base")
        scope = Scope(file_branches(facts.file, facts, entries, self.job, schema, {}), self.observables.vocabulary)
        scope.diagnostics = diagnostics
        found = {}
        features = features_of(scope, list(self.observables.features), None)
        for suffix, model in _models_by_suffix(self.model).items():
            if not isinstance(model, Ensemble):
                return {suffix: model.evaluate(features)}
            scores = Ensemble.evaluate(model, features, event_ids_of(scope, self.observables, slice(None)))
            found[suffix] = scores
            may_be_data = not self.unblind and not model.training.has_simulated(facts.uuid, facts.digest)
            if may_be_data and model.training.blinded_from is not None:
                withhold(scores.d, scores.status, [scores.error], model.training.blinded_from)
        return found


def _models_by_suffix(model: PDERS | Models) -> dict[str, PDERS | Ensemble]:
    """Return each model under the suffix of its branches' names. The first has the empty suffix."""
    if not isinstance(model, Models):
        return {"": model}
    names = SafeNames(r"\W")
    # The hypothesis and the region are each named only if the models differ in it.
    differs = [len(set(values)) > 1 for values in zip(*model.parts, strict=True)]
    (_, first), *others = model.parts.items()
    by_suffix: dict[str, PDERS | Ensemble] = {"": first}
    for part, ensemble in others:
        suffix = "".join(f"_{name}" for name, is_named in zip(part, differs, strict=True) if is_named)
        by_suffix[names.new(suffix)] = ensemble
    return by_suffix


def _observables_and_provenance(model: PDERS | Models) -> tuple[Observables, dict[str, Any]]:
    """Return how to work out a model's features, and the provenance to store in its friends."""
    if isinstance(model, Models):
        return observables_of(model.main), {
            "model_hash": model.hash,
            "configuration": model.main.training.configuration,
        }
    if not hasattr(model, "feature_names_in_"):
        raise InputError("The model's features have no names, so no branches match them. Fit it on named columns.")
    features = {name: Expression.of(name) for name in model.feature_names_in_}
    observables = Observables(features=features, define={}, missing=(), event_id=None)
    return observables, {"model_hash": model_file.checksum(*stored_form(model)), "configuration": None}


def quick_look_warnings(model: PDERS | FoldedModel) -> list[str]:
    """Return the model's warning that it comes from a quick look, if it does."""
    warnings = models_of(model).main.training.warnings if isinstance(model, FoldedModel) else []
    return [warning for warning in warnings if warning.startswith(OF_A_QUICK_LOOK)]


def annotate(
    model: PDERS | FoldedModel,
    files: Sequence[str],
    folder: PathLike,
    *,
    tree: str | None = None,
    friends: Sequence[str] | None = None,
    file_format: str = "root",
    unblind: bool = False,
    executor: Any = None,
    chunksize: int = DEFAULT_CHUNKSIZE,
) -> list[Annotated]:
    """Write a friend file with every entry's D, ΔD and status for each of ``files``, and report on each in order."""
    scoring = models_of(model) if isinstance(model, FoldedModel) else model
    observables, provenance = _observables_and_provenance(scoring)
    sources = complete_inputs("", list(files), tree, friends and list(friends), str(Path.cwd()))
    targets = targets_of(sources, Path(folder).absolute(), f".{file_format}")
    items = [Item("", source, (at, targets[at], source.tree != tree)) for at, source in enumerate(sources)]
    if warnings := quick_look_warnings(model):
        provenance["warnings"] = warnings
    task = _Annotating(
        model=scoring,
        observables=observables,
        provenance={"version": __version__, **provenance},
        unblind=unblind,
        chunksize=chunksize,
        job=uuid.uuid4().hex,
    )
    with started(executor) as running, closing(OPEN_TABLES):
        done = dispatch(Shipper(running), task, items, len(items), "Annotating", "file")
    if done.failures:
        raise done.failures[0].error("Mend it, or leave it out.")
    return [done.output[position] for position in range(len(items))]
