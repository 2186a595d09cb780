import numpy as np
import pyhf
import pytest
import records
import uproot
from records import counts, expected, rate
from scipy.stats import norm

import pders_hep
from pders_hep.results.counts import Rule, Shifts


def background_variances(result):
    samples = (sample for sample in result.workspace()["channels"][0]["samples"] if sample["name"] != "sig")
    return np.sum([np.square(sample["modifiers"][0]["data"]) for sample in samples], axis=0)


def test_modifiers_reproduce_the_variations(varied_result):
    workspace = pyhf.Workspace(varied_result.workspace())
    kinds = {kind for _, kind in workspace.modifiers}
    assert kinds == {"shapesys", "histosys", "normsys", "lumi", "normfactor"}
    assert workspace.samples == ["bkg", "sig", "top"]
    model, background = workspace.model(), varied_result.total("background")
    for source in ("sf", "shift", "top_rate"):
        found = [expected(model, mu=0, **{source: pull})[:10] for pull in (1, -1)]
        np.testing.assert_allclose(found, background.varied(source))
    assert model.config.param_set("lumi").sigmas == pytest.approx([0.02])
    assert background_variances(varied_result).sum() == pytest.approx(background.variances.sum(), rel=0.1)
    assert workspace.data(model, include_auxdata=False) == varied_result.samples["data"].values.tolist()


def test_a_fit_recovers_an_injected_signal_and_a_limit_runs(varied_result):
    model = pyhf.Workspace(varied_result.workspace()).model()
    assert pyhf.infer.mle.fit(expected(model, mu=1.7), model)[model.config.poi_index] == pytest.approx(1.7, abs=0.02)
    limit, band = pyhf.infer.intervals.upper_limits.upper_limit(expected(model, mu=0), model, np.linspace(0.1, 2.5, 9))
    signal, background = (varied_result.total(role).values for role in ("signal", "background"))
    assert 1.96 / np.sqrt(np.sum(signal**2 / background)) < limit < 2
    assert limit == pytest.approx(band[2], rel=0.01)


def test_an_ample_simulation_has_one_gaussian_factor_for_a_class():
    samples = {name: counts("background", [900, 100], [9, 1]) for name in "ab"}
    workspace = pyhf.Workspace(records.result({"sig": counts("signal", [5, 20], [0.1, 0.4]), **samples}).workspace())
    assert [kind for _, kind in workspace.modifiers] == ["normfactor", "staterror", "staterror"]
    widths = workspace.model().config.param_set("staterror_selected_background").width()
    np.testing.assert_allclose(widths, np.sqrt([18, 2]) / [1800, 200])


def samples_of(result):
    return {sample["name"]: sample["data"] for sample in result.workspace()["channels"][0]["samples"]}


def test_bins_without_background_are_merged_and_reported():
    result = records.result(
        {
            "sig": counts("signal", [1] * 6),
            "bkg": counts("background", [-9, 5, 5, 5, -3, 0]),
            "top": counts("background", [1, 1, 1, 1, 1, 0]),
        }
    )
    assert result.to_dict()["workspace_edges"]["selected"] == [0, 0.5, 1]
    assert samples_of(result) == {"sig": [3, 3], "bkg": [1, 2], "top": [3, 2]}
    assert "merged" in result.warnings[-1]


def test_a_subtraction_is_summed_with_its_group_and_keeps_its_uncertainties(tmp_path):
    samples = {
        "sig": counts("signal", [1, 2]),
        "DY": counts("background", [500, 50], DY_rate=rate([500, 50], 1.1, 0.9)),
        "same sign": counts("background", [300, 30], [300, 30]),
        "its MC": counts("background", [-200, -10], [4, 6], W_rate=rate([-200, -10], 1.2, 0.8)),
    }
    result = records.result(
        samples, {"same sign": "QCD", "its MC": "QCD"}, dict.fromkeys(["DY_rate", "W_rate"], "normalisation")
    )
    assert samples_of(result) == {"sig": [1, 2], "DY": [500, 50], "QCD": [100, 20]}
    model = pyhf.Workspace(result.workspace()).model()
    np.testing.assert_allclose(expected(model, mu=0, W_rate=1)[:2], [560, 68])
    np.testing.assert_allclose(expected(model, mu=0, DY_rate=1)[:2], [650, 75])
    np.testing.assert_allclose(background_variances(result), [304, 36], rtol=0.15)  # as pooled over the two bins
    result.save(tmp_path)
    with uproot.open(tmp_path / "histograms.root") as file:
        np.testing.assert_allclose(file["QCD_W_rateUp"].values(), [60, 18])


def test_what_is_negative_even_in_sum_is_raised_and_its_size_told():
    result = records.result({"sig": counts("signal", [-0.5, 4]), "bkg": counts("background", [9, 9])})
    assert samples_of(result)["sig"] == [0, 4]
    assert "adds 0.5 events to its 3.5" in result.warnings[-1]


def random_result(rng):
    """A large background keeps every total positive; the others may be negative, empty or emptied."""
    bins, samples = rng.integers(1, 6), {}
    for name, role in [("sig", "signal"), ("main", "background"), *((f"b{n}", "background") for n in range(4))]:
        values = rng.uniform(1, 2, bins) * {"sig": 5, "main": 500}.get(name, rng.choice([-9, 0, 9, 9]))
        is_minor, shifts = name[0] == "b", {}
        values *= rng.choice([1, -0.1, 0], bins, p=[0.8, 0.1, 0.1]) if is_minor else 1
        if rng.random() < 0.6:
            shifts["shape"] = rng.normal(0, 0.8 if is_minor else 0.05, (2, bins)) * (np.abs(values) + 0.1)
        if rng.random() < 0.3 and is_minor:
            shifts["emptied"] = [values, -values]
        if rng.random() < 0.6:
            shifts["rate"] = rate(values, rng.uniform(1, 1.3), rng.uniform(0.7, 1))
        if rng.random() < 0.5:
            shifts["model"] = Shifts(rng.normal(0, 0.1, (3, bins)) * values, Rule.ALTERNATIVES)
        samples[name] = counts(role, values, np.abs(values), lumi=rate(values, 1.02, 0.98), **shifts)
    groups = {f"b{n}": rng.choice(["g", "h", f"b{n}"]) for n in range(4)}
    return records.result(samples, groups, {"rate": "normalisation", "lumi": "luminosity"}), samples


@pytest.mark.parametrize("seed", range(40))
def test_every_parameter_at_one_sigma_gives_the_results_own_total(seed, tmp_path):
    result, samples = random_result(np.random.default_rng(seed))
    model, nominal = pyhf.Workspace(result.workspace()).model(), sum(c.values for c in samples.values())
    np.testing.assert_allclose(expected(model)[: len(nominal)], nominal)
    for source in {source for sample in samples.values() for source in sample.shifts}:
        rows = sum(sample.shifts[source].rows for sample in samples.values() if source in sample.shifts)
        settings = {"lumi": [{"lumi": 1.02}, {"lumi": 0.98}], "model": [{f"model_{n}": 1} for n in (1, 2, 3)]}
        for row, setting in zip(rows, settings.get(source, [{source: 1}, {source: -1}]), strict=True):
            if row.any():
                np.testing.assert_allclose(expected(model, **setting)[: len(nominal)], nominal + row, err_msg=source)
    for sample in result.workspace()["channels"][0]["samples"]:
        varied = [m["data"][side] for m in sample["modifiers"] if m["type"] == "histosys" for side in m["data"]]
        assert np.min([sample["data"], *varied]) >= 0 < np.sum([sample["data"], *varied], axis=1).min()
    if seed < 8:
        result.save(tmp_path)
        with uproot.open(tmp_path / "histograms.root") as file:
            templates = [file[key].values() for key in file.keys(cycle=False) if key.endswith(("Up", "Down"))]
        assert np.min(templates) >= 0 < np.sum(templates, axis=1).min()


def test_data_that_follows_an_alternative_shows_no_signal():
    nominal, other = np.array([5000.0, 3000, 1500, 500]), np.array([4500.0, 3000, 1800, 700])
    samples = {
        "sig": counts("signal", [10, 30, 60, 100]),
        "bkg": counts("background", nominal, model=Shifts(np.array([other - nominal]), Rule.ALTERNATIVES)),
        "data": counts("data", other),
    }
    workspace = pyhf.Workspace(records.result(samples).workspace())
    model = workspace.model()
    assert pyhf.infer.hypotest(0, workspace.data(model), model, test_stat="q0") > 0.15


@pytest.mark.parametrize(
    ("signal_loss", "variances", "size", "excess"),
    [(0, 0, 0, 0), (0, 5e7, 0, 0), (0, 0, 0.2, 0), (0.25, 0, 0.05, 0), (0, 0, 0, 0.3)],
    ids=["statistics", "simulation", "rate", "signal's rate", "excess"],
)
def test_the_bound_on_mu_holds_the_loosest_limit(signal_loss, variances, size, excess):
    signal, background = np.array([10.0, 10]), np.array([2e5, 2e5])
    samples = {
        "sig": counts("signal", signal, acceptance=rate(signal, 1 + signal_loss, 1 - signal_loss)),
        "bkg": counts("background", background, [variances] * 2, rate=rate(background, 1 + size, 1 - size)),
        "data": counts("data", background * (1 + excess)),
    }
    types = dict.fromkeys(["rate", "acceptance"], "normalisation")
    bound = records.result(samples, types=types).workspace()["measurements"][0]["config"]["parameters"][0]["bounds"][0][
        1
    ]
    # A count with Gaussian errors, whose +2σ limit is 3.66 errors; the signal may be 3.66σ low at the same time.
    error = np.sqrt(background.sum() + 2 * variances + (size * background.sum()) ** 2)
    limit = (excess * background.sum() + 3.66 * error) / signal.sum() / (1 - signal_loss) ** 3.66
    assert limit < bound < 30 * limit


def test_long_names_stay_whole(tmp_path):
    name, source = "DY" * 150, "CMS_scale_" * 9
    samples = {"sig": counts("signal", [1]), name: counts("background", [5], **{source: [[1], [-1]]})}
    records.result(samples).save(tmp_path)
    with uproot.open(tmp_path / "histograms.root") as file:
        assert file[f"{name}_{source}Down"].values().tolist() == [4]


def test_a_blind_workspace_observes_the_expected_background(toy, toy_model):
    result = pders_hep.run(toy.analysis(blind=0.8), model=toy_model)
    np.testing.assert_allclose(result.workspace()["observations"][0]["data"], result.total("background").values)


def test_mirroring_sums_no_samples_of_positive_weights():
    rise = np.array([0, -2, 2.0])
    samples = {
        "sig": counts("signal", [1, 2, 3]),
        "a": counts("background", [90, 9, 1], scale=[rise, -rise]),
        "b": counts("background", [50, 50, 50]),
    }
    result = records.result(samples)
    assert list(samples_of(result)) == ["sig", "a", "b"]
    assert not [warning for warning in result.warnings if warning.startswith("Workspace")]
    model = pyhf.Workspace(result.workspace()).model()
    np.testing.assert_allclose(expected(model, mu=0, scale=1)[:3], [140, 57, 53])
    np.testing.assert_allclose(expected(model, mu=0, scale=-1)[:3], [140, 60, 50], atol=0.01)  # with the total kept


@pytest.mark.parametrize("side", ["up", "down"])
def test_a_mirror_image_that_is_empty_sums_no_samples(side):
    x = {"s": np.linspace(0, 2, 200), "a": np.linspace(0, 2, 300), "b": np.array([0.5, 1.01, 1.6, 1.7])}
    samples = {name: {"role": "signal" if name == "s" else "background", "files": {"x": x[name]}} for name in x}
    keys = {"regions": {"low": {"selection": "x < 1", "bins": 1}}, "features": ["x"], "samples": samples}
    source = {"type": "features", side: {"x": "x * 0.97"}}  # which takes b from one event to two
    result = pders_hep.run(pders_hep.Analysis(**keys, systematics={"scale": source}))
    assert list(samples_of(result)) == ["s", "a", "b"]


def test_samples_that_are_summed_are_told_with_the_cause():
    samples = {
        "sig": counts("signal", [1, 2]),
        "a": counts("background", [9, 1], scale=[[0, -2], [0, 1]]),
        "b": counts("background", [50, 50]),
    }
    assert "'a' in 'scale'" in records.result(samples).warnings[-1]


def test_a_poisson_factor_for_each_process_adds_up_to_the_fits_one(with_minuit):
    samples = {
        "sig": counts("signal", [2, 10, 20], [0.1] * 3),
        "light": counts("background", [300, 60, 8], [30, 6, 0.8]),
        "heavy": counts("background", [200, 30, 5], [1000, 150, 25]),
        "data": counts("data", [520, 105, 31]),
    }
    result = records.result(samples)
    fit, workspace = result.fit(), pyhf.Workspace(result.workspace())
    model = workspace.model()
    p0 = pyhf.infer.hypotest(0, workspace.data(model), model, test_stat="q0")
    assert norm.isf(p0) == pytest.approx(fit.observed_significance, rel=2e-3)
    assert pyhf.infer.hypotest(fit.observed_limit, workspace.data(model), model) == pytest.approx(0.05, rel=0.01)
