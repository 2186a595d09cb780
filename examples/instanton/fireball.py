"""Partons of an instanton-like event, after the paper's description.

This is an approximation, and not QCDINS. The photon splits into two quarks. One makes the current jet; the other, of
virtuality Q'², meets a gluon of the proton and turns into an isotropic fireball that completes a pair of each light
flavour and has 2.5 gluons on average. The falling spectra of Q'² and x' are choices, not a calculation.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]  # px, py, pz, E along the last axis

POSITRON, PROTON = np.array([0, 0, -27.5, 27.5]), np.array([0, 0, 920.0, 920.0])
MEAN_GLUONS = 2.5
_LEAST_Q2_PRIME, _LEAST_X_PRIME = 113.0, 0.35
_GLUON, _UP, _DIQUARK = 21, 2, 2101


class Parton(NamedTuple):
    id: int
    colour: int
    anticolour: int
    momentum: Vector
    shower_scale: float


def dot(a: Vector, b: Vector) -> float:
    return float(a[3] * b[3] - a[:3] @ b[:3])


def boosted(momenta: Vector, frame: Vector) -> Vector:
    """From the rest frame of ``frame`` to the one in which it is given."""
    mass = dot(frame, frame) ** 0.5
    energy = (momenta[..., 3] * frame[3] + momenta[..., :3] @ frame[:3]) / mass
    share = (momenta[..., 3] + energy) / (frame[3] + mass)
    return np.concatenate([momenta[..., :3] + share[..., None] * frame[:3], energy[..., None]], axis=-1)


def _at_rest(momenta: Vector, frame: Vector) -> Vector:
    return boosted(momenta, frame * [-1, -1, -1, 1])


def isotropic(rng: np.random.Generator, particles: int, total: Vector) -> Vector:
    """Massless momenta that fill their phase space evenly, by the RAMBO method."""
    directions = rng.normal(size=(particles, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    loose = rng.gamma(2, size=(particles, 1)) * np.column_stack([directions, np.ones(particles)])
    balanced = _at_rest(loose, loose.sum(axis=0))
    return boosted(balanced * dot(total, total) ** 0.5 / balanced[:, 3].sum(), total)


def current_quark(rng: np.random.Generator, photon: Vector) -> tuple[Vector, float] | None:
    """The quark, and the gluon's share of the proton; None if this try is rejected."""
    q2, q2_prime = -dot(photon, photon), _LEAST_Q2_PRIME * (1 + rng.pareto(3))
    x_prime, share = _LEAST_X_PRIME + rng.exponential(0.07), 10 ** rng.uniform(-3, 0)
    system = photon + share * PROTON
    s, fireball_mass2 = dot(system, system), q2_prime * (1 / x_prime - 1)
    # A gluon density of (1 - share)^5 / share, and a photon that shares its momentum evenly among its quarks.
    if x_prime > 0.8 or s <= fireball_mass2 or rng.random() > (1 - share) ** 5 * q2_prime / x_prime / (s + q2):
        return None
    incoming, energy = _at_rest(photon, system), (s - fireball_mass2) / (2 * s**0.5)
    size = float(np.linalg.norm(incoming[:3]))
    cosine = (incoming[3] - (q2_prime - q2) / (2 * energy)) / size
    if abs(cosine) > 1:
        return None
    sideways = np.cross(incoming[:3], rng.normal(size=3))
    direction = cosine * incoming[:3] / size + (1 - cosine**2) ** 0.5 * sideways / np.linalg.norm(sideways)
    return boosted(energy * np.append(direction, 1), system), share


def partons(rng: np.random.Generator, photon: Vector, quark: Vector, share: float) -> list[Parton]:
    """The current quark, the fireball and the proton's remnant, joined at random into four strings."""
    flavours, gluons = [1, 2, 3, -1, -2, -3], int(rng.poisson(MEAN_GLUONS))
    current = flavours.pop(rng.choice(6, p=np.array([1, 4, 1] * 2) / 12))  # by the squares of the charges
    fireball, remnant, split = photon + share * PROTON - quark, (1 - share) * PROTON, rng.beta(2, 4)
    ids = [current, *flavours, *[_GLUON] * gluons, _UP, _DIQUARK]
    vectors = [quark, *isotropic(rng, 5 + gluons, fireball), split * remnant, (1 - split) * remnant]
    starts = [at for at, kind in enumerate(ids) if 0 < kind <= 3]
    ends = [at for at, kind in enumerate(ids) if kind < 0 or kind == _DIQUARK]
    while ids[ends[-1]] == _DIQUARK:  # the remnant has lost a gluon, so it is no singlet
        rng.shuffle(ends)
    hosts = rng.integers(4, size=gluons)
    colours, tags = np.zeros((len(ids), 2), int), iter(range(101, 200))
    for string, (start, end) in enumerate(zip(starts, ends, strict=True)):
        chain = [start, *(6 + np.flatnonzero(hosts == string)), end]
        for left, right in pairwise(chain):
            colours[left, 0] = colours[right, 1] = next(tags)
    scales = [dot(fireball, fireball) ** 0.5 / (5 + gluons)] * (len(ids) - 2) + [0.0, 0.0]
    return [
        Parton(kind, *pair, vector, scale)
        for kind, pair, vector, scale in zip(ids, colours.tolist(), vectors, scales, strict=True)
    ]
