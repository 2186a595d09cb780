"""Python functions as coffea's users write them, on public NanoAOD, against plain awkward."""

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea.nanoevents import NanoAODSchema
from coffea.processor import IterativeExecutor, Runner

from pders_hep import Analysis, InputError, PDERSProcessor, run, train

pytestmark = pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning", "ignore:Missing cross-reference")


@pytest.fixture(scope="module")
def nano(public_data, tmp_path_factory):
    """Two files with few branches, which open quickly, and the second's arrays."""
    tree, folder = uproot.open(public_data / "nanoaod/nano_dy.root")["Events"], tmp_path_factory.mktemp("nano")
    columns = {name: tree[name].array() for name in ("run", "luminosityBlock", "event", "MET_pt", "MET_phi")}
    for name, more in (("Jet", []), ("Muon", ["charge", "jetIdx"])):
        columns[name] = ak.zip({key: tree[f"{name}_{key}"].array() for key in ("pt", "eta", "phi", "mass", *more)})
    for name in "sb":
        with uproot.recreate(folder / f"{name}.root") as file:
            file.mktree("Events", {key: values.type.content for key, values in columns.items()}).extend(columns)
    return folder, ak.Array(columns)


def results(nano, weight, up=None, **keys):
    """From run, and from a Runner."""
    samples = {
        name: {"role": role, "files": nano[0] / f"{name}.root"}
        for name, role in zip("sb", ("signal", "background"), strict=True)
    }
    samples["b"]["weight"] = weight
    source = {"type": "features", "samples": "b", "up": up or {"Jet_pt": "Jet_pt * 1.5"}}
    keys = {"features": ["MET_phi"], "bootstrap": 0, "bins": 1, "systematics": {"jes": source}} | keys
    analysis = Analysis(samples=samples, schema="nanoaod", **keys)
    model = train(analysis)
    processor = PDERSProcessor(analysis, model)

    def process(events):
        processor.evaluate(events)  # whose changes must not reach the next call
        return processor.process(events)

    runner = Runner(IterativeExecutor(), schema=NanoAODSchema, chunksize=25, metadata_cache={})
    return run(analysis, model=model, chunksize=25), processor.result(runner(analysis.fileset(), process))


def assert_yields(found, nominal, up):
    for result in found:
        yields = result.samples["b"]
        assert [yields.values.sum(), yields.varied("jes")[0].sum()] == pytest.approx([nominal, up], rel=1e-5)
        assert not [warning for warning in result.warnings if "in place" in warning]


def in_place(events):
    events["Jet", "pt"] = events.Jet.pt * 2
    return {"ht": ak.sum(events.Jet.pt, axis=1)}


def through_numpy(events):
    values = ak.to_numpy(ak.flatten(events.Jet.pt))
    values *= 2
    return {"ht": ak.sum(events.Jet.pt, axis=1)}


def adding_a_field(events):
    events["ht"] = in_place(events)["ht"]


def returning_the_events(events):
    adding_a_field(events)
    return events


def scaling_in_place(events):
    events["Jet", "pt"] = events.Jet.pt * 1.5
    return events.Jet.pt


@pytest.mark.parametrize("up", [{"Jet.pt": "Jet.pt * 1.5"}, {"Jet_pt": scaling_in_place}], ids=["text", "function"])
@pytest.mark.parametrize("define", [in_place, through_numpy, adding_a_field, returning_the_events])
def test_a_change_in_place_is_made_once(nano, define, up):
    total = ak.sum(nano[1].Jet.pt)
    assert_yields(results(nano, "ht", up, define=define), 2 * total, 3 * total)


def test_other_functions_see_the_change_and_expressions_are_warned_of(nano):
    total = ak.sum(nano[1].Jet.pt)
    assert_yields(results(nano, lambda events: ak.sum(events.Jet.pt, axis=1), define=in_place), 2 * total, 3 * total)
    for result in results(nano, "Sum$(Jet_pt)", define=in_place):
        assert result.samples["b"].selected == pytest.approx(total, rel=1e-5)
        assert any("changes Jet.pt in place" in warning for warning in result.warnings)


def test_a_table_in_memory_stays_as_it_is():
    def doubled(events):
        values = np.asarray(events.x)
        values *= 2
        return values

    tables = [ak.Array({"x": np.arange(50.0 + at)}) for at in range(2)]
    samples = {
        role: {"role": role, "files": table} for role, table in zip(("signal", "background"), tables, strict=True)
    }
    result = run(Analysis(samples=samples, features=["x"], weight=doubled, bootstrap=0))
    assert (result.samples["signal"].selected, ak.sum(tables[0].x)) == (2450, 1225)


@pytest.mark.parametrize(
    "weight", [lambda events: ak.sum(events.Muon.matched_jet.pt, axis=1), "Sum$(Muon.matched_jet.pt)"]
)
def test_a_variation_reaches_cross_references(nano, weight):
    events = nano[1]
    total = ak.sum(events.Jet.pt[events.Muon.jetIdx[events.Muon.jetIdx >= 0]])
    assert_yields(results(nano, weight), total, 1.5 * total)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("Sum$(jets.pt) + Sum$(jets_mass)", lambda jets: jets.pt + jets.mass),
        ("Alt$(jets[1].pt, 0) + Alt$(lead.pt, 0)", lambda jets: jets.pt[:, :2]),
        ("Length$(jets) + jets.size() + njets", lambda jets: 3 * ak.num(jets)),
        ("Sum$(abs(jets.px) + abs(jets.Px()))", lambda jets: 2 * abs(jets.pt * np.cos(jets.phi))),
        ("Sum$(Jet.pt)", lambda jets: jets.pt),
    ],
)
def test_a_collection_that_a_function_returns(nano, text, meaning):
    def objects(events):
        jets = events.Jet[events.Jet.pt > 30]
        return {"jets": jets, "Jet": jets, "lead": ak.firsts(jets)}

    versions = (ak.with_field(nano[1].Jet, nano[1].Jet.pt * factor, "pt") for factor in (1, 1.5))
    expected = (ak.sum(meaning(jets[jets.pt > 30])) for jets in versions)
    assert_yields(results(nano, text, {"Jet.pt": "Jet.pt * 1.5"}, define=objects), *expected)


def test_a_collections_member_can_be_replaced_and_misspelt(nano):
    define, jets = {"jets": lambda events: events.Jet[events.Jet.pt > 30]}, nano[1].Jet[nano[1].Jet.pt > 30]
    total = ak.sum(abs(jets.pt * np.cos(jets.phi)))
    assert_yields(results(nano, "Sum$(abs(jets.px))", {"jets.pt": "jets.pt * 2"}, define=define), total, 2 * total)
    with pytest.raises(InputError, match=r"'jets' has no such member\. Did you mean 'pt'"):
        results(nano, "Sum$(jets.ptt)", define=define)


def with_uncertainty(events):
    events["Jet", "pt"] = events.Jet.pt * 2
    events["Jet", "pt_up"] = events.Jet.pt * 1.5
    return {"ht": ak.sum(events.Jet.pt, axis=1), "factor": np.full(len(events), 1.5)}


@pytest.mark.parametrize("new", [lambda events: events.Jet.pt_up, "Jet.pt_up", "Jet_pt * Jet.pt_up / Jet_pt"])
def test_a_variation_that_would_be_corrected_twice_is_refused(nano, new):
    with pytest.raises(InputError, match="a second time"):
        results(nano, "ht", {"Jet_pt": new}, define=with_uncertainty)


def test_a_variation_may_use_what_functions_add_to_an_unchanged_branch_or_to_the_event(nano):
    def adding(events):
        events["Jet", "pt_up"] = events.Jet.pt * 1.5
        return {"ht": ak.sum(events.Jet.pt, axis=1)}

    total = ak.sum(nano[1].Jet.pt)
    for new in (lambda events: events.Jet.pt_up, "Jet.pt_up"):
        assert_yields(results(nano, "ht", {"Jet_pt": new}, define=adding), total, 1.5 * total)
    assert_yields(results(nano, "ht", {"Jet_pt": "Jet_pt * factor"}, define=with_uncertainty), 2 * total, 3 * total)


def correcting(events):
    events["Jet", "corrected"] = events.Jet.pt * 2
    events["scale"] = np.ones(len(events))
    return events


def selecting(events):
    events["good"] = events.Jet[events.Jet.corrected * events.scale > 60]
    return events.good


def counting(events):
    return ak.sum(events.Jet.corrected * events.scale > 60, axis=1)


@pytest.mark.parametrize(
    "up", [{"Jet.corrected": "Jet.corrected * 1.5"}, {"scale": "scale * 1.5"}], ids=["jet", "event"]
)
@pytest.mark.parametrize(
    ("define", "weight"),
    [
        (correcting, counting),
        (lambda events: {"n": len(correcting(events))}, counting),
        ({"unused": correcting, "n": counting}, "n"),
        ({"unused": correcting, "broken": lambda events: events.GenJet.pt, "also": selecting}, "Length$(good)"),
    ],
)
def test_a_field_that_a_function_adds_is_varied_for_the_later_ones(nano, define, weight, up):
    pt = nano[1].Jet.pt
    assert_yields(results(nano, weight, up, define=define), ak.sum(pt > 30), ak.sum(pt > 20))


def test_functions_under_define_run_in_their_order_whichever_is_used_first(nano):
    def total_pt(events):
        return ak.sum(events.Jet.pt, axis=1)

    define = {"before": total_pt, "scaled": scaling_in_place, "after": lambda events: total_pt(events)}
    total = ak.sum(nano[1].Jet.pt)
    for weight in (
        "after + 10 * before",
        "10 * before + after + 0 * Sum$(scaled)",
        "0 * Sum$(scaled) + 10 * before + after",
    ):
        assert_yields(results(nano, weight, define=define), 11.5 * total, 1.5 * 11.5 * total)


def test_a_note_in_the_metadata_holds_for_one_version_of_the_events(nano):
    def once(events):
        if not events.metadata.get("is_corrected"):
            in_place(events)
            events.metadata["is_corrected"] = True
        return {"ht": ak.sum(events.Jet.pt, axis=1)}

    total = ak.sum(nano[1].Jet.pt)
    assert_yields(results(nano, "ht", define=once), 2 * total, 3 * total)


def cutting_in_place(events):
    events["Jet"] = events.Jet[events.Jet.pt > 30]


def returning_the_cut(events):
    return {"Jet": events.Jet[events.Jet.pt > 30]}


@pytest.mark.parametrize("define", [cutting_in_place, returning_the_cut])
@pytest.mark.parametrize("weight", ["nJet", "Length$(Jet_pt)"])
def test_a_stored_branch_beside_a_collection_that_is_cut_is_warned_of(nano, define, weight):
    for result in results(nano, weight, {"MET_phi": "MET_phi * 2"}, define=define):
        assert result.samples["b"].selected == ak.count(nano[1].Jet.pt)
        assert any("stored" in warning for warning in result.warnings if warning.startswith("A function"))
