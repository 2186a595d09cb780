"""The pass that finds each sample's sum of weights, and the scale that follows from it."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..._typing import Array
from ...classifier.training import SampleTotals
from ...config.complete import Config
from ...config.samples import Sample
from ...errors import InputError, SkippedFile
from ...reading.job import Job
from ...reading.survey import FileFacts, Files
from ...reading.work import ChunkInput, Work
from ...store.account import Stage
from ...store.digests import digest_of_text
from ..events.chunk import open_chunk
from ..events.cuts import Dropped
from ..events.diagnostics import Diagnostics
from ..events.needs import for_generator_sums, named_parts, with_needed_definitions
from .quick_look import quick_look_warning, shares_of
from .repeated_events import repeated_events


@dataclass(frozen=True)
class Normalised:
    """The files that are read, with each sample's totals and the repeated events to drop."""

    config: Config
    files: Files
    skipped: list[SkippedFile]
    measured: dict[str, SampleTotals]
    dropped: Dropped
    fraction: float | None  # of each sample, in a quick look. The files then say which share of them is taken.

    def sum_of_weights(self, name: str) -> float | None:
        """Return a sample's sum of weights, as stated or as measured. None means that it has none."""
        stated = self.config.samples[name].sum_of_weights
        return self.measured[name].sum_of_weights if isinstance(stated, str) else stated

    def scale(self, name: str) -> float:
        """Return the factor σ × L / Σw on a sample's weights, or 1 if they are final. A quick look's is larger."""
        sample = self.config.samples[name]
        total = self.sum_of_weights(name)
        share = self.fraction if self.fraction and name in self.files else 1
        if sample.cross_section is None or sample.luminosity is None or total is None:
            return 1 / share
        return sample.cross_section * sample.luminosity / total / share

    def warnings(self, diagnostics: Diagnostics) -> list[str]:
        """Return every warning about the configuration, the files, and what the chunks noticed in them."""
        samples = self.config.samples
        return [
            *([quick_look_warning(self.fraction)] if self.fraction else []),
            *(_skipping_warning(samples[lost.sample], lost) for lost in self.skipped),
            *self.config.warnings,
            *(warning for name, files in self.files.items() for warning in _file_warnings(samples[name], files)),
            *diagnostics.all_warnings(
                self.config, self.files, {name: self.sum_of_weights(name) for name in self.files}
            ),
        ]


def exact_sum(values: Array) -> Fraction:
    """Sum floats without rounding, so that the scale, and with it every D, is the same however files are split."""
    mantissas, exponents = np.frexp(values)
    whole = np.ldexp(mantissas, 53).astype(np.int64)
    total = Fraction(0)
    for exponent in np.unique(exponents).tolist():
        part = whole[exponents == exponent]
        # The high and the low bits are summed apart, so that int64 cannot overflow.
        high = int((part >> 27).sum())
        low = int((part & (2**27 - 1)).sum())
        total += ((high << 27) + low) * Fraction(2) ** (exponent - 53)
    return total


@dataclass(frozen=True)
class _GeneratorSums:
    config: Config

    def __call__(self, chunk_input: ChunkInput) -> dict[str, Fraction]:
        with open_chunk(self.config, chunk_input) as chunk:
            return {chunk.sample.name: exact_sum(chunk.generator_weights())}


def _summing(config: Config, files: Files) -> Work:
    """Return the work that sums the generator weights of one sample's ``files``."""
    (name,) = files
    config = with_needed_definitions(for_generator_sums(config, name), files, needs_features=False)
    return Work(Stage.SUMS, name, _GeneratorSums(config), files, named_parts=named_parts(config))


def _entries(files: list[FileFacts]) -> int:
    return sum(facts.entries for facts in files)


def _fingerprint(config: Config, sample: Sample, files: list[FileFacts]) -> str:
    """Return a digest of all that decides a sample's measured sum of weights."""
    source = sample.sum_of_weights if isinstance(sample.sum_of_weights, str) else None
    summed = sample.generator_weight and (sample.generator_weight.record(), config.record.get("define"))
    return digest_of_text(source, summed, config.observables.corrections, files)


def _still_holds(known: SampleTotals, config: Config, sample: Sample, files: list[FileFacts]) -> bool:
    """Tell whether a sum of weights that a model has stored can spare a pass over the events."""
    if sample.sum_of_weights != "events" or config.has_functions:
        return False  # the survey has just read any Runs tree; and a function may depend on more than its digest shows
    return known.fingerprint == _fingerprint(config, sample, files)


def _total(sample: Sample, files: list[FileFacts], summed: Fraction) -> float | None:
    """Return the sum of weights from the Runs trees or from ``summed`` events. None if it is not to be measured."""
    if not isinstance(sample.sum_of_weights, str):
        return None
    is_stored = sample.sum_of_weights != "events"
    if is_stored and any(facts.entries < facts.entries_in_file for facts in files):
        raise InputError(
            f"Sample '{sample.name}': its steps leave entries out, which the files' sums count, so its yield would be "
            "too low. Remove the steps, or use sum_of_weights: events on files that are no skims."
        )
    if len(labels := sorted({facts.stored_label for facts in files if facts.stored_label})) > 1:
        raise InputError(
            f"Sample '{sample.name}': the bin of sum_of_weights is '{labels[0]}' in some files, and '{labels[1]}' in "
            "others. Give the bin by its label."
        )
    stored = {facts.path: (facts.stored_sum if sample.stored_sum else facts.runs.weight) or 0 for facts in files}
    total = math.fsum(stored.values()) if is_stored else float(summed)
    if not 0 < total < math.inf:
        suspects = "the files" if is_stored else "generator_weight and the files"
        raise InputError(
            f"Sample '{sample.name}': its sum of weights from {sample.sum_of_weights} is {total:g}, which is not "
            f"positive. Check {suspects}, or give sum_of_weights as a number."
        )
    return total


def normalise(job: Job, files: Files, known: dict[str, SampleTotals]) -> Normalised:
    """Measure each sample's sum of weights, and find repeated events. ``known`` is what a model has measured."""
    config = job.config
    samples = config.samples
    kept = {n: known[n] for n in files if n in known and _still_holds(known[n], config, samples[n], files[n])}
    unsummed = {n: listed for n, listed in files.items() if n not in kept and samples[n].sum_of_weights == "events"}
    sums = job.total([_summing(config, {name: own}) for name, own in unsummed.items()], "Summing weights") or {}

    def measured(name: str) -> SampleTotals:
        total = _total(samples[name], files[name], sums.get(name, Fraction(0)))
        return SampleTotals(_fingerprint(config, samples[name], files[name]), _entries(files[name]), total)

    return Normalised(
        config=config,
        files=shares_of(config, files, job.fraction),
        fraction=job.fraction,
        measured={name: kept.get(name) or measured(name) for name in files},
        skipped=list(job.catalogue.skipped),
        dropped=repeated_events(job, files),
    )


def _skipping_warning(sample: Sample, lost: SkippedFile) -> str:
    """Say which file was skipped, and what that does to its sample's normalisation."""
    effect = "The sample is normalised to its other files."
    if sample.role == "data":
        effect = "The luminosity is now WRONG: it includes the lost data, so the simulation is too high."
    return f"Skipped {lost.file} of sample '{lost.sample}' ({lost.reason}). {effect}"


def _file_warnings(sample: Sample, files: list[FileFacts]) -> list[str]:
    """Return the warnings about one sample's files: their own, and any of skims, lost sums, steps or tree weights."""
    of_files = {warning for facts in files for warning in facts.warnings}
    found = [f"Sample '{sample.name}': {warning}" for warning in sorted(of_files)]
    held = sum(facts.entries_in_file for facts in files)
    generated = sum(facts.runs.events or 0 for facts in files)
    if sample.sum_of_weights == "events" and generated > held:
        found.append(
            f"Sample '{sample.name}' is a skim ({held} of {generated} generated events), so "
            "sum_of_weights: events makes its yield too high. Use runs."
        )
    uncounted = [
        facts
        for facts in files
        if facts.runs.events is not None and facts.runs.events < facts.entries and not facts.numbering.has_candidates
    ]
    if sample.sum_of_weights == "runs" and uncounted:
        found.append(
            f"Sample '{sample.name}': {uncounted[0].path} has {uncounted[0].entries} entries, but its Runs tree counts "
            f"{uncounted[0].runs.events} events. Unless an event has several entries, sums were lost when it was "
            "merged, and the yield is too high. Merge it again, or give sum_of_weights as a number."
        )
    if _entries(files) < held and sample.sum_of_weights != "events":
        needed = "luminosity" if sample.role == "data" else "normalisation"
        found.append(
            f"Sample '{sample.name}': its steps take {_entries(files)} of {held} entries. "
            f"The {needed} must be that of this part."
        )
    if weights := sorted({facts.weight for facts in files} - {1}):
        effect = (
            "is ignored, since data is never weighted" if sample.role == "data" else "is applied, as by TTree::Draw"
        )
        found.append(f"Sample '{sample.name}': the weight that is stored with its tree ({weights[0]:g}) {effect}.")
    return found
