"""Sets of theory weights as generators and NanoAOD write them, against the PDF4LHC formulae."""

import awkward as ak
import numpy as np
import pytest
import small
import uproot

from pders_hep import InputError

pytestmark = pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
NINE = [1.2, 1.15, 1.1, 1.05, 1.0, 0.95, 0.9, 0.85, 0.8]
EIGHT = NINE[:4] + NINE[5:]


def band(sample, more=None, warns=None, define=None, schema=None, **source):
    source = {
        "type": "weight",
        "samples": ["b", *(more or ())],
        "set": "LHEScaleWeight",
        "combine": "envelope",
    } | source
    result = small.result(sample, more, luminosity=1, define=define, schema=schema, systematics={"theory": source})
    said = small.own_warnings(result)
    assert any(warns in warning for warning in said) if warns else not [w for w in said if "theory" in w]
    return np.ravel(result.total("b", *(more or ())).sources["theory"]).tolist()


def table(rows, name="LHEScaleWeight", **more):
    return {"files": {name: ak.Array(rows), **more}}


def with_runs(path, rows, sums=NINE, generated=100, **sample):
    runs = {"genEventSumw": [float(generated)], "genEventCount": [generated], "LHEScaleSumw": [sums]}
    small.write(path, Events={"genWeight": np.ones(len(rows)), "LHEScaleWeight": ak.Array(rows)}, Runs=runs)
    scaling = {"cross_section": generated, "sum_of_weights": "runs", "generator_weight": "genWeight"}
    return {"files": path, "weight": "genWeight"} | scaling | sample


@pytest.mark.parametrize(
    ("file", "keys"),
    [
        ("nano_dy.root", {}),
        ("nano_dy.parquet", {}),
        ("nano_dy_rntuple.root", {}),
        ("nano_dy.root", {"members": list(range(1, 33))}),
        ("nano_dy.root", {"set": "pdf", "define": {"pdf": "Alt$(LHEPdfWeight, 1)"}}),
        ("nano_dy.root", {"set": lambda events: events.LHEPdfWeight}),
    ],
)
def test_a_hessian_set_with_alpha_s_in_public_nanoaod(public_data, file, keys):
    events = uproot.open(public_data / "nanoaod/nano_dy.root")["Events"].arrays(["genWeight", "LHEPdfWeight"])
    sums = np.sign(np.asarray(events.genWeight)) @ np.asarray(events.LHEPdfWeight, float)
    expected = np.hypot(np.linalg.norm(sums[1:31] - sums[0]), (sums[32] - sums[31]) / 2)
    sample = {"files": public_data / "nanoaod" / file, "weight": "sign(genWeight)"}
    assert band(sample, **{"set": "LHEPdfWeight", "combine": "hessian"} | keys) == pytest.approx([expected] * 2)


def test_a_slice_a_cap_or_another_name_leaves_the_band_as_it_is(rng):
    factors = np.column_stack(
        [np.ones(200), rng.normal(1, 0.01, (200, 100)), np.outer(rng.normal(0.05, 0.01, 200), [-1, 1]) + 1]
    )
    factors[:, 7] = np.where(np.arange(200) % 3, factors[:, 7], 1.5)
    sums, capped = factors.sum(axis=0), np.minimum(factors, 1.2).sum(axis=0)
    sample, alpha_s = table(factors, "LHEPdfWeight"), (sums[102] - sums[101]) / 2
    for found, expected in [
        (band(sample, set=lambda e: e.LHEPdfWeight[:, 1:101], combine="hessian"), np.linalg.norm(sums[1:101] - 200)),
        (band(sample, set=lambda e: e.LHEPdfWeight[:, 1:], combine="rms"), np.hypot(sums[1:101].std(ddof=1), alpha_s)),
        (band(sample, set=lambda e: e.LHEPdfWeight[:, :101], combine="rms"), sums[1:101].std(ddof=1)),
        (band(sample, set="min(LHEPdfWeight, 1.2)", combine="rms"), np.hypot(capped[1:101].std(ddof=1), alpha_s)),
        (band(table(factors, "pdf"), set="pdf", combine="rms"), np.hypot(sums[1:101].std(ddof=1), alpha_s)),
    ]:
        assert found == pytest.approx([expected] * 2)


def test_a_slice_without_a_central_member_that_matters(rng):
    centre = rng.normal(1.03, 0.02, (200, 1))
    factors = centre * np.column_stack([np.ones(200), rng.normal(1, 0.002, (200, 100))])
    sample = table(factors, "LHEPdfWeight")
    with pytest.raises(InputError, match="leaves out member 0"):
        band(sample, set=lambda e: e.LHEPdfWeight[:, 1:], combine="hessian")
    divided = band(sample, set=lambda e: e.LHEPdfWeight[:, 1:] / e.LHEPdfWeight[:, 0], combine="hessian")
    assert divided == pytest.approx([np.linalg.norm((factors / centre - 1).sum(axis=0))] * 2)
    band(table(factors[:, 1:], "pdf"), set="pdf", combine="hessian", warns="central member")


def test_runs_has_no_sums_of_a_set_that_a_function_redefines(tmp_path):
    sample = with_runs(tmp_path / "b.root", [NINE] * 100)
    with pytest.raises(InputError, match="redefines LHEScaleWeight"):
        band(sample, sum_of_weights="runs", define=lambda e: {name: e[name] ** 2 for name in e.fields})
    assert band(sample, sum_of_weights="runs", define=lambda e: e) == pytest.approx([0, 0], abs=1e-9)


def test_the_nominal_scale_wherever_it_is():
    assert band(table([EIGHT] * 100), central=4) == pytest.approx([20, 20])
    assert band(table([[1.0, *EIGHT]] * 100)) == pytest.approx([20, 20])
    mixed = table([list(np.array(NINE) / 2), EIGHT] * 50)
    with pytest.raises(InputError, match="divided by member 4"):
        band(mixed, set="LHEScaleWeight / LHEScaleWeight[4]")
    advised = "LHEScaleWeight / (Length$(LHEScaleWeight) == 9 ? LHEScaleWeight[4] : 1)"
    assert band(mixed, set=advised) == pytest.approx([20, 20])


def test_one_file_with_scale_weights_of_half_the_size(tmp_path):
    rows = {"a": [NINE] * 300, "half": [list(np.array(NINE) / 2)] * 50}
    files = [small.write(tmp_path / f"{k}.root", Events={"LHEScaleWeight": ak.Array(v)}) for k, v in rows.items()]
    with pytest.raises(InputError, match=r"0.5 times the nominal weight in .*half.root"):
        band({"files": files})


def test_replicas_with_alpha_s_in_public_nanoaod(public_data):
    sample = {"files": public_data / "nanoaod/nanoAOD_2015_CMS_Open_Data_ttbar.root"}
    sums = np.asarray(uproot.open(sample["files"])["Events"]["LHEPdfWeight"].array(), float).sum(axis=0)
    expected = np.hypot(sums[:100].std(ddof=1), (sums[101] - sums[100]) / 2)
    assert band(sample, set="LHEPdfWeight", combine="rms") == pytest.approx([expected] * 2)
    with pytest.raises(InputError, match=r"replicas of the LHAPDF set 292200.*combine: rms"):
        band(sample, set="1 * LHEPdfWeight", combine="hessian")
    assert band(sample, set="PSWeight", warns="placeholder") == [0, 0]


@pytest.mark.parametrize("has_central", [False, True])
def test_the_members_show_whether_the_first_is_central(rng, has_central):
    centre = 1 + has_central * rng.normal(0.03, 0.02, (200, 1))
    factors = centre + rng.normal(0, 0.01, (200, 12)) * ([0, *[1] * 11] if has_central else 1)
    expected = np.linalg.norm((factors - centre).sum(axis=0))
    assert band(table(factors, "pdf"), set="pdf", combine="hessian") == pytest.approx([expected] * 2)


def test_where_they_do_not_the_user_is_asked():
    sample = table([[0.98, 0.99, 1.01, 0.96]] * 100, "pdf")
    keys = {"set": "pdf", "combine": "hessian"}
    assert (
        band(sample, warns="central: 0", **keys) == band(sample, central=False, **keys) == pytest.approx([22**0.5] * 2)
    )
    assert band(sample, central=0, **keys) == pytest.approx([14**0.5] * 2)


@pytest.mark.parametrize("members", [[1, 7], [0, 1, 3, 5, 7, 8], [5], None])
def test_eight_scales_are_numbered_as_the_nine_beside_them(members):
    shifts = 200 * (np.array(NINE)[members or slice(None)] - 1)
    expected = pytest.approx([max(shifts.max(), 0), -shifts.min()])
    eight = {"role": "background"} | table([EIGHT] * 100)
    assert band(table([NINE] * 100), {"eight": eight}, members=members) == expected
    assert band(table([NINE, EIGHT] * 100), members=members) == expected


def test_eight_scales_alone():
    sample = table([EIGHT] * 100)
    assert (
        band(sample, members=[0, 1, 3, 4, 6, 7]) == band(sample, members=[0, 1, 3, 5, 7, 8]) == pytest.approx([20, 20])
    )
    assert band(sample, members=[1, 7], warns="counts those 8") == pytest.approx([15, 20])


@pytest.mark.parametrize("rows", [[NINE, NINE * 4], [[1.0], NINE[:4]], [NINE[4:] + NINE[:4], EIGHT]])
@pytest.mark.parametrize("members", [None, [0]])
def test_other_lengths_are_refused_with_or_without_members(rows, members):
    with pytest.raises(InputError, match=r"source of (its|their) own"):
        band(table(rows * 50, "w"), set="w", members=members)


def test_empty_sets_need_a_fallback(tmp_path):
    sample = table([NINE] * 90 + [[]] * 10)
    with pytest.raises(InputError, match=r"set: Alt\$\(LHEScaleWeight, 1\)"):
        band(sample)
    assert band(sample, set="Alt$(LHEScaleWeight, 1)") == pytest.approx([18, 18])
    sample = {"files": [sample["files"], {"other": np.arange(30)}]}
    assert band(sample, set="Alt$(LHEScaleWeight, 1)") == pytest.approx([18, 18])
    # The whole sample's acceptance is 1, whatever the member.
    sample = with_runs(tmp_path / "b.root", [NINE] * 90 + [[]] * 10, list(0.9 * np.array(NINE)))
    assert band(sample, set="Alt$(LHEScaleWeight, 1)", sum_of_weights="runs") == pytest.approx([0, 0], abs=1e-9)


def test_sums_of_a_skim(tmp_path):
    sample = with_runs(tmp_path / "b.root", [NINE] * 100, [1.0] * 9, generated=1000)
    assert band(sample, sum_of_weights="runs") == pytest.approx([20, 20])
    with pytest.raises(InputError, match=r"skim \(100 of 1000.*Use runs"):
        band(sample, sum_of_weights="events")
    stated = table([NINE] * 100) | {"cross_section": 1, "sum_of_weights": 1000, "generator_weight": 1}
    assert band(stated, sum_of_weights="events", warns="skim") == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.parametrize(("row", "sums"), [(EIGHT, NINE), (NINE, EIGHT)])
def test_sums_of_another_length_than_the_set(tmp_path, row, sums):
    sample = with_runs(tmp_path / "b.root", [list(np.square(row))] * 100, sums)
    assert band(sample, sum_of_weights="runs") == pytest.approx([20, 20])
    assert band(sample | {"selection": "genWeight > 5"}, sum_of_weights="runs") == [0, 0]


def test_ratios_that_a_merge_has_added_up_are_refused(public_data):
    sample = {"files": public_data / "nanoaod/nano_dy.root", "cross_section": 1, "sum_of_weights": "runs"}
    with pytest.raises(InputError, match="added up"):
        band(sample, sum_of_weights="runs")


def test_a_central_member_that_is_off_is_refused_and_the_advice_works():
    sample = table([list(np.array(NINE) / 2)] * 100)
    with pytest.raises(InputError, match=r"0.5 times.*LHEScaleWeight / LHEScaleWeight\[4\]"):
        band(sample)
    assert band(sample, set="LHEScaleWeight / LHEScaleWeight[4]") == pytest.approx([20, 20])


@pytest.mark.parametrize("weights", [np.full(100, 700.0), np.resize([1.0, 1, 1, -1], 100)])
def test_whole_weights_are_refused(weights):
    sample = table(np.outer(weights, NINE), "all", w=weights) | {"weight": "w"}
    with pytest.raises(InputError, match="whole weights"):
        band(sample, set="all")
    assert band(sample, set="all / w") == pytest.approx([0.2 * weights.sum()] * 2)


def test_pairs_of_eigenvectors_and_a_wild_event_are_warned_of(rng):
    shifts = rng.normal(0, 0.01, (100, 6))
    factors = 1 + np.column_stack([np.zeros(100), np.stack([shifts, -shifts], axis=2).reshape(100, -1)])
    keys = {"set": "pdf", "combine": "hessian"}
    right = band(table(factors, "pdf"), members=list(range(1, 13, 2)), **keys)
    assert right == pytest.approx([np.linalg.norm(shifts.sum(axis=0))] * 2)
    assert band(table(factors, "pdf"), warns="pairs", **keys) == pytest.approx(2**0.5 * np.array(right))
    band(table([NINE] * 99 + [[500.0, *NINE[1:]]]), warns="one event")


@pytest.mark.parametrize(("other", "expected"), [([0, 150.0], 3000), ([150.0, 150.0], 3000), ([70.0, 150.0], None)])
def test_a_runs_tree_with_both_spellings(tmp_path, other, expected):
    runs = {"genEventSumw": [150.0, 0], "genEventSumw_": other, "genEventCount": [150, 0], "genEventCount_": [0, 150]}
    path = small.write(tmp_path / "b.root", Events={"genWeight": np.ones(300)}, Runs=runs)
    sample = {"files": path, "weight": "genWeight", "cross_section": 3000, "sum_of_weights": "runs"}
    if expected is None:
        with pytest.raises(InputError, match="different sums"):
            small.result(sample, luminosity=1)
    else:
        result = small.result(sample, luminosity=1)
        assert (result.samples["b"].selected, small.own_warnings(result)) == (pytest.approx(expected), [])


SF, SF_UP, VETO = (
    np.resize([0, 0, 0, 0.5, 2], 100),
    np.resize([3, 0, 7, 1, 2.5], 100),
    np.resize([1.0, 1, 0, 1, 1], 100),
)


@pytest.mark.parametrize(
    ("weight", "ratio", "expected"),
    [
        ("2 * sf * veto", "up / sf", 2 * SF_UP * VETO),
        ("product", "1 + (up - sf) / sf", SF_UP * VETO),
        ("Prod$(sfs)", "Prod$(ups / sfs)", SF_UP**2),
        ("Prod$(sfs)", "Prod$(ups) / Prod$(sfs)", SF_UP**2),
        ("stored", "up / sf", None),
        ("1 - (1 - sf)", "up / (1 - (1 - sf))", None),
        ("sf", lambda events: events.up / events.sf, None),
        ("stored", "sf * 1.5 / sf", 1.5 * SF * VETO),
        ("sf", "sf > 0 ? up / sf : 1", SF_UP * (SF > 0)),
        ("sf", "sf ? up / sf : 1", SF_UP * (SF > 0)),
        ("sf", "sf == 0 ? 1 : up / sf", SF_UP * (SF > 0)),
        ("sf", "Alt$(up / sf, 1)", SF_UP * (SF > 0)),
        ("sf", "up / max(sf, 0.001)", SF_UP * (SF > 0)),
        ("sf * (sf > 0)", "up / sf", SF_UP * (SF > 0)),
        ("Prod$(sfs)", "Prod$(sfs > 0 ? ups / sfs : 1)", SF_UP**2 * (SF > 0)),
        ("Alt$(sfs[0], 1)", "ups[0] / sfs[0]", SF_UP),
        ("veto ? sqrt(sf) : 0", "sqrt(up / sf)", SF_UP**0.5 * VETO),
        ("1e-20 * sf^0.25", "(up / sf)^0.25", 1e-20 * SF_UP**0.25),
        ("sf * sf", "up / sf", SF * SF_UP),
        ("sf", "up / sf^2", None),
    ],
)
def test_a_ratio_whose_divisor_is_zero(weight, ratio, expected):
    columns = {"sf": SF, "up": SF_UP, "veto": VETO, "stored": SF * VETO}
    columns |= {"sfs": np.column_stack([SF, SF]), "ups": np.column_stack([SF_UP, SF_UP])}
    keys = {"define": {"product": "sf * veto"}, "systematics": {"sf": {"type": "weight", "samples": "b", "up": ratio}}}
    if expected is None:
        with pytest.raises(InputError, match="divides by 0"), np.errstate(all="ignore"):
            small.result({"files": columns, "weight": weight}, **keys)
    else:
        varied = small.result({"files": columns, "weight": weight}, **keys).samples["b"].varied("sf")
        assert varied[0].sum() == pytest.approx(expected.sum(), rel=1e-9, abs=0)
