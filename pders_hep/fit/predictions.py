"""Each channel's yields at a point of the fit, with their errors."""

import numpy as np

from .._typing import Array
from .likelihood import Likelihood, Point
from .model import Channel, Model
from .outcome import FittedYields, Prediction
from .processes import Process


def shown_as(channel: Channel, process: Process) -> Process:
    """Return the process under which this one is shown: itself, or the background that it is subtracted from."""
    return next((p for p in channel.processes if p.sign > 0 and process.subtracted_from in p.members), process)


def _tiny_to_zero(values: Array) -> Array:
    """Set tiny values to zero, since the likelihood works with a tiny rate in place of a rate of zero."""
    return np.where(np.abs(values) < 1e-20, 0, values)


def predictions(
    model: Model, likelihood: Likelihood, point: Point, covariance: Array, is_fitted: bool
) -> dict[str, Prediction]:
    """Return each channel's yields at a point, with errors propagated from the covariance.

    Before the fit, a background from data has its nominal yields, from which no signal is subtracted.
    """
    cells = likelihood.at(point.values[None], likelihood.observed).cells
    factor_of_cell = likelihood.component_of_cell * point.factors.shape[1] + likelihood.bin_of_cell
    in_yields = np.array([p.is_in_yields for p in likelihood.templates.processes])
    is_counted = is_fitted | in_yields[likelihood.templates.process_of_cell]
    factors = point.factors.ravel()[factor_of_cell] * is_counted

    def summed(chosen: list[Process], bins: int) -> FittedYields:
        """Sum processes of one channel, with the errors of each bin and of the sum over the bins."""
        values = np.zeros(bins)
        changes = np.zeros((bins, len(covariance)))
        for process in chosen:
            at = likelihood.templates.process_of_cell == likelihood.templates.processes.index(process)
            values += cells.yields[0, at] * factors[at]
            changes[:, : len(point.values)] += (cells.slopes[0][:, at] * factors[at]).T
            changes[np.arange(bins), len(point.values) + factor_of_cell[at]] += cells.yields[0, at] * is_counted[at]
        changes = np.vstack([changes, changes.sum(axis=0)])
        variances = ((changes @ covariance) * changes).sum(axis=1)
        *errors, total_error = _tiny_to_zero(np.sqrt(np.maximum(variances, 0))).tolist()
        values = _tiny_to_zero(values)
        return FittedYields(values=values.tolist(), errors=errors, sum=float(values.sum()), sum_error=total_error)

    found = {}
    for channel in model.channels:
        parts: dict[str, list[Process]] = {}
        for process in channel.processes:
            parts.setdefault(shown_as(channel, process).name, []).append(process)
        signals = [p for p in channel.processes if p.role == "signal" and p.sign > 0]
        bins = len(channel.starts)
        found[channel.name] = Prediction(
            edges=channel.edges.tolist(),
            processes={name: summed(own, bins) for name, own in parts.items()},
            signal=summed(signals, bins),
            background=summed([p for p in channel.processes if p not in signals], bins),
            total=summed(channel.processes, bins),
        )
    return found
