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
    """A nuisance parameter with a unit Gaussian constraint. One source may need several."""

    name: str
    source: str
    mixture: Array | None = None  # of the source's rows, at +1σ; −1σ is its mirror image


def _components(run: RunRecord, source: str) -> Array:
    """Return the principal components of a source's independent directions, as mixtures of its rows.

    They have the same covariance, and the most important is first. Most then vanish, and are left out.
    """
    blocks = [
        counts.shifts[source].rows / np.sqrt(np.abs(counts.values) + counts.variances + 1e-30)
        for region in run.regions.values()
        for counts in region.as_fitted.with_role("signal", "background").values()
        if region.in_fit and source in counts.shifts
    ]
    mixtures, sizes, shapes = np.linalg.svd(np.concatenate(blocks, axis=1), full_matrices=False)
    signs = np.where(shapes.sum(axis=1) < 0, -1, 1)
    return np.asarray((mixtures * signs).T[: max(np.count_nonzero(sizes > _LEAST_COMPONENT * sizes[0]), 1)])


def parameters_of(run: RunRecord) -> list[Parameter]:
    """Return the constrained parameters: one for a pair or an envelope, and else one per alternative or direction.

    A band is no template: a fit moves all bins together, so each alternative and direction needs a signed one.
    """
    shifts = run.main.total("signal", "background").shifts
    names = SafeNames(r"\x00", *run.sources)
    parameters = []
    for source, described in run.sources.items():
        if source not in shifts:
            continue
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


def free_rates(run: RunRecord, sample: str, region: str) -> frozenset[str]:
    """Return the names of the free rates that scale a sample in a region."""
    rates = ((name, source) for name, source in run.sources.items() if source.type == "free" and source.acts_in(region))
    return frozenset(name for name, source in rates if sample in (source.samples or ()))


def sides_of(parameter: Parameter, own: Shifts, total: Shifts) -> Array:
    """Return the shifts at ±1σ, as (2, bins). ``total`` is of the whole class, on which an envelope is taken."""
    if parameter.mixture is not None:
        return np.outer([1, -1], parameter.mixture @ own.rows)
    return own.picked(total) if own.rule == Rule.ENVELOPE else own.rows


def as_process(
    run: RunRecord, region: str, name: str, counts: Counts, total: Counts, parameters: list[Parameter]
) -> Process:
    """Turn a sample's counts from a region into a process with shifts by parameter. ``total`` is of its class."""
    own = [p for p in parameters if p.source in counts.shifts]
    shifts = {p.name: sides_of(p, counts.shifts[p.source], total.shifts[p.source]) for p in own}
    mirrored = frozenset(p.name for p in own if counts.shifts[p.source].rule == Rule.ALTERNATIVES)
    process = Process(
        name=name,
        role=counts.role,
        members=(name,),
        values=counts.values,
        variances=counts.variances,
        shifts=shifts,
        mirrored=mirrored,
        free=free_rates(run, name, region),
    )
    if (counts.values < 0).any() or not counts.values.any():
        return process
    artefacts = [p.name for p in own if _is_artefact(run.sources[p.source], counts, shifts[p.name])]
    stopped = {name: _stopped_at_zero(counts.values, shifts[name]) for name in artefacts}
    return floored(replace(process, shifts=shifts | stopped), artefacts)


def _stopped_at_zero(values: Array, shifts: Array) -> Array:
    """Limit the shifts so that no bin goes negative.

    What a bin cannot lose, the others do not gain, so that a migration does not turn into a rate.
    """
    stopped = np.maximum(shifts, -values)
    gains = np.maximum(shifts, 0)
    not_lost = (stopped - shifts).sum(axis=1, keepdims=True)
    gained = gains.sum(axis=1, keepdims=True)
    return np.asarray(stopped - gains * np.minimum(not_lost, gained) / np.where(gained > 0, gained, 1))


def _is_artefact(source: Source, counts: Counts, shifts: Array) -> bool:
    """Whether a template that is negative or empty would be so through our mirroring or smoothing alone."""
    templates = counts.values + shifts
    if source.mirrored:
        stated = templates[1 - SIDES.index(source.mirrored)]
        if (stated >= 0).all() and stated.any():
            return True
    # Sets of weights are mirrored too, and results before format 3 do not say what was.
    is_mirror_image = np.allclose(shifts[0], -shifts[1], atol=0)
    return bool(not counts.negative_entries and (templates < 0).any() and (source.smooth or is_mirror_image))
