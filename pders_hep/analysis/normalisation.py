"""Each sample's sum of weights, and the scale that follows from it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..errors import InputError
from ..tree.jit import Array
from .checkpoints import digest
from .chunk import reading
from .config.complete import Config
from .config.paths import stamp
from .config.samples import Sample
from .expressions.expression import Expression
from .job import Job


@dataclass(frozen=True)
class Measured:
    """Stored in the model, so that applying it to the same files needs no pass of its own."""

    fingerprint: str
    entries: int
    sum_of_weights: float | None  # None unless it comes from the files


def exact_sum(values: Array) -> Fraction:
    """Without rounding, so that the scale, and with it every D, is the same however the files are split."""
    mantissas, exponents = np.frexp(values)
    whole = np.ldexp(mantissas, 53).astype(np.int64)
    total = Fraction(0)
    for exponent in np.unique(exponents).tolist():
        part = whole[exponents == exponent]
        total += ((int((part >> 27).sum()) << 27) + int((part & (2**27 - 1)).sum())) * Fraction(2) ** (exponent - 53)
    return total


class _GeneratorSums:
    def __init__(self, config: Config) -> None:
        self._config = config

    def __call__(self, events: Any) -> dict[str, Fraction]:
        with reading(self._config, events) as chunk:
            expression = chunk.sample.generator_weight or Expression.of(1)
            what = f"The generator_weight {expression}"
            values = chunk.scope.per_event(chunk.scope.column(expression), what).to_floats()
            return {chunk.sample.name: exact_sum(chunk.finite(values, what))}


def fingerprint(config: Config, sample: Sample, paths: Iterable[str]) -> str:
    source = sample.sum_of_weights if isinstance(sample.sum_of_weights, str) else None
    summed = sample.generator_weight and (sample.generator_weight.record(), config.record.get("define"))
    return digest(source, summed, [(path, sample.files[path], stamp(path)) for path in paths])


def _recall(job: Job, name: str, stored: dict[str, Any]) -> Measured | None:
    """What the model knows of a sample, if that is still true."""
    config, sample = job.config, job.config.samples[name]
    if name not in stored or sample.sum_of_weights == "runs":
        return None  # the survey has just read the Runs trees
    if sample.generator_weight and config.has_functions:
        return None  # a function, here or under define, may depend on more than its digest shows
    known = Measured(**stored[name])
    same_files = known.fingerprint == fingerprint(config, sample, job.files[name])
    return known if same_files and known.entries == job.entries(name) else None


def measure(job: Job, names: list[str], stored: dict[str, Any]) -> dict[str, Measured]:
    job.survey(names)
    config = job.config
    measured = {name: known for name in names if (known := _recall(job, name, stored))}
    unsummed = [n for n in names if n not in measured and config.samples[n].sum_of_weights == "events"]
    sums = job.process(_GeneratorSums(config), unsummed, "Summing weights")
    for name in (name for name in names if name not in measured):
        sample, files, total = config.samples[name], job.files[name], None
        if isinstance(sample.sum_of_weights, str):
            from_runs = math.fsum(facts.runs_weight or 0 for facts in files.values())
            total = from_runs if sample.sum_of_weights == "runs" else float(sums.get(name, 0))
            if not 0 < total < math.inf:
                raise InputError(
                    f"Sample '{name}': its sum of weights from {sample.sum_of_weights} is {total:g}, which is not "
                    "positive. Check generator_weight and the files, or give sum_of_weights as a number."
                )
        measured[name] = Measured(fingerprint(config, sample, files), job.entries(name), total)
    return {name: measured[name] for name in names}


def sum_of_weights(sample: Sample, measured: Measured) -> float | None:
    if isinstance(sample.sum_of_weights, str):
        return measured.sum_of_weights
    return sample.sum_of_weights


def scale_of(sample: Sample, measured: Measured) -> float:
    total = sum_of_weights(sample, measured)
    if sample.cross_section is None or sample.luminosity is None or total is None:
        return 1.0
    return sample.cross_section * sample.luminosity / total


def doubts(job: Job) -> list[str]:
    """Signs of a normalisation that is wrong by a large factor."""
    found, define = [], job.config.observables.define
    for name, files in job.files.items():
        sample = job.config.samples[name]
        generated = sum(facts.runs_events or 0 for facts in files.values())
        if sample.sum_of_weights == "events" and generated > job.entries(name):
            found.append(
                f"Sample '{name}' is a skim ({job.entries(name)} of {generated} generated events), so "
                "sum_of_weights: events makes its yield too high. Use runs."
            )
        weighted = any(facts.runs_weight != facts.runs_events for facts in files.values())
        needed = {"genWeight"} if sample.sum_of_weights == "runs" and weighted else set()
        needed |= sample.generator_weight.names if sample.generator_weight else set()
        opaque = sample.weight.function or isinstance(define, Expression) or sample.weight.names & define.keys()
        if needed and not opaque and not sample.weight.names & (needed | {"Generator_weight", "Generator.weight"}):
            found.append(
                f"Sample '{name}' is divided by the sum of {' and '.join(sorted(needed))}, which its weight "
                f"{sample.weight} does not hold. The weight must include the generator's."
            )
    return found
