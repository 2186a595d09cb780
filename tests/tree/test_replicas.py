import brute_force
import numpy as np
import pytest
from scipy import stats

from pders_hep import PDERS
from pders_hep.tree.replicas import draw_counts, poisson_table


def counts_of(events, seed, width=64):
    counts = np.empty((events, width), np.uint8)
    draw_counts(np.arange(events, dtype=np.int32), np.uint64(seed), poisson_table(), counts)
    return counts


def test_counts_are_independent_poisson_numbers():
    counts = counts_of(20_000, seed=0)
    frequencies = np.bincount(counts.ravel())[:6] / counts.size
    np.testing.assert_allclose(frequencies, stats.poisson.pmf(range(6), 1), atol=1.5e-3)
    columns = np.column_stack([counts[1:], counts[:-1, :4], counts_of(20_000, seed=1)[1:, :4]])
    correlations = np.corrcoef(columns, rowvar=False) - np.eye(columns.shape[1])
    assert np.abs(correlations).max() < 5 / 20_000**0.5


@pytest.mark.parametrize("equal_weights", [True, False])
@pytest.mark.parametrize("c", ["balanced", 2.0])
@pytest.mark.parametrize("volume", [{}, {"shape": "ball", "kernel": "gauss"}, {"k": 200, "shape": "ball"}])
def test_a_replica_is_the_classifier_with_resampled_weights(rng, volume, c, equal_weights):
    X, y, Q = rng.normal(size=(6000, 2)), np.arange(6000) % 2, rng.normal(size=(20, 2)) / 2
    w = np.where(y, 0.3, 2) if equal_weights else rng.uniform(-0.2, 2, 6000)
    size = {"n_neighbors": volume["k"], "scaling": "none"} if "k" in volume else {"half_width": 1.0}
    model = PDERS(**size, shape=volume.get("shape", "box"), kernel=volume.get("kernel", "flat"), c=c)
    replicas = model.fit(X, y, w).evaluate(Q, bootstrap=40, seed=7).replicas
    assert replicas.shape == (20, 40)
    for replica in (0, 31, 39):
        resampled = w * counts_of(6000, seed=7)[:, replica]
        n_s, n_b = brute_force.sums(X, y, resampled, Q, 1.0, **volume)[0].T[:2]
        factor = resampled[y == 1].sum() / resampled[y == 0].sum() if c == "balanced" else c
        np.testing.assert_allclose(replicas[:, replica], n_s / (n_s + factor * n_b), rtol=1e-5)


def test_replicas_are_cut_by_their_own_error(rng):
    X, y, Q = rng.normal(size=(4000, 2)), np.arange(4000) % 2, rng.normal(size=(300, 2))
    replicas = PDERS(0.3, c=1, max_error=0.0512).fit(X, y).evaluate(Q, bootstrap=1).replicas[:, 0]
    n_s, n_b = brute_force.sums(X, y, counts_of(4000, seed=0)[:, 0].astype(float), Q, 0.3)[0].T[:2]
    with np.errstate(invalid="ignore"):
        error = np.sqrt(n_b**2 * np.maximum(n_s, 1) + n_s**2 * np.maximum(n_b, 1)) / (n_s + n_b) ** 2
    np.testing.assert_array_equal(~np.isnan(replicas), error < 0.0512)
    assert 0.2 < np.isnan(replicas).mean() < 0.8
