"""A stored model notices when Python code gives its features other values, whatever the cause."""

import awkward as ak
import numpy as np
import pytest
import uproot
import yaml
from coffea.nanoevents import BaseSchema, NanoEventsFactory
from coffea.processor import IterativeExecutor, Runner

from pders_hep import Analysis, InputError, PDERSProcessor, PDERSWarning, load, run, train

CODE = """\
import pathlib

import numpy as np

SETTINGS = pathlib.Path(__file__).with_name("settings.txt")


def by_year(events):
    return events.y * (1.001 if dict(events.metadata).get("year") == 2018 else 1)


def by_dataset(events):
    return events.y * (2 if events.metadata.get("dataset") == "data" else 1)


def correcting_signal(events):
    if events.metadata["dataset"] == "sig":
        events["y"] = events.y * 2
    return {}


def by_file(events):
    return events.y * float(SETTINGS.read_text())


def numbered(events):
    return events.event + int(SETTINGS.read_text())


def plain(events):
    return events.y


def noisy(events):
    return events.y + np.random.default_rng().normal(size=len(events))


def correcting(events):
    events["y"] = events.y * 1.1
    return events.x > -2


def noting(events):
    events.metadata["year"] = 2018
    return events.x > -2


def marking(events):
    events["is_high"] = events.y > 0
    return events.x > -2
"""


@pytest.fixture
def written(toy, tmp_path):
    """Writes an analysis whose second feature is this function, and whose samples are all of this year."""
    (tmp_path / "code.py").write_text(CODE)

    def write(function, year=2017, setting=1, **keys):
        (tmp_path / "settings.txt").write_text(str(setting))
        samples = {name: {"metadata": {"year": year}} for name in ("sig", "bkg", "top", "data")}
        features = {"x": "x", "f": f"code.py:{function}"}
        return toy.yaml(tmp_path / "analysis.yaml", features=features, samples=samples, bootstrap=0, **keys)

    return write


def about_features(warnings):
    return [warning for warning in warnings if warning.startswith(("The values of", "The feature", "The event_id"))]


@pytest.mark.parametrize(
    ("function", "keys", "edit", "named"),
    [
        ("by_year", {}, {"year": 2018}, "the feature 'f'"),
        ("by_file", {}, {"setting": -1}, "the feature 'f'"),
        ("plain", {"event_id": "code.py:numbered"}, {"setting": 2}, "the event_id"),
        ("plain", {}, {"selection": "code.py:correcting"}, "the feature 'f'"),
    ],
)
def test_changed_values_are_warned_of(written, tmp_path, command, toy, function, keys, edit, named):
    train(Analysis.from_file(written(function, **keys))).save(tmp_path / "model")
    model = load(tmp_path / "model")
    unchanged = Analysis.from_file(written(function, **keys, selection="x > -1", weight="gen"))
    assert not about_features(run(unchanged, model=model, chunksize=170).warnings)
    path, message = written(function, **keys | edit), f"The values of {named} in sample 'sig'"
    assert any(message in warning for warning in run(Analysis.from_file(path), model=model).warnings)
    with pytest.warns(PDERSWarning, match=message):
        PDERSProcessor(Analysis.from_file(path), model)
    options = "--model", tmp_path / "model", "--analysis", path, "-o", tmp_path / "out"
    assert message in " ".join(command("annotate", toy.folder / "data_0.root", *options)[2].split())


def test_a_renamed_sample_is_still_checked(toy, written):
    model = train(Analysis.from_file(written("by_file")))
    samples = {f"new {name}": keys for name, keys in toy.keys()["samples"].items()}
    renamed = Analysis.from_file(written("by_file", setting=2), samples=samples)
    assert "in sample 'new sig'" in about_features(run(renamed, model=model).warnings)[0]


@pytest.mark.parametrize(
    ("function", "selection", "words"),
    [
        ("plain", "correcting", "call neither"),
        ("by_year", "noting", "call neither"),
        ("noisy", "marking", "other values each time"),
        ("plain", "marking", None),
    ],
)
def test_a_feature_that_cannot_be_had_again_is_warned_of(written, toy, tmp_path, command, function, selection, words):
    analysis = Analysis.from_file(path := written(function, selection=f"code.py:{selection}"))
    (model := train(analysis)).save(tmp_path / "model")
    assert [words in warning for warning in about_features(run(analysis, model=model).warnings)] == [True] * bool(words)
    options = "--model", tmp_path / "model", "--analysis", path, "-o", tmp_path / "out"
    message = " ".join(command("annotate", toy.folder / "data_0.root", *options)[2].split())
    assert words in message if words else "warning" not in message


def test_annotate_takes_the_metadata_of_a_files_sample_or_refuses(written, toy, tmp_path, command):
    (tmp_path / "code.py").write_text(CODE.replace("1.001", "2"))
    samples = toy.keys()["samples"]
    samples["data"] |= {"metadata": {"year": 2018}}  # which the training never sees
    keys = {"features": {"x": "x", "f": "code.py:by_year"}, "samples": samples}
    (model := train(Analysis.from_file(path := toy.yaml(tmp_path / "a.yaml", **keys)))).save(tmp_path / "model")
    x, y, event = (ak.to_numpy(toy.columns["data"][name][:266]) for name in ("x", "y", "event"))
    expected = model.evaluate(np.column_stack([x, 2 * y]), event).d
    (copy := tmp_path / "copy.root").write_bytes((toy.folder / "data_0.root").read_bytes())
    elsewhere = toy.yaml(tmp_path / "b.yaml", **keys, folder="gone")
    options = "--model", tmp_path / "model", "-o", tmp_path / "out", "--analysis"
    for file, *more in (
        (toy.folder / "data_0.root", path),
        (toy.folder / "data_0.root", path, "--sample=sig"),  # which is for the files that no sample lists
        (copy, path, "--sample=data"),
        (copy, elsewhere, "--sample=data"),
    ):
        assert command("annotate", file, *options, *more)[0] == 0
        found = uproot.open(f"{tmp_path}/out/{file.stem}.pders.root:pders")["D"].array()
        np.testing.assert_allclose(found, expected, atol=1e-6)
    both = copy, toy.folder / "sig_0.root", *options, elsewhere
    assert "All these files" in command("annotate", *both, "--sample=data", "-o", tmp_path / "both")[2]
    for more, words in (([path], "Name it with --sample"), ([path, "--sample=date"], "No sample 'date'")):
        status, _, message = command("annotate", copy, *options, *more)
        assert (status, words in " ".join(message.split())) == (2, True)


@pytest.mark.parametrize(("year", "status"), [(2017, 0), (2018, 2)])
def test_a_shared_file_has_the_metadata_on_which_its_samples_agree(toy, tmp_path, command, year, status):
    (tmp_path / "code.py").write_text(CODE)
    top = toy.keys()["samples"]["top"] | {"shares_files": True}
    samples = {"top": top | {"extra_selection": "x < 0", "metadata": {"year": 2017}}}
    samples["rest"] = top | {"extra_selection": "x >= 0", "metadata": {"year": year}}
    path = toy.yaml(tmp_path / "a.yaml", features={"x": "x", "f": "code.py:by_year"}, samples=samples)
    train(Analysis.from_file(path)).save(tmp_path / "model")
    options = "--model", tmp_path / "model", "--analysis", path, "-o", tmp_path / "out"
    assert command("annotate", toy.folder / "top_0.root", *options)[0] == status


def test_each_tree_of_a_file_has_its_own_samples_metadata(toy, tmp_path, command):
    (tmp_path / "code.py").write_text(CODE.replace("1.001", "2"))
    columns = {name: {key: toy.columns[name][key][:300] for key in ("x", "y", "event")} for name in ("sig", "bkg")}
    with uproot.recreate(tmp_path / "all.root") as file:
        for name, own in columns.items():
            file.mktree(name, {key: ak.to_numpy(values).dtype for key, values in own.items()}).extend(own)
    samples = {"sig": {"role": "signal", "metadata": {"year": 2018}}, "bkg": {"role": "background"}}
    samples = {name: keys | {"files": f"all.root:{name}"} for name, keys in samples.items()}
    keys = {"samples": samples, "features": {"x": "x", "f": "code.py:by_year"}, "event_id": "event"}
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    (model := train(Analysis.from_file(tmp_path / "a.yaml"))).save(tmp_path / "model")
    options = "--model", tmp_path / "model", "--analysis", tmp_path / "a.yaml", "-o", tmp_path / "out"
    assert command("annotate", *(f"{tmp_path}/all.root:{name}" for name in samples), *options)[0] == 0
    for name, scale in (("sig", 2), ("bkg", 1)):
        x, y, event = map(ak.to_numpy, columns[name].values())
        (friend,) = (tmp_path / "out").glob(f"*{name}*")
        expected = model.evaluate(np.column_stack([x, scale * y]), event).d
        np.testing.assert_allclose(uproot.open(f"{friend}:pders")["D"].array(), expected, atol=1e-6)


def test_a_runners_own_fileset_need_not_repeat_the_metadata(written, tmp_path):
    (tmp_path / "code.py").write_text(CODE.replace("1.001", "2"))
    analysis = Analysis.from_file(written("by_year", year=2018))
    processor = PDERSProcessor(analysis, model := train(analysis))
    fileset = {name: {"files": dataset["files"]} for name, dataset in analysis.fileset().items()}
    output = Runner(IterativeExecutor(status=False), schema=BaseSchema, metadata_cache={})(fileset, processor)
    np.testing.assert_allclose(
        processor.result(output).samples["sig"].values, run(analysis, model=model).samples["sig"].values
    )


def test_events_that_are_cut_keep_their_samples_metadata(written, toy, tmp_path):
    (tmp_path / "code.py").write_text(CODE.replace("1.001", "2"))
    analysis = Analysis.from_file(written("by_year", year=2018))
    processor = PDERSProcessor(analysis, model := train(analysis))
    file = {toy.folder / "sig_0.root": "Events"}
    events = NanoEventsFactory.from_root(file, schemaclass=BaseSchema, metadata={"dataset": "sig"}).events()
    for own in (events, events[events.x > 0], events[::-1], events[5:90][[3, 1, 60]]):
        x, y, event = (ak.to_numpy(own[name]) for name in ("x", "y", "event"))
        np.testing.assert_allclose(processor.evaluate(own).d, model.evaluate(np.column_stack([x, 2 * y]), event).d)


def test_a_file_under_another_samples_name_is_refused(toy, toy_model):
    fileset = (analysis := toy.analysis()).fileset()
    runner = Runner(IterativeExecutor(status=False), schema=BaseSchema, metadata_cache={})
    with pytest.raises(Exception, match=r"Failed processing|lists under") as caught:
        runner({"sig": fileset["bkg"]}, PDERSProcessor(analysis, toy_model))
    assert "lists under 'bkg'" in f"{caught.value} {caught.value.__cause__}"


def test_the_dataset_of_an_unlisted_file_is_not_taken_to_be_absent(toy, tmp_path, command):
    (tmp_path / "code.py").write_text(CODE)
    path = toy.yaml(tmp_path / "a.yaml", features=["x", "code.py:by_dataset"])
    train(Analysis.from_file(path)).save(tmp_path / "model")
    (copy := tmp_path / "copy.root").write_bytes((toy.folder / "data_0.root").read_bytes())
    status, _, message = command("annotate", copy, "--model", tmp_path / "model", "--analysis", path, "-o", tmp_path)
    assert (status, "events.metadata['dataset']" in message) == (2, True)


@pytest.mark.parametrize("define", ["code.py:correcting_signal", ["code.py:correcting_signal"]])
def test_a_function_may_correct_some_samples_alone(written, toy, define):
    model = train(Analysis.from_file(written("plain", define=define, selection="x > -9")))
    x, y = toy.column("sig", "x"), toy.column("sig", "y")
    result = run(Analysis.from_file(written("plain", define=define, selection="x > -9")), model=model)
    d = model.evaluate(np.column_stack([x, 2 * y]), toy.columns["sig"]["event"]).d
    np.testing.assert_allclose(
        result.samples["sig"].values, np.histogram(d, result.edges, weights=toy.weights("sig"))[0]
    )


def test_an_amended_dataset_keeps_its_other_metadata(toy):
    fileset = {name: {"files": {str(toy.folder / f"{name}_0.root"): "Events"}} for name in ("sig", "bkg")}
    fileset["sig"]["metadata"] = {"year": 2018}
    samples = {
        "sig": {"role": "signal", "weight": 1, "metadata": {"more": 1}},
        "bkg": {"role": "background", "weight": 1},
    }
    analysis = Analysis(fileset=fileset, samples=samples, features=["x"])
    assert analysis.fileset()["sig"]["metadata"] == {"year": 2018, "more": 1}


@pytest.mark.parametrize(("keys", "count"), [({}, 1), ({"cross_section": 2}, 0)])
def test_an_amended_xsec_in_the_metadata_is_warned_of(toy, keys, count):
    fileset = {name: {"files": {str(toy.folder / f"{name}_0.root"): "Events"}, "xsec": 1} for name in ("sig", "bkg")}
    samples = {"sig": {"role": "signal", "metadata": {"xsec": 2, "year": 2018}, **keys}}
    analysis = Analysis(fileset=fileset, samples=samples, features=["x"], luminosity=1, sum_of_weights=100)
    assert sum("only reaches your functions" in warning for warning in run(analysis).warnings) == count


@pytest.mark.filterwarnings("ignore:Missing cross-reference")
@pytest.mark.parametrize("changed", ["Jet", "Muon"])
def test_events_after_a_cut_are_refused_if_a_cross_reference_would_miss_a_correction(public_data, changed):
    def objects(events):
        events[changed, "pt"] = events[changed].pt * 1.5
        return {"ratio": ak.sum(events.Muon.pt / events.Muon.matched_jet.pt, axis=1)}

    files = {"signal": "nano_dy.root", "background": "nano_dimuon.root"}
    samples = {role: {"role": role, "files": public_data / "nanoaod" / file} for role, file in files.items()}
    keys = {"define": objects, "features": ["ratio", "MET_pt"], "event_id": "event", "folds": 2}
    analysis = Analysis(samples=samples, schema="nanoaod", tree="Events", **keys)
    processor = PDERSProcessor(analysis, train(analysis))
    events = NanoEventsFactory.from_root(
        {samples["signal"]["files"]: "Events"}, metadata={"dataset": "signal"}
    ).events()
    kept, whole = events.MET.pt > 20, processor.evaluate(events).d
    if changed == "Muon":
        np.testing.assert_allclose(processor.evaluate(events[kept]).d, whole[kept])
    else:
        with pytest.raises(InputError, match="'ratio' follows a cross-reference"):
            processor.evaluate(events[kept])


def test_annotate_needs_no_ntuple_of_the_analysis(written, toy, tmp_path, command):
    train(Analysis.from_file(written("plain"))).save(tmp_path / "model")
    options = "--model", tmp_path / "model", "--analysis", written("plain", folder="gone"), "-o", tmp_path / "out"
    status, _, message = command("annotate", toy.folder / "data_0.root", *options)
    assert (status, "warning" in message) == (0, False)
