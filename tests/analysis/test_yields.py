"""Whole analyses against brute force and against ROOT."""

from pathlib import Path

import ntuples
import numpy as np
import pytest
import uproot
import yaml
from coffea.processor import IterativeExecutor, Runner

from pders_hep import Analysis, InputError, PDERSProcessor, PDERSWarning, load, run, train

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("name", ["sig", "bkg", "top", "data"])
def test_histograms_equal_brute_force(toy, toy_result, name):
    yields, weights = toy_result.samples[name], toy.weights(name) * toy.selected(name)
    np.testing.assert_allclose(yields.values, toy.histogram(name), atol=1e-9)
    np.testing.assert_allclose(yields.variances, toy.histogram(name, power=2), atol=1e-9)
    assert yields.unclassified == pytest.approx(weights[np.isnan(toy.d(name))].sum())
    assert yields.unclassified != 0
    assert yields.selected == pytest.approx(weights.sum())
    assert yields.entries == toy.selected(name).sum()


def test_the_papers_error_per_bin_and_its_band(toy, toy_result):
    (n_s, var_s), (n_b, var_b) = (
        [sum(toy.histogram(n, power=p) for n in names) for p in (1, 2)] for names in (["sig"], ["bkg", "top"])
    )
    totals = {name: toy.weights(name)[toy.selected(name)].sum() for name in ("sig", "bkg", "top")}
    c = totals["sig"] / (totals["bkg"] + totals["top"])
    delta_d = c * np.hypot(n_b * var_s**0.5, n_s * var_b**0.5) / (n_s + c * n_b) ** 2
    np.testing.assert_allclose(toy_result.delta_d, delta_d, rtol=1e-3)  # the folds' c differ a little
    np.testing.assert_allclose(
        toy_result.samples["top"].bands["paper"].up, toy.histogram("top") * delta_d / 0.1, rtol=1e-3
    )


def test_the_area_equals_a_count_over_all_pairs(toy, toy_result):
    (d_s, w_s), (d_b, w_b) = (
        [np.concatenate([column(n)[toy.selected(n)] for n in names]) for column in (toy.d, toy.weights)]
        for names in (["sig"], ["bkg", "top"])
    )
    wins = (1 + np.sign(np.subtract.outer(np.nan_to_num(d_s, nan=-1), np.nan_to_num(d_b, nan=-1)))) / 2
    assert toy_result.auc == pytest.approx(w_s @ wins @ w_b / w_s.sum() / w_b.sum(), abs=2e-4)


ROOTS_YIELDS = {
    "cms-htautau": {
        "ggH": 229.0116,
        "VBF": 22.08839,
        "DY": 5062.533,
        "TTbar": 159.6113,
        "W1J": 481.5192,
        "W2J": 262.9088,
        "W3J": 92.62632,
        "data": 7527,
    },
    "atlas-4lep": {"ttW": 0.487823, "Zee": 100.63006, "Zmumu": 93.29887, "ttbar": 58.62350, "data": 644},
}


@pytest.mark.parametrize("example", ROOTS_YIELDS)
def test_the_examples_give_roots_yields(public_data, example):
    result = run(Analysis.from_file(EXAMPLES / f"{example}.yaml", folder=public_data / example))
    simulated = {name: y.selected for name, y in result.samples.items() if name != "QCD"}
    assert simulated == pytest.approx(ROOTS_YIELDS[example], rel=1e-5)
    assert result.auc > 0.70


def test_the_whole_open_data_analysis(public_data):
    analysis = EXAMPLES / "cms-htautau.yaml"
    result, same_sign = run(Analysis.from_file(analysis, folder=public_data / "cms-htautau")), 0
    for sample in yaml.safe_load(analysis.read_text())["samples"].values():
        for path in (public_data / "cms-htautau").glob(sample["files"][0]) if "files" in sample else ():
            e = uproot.open(path)["Events"].arrays(["mt_1", "iso_1", "q_1", "q_2"], library="np")
            count = np.count_nonzero((e["mt_1"] < 30) & (e["iso_1"] < 0.1) & (e["q_1"] * e["q_2"] > 0))
            scale = 11467 * sample.get("cross_section", 0) / sample.get("sum_of_weights", 1)
            same_sign += count * {"data": 1, "background": -scale, "signal": 0}[sample["role"]]
    assert result.samples["QCD"].selected == pytest.approx(0.8 * same_sign)
    assert result.total("background").selected == pytest.approx(7400, rel=0.02)
    assert 0 < result.fit().observed_limit < 10


def test_a_user_histogram_equals_roots(public_data):
    folder = public_data / "cms-htautau"
    values, edges = uproot.open(folder / "histograms.root")["ggH_m_vis"].to_numpy()
    histograms = {"m_vis": {"bins": edges}}
    result = run(
        Analysis.from_file(EXAMPLES / "cms-htautau.yaml", folder=folder, histograms=histograms, systematics={})
    )
    np.testing.assert_allclose(result.histograms["m_vis"]["ggH"].project("x").values(), values, rtol=1e-5)


def test_a_jagged_histogram_has_an_entry_per_element(toy, varied_result):
    counts, d = toy.columns["top"]["n"], toy.d("top")
    pt = np.concatenate(toy.columns["top"]["jet_pt"].tolist())
    weights = toy.weights("top") * toy.selected("top") * ~np.isnan(d)
    edges = [0, 25, 45, 65, 85, 105, 1e9], ntuples.EDGES
    expected = np.histogram2d(pt, np.repeat(np.nan_to_num(d), counts), edges, weights=np.repeat(weights, counts))[0]
    np.testing.assert_allclose(varied_result.histograms["jets"]["top"].values(flow=True), expected, atol=1e-9)


@pytest.mark.parametrize("classifier", [{"half_width": 0.02}, {"n_neighbors": 3}, "tune"], ids=str)
@pytest.mark.parametrize("event_id", [None, "event"])
def test_no_event_sees_itself(tmp_path, rng, classifier, event_id):
    samples = {
        role: {"role": role, "files": ntuples.write(tmp_path / f"{role}.root", ntuples.events(rng, 2500, 0, 10**6 * i))}
        for i, role in enumerate(("signal", "background"))
    }
    result = run(
        Analysis(
            features=["x", "y", "sf"][: 2 + (classifier == "tune")],
            classifier=classifier,
            event_id=event_id,
            samples=samples,
        )
    )
    assert abs(result.auc - 0.5) < 2.5 * result.auc_error < 0.04


@pytest.mark.parametrize(("source", "factor"), [("runs", 0.5), (1234.5, None)])
def test_sources_of_the_sum_of_weights(toy, source, factor):
    result = run(toy.analysis(samples={"top": {"sum_of_weights": source, "k_factor": 1.5, "filter_efficiency": "20%"}}))
    factor = factor or toy.column("top", "gen").sum() / source  # the toy's Runs tree holds twice the events' sum
    assert result.samples["top"].selected == pytest.approx(0.3 * factor * toy.weights("top")[toy.selected("top")].sum())


def test_without_a_cross_section_the_weight_is_final_and_samples_override(toy):
    result = run(toy.analysis(samples={"top": {"cross_section": None, "weight": "2 * sf", "selection": "n > 1"}}))
    assert result.samples["top"].selected == pytest.approx(
        2 * toy.column("top", "sf")[toy.column("top", "n") > 1].sum()
    )


def test_chunks_and_samples_without_survivors_keep_their_weights(toy):
    cut = toy.column("top", "x") > 2
    analysis = toy.analysis(samples={"top": {"selection": "x > 2"}, "data": {"selection": "x > 99"}})
    result = run(analysis, chunksize=40)
    assert result.samples["top"].selected == pytest.approx(toy.weights("top")[cut].sum())
    assert result.samples["data"].selected == 0
    assert "Sample 'data' has no selected event." in result.warnings


def test_an_edited_cross_section_changes_the_yield_of_a_stored_model(toy, toy_model, toy_result, tmp_path):
    toy_model.save(tmp_path / "model.parquet")
    analysis = toy.analysis(samples={"top": {"cross_section": "300 fb"}}, features=["y", "x"])
    result = run(analysis, model=load(tmp_path / "model.parquet"))
    np.testing.assert_allclose(result.samples["top"].values, 3 * toy_result.samples["top"].values)


def test_more_files_than_the_model_knows_are_summed_anew(own_toy):
    model = train(own_toy.analysis(samples={"top": {"files": "top_0.root"}}))
    analysis, expected = own_toy.analysis(), own_toy.weights("top")[own_toy.selected("top")].sum()
    assert run(analysis, model=model).samples["top"].selected == pytest.approx(expected)
    processor = PDERSProcessor(analysis, model)
    output = Runner(IterativeExecutor(), schema=analysis._config.schema, metadata_cache={})(
        analysis.fileset(), processor
    )
    assert output["top"]["status"].sum().value == pytest.approx(expected)


def test_new_files_are_doubted_where_entry_numbers_decide_the_fold(own_toy):
    model = train(own_toy.analysis(event_id=None))
    assert not run(own_toy.analysis(event_id=None), model=model)._run.warnings
    ntuples.write(own_toy.folder / "top_0.root", {name: v[:166][::-1] for name, v in own_toy.columns["top"].items()})
    with pytest.warns(PDERSWarning, match="Sample 'top' has files that the model was not trained on"):
        run(own_toy.analysis(event_id=None), model=model)
    with pytest.warns(PDERSWarning, match="Sample 'top' has files that the model was not trained on") as caught:
        processor = PDERSProcessor(own_toy.analysis(event_id=None), model)
    runner = Runner(IterativeExecutor(), schema=processor._config.schema, metadata_cache={})
    result = processor.result(runner(own_toy.analysis().fileset(), processor))
    assert str(caught[0].message) in result.warnings


def test_a_sum_of_weights_from_a_defined_function_is_never_recalled(toy, toy_result):
    factors = {"gen": 1}
    analysis = toy.analysis(define={"summed": lambda events: factors["gen"] * events.gen}, generator_weight="summed")
    model = train(analysis)
    factors["gen"] = 2
    assert run(analysis, model=model).samples["top"].selected == pytest.approx(toy_result.samples["top"].selected / 2)


def test_eras_have_their_own_luminosity(toy):
    eras = {"sig": {"era": 2017}, "bkg": {"era": "2018"}, "top": {"era": 2017}}
    result = run(toy.analysis(luminosity={2017: "1/fb", "2018": "6/fb", 2022: "30/fb"}, samples=eras))
    for name, factor in (("sig", 0.5), ("bkg", 3)):
        assert result.samples[name].selected == pytest.approx(factor * toy.weights(name)[toy.selected(name)].sum())
    assert result.luminosity == 7000


def test_regions_share_one_model_and_one_pass(toy, toy_model):
    result = run(toy.analysis(regions={"few": "n < 2", "many": "n >= 2"}, reference_region="many"), model=toy_model)
    for region, cut in (("few", toy.column("bkg", "n") < 2), ("many", toy.column("bkg", "n") >= 2)):
        expected = toy.histogram("bkg", selected=toy.selected("bkg") & cut)
        np.testing.assert_allclose(result.regions[region].samples["bkg"].values, expected, atol=1e-9)
    assert result.name == "many"
    assert [channel["name"] for channel in result.workspace()["channels"]] == ["few", "many"]


def test_the_reference_region_fills_the_trees_and_overlaps_are_reported(toy):
    with pytest.warns(PDERSWarning, match="several regions"):
        result = run(toy.analysis(regions={"many": "n >= 2", "all": None}))
    assert result._run.provenance.reference_events == sum(
        result.total(role).entries for role in ("signal", "background")
    )


def test_placeholders_and_missing_categories(toy):
    features = {"x": "x", "second": "n > 1 ? log(jet_pt[1]) : -999"}
    missing_branches = (toy.weights("sig") * toy.selected("sig"))[toy.column("sig", "n") < 2].sum()
    with pytest.warns(PDERSWarning, match="left out for a missing feature .'second'"):
        result = run(toy.analysis(features=features, missing=-999, classifier={"n_neighbors": 50}))
    assert result.samples["sig"].unclassified == pytest.approx(missing_branches)
    result = run(
        toy.analysis(features=features, missing=-999, classifier={"n_neighbors": 50, "missing_category": ["second"]})
    )
    assert result.samples["sig"].unclassified == 0


@pytest.mark.parametrize("blind", [0.7, 0.75])
def test_blinded_data_leaves_no_trace(toy, toy_model, blind):
    histograms = {"x": {"bins": 5, "range": [-3, 3]}}
    result = run(toy.analysis(blind=blind, histograms=histograms), model=toy_model)
    hidden = toy.columns["data"]["event"][toy.d("data") >= 0.7]
    cut = " && ".join(["y > -1.5", *(f"event != {event}" for event in hidden)])
    without = run(
        toy.analysis(blind=blind, histograms=histograms, samples={"data": {"selection": cut}}), model=toy_model
    )
    assert result.to_dict() | {"configuration": 0} == without.to_dict() | {"configuration": 0}
    np.testing.assert_array_equal(result.samples["data"].values, toy.histogram("data") * (ntuples.EDGES[:-1] < 0.7))
    assert not result.samples["data"].bands["reference"].up[7:].any()
    assert all(np.isnan(cut.observed) for cut in result.cuts())


def test_the_reference_can_be_capped_reproducibly(toy, toy_model):
    analysis = toy.analysis(max_reference_events=1500, weight="abs(gen)")
    model, whole = train(analysis), train(toy.analysis(weight="abs(gen)"))
    assert (
        model.hash
        == train(analysis, chunksize=37).hash
        != train(toy.analysis(max_reference_events=1500, weight="abs(gen)", seed=1)).hash
    )
    small = toy.selected("top").sum()
    assert np.bincount(model._models.main.origin.samples).tolist() == [(1500 - small) // 2] * 2 + [small]
    sums = [np.bincount(m._models.main.origin.samples, m._models.main.reference.weights) for m in (model, whole)]
    np.testing.assert_allclose(*sums, rtol=0.04)
    capped = run(toy.analysis(max_reference_events=100))
    assert capped.samples["bkg"].selected == pytest.approx(toy.weights("bkg")[toy.selected("bkg")].sum())


def test_explain_names_the_samples_and_leaves_out_the_own_fold(toy, toy_model):
    event, event_id = {name: toy.columns["sig"][name][0] for name in "xy"}, toy.columns["sig"]["event"][0]
    counted = toy_model.explain(event, event_id)
    n_b = toy_model.evaluate({name: [value] for name, value in event.items()}, [event_id]).n_b[0]
    assert sum(counted.weight[counted.sample != "sig"]) == pytest.approx(n_b, rel=1e-6)
    assert event_id not in counted.event_id.tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"event_id": None}, "event_id, which decides the folds, is 'event'"),
        ({"event_id": "event + 1"}, "event_id"),
        ({"features": ["x"]}, "has the features x, y"),
        ({"features": {"x": "2 * x", "y": "y"}}, "feature 'x'"),
        ({"define": {"x": "2 * x"}}, "another definition"),
        ({"features": {"x": lambda events: events.x, "y": "y"}}, "feature 'x'"),
        ({"missing": [-1]}, "as missing"),
    ],
)
def test_a_model_is_refused_under_other_features_or_folds(toy, toy_model, change, message):
    with pytest.raises(InputError, match=message):
        run(toy.analysis(**change), model=toy_model)
    with pytest.raises(InputError, match=message):
        PDERSProcessor(toy.analysis(**change), toy_model)


def test_functions_stand_in_for_expressions(toy, toy_result):
    def analysis(factor):
        features = {"x": lambda events: factor * events.x, "y": lambda events: np.asarray(events.y)}
        return toy.analysis(
            features=features,
            selection=lambda e: e.y > -1.5,
            event_id=lambda e: e.event,
            generator_weight=lambda e: e.gen,
        )

    model = train(analysis(1))
    np.testing.assert_allclose(run(analysis(1), model=model).samples["bkg"].values, toy_result.samples["bkg"].values)
    with pytest.raises(InputError, match="another definition"):
        run(analysis(2), model=model)
