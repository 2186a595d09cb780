"""Backgrounds from data in the fit and under variations, on events whose counts are known."""

import awkward as ak
import numpy as np
import pyhf
import pytest
from scipy.optimize import minimize

from pders_hep import Analysis, InputError, PDERSWarning, Result, run

REGIONS = {"tight": {"selection": "loose == 0", "observable": "x", "bins": [0, 1, 2]}, "loose": "loose == 1"}


def sample(role, tight, loose, weight=1.0, **keys):
    """With these yields at x below 1 and above, in each region."""
    entries = np.round(np.divide([*tight, *loose], weight)).astype(int)
    x = np.repeat([0.5, 1.5, 0.5, 1.5], entries) + np.random.default_rng(0).uniform(-0.4, 0.4, entries.sum())
    columns = {"x": x, "loose": np.repeat([0, 0, 1, 1], entries), "pt": np.full(len(x), 50.0)}
    return {"role": role, "files": columns, **({} if role == "data" else {"weight": weight}), **keys}


def analyse(samples=(), fakes=(), **keys):
    """The data holds 1.5 times the signal and twice the W, and 400 and 80 fakes in the loose region."""
    listed = {
        "s": sample("signal", [20, 100], [8, 40], 0.125),
        "W": sample("background", [300, 100], [100, 20], 0.25),
        "data": sample("data", [30 + 600 + 200, 150 + 200 + 40], [12 + 200 + 400, 60 + 40 + 80]),
        "fakes": {"role": "background", "from_region": "loose", "factor": "rate", **dict(fakes)},
    }
    fixed = {"features": ["x"], "define": {"rate": 0.5}, "regions": REGIONS, "bootstrap": 0}
    return run(Analysis(samples=listed | dict(samples), **fixed | keys))


def test_in_the_fit_the_estimate_follows_mu_and_the_free_rates(tmp_path, with_minuit):
    result = analyse(systematics={"k": {"type": "free", "samples": "W"}})
    np.testing.assert_allclose(result.samples["fakes"].values, [256, 80])  # as before: no signal, and W as simulated
    result.save(tmp_path)
    for fit in (result.fit(), Result.load(tmp_path).fit()):
        assert (fit.mu, fit.pulls["k"].value) == pytest.approx((1.5, 2), rel=1e-3)
        yields = fit.post_fit_yields["tight"]
        assert list(yields.processes) == ["s", "W", "fakes"]
        np.testing.assert_allclose(yields.processes["fakes"].values, [200, 40], rtol=2e-3)
    workspace = pyhf.Workspace(result.workspace())
    model = workspace.model()
    assert pyhf.infer.hypotest(fit.observed_limit, workspace.data(model), model) == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("rate", [1, 1.3, 1.69])
@pytest.mark.parametrize(
    "source",
    [
        {"type": "free"},
        {"type": "normalisation", "up": 1.3, "down": 1 / 1.3},
        {"type": "weight", "up": 1.3, "down": 1 / 1.3},
    ],
    ids=lambda source: source["type"],
)
def test_the_fit_is_that_of_all_counts_together(source, rate):
    """The source region's counts are Poisson with unknown means, however much of them is subtracted."""
    signal, w = np.array([0, 50, 0, 10]), np.array([3000, 40, 100, 700])
    data = np.array([3100, 235, 300, 1000])
    samples = {
        "s": sample("signal", signal[:2], signal[2:], 0.01),
        "W": sample("background", w[:2] / rate, w[2:] / rate, 0.02),
        "data": sample("data", data[:2], data[2:]),
    }
    fit = analyse(
        samples, {"train": False}, systematics={"k": source | {"samples": "W"}}, max_reference_events=2000
    ).fit()

    def cost(values, mu=None):
        known = (values[0] if mu is None else mu) * signal + 1.3 ** values[1] * w / rate
        fakes = 100 * values[2:]
        means = known + np.append(fakes / 2, fakes)
        return 2 * np.sum(means - data - data * np.log(means / data)) + values[1] ** 2 * (source["type"] != "free")

    best, null, limited = (
        minimize(cost, [1, 1, 2, 3], (mu,), "SLSQP", tol=1e-10) for mu in (None, 0, fit.mu_interval[1])
    )
    assert fit.mu == pytest.approx(best.x[0], abs=0.005)
    # The fit also has the simulation's errors, and one statistical factor that grows with the W in the target region.
    assert fit.observed_significance == pytest.approx((null.fun - best.fun) ** 0.5, rel=0.03)
    assert limited.fun - best.fun == pytest.approx(1, rel=0.06)


def test_a_fitted_background_below_zero_is_warned_of():
    samples = {"W": sample("background", [300, 10], [100, 40], 0.25), "data": sample("data", [820, 80], [600, 30])}
    with pytest.warns(PDERSWarning, match="the whole background is -"):
        analyse(samples, systematics={"k": {"type": "free", "samples": "W"}}).fit()


def test_each_hypothesis_subtracts_its_own_signal():
    samples = {"t": sample("signal", [20, 100], [0, 0], 0.125), "W": sample("background", [600, 200], [200, 40], 0.25)}
    fits = analyse(samples, hypotheses=["s", "t"]).fit().hypotheses
    assert (fits["s"].mu, fits["t"].mu) == pytest.approx((1.5, 1.2), rel=1e-3)


@pytest.mark.parametrize("kind", ["weight", "features"])
@pytest.mark.parametrize("samples", [None, "background", "fakes", "W"])
def test_a_variation_of_the_factor_reaches_the_data_and_all_that_is_subtracted(kind, samples):
    other = {"top": sample("background", [10, 10], [12, 0], 0.25), "Z": sample("background", [10, 10], [9, 9], 0.25)}
    source = {"type": kind, "samples": samples, "up": {"rate": "rate * (x < 1 ? 1.2 : 1.5)"}}
    result = analyse(other, {"subtract": ["W", "top"]}, systematics={"fake_rate": source})
    up, down = result.samples["fakes"].varied("fake_rate")
    np.testing.assert_allclose([up, down], [[1.2 * 250, 1.5 * 80], [0.8 * 250, 0.5 * 80]])
    assert list(result.total("data").sources) == ["statistical"]


def test_an_energy_scale_varies_the_factor_in_the_simulation_alone():
    source = {"type": "features", "up": {"pt": "pt * 1.1"}}
    result = analyse(selection="pt > 20", define={"rate": "pt / 100"}, systematics={"scale": source})
    np.testing.assert_allclose(result.samples["fakes"].varied("scale")[0], [306 - 55, 90 - 11])


@pytest.mark.parametrize(
    "cut", ["pt > 20", lambda events: events.pt > 20, "is_good"], ids=["text", "Python", "defined"]
)
def test_an_energy_scale_is_known_by_the_cut_of_any_sample(cut):
    w = sample("background", [300, 100], [100, 20], 0.25, extra_selection=cut)
    w["files"]["truth"] = w["files"]["pt"]
    define, source = {"rate": "pt / 100", "is_good": "truth > 0 && pt > 20"}, {"type": "features", "up": {"pt": 55}}
    result = analyse({"W": w}, define=define, systematics={"scale": source | {"samples": "W"}})
    np.testing.assert_allclose(result.samples["fakes"].varied("scale")[0], [306 - 55, 90 - 11])


def test_a_python_selection_that_leaves_the_factors_branch_alone_is_no_reader_of_it():
    source = {"type": "features", "up": {"pt": "pt * 1.1"}}
    result = analyse(selection=lambda events: events.x > 0, define={"rate": "pt / 100"}, systematics={"rate": source})
    np.testing.assert_allclose(result.samples["fakes"].varied("rate")[0], [1.1 * 256, 1.1 * 80])


@pytest.mark.parametrize("kind", ["weight", "features"])
@pytest.mark.parametrize("selection", ["pt > 20", "x > 0"])
def test_a_replacement_that_only_the_simulation_has_varies_it_alone(kind, selection):
    w = sample("background", [300, 100], [100, 20], 0.25)
    w["files"]["pt_up"] = 1.1 * w["files"]["pt"]
    source = {"type": kind, "samples": "W", "up": {"pt": "pt_up"}}
    result = analyse({"W": w}, selection=selection, define={"rate": "pt / 100"}, systematics={"scale": source})
    np.testing.assert_allclose(result.samples["fakes"].varied("scale")[0], [306 - 55, 90 - 11])
    assert any("and not in" in w for w in result.warnings) == ((kind, selection) != ("features", "pt > 20"))


@pytest.mark.parametrize(
    ("keys", "source"),
    [
        ({}, {"type": "features", "up": {"pt": "pt * 1.1", "x": "x"}}),
        ({"selection": "pt > 20"}, {"type": "weight", "up": {"pt": "pt * 1.1"}}),
        ({}, {"type": "weight", "samples": "W", "up": {"pt": lambda events: events.truth * 1.1}}),
    ],
    ids=["beside a feature", "as a weight", "from the truth"],
)
def test_a_source_that_moves_events_or_needs_the_truth_leaves_the_data_alone(keys, source):
    w = sample("background", [300, 100], [100, 20], 0.25)
    w["files"]["truth"] = w["files"]["pt"]
    result = analyse({"W": w}, define={"rate": "pt / 100"}, systematics={"scale": source}, **keys)
    np.testing.assert_allclose(result.samples["fakes"].varied("scale")[0], [306 - 55, 90 - 11])
    assert any("and not in" in warning for warning in result.warnings) == (source["type"] == "weight")


@pytest.mark.parametrize("kind", ["weight", "features"])
def test_the_factor_itself_is_varied_though_a_cut_reads_it(kind):
    result = analyse(selection="rate > 0", systematics={"r": {"type": kind, "up": {"rate": 0.55}}})
    np.testing.assert_allclose(result.samples["fakes"].varied("r")[0], [1.1 * 256, 1.1 * 80])


def test_a_source_that_names_the_background_must_change_its_factor():
    with pytest.raises(InputError, match="no part of the factor"):
        analyse(systematics={"idle": {"type": "weight", "samples": "fakes", "up": {"pt": "2 * pt"}}})


@pytest.mark.parametrize(
    "regions",
    [{"loose": "loose >= 0"}, {"third": {"selection": "loose == 1 && x > 1", "blind": True}}],
    ids=["target", "blinded"],
)
def test_a_source_region_that_would_unblind_is_refused(regions):
    with pytest.raises(InputError, match="in both 'loose' and"):
        analyse(regions=REGIONS | regions)


def test_samples_without_an_era_count_if_there_is_one_era_and_are_refused_if_there_are_more():
    later = sample("data", [5, 5], [20, 40], era="2018")
    np.testing.assert_allclose(analyse({"later": later}, {"era": "2018"}).samples["fakes"].values, [266, 100])
    with pytest.raises(InputError, match="no era"):
        analyse({"later": later, "earlier": sample("data", [5, 5], [7, 7], era="2017")}, {"era": "2018"})


def test_a_factor_is_varied_in_the_sources_eras_alone():
    samples = {name: sample(role, [9, 9], [0, 0], era="a") for name, role in (("s", "signal"), ("W", "background"))}
    samples["W"]["files"]["pt"] += 1
    samples |= {"data": sample("data", [9, 9], [100, 20], era="a"), "more": sample("data", [9, 9], [10, 8], era="b")}
    source = {"type": "weight", "samples": "fakes", "eras": "b", "up": {"rate": 1}}
    np.testing.assert_allclose(analyse(samples, systematics={"r": source}).samples["fakes"].varied("r")[0], [60, 18])


@pytest.mark.filterwarnings("ignore:.*asymptotic")
@pytest.mark.parametrize("rate", [0.5, 2])
def test_an_empty_bin_of_the_source_region_is_an_off_count_of_zero(rate):
    samples = {
        "s": sample("signal", [0, 5], [0, 0], 0.125),
        "W": sample("background", [1, 0.001], [0, 0], 0.001),
        "data": sample("data", [1 + 200 * rate, 5], [200, 0]),
    }
    li_and_ma = 2 * 5 * np.log((1 + rate) / rate)
    assert analyse(samples, define={"rate": rate}).fit().observed_significance == pytest.approx(li_and_ma**0.5, 0.02)


def test_a_source_region_without_events_is_noted_in_the_fit():
    samples = {
        "s": sample("signal", [20, 100], [0, 0], 0.125),
        "W": sample("background", [300, 100], [0, 0], 0.25),
        "data": sample("data", [300, 100], [0, 0]),
    }
    assert "The data has no event in 'loose'" in analyse(samples).fit().warnings[0]


def fakes_of(toy, source, define=None):
    fakes = {"role": "background", "from_region": "loose", "to_region": "tight", "factor": "twice / 2", "train": False}
    keys = {"regions": {"tight": "n > 1", "loose": "n <= 1"}, "samples": {"fakes": fakes | {"subtract": ["top"]}}}
    keys["define"] = define or {"rate": 0.3, "twice": "2 * rate"}
    keys["features"] = {"x": "x", "y": lambda events: events.y}
    return run(toy.analysis(systematics={"source": source}, **keys)).samples["fakes"]


def test_a_function_does_not_read_the_definitions_that_it_is_only_offered(toy):
    source = {"type": "weight", "samples": ["fakes", "top"], "up": {"rate": "rate * 1.5"}}
    fakes = fakes_of(toy, source, [{"rate": 0.3}, {"twice": "2 * rate"}])
    np.testing.assert_allclose(fakes.varied("source")[0], 1.5 * fakes.values)


@pytest.mark.parametrize(("region", "is_varied"), [("tight", False), ("loose", True)])
def test_what_is_subtracted_varies_as_in_its_own_region(toy, region, is_varied):
    fakes = fakes_of(toy, {"type": "features", "regions": [region], "up": {"x": "x + 0.3"}})
    assert np.any(fakes.sources.get("source", 0)) == is_varied


def test_a_source_of_the_factor_that_is_limited_to_the_target_must_name_the_background(toy):
    source = {"type": "weight", "regions": ["tight"], "up": {"twice": "twice * 1.5"}}
    with pytest.raises(InputError, match="name it under samples"):
        fakes_of(toy, source)
    fakes = fakes_of(toy, source | {"samples": ["fakes"]})
    np.testing.assert_allclose(fakes.varied("source")[0], 1.5 * fakes.values)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"type": "free", "samples": "W", "regions": "check"}, "None of these regions is in the fit"),
        ({"type": "free", "samples": "fakes", "regions": "loose"}, "its rate would not vary"),
        ({"type": "normalisation", "samples": "fakes", "regions": "loose", "size": 0.1}, "its rate would not vary"),
    ],
)
def test_a_rate_that_can_do_nothing_in_its_regions_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        analyse(regions=REGIONS | {"check": {"selection": "x > 1", "fit": False}}, systematics={"k": source})


def test_sources_that_turn_out_to_do_nothing_are_named():
    sources = {
        "subtracted": {"type": "free", "samples": "W", "regions": "loose"},
        "unread": {"type": "features", "up": {"pt": "pt * 2"}},
        "elsewhere": {"type": "normalisation", "samples": "fakes", "regions": "check", "size": 0.1},
        "absent": {"type": "free", "samples": "fakes", "regions": ["check", "loose"]},
        "sound": {"type": "features", "up": {"x": "x + 0.3"}},
    }
    regions = REGIONS | {"check": {"selection": "x > 1", "fit": False}}
    warnings = analyse(regions=regions, systematics=sources, selection=lambda events: events.x > 0).warnings
    idle = [
        warning.split("'")[1] for warning in warnings if "changes no yield" in warning or "scales nothing" in warning
    ]
    assert idle == ["unread", "elsewhere", "absent"]


@pytest.mark.parametrize(
    ("keys", "is_warned_of"),
    [
        ({"blind": 0.1}, False),
        ({"regions": REGIONS | {"loose": {"selection": "loose == 1", "blind": True}}}, True),
        ({"regions": REGIONS | {"all": {"fit": False, "blind": 0.1}}}, True),
        ({"regions": REGIONS | {"other": {"selection": "loose == 0", "fit": False, "blind": True}}}, False),
    ],
)
def test_a_region_that_asks_to_hide_what_a_background_shows_is_told(keys, is_warned_of):
    assert any("so they show in it" in warning for warning in analyse(**keys).warnings) == is_warned_of


def with_factor(events):
    return {"tf": events.rate + events.pt / 500}


@pytest.mark.parametrize("kind", ["weight", "features"])
@pytest.mark.parametrize("built", [{"tf": "rate + pt / 500"}, with_factor], ids=["text", "function"])
def test_a_factor_is_varied_in_the_data_however_it_is_built(built, kind):
    source = {"type": kind, "up": {"rate": 0.8}}
    result = analyse(fakes={"factor": "tf"}, define=[{"rate": 0.5}, built], systematics={"tf": source})
    np.testing.assert_allclose(result.samples["fakes"].varied("tf")[0], np.multiply([612 - 100, 180 - 20], 0.9))
    assert not [warning for warning in result.warnings if "'tf'" in warning]


@pytest.mark.parametrize("moves", [False, True])
@pytest.mark.parametrize("built", [{"tf": "rate + pt / 500"}, with_factor], ids=["text", "function"])
def test_a_scale_reaches_the_data_only_if_it_moves_no_event_and_then_aloud(built, moves):
    define = [{"rate": 0.5}, built, lambda events: {"is_hard": events.pt > 20}]
    keys = {"systematics": {"scale": {"type": "features", "up": {"pt": "pt * 2"}}}, "selection": "is_hard" * moves}
    result = analyse(fakes={"factor": "tf"}, define=define, **keys)
    expected = np.multiply([612, 180], 0.6 if moves else 0.7) - np.multiply([100, 20], 0.7)
    np.testing.assert_allclose(result.samples["fakes"].varied("scale")[0], expected)
    assert any("in the data too" in warning for warning in result.warnings) != moves


def test_a_definition_that_the_data_lacks_may_be_varied():
    w = sample("background", [300, 100], [100, 20], 0.25) | {"extra_weight": "sf"}
    w["files"]["pileup"] = np.ones(len(w["files"]["x"]))
    source = {"type": "weight", "samples": "W", "up": {"sf": "pileup * 2"}}
    result = analyse({"W": w}, define={"rate": 0.5, "sf": "pileup"}, systematics={"pileup": source})
    np.testing.assert_allclose(result.samples["fakes"].varied("pileup")[0], [(612 - 200) / 2, (180 - 40) / 2])


def test_a_background_for_another_region_is_not_missed_in_the_first():
    regions = {"first": "loose == 0 && x < 1", "second": "loose == 0 && x >= 1", "loose": "loose == 1"}
    assert not [w for w in analyse(fakes={"to_region": "second"}, regions=regions).warnings if "no selected event" in w]


def test_a_replaced_feature_is_an_energy_scale():
    keys = {"features": {"x": "x", "scaled": "pt / 100"}, "fakes": {"factor": "scaled * 1"}}
    result = analyse(systematics={"scale": {"type": "features", "up": {"scaled": "scaled * 1.1"}}}, **keys)
    np.testing.assert_allclose(result.samples["fakes"].varied("scale")[0], [306 - 55, 90 - 11])


def test_a_source_that_mixes_a_scale_with_the_factors_constant_is_warned_of():
    source = {"type": "features", "up": {"x": "x + 0.01", "rate": 0.6}}
    warnings = analyse(fakes={"factor": "rate * 1"}, systematics={"both": source}).warnings
    assert any("Give 'rate' a source of its own" in warning for warning in warnings)


def rare_veto(events):
    return {"is_good": ~(events.scaled > 1000)}


def test_a_scale_is_known_though_no_event_crosses_a_functions_cut():
    keys = {"define": [{"scaled": "pt", "rate": "scaled / 100"}], "selection": lambda e: rare_veto(e)["is_good"]}
    result = analyse(systematics={"scale": {"type": "features", "up": {"scaled": "pt * 1.1"}}}, **keys)
    np.testing.assert_allclose(result.samples["fakes"].varied("scale")[0], [306 - 55, 90 - 11])
    assert not [warning for warning in result.warnings if "'scale'" in warning]


def test_a_function_that_gives_both_the_factor_and_a_cut_leaves_a_source_undecided():
    define = [{"rate": 0.5, "scaled": "pt"}, lambda events: with_factor(events) | rare_veto(events)]
    keys, source = {"fakes": {"factor": "tf"}, "define": define}, {"type": "weight", "up": {"rate": 0.8}}
    with pytest.raises(InputError, match="or move events, or both"):
        analyse(systematics={"tf": source}, selection="is_good", **keys)
    result = analyse(systematics={"tf": source | {"samples": "fakes"}}, selection="is_good", **keys)
    np.testing.assert_allclose(result.samples["fakes"].varied("tf")[0], np.multiply([612 - 100, 180 - 20], 0.9))


def test_a_factor_from_one_function_is_told_from_the_objects_of_another():
    define = [{"rate": 0.5}, with_factor, lambda events: {"is_hard": events.pt > 20}]
    keys = {"systematics": {"tf": {"type": "weight", "up": {"rate": 0.8}}}, "selection": "is_hard"}
    result = analyse(fakes={"factor": "tf"}, define=define, **keys)
    np.testing.assert_allclose(result.samples["fakes"].varied("tf")[0], np.multiply([612 - 100, 180 - 20], 0.9))
    assert not [warning for warning in result.warnings if "'tf'" in warning]


def test_a_scale_is_known_under_another_spelling_of_its_branch(toy):
    def fakes(cut):
        keys = {"define": [lambda events: {"tf": 0.1 + ak.sum(events.jet_pt, axis=1) / 500}], "selection": cut}
        keys["samples"] = {"fakes": {"role": "background", "from_region": "loose", "factor": "tf", "train": False}}
        keys["systematics"] = {"scale": {"type": "features", "up": {"jet_pt": "jet_pt * 1.2"}}}
        return run(toy.analysis(regions={"tight": "x > 0", "loose": "x <= 0"}, **keys)).samples["fakes"]

    np.testing.assert_allclose(*(fakes(f"Sum$({name}) > 30").varied("scale") for name in ("jet_pt", "jet.pt")))


@pytest.mark.parametrize("is_fitted", [True, False])
def test_a_region_that_overlaps_the_target_and_lacks_the_background_is_warned_of(is_fitted):
    regions = REGIONS | {"part": {"selection": "loose < 1 && x > 1", "fit": is_fitted}}
    assert any("'part' shares events with" in warning for warning in analyse(regions=regions).warnings)
    own = {"own": {"role": "background", "from_region": "its", "to_region": "part", "factor": 0.5}}
    cured = analyse(own, regions=regions | {"its": "loose == 1 && x > 1"})
    assert not any("shares events with" in warning for warning in cured.warnings)


def part(cut, **keys):
    return {"selection": f"loose == 0 && {cut}", "observable": "x", "bins": [0, 1, 2], **keys}


def test_a_fit_of_the_targets_parts_is_that_of_the_whole(with_minuit):
    regions = REGIONS | {"tight": REGIONS["tight"] | {"fit": False}, "low": part("x < 1"), "high": part("x >= 1")}
    result = analyse(regions=regions, systematics={"k": {"type": "free", "samples": "W"}})
    found = [result.regions[name].samples["fakes"].values for name in ("low", "high")]
    np.testing.assert_allclose(found, [[256, 0], [0, 80]])
    fit = result.fit()
    assert (fit.mu, fit.pulls["k"].value) == pytest.approx((1.5, 2), rel=1e-3)


@pytest.mark.parametrize(("cut", "expected"), [("x > 1", [0, 40]), ("pt > 1", [0, 0])], ids=["nested", "unclear"])
def test_a_region_takes_the_backgrounds_of_one_target_alone(cut, expected):
    """Of two targets that hold it, the narrower counts. If neither is narrower, it is told that it has none."""
    regions = REGIONS | {"high": part(cut), "inner": part("x > 1 && pt > 1"), "its": f"loose == 1 && {cut}"}
    samples = {"own": {"role": "background", "from_region": "its", "to_region": "high", "factor": 0.25}}
    if cut == "pt > 1":
        regions |= {"other": part("x > 1"), "others": "loose == 1 && x > 1"}
        samples["more"] = samples["own"] | {"from_region": "others", "to_region": "other"}
    result = analyse(samples, regions=regions)
    found = sum(result.regions["inner"].samples[name].values for name in ("fakes", *samples))
    np.testing.assert_allclose(found, expected)
    assert any("'inner' shares events" in warning for warning in result.warnings) == (cut == "pt > 1")


def test_a_background_does_not_follow_a_cut_on_what_sets_its_source_apart():
    result = analyse(regions=REGIONS | {"part": part("x + loose > 1", fit=False)})
    assert not result.regions["part"].samples["fakes"].entries
    assert any("'part' shares events with" in warning for warning in result.warnings)


def test_backgrounds_of_one_channel_each_are_not_warned_of():
    regions = {"tight": {"selection": "loose == 0", "fit": False}}
    regions |= {"soft": part("pt * x < 50"), "hard": part("pt * x >= 50")}
    own = {"more": {"role": "background", "from_region": "high", "factor": 0.5}}
    define = {"rate": 0.5, "is_high": lambda events: events.x >= 1}
    regions |= {"low": "loose == 1 && !is_high", "high": "loose == 1 && is_high"}
    result = analyse(own, {"from_region": "low"}, regions=regions, define=define, features=["x", "is_high"])
    np.testing.assert_allclose(result.regions["hard"].samples["more"].values, [0, 80])
    assert not [warning for warning in result.warnings if "background from data" in warning or "'fakes'" in warning]


@pytest.mark.parametrize("trains", [True, False])
@pytest.mark.parametrize(
    ("feature", "is_odd"),
    [
        ("x * (loose == 0)", True),
        ("(x > 1) * (loose == 0)", True),
        ("(x > 1) * (loose == 1)", True),
        ("x + 2 * loose", True),
        ("x / (loose == 0)", True),  # missing
        ("x + loose / 10", False),
        ("x > 1.88 && loose == 0", False),  # too rare to tell
        ("pt", False),
    ],
)
def test_a_feature_that_means_something_else_in_the_source_region_is_warned_of(feature, is_odd, trains):
    regions = {"tight": "loose == 0", "loose": "loose == 1"}
    keys = {"features": {"x": "x", "f": feature}, "classifier": {"half_width": 1, "scaling": "none"}}
    warnings = analyse(fakes={"train": trains}, regions=regions, **keys).warnings
    assert any("The feature 'f' has other values" in warning for warning in warnings) == is_odd


SIDEBANDS = {"tight": "on_peak", "loose": "!on_peak"}


@pytest.mark.parametrize("simulated", [["s", "W"], ["s"]])
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"features": ["x", "m"]}, "The feature 'm'"),
        ({"features": {"x": "x", "f": "log(m)"}}, "The feature 'f'"),
        ({"features": {"x": "x", "f": "m - 91"}}, "The feature 'f'"),
        ({"regions": SIDEBANDS | {"high": "on_peak && m > 95"}}, "'m', on which 'high' cuts,"),
        ({"regions": SIDEBANDS | {"view": {"selection": "on_peak", "observable": "m", "bins": [81, 101]}}}, "The obs"),
        ({"features": ["m"], "regions": SIDEBANDS | {"tight": REGIONS["tight"] | {"selection": "on_peak"}}}, None),
        ({}, None),
    ],
)
def test_the_mass_that_has_the_sidebands_is_warned_of(rng, simulated, keys, words):
    def table(width):
        return {"x": rng.uniform(0, 2, 600), "m": rng.normal(91, width, 600)}

    samples = {
        "s": {"role": "signal", "files": table(3)},
        "W": {"role": "background", "files": table(8), "weight": 0.1},
    }
    samples = {name: samples[name] for name in simulated} | {"data": {"role": "data", "files": table(18)}}
    samples["fakes"] = {"role": "background", "from_region": "loose"}
    fixed = {"features": ["x"], "regions": SIDEBANDS, "define": {"on_peak": lambda events: abs(events.m - 91) < 10}}
    found = [
        own for own in run(Analysis(samples=samples, bootstrap=0, **fixed | keys)).warnings if "other values" in own
    ]
    assert [own.startswith(words) for own in found] == [True] * bool(words)


def test_a_background_that_alone_passes_a_cut_is_not_warned_of():
    only_low = {"W": sample("background", [300, 0], [100, 0], 0.25)}
    warnings = analyse(only_low, regions=REGIONS | {"high": part("x > 1", fit=False)}).warnings
    assert not [warning for warning in warnings if "other values" in warning]


@pytest.mark.parametrize("is_alike", [True, False])
def test_a_part_with_a_background_of_another_kind_is_told_that_it_lacks_the_wider_one(is_alike):
    regions = REGIONS | {"high": part("x > 1"), "inner": part("x > 1 && pt > 1")}
    regions["its"] = "loose == 1 && x > 1" if is_alike else "loose == 0 && x < 0.5"
    own = {"own": {"role": "background", "from_region": "its", "to_region": "high", "factor": 0.1}}
    warnings = " ".join(analyse(own, regions=regions).warnings)
    for name in ("high", "inner") if is_alike else ("high", "inner", "its"):
        words = "shares events with 'tight', and lacks its background" if name == "its" else "does not take"
        assert (f"'{name}' {words} 'fakes'" in warnings) != is_alike


@pytest.mark.parametrize(("factor", "is_whole"), [("0.1", True), ("0.1 * (x > 1.5)", False)])
def test_a_parts_own_background_must_count_the_events_of_the_wider_one(factor, is_whole):
    regions = REGIONS | {"high": part("x > 1"), "its": "loose == 1 && x > 1"}
    own = {"own": {"role": "background", "from_region": "its", "to_region": "high", "factor": factor}}
    warnings = analyse(own, regions=regions).warnings
    assert any("'high' does not take 'fakes'" in warning for warning in warnings) != is_whole


def test_a_factor_of_zero_keeps_a_background_out_of_a_part_quietly():
    regions = REGIONS | {"high": part("x > 1", fit=False), "wide": {"selection": "loose < 2", "fit": False}}
    result = analyse(fakes={"factor": "rate * (x < 1)"}, regions=regions)
    assert not result.regions["high"].samples["fakes"].values.any()
    assert not [warning for warning in result.warnings if "'fakes'" in warning]


@pytest.mark.parametrize(("era", "count"), [("A", 2), ("B", 0)])
def test_an_era_that_is_counted_twice_or_not_at_all_is_warned_of(era, count):
    samples = {f"data {own}": sample("data", [20, size], [10, 10], era=own) for own, size in (("A", 20), ("B", 30))}
    samples |= {"s": sample("signal", [20, 20], [0, 0])}
    for name, own in (("one", "A"), ("other", era)):
        samples[name] = {"role": "background", "from_region": "loose", "era": own}
    warnings = run(Analysis(samples=samples, features=["x"], regions=REGIONS, bootstrap=0)).warnings
    assert (
        sum("count twice" in warning or "fewer backgrounds from data for the era B" in warning for warning in warnings)
        == count
    )


@pytest.mark.parametrize(
    ("more", "is_odd"),
    [({"era": "A"}, True), ({"era": "B"}, True), ({}, False), ({"era": "A", "factor": "0.1 * (pt > 60)"}, False)],
)
def test_a_second_background_for_one_era_alone_is_warned_of_if_the_other_has_such_events(more, is_odd):
    samples = {f"data {own}": sample("data", [20, size], [10, 10], era=own) for own, size in (("A", 20), ("B", 30))}
    samples |= {"s": sample("signal", [20, 20], [0, 0]), "fakes": {"role": "background", "from_region": "loose"}}
    samples["more"] = samples["fakes"] | {"factor": 0.1} | more
    warnings = run(Analysis(samples=samples, features=["x"], regions=REGIONS, bootstrap=0)).warnings
    assert any("fewer backgrounds from data" in warning for warning in warnings) == is_odd


def test_a_part_does_not_miss_a_background_whose_factor_is_zero_there():
    regions = {"tight": part("pt > 1")}
    regions |= {"high": part("pt > 1 && x > 1"), "loose": "loose == 1 && pt > 1", "its": "loose == 0 && pt < 1"}
    own = {"own": {"role": "background", "from_region": "its", "to_region": "high"}}
    warnings = analyse(own, {"factor": "rate * (x < 1)"}, regions=regions).warnings
    assert not [warning for warning in warnings if "'high'" in warning and "'fakes'" in warning]


def test_a_part_that_is_switched_off_takes_no_background():
    result = analyse(regions=REGIONS | {"off": part("is_on", fit=False)}, define={"rate": 0.5, "is_on": 0})
    assert not result.regions["off"].samples["fakes"].entries


def test_one_background_follows_where_another_cannot():
    regions = REGIONS | {"high": part("x > 1"), "its": "loose == 1 && x > 1"}
    result = analyse({"own": {"role": "background", "from_region": "its", "factor": 0.1}}, regions=regions)
    np.testing.assert_allclose(result.regions["high"].samples["fakes"].values, [0, 80])
    assert any("lacks its background 'own'. Its cut reads 'x'" in warning for warning in result.warnings)


def test_parts_are_known_through_definitions_and_follow_a_replaced_one():
    define = {"rate": 0.5, "pre": "x > 0", "SR": "pre && loose == 0", "hard": "x > 1", "top": "SR && hard"}
    regions = {"tight": {"selection": "SR"}, "loose": "loose == 1 && pre", "all": {"fit": False}}
    regions["high"] = part("") | {"selection": "top"}
    systematics = {"cut": {"type": "features", "samples": "W", "up": {"hard": "x > 0"}}}
    result = analyse(regions=regions, define=define, systematics=systematics)
    fakes = result.regions["high"].samples["fakes"]
    np.testing.assert_allclose([fakes.values, fakes.varied("cut")[0]], [[0, 80], [-50, 80]])
    assert not [warning for warning in result.warnings if "lacks its background" in warning]


@pytest.mark.parametrize("name", ["fakes", "W"])
def test_a_source_that_lists_only_the_unfitted_whole_is_refused(name):
    regions = REGIONS | {"tight": REGIONS["tight"] | {"fit": False}, "high": part("x > 1")}
    source = {"type": "normalisation", "samples": name, "size": "30%"}
    with pytest.raises(InputError, match="List those in which it acts too, such as 'high'"):
        analyse(regions=regions, systematics={"rate": source | {"regions": ["tight"]}})
    result = analyse(regions=regions, systematics={"rate": source | {"regions": ["tight", "high"]}})
    yields = result.regions["high"].samples[name]
    np.testing.assert_allclose(yields.varied("rate")[0], 1.3 * yields.values)


def test_a_cut_on_d_in_the_target_alone_is_refused():
    regions = {"all": {"fit": False}, "tight": "loose == 0 && D > 0.5", "loose": "loose == 1"}
    with pytest.raises(InputError, match="'loose' cuts on D otherwise than 'tight'"):
        analyse(fakes={"to_region": "tight"}, regions=regions)


@pytest.mark.parametrize(
    ("regions", "region"),
    [
        ({"tight": {"selection": "loose == 0", "observable": "seen", "bins": [0, 2]}}, "tight"),
        ({"tight": "loose == 0", "high": "loose == 0 && D >= 0 && seen > 0"}, "high"),
    ],
)
def test_a_background_that_lacks_what_a_region_needs_is_warned_of(regions, region):
    define = {"rate": 0.5, "seen": lambda events: np.where(events.loose == 1, np.nan, events.x)}
    warnings = analyse(regions=regions | {"loose": "loose == 1"}, define=define).warnings
    assert any(f"'fakes' has no event in the bins of '{region}'" in warning for warning in warnings)


def test_a_view_that_asks_for_its_data_is_told_which_region_hides_it():
    view = {"selection": "loose == 1", "fit": False, "blind": False}
    warnings = analyse(regions=REGIONS | {"view": view}, blind=True).warnings
    assert any("'view' holds events that 'loose' blinds" in w and "give 'loose' `blind: false`" in w for w in warnings)
