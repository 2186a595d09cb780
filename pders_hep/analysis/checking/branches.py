"""The pass that tries a few events of each sample, so that a misspelt branch stops the job before it costs anything."""

from dataclasses import dataclass

from ...config.complete import Config
from ...errors import InputError, suggest
from ...expressions.scope import Scope, per_event
from ...reading.job import Job, Portion
from ...reading.survey import Files
from ..events.chunk import reading
from ..events.diagnostics import Findings
from ..weight_sets.recipes import check_lengths

_ENTRIES = 50


def first_files(files: Files) -> Files:
    return {name: [facts for facts in listed if facts.entries][:1] for name, listed in files.items()}


@dataclass(frozen=True)
class _Rehearsal:
    """Works out everything that a later pass will."""

    config: Config

    def __call__(self, portion: Portion) -> Findings:
        with reading(self.config, portion) as chunk:
            if portion.branches.has_schema:
                portion.branches.events({})  # which applies it
            chunk.event_ids(chunk.nominal.rows)
            list(chunk.variations())
            list(chunk.factor_variations())
            for source in chunk.weight_sets:
                chunk.members(source)
            for observable in filter(None, (region.observable for region in self.config.regions.values())):
                per_event(chunk.scope.column(observable), f"The observable {observable}")
            for histogram in self.config.histograms.values():
                chunk.scope.column(histogram.expression).numeric(f"The histogram of {histogram.expression}")
            return chunk.findings()


@dataclass(frozen=True)
class _Search:
    config: Config
    wanted: frozenset[str]

    def __call__(self, portion: Portion) -> dict[str, set[str]]:
        scope = Scope(portion.branches, self.config.observables.vocabulary)
        found = set(filter(scope.knows, self.wanted))
        return {"found": found, "names": set() if found == self.wanted else set(portion.branches.names())}


def require_somewhere(job: Job, findings: Findings) -> None:
    """Alt$ covers a branch that some files lack. One that all lack is a misspelling."""
    wanted = {lack.name for lack in findings.lacking} - job.branches_seen
    names: set[str] = set()
    for candidates in (first_files, dict):
        if wanted:
            search = _Search(job.config.without_files(), frozenset(wanted))
            seen = job.sample(search, candidates(job.survey(job.config.read_samples)), "Looking for branches", 1)
            job.branches_seen |= seen["found"] if seen else set()
            wanted, names = wanted - job.branches_seen, seen["names"] if seen else set()
    for name in sorted(wanted):
        raise InputError(f"There is no branch '{name}' in any file, so Alt$ cannot cover it. {suggest(name, names)}")


def rehearse(job: Job, files: Files) -> Files:
    findings = job.sample(_Rehearsal(job.config.without_files()), first_files(files), "Checking branches", _ENTRIES)
    findings = findings or Findings()
    require_somewhere(job, findings)
    check_lengths(job.config.systematics, findings.sets)
    return files
