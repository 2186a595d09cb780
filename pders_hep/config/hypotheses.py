"""Signals that are alternatives to each other."""

from fnmatch import fnmatchcase

from ..errors import InputError, suggest
from .samples import Sample

ONLY_HYPOTHESIS = "signal"


def _matches(name: str, patterns: list[str]) -> bool:
    """Return whether a name equals one of the patterns, or fits it as a glob."""
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def _hypothesis_of(sample: Sample, patterns: list[str], signals: list[Sample]) -> str | None:
    """Return the name of a signal's hypothesis, which is its own or its group's, or None if no pattern matches.

    If both names match, the group's is taken only where the group has several samples, each of another era.
    """
    by_name = _matches(sample.name, patterns)
    by_group = _matches(sample.group, patterns)
    eras = [other.era for other in signals if other.group == sample.group]
    is_one_of_eras = len(set(eras)) == len(eras) > 1
    if by_group and (not by_name or is_one_of_eras):
        return sample.group
    return sample.name if by_name else None


def complete_hypotheses(patterns: list[str] | None, samples: dict[str, Sample]) -> dict[str, frozenset[str]]:
    """Return the signals that each hypothesis leaves out. A signal that no pattern matches is part of every one."""
    if patterns is None:
        return {ONLY_HYPOTHESIS: frozenset()}
    signals = [sample for sample in samples.values() if sample.role == "signal"]
    for pattern in patterns or [""]:
        if not any(_hypothesis_of(sample, [pattern], signals) for sample in signals):
            raise InputError(f"'{pattern}' matches no signal. {suggest(pattern, (sample.name for sample in signals))}")
    own = {sample.name: name for sample in signals if (name := _hypothesis_of(sample, patterns, signals))}
    return {name: frozenset(sample for sample, other in own.items() if other != name) for name in own.values()}
