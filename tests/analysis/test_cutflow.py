"""Named cuts. tests/event_loop holds the cutflows of random analyses to a plain loop."""

import json

import awkward as ak
import numpy as np
import pytest

from pders_hep import InputError, Result, report, run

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


@pytest.mark.parametrize(
    "keys", [{"blind": 0.6}, {"regions": {"a": "x < 0", "b": {"selection": "x > 0", "blind": True}}}]
)
def test_data_has_no_cutflow_while_some_is_blinded(toy, keys):
    assert list(run(toy.analysis(selection=CUTS, **keys)).cutflow) == ["sig", "bkg", "top"]


@pytest.mark.parametrize("first", ["y > -99", "y > 0"])
def test_a_cut_may_not_change_the_events_whatever_passed_before_it(toy, first):
    def doubling(events):
        events["x"] = 2 * events.x
        return events.x > -3

    with pytest.raises(InputError, match="under define"):
        run(toy.analysis(selection={"first": first, "second": doubling}))
