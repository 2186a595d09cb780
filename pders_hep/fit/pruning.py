"""Leave out of a fit the parameters that can change nothing."""

from dataclasses import replace

import numpy as np

from .model import Model

_LEAST_PULL = 0.02  # of the whole background's shift, in its statistical errors
_LEAST_SIGNAL_SHIFT = 0.002


def _matters(model: Model, name: str) -> bool:
    """Whether a parameter moves the background against its Poisson error, or the signal, by enough to be fitted."""
    pull = np.zeros(2)  # squared, up and down
    signal = 0.0
    shifted = np.zeros(2)
    for channel in model.channels:
        # Sizes are added, since processes that cancel at their nominal rates need not after the fit.
        sizes = {
            role: sum(
                (np.abs(p.shifts[name]) for p in channel.processes if p.role == role and name in p.shifts),
                np.zeros((2, 1)),
            )
            for role in ("signal", "background")
        }
        importance = channel.total("signal") / channel.total("background")
        pull += (sizes["background"] ** 2 / channel.total("background")).sum(axis=1)
        signal += float(importance @ channel.total("signal"))
        shifted = shifted + (sizes["signal"] * importance).sum(axis=1)
    return bool(pull.max() > _LEAST_PULL**2 or shifted.max() > _LEAST_SIGNAL_SHIFT * signal)


def pruned(model: Model) -> tuple[Model, list[str]]:
    """Return the model without its negligible parameters, and their names."""
    kept = [parameter for parameter in model.parameters if _matters(model, parameter.name)]
    return replace(model, parameters=kept), [parameter.name for parameter in model.parameters if parameter not in kept]
