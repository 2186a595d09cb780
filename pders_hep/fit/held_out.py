"""The real error on μ, where the variations' templates are noisy.

A fit takes the noise in a template for a shape by which the data can tell the source from the signal. To first order
its μ is a weighted sum of the bins, c·n. Here c is found from four fifths of the simulation, and what the sources do to
that sum is measured on the last fifth, whose noise c knows nothing of.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..config.samples import CLASSES
from ..results.counts import Shifts
from ..results.fit_sums import HELD_OUT_FOLDS, FitSums
from ..results.region import RegionRecord
from ..results.run import RunRecord
from ..results.shapes import smoothed
from .likelihood import MU, Likelihood
from .model import Channel, Model
from .parameters import Parameter, sides_of


class _Folds(NamedTuple):
    """What each fold adds to the whole: (folds, bins), or (folds, parameters, bins)."""

    signal: Array
    shifts: Array  # half the difference between up and down, of signal and background together
    as_fitted: Array  # the same, smoothed where the fit's are


def _half_differences(parameter: Parameter, own: Shifts, whole: Shifts) -> Array:
    """Return half the difference between a parameter's up and down shifts in each fold, as (folds, bins)."""
    up, down = sides_of(parameter, own, whole.changed(lambda rows: np.tile(rows, HELD_OUT_FOLDS)))
    return np.reshape((up - down) / 2, (HELD_OUT_FOLDS, -1))


def _folds_of(run: RunRecord, region: RegionRecord, sums: FitSums, channel: Channel, model: Model) -> _Folds:
    """Split one channel's signal and shifts by fold, in the channel's merged bins."""
    shifts = np.zeros((2, HELD_OUT_FOLDS, len(model.parameters), len(region.blinded)))
    for role in CLASSES:
        folded = sums.by_fold[role]
        whole = region.total(role)
        for row, parameter in enumerate(model.parameters):
            if parameter.source in whole.shifts:
                found = _half_differences(parameter, folded.shifts[parameter.source], whole.shifts[parameter.source])
                is_smoothed = run.sources[parameter.source].smooth
                shifts[0, :, row] += found
                shifts[1, :, row] += (
                    smoothed(found, whole.values, whole.variances, region.category_count) if is_smoothed else found
                )
    signal = sums.by_fold["signal"].values.reshape(HELD_OUT_FOLDS, -1)
    signal, raw, as_fitted = (np.add.reduceat(values, channel.starts, axis=-1) for values in (signal, *shifts))
    contamination = sum(p.values for p in channel.processes if p.role == "signal" and p.sign < 0)
    return _Folds(signal=signal - contamination / HELD_OUT_FOLDS, shifts=raw, as_fitted=as_fitted)


def _weights(signal: Array, shifts: Array, free: Array, variances: Array) -> Array:
    """Return the bins' weights c that give the least variance, with c·signal = 1 and no response to a free rate."""
    responses = np.vstack([signal, free])
    solved = np.linalg.solve(np.diag(variances) + shifts.T @ shifts, responses.T)
    units = np.maximum(np.einsum("rb,br->r", responses, solved), 1e-300) ** -0.5
    return np.asarray((solved * units) @ np.linalg.pinv(responses @ solved * np.outer(units, units))[0] * units[0])


class LinearFit(NamedTuple):
    """What the linearised fit expects at μ = 1 and the nominal parameters."""

    claimed: float  # the error on μ
    real: float
    mu: float | None  # from the data, if all of it is seen
    constraints: dict[str, float]  # each parameter's error after the fit
    impacts: dict[str, float]  # the size of the change of μ when it moves by that much


def _constraints(
    likelihood: Likelihood, responses: Array, variances: Array
) -> tuple[dict[str, float], dict[str, float]]:
    """Return each parameter's error and impact, from the bins' ``responses`` to μ and to each of them."""
    information = responses / variances @ responses.T + np.diag(likelihood.is_constrained * 1.0)
    units = np.maximum(np.diag(information), 1e-300) ** -0.5
    covariance = np.linalg.pinv(information * np.outer(units, units)) * np.outer(units, units)
    errors = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    impacts = np.abs(covariance[MU]) / errors
    return dict(zip(likelihood.names, errors[1:].tolist(), strict=True)), dict(
        zip(likelihood.names, impacts[1:].tolist(), strict=True)
    )


def error_ratio(run: RunRecord, model: Model, likelihood: Likelihood) -> float | None:
    """Return the real error on μ over the claimed one, or None if the result lacks the folds' sums."""
    found = linear_fit(run, model, likelihood)
    return found and found.real / found.claimed


def linear_fit(run: RunRecord, model: Model, likelihood: Likelihood) -> LinearFit | None:
    """Linearise the fit, or return None if the result lacks the folds' sums."""
    parts = []
    for channel in model.channels:
        region = run.regions[channel.name].as_fitted
        if region.fit_sums is None:
            return None
        parts.append(_folds_of(run, region, region.fit_sums, channel, model))
    folds = _Folds(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
    nominal = likelihood.at(likelihood.start[None], likelihood.observed)
    yields = nominal.yields[0]
    free = nominal.slopes[0, MU + 1 : likelihood.templates.unconstrained].sum(axis=1)
    variances = np.abs(yields.sum(axis=0)) + (likelihood.variances * yields**2).sum(axis=0)
    signal, shifts = folds.signal.sum(axis=0), folds.as_fitted.sum(axis=0)
    whole = _weights(signal, shifts, free, variances)
    claimed = whole**2 @ variances + np.square(shifts @ whole).sum()
    rest = HELD_OUT_FOLDS / (HELD_OUT_FOLDS - 1)
    weights = np.array(
        [
            _weights(rest * (signal - own_signal), rest * (shifts - own_shifts), free, variances)
            for own_signal, own_shifts in zip(folds.signal, folds.as_fitted, strict=True)
        ]
    )
    response = (weights * folds.signal).sum()
    biases = np.einsum("fb,fkb->k", weights, folds.shifts)
    real = (weights**2 @ variances).mean() + np.square(biases).sum()
    constraints, impacts = _constraints(likelihood, np.vstack([signal, free, shifts]), variances)
    is_seen = all(channel.observed is not None for channel in model.channels)
    mu = 1 + float(whole @ (likelihood.observed.counts[0] - yields.sum(axis=0))) if is_seen else None
    return LinearFit(
        float(np.sqrt(claimed)), float(np.sqrt(real) / response) if response > 0 else np.inf, mu, constraints, impacts
    )
