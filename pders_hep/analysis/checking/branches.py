"""The pass that tries a few events of each sample, so that a misspelt branch stops the job before it costs anything."""

from dataclasses import dataclass, replace
from typing import Any

from ...config.complete import Config, Observables
from ...config.mistake import Mistake
from ...config.scores import D
from ...errors import InputError, suggest
from ...expressions.expression import Expression, names_behind
from ...expressions.scope import Scope, per_event
from ...reading.job import Job
from ...reading.survey import Files
from ...reading.work import ChunkInput, Work
from ...store.account import Stage
from ..events.chunk import open_chunk
from ..events.diagnostics import Diagnostics
from ..events.needs import for_variations
from ..events.outside import irreproducible
from ..events.placing import with_cuts_on_scores
from ..weight_sets.recipes import check_lengths

_ENTRIES = 50


def first_files(files: Files) -> Files:
    """Keep only each sample's first file that has entries."""
    return {name: [facts for facts in listed if facts.entries][:1] for name, listed in files.items()}


@dataclass(frozen=True)
class _BranchCheck:
    """A task that works out every expression that a later pass will, and returns diagnostics and its own warnings."""

    config: Config

    def __call__(self, chunk_input: ChunkInput) -> dict[str, Any]:
        with open_chunk(self.config, chunk_input) as chunk:
            if chunk_input.branches.has_schema:
                chunk_input.branches.events({})  # which applies it
            chunk.event_ids(chunk.nominal.rows)
            list(chunk.variations())
            scopes = dict.fromkeys(self.config.regions, chunk.scope)
            list(chunk.factor_variations(with_cuts_on_scores(self.config, chunk.sample.name, chunk.nominal, scopes)))
            for source in chunk.weight_sets:
                chunk.members(source)
            for observable in filter(None, (region.observable for region in self.config.regions.values())):
                per_event(chunk.scope.column(observable), f"The observable {observable}")
            for histogram in self.config.histograms.values():
                chunk.scope.column(histogram.expression).numeric(f"The histogram of {histogram.expression}")
            diagnostics = chunk.diagnostics()
            warnings = {warning for _, warning in irreproducible(chunk.scope, self.config.observables)}
            return {"diagnostics": diagnostics, "warnings": warnings}


@dataclass(frozen=True)
class _BranchSearch:
    """A task that tells which wanted branches a file has, and lists all its names if it lacks some."""

    observables: Observables
    wanted: frozenset[str]

    def __call__(self, chunk_input: ChunkInput) -> dict[str, set[str]]:
        scope = Scope(chunk_input.branches, self.observables.vocabulary())
        found = set(filter(scope.knows, self.wanted))
        return {"found": found, "names": set() if found == self.wanted else set(chunk_input.branches.names())}


def require_somewhere(job: Job, diagnostics: Diagnostics) -> None:
    """Refuse a branch that no file has. Alt$ covers one that some files lack; one that all lack is a misspelling."""
    wanted = {branch.name for branch in diagnostics.missing_branches} - job.branches_seen
    names: set[str] = set()
    for candidates in (first_files, dict):  # all files are opened only if each sample's first does not settle it
        if wanted:
            search = _BranchSearch(job.config.observables, frozenset(wanted))
            files = candidates(job.catalogue.survey(job.config.read_samples))
            seen = job.total([Work(Stage.CHECKS, "branches", search, files, first_entries=1)], "Looking for branches")
            job.branches_seen |= seen["found"] if seen else set()
            wanted = wanted - job.branches_seen
            names = seen["names"] if seen else set()
    if wanted:
        name = min(wanted)
        raise InputError(f"There is no branch '{name}' in any file, so Alt$ cannot cover it. {suggest(name, names)}")


def settle_scores(job: Job, files: Files) -> None:
    """Decide whether the name D is the score or a branch, in the job's configuration. A branch goes first."""
    config = job.config
    wanted = frozenset(config.observables.scores) & config.names_after_scores if config.scores else frozenset({D})
    if not (wanted and (config.scores or config.may_use_d)):
        return
    search = _BranchSearch(replace(config.observables, scores=()), wanted)
    seen = job.total([Work(Stage.CHECKS, "scores", search, files, first_entries=1)], "Looking for branches")
    branches = seen["found"] if seen else set()
    if branches and config.scores:
        raise InputError(
            f"{min(branches)} is the name of a score, and also of a branch or of what a function defines. Leave out "
            "the friend that holds it, or rename one of them."
        )
    if not branches:
        try:
            job.config = config.with_scores()
        except Mistake as mistake:
            raise InputError(f"{', '.join(map(str, mistake.path))}: {mistake}") from None
    elif any(D in names_behind(expression, config.observables.define) for expression in _could_use_scores(config)):
        _warn(job, ["A region uses D, which is a branch of the files here, and not the classifier's score."])


def _warn(job: Job, warnings: list[str]) -> None:
    job.config = replace(job.config, warnings=list(dict.fromkeys([*job.config.warnings, *warnings])))


def _could_use_scores(config: Config) -> list[Expression | None]:
    """List the regions' observables, and the cuts of those that fill no trees."""
    cuts = [region.selection for name, region in config.regions.items() if name not in config.model_regions]
    return [*cuts, *(region.observable for region in config.regions.values())]


def check_branches(job: Job, files: Files) -> Files:
    """Try all expressions on the first entries of each sample, and return ``files`` unchanged if they work."""
    settle_scores(job, files)
    works = [
        Work(Stage.CHECKS, f"branches of {name}", _BranchCheck(for_variations(job.config, name)), {name: own}, _ENTRIES)
        for name, own in first_files(files).items()
    ]
    found = job.total(works, "Checking branches") or {}
    _warn(job, sorted(found.get("warnings", ())))
    diagnostics = found.get("diagnostics", Diagnostics())
    require_somewhere(job, diagnostics)
    check_lengths(job.config.systematics, diagnostics.sets)
    return files
