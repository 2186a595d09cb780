"""The nuisance parameters that stand for each source, and every sample's shifts under them."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ..config.systematics import SIDES
from ..results.counts import Counts, Rule, Shifts
from ..results.names import SafeNames
from ..results.run import RunRecord, Source
from .processes import Process, floored

SIGNAL_STRENGTH = "mu"
MOST_PULL = 5.0  # pyhf's default bound on a constrained parameter
_LEAST_COMPONENT = 1e-4  # of the leading one


@dataclass(frozen=True, eq=False)
class Parameter:
    name: str
    source: str
    mixture: Array | None = None  # of the source's rows, at +1σ; −1σ is its mirror image


def _components(run: RunRecord, source: str) -> Array:
    """Mixtures of independent directions with the same covariance, the most important first. Most then vanish."""
    blocks = [
        counts.shifts[source].rows / np.sqrt(np.abs(counts.values) + counts.variances + 1e-30)
        for region in run.regions.values()
        for counts in region.with_role("signal", "background").values()
        if region.in_fit and source in counts.shifts
    ]
    mixtures, sizes, shapes = np.linalg.svd(np.concatenate(blocks, axis=1), full_matrices=False)
    signs = np.where(shapes.sum(axis=1) < 0, -1, 1)
    return np.asarray((mixtures * signs).T[: max(np.count_nonzero(sizes > _LEAST_COMPONENT * sizes[0]), 1)])


def parameters_of(run: RunRecord) -> list[Parameter]:
    """A band is no template: a fit moves all bins together, so each alternative and direction gets a signed one."""
    shifts = run.main.total("signal", "background").shifts
    names, parameters = SafeNames(r"\x00", *run.sources), []
    for source, described in ((source, described) for source, described in run.sources.items() if source in shifts):
        rule = shifts[source].rule
        if rule in (Rule.PAIR, Rule.ENVELOPE):
            parameters.append(Parameter(source, source))
            continue
        mixtures = np.eye(len(shifts[source].rows)) if rule == Rule.ALTERNATIVES else _components(run, source)
        for label, mixture in zip(described.variants or range(1, len(mixtures) + 1), mixtures, strict=True):
            parameters.append(
                Parameter(source if len(mixtures) == 1 else names.new(f"{source}_{label}"), source, mixture)
            )
    return parameters


def free_rates(run: RunRecord, sample: str) -> frozenset[str]:
    return frozenset(name for name, s in run.sources.items() if s.type == "free" and sample in (s.samples or ()))


def sides_of(parameter: Parameter, own: Shifts, total: Shifts) -> Array:
    """(2, bins): the shifts at +1σ and −1σ. ``total`` is that of the whole class, on which an envelope is taken."""
    if parameter.mixture is not None:
        return np.outer([1, -1], parameter.mixture @ own.rows)
    return own.picked(total) if own.rule == Rule.ENVELOPE else own.rows


def as_process(run: RunRecord, name: str, counts: Counts, total: Counts, parameters: list[Parameter]) -> Process:
    """``total`` is the sample's class."""
    own = [p for p in parameters if p.source in counts.shifts]
    shifts = {p.name: sides_of(p, counts.shifts[p.source], total.shifts[p.source]) for p in own}
    mirrored = frozenset(p.name for p in own if counts.shifts[p.source].rule == Rule.ALTERNATIVES)
    process = Process(
        name, counts.role, (name,), counts.values, counts.variances, shifts, mirrored, free_rates(run, name)
    )
    if (counts.values < 0).any() or not counts.values.any():
        return process
    spoilt = [p.name for p in own if _is_spoilt_by_us(run.sources[p.source], counts, shifts[p.name])]
    stopped = {name: _stopped_at_zero(counts.values, shifts[name]) for name in spoilt}
    return floored(replace(process, shifts=shifts | stopped), spoilt)


def _stopped_at_zero(values: Array, shifts: Array) -> Array:
    """What a bin cannot lose, the others do not gain, so that a migration does not turn into a rate."""
    stopped, gains = np.maximum(shifts, -values), np.maximum(shifts, 0)
    missing_branches, gained = (part.sum(axis=1, keepdims=True) for part in (stopped - shifts, gains))
    return np.asarray(stopped - gains * np.minimum(missing_branches, gained) / np.where(gained > 0, gained, 1))


def _is_spoilt_by_us(source: Source, counts: Counts, shifts: Array) -> bool:
    """Whether a template that is negative or empty would be so through our mirroring or smoothing alone."""
    templates = counts.values + shifts
    if source.mirrored:
        stated = templates[1 - SIDES.index(source.mirrored)]
        if (stated >= 0).all() and stated.any():
            return True
    # Sets of weights are mirrored too, and results before format 3 do not say what was.
    is_mirror_image = np.allclose(shifts[0], -shifts[1], atol=0)
    return bool(not counts.negative_entries and (templates < 0).any() and (source.smooth or is_mirror_image))
