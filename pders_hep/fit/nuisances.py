"""What a fit says about its nuisance parameters: pulls, impacts, correlations and bounds."""

import numpy as np

from ..results.names import unique_names
from .covariance import Covariance
from .likelihood import MU, Data, Likelihood, Point
from .minimiser import minimise_all
from .outcome import Impact, Pull
from .parameters import MOST_PULL, SIGNAL_STRENGTH

_REFITTED_IMPACTS = 25  # the others follow from the covariance


def _determined(likelihood: Likelihood, covariance: Covariance) -> dict[str, int]:
    """Return the position of each nuisance parameter, without the free rates that the data does not determine."""
    return {name: at for at, name in enumerate(likelihood.names, 1) if at not in covariance.undetermined}


def pulls(likelihood: Likelihood, best: Point, covariance: Covariance) -> dict[str, Pull]:
    """Return each nuisance parameter's fitted value and error. The error of an undetermined free rate is NaN."""
    errors = np.sqrt(np.diag(covariance.of_parameters))
    errors[covariance.undetermined] = np.nan
    return {name: Pull(float(best.values[at]), float(errors[at])) for at, name in enumerate(likelihood.names, 1)}


def impacts(likelihood: Likelihood, data: Data, best: Point, covariance: Covariance) -> dict[str, Impact]:
    """Return each nuisance parameter's impact on μ, the largest first. Only the leading ones are refitted."""
    positions = _determined(likelihood, covariance)
    matrix = covariance.of_parameters
    steps = {name: matrix[at] / matrix[at, at] ** 0.5 for name, at in positions.items()}
    found = {name: Impact(float(step[MU]), -float(step[MU])) for name, step in steps.items()}
    if largest := sorted(found, key=lambda name: -abs(found[name].up))[:_REFITTED_IMPACTS]:
        starts = np.array([best.values + sign * steps[name] for name in largest for sign in (1, -1)])
        held = np.repeat([positions[name] for name in largest], 2)
        fits = minimise_all(likelihood, data.repeated(len(starts)), starts, held)
        shifts = np.where(np.isnan(fits.costs), starts[:, MU], fits.values[:, MU]) - best.mu
        found |= {name: Impact(*sides) for name, sides in zip(largest, shifts.reshape(-1, 2).tolist(), strict=True)}
    return dict(sorted(found.items(), key=lambda item: -max(map(abs, item[1]))))


def correlations(likelihood: Likelihood, covariance: Covariance) -> dict[str, dict[str, float]]:
    """Return the correlation matrix by name. μ comes first, as "mu", and a source of that name gets a number."""
    positions = _determined(likelihood, covariance)
    names = [SIGNAL_STRENGTH, *unique_names(dict(zip(positions, positions, strict=True)), [SIGNAL_STRENGTH]).values()]
    kept = [MU, *positions.values()]
    matrix = covariance.of_parameters[np.ix_(kept, kept)]
    matrix = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    return {name: dict(zip(names, row, strict=True)) for name, row in zip(names, matrix.round(6).tolist(), strict=True)}


def parameter_warnings(likelihood: Likelihood, best: Point, covariance: Covariance) -> list[str]:
    """Warn of parameters that end at a bound, and of free rates that the data does not determine."""
    warnings = []
    for name, at in _determined(likelihood, covariance).items():
        value = best.values[at]
        low, high = likelihood.bounds[at]
        if min(value - low, high - value) > 1e-3 * covariance.matrix[at, at] ** 0.5:
            continue
        if likelihood.is_constrained[at]:
            warnings.append(
                f"'{name}' is pulled to its bound of {MOST_PULL:g}σ, so the errors are not to be trusted. Its "
                "uncertainty is too small, or the model lacks something."
            )
        else:
            bound = low if value - low < high - value else high
            cure = " Widen its `range`, or check the sample's normalisation." if bound > 0 else ""
            warnings.append(
                f"The free rate '{name}' is at its bound of {bound:g}, so the "
                f"errors and limits are not to be trusted.{cure}"
            )
    if covariance.undetermined:
        names = ", ".join(repr(likelihood.names[at - 1]) for at in covariance.undetermined)
        warnings.append(
            f"The data that the fit may see does not determine the free rate {names}, so neither the value nor the "
            "yields that depend on it are measured."
        )
    return warnings
