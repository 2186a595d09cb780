"""A set's factors in one chunk, and the sums by which their sense is judged once all chunks are known."""

from contextlib import suppress
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...config.weight_sets import WITHOUT_RUNS, WeightSet
from ...errors import InputError
from ...expressions.columns import Column
from ...expressions.scope import Scope, per_event
from .conventions import (
    ALL_SCALES,
    LACKS_CENTRAL,
    PDF,
    ROUNDING,
    SCALES,
    VARIED_SCALES,
    common_length,
    filled_members,
    first_lhapdf_id,
    likely_central,
    renumbered,
)

OUTLIER_FACTOR = 10.0  # factors beyond it are cut off in the sums, so that one event cannot decide what a set is
_PROBES = 20  # events on which a set is compared with NanoAOD's


@dataclass(frozen=True)
class Members:
    """A set's factors for the events in which it has one and the same length."""

    at: Array  # the events' positions among those that were asked for
    factors: Array  # (events, filled members and then the nominal 1)


class SourceBranch(NamedTuple):
    """The branch of NanoAOD that a set is made from."""

    branch: str
    first: int  # the set's member 0 among those of the branch
    length: int  # of the branch
    has_lost_centre: bool  # whether the set leaves out a central member that is not 1


@dataclass(frozen=True)
class MemberSums:
    """Sums over the selected events whose sets are equally long. Arrays are of d = factor − 1, by filled member."""

    events: int
    offsets: Array  # Σ d
    squares: Array  # Σ d²
    with_central: Array  # Σ d × that of the likely central member
    with_next: Array  # Σ d × that of the next member
    negative: int  # events of negative weight
    negative_factors: int  # of those, the ones whose factors are mostly negative too
    sizes: float  # Σ |w|
    origins: frozenset[SourceBranch]
    lhapdf_ids: frozenset[int]  # of member 0, by the titles
    centres: dict[str, Array]  # by file: the events, Σ d and Σ d² of the likely central member
    largest_outlier: float  # the largest |w × factor| among factors beyond OUTLIER_FACTOR

    @property
    def branches(self) -> set[str]:
        """The NanoAOD branches that the set is made from, if it starts at their first member."""
        return {origin.branch for origin in self.origins if not origin.first}

    def __add__(self, other: "MemberSums") -> "MemberSums":
        pairs = [(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)[:-2]]
        sums = [ours | theirs if isinstance(ours, frozenset) else ours + theirs for ours, theirs in pairs]
        centres = dict(self.centres)
        for path, own in other.centres.items():
            centres[path] = centres.get(path, 0) + own
        return MemberSums(*sums, centres, max(self.largest_outlier, other.largest_outlier))  # type: ignore[call-arg]


def _set_column(scope: Scope, weights: WeightSet) -> Column:
    """Evaluate a set as one list of factors per event. The lists are empty where a fallback covers the branch."""
    what = f"The set {weights.expression}"
    column = scope.column(weights.expression).numeric(what)
    if not column.counts and weights.fallback:  # the file lacks the branch
        return Column.of(np.zeros(0), counts=(np.zeros(column.events, np.int64),))
    if len(column.counts) != 1:
        raise InputError(f"{what} must have one list of factors per event.")
    return column


def _factors(column: Column, rows: Array, members: list[int]) -> Array:
    """Gather these members of each row's list into an array (rows, members)."""
    starts = (np.cumsum(column.counts[0]) - column.counts[0])[rows]
    return np.asarray(column.to_floats()[starts[:, None] + np.array(members)])


def _fallback(scope: Scope, weights: WeightSet, rows: Array) -> Array:
    """Return the factor of the events whose set is empty, as (rows, 1), or raise if the set has no fallback."""
    if weights.fallback is None:
        remedy = "let the function return" if weights.expression.function else "write"
        filler = "lists of ones" if weights.expression.function else f"set: Alt$({weights.expression.text}, 1)"
        raise InputError(
            f"The set {weights.expression} is empty in {len(rows)} events. To leave those unvaried, {remedy} {filler}. "
            "If a whole sample has none, limit the source with samples."
        )
    return per_event(scope.column(weights.fallback), f"The fallback of {weights.expression}").to_floats()[rows, None]


def _may_be_used(weights: WeightSet, length: int) -> Array:
    """Return the mask of the filled members that the source may use. Only those have to be finite."""
    filled = filled_members(weights, length)
    if weights.members is None or not length:
        return np.ones(len(filled), bool)
    used: list[int | None] = [*weights.members]
    if weights.combine == "hessian" or weights.central is not None:
        used.append(likely_central(weights, length))
    if length == VARIED_SCALES:
        used += [renumbered(member, ALL_SCALES, length) for member in weights.members]
    return np.array([member in used for member in filled])


def _require_stored(scope: Scope, weights: WeightSet, column: Column) -> None:
    """Refuse a set whose branch a function has changed, since the Runs tree's sums are of the stored one."""
    stored = _stored(scope, weights.branch) if weights.branch in scope.code.definitions else None
    if stored is not None and not np.array_equal(stored.values, column.values, equal_nan=True):
        raise InputError(
            f"A function redefines {weights.branch}, and the Runs tree has the sums of the stored one. {WITHOUT_RUNS}"
        )


def members_of(scope: Scope, weights: WeightSet, rows: Array) -> dict[int, Members]:
    """Return a set's factors for ``rows``, grouped by the length of the set."""
    column = _set_column(scope, weights)
    found = {}
    if weights.sum_of_weights == "runs":
        _require_stored(scope, weights, column)
    lengths = column.counts[0][rows]
    common_length(weights, np.unique(lengths).tolist())
    for length in np.unique(lengths).tolist():
        at = np.flatnonzero(lengths == length)
        filled = filled_members(weights, length)
        factors = _factors(column, rows[at], filled) if length else _fallback(scope, weights, rows[at])
        is_bad = ~np.isfinite(factors)
        if bad := np.count_nonzero((is_bad & _may_be_used(weights, length)).any(axis=1)):
            raise InputError(
                f"The set {weights.expression} is not finite, or is missing, for {bad} events. Mend it, cut those "
                "events in the selection, or leave them unvaried with a fallback of 1 in Alt$."
            )
        found[length] = Members(at, np.column_stack([np.where(is_bad, 1, factors), np.ones(len(at))]))
    return found


def _stored(scope: Scope, name: str) -> Column | None:
    """Return a numeric branch as the file stores it, or None if there is no such branch."""
    with suppress(InputError):
        if path := scope.branches.find(name):
            return scope.stored(path).numeric(name)
    return None


def _first_member(ours: Array, theirs: Array) -> int | None:
    """Find where our members start among theirs, or None. A definition may have shifted, scaled or capped them."""
    windows = np.lib.stride_tricks.sliding_window_view(theirs, ours.shape[1], axis=1)  # (events, starts, members)
    one, other = (values - values.mean(axis=-1, keepdims=True) for values in (ours[:, None], windows))
    alike = (one * other).sum(axis=-1) ** 2 > 0.999 * (one**2).sum(axis=-1) * (other**2).sum(axis=-1)
    alike |= ((ours[:, None] == windows) & (windows != 1)).mean(axis=-1) > 0.5
    best = int(alike.sum(axis=0).argmax())
    return best if alike[:, best].sum() > len(ours) / 2 else None


def _origin(scope: Scope, name: str, ours: Column, rows: Array, length: int) -> SourceBranch | None:
    """Match a set with NanoAOD's branch ``name``, or with a slice of the PDF's. None means that they differ.

    Values are compared, so the branch is recognised through any definition or function.
    """

    def may_hold(lengths: Array) -> Array:
        return np.asarray(lengths >= length if name == PDF and length > ALL_SCALES else lengths == length)

    counter = _stored(scope, f"n{name}")
    if counter is not None and not may_hold(counter.values[rows]).any():  # spares the reading of a large branch
        return None
    theirs = _stored(scope, name)
    if theirs is None or len(theirs.counts) != 1 or not len(rows := rows[may_hold(theirs.counts[0][rows])]):
        return None
    whole = int(theirs.counts[0][rows[0]])
    rows = rows[theirs.counts[0][rows] == whole][:_PROBES]
    one = _factors(ours, rows, list(range(length)))
    other = _factors(theirs, rows, list(range(whole)))
    if (first := _first_member(one, other)) is None:
        return None
    is_as_stored = (one == other[:, first : first + length]).mean() > 0.5
    is_off_centre = whole not in LACKS_CENTRAL and (np.abs(other[:, 0] - 1) > ROUNDING).any()
    return SourceBranch(name, first, whole, has_lost_centre=bool(first and is_as_stored and is_off_centre))


def _member_sums(
    scope: Scope, weights: WeightSet, length: int, rows: Array, own: Members, nominal: Array, path: str
) -> MemberSums:
    """Work out the MemberSums of the events whose set has this length. ``nominal`` are their weights."""
    factors = own.factors[:, :-1]
    column = _set_column(scope, weights)
    d = np.clip(factors, -OUTLIER_FACTOR, OUTLIER_FACTOR) - 1
    filled = filled_members(weights, length)
    central = filled.index(member) if (member := likely_central(weights, length)) in filled else 0
    origins = frozenset(
        filter(None, (_origin(scope, name, column, rows, length) for name in (PDF, SCALES) if length > 1))
    )
    title_id = first_lhapdf_id(scope.branches.title(PDF))
    largest = np.abs(factors[:, _may_be_used(weights, length)]).max(axis=1)
    return MemberSums(
        events=len(rows),
        offsets=d.sum(axis=0),
        squares=np.einsum("ij,ij->j", d, d),
        with_central=np.einsum("ij,i->j", d, d[:, central]),
        with_next=np.einsum("ij,ij->j", d[:, :-1], d[:, 1:]),
        negative=int(np.count_nonzero(nominal < 0)),
        negative_factors=int(np.count_nonzero((factors[nominal < 0] < 0).mean(axis=1) > 0.5)),
        sizes=float(np.abs(nominal).sum()),
        origins=origins,
        lhapdf_ids=frozenset(title_id + origin.first for origin in origins if title_id and origin.branch == PDF),
        centres={path: np.array([len(rows), d[:, central].sum(), d[:, central] @ d[:, central]])},
        largest_outlier=float((np.abs(nominal) * largest)[largest > OUTLIER_FACTOR].max(initial=0)),
    )


@dataclass(frozen=True)
class SetSums:
    """The sums by which one source's set is checked in one sample."""

    by_length: dict[int, MemberSums]
    lengths: frozenset[int]  # of all events, so that no selection changes what an index means

    def __add__(self, other: "SetSums") -> "SetSums":
        both = {n: self.by_length[n] + other.by_length[n] for n in self.by_length.keys() & other.by_length.keys()}
        return SetSums(self.by_length | other.by_length | both, self.lengths | other.lengths)


def set_sums(
    scope: Scope, weights: WeightSet, rows: Array, members: dict[int, Members], nominal: Array, path: str
) -> SetSums:
    """Sum one chunk's set for the checks. ``members`` and the ``nominal`` weights are those of the ``rows``."""
    by_length = {
        n: _member_sums(scope, weights, n, rows[own.at], own, nominal[own.at], path) for n, own in members.items()
    }
    return SetSums(by_length, frozenset(np.unique(_set_column(scope, weights).counts[0]).tolist()))
