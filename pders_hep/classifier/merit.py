"""Figures of merit from weighted scores."""

from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..errors import InputError

_LEAST_BACKGROUND = 10


class Estimate(NamedTuple):
    value: float
    error: float


def _passing(per_bin: Array) -> Array:
    """Sum the bins from the top down: what passes each cut, from the tightest, which nothing passes, to none."""
    return np.concatenate([[0], np.cumsum(per_bin[::-1])])


def _bins_of(d: Array) -> Array:
    """Give each distinct score a bin, in rising order from 1. NaN gets bin 0."""
    return np.unique(np.concatenate([[-1], np.nan_to_num(d, nan=-1)]), return_inverse=True)[1][1:]


@dataclass(frozen=True)
class RocCurve:
    """Σw and Σw² of both classes in bins of rising score.

    Bin 0 holds the unclassified events: no cut selects them, so they rank below all others.
    """

    signal: Array
    background: Array
    signal_variance: Array
    background_variance: Array

    @classmethod
    def from_scores(cls, d: Array, is_signal: Array, weights: Array) -> "RocCurve":
        """Make the exact curve, with a bin for each distinct score. NaN is unclassified."""
        return cls.from_bins(_bins_of(d), is_signal, weights)

    @classmethod
    def from_bins(cls, bins: Array, is_signal: Array, weights: Array) -> "RocCurve":
        """Make the curve from each event's bin number."""
        signal, background = weights * is_signal, weights * ~is_signal
        return cls(
            signal=np.bincount(bins, signal, minlength=1),
            background=np.bincount(bins, background, minlength=1),
            signal_variance=np.bincount(bins, signal**2, minlength=1),
            background_variance=np.bincount(bins, background**2, minlength=1),
        )

    @property
    def is_defined(self) -> bool:
        """Whether both classes have a positive sum of weights."""
        return bool(self.signal.sum() > 0 and self.background.sum() > 0)

    def efficiencies(self) -> tuple[Array, Array]:
        """Return the signal and the background efficiency, from the tightest cut to none."""
        return _passing(self.signal) / self.signal.sum(), _passing(self.background) / self.background.sum()

    def area(self) -> Estimate:
        """Return the area under the ROC curve, with DeLong's error for weighted events."""
        if not self.is_defined:
            return Estimate(np.nan, np.nan)
        area, signal, background = self.influences()
        variance = np.sum(self.signal_variance * signal**2 + self.background_variance * background**2)
        return Estimate(area, float(variance**0.5))

    def influences(self) -> tuple[float, Array, Array]:
        """Return the area, and its derivatives by the signal's and by the background's weight in each bin."""
        s, b = self.signal / self.signal.sum(), self.background / self.background.sum()
        background_below, signal_above = np.cumsum(b) - b / 2, 1 - np.cumsum(s) + s / 2
        area = float(np.sum(s * background_below))
        return area, (background_below - area) / self.signal.sum(), (signal_above - area) / self.background.sum()

    def background_efficiency(self, signal_efficiency: float) -> Estimate:
        """Return ε_b and its error at a signal efficiency, or NaN if that is out of reach of the classified events.

        Tied events pass in part.
        """
        if not self.is_defined:
            return Estimate(np.nan, np.nan)
        at, part = self._crossing(signal_efficiency)
        if at == len(self.signal):
            return Estimate(np.nan, np.nan)
        total = self.background.sum()
        variances = _passing(self.background_variance)
        value = self._background_at(signal_efficiency)
        passing = variances[at - 1] + part**2 * (variances[at] - variances[at - 1])
        variance = ((1 - value) ** 2 * passing + value**2 * (variances[-1] - passing)) / total**2
        # The cut's position is uncertain too, by the signal's binomial error.
        effective = self.signal.sum() ** 2 / self.signal_variance.sum()
        step = (signal_efficiency * (1 - signal_efficiency) / effective) ** 0.5
        low, high = (self._background_at(np.clip(signal_efficiency + s, 1e-12, 1)) for s in (-step, step))
        return Estimate(value, float((variance + (high - low) ** 2 / 4) ** 0.5))

    def separation(self, signal_efficiency: float) -> Estimate:
        """Return S = ε_s / ε_b. If no background passes, one event's worth is assumed, so S is a lower bound."""
        efficiency, error = self.background_efficiency(signal_efficiency)
        if efficiency <= 0:
            efficiency = error = float(self.background_variance.sum() / self.background.sum() ** 2)
        return Estimate(signal_efficiency / efficiency, signal_efficiency * error / efficiency**2)

    def best_significance(self, least_background: float) -> float:
        """Return the best Asimov significance among cuts that keep that many effective background events."""
        s, b, variance = (_passing(x[1:]) for x in (self.signal, self.background, self.background_variance))
        allowed = (b > 0) & (b**2 >= least_background * variance)
        return float(np.nanmax(asimov_significance(s, b, variance)[allowed], initial=0))

    def _crossing(self, signal_efficiency: float) -> tuple[int, float]:
        """Return the first cut that reaches the efficiency, and the share of its last bin that is needed."""
        reached = self.efficiencies()[0]
        at = max(int(np.argmax(reached >= min(signal_efficiency - 1e-12, reached[-1]))), 1)
        return at, float((signal_efficiency - reached[at - 1]) / (reached[at] - reached[at - 1] or 1))

    def _background_at(self, signal_efficiency: float) -> float:
        """Interpolate the background efficiency at a signal efficiency."""
        at, part = self._crossing(signal_efficiency)
        _, passed = self.efficiencies()
        return float(passed[at - 1] + part * (passed[at] - passed[at - 1]))


class Goal(NamedTuple):
    """What tuning aims at."""

    merit: str = "area"
    signal_efficiency: float = 0.5

    def figure(self, curve: RocCurve) -> Estimate:
        """Return the figure of merit, with a rough error of its difference between classifiers on the same events."""
        if self.merit == "significance":
            significance = curve.best_significance(_LEAST_BACKGROUND)
            return Estimate(significance, significance / _LEAST_BACKGROUND**0.5 / 4)
        value, error = curve.area() if self.merit == "area" else curve.separation(self.signal_efficiency)
        return Estimate(value, error / 2)


def area_with_terms(d: Array, is_signal: Array, weights: Array) -> tuple[float, Array]:
    """Return the area under the ROC curve, and each event's term in its error.

    The terms' norm is the area's error, and that of a difference of terms is the error of the areas' difference.
    """
    bins = _bins_of(d)
    curve = RocCurve.from_bins(bins, is_signal, weights)
    if not curve.is_defined:
        return np.nan, np.zeros(len(d))
    area, signal, background = curve.influences()
    return area, weights * np.where(is_signal, signal[bins], background[bins])


def asimov_significance(s: Array, b: Array, b_variance: Array) -> Array:
    """The median discovery significance of a count with an uncertain background; NaN unless b > 0.

    The background is taken as measured in a control count of b² / b_variance events.
    """
    s = np.maximum(s, 0)
    with np.errstate(all="ignore"):
        known = (s + b) * np.log1p(s / b) - s
        measured = (s + b) * np.log1p(s * b / (b**2 + (s + b) * b_variance))
        measured -= b**2 / b_variance * np.log1p(b_variance * s / (b * (b + b_variance)))
        return np.where(b > 0, np.sqrt(2 * np.maximum(np.where(b_variance > 0, measured, known), 0)), np.nan)


def check_efficiency(signal_efficiency: float) -> None:
    """Refuse a signal efficiency that is not strictly between 0 and 1."""
    if not isinstance(signal_efficiency, Real) or not 0 < float(signal_efficiency) < 1:
        raise InputError(f"The signal efficiency must lie between 0 and 1, not {signal_efficiency}. Write 10% as 0.1.")
