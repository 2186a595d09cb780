"""The pass that gives every entry of an ntuple its score, in a friend file."""

import uuid
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._files import PathLike
from ..._typing import Array
from ..._version import __version__
from ...classifier import model_file
from ...classifier.discriminant import Evaluation, Status
from ...classifier.ensemble import Ensemble
from ...classifier.estimator import PDERS, stored_form
from ...classifier.folded_model import FoldedModel, models_of
from ...classifier.folds import fold_of
from ...classifier.models import Models
from ...classifier.parts import Part
from ...config import paths
from ...config.complete import Observables
from ...config.completing import find_schema
from ...config.inputs import Input, complete_inputs
from ...config.scores import D
from ...errors import InputError
from ...expressions.expression import Expression
from ...expressions.metadata import SampleMetadata
from ...expressions.scope import ExpressionDiagnostics, Scope, Vocabulary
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
from ..scoring.blinding import is_hidden, withhold
from ..training.model_inputs import observables_of, require_same_inputs
from .friend_files import appending, score_columns, target_of, targets_of
from .samples import Samples

_ONLY = Part("", "")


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
    era: str | None
    metadata: dict[int, SampleMetadata]  # by the position of a file, which may be given with several trees
    chunksize: int
    job: str

    def __call__(self, item: Item[tuple[int, Path, bool]]) -> dict[int, Annotated]:
        facts = self._facts(item.file)
        diagnostics = ExpressionDiagnostics()
        blinded = 0
        source = {"source": paths.identity(facts.path), "source_uuid": facts.uuid.hex(), "tree": facts.tree}
        position, plain, names_tree = item.detail
        vocabulary = self.observables.vocabulary(self.era, self.metadata.get(position))
        target = target_of(plain, facts, names_tree)
        suffixes, categories = _suffixes(self.model), _category_branches(self.model)
        with appending(target, self.provenance | source, list(suffixes.values()), list(categories.values())) as append:
            for entries in facts.ranges(self.chunksize):
                scores, split = self._scores(facts, entries, vocabulary, diagnostics)
                columns = {n: c for part, own in scores.items() for n, c in score_columns(own, suffixes[part]).items()}
                append(columns | {categories[part]: own for part, own in split.items()})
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

    def _scores(
        self, facts: FileFacts, entries: range, vocabulary: Vocabulary, diagnostics: ExpressionDiagnostics
    ) -> tuple[dict[Part, Evaluation], dict[Part, Array]]:
        """Return some entries' scores and categories. A file not known as simulation is blinded like data."""
        models = self.model
        schema = find_schema(models.main.training.schema if isinstance(models, Models) else "base")
        scope = Scope(file_branches(facts.file, facts, entries, self.job, schema, {}), vocabulary)
        scope.diagnostics = diagnostics
        features = features_of(scope, list(self.observables.features), None)
        if not isinstance(models, Models):
            return {_ONLY: models.evaluate(features)}, {}
        event_ids = event_ids_of(scope, self.observables, slice(None))
        scores = {part: model.evaluate(features, event_ids) for part, model in models.parts.items()}
        if not self.unblind and models.main.training.may_hold_data(facts.uuid, facts.digest):
            _blind(models, scores)
        folds = fold_of(event_ids, models.main.folds)
        return scores, {
            part: own.of(features, scores[models.named(part.hypothesis, own.model_region)].d, folds)
            for part, own in models.categories.items()
        }


def _blind(models: Models, scores: dict[Part, Evaluation]) -> None:
    """Withhold all of a hypothesis's scores of the events that any of its D blinds."""
    hidden: dict[str, Array] = {}
    for part, own in scores.items():
        threshold = None if part.score else models.parts[part].training.blinded_from
        hidden[part.hypothesis] = hidden.get(part.hypothesis, False) | is_hidden(own.d, threshold)
    for part, own in scores.items():
        withhold(hidden[part.hypothesis], own.status, [own.d, own.error])


def _distinct_names(parts: list[Part]) -> dict[Part, str]:
    """Return suffixes that name the hypothesis and the region where the parts differ in them. The first has none."""
    names = SafeNames(r"\W")
    differs = [len(set(values)) > 1 for values in zip(*parts, strict=True)]
    return dict.fromkeys(parts[:1], "") | {
        part: names.new("".join(f"_{name}" for name, is_named in zip(part, differs, strict=True) if is_named))
        for part in parts[1:]
    }


def _suffixes(model: PDERS | Models) -> dict[Part, str]:
    """Return the suffix of each ensemble's branches. A further score has its own, before that of its hypothesis."""
    if not isinstance(model, Models):
        return {_ONLY: ""}
    of_d = _distinct_names([part for part in model.parts if not part.score])
    names = SafeNames(r"\W", *of_d.values())
    first = next(iter(model.parts)).hypothesis
    return of_d | {
        part: names.new(part.score.removeprefix(D) + f"_{part.hypothesis}" * (part.hypothesis != first))
        for part in model.parts
        if part.score
    }


def _category_branches(model: PDERS | Models) -> dict[Part, str]:
    """Return the name of the branch for each region's categories."""
    parts = list(model.categories) if isinstance(model, Models) else []
    return {part: f"category{suffix}" for part, suffix in _distinct_names(parts).items()}


def _matched(given: Observables, model: Ensemble) -> Observables:
    """Return an analysis's observables in the model's order and with its folds, if they are those of its training."""
    require_same_inputs(given, model)
    features = {name: given.features[name] for name in model.reference.names}
    return replace(given, features=features, groups_candidates=bool(model.training.groups_candidates))


def _observables_and_provenance(model: PDERS | Models, given: Observables | None) -> tuple[Observables, dict[str, Any]]:
    """Return how to work out a model's features, and the provenance to store in its friends."""
    if isinstance(model, Models):
        return _matched(given, model.main) if given else observables_of(model.main), {
            "model_hash": model.hash,
            "configuration": model.main.training.configuration,
        }
    if given:
        raise InputError("This model was not trained by an analysis, and reads plain branches. Leave out --analysis.")
    if not hasattr(model, "feature_names_in_"):
        raise InputError("The model's features have no names, so no branches match them. Fit it on named columns.")
    features = {name: Expression.of(name) for name in model.feature_names_in_}
    observables = Observables(features=features, define={}, missing=(), event_id=None)
    return observables, {"model_hash": model_file.checksum(*stored_form(model)), "configuration": None}


def _quick_look_warnings(model: PDERS | FoldedModel) -> list[str]:
    """Return the model's warning that it comes from a quick look, if it does."""
    warnings = models_of(model).main.training.warnings if isinstance(model, FoldedModel) else []
    return [warning for warning in warnings if warning.startswith(OF_A_QUICK_LOOK)]


def model_warnings(model: PDERS | FoldedModel, samples: Samples | None) -> list[str]:
    """Return what the user of a model's friends must know about it."""
    if not isinstance(model, FoldedModel):
        return []
    training = models_of(model).main.training
    changed = samples.changed_features(training) if samples else []
    return [*_quick_look_warnings(model), *training.warnings_of_features, *changed]


def annotate(
    model: PDERS | FoldedModel,
    files: Sequence[str],
    folder: PathLike,
    *,
    tree: str | None = None,
    friends: Sequence[str] | None = None,
    file_format: str = "root",
    unblind: bool = False,
    given: Observables | None = None,
    samples: Samples | None = None,
    era: str | None = None,
    executor: Any = None,
    chunksize: int = DEFAULT_CHUNKSIZE,
) -> list[Annotated]:
    """Write a friend file with every entry's D, ΔD and status for each of ``files``, and report on each in order.

    ``given`` supplies a model's Python functions, ``samples`` their metadata, and ``era`` picks among its corrections.
    """
    scoring = models_of(model) if isinstance(model, FoldedModel) else model
    observables, provenance = _observables_and_provenance(scoring, given)
    sources = complete_inputs("", list(files), tree, friends and list(friends), str(Path.cwd()))
    targets = targets_of(sources, Path(folder).absolute(), f".{file_format}")
    items = [Item("", source, (at, targets[at], source.tree != tree)) for at, source in enumerate(sources)]
    if warnings := _quick_look_warnings(model):
        provenance["warnings"] = warnings
    training = scoring.main.training if isinstance(scoring, Models) else None
    task = _Annotating(
        model=scoring,
        observables=observables,
        provenance={"version": __version__, **provenance},
        unblind=unblind,
        era=era,
        metadata={at: samples.metadata_of(own, training) for at, own in enumerate(sources) if samples and training},
        chunksize=chunksize,
        job=uuid.uuid4().hex,
    )
    with started(executor) as running, closing(OPEN_TABLES):
        done = dispatch(Shipper(running), task, items, len(items), "Annotating", "file")
    if done.failures:
        raise done.failures[0].error("Mend it, or leave it out.")
    return [done.output[position] for position in range(len(items))]
