"""Named cuts. tests/event_loop holds the cutflows of random analyses to a plain loop."""

import json

import awkward as ak
import numpy as np
import pytest

from pders_hep import Result, report, run

CUTS = {"central": "y > -1.5", "a jet": "n > 0", "hard": lambda events: events.jet_pt[:, 0] > 30}


def passing(toy, name):
    leading = ak.to_numpy(ak.fill_none(ak.firsts(toy.columns[name]["jet_pt"]), 0))
    return dict(zip(CUTS, np.cumprod([toy.selected(name), leading > 0, leading > 30], axis=0) > 0, strict=True))


def test_each_cut_counts_the_events_that_passed_all_before_it(toy, tmp_path):
    result = run(toy.analysis(selection=CUTS), chunksize=150)
    result.save(tmp_path)
    report.write(result, tmp_path)
    stored = json.loads((tmp_path / "yields.json").read_text())["cutflow"]
    assert stored == result.cutflow == Result.load(tmp_path).cutflow
    page = (tmp_path / "report.html").read_text()
    for name in ("sig", "bkg", "top", "data"):
        for cut, passes in passing(toy, name).items():
            weights = toy.weights(name)[passes]
            expected = {"entries": len(weights), "yield": weights.sum(), "variance": (weights**2).sum()}
            assert stored[name][cut] == pytest.approx(expected)
            assert cut in page
        assert stored[name]["hard"]["yield"] == pytest.approx(result.samples[name].selected)


def test_a_yield_is_unknown_where_a_weight_is(toy):
    flow = run(toy.analysis(selection=CUTS, weight="gen * sf * jet_pt[0] / jet_pt[0]")).cutflow["sig"]
    assert (flow["central"]["entries"], flow["central"]["yield"]) == (toy.selected("sig").sum(), None)
    assert flow["a jet"]["yield"] == pytest.approx(toy.weights("sig")[passing(toy, "sig")["a jet"]].sum())


@pytest.mark.parametrize("blind", [True, 0.6])
def test_blinded_events_are_in_no_count(toy, blind):
    result = run(toy.analysis(selection=CUTS, blind=blind))
    passes, shown = passing(toy, "data"), result.samples["data"].entries
    hidden = passes["hard"].sum() - shown
    assert hidden > 20
    assert [row["entries"] for row in result.cutflow["data"].values()] == [p.sum() - hidden for p in passes.values()]
