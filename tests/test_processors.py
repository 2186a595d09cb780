import awkward as ak
import numpy as np
import pytest
import uproot

from pders_hep import PDERS
from processors import flat_ntuple, jet_tagger, nanoaod


def test_the_flat_ntuple_processor(toy, tmp_path):
    signal_like, result = flat_ntuple.main(toy.yaml(tmp_path / "a.yaml"), "jet_pt")
    np.testing.assert_allclose(result.samples["bkg"].values, toy.histogram("bkg"))
    assert signal_like["sig"].sum(flow=True) == toy.column("sig", "n")[toy.d("sig") > 0.8 + 1e-9].sum()


@pytest.mark.filterwarnings("ignore::RuntimeWarning:coffea")
def test_the_nanoaod_processor(public_data):
    files = [
        str(public_data / "nanoaod" / name)
        for name in ("nanoAOD_2015_CMS_Open_Data_ttbar.root", "nano_dy.root", "nano_dimuon.root")
    ]
    cutflow, result = nanoaod.main(*files)
    with uproot.open(files[1]) as file:
        rows = file["Events"].arrays(["Muon_pt", "Muon_eta", "PV_npvsGood", "genWeight"]).tolist()
        scale = 6000 * 2300 / file["Runs/genEventSumw_"].array()[0]
    muons = np.array(
        [sum(pt > 15 and abs(eta) < 2.4 for pt, eta in zip(r["Muon_pt"], r["Muon_eta"], strict=True)) for r in rows]
    )
    weights = scale * np.array([row["genWeight"] * (row["PV_npvsGood"] > 0) for row in rows]) * (muons > 0)
    dy = result.samples["DY"]
    assert cutflow["DY"]["muon"] == dy.entries == np.count_nonzero(weights)
    assert (dy.selected, dy.varied("muon_id")[0].sum()) == pytest.approx((weights.sum(), weights @ 1.02**muons))
    assert result.samples["top"].sources["jes"].up.any()


@pytest.mark.filterwarnings("ignore::RuntimeWarning:coffea")
def test_the_jet_tagger(public_data):
    path = public_data / "nanoaod" / "nanoAOD_2015_CMS_Open_Data_ttbar.root"
    tags = jet_tagger.main(str(path))["tags"]
    events = uproot.open(path)["Events"].arrays(filter_name=["event", "Jet_*"])
    kept = (events.Jet_pt > 20) & (abs(events.Jet_eta) < 2.4)
    columns = [ak.flatten(events[f"Jet_{name}"][kept]).to_numpy() for name in [*jet_tagger.FEATURES, "hadronFlavour"]]
    X, is_b = np.column_stack(columns[:-1]), columns[-1] == 5
    odd = np.repeat(events.event.to_numpy() % 2 == 1, ak.sum(kept, axis=1).to_numpy())
    d = PDERS().fit(X[~odd], is_b[~odd]).evaluate(X[odd]).d
    expected = [np.histogram(d[is_b[odd] == label], 20, (0, 1))[0] for label in (False, True)]
    np.testing.assert_array_equal(tags.values(), expected)
    assert np.count_nonzero(expected) > 3
