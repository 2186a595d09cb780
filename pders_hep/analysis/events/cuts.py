"""Which of a chunk's entries pass a cut, the luminosity mask, `unique` and a quick look's thinning."""

import numpy as np

from ..._typing import Array
from ...classifier.folds import hashed
from ...config.complete import Observables
from ...config.regions import RegionConfig
from ...config.samples import Sample
from ...errors import InputError
from ...expressions.columns import UNDEFINED
from ...expressions.expression import Expression
from ...expressions.scope import Scope, per_event
from ...reading.survey import FileFacts
from .features import event_ids_of, whole_numbers

_BLOCK_NAMES = Expression.of("run"), Expression.of("luminosityBlock")
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # its fractional part, in units of 2**-64
_THINNING_SALT = 0x7A1

Dropped = dict[tuple[str, int], Array]  # by sample and file: the entries that repeat an earlier event, in order


def passing(scope: Scope, cut: Expression, candidates: Array, relies_on_earlier: bool = False) -> Array:
    """Return the mask of the ``candidates`` that pass a cut. Warn or raise where TTree::Draw would differ."""
    column = per_event(
        scope.column_among(cut, candidates) if relies_on_earlier else scope.column(cut), f"The selection {cut}"
    )
    scope.require_in_range(column, candidates, f"The selection {cut}")
    passes = column.is_true()
    if column.values.dtype != bool and (column.values[passes] != 1).any():
        problem = f"The selection {cut} gives numbers other than 0 and 1, which TTree::Draw would take for weights."
        if column.values.dtype.kind == "f":
            raise InputError(f"{problem} Move the factor to weight, or compare it with something.")
        scope.diagnostics.warnings.add(f"{problem} Here they only select. Move the factor to weight, or write != 0.")
    if not cut.function and (np.abs(column.values[(column.gaps == UNDEFINED) & candidates].astype(float)) > 0).any():
        scope.diagnostics.warnings.add(
            f"The selection {cut} is undefined for some events, as by x/0 or NaN, and they are not selected. "
            "TTree::Draw goes on with 0 or NaN there, and would select them. Guard it, as in d == 0 || a/d < 1."
        )
    return np.asarray(passes & candidates)


def passing_all(scope: Scope, terms: tuple[Expression, ...]) -> Array:
    """Return the mask of the entries that pass each of some terms of a cut."""
    masks = (per_event(scope.column(term), f"The selection {term}").is_true() for term in terms)
    return np.asarray(np.all([np.ones(len(scope.branches), bool), *masks], axis=0))


def may_be_in(scope: Scope, region: RegionConfig, candidates: Array) -> Array:
    """Return the mask of the ``candidates`` that pass a region's cut, as far as that needs no score."""
    if region.before_scores is None:
        return passing(scope, region.selection, candidates)
    return np.asarray(candidates & passing_all(scope, region.before_scores))


def certified(scope: Scope, sample: Sample, facts: FileFacts | None, dropped: Dropped) -> Array:
    """Return the mask of the entries that are inside the luminosity mask and repeat no earlier event."""
    kept = np.ones(len(scope.branches), bool)
    if sample.lumi_mask:
        kept = sample.lumi_mask(*(whole_numbers(scope, name, "lumi_mask", slice(None)) for name in _BLOCK_NAMES))
    if sample.unique and dropped:
        if facts is None:
            raise InputError("`unique` knows only the analysis's own files. Run over analysis.fileset().")
        entries = scope.branches.entries
        repeats = dropped.get((sample.name, facts.position), np.zeros(0, int))
        first, stop = np.searchsorted(repeats, [entries.start, entries.stop])
        kept[repeats[first:stop] - entries.start] = False
    return kept


def thinned(scope: Scope, observables: Observables, facts: FileFacts | None, rows: Array) -> Array:
    """Return those of ``rows`` that a quick look keeps. Multiples of the golden ratio spread them evenly."""
    share = facts and facts.share
    if not share or share.kept == 1:
        return rows
    if share.offset is None:
        numbers = hashed(event_ids_of(scope, observables, rows), _THINNING_SALT)
    else:
        numbers = (rows + scope.branches.entries.start + share.offset).astype(np.uint64) * _GOLDEN_RATIO
    return np.asarray(rows[numbers < share.kept * 2.0**64])
