"""Figures for the checks of the classifier, from each fold's histogram of D."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..classifier.merit import RocCurve
from .run import Checks


class Estimates(NamedTuple):
    values: Array
    errors: Array


def areas_by_fold(checks: Checks) -> Estimates:
    """Return the area under each fold's ROC curve."""
    (signal, signal_variances), (background, background_variances) = np.array(checks.folds)
    areas = [
        RocCurve(*fold).area() for fold in zip(signal, background, signal_variances, background_variances, strict=True)
    ]
    return Estimates(np.array([area.value for area in areas]), np.array([area.error for area in areas]))


def shapes_by_fold(checks: Checks, is_signal: bool) -> Estimates:
    """Return the share of each fold's events of one class in each bin of D, as (folds, bins)."""
    signal, background = np.array(checks.folds)
    sums, variances = signal if is_signal else background
    totals = sums.sum(axis=1, keepdims=True)
    totals = np.where(totals > 0, totals, np.nan)
    return Estimates(sums[:, 1:] / totals, np.sqrt(variances[:, 1:]) / totals)


def signal_fractions(checks: Checks) -> Estimates:
    """s / (s + c·b) of the events in each bin of D, which is what D estimates."""
    (s, s_variance), (b, b_variance) = np.array(checks.folds).sum(axis=2)[..., 1:]
    b, b_variance = checks.c * b, checks.c**2 * b_variance
    total = np.where(s + b > 0, s + b, np.nan)
    return Estimates(s / total, np.sqrt(b**2 * s_variance + s**2 * b_variance) / total**2)
