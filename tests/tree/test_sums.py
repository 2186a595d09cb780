"""Every kind of volume against brute force."""

import brute_force
import numpy as np
import pytest

from pders_hep import PDERS
from pders_hep.classifier.settings import PROFILES

SHAPES_OF_DATA = {
    "normal": lambda rng, size: rng.normal(size=size),
    "integers": lambda rng, size: rng.integers(-3, 4, size).astype(float),
    "tenths": lambda rng, size: rng.integers(-15, 16, size) * 0.1,
    "duplicates": lambda rng, size: np.random.default_rng(1).normal(size=(7, size[1]))[rng.integers(7, size=size[0])],
    "constant": lambda rng, size: rng.normal(size=size) * (np.arange(size[1]) % 2) + 5,
    "heavy tails": lambda rng, size: rng.standard_cauchy(size) ** 3,
    "sorted": lambda rng, size: np.sort(rng.normal(size=size), axis=0),
}
WEIGHTS = {
    "unit": lambda rng, y: np.ones(len(y)),
    "per class": lambda rng, y: np.where(y, 0.1, 7.3),
    "signed": lambda rng, y: rng.choice([-1.3, 0, 0.7, 2.1, 3], len(y)),
    "wide": lambda rng, y: 10 ** rng.uniform(-9, 9, len(y)),
    "tiny": lambda rng, y: rng.uniform(1, 2, len(y)) * 1e-60,
}


def draw(rng, data, events, features, weights="signed", queries=40):
    X = SHAPES_OF_DATA[data](rng, (events, features))
    y = rng.permutation(np.arange(events) % 2)
    Q = np.concatenate([SHAPES_OF_DATA[data](rng, (queries, features)), X[:10]])
    return X, y, WEIGHTS[weights](rng, y), Q


@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("data", SHAPES_OF_DATA)
def test_fixed_box(rng, data, weights):
    for features in (1, 2, 5):
        X, y, w, Q = draw(rng, data, int(rng.integers(100, 5000)), features, weights)
        for half_width in (0.1, 0.3, 1.0, 1e30):
            result = PDERS(half_width).fit(X, y, w).evaluate(Q)
            brute_force.assert_sums(result, X, y, w, Q, half_width)


@pytest.mark.parametrize("shape", ["box", "ball"])
@pytest.mark.parametrize("data", SHAPES_OF_DATA)
def test_adaptive_volume_includes_ties(rng, data, shape):
    for features in (1, 3, 6):
        X, y, w, Q = draw(rng, data, int(rng.integers(400, 4000)), features)
        edges = rng.choice([0.5, 1, 3], features)
        for k, kernel in ((1, "flat"), (17, "gauss"), (300, "flat"), (len(X), "flat")):
            model = PDERS(n_neighbors=k, edges=edges, scaling="none", shape=shape, kernel=kernel).fit(X, y, w)
            brute_force.assert_sums(model.evaluate(Q), X, y, w, Q, edges, k=k, shape=shape, kernel=kernel)


@pytest.mark.parametrize("shape", ["box", "ball"])
@pytest.mark.parametrize("kernel", PROFILES)
def test_kernels(rng, kernel, shape):
    for data, features in (("normal", 2), ("tenths", 3)):
        X, y, w, Q = draw(rng, data, 1500, features)
        common = {"shape": shape, "kernel": kernel}
        fixed = PDERS(0.5, kernel_width=0.3, **common).fit(X, y, w)
        brute_force.assert_sums(fixed.evaluate(Q), X, y, w, Q, 0.5, width=0.3, **common)
        adaptive = PDERS(n_neighbors=40, scaling="none", **common).fit(X, y, w)
        brute_force.assert_sums(adaptive.evaluate(Q), X, y, w, Q, 1.0, k=40, **common)


@pytest.mark.parametrize("features", range(1, 33))
def test_every_number_of_features(rng, features):
    X, y, w, Q = draw(rng, "normal", 700, features, queries=10)
    half_widths = rng.uniform(1.5, 3, features)
    brute_force.assert_sums(PDERS(half_widths).fit(X, y, w).evaluate(Q), X, y, w, Q, half_widths)
    result = PDERS(n_neighbors=20, scaling="none").fit(X, y, w).evaluate(Q)
    brute_force.assert_sums(result, X, y, w, Q, 1.0, k=20, shape="ball", kernel="gauss")


@pytest.mark.parametrize("events", [2, 63, 64, 65, 128, 1023, 1024, 1025, 16384, 16385, 262145])
def test_sizes_around_full_leaves_and_nodes(rng, events):
    X, y, w, Q = draw(rng, "normal", events, 2, "wide", queries=5)
    for half_width in (0.4, 100):
        brute_force.assert_sums(PDERS(half_width).fit(X, y, w).evaluate(Q), X, y, w, Q, half_width)
    result = PDERS(n_neighbors=2, scaling="none", kernel="flat").fit(X, y, w).evaluate(Q)
    brute_force.assert_sums(result, X, y, w, Q, 1.0, k=2, shape="ball")


@pytest.mark.parametrize("kernel", ["flat", "gauss"])
@pytest.mark.parametrize("half_width", [0.09, 0.25, 1.0, 1 / 3])
def test_events_within_one_float32_step_of_the_edge(rng, half_width, kernel):
    Q = np.float32(np.concatenate([rng.normal(size=100), [0, -0.0, half_width, -half_width]]))[:, None]
    on_edge = np.float32(np.concatenate([Q.astype(float) - half_width, Q.astype(float) + half_width]))
    near_zero = np.float32([[0], [-0.0], [1e-30], [-1e-30], [1e-17], [-1e-17], [1e-15], [-1e-15]])
    X = np.concatenate([on_edge, np.nextafter(on_edge, np.inf), np.nextafter(on_edge, -np.inf), near_zero])
    y, w = np.arange(len(X)) % 2, np.ones(len(X))
    result = PDERS(half_width, kernel=kernel).fit(X, y).evaluate(Q)
    brute_force.assert_sums(result, X, y, w, Q, half_width, kernel=kernel)


def test_distances_that_float32_cannot_tell_apart(rng):
    X, y, w, _ = draw(rng, "normal", 2000, 2)
    Q = np.array([[1e9, 0], [0, -1e12], [1e25, 1e25], [3e38, -3e38]])
    for shape in ("box", "ball"):
        result = PDERS(n_neighbors=5, scaling="none", shape=shape, kernel="flat").fit(X, y, w).evaluate(Q)
        brute_force.assert_sums(result, X, y, w, Q, 1.0, k=5, shape=shape)


@pytest.mark.parametrize("scale", [1e-30, 1e25])
def test_features_whose_squares_leave_float32(rng, scale):
    X, y, w, Q = draw(rng, "normal", 500, 3)
    result = PDERS(n_neighbors=9, scaling="none").fit(X * scale, y, w).evaluate(Q * scale)
    brute_force.assert_sums(result, X * scale, y, w, Q * scale, 1.0, k=9, shape="ball", kernel="gauss")


@pytest.mark.parametrize("parameters", [{"half_width": 0.5}, {"n_neighbors": 10}])
def test_200000_identical_events(parameters):
    y = np.arange(200_000) % 4 == 0
    result = PDERS(**parameters).fit(np.ones((200_000, 3)), y).evaluate(np.ones((2000, 3)))
    assert set(result.n_s) == {50_000}
    assert set(result.n_b) == {150_000}


@pytest.mark.parametrize("shape", ["box", "ball"])
@pytest.mark.parametrize("size", [{"half_width": 0.5}, {"half_width": 3.0}, {"n_neighbors": 30}])
def test_periodic_feature(rng, size, shape):
    X, y, w, Q = draw(rng, "normal", 3000, 2)
    for values in (X, Q):  # multiples of 1/64 wrap without rounding, also from far outside one period
        values[:, 0] = rng.integers(-600, 600, len(values)) / 64
    result = PDERS(**size, scaling="none", shape=shape, kernel="gauss", periodic={0: 4}).fit(X, y, w).evaluate(Q)
    volume = {"k": size.get("n_neighbors"), "shape": shape, "kernel": "gauss", "periods": np.array([4, 1e30])}
    brute_force.assert_sums(result, X, y, w, Q, size.get("half_width", 1.0), **volume)


def test_classes_a_hundredfold_apart_in_size(rng):
    X, _, w, Q = draw(rng, "normal", 20_200, 3, "wide")
    y = (np.arange(len(X)) < 200).astype(int)
    result = PDERS(n_neighbors=500, scaling="none").fit(X, y, w).evaluate(Q)
    brute_force.assert_sums(result, X, y, w, Q, 1.0, k=500, shape="ball", kernel="gauss")


@pytest.mark.parametrize("weights", ["per class", "signed"])
@pytest.mark.parametrize("parameters", [{"half_width": 0.6}, {}, {"half_width": 0.6, "scaling": "pca"}])
def test_a_result_does_not_depend_on_the_batch(rng, parameters, weights):
    X, y, w, Q = draw(rng, "tenths", 30_000, 3, weights, queries=3000)
    model = PDERS(**parameters).fit(X, y, w)
    whole = vars(model.evaluate(Q, bootstrap=5))
    threaded = vars(model.set_params(n_jobs=2).evaluate(Q[::-1], bootstrap=5))
    pieces = [vars(model.evaluate(piece, bootstrap=5)) for piece in np.split(Q, [1, 2, 35, 1000])]
    for name, values in whole.items():
        np.testing.assert_array_equal(threaded[name][::-1], values)
        np.testing.assert_array_equal(np.concatenate([piece[name] for piece in pieces]), values)
