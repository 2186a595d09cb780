from dataclasses import replace

import numpy as np
import pyhf
import pytest

import pders_hep


def with_values(result, **values):
    samples = result.samples | {name: replace(result.samples[name], values=np.float64(v)) for name, v in values.items()}
    return replace(
        result, samples=samples, regions={result.name: replace(result.regions[result.name], samples=samples)}
    )


def expected(model, /, **parameters):
    values = np.array(model.config.suggested_init(), float)
    for name, value in parameters.items():
        values[model.config.par_slice(name)] = value
    return model.expected_data(values)


def test_modifiers_reproduce_the_variations(varied_result):
    workspace = pyhf.Workspace(varied_result.workspace())
    assert {kind for _, kind in workspace.modifiers} == {"staterror", "histosys", "normsys", "lumi", "normfactor"}
    assert workspace.samples == ["bkg", "sig", "top"]
    model, background = workspace.model(), varied_result.total("background")
    for source in ("sf", "shift", "top_rate", "model"):
        found = [expected(model, mu=0, **{source: pull})[:10] for pull in (1, -1)]
        np.testing.assert_allclose(found, background.varied(source))
    assert model.config.param_set("lumi").sigmas == pytest.approx([0.02])
    np.testing.assert_allclose(
        model.config.param_set("staterror_selected_background").sigmas,
        np.sqrt(background.variances) / background.values,
    )
    assert workspace.data(model, include_auxdata=False) == varied_result.samples["data"].values.tolist()


def test_a_fit_recovers_an_injected_signal_and_a_limit_runs(varied_result):
    model = pyhf.Workspace(varied_result.workspace()).model()
    assert pyhf.infer.mle.fit(expected(model, mu=1.7), model)[model.config.poi_index] == pytest.approx(1.7, abs=0.02)
    limit, band = pyhf.infer.intervals.upper_limits.upper_limit(expected(model, mu=0), model, np.linspace(0.1, 2.5, 9))
    signal, background = (varied_result.total(role).values for role in ("signal", "background"))
    assert 1.96 / np.sqrt(np.sum(signal**2 / background)) < limit < 2
    assert limit == pytest.approx(band[2], rel=0.01)


def test_empty_and_negative_bins_are_dealt_with_and_reported(toy_result):
    result = with_values(
        toy_result, bkg=[-9, 5, 5, 5, 5, 5, 5, 5, -3, 0], top=[1, 1, 1, -2, 1, 1, 1, 1, 1, 0], sig=[-1, *[1] * 9]
    )
    workspace = pyhf.Workspace(result.workspace())
    samples = {sample["name"]: sample["data"] for sample in workspace["channels"][0]["samples"]}
    assert result.to_dict()["workspace_edges"]["selected"] == [0, 0.3, 0.4, 0.5, 0.6, 0.7, 1]
    np.testing.assert_allclose(np.add(samples["bkg"], samples["top"]), [4, 3, 6, 6, 6, 4])
    assert min(map(min, samples.values())) == 0
    assert [("merged" in note, "negative bins of 'top'" in note) for note in result.warnings[-2:]] == [
        (True, False),
        (False, True),
    ]
    assert 0 < pyhf.infer.hypotest(1, expected(workspace.model(), mu=0), workspace.model()) < 1


def test_a_blind_workspace_observes_the_expected_background(toy, toy_model):
    result = pders_hep.run(toy.analysis(blind=0.8), model=toy_model)
    np.testing.assert_allclose(result.workspace()["observations"][0]["data"], result.total("background").values)
