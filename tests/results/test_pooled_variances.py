"""The pooled variances and the automatic bins, on events whose true spread is known."""

import numpy as np
import pytest

from pders_hep.results.automatic_bins import automatic_edges
from pders_hep.results.fit_sums import WeightMoments, moment_terms
from pders_hep.results.pooled_variances import SampleSums, pooled_variances


def filled(weights_by_bin):
    sums = np.array([[w.sum(), np.square(w).sum(), *moment_terms(w).sum(axis=0)] for w in weights_by_bin]).T
    return SampleSums(*sums[:2], WeightMoments(*sums[2:]))


def test_equal_weights_keep_their_own_variance_however_they_differ_between_bins():
    sample = filled([np.full(entries, weight) for entries, weight in ((400, 5), (100, 1), (50, 0.01), (1, 3))])
    np.testing.assert_allclose(pooled_variances([sample]), sample.variances)


@pytest.mark.parametrize("sizes", [[1, 1, 1, 1], [30, 10, 1, 0.1], [0.1, 1, 3, 10]], ids=str)
def test_the_variance_is_right_on_average_and_hardly_follows_the_bins_luck(rng, sizes):
    entries, ratios = [3000, 1000, 300, 60], []
    for _ in range(300):
        sample = filled([size * rng.lognormal(-0.5, 1, rng.poisson(n)) for size, n in zip(sizes, entries, strict=True)])
        ratios.append([pooled_variances([sample]) / sample.values, sample.variances / sample.values])
    pooled, own = np.moveaxis(ratios, 1, 0) / (np.e * np.array(sizes))
    np.testing.assert_allclose(pooled.mean(axis=0), 1, atol=0.15)
    assert np.quantile(pooled[:, -1], 0.05) > 1.2 * np.quantile(own[:, -1], 0.05)  # where a bin lacks its heavy events


def test_a_heavy_sample_counts_in_a_bin_that_it_happens_to_miss_and_not_where_it_has_died_out():
    light = filled([np.full(1000, 0.03)] * 12)
    missing, dying = (
        filled([np.full(entries, 10.0) for entries in counts]) for counts in ([2] * 11 + [0], [200, 20] + [0] * 10)
    )
    assert pooled_variances([light, missing])[-1] > 60  # of a true 200
    assert pooled_variances([filled([np.full(1000, 3.0)] * 11 + [np.full(1000, 0.03)]), dying])[-1] < 1.2 * 0.9


CANDIDATES = np.arange(101) / 100


def falling(rng, weights):
    return filled([weights(rng.poisson(entries)) for entries in np.geomspace(2000, 0.5, 100)])


@pytest.mark.parametrize("weight", [1e-3, 1, 30])
def test_every_automatic_bin_has_its_floor_whatever_the_signals_size(rng, weight):
    background, signal = falling(rng, lambda n: weight * rng.lognormal(0, 0.5, n)), np.geomspace(0.01, 1, 100)
    (edges,) = automatic_edges(CANDIDATES, signal, [background], 10, None, [None])
    values, variances = np.add.reduceat(background[:2], np.searchsorted(CANDIDATES, edges[:-1]), axis=1)
    assert len(values) > 2
    assert values.min() >= 3
    assert (values**2 / variances).min() >= 10
    for scale in (1e-6, 1e6):
        assert automatic_edges(CANDIDATES, scale * signal, [background], 10, None, [None])[0].tolist() == edges.tolist()


def test_automatic_bins_keep_the_significance_of_the_finest_ones(rng):
    background, signal = falling(rng, lambda n: np.full(10 * n, 0.3)), np.geomspace(0.1, 1, 100)
    starts = np.searchsorted(CANDIDATES, automatic_edges(CANDIDATES, signal, [background], 10, None, [None])[0][:-1])

    def significance(s, b):
        return np.sqrt(2 * np.sum((s + b) * np.log1p(s / b) - s))

    truth = 3 * np.geomspace(2000, 0.5, 100)
    assert len(starts) < 20
    assert significance(*np.add.reduceat([signal, truth], starts, axis=1)) > 0.97 * significance(signal, truth)


@pytest.mark.parametrize("way", [1, -1])
def test_a_heavy_sample_that_falls_steeply_leaves_the_far_bins_their_own_variance(way):
    light = filled([np.full(entries, 0.1) for entries in np.geomspace(8000, 300, 10).astype(int)[::way]])
    heavy = filled([np.full(entries, 50.0) for entries in [56, 6, 1, 0, 0, 0, 0, 0, 0, 0][::way]])
    added = (pooled_variances([light, heavy]) - light.variances)[::way]
    assert added[3] > 0.1 * 50**2  # where it may well have a tenth of an event
    assert (added[7:] < 0.1 * light.values[::way][7:]).all()
