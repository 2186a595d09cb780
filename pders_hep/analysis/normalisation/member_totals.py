"""The pass that finds each member's sum of weights, for the sets that are to keep the cross section."""

from dataclasses import dataclass, replace

import numpy as np
from coffea.processor import accumulate

from ..._typing import Array
from ...config.complete import Config
from ...config.weight_sets import WITHOUT_RUNS, WeightSet
from ...errors import InputError
from ...reading.job import Job
from ...reading.survey import FileFacts
from ...reading.work import ChunkInput, Work
from ...store.account import Stage
from ..events.chunk import open_chunk
from ..events.needs import for_generator_sums, named_parts, with_needed_definitions
from ..weight_sets.conventions import filled_members
from ..weight_sets.members import members_of
from .sums_of_weights import Normalised

# By source and sample, and then by the length of the set: the sums of the filled members, and last the nominal one.
Totals = dict[tuple[str, str], dict[int, Array]]
_WHOLE = 0.98  # of the sum of weights, which may have been rounded


def _sets(config: Config, sample: str, origin: str) -> dict[str, WeightSet]:
    """Return a sample's weight sets, by source, whose sums come from ``origin``: "runs" or "events"."""
    sets = {name: source.weight_set for name, source in config.systematics.items() if sample in source.samples}
    return {name: weights for name, weights in sets.items() if weights and weights.sum_of_weights == origin}


@dataclass(frozen=True)
class _Summing:
    """A task that sums generator weight × factor for each member, over all events of a chunk."""

    config: Config

    def __call__(self, chunk_input: ChunkInput) -> Totals:
        with open_chunk(self.config, chunk_input) as chunk:
            if chunk.sample.generator_weight is None:
                raise InputError(
                    "A set with sum_of_weights: events sums generator_weight. Set that, to 1 for unweighted events."
                )
            generator = chunk.generator_weights()
            rows = np.arange(chunk.events)
            return {
                (name, chunk_input.sample): {
                    length: np.einsum("i,ij", generator[own.at], own.factors)
                    for length, own in members_of(chunk.scope, weights, rows).items()
                }
                for name, weights in _sets(self.config, chunk_input.sample, "events").items()
            }


def _summing(config: Config, name: str, listed: list[FileFacts]) -> Work:
    """Return the work that sums the members over all of a sample's events, also in a quick look."""
    files = {name: [replace(facts, share=None) for facts in listed]}
    config = for_generator_sums(config, name, _sets(config, name, "events"))
    config = with_needed_definitions(config, files, needs_features=False)
    return Work(Stage.SETS, name, _Summing(config), files, named_parts=named_parts(config))


def _from_runs(weights: WeightSet, files: list[FileFacts]) -> dict[int, Array]:
    """Add up the members' sums that the files' Runs trees store, by the length of the set."""
    parts = []
    for facts in {facts.path: facts for facts in files if facts.runs.weight or facts.entries}.values():
        stored = facts.runs.members.get(weights.runs_branch, {})
        if not stored or (0 in stored and weights.fallback is None):
            raise InputError(f"{facts.path} has no {weights.runs_branch} for each run in a Runs tree. {WITHOUT_RUNS}")
        parts.append({n: np.array(sums)[[*filled_members(weights, n), -1]] for n, sums in stored.items()})
    return accumulate(parts) or {}


def _skim_warnings(normalised: Normalised, name: str, weights: WeightSet, sums: dict[int, Array]) -> list[str]:
    """Warn of, or refuse, member sums over a skim: they have lost the change of the skim's own acceptance."""
    sample = normalised.config.samples[name]
    files = normalised.files[name]
    generated = sum({facts.path: facts.runs.events or 0 for facts in files}.values())
    held = sum(facts.entries_in_file for facts in files)
    share = sum(own[-1] for own in sums.values()) / (normalised.sum_of_weights(name) or np.nan)
    has_runs = all(weights.runs_branch in facts.runs.members for facts in files if facts.entries)
    remedy = "Use runs if its sums are sound, or else remove" if has_runs else "Remove"
    effect = (
        f"so sum_of_weights: events takes out the change of the skim's acceptance. {remedy} it from the source, which "
        "then varies the cross section too."
    )
    if generated > held:
        problem = f"The files are a skim ({held} of {generated} generated events), {effect}"
        if sample.sum_of_weights == "runs":
            raise InputError(problem)
        return [problem]
    if share < _WHOLE and all(facts.entries == facts.entries_in_file for facts in files):
        return [f"The files seem to be a skim (generator_weight sums to {share:.3g} of the sum of weights), {effect}"]
    return []


def member_totals(job: Job, normalised: Normalised) -> tuple[Totals, list[str]]:
    """Return the members' sums of weights for every set that keeps the cross section, and any warnings."""
    config = job.config
    files = normalised.files
    warnings = []
    works = [_summing(config, name, listed) for name, listed in files.items() if _sets(config, name, "events")]
    totals = dict(job.total(works, "Summing sets of weights") or {})
    for sample, listed in files.items():
        for name, weights in (_sets(config, sample, "runs") | _sets(config, sample, "events")).items():
            place = f"Sample '{sample}', systematic '{name}'"
            try:
                if weights.sum_of_weights == "runs":
                    totals[name, sample] = _from_runs(weights, listed)
                else:
                    found = _skim_warnings(normalised, sample, weights, totals.get((name, sample), {}))
                    warnings += [f"{place}: {warning}" for warning in found]
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
    return totals, warnings
