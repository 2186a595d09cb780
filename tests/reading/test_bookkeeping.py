"""Stored sums of weights, trees in folders, and corrections by era. tests/event_loop has them in random analyses."""

import json

import ntuples
import numpy as np
import pytest
import uproot
from event_loop.files import correction_set

from pders_hep import InputError, run, train


def with_signal(toy, **keys):
    return toy.analysis(samples={"sig": keys})


def from_root(root, place):
    return {"files": [f"{root.folder}/bookkeeping.root:nominal"], "sum_of_weights": place}


@pytest.mark.parametrize(
    ("place", "total"),
    [
        ({"tree": "sumWeights", "branch": "totalEventsWeighted"}, 1000.5 + 2000.25),
        ({"histogram": "meta/CutBookkeeper_*", "bin": "sum of weights"}, 1500),
        ({"histogram": "meta/CutBookkeeper_410470", "bin": 1}, 9000),
    ],
)
def test_a_sum_that_root_stored_scales_the_sample(toy, root, place, total):
    found = run(with_signal(toy, **from_root(root, place))).samples["sig"]
    assert found.selected == pytest.approx(200 * 2 * ntuples.SAMPLES["sig"][3] * ntuples.LUMINOSITY / total)


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ({"tree": "sumWeight", "branch": "totalEventsWeighted"}, "Did you mean 'sumWeights'"),
        ({"histogram": "meta/Cut*", "bin": "sum of weight"}, "Did you mean 'sum of weights'"),
        ({"histogram": "meta/Cut*", "bin": 5}, "bins 1 to 4"),
        ({"histogram": "meta/Cut*", "bin": 2}, "sum of weights"),
        ({"histogram": "meta/buffered", "bin": 1}, "BufferEmpty"),
    ],
)
def test_a_sum_that_is_not_there_is_refused(toy, root, place, message):
    with pytest.raises(InputError, match=message):
        run(with_signal(toy, **from_root(root, place)))


def test_a_bins_number_must_mean_the_same_in_every_file(toy, root):
    def selected(wanted):
        place, files = {"histogram": "meta/labelled", "bin": wanted}, [f"{root.folder}/bookkeeping*.root:nominal"]
        return run(with_signal(toy, files=files, sum_of_weights=place)).samples["sig"].selected

    assert selected("all") == pytest.approx(400 * 2 * ntuples.SAMPLES["sig"][3] * ntuples.LUMINOSITY / 2000)
    with pytest.raises(InputError, match="by its label"):
        selected(1)


def in_folders(toy, path, trees):
    """Write trees of the signal's events, each with its rows and branches."""
    with uproot.recreate(path) as file:
        for tree, (rows, branches) in trees.items():
            part = {name: toy.columns["sig"][name][rows] for name in branches.split()}
            file.mktree(tree, {name: values.dtype for name, values in part.items()}).extend(part)
    return path


FIRST, SECOND, MOST = slice(100), slice(100, 300), "x y gen event"
TWO = {"DF_1/cand": (FIRST, MOST), "DF_2/cand": (SECOND, MOST)}


@pytest.mark.parametrize(
    ("trees", "keys", "message"),
    [
        ({"DF_1/sf": (SECOND, "sf"), "DF_2/sf": (FIRST, "sf")}, {"friends": "{path}:DF_*/sf"}, "other lengths"),
        ({"DF_2/sf": (FIRST, "sf"), "DF_3/sf": (SECOND, "sf")}, {"friends": "{path}:DF_*/sf"}, "other folders"),
        ({}, {"files": ["AO2D.root:DF_*/cand", "AO2D.root:DF_2/cand"], "weight": "gen"}, "listed twice"),
        ({"DF_3/cand": (FIRST, f"{MOST} sf")}, {"weight": "Alt$(sf, 1)"}, "'DF_1/cand' lacks"),
    ],
)
def test_globs_that_would_give_wrong_events_are_refused(toy, tmp_path, trees, keys, message):
    in_folders(toy, tmp_path / "AO2D.root", TWO | trees)
    files = [f"{tmp_path}/{name}" for name in keys.get("files", ["AO2D.root:DF_*/cand"])]
    with pytest.raises(InputError, match=message):
        run(with_signal(toy, **keys | {"files": files}))


def test_friends_in_the_same_folders_are_paired(toy, tmp_path):
    path = in_folders(toy, tmp_path / "AO2D.root", TWO | {"DF_1/sf": (FIRST, "sf"), "DF_2/sf": (SECOND, "sf")})
    found = run(with_signal(toy, files=[f"{path}:DF_*/cand"], friends="{path}:DF_*/sf", cross_section=None))
    weights = toy.column("sig", "gen") * toy.column("sig", "sf") * toy.selected("sig")
    assert found.samples["sig"].selected == pytest.approx(weights[:300].sum())


def test_annotate_goes_through_folders_in_natural_order(toy, toy_model, command, tmp_path):
    in_folders(toy, tmp_path / "AO2D.root", {"DF_10/O2cand": (slice(100, None), MOST), "DF_2/O2cand": (FIRST, MOST)})
    toy_model.save(tmp_path / "model")
    options = "--model", tmp_path / "model", "-o", tmp_path, "--chunksize", 70
    assert command("annotate", f"{tmp_path}/AO2D.root:DF_*/O2cand", *options)[0] == 0
    (friend,) = tmp_path.glob("AO2D*.pders.root")
    np.testing.assert_allclose(uproot.open({friend: "pders"})["D"].array(), toy.d("sig"), atol=1e-6)


def test_a_feature_takes_the_correction_of_its_era(toy, command, tmp_path):
    factors, eras = {"2017": 1.0, "2018": 2.0}, {"sig": "2017", "bkg": "2018", "top": "2017", "data": "2018"}
    for era, factor in factors.items():
        (tmp_path / f"{era}.json").write_text(json.dumps(correction_set({"c": {"table": ([-9.0, 9.0], [factor])}})))
    keys = {"corrections": {"c": {"file": {era: str(tmp_path / f"{era}.json") for era in factors}, "name": "c"}}}
    keys["features"] = {"x": "x * c(y)", "y": "y"}
    with pytest.raises(InputError, match="era"):
        train(toy.analysis(**keys))
    keys["luminosity"] = {"2017": 900, "2018": 1100}
    model = train(toy.analysis(samples={name: {"era": era} for name, era in eras.items()}, **keys))
    model.save(tmp_path / "model")
    annotate = "annotate", toy.folder / "data_0.root", "--model", tmp_path / "model", "-o", tmp_path
    status, _, message = command(*annotate)
    assert (status, "--era" in message) == (2, True)
    x, y, ids = (toy.columns["data"][name][:266] for name in ("x", "y", "event"))
    for era, factor in factors.items():
        assert command(*annotate, "--era", era)[0] == 0
        expected = model.evaluate(np.column_stack([x * factor, y]), ids).d
        np.testing.assert_allclose(uproot.open(f"{tmp_path}/data_0.pders.root:pders")["D"].array(), expected, atol=1e-6)
