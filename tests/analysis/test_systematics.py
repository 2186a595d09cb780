"""Each kind of source against values worked out by brute force."""

import awkward as ak
import ntuples
import numpy as np
import pytest
from coffea.analysis_tools import Weights

from pders_hep import InputError, run
from pders_hep.classifier.ensemble import Ensemble


def close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_weight_variation(toy, varied_result):
    n = toy.column("bkg", "n")
    close(
        varied_result.samples["bkg"].varied("sf"),
        [toy.histogram("bkg", 1 + 0.1 * n), toy.histogram("bkg", 1 - 0.05 * n)],
    )
    assert list(varied_result.samples["data"].sources) == ["statistical"]


def test_feature_variation_selects_again_with_nominal_trees_and_folds(toy, varied_result):
    x, y = toy.column("top", "x"), toy.column("top", "y")
    expected = [
        toy.histogram("top", x=x + dx, y=y * fy, selected=y * fy > -1.5) for dx, fy in ((0.1, 1.1), (-0.1, 0.9))
    ]
    close(varied_result.samples["top"].varied("shift"), expected)


def test_normalisations(toy, varied_result):
    top, background = toy.histogram("top"), varied_result.total("background")
    close(background.sources["top_rate"], [0.1 * top, 0.05 * top])
    close(background.sources["lumi"].up, 0.02 * (top + toy.histogram("bkg")))


def test_generators_give_an_envelope_and_stay_out_of_trees_and_totals(toy, varied_result):
    nominal, *others = (toy.histogram(name) for name in ("bkg", "other", "third"))
    background = varied_result.total("background")
    close(
        background.sources["model"],
        [np.max([nominal, *others], axis=0) - nominal, nominal - np.min([nominal, *others], axis=0)],
    )
    close(background.values, nominal + toy.histogram("top"))


def test_sources_are_summed_over_samples_before_the_quadrature(toy, toy_model):
    # Within a source the two samples cancel in part, and `same` moves one way on both sides.
    sign = "(event > 1152921504608846975 ? -1 : 1)"  # top's events
    systematics = {
        "opposed": {"type": "weight", "up": f"1 + 0.2 * {sign}", "down": f"1 - 0.2 * {sign}"},
        "same": {"type": "weight", "up": 1.1, "down": 1.3},
    }
    background = run(toy.analysis(systematics=systematics), model=toy_model).total("background")
    bkg, top = toy.histogram("bkg"), toy.histogram("top")
    shared = toy.histogram("bkg", power=2) + toy.histogram("top", power=2) + (0.2 * (bkg - top)) ** 2
    close(background.bands["total"], [np.sqrt(shared + (0.3 * (bkg + top)) ** 2), np.sqrt(shared)])


@pytest.mark.parametrize(("symmetrise", "other_side"), [(True, 0.8), (False, 1)])
def test_one_sided_variation(toy, toy_model, symmetrise, other_side):
    source = {"type": "weight", "samples": ["signal"], "up": 1.2, "symmetrise": symmetrise}
    result = run(toy.analysis(systematics={"one": source}), model=toy_model)
    close(result.samples["sig"].varied("one"), np.outer([1.2, other_side], toy.histogram("sig")))
    assert "one" not in result.samples["bkg"].sources


def test_weight_variations_search_no_tree_again(toy, toy_model, monkeypatch):
    searched, evaluate = [], Ensemble.scores

    def counting(self, X, *rest, **options):
        searched.append(len(X))
        return evaluate(self, X, *rest, **options)

    monkeypatch.setattr(Ensemble, "scores", counting)
    run(toy.analysis(), model=toy_model)
    plain = sum(searched)
    result = run(
        toy.analysis(systematics={"a": {"type": "weight", "up": 2}, "b": {"type": "weight", "up": {"sf": "sf^2"}}}),
        model=toy_model,
    )
    assert sum(searched) == 2 * plain
    close(result.samples["top"].varied("b")[0], toy.histogram("top", toy.column("top", "sf")))


@pytest.mark.parametrize("ht", ["Sum$(jet_pt)", lambda events: ak.sum(events.jet_pt, axis=1)], ids=["text", "function"])
@pytest.mark.parametrize("replaced", ["jet_pt", "ht"])
def test_a_jet_scale_reaches_all_that_is_built_from_jets(toy, toy_model, ht, replaced):
    source = {"type": "features", "up": {replaced: f"{replaced} * 1.25"}}
    result = run(toy.analysis(define={"ht": ht}, selection="ht > 60", systematics={"jes": source}), model=toy_model)
    passes = np.array([1.25 * sum(jets) > 60 for jets in toy.columns["bkg"]["jet_pt"].tolist()])
    close(result.samples["bkg"].varied("jes")[0], toy.histogram("bkg", selected=passes))


def test_a_scaled_placeholder_stays_missing(toy):
    analysis = toy.analysis(
        define={"first": "Alt$(jet_pt[0], -999)"},
        features=["first"],
        missing=[-999],
        classifier={"n_neighbors": 60, "missing_category": True},
        selection="first == -999 || first > 30",
        systematics={"jes": {"type": "features", "up": {"first": "first * 1.0000001"}}},
    )
    signal = run(analysis).samples["sig"]
    assert signal.varied("jes")[0].sum() == pytest.approx(signal.values.sum())


def test_coffeas_weights_become_sources(toy, toy_model):
    def weights(events):
        made, sf = Weights(len(events)), np.float64(events.sf)
        made.add("gen", np.float64(events.gen))
        made.add("sf", sf, sf * (1 + 0.1 * np.asarray(events.n)), sf * 0.9)
        made.add("half", np.ones(len(events)), np.full(len(events), 1.25))
        return made

    top = run(toy.analysis(weight=weights), model=toy_model, chunksize=200).samples["top"]
    close(top.values, toy.histogram("top"))
    close(top.varied("sf"), [toy.histogram("top", 1 + 0.1 * toy.column("top", "n")), 0.9 * top.values])
    close(top.varied("half"), [1.25 * top.values, 0.8 * top.values])


def test_a_weight_variation_in_some_chunks_only_is_refused(toy, toy_model):
    def weights(events):
        made = Weights(len(events))
        made.add("sf", np.ones(len(events)), np.ones(len(events)) if events.metadata["entrystart"] else None)
        return made

    with pytest.raises(InputError, match="some chunks only"):
        run(toy.analysis(weight=weights), model=toy_model, chunksize=200)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"type": "features", "up": {"jet_pt": "jet_pt * 2"}}, "would have no effect"),
        ({"type": "features", "up": {"xx": "x"}}, "no branch 'xx'"),
        ({"type": "weight", "up": "1 / n"}, "factor '1 / n' of 'source' is not finite"),
        ({"type": "weight", "up": "jet_pt"}, "jagged"),
        ({"type": "weight"}, "varies nothing"),
        ({"type": "features", "up": "x * 2"}, "Give a mapping"),
        ({"type": "weight", "up": 2, "samples": ["data"]}, "no signal or background sample"),
        ({"type": "weight", "up": 2, "size": 0.1}, "takes only"),
        ({"type": "luminosity", "size": 2.5}, "Write 2.5%"),
        ({"type": "normalisation", "up": 1.1}, "up and down as positive factors"),
        ({"type": "generator", "alternatives": {"bkg": ["top"]}}, "role: alternative"),
        ({"type": "wieght"}, "Did you mean 'weight'"),
    ],
)
def test_sources_that_cannot_work_are_refused(toy, source, message):
    with pytest.raises(InputError, match=message):
        run(toy.analysis(systematics={"source": source}))


def test_an_unused_alternative_is_refused(toy):
    with pytest.raises(InputError, match="sample 'other': Nothing says"):
        toy.analysis(ntuples.SAMPLES)


def replica_changes(d, replicas, weights):
    """The formula of docs/method.md."""

    def filled(values, weights):
        return np.histogram(np.nan_to_num(np.clip(values, 0, 1), nan=-1), ntuples.EDGES, weights=weights)[0]

    shifts = np.ma.masked_invalid(replicas - d[:, None])
    spread = np.sqrt(np.pi / 2) * abs(shifts).mean(axis=1).filled(0)
    for replica, shift in zip(replicas.T, shifts.T, strict=True):
        lost, stays = weights * shift.mask, weights * ~shift.mask
        change = (filled(replica, lost) - filled(d, lost)) * np.e / np.sqrt(np.e - 1)
        change += 0.2 * (filled(replica, stays) + filled(2 * d - replica, stays) - 2 * filled(d, stays))
        for width, share in ((0.6, 0.77), (0.9, -0.10), (1.5, 0.31)):
            moved = (weights * share * (1 + spread / 2) * shift / (2 * width * spread)).filled(0)
            change += filled(d + width * spread, moved) - filled(d - width * spread, moved)
        yield change


def test_a_replica_is_the_analysis_of_resampled_reference_events(toy, toy_model, toy_result):
    replicas = []
    for name in ("bkg", "top"):
        columns, kept = toy.columns[name], toy.selected(name)
        scores = toy_model.evaluate({"x": columns["x"], "y": columns["y"]}, columns["event"], bootstrap=8)
        drawn = np.float64(scores.replicas[kept])
        replicas.append(list(replica_changes(scores.d[kept], drawn, toy.weights(name)[kept])))
    summed, background = np.sum(replicas, axis=0), toy_result.total("background")
    close(background.bands["reference"].up, summed.std(axis=0, ddof=1))
    close(background.reference_covariance, np.cov(summed.T))
    assert "reference" not in run(toy.analysis(bootstrap=0), model=toy_model).samples["sig"].bands
