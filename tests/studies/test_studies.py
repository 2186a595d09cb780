import json

import ntuples
import numpy as np
import pytest
import yaml
from scipy.stats import norm

from pders_hep import Analysis, InputError, scan, select

# Each observable's shift in the signal. The other generator moves the background's `fragile` towards it.
SHIFTS = {"noise_a": 0, "good": 1.0, "fragile": 1.3, "noise_b": 0, "fair": 0.8, "noise_c": 0}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(3)
    means = {"signal": SHIFTS, "background": {}, "alternative": {"fragile": 0.4}}
    samples = {}
    for role, mean in means.items():
        columns = {name: rng.normal(mean.get(name, 0), 1, 20_000) for name in SHIFTS}
        samples[role] = {"role": role, "files": str(ntuples.write(folder / f"{role}.root", columns))}
    systematics = {"model": {"type": "generator", "alternatives": {"background": ["alternative"]}}}
    return {"features": list(SHIFTS), "samples": samples, "systematics": systematics}


def best_separation(efficiency, *names):
    return efficiency / norm.sf(np.linalg.norm([SHIFTS[name] for name in names]) + norm.isf(efficiency))


def test_select_finds_the_best_and_quotes_it_on_fresh_events(keys):
    found = select(Analysis(**keys), keep=4, size=2, signal_efficiency=0.5)
    assert (len(found.pairs), len(found.combinations), set(found.kept[:3])) == (15, 6, {"good", "fragile", "fair"})
    assert found.winner.features == found.combinations[0].features == ("good", "fragile")
    assert found.winner.separation != found.combinations[0].separation
    assert found.winner.separation == pytest.approx(
        best_separation(0.5, "good", "fragile"), abs=2.5 * found.winner.separation_error
    )
    moved = 0.5 / norm.sf(np.hypot(1, 1.3) - 0.4 * 1.3 / np.hypot(1, 1.3))
    assert found.winner.spread == pytest.approx(1 - moved / best_separation(0.5, "good", "fragile"), abs=0.08)


def test_a_limit_on_the_spread_passes_over_the_fragile_observable(keys, command, tmp_path):
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(keys))
    options = "--keep", 4, "--size", 2, "--signal-efficiency", 0.5, "--max-spread", 0.15
    status, printed, _ = command("select", tmp_path / "a.yaml", "-o", tmp_path, *options)
    assert (status, json.loads((tmp_path / "select.json").read_text())["winner"]["features"]) == (0, ["good", "fair"])
    assert "good, fair" in printed.split("Winner")[1]
    assert (tmp_path / "plots" / "select_combinations.png").exists()


def test_more_candidates_than_a_classifier_takes(keys):
    candidates = {f"copy_{i}": f"noise_a + {i}" for i in range(33)} | {"good": "good"}
    analysis = Analysis(
        **keys | {"features": candidates, "max_reference_events": 900, "classifier": {"edges": {"good": 0.5}}}
    )
    assert select(analysis, keep=3, size=1, signal_efficiency=0.5).winner.features == ("good",)


def test_scan_shows_the_plateau_and_its_two_edges(keys):
    analysis = Analysis(**keys | {"features": ["good", "fair"], "classifier": {"half_width": 0.4}})
    points = scan(analysis, half_widths=[0.02, 0.4, 20], fractions=[0.1, 1], signal_efficiency=0.5).points
    assert [point.reference_events for point in points] == pytest.approx([3200] * 3 + [32_000] * 3, rel=0.06)
    assert points[4].area == pytest.approx(norm.cdf(np.hypot(1, 0.8) / 2**0.5), abs=0.006)
    assert points[4].separation == pytest.approx(best_separation(0.5, "good", "fair"), rel=0.06)
    assert points[5].area == pytest.approx(0.5, abs=0.01)
    assert points[0].unclassified > points[3].unclassified > 0.1 > points[4].unclassified


def test_scan_from_the_command_line(toy, toy_result, command, tmp_path):
    status, printed, _ = command("scan", toy.yaml(tmp_path / "a.yaml"), "-o", tmp_path, "--fractions", 1)
    points = {point["size"]: point for point in json.loads((tmp_path / "scan.json").read_text())["points"]}
    assert (status, len(points), len(list(tmp_path.glob("plots/scan_*")))) == (0, 7, 8)
    assert points[ntuples.HALF_WIDTH]["area"] == pytest.approx(toy_result.auc, abs=2e-4)
    assert "half_width" in printed


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (select, {"size": 3}, "Cannot choose 3"),
        (select, {"size": 1, "max_spread": 0.1}, "alternative generators"),
        (scan, {"fractions": [2]}, "fractions"),
        (scan, {"half_widths": [1], "n_neighbors": [5]}, "not both"),
        (scan, {"signal_efficiency": 70}, "between 0 and 1"),
    ],
)
def test_studies_that_cannot_work_are_refused(toy, study, options, message):
    with pytest.raises(InputError, match=message):
        study(toy.analysis(), **options)
