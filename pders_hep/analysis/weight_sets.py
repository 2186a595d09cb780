"""The pass that finds by how much each member of a set of weights changes a sample's sum of weights."""

from dataclasses import dataclass

import numpy as np

from ..config.complete import Config
from ..config.systematics import WeightSet
from ..errors import InputError
from ..reading.job import Job, Portion
from ..reading.survey import FileFacts, Files
from ..tree.jit import Array
from .chunk import reading

Norms = dict[tuple[str, str], Array]  # by source and sample: each member's sum over the nominal one
_PLAUSIBLE = 0.5, 2.0  # for the median member


def _sets(config: Config, sample: str, origin: str) -> dict[str, WeightSet]:
    sets = {name: source.weight_set for name, source in config.systematics.items() if sample in source.samples}
    return {name: weights for name, weights in sets.items() if weights and weights.sum_of_weights == origin}


@dataclass(frozen=True)
class _Summing:
    config: Config

    def __call__(self, portion: Portion) -> dict[tuple[str, str], list[Array]]:
        """The nominal sum comes first."""
        with reading(self.config, portion) as chunk:
            if chunk.sample.generator_weight is None:
                raise InputError("A set with sum_of_weights: events sums generator_weight. Set that, to 1 if need be.")
            generator, rows = chunk.generator_weights(), np.arange(chunk.events)
            return {
                (name, portion.sample): [
                    np.append(generator.sum(), np.einsum("i,ij", generator, chunk.members(weights, rows)))
                ]
                for name, weights in _sets(self.config, portion.sample, "events").items()
            }


def _from_runs(weights: WeightSet, files: list[FileFacts]) -> list[Array]:
    sums = []
    for facts in {facts.path: facts for facts in files if facts.runs.weight or facts.entries}.values():
        members = facts.runs.members.get(weights.runs_branch, [])
        if len(members) <= max(weights.members or [0]):
            raise InputError(f"{facts.path} has no {weights.runs_branch} for these members in a Runs tree. Use events.")
        sums.append(np.append(facts.runs.weight or 0, np.array(members)[list(weights.members or range(len(members)))]))
    return sums


def _ratios(parts: list[Array]) -> Array:
    if len({len(part) for part in parts}) > 1:
        raise InputError("Its files have different numbers of members. Give members, or split the sample.")
    nominal, *members = np.sum(parts, axis=0)
    ratios = np.array(members) / nominal
    if not (ratios > 0).all() or not _PLAUSIBLE[0] < np.median(ratios) < _PLAUSIBLE[1]:
        raise InputError(
            f"The members' sums are {ratios.min():.3g} to {ratios.max():.3g} times the nominal sum, and should be "
            "near 1. A set holds factors on the weight; and in merged files, the Runs tree may have had its ratios "
            "added up."
        )
    return np.asarray(ratios)


def member_norms(job: Job, files: Files) -> Norms:
    config = job.config
    unsummed = {name: listed for name, listed in files.items() if _sets(config, name, "events")}
    norms: Norms = {}
    sums = job.process(_Summing(config.without_files()), unsummed, "Summing sets of weights") or {}
    for sample, listed in files.items():
        for name, weights in (_sets(config, sample, "runs") | _sets(config, sample, "events")).items():
            try:
                parts = _from_runs(weights, listed) if weights.sum_of_weights == "runs" else sums.get((name, sample))
                norms |= {(name, sample): _ratios(parts)} if parts else {}
            except InputError as error:
                raise InputError(f"Sample '{sample}', systematic '{name}': {error}") from None
    return norms
