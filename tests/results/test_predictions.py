import json

import numpy as np
import pytest
import uproot

import pders_hep
from pders_hep import InputError, Result


def test_a_cut_is_worked_out_from_coherent_sums(toy, varied_result):
    cut, above = varied_result.cuts()[7], slice(7, None)
    s, bkg, top = (toy.histogram(name)[above].sum() for name in ("sig", "bkg", "top"))
    selected = {name: toy.weights(name)[toy.selected(name)].sum() for name in ("sig", "bkg", "top")}
    variance = sum(toy.histogram(name, power=2)[above].sum() for name in ("bkg", "top"))
    efficiencies = s / selected["sig"], (bkg + top) / (selected["bkg"] + selected["top"])
    assert (cut.d, cut.observed) == (0.7, toy.histogram("data")[above].sum())
    assert (cut.signal.efficiency, cut.background.efficiency) == pytest.approx(efficiencies)
    assert (cut.separation, cut.purity) == pytest.approx((efficiencies[0] / efficiencies[1], s / (s + bkg + top)))
    assert cut.background.effective_events == pytest.approx((bkg + top) ** 2 / variance)
    background = varied_result.total("background")
    ups = [max(0, *(side[above].sum() - bkg - top for side in background.varied(name))) for name in ("sf", "shift")]
    ups += [
        0.02 * (bkg + top),
        0.1 * top,
        max(0, *(toy.histogram(name)[above].sum() - bkg for name in ("other", "third"))),
    ]
    assert cut.background.up == pytest.approx(np.sqrt(variance + np.sum(np.square(ups))))
    assert cut.significance == pytest.approx(
        s / np.sqrt(bkg + top + max(cut.background.up, cut.background.down) ** 2), rel=0.15
    )


def test_unclassified_events_pass_no_cut(toy_result):
    signal = toy_result.total("signal")
    assert toy_result.cuts()[0].signal.efficiency == pytest.approx(1 - signal.unclassified / signal.selected)
    assert toy_result.roc().signal_efficiency[-1] == pytest.approx(toy_result.cuts()[0].signal.efficiency)


def test_the_best_cut_keeps_enough_background(toy_result):
    loose, strict = toy_result.best_cut(0), toy_result.best_cut(200)
    assert loose.significance == max(cut.significance for cut in toy_result.cuts())
    assert loose.background.effective_events < 200 <= strict.background.effective_events
    assert toy_result.best_cut(1e9) is None


def test_rescaling_equals_a_run_at_that_luminosity(toy, toy_model, toy_result):
    rescaled = toy_result.rescaled("6/fb")
    rerun = pders_hep.run(toy.analysis(("sig", "bkg", "top"), luminosity=6000), model=toy_model)
    assert list(rescaled.samples) == list(rerun.samples)
    for name, yields in rerun.samples.items():
        np.testing.assert_allclose(list(rescaled.samples[name].bands.values()), list(yields.bands.values()))
        assert vars(rescaled.normalisation[name]) == pytest.approx(vars(rerun.normalisation[name]))
    assert rescaled.best_cut().significance == pytest.approx(rerun.best_cut().significance)


@pytest.fixture(scope="module")
def saved(varied_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    varied_result.save(folder)
    return folder


def test_yields_json(toy, toy_model, varied_result, saved):
    content = json.loads((saved / "yields.json").read_text(), parse_constant=pytest.fail)
    assert (content["format"], content["version"], content["model_hash"]) == (3, pders_hep.__version__, toy_model.hash)
    assert content["configuration"]["selection"] == "y > -1.5"
    for name, sample in content["samples"].items():
        assert sum(sample["values"]) + sample["unclassified"] == pytest.approx(
            toy.weights(name)[toy.selected(name)].sum()
        )
        assert list(sample["bands"]) == ["reference", "paper", "total"]
        assert min(min(band["up"] + band["down"]) for band in sample["bands"].values()) >= 0
    np.testing.assert_allclose(
        np.sum([source["share"] for source in content["totals"]["background"]["sources"].values()], axis=0), 1
    )
    loaded = Result.load(saved)
    assert loaded.to_dict() == content
    assert loaded.rescaled(100).to_dict() == varied_result.rescaled(100).to_dict()


@pytest.mark.parametrize(
    ("content", "message"), [('{"format": 4}', "newer"), ('{"format": 1}', "damaged"), ("[", "damaged")]
)
def test_other_json_is_refused(tmp_path, content, message):
    (tmp_path / "yields.json").write_text(content)
    with pytest.raises(InputError, match=message):
        Result.load(tmp_path)


def test_histograms_root_is_named_for_combine(toy, varied_result, saved):
    with uproot.open(saved / "histograms.root") as file:
        assert {file[key].classname for key in ("bkg", "bkg_shiftUp", "top_top_rateDown", "data", "data_obs")} == {
            "TH1D"
        }
        np.testing.assert_allclose(
            [file["top"].values(), file["top"].variances()], [toy.histogram("top", power=p) for p in (1, 2)]
        )
        np.testing.assert_allclose(file["top_top_rateUp"].values(), 1.1 * toy.histogram("top"))
        for other in ("other", "third"):
            np.testing.assert_allclose(file[f"bkg_model_{other}Up"].values(), toy.histogram(other))
        np.testing.assert_allclose(file["top_jets_vs_D"].values(), varied_result.histograms["jets"]["top"].values())
        assert "data_lumiUp" not in file
