"""The error on μ of a linearised fit, by which bins and categories are chosen.

To first order μ is a weighted sum of the bins, c·n. A choice that trusted the simulation's own claim would prefer
whatever fits its noise, so c is found on some folds, and what the sources do to that sum is measured on another.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from .._typing import Array
from .counts import Counts, Rule, Shifts, add

_FREE = 30.0  # the relative uncertainty that stands for a free rate
_MARGIN = 0.01  # by which a later choice must lower the error
_MOST_OVER_CLAIMED = 1.08  # a little below the ratio at which the fit warns
Choice = TypeVar("Choice")


class Responses(NamedTuple):
    """How some sums over a region's events follow the signal and each source, fold by fold."""

    signal: Array  # (folds, sums)
    variances: Array  # (sums,): of the data and the simulation together, if the sums are bins
    shifts: dict[str, Array]  # by source: (folds, independent directions, sums)

    def merged(self, starts: Array) -> "Responses":
        """Return the responses of the wider bins that begin at ``starts``."""
        signal, variances, *shifts = (
            np.add.reduceat(values, starts, axis=-1) for values in (self.signal, self.variances, *self.shifts.values())
        )
        return Responses(signal, variances, dict(zip(self.shifts, shifts, strict=True)))


def _directions(shifts: Shifts) -> Array:
    """Return rows that stand for a source's independent standard deviations, and that are linear in its shifts."""
    if shifts.rule == Rule.PAIR:
        return np.asarray((shifts.rows[:1] - shifts.rows[1:]) / 2)
    return shifts.rows * min(2 / len(shifts.rows), 1) ** 0.5 if shifts.rule == Rule.ENVELOPE else shifts.rows


def responses_of(samples: dict[str, Counts], free: Mapping[str, Sequence[str]], folds: int) -> Responses:
    """Add up samples whose counts have one fold after the other. ``free`` names the samples of each free rate."""
    total = add(list(samples.values()))
    signal = np.sum([counts.values for counts in samples.values() if counts.role == "signal"], axis=0)
    shifts = {
        source: np.moveaxis(rows.reshape(len(rows), folds, -1), 1, 0)
        for source, own in total.shifts.items()
        if len(rows := _directions(own))
    }
    for source, names in free.items():  # alike in all folds: so large a factor would blow up their noise
        scaled = np.sum([samples[name].values for name in names], axis=0).reshape(folds, -1).mean(axis=0)
        shifts[source] = np.tile(_FREE * scaled, (folds, 1, 1))
    values, variances = (own.reshape(folds, -1).sum(axis=0) for own in (total.values, total.variances))
    return Responses(signal.reshape(folds, -1), np.abs(values) + variances, shifts)


def side_by_side(regions: Sequence[Responses]) -> tuple[Array, Array]:
    """Return the signal of all regions as (folds, sums), and their shifts as (folds, directions, sums)."""
    signal = np.concatenate([own.signal for own in regions], axis=1)
    sizes = {source: rows.shape[1] for own in regions for source, rows in own.shifts.items()}
    blocks = [np.zeros((len(signal), 0, signal.shape[1]))]
    for source, size in sizes.items():
        parts = [own.shifts.get(source, np.zeros((len(signal), size, own.signal.shape[1]))) for own in regions]
        blocks.append(np.concatenate(parts, axis=2))
    return signal, np.concatenate(blocks, axis=1)


def best_weights(solve: Callable[[Array], Array], signal: Array, shifts: Array) -> Array:
    """Return (G + ΔᵀΔ)⁻¹ s, the weights of the sums that measure the signal best. ``solve`` applies G⁻¹ to rows."""
    solved = solve(np.vstack([signal, shifts]))
    pulls = np.linalg.solve(np.eye(len(shifts)) + shifts @ solved[1:].T, shifts @ solved[0])
    return np.asarray(solved[0] - pulls @ solved[1:])


def without_fold(values: Array, fold: int) -> Array:
    """Add up the other folds along the first axis, and scale them to the whole."""
    return np.asarray(np.delete(values, fold, axis=0).mean(axis=0) * len(values))


class Errors(NamedTuple):
    """The error on μ, as a fit would claim it and as it really is. They are infinite if nothing measures μ."""

    claimed: float
    real: float


def errors_on_mu(regions: Sequence[Responses]) -> Errors:
    """Return the errors on μ from these regions' bins."""
    signal, shifts = side_by_side(regions)
    variances = np.concatenate([own.variances for own in regions])
    inverse = np.divide(1, variances, out=np.zeros(len(variances)), where=variances > 0)
    weights = np.array(
        [
            best_weights(lambda rows: rows * inverse, without_fold(signal, fold), without_fold(shifts, fold))
            for fold in range(len(signal))
        ]
    )
    response = (weights * signal).sum()
    variance = (weights**2 @ variances).mean() + np.square(np.einsum("fb,fkb->k", weights, shifts)).sum()
    whole = signal.sum(axis=0)
    information = whole @ best_weights(lambda rows: rows * inverse, whole, shifts.sum(axis=0))
    if not (response > 0 and information > 0):
        return Errors(np.inf, np.inf)
    return Errors(float(information**-0.5), float(np.sqrt(variance) / response))


def choose(errors: dict[Choice, Errors], fraction: float = 1.0) -> Choice:
    """Return the first choice whose real error is nearly the least, among those whose claimed one can be quoted.

    If the errors are from a ``fraction`` of the simulation, the whole has that much less noise to mislead a fit.
    """
    excess = {
        choice: fraction * ((e.real / e.claimed) ** 2 - 1) if e.real < np.inf else 0 for choice, e in errors.items()
    }
    most = max(_MOST_OVER_CLAIMED**2 - 1, next(iter(excess.values())))
    sound = {choice: own.real for choice, own in errors.items() if excess[choice] <= most}
    return next(choice for choice, error in sound.items() if error <= (1 + _MARGIN) * min(sound.values()))
