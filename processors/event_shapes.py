"""Event shapes of jagged momenta, computed on whole columns. Each is NaN for an event without particles."""

from typing import Any

import awkward as ak
import numpy as np


def _tensor(particles: Any, weights: Any) -> Any:
    """Σ weight · p_a · p_b, scaled to a trace of 1."""
    parts = particles.px, particles.py, particles.pz
    tensor = np.stack([ak.to_numpy(ak.sum(weights * a * b, axis=1)) for a in parts for b in parts], axis=1).reshape(
        -1, 3, 3
    )
    trace = np.trace(tensor, axis1=1, axis2=2)
    return tensor / np.where(trace > 0, trace, np.nan)[:, None, None]


def sphericity_and_aplanarity(particles: Any) -> tuple[Any, Any]:
    """0 and 0 for a pencil, 3/4 and 0 for a disc, 1 and 1/2 for a ball."""
    tensor = _tensor(particles, 1.0)
    least, middle, _ = np.where(np.isnan(tensor[:, 0]), np.nan, np.linalg.eigvalsh(np.nan_to_num(tensor))).T
    return 1.5 * (least + middle), 1.5 * least


def second_fox_wolfram(particles: Any) -> Any:
    """H2 / H0: 1 for a pencil and 0 for a ball. The sum over pairs reduces to the square of a tensor."""
    return 1.5 * np.sum(_tensor(particles, 1 / particles.p) ** 2, axis=(1, 2)) - 0.5


def transverse_projections(particles: Any) -> tuple[Any, Any]:
    """The largest and the smallest Σ|pT · n| over all transverse axes n, exactly.

    The signs in the sum change only where n is at right angles to a particle, so those axes are all there is to try.
    """
    momenta = ak.zip({"x": particles.px, "y": particles.py})
    axis, other = ak.unzip(ak.cartesian([momenta, momenta], nested=True))
    across, along = axis.x * other.y - axis.y * other.x, axis.x * other.x + axis.y * other.y
    signs = np.sign(ak.where(across == 0, along, across))
    largest = ak.max(np.hypot(ak.sum(signs * other.x, axis=2), ak.sum(signs * other.y, axis=2)), axis=1)
    smallest = ak.min(ak.sum(abs(across), axis=2) / np.hypot(momenta.x, momenta.y), axis=1)
    return ak.to_numpy(ak.fill_none(largest, np.nan)), ak.to_numpy(ak.fill_none(smallest, np.nan))
