"""Index, mask, count and reduce the lists of a column."""

import numpy as np

from .._typing import Array
from ..errors import InputError
from .columns import ABSENT, OUT_OF_RANGE, UNDEFINED, Column, aligned, repeated


def _starts(counts: Array) -> Array:
    """Return the flat position of each list's first element."""
    return np.asarray(np.cumsum(counts) - counts)


def _taken(column: Column, level: int, positions: Array) -> Column:
    """Take the items at ``positions`` among the contents of the lists on ``level``, with all that is inside them."""
    inner = []
    for counts in column.counts[level + 1 :]:
        taken = counts[positions]
        positions = np.repeat(_starts(counts)[positions] - _starts(taken), taken) + np.arange(taken.sum())
        inner.append(taken)
    return Column(column.values[positions], column.gaps[positions], tuple(inner))


def _masked(column: Column, mask: Column) -> Column:
    """Keep the elements for which a mask with the same lists is true."""
    level = len(mask.counts) - 1
    if level >= len(column.counts) or not all(map(np.array_equal, mask.counts, column.counts)):
        raise InputError("a list and its mask have different lengths. Make the mask from the same objects")
    if (undecided := mask.gaps & OUT_OF_RANGE).any():  # such an element stays, and is out of range itself
        column = Column(column.values, column.gaps | repeated(undecided, column.counts[level + 1 :]), column.counts)
    positions = np.flatnonzero(mask.is_true() | (undecided != 0))
    lists = len(mask.counts[level])
    counts = np.bincount(np.repeat(np.arange(lists), mask.counts[level])[positions], minlength=lists)
    kept = _taken(column, level, positions)
    return Column(kept.values, kept.gaps, (*column.counts[:level], counts, *kept.counts))


def element(column: Column, index: Column, level: int, gap: np.uint8) -> Column:
    """Index the lists on a level; past their end is a ``gap``. A list of indices picks an element for each."""
    if level >= len(column.counts):
        raise InputError("it indexes something that has one value per event or element. Remove the index")
    if index.counts and index.values.dtype == bool:
        if level and len(index.counts) != level + 1:
            raise InputError("a mask after [] must be a list of lists. Make it from the same objects")
        return _masked(column, index)
    nested = level + 1 < len(column.counts)
    if index.counts and (nested or level):
        raise InputError("it indexes a list of lists with a list. Use one number as each index")
    lengths, outer = column.counts[level], column.counts[:level]
    lists = index.event_of_each() if index.counts else np.arange(len(lengths))
    wanted = np.trunc(repeated(index.numeric("an index").to_floats(), outer))
    found = (wanted >= 0) & (wanted < lengths[lists])
    picked = _taken(column, level, _starts(lengths)[lists[found]] + wanted[found].astype(np.int64))
    if nested:
        counts = np.zeros(len(found), np.int64)
        counts[found] = picked.counts[0]
        return Column(picked.values, picked.gaps, (*outer, counts, *picked.counts[1:]), ~found * gap)
    # ROOT drops the entry for the first index only. Past the end of the list that this picked, it gives NaN.
    past_end = gap if column.voids is None or level or index.counts else np.maximum(column.voids, UNDEFINED)
    values = np.zeros(len(found), column.values.dtype)
    gaps = repeated(index.gaps, outer) | past_end
    values[found], gaps[found] = picked.values, picked.gaps
    return Column(values, gaps, outer or index.counts)


def size(column: Column, level: int) -> Column:
    """Return the lengths of the lists on a level, or else of the texts."""
    if level < len(column.counts):
        return Column.of(column.counts[level], counts=column.counts[:level])
    if column.is_text:
        return Column.of(np.strings.str_len(column.values), column.gaps, column.counts)
    raise InputError("size() is asked of something that is no list. Remove it")


def length(column: Column) -> Column:
    """Work out Length$: each event's number of elements that ROOT visits. A single value counts 1, or 0 if missing."""
    if not column.counts:
        return Column.of((column.gaps == 0).astype(np.int64))
    return Column.of(np.bincount(column.event_of_each()[column.gaps & ABSENT == 0], minlength=column.events))


def iteration(loop: Column) -> Column:
    """Work out Iteration$: each element's position among those that ROOT's loop visits in its event."""
    visited = loop.gaps & ABSENT == 0
    before = _starts(length(loop).values)[loop.event_of_each()]
    return Column.of(np.cumsum(visited) - visited - before, counts=loop.counts)


def total(column: Column) -> Column:
    """Work out Sum$ for each event, skipping missing elements."""
    terms = np.where(column.gaps, 0, column.values)
    return Column.of(np.bincount(column.event_of_each(), terms, column.events).astype(np.float64))


def product(column: Column) -> Column:
    """Work out Prod$ for each event, skipping missing elements."""
    products = np.ones(column.events)
    np.multiply.at(products, column.event_of_each(), np.where(column.gaps, 1.0, column.values))
    return Column.of(products)


def keeping_out_of_range(reduced: Column, columns: list[Column]) -> Column:
    """Mark an event's ``reduced`` value as out of range if one of the elements that went into it is."""
    if not any((column.gaps & OUT_OF_RANGE).any() for column in columns):
        return reduced
    first, *conditions = aligned(columns)
    out_of_range = first.gaps & OUT_OF_RANGE
    for condition in conditions:
        out_of_range = out_of_range * condition.is_true() | condition.gaps & OUT_OF_RANGE
    gaps = reduced.gaps.copy()
    gaps[first.event_of_each()[out_of_range != 0]] |= OUT_OF_RANGE
    return Column(reduced.values, gaps)


def extreme(ufunc: np.ufunc, column: Column, condition: Column | None = None) -> Column:
    """Return each event's largest or smallest element that meets the condition, or 0 if it has none, as in ROOT."""
    if condition is not None:
        column, condition = aligned([column, condition])
    values = column.to_floats() if condition is None else np.where(condition.is_true(), column.to_floats(), np.nan)
    most = np.full(column.events, np.nan)
    ufunc.at(most, column.event_of_each(), values)
    return Column.of(np.where(np.isnan(most), 0, most))
