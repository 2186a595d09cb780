import numpy as np
import pytest

from benchmarks.closure import LIMITS, STUDENT, Case, closure
from examples import paper_toys
from examples.toys import GAUSSIANS


@pytest.mark.parametrize(
    ("case", "parameters"),
    [
        (Case("Gaussians", GAUSSIANS.draw, 8000, 0.4), {"half_width": 0.4}),
        (Case("Gaussians", GAUSSIANS.draw, 8000, 0.4), {"n_neighbors": 300}),
        (STUDENT._replace(events=3000), {}),
    ],
    ids=["box", "neighbours", "heavy tails and signed weights"],
)
def test_the_reference_band_is_the_true_spread(case, parameters):
    ratios = closure(case, parameters, samples=400, tested=3000).reference
    filled = ratios[~np.isnan(ratios)]
    assert len(filled) >= 8
    assert LIMITS[0] < filled.min() <= filled.max() < LIMITS[1]


def test_the_band_is_right_where_boxes_hold_one_event_or_none():
    def apart(rng, events, is_signal):
        """A twentieth is spread thinly. Were it all, its fixed number would leave nothing to vary."""
        return rng.uniform(0, 1, (events, 2)) * (rng.random((events, 1)) < 0.05) + 2 * is_signal

    ratios = closure(Case("sparse", apart, 2000, 0.02), {"half_width": 0.02}, samples=300, tested=20_000).reference
    assert LIMITS[0] < ratios[0, -1] < LIMITS[1]


@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
def test_a_toy_study_in_small(tmp_path):
    areas, _ = paper_toys.study(GAUSSIANS, 20_000, tmp_path)
    ours, network, optimum = (float(areas[column]) for column in (3, 7, 9))
    assert optimum == pytest.approx(0.879, abs=0.005)
    assert optimum - 0.02 < ours < network < optimum + 0.001
    assert {path.name for path in tmp_path.iterdir()} == {"Gaussians.png", "Gaussians_scan.png"}
