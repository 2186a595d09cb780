"""PDE-RS from its definition, one event at a time and without a tree."""

import numpy as np


def profile(name, r, width, features):
    if name == "flat":
        return np.ones_like(r)
    if name == "gauss":
        return np.exp(-(r**2) / (2 * width**2))
    if name == "teepee":
        return 1 - r
    if name == "trim":
        return (1 - r**3) ** 3
    order = int(name.removeprefix("sinc").removeprefix("lanczos"))
    wave = np.sinc((order + 1) / 2 * r) if name.startswith("sinc") else np.sinc(r) * np.sinc(order * r)
    return np.sign(wave) * np.abs(wave) ** features


def kernel_values(X, query, edges, *, k=None, shape="box", kernel="flat", width=0.45, periods=None):
    """Each reference event's kernel value, and whether it is in the volume."""
    offsets = np.abs(np.float32(X).astype(float) - np.float32(query).astype(float))
    if periods is not None:
        offsets = np.minimum(offsets % periods, periods - offsets % periods)
    u = offsets / edges
    squares = sum(column**2 for column in u.T)
    distance = squares if shape == "ball" else u.max(axis=1)
    surface = 1.0 if k is None else np.sort(distance)[min(k, len(X)) - 1]
    inside = (offsets <= edges).all(axis=1) if k is None and shape == "box" else distance <= surface
    unit = surface if shape == "ball" else surface**2 * X.shape[1]
    r = np.sqrt(np.minimum(squares / unit, 1)) if unit else np.zeros(len(X))
    return np.where(inside, profile(kernel, r, width, X.shape[1]), 0), inside


def sums(X, y, w, queries, edges, **volume):
    """Columns n_s, n_b, var_s, var_b, and beside them the same sums of |w|, which scale the tolerance."""
    found, sizes = np.zeros((2, len(queries), 4))
    for i, query in enumerate(queries):
        values, inside = kernel_values(X, query, edges, **volume)
        for out, terms in ((found, w * values), (sizes, np.abs(w) * inside)):
            out[i] = [(terms[y == label] ** power).sum() for power in (1, 2) for label in (1, 0)]
    return found, sizes


def assert_sums(result, X, y, w, queries, edges, **volume):
    expected, sizes = sums(X, y, w, queries, edges, **volume)
    got = np.column_stack([result.n_s, result.n_b, result.var_s, result.var_b])
    wrong = np.abs(got - expected) > 1e-6 * sizes
    assert not wrong.any(), (np.argwhere(wrong)[:3], got[wrong][:3], expected[wrong][:3])
    assert sizes.any()


def mix(x):
    """docs/file-formats.md's hash, in Python's integers."""
    x = (x + 0x9E3779B97F4A7C15) % 2**64
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
    return x ^ x >> 31


def fold(event_id, folds):
    return mix(int(event_id) % 2**64 ^ mix(0)) % folds


def out_of_fold_d(X, y, w, ids, queries, query_ids, half_width, folds=5):
    """D for a flat box and a balanced c; NaN where there is no positive sum."""
    X, queries = (np.float32(values).astype(float) for values in (X, queries))
    reference_folds, d = np.array([fold(i, folds) for i in ids]), []
    for query, event_id in zip(queries, query_ids, strict=True):
        others = reference_folds != fold(event_id, folds)
        inside = others & (np.abs(X - query) <= half_width).all(axis=1)
        n_s, n_b = (max(w[inside & (y == label)].sum(), 0) for label in (1, 0))
        c = w[others & (y == 1)].sum() / w[others & (y == 0)].sum()
        d.append(n_s / (n_s + c * n_b) if n_s + n_b else np.nan)
    return np.array(d)
