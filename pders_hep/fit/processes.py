"""From samples to the processes of a fit, none of whose templates is negative or empty.

A sample that cannot stand alone is summed with its group, and then with others of its class. That leaves the
likelihood exactly as the yields have it. Only what is negative even then is changed.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from .._typing import Array

FLOOR = 1e-3  # of the nominal content, for a variation that would be negative or empty
_ROUNDING = 1e-12
_MOST_RATE = 10.0  # powers of a larger factor, as of an emptied template, would be absurd: the rest stays in the shape


@dataclass(frozen=True, eq=False)
class Process:
    """One template of a channel, with its variations: a sample, or the sum of the samples in ``members``."""

    name: str
    role: str
    members: tuple[str, ...]
    values: Array
    variances: Array
    shifts: dict[str, Array] = field(default_factory=dict)  # by parameter: (2, bins), at +1σ and at −1σ
    mirrored: frozenset[str] = frozenset()  # the parameters whose −1σ side is ours, not a variation of the yields
    free: frozenset[str] = frozenset()  # the free rates that scale it; only processes with the same can be summed
    subtracted_from: str | None = None  # a background from data, which this process lowers

    @property
    def sign(self) -> int:
        """−1 for a process that is subtracted, whose ``values`` are positive all the same, and else 1."""
        return 1 if self.subtracted_from is None else -1

    @property
    def is_in_yields(self) -> bool:
        """Whether the result's yields hold it. Signal subtracted from a background from data is in the fit alone."""
        return self.sign > 0 or self.role == "background"

    def templates(self, parameter: str) -> Array:
        """Return the yields at +1σ and −1σ of a parameter, as (2, bins), with negative bins raised to zero."""
        return np.asarray(np.maximum(self.values + self.shifts[parameter], 0))

    def rate(self, parameter: str) -> tuple[float, float] | None:
        """Return the factors up and down if the parameter only scales the process, and else None."""
        templates = self.templates(parameter)
        factors = templates.sum(axis=1) / (self.values.sum() or 1)
        if not (factors > 0).all() or not np.allclose(templates, np.outer(factors, self.values), rtol=1e-9, atol=0):
            return None
        return round(float(factors[0]), 12), round(float(factors[1]), 12)

    def rate_and_shape(self, parameter: str) -> tuple[Array, Array]:
        """The factors on the whole yield, up and down, and the two templates without them.

        A rate is extrapolated as a power, so it never reaches zero; a shape is extrapolated along a straight line.
        """
        templates = self.templates(parameter)
        factors = np.clip(templates.sum(axis=1) / self.values.sum(), 1 / _MOST_RATE, _MOST_RATE).round(12)
        shapes = templates / factors[:, None]
        return factors, np.where(np.isclose(shapes, self.values, rtol=1e-9, atol=0), self.values, shapes)

    @property
    def is_blank(self) -> bool:
        """Whether the process has no yield, variance or shift in any bin."""
        return not (self.values.any() or self.variances.any() or any(rows.any() for rows in self.shifts.values()))

    @property
    def stated(self) -> Array:
        """The nominal template, and each variation that the yields state."""
        sides = [rows[:1] if name in self.mirrored else rows for name, rows in self.shifts.items()]
        return np.asarray(self.values + np.concatenate([np.zeros((1, len(self.values))), *sides]))

    @property
    def is_sound(self) -> bool:
        """Whether no stated template is empty or has a negative bin, up to rounding."""
        stated = self.stated
        least = _ROUNDING * np.abs(stated).max()
        return bool((stated >= -least).all() and (stated.sum(axis=1) > least).all())


def summed(name: str, parts: Iterable[Process]) -> Process:
    """Add processes into one of this name. Its role and free rates are those of the first."""
    first, *others = parts
    for other in others:
        shifts = {key: first.shifts.get(key, 0) + other.shifts.get(key, 0) for key in first.shifts | other.shifts}
        first = replace(
            first,
            members=first.members + other.members,
            values=first.values + other.values,
            variances=first.variances + other.variances,
            shifts=shifts,  # type: ignore[arg-type]
            mirrored=first.mirrored | other.mirrored,
        )
    return replace(first, name=name)


def floored(process: Process, parameters: Iterable[str] | None = None) -> Process:
    """Raise the templates of these parameters, or of all, to about zero where they are negative or empty."""
    values, shifts = np.maximum(process.values, 0), dict(process.shifts)
    for parameter in process.shifts if parameters is None else parameters:
        varied = process.values + process.shifts[parameter]
        is_empty = (varied <= 0).all(axis=1, keepdims=True)
        shifts[parameter] = np.where((varied < 0) | is_empty, FLOOR * values, varied) - values
    return replace(process, values=values, shifts=shifts)


def _by_group(samples: list[Process], groups: dict[str, str]) -> list[Process]:
    """Sum each group that has an unsound sample, as far as its free rates are the same, and drop blank processes."""
    processes: list[Process] = []
    unsound = {groups[sample.name] for sample in samples if not sample.is_sound and not sample.is_blank}
    for sample in samples:
        group = groups[sample.name]
        members = [other for other in samples if (groups[other.name], other.free) == (group, sample.free)]
        if group not in unsound or len(members) == 1:
            processes.append(sample)
        elif sample is members[0]:
            if len(members) < list(groups.values()).count(group):
                name = "+".join(member.name for member in members)
            elif group in groups:  # a sample has that name
                name = f"{group}_group"
            else:
                name = group
            processes.append(summed(name, members))
    return [process for process in processes if not process.is_blank]


def _pooled(processes: list[Process]) -> list[Process]:
    """Join each process that is not sound to the smallest other that makes it so, or else to the largest."""

    def partners(process: Process) -> list[Process]:
        return [other for other in processes if other is not process and other.free == process.free]

    while unsound := next((process for process in processes if not process.is_sound and partners(process)), None):
        others = sorted(partners(unsound), key=lambda other: other.values.sum())
        partner = next((other for other in others if summed("", [other, unsound]).is_sound), others[-1])
        pool = summed(f"{partner.name}+{unsound.name}", [partner, unsound])
        processes = [pool if process is partner else process for process in processes if process is not unsound]
    return processes


def _faults(process: Process) -> str:
    """Name the templates that keep a process from standing alone, for a warning."""
    if (process.values < 0).any() or not process.values.any():
        return "its nominal yields"
    alone = (name for name, rows in process.shifts.items() if not replace(process, shifts={name: rows}).is_sound)
    return ", ".join(map(repr, alone))


def sound_processes(samples: list[Process], groups: dict[str, str]) -> tuple[list[Process], list[str]]:
    """Turn the samples of one class into sound processes, and return them with warnings of what was changed."""
    processes = _pooled(_by_group(samples, groups))
    warnings = []
    for process in processes:
        if len(process.members) > 1:
            unsound = (s for s in samples if s.name in process.members and not s.is_sound and not s.is_blank)
            causes = "; ".join(f"'{sample.name}' in {_faults(sample)}" for sample in unsound)
            warnings.append(
                f"{', '.join(map(repr, process.members))} are fitted as one process, '{process.name}', with all their "
                f"uncertainties, because a template would be negative or empty on its own: {causes}."
            )
        if not process.is_sound:
            added = np.maximum(-process.stated, 0).sum(axis=1)
            warnings.append(
                f"'{process.name}' is negative or empty in {_faults(process)}. It is raised to about zero, which adds "
                f"{added[0]:.3g} events to its {process.values.sum():.4g}, and up to {added.max():.3g} to a variation."
            )
    return [process for process in map(floored, processes) if process.values.any()], warnings
