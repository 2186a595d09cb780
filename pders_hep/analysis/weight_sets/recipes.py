"""Once all chunks are known: how each sample's filled members become the rows of a source's shifts."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...config.systematics import Systematic
from ...config.weight_sets import WITHOUT_RUNS, WeightSet
from ...errors import InputError
from .conventions import (
    ALL_SCALES,
    NOMINAL_SCALE,
    SCALES,
    VARIED_SCALES,
    common_length,
    filled_members,
    lhapdf_set,
    renumbered,
)
from .member_checks import SetShape
from .members import SetSums

_PLAUSIBLE = 0.4, 2.5  # for the median member's sum over the nominal one
_NOMINAL = -1  # the column after the filled members
_NO_EVENTS = SetSums({}, frozenset())


@dataclass(frozen=True)
class SetRecipe:
    """How one source's members become shifts in one sample.

    Its rows are the members in use, and last the centre that shifts are taken from.
    """

    columns: dict[int, list[int]]  # by the length of the set: each row's place among the filled members
    norms: Array  # each row's sum of weights over the nominal one
    combination: Array  # from the members' shifts to those of the source

    def shifts(self, rows: Array) -> Array:
        """Turn the yields of the recipe's rows, (members + 1, bins), into the source's shifts, (members, bins)."""
        return np.asarray(self.combination @ (rows[:-1] - rows[-1]))


Recipes = dict[tuple[str, str], SetRecipe]  # by source and sample


@contextmanager
def _errors_prefixed(place: str) -> Iterator[None]:
    """Put ``place`` in front of the message of any InputError from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _numbering(weights: WeightSet, samples: Iterable[SetSums]) -> int:
    """Return the length of the set that a source's indices refer to, settling between 8 and 9 scale weights."""
    samples = list(samples)
    numbering = common_length(weights, (length for own in samples for length in own.by_length))
    has_nine = any(ALL_SCALES in own.lengths for own in samples)
    if numbering not in (VARIED_SCALES, ALL_SCALES):
        return numbering
    short = [own.by_length[VARIED_SCALES] for own in samples if VARIED_SCALES in own.by_length]
    if numbering == VARIED_SCALES and weights.central == NOMINAL_SCALE and any(SCALES in s.branches for s in short):
        return ALL_SCALES  # member 4 is central only among the 9
    if not short or (numbering == VARIED_SCALES and not has_nine):
        return numbering
    full = [SetShape(weights, ALL_SCALES, own.by_length[ALL_SCALES]) for own in samples if ALL_SCALES in own.by_length]
    if full:
        are_scales = all(shape.is_nominal(NOMINAL_SCALE) or shape.central == NOMINAL_SCALE for shape in full)
    else:
        are_scales = has_nine or all(SCALES in sums.branches for sums in short)
    if not are_scales:
        raise InputError(
            f"The set {weights.expression} has only 8 members in some events, where 9 are needed, and they are not "
            "known to be the scales without the nominal one. Give such samples a source of their own."
        )
    return ALL_SCALES


def _columns(weights: WeightSet, wanted: list[int | None], numbering: int, length: int) -> list[int]:
    """Return the column of each wanted member among those filled for this length. None is the nominal weight."""
    filled = {member: at for at, member in enumerate(filled_members(weights, length))}
    members = (None if member is None else renumbered(member, numbering, length) for member in wanted)
    return [_NOMINAL if member is None else filled[member] for member in members]


def _norms(weights: WeightSet, wanted: list[int | None], numbering: int, totals: Mapping[int, Array]) -> Array:
    """Return each wanted member's sum of weights over the nominal one, and refuse implausible ratios."""
    try:
        common_length(weights, [numbering, *totals])
    except InputError:
        lengths = " and ".join(map(str, sorted(totals.keys() - {0})))
        raise InputError(
            f"Its sums of weights are those of {lengths} members, and its selected events have {numbering}. "
            + (WITHOUT_RUNS if weights.sum_of_weights == "runs" else "Give each kind a sample and a source of its own.")
        ) from None
    summed = sum(sums[[*_columns(weights, wanted, numbering, length), _NOMINAL]] for length, sums in totals.items())
    with np.errstate(all="ignore"):
        norms = np.asarray(summed)[:-1] / np.asarray(summed)[-1]
    if not (norms > 0).all() or not _PLAUSIBLE[0] < np.median(norms[:-1]) < _PLAUSIBLE[1]:
        cause = "A set holds factors on the weight, so divide whole weights by the nominal one."
        if weights.sum_of_weights == "runs":
            cause = f"The Runs tree may have had its ratios added up when files were merged. {WITHOUT_RUNS}"
        raise InputError(
            f"The members' sums are {norms[:-1].min():.3g} to {norms[:-1].max():.3g} times the nominal sum, and should "
            f"be near 1. {cause}"
        )
    return np.asarray(norms)


def _combination(weights: WeightSet, members: list[int], central: int | None, alpha_s: list[int]) -> Array:
    """Return the matrix from the members' shifts to the source's.

    Replicas are taken about their mean. As PDF4LHC recommends, α_s adds half the difference of its two members, in
    quadrature.
    """
    combination = np.eye(len(members))
    pair = [members.index(member) for member in alpha_s] if set(alpha_s) <= set(members) else []
    if weights.combine == "rms":
        replicas = np.array([member != central and at not in pair for at, member in enumerate(members)])
        count = max(int(replicas.sum()), 1)
        combination = (combination - 1 / count) * np.outer(replicas, replicas) / max(count - 1, 1) ** 0.5
    if pair and weights.combine != "envelope":
        combination[pair] = 0
        combination[pair[1], pair] = -0.5, 0.5
    return combination


def _recipe(
    weights: WeightSet, numbering: int, sums: SetSums, totals: Mapping[int, Array] | None
) -> tuple[SetRecipe, list[str]]:
    """Check one sample's set, and return its recipe and warnings. With ``totals`` it keeps the cross section."""
    members = list(weights.members or range(numbering or 2))
    shapes = {length: SetShape(weights, length, own) for length, own in sorted(sums.by_length.items()) if length}
    for shape in shapes.values():
        shape.require_plausible()
    central = shapes[max(shapes)].central if shapes else None
    alpha_s = shapes[numbering].alpha_s() if numbering in shapes else []
    wanted = [*members, central]
    norms = np.ones(len(members) + 1)
    if totals and shapes:
        norms = _norms(weights, wanted, numbering, totals)
        if weights.sum_of_weights == "runs":
            norms = norms + _share_without_set(weights, shapes, numbering, totals, 0 in sums.lengths)
    recipe = SetRecipe(
        columns={length: _columns(weights, wanted, numbering, length) for length in sums.by_length},
        norms=np.append(norms[:-1], 1 if central is None else norms[-1]),
        combination=_combination(weights, members, central, alpha_s),
    )
    warnings = [warning for shape in shapes.values() for warning in shape.warnings()]
    empty = sums.by_length[0].events if 0 in sums.by_length else 0
    events = sum(own.events for own in sums.by_length.values())
    if shapes and empty > events / 2:
        warnings.append(f"The set is empty in {empty} of {events} selected events, so the band is too narrow.")
    return recipe, warnings


def _share_without_set(
    weights: WeightSet, shapes: dict[int, SetShape], numbering: int, totals: Mapping[int, Array], has_empty: bool
) -> float:
    """Return the share of the events without a set, which the Runs sums leave out. A member that is 1 tells it."""
    shape = shapes[max(shapes)]
    if max(shapes) == numbering:
        for member in range(numbering):
            if shape.is_nominal(member):
                return float(1 - _norms(weights, [member, None], numbering, totals)[0])
    if has_empty and shape.central is None and weights.combine != "rms" and 0 not in totals:
        raise InputError(f"The set is empty in some events, whose share the Runs tree does not tell. {WITHOUT_RUNS}")
    return 0.0  # a common error of the sums hardly changes the members' differences


def _source_warnings(weights: WeightSet, numbering: int, samples: dict[str, SetSums]) -> Iterator[str]:
    """Yield the warnings that concern a source as a whole: mixed PDFs, or indices meant for 9 scales."""
    groups = [sums for own in samples.values() for sums in own.by_length.values()]
    pdfs = sorted({lhapdf_set(first) for sums in groups for first in sums.lhapdf_ids})
    if len(pdfs) > 1:
        yield (
            f"Its files hold the LHAPDF sets {' and '.join(map(str, pdfs))}, whose members are added index by index "
            "though they may be unrelated. Give each set a source of its own."
        )
    is_of_nine = weights.members and NOMINAL_SCALE not in weights.members and max(weights.members) > NOMINAL_SCALE
    if numbering == VARIED_SCALES and is_of_nine and any(SCALES in sums.branches for sums in groups):
        yield (
            "The files have 8 scale weights, without the nominal one, and members counts those 8. An index above 4 is "
            "one less than among 9: the usual six are [0, 1, 3, 4, 6, 7]."
        )


def set_recipes(
    systematics: dict[str, Systematic],
    sums: Mapping[tuple[str, str], SetSums],
    totals: Mapping[tuple[str, str], Mapping[int, Array]],
) -> tuple[Recipes, list[str]]:
    """Return the recipe of every weight set, and the warnings. ``sums`` and ``totals`` are by source and sample."""
    recipes, warnings = {}, []
    for name, source in systematics.items():
        if (weights := source.weight_set) is None:
            continue
        samples = {sample: sums.get((name, sample), _NO_EVENTS) for sample in source.samples}
        with _errors_prefixed(f"Systematic '{name}', in {', '.join(map(repr, list(samples)[:8]))}"):
            numbering = _numbering(weights, samples.values())
        warnings += [f"Systematic '{name}': {warning}" for warning in _source_warnings(weights, numbering, samples)]
        for sample, own in samples.items():
            with _errors_prefixed(place := f"Sample '{sample}', systematic '{name}'"):
                recipes[name, sample], found = _recipe(weights, numbering, own, totals.get((name, sample)))
            warnings += [f"{place}: {warning}" for warning in found]
    return recipes, warnings


def check_lengths(systematics: dict[str, Systematic], sums: Mapping[tuple[str, str], SetSums]) -> None:
    """Refuse sets of unmatched lengths, as far as a few events of each sample tell, before the long passes."""
    for name, source in systematics.items():
        lengths = {sample: list(own.by_length) for (of, sample), own in sums.items() if of == name}
        if source.weight_set:
            shown = ", ".join(f"{max(own)} in '{sample}'" for sample, own in list(lengths.items())[:8] if own)
            with _errors_prefixed(f"Systematic '{name}' ({shown})"):
                common_length(source.weight_set, (length for own in lengths.values() for length in own))
