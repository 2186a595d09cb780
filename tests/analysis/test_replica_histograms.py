"""Histograms whose spread is the reference band, against closed forms. Their closure is in test_paper.py."""

import numpy as np
import pytest

from pders_hep.analysis.scoring.binning import Binning
from pders_hep.analysis.scoring.replicas import replica_sums

EDGES = np.arange(21) / 20


@pytest.fixture(scope="module")
def events():
    rng = np.random.default_rng(0)
    d = np.clip(rng.normal(0.5, 0.4, 2000), 0, 1)
    replicas = np.clip(d[:, None] + rng.normal(0, 0.1, (len(d), 8)), 0, 1).astype(np.float32)
    d[:50], replicas[rng.random(replicas.shape) < 0.05], replicas[45:60] = np.nan, np.nan, np.nan
    return d, replicas, rng.normal(1, 1, len(d))


def test_no_weight_is_lost(events):
    np.testing.assert_allclose(replica_sums(Binning(EDGES), *events).sum(axis=1), events[-1].sum())


def test_chunks_add_up(events):
    parts = [replica_sums(Binning(EDGES), *(column[at] for column in events)) for at in (slice(777), slice(777, None))]
    np.testing.assert_allclose(sum(parts), replica_sums(Binning(EDGES), *events), atol=1e-9)


def test_merging_bins_is_the_same_as_filling_wider_ones(events):
    kept = [0, 1, 7, 19, 20]
    merged = np.add.reduceat(replica_sums(Binning(EDGES), *events)[:, 1:], kept[:-1], axis=1)
    np.testing.assert_allclose(merged, replica_sums(Binning(EDGES[kept]), *events)[:, 1:], atol=1e-9)


def test_events_that_no_replica_moves_have_no_band():
    d = np.array([0, 0.25, 0.5, 1, np.nan])
    sums = replica_sums(Binning(EDGES), d, np.tile(np.float32(d), (4, 1)).T, np.ones(5))
    np.testing.assert_allclose(sums, np.tile(np.bincount([1, 6, 11, 20, 0]), (4, 1)))


def test_a_common_shift_moves_the_density_at_the_edge_times_the_shift():
    d, shifts = np.linspace(0.1, 0.9, 80_001), np.random.default_rng(1).normal(0, 0.01, 32)
    sums = replica_sums(Binning(np.array([0, 0.5, 1])), d, np.float32(d[:, None] + shifts), np.ones(len(d)))
    np.testing.assert_allclose(sums[:, 2] - np.count_nonzero(d >= 0.5), 100_000 * shifts, rtol=0.02, atol=2)


def test_a_lone_event_that_leaves_its_bin_has_a_band_there():
    replicas = np.random.default_rng(2).normal(0.525, 0.05, (1, 200))
    sums = replica_sums(Binning(EDGES), np.array([0.525]), np.float32(replicas), np.ones(1))
    assert np.all(sums[:, 10:13].std(axis=0) > 0.15)


@pytest.mark.parametrize(("cuts_on_error", "variance"), [(False, 1), (True, (np.e - 1) / np.e**2)])
def test_a_volume_with_one_reference_event_has_its_poisson_variance(cuts_on_error, variance):
    is_emptied = np.arange(10_000) < 10_000 / np.e
    replicas = np.where(is_emptied, np.nan, 1).astype(np.float32)[None]
    sums = replica_sums(Binning(EDGES), np.ones(1), replicas, np.ones(1), cuts_on_error)
    assert sums[:, -1].var() == pytest.approx(variance, rel=1e-3)
