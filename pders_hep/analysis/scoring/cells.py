"""The bins, categories and distributions' cells in which a placement's events fall."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...results.fit_sums import HELD_OUT_FOLDS, moment_terms
from .binning import sums_by_cell
from .histograms import Content, HistogramKey


@dataclass(frozen=True)
class Bins:
    """Some events in a region's bins, or in the categories of each bin in turn."""

    positions: Array  # counted from 1; 0 is no bin
    folds: Array  # that are held out in turn, for the real error on μ
    size: int
    is_split: bool = False

    def split(self, categories: Array, count: int) -> "Bins":
        """Return the same events with each bin split into ``count`` categories."""
        positions = np.where(self.positions > 0, (self.positions - 1) * count + categories + 1, 0)
        return Bins(positions, self.folds, self.size * count, is_split=True)

    def sums(self, key: HistogramKey, weights: Array) -> dict[HistogramKey, Array]:
        """Sum each column of ``weights``, which has a row per event, by bin, and by fold and bin."""
        size = self.size + 1
        cells = self.folds * size + self.positions
        by_fold = sums_by_cell(cells, np.arange(len(weights)), weights, HELD_OUT_FOLDS * size)
        key = key._replace(is_split=self.is_split)
        return {key: by_fold.reshape(HELD_OUT_FOLDS, size, -1).sum(axis=0)[1:], key.of(Content.BY_FOLD): by_fold}

    def moments(self, key: HistogramKey, terms: Array) -> dict[HistogramKey, Array]:
        """Sum the ``moment_terms`` of the events' weights by bin."""
        sums = sums_by_cell(self.positions, np.arange(len(terms)), terms, self.size + 1)[1:]
        return {key._replace(content=Content.WEIGHT_MOMENTS, is_split=self.is_split): sums}


@dataclass(frozen=True)
class Cells:
    """Where one placement's events fall, whatever their weights."""

    d: Array
    bins: list[Bins]  # the region's, and then those of its categories if it has any
    cells: Array  # of the distributions, with the event of each
    events: Array
    size: int

    def sums(self, key: HistogramKey, weights: Array) -> dict[HistogramKey, Array]:
        """Sum each column of ``weights``, which has a row per event, in the bins and the cells."""
        found = {key.of(Content.DISTRIBUTIONS): sums_by_cell(self.cells, self.events, weights, self.size + 1)[:-1]}
        for bins in self.bins:
            found |= bins.sums(key, weights)
        return found

    def moments(self, key: HistogramKey, weights: Array) -> dict[HistogramKey, Array]:
        """Sum the moments of the weights in the bins."""
        terms = moment_terms(weights)
        return {own: sums for bins in self.bins for own, sums in bins.moments(key, terms).items()}
