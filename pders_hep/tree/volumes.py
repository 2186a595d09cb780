"""Sums over any volume, with each member weighted by a kernel of its distance."""

import math
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .jit import inline, kernel
from .lanes import keep_rolled, load, store, widen
from .layout import LEAF, REPLICA_BLOCK, Metric, TreeLayout
from .neighbours import Scratch, collect, exact_distance, keep_members

FLAT, GAUSS, TEEPEE, TRICUBE, SINC, LANCZOS = range(6)


class KernelShape(NamedTuple):
    kind: int
    parameter: float  # the Gaussian's width, or the number of lobes


@inline
def _sinc(x: float) -> float:
    """Return sin(πx) / (πx), for x ≥ 0."""
    return math.sin(math.pi * x) / (math.pi * x) if x > 1e-9 else 1.0


@inline
def _profile_at(profile: KernelShape, r_squared: float, features: int) -> float:
    """Return the kernel's value at a squared distance, in units of the volume's radius."""
    if profile.kind == GAUSS:
        return math.exp(r_squared * (-0.5 / profile.parameter**2))
    if r_squared >= 1:
        return 0.0
    r = math.sqrt(r_squared)
    if profile.kind == TEEPEE:
        return 1 - r
    if profile.kind == TRICUBE:
        return (1 - r**3) ** 3
    wave = _sinc(profile.parameter * r) * (_sinc(r) if profile.kind == LANCZOS else 1.0)
    return math.copysign(abs(wave) ** features, wave)


@inline
def weigh_members(
    tree: TreeLayout, metric: Metric, profile: KernelShape, scratch: Scratch, query: Array, count: int, surface: float
) -> None:
    """Put each member's kernel value in ``scratch.exact``."""
    if profile.kind == FLAT or surface == 0:
        for i in range(count):
            scratch.exact[i] = 1.0
        return
    unit = surface if metric.ball else surface * surface * len(query)
    # A Gaussian is smooth at the surface, so the walk's float32 distances are good enough for it.
    if profile.kind == GAUSS and metric.ball and metric.slack**2 < 1e-16 * surface < 1e20:
        for i in range(count):
            scratch.exact[i] = scratch.distances[i] / unit
    else:
        for i in range(count):
            scratch.exact[i] = exact_distance(tree, metric, scratch.slots[i], query, True) / unit
    for i in range(count):
        scratch.exact[i] = _profile_at(profile, scratch.exact[i], len(query))


@inline
def add_members(
    tree: TreeLayout, scratch: Scratch, counts: Array, count: int, own: int, query: int, out: Array, replica_out: Array
) -> None:
    """Set the query's row of ``out`` to its members' sums and add to ``replica_out``, leaving out the slot ``own``."""
    width, first, second, first_squares, second_squares = counts.shape[1], 0.0, 0.0, 0.0, 0.0
    for i in range(count):
        slot = np.uint32(scratch.slots[i])
        weight = tree.weights[slot] * scratch.exact[i] * (slot != own)
        is_first = tree.first_class[slot // LEAF] >> (slot % LEAF) & 1
        in_first = weight * is_first
        in_second = weight - in_first
        first, first_squares = first + in_first, first_squares + in_first * in_first
        second, second_squares = second + in_second, second_squares + in_second * in_second
        for block in range(0, width, REPLICA_BLOCK):
            keep_rolled()
            at = (2 * query + 1 - is_first) * width + block
            more = widen(load(counts, slot * width + block, REPLICA_BLOCK), np.float32) * weight
            store(replica_out, at, load(replica_out, at, REPLICA_BLOCK) + more)
    out[query, 0], out[query, 1] = first, second
    out[query, 2], out[query, 3] = first_squares, second_squares


@inline
def _same_query(queries: Array, a: int, b: int) -> bool:
    """Tell whether rows ``a`` and ``b`` are equal in every feature."""
    for axis in range(queries.shape[1]):  # noqa: SIM110 (Numba has no generator expressions)
        if queries[a, axis] != queries[b, axis]:
            return False
    return True


@kernel
def sum_volumes(
    tree: TreeLayout,
    metric: Metric,
    profile: KernelShape,
    scratch: Scratch,
    counts: Array,
    queries: Array,
    order: Array,
    own_slots: Array,
    wanted: int,
    out: Array,
    replica_out: Array,
) -> tuple[int, float]:
    """Add to ``out`` (queries, 4) and ``replica_out`` (queries, 2, replicas).

    ``own_slots``, unless empty, names a member for each query to leave out. The last query's members and
    kernel values stay in ``scratch``; their number and the surface's distance are returned.
    """
    width = counts.shape[1]
    previous, count, surface = -1, 0, 0.0
    for query in order:
        # Discrete features repeat queries, and tie thousands of members in each.
        repeated = previous >= 0 and _same_query(queries, query, previous)
        if repeated and not len(own_slots):
            store(out, 4 * query, load(out, 4 * previous, 4))
            for block in range(0, 2 * width, REPLICA_BLOCK):
                sums = load(replica_out, 2 * width * previous + block, REPLICA_BLOCK)
                store(replica_out, 2 * width * query + block, sums)
            continue
        if not repeated:
            count, reach = collect(tree, metric, scratch, queries[query], wanted, 0.0)
            count, surface = keep_members(tree, metric, scratch, queries[query], wanted, count, reach)
            weigh_members(tree, metric, profile, scratch, queries[query], count, surface)
        previous = query
        own = own_slots[query] if len(own_slots) else -1
        add_members(tree, scratch, counts, count, own, query, out, replica_out)
    return count, surface
