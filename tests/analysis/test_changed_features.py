"""A stored model notices when Python code gives its features other values, whatever the cause."""

import awkward as ak
import numpy as np
import pytest
import uproot

from pders_hep import Analysis, PDERSProcessor, PDERSWarning, load, run, train

CODE = """\
import pathlib

import numpy as np

SETTINGS = pathlib.Path(__file__).with_name("settings.txt")


def by_year(events):
    return events.y * (1.001 if events.metadata.get("year") == 2018 else 1)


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
    return [warning for warning in warnings if warning.startswith(("The values of", "The feature"))]


@pytest.mark.parametrize(
    ("function", "keys", "edit", "named"),
    [
        ("by_year", {}, {"year": 2018}, "'f'"),
        ("by_file", {}, {"setting": -1}, "'f'"),
        ("plain", {"event_id": "code.py:numbered"}, {"setting": 2}, "the event_id"),
        ("plain", {}, {"selection": "code.py:correcting"}, "'f'"),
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


def test_unseeded_noise_is_no_change(written):
    analysis = Analysis.from_file(written("noisy", selection="code.py:marking"))
    assert not about_features(run(analysis, model=train(analysis)).warnings)


@pytest.mark.parametrize(("selection", "count"), [("correcting", 1), ("marking", 0)])
def test_a_feature_that_reads_what_the_selection_changes_is_warned_of(written, selection, count):
    warnings = about_features(run(Analysis.from_file(written("plain", selection=f"code.py:{selection}"))).warnings)
    assert ["`annotate` and `evaluate` call neither" in warning for warning in warnings] == [True] * count


def test_annotate_takes_the_metadata_of_a_files_sample_or_refuses(written, toy, tmp_path, command):
    (tmp_path / "code.py").write_text(CODE.replace("1.001", "2"))
    (model := train(Analysis.from_file(path := written("by_year", year=2018)))).save(tmp_path / "model")
    options = "--model", tmp_path / "model", "--analysis", path, "-o", tmp_path / "out"
    assert command("annotate", toy.folder / "data_0.root", *options)[0] == 0
    x, y, event = (ak.to_numpy(toy.columns["data"][name][:266]) for name in ("x", "y", "event"))
    expected = model.evaluate(np.column_stack([x, 2 * y]), event).d
    np.testing.assert_allclose(uproot.open(f"{tmp_path}/out/data_0.pders.root:pders")["D"].array(), expected, atol=1e-6)

    (tmp_path / "unlisted.root").write_bytes((toy.folder / "data_0.root").read_bytes())
    status, _, message = command("annotate", tmp_path / "unlisted.root", *options)
    assert (status, "depends on events.metadata" in message) == (2, True)


def test_annotate_needs_no_ntuple_of_the_analysis(written, toy, tmp_path, command):
    train(Analysis.from_file(written("plain"))).save(tmp_path / "model")
    options = "--model", tmp_path / "model", "--analysis", written("plain", folder="gone"), "-o", tmp_path / "out"
    status, _, message = command("annotate", toy.folder / "data_0.root", *options)
    assert (status, "warning" in message) == (0, False)
