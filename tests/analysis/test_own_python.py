"""FILE.py:NAME, and definitions that are read in order."""

import json
import shutil

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea.processor import DaskExecutor, FuturesExecutor
from distributed import Client, LocalCluster

from pders_hep import Analysis, InputError, Result, load, run, train

OBJECTS = """\
import awkward as ak
from thresholds import LEAST


def jets(events):
    return {"hard": events.jet_pt[events.jet_pt > LEAST]}


def ht(events):
    return ak.sum(events.hard, axis=1) / 100


def broken(events):
    return 1 // 0
"""
AS_TEXT = {"define": {"ht": "Sum$(jet_pt * (jet_pt > 30)) / 100"}, "features": ["x", "ht"], "selection": "ht < 2"}
AS_CODE = {"define": ["objects.py:jets", {"sum": "Sum$(hard) / 100"}], "features": ["x", "objects.py:ht"]}
JES = {"jes": {"type": "features", "up": {"jet_pt": "jet_pt * 1.25"}}}


@pytest.fixture
def code(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/objects.py").write_text(OBJECTS)
    (tmp_path / "code/thresholds.py").write_text("LEAST = 30\n")
    return tmp_path / "code"


def in_code(toy, code, **changes):
    return toy.yaml(code / "analysis.yaml", **AS_CODE | {"selection": "sum < 2", "systematics": JES} | changes)


def assert_as_with_text(toy, result):
    for name, expected in run(toy.analysis(**AS_TEXT, systematics=JES)).samples.items():
        found = result.samples[name]
        np.testing.assert_allclose(found.values, expected.values)
        np.testing.assert_allclose(found.bands["total"], expected.bands["total"], rtol=1e-5, atol=1e-9)


def test_functions_give_what_expressions_do_in_other_processes(toy, code):
    analysis = Analysis.from_file(in_code(toy, code))
    assert_as_with_text(toy, run(analysis, executor=FuturesExecutor(workers=2, status=False)))


def test_dasks_workers_need_no_file(toy, code):
    analysis = Analysis.from_file(in_code(toy, code))
    shutil.rmtree(code)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1, "n_workers": 1}
    with LocalCluster(**local) as cluster, Client(cluster) as client:
        assert_as_with_text(toy, run(analysis, executor=DaskExecutor(client=client, status=False)))


def test_an_edit_of_an_imported_module_counts_in_the_same_process(toy, code):
    def selected():
        return run(Analysis.from_file(in_code(toy, code, systematics={}))).samples["data"].entries

    def expected(least):
        pt = toy.columns["data"]["jet_pt"]
        return np.count_nonzero(ak.sum(pt[pt > least], axis=1) < 200)

    assert selected() == expected(30)
    (code / "thresholds.py").write_text("LEAST = 70\n")
    assert selected() == expected(70) != expected(30)


def test_an_error_shows_the_line_and_the_sample(toy, code, command):
    path = in_code(toy, code, samples={"top": {"extra_weight": "objects.py:broken"}})
    status, _, message = command("train", path, "-o", code / "model")
    assert status == 2
    for part in ("objects.py", "14", "'top'", "ZeroDivisionError"):
        assert part in message


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"selection": "object.py:ht"}, "object.py"),
        ({"selection": "objects.py:jet"}, "Did you mean 'jets'"),
        ({"define": [{"a": "b"}, {"b": "x"}, "objects.py:jets"], "selection": "a > 0"}, "read in order"),
        ({"define": ["objects.py:jets", {"hard": "x"}], "selection": "x > -9"}, "hard"),
    ],
)
def test_mistakes_are_named(toy, code, changes, message):
    with pytest.raises(InputError, match=message):
        train(Analysis.from_file(in_code(toy, code, **changes)))


def test_stored_files_run_no_code_and_annotate_takes_it_from_the_analysis(toy, code, command, tmp_path):
    (code / "thresholds.py").write_text(f"LEAST = 30\nopen({str(tmp_path / 'ran')!r}, 'w').close()\n")
    analysis = Analysis.from_file(path := in_code(toy, code, systematics={}))
    (model := train(analysis)).save(tmp_path / "model")
    run(analysis, model=model).save(tmp_path / "result")
    (tmp_path / "ran").unlink()
    load(tmp_path / "model"), Result.load(tmp_path / "result")
    annotate = "annotate", toy.folder / "data_0.root", "--model", tmp_path / "model", "-o", tmp_path / "out"
    status, _, message = command(*annotate)
    assert (status, "--analysis" in message, (tmp_path / "ran").exists()) == (2, True, False)

    assert command(*annotate, "--analysis", path)[0] == 0
    columns = {name: values[:266] for name, values in toy.columns["data"].items()}
    ht = ak.to_numpy(ak.sum(columns["jet_pt"][columns["jet_pt"] > 30], axis=1) / 100)
    expected = model.evaluate(np.column_stack([columns["x"], ht]), columns["event"]).d
    np.testing.assert_allclose(uproot.open(f"{tmp_path}/out/data_0.pders.root:pders")["D"].array(), expected, atol=1e-6)

    (code / "thresholds.py").write_text("LEAST = 31\n")
    assert command(*annotate, "--analysis", path)[0] == 2


def test_functions_see_a_list_of_expressions_and_its_model_holds_to_them(toy):
    def with_factor(factor):
        return toy.analysis(define=[{"x": f"x * {factor}"}], features={"x2": lambda events: events.x, "y": "y"})

    plain = run(toy.analysis(features={"x2": "x * 2", "y": "y"}))
    np.testing.assert_allclose(
        run(with_factor(2), model=(model := train(with_factor(2)))).samples["sig"].values, plain.samples["sig"].values
    )
    with pytest.raises(InputError, match="definition 'x'"):
        run(with_factor(3), model=model)


def test_a_model_holds_to_what_a_named_function_of_the_list_may_read(toy):
    def analysis(k, later):
        define = [{"k": k}, {"v": lambda events: events.k * events.x}, {"later": later}]
        return toy.analysis(define=define, features=["v", "y"])

    model = train(analysis(1, 1))
    assert run(analysis(1, 2), model=model).samples["sig"].entries
    with pytest.raises(InputError, match="definition 'k'"):
        run(analysis(3, 1), model=model)


def test_a_model_takes_a_new_function_under_define_only_if_it_has_a_name(toy, toy_model):
    with pytest.raises(InputError, match=r"trained without a function under define.*give it a name"):
        run(toy.analysis(define=[lambda events: {"x": events.x * 2}]), model=toy_model)
    named = toy.analysis(define={"is_high": lambda events: events.x > 0}, regions={"high": "is_high"})
    expected = np.count_nonzero(toy.selected("sig") & (toy.column("sig", "x") > 0))
    assert run(named, model=toy_model).samples["sig"].entries == expected


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_definition_may_not_hide_a_collections_branch_from_functions(public_data):
    files = [public_data / "nanoaod/nanoAOD_2015_CMS_Open_Data_ttbar.root"]
    samples = {role: {"role": role, "files": files, "shares_files": True} for role in ("signal", "background")}
    keys = {"define": [{"Jet_pt": "Jet_pt * 1.2"}], "selection": lambda events: ak.any(events.Jet.pt > 30, axis=1)}
    with pytest.raises(InputError, match=r"events\.Jet\.pt"):
        train(Analysis(samples=samples, features=["MET_pt"], schema="nanoaod", **keys))


@pytest.mark.parametrize("least", ["LEAST", "int(LEAST)"], ids=["number", "word"])
def test_a_model_holds_to_the_constants_that_its_code_reads_from_a_file(toy, code, least):
    (code / "objects.py").write_text(OBJECTS.replace("> LEAST", f"> {least}"))
    kind = int if least == "LEAST" else str
    reading = (
        "import json, pathlib\nLEAST = json.loads((pathlib.Path(__file__).parent / 'cuts.json').read_text())['pt']\n"
    )
    (code / "thresholds.py").write_text(reading)

    def analysis(value):
        (code / "cuts.json").write_text(json.dumps({"pt": kind(value)}))
        return toy.analysis(define=[f"{code}/objects.py:jets"], features=["x", f"{code}/objects.py:ht"])

    model = train(analysis(30))
    assert run(analysis(30), model=model).samples["sig"].entries
    with pytest.raises(InputError, match="uses other code"):
        run(analysis(50), model=model)


def test_a_model_takes_edits_that_can_change_nothing(toy, code):
    reading = "import json, pathlib, time\nSTART = time.time()\n"
    reading += "CUTS = json.loads((pathlib.Path(__file__).parent / 'cuts.json').read_text())\n"
    (code / "thresholds.py").write_text(reading)
    source = OBJECTS.replace("from thresholds import LEAST", "import thresholds").replace(
        "LEAST", "thresholds.CUTS['pt']"
    )

    def analysis(cuts, source):
        (code / "cuts.json").write_text(json.dumps(cuts))
        (code / "objects.py").write_text(source)
        return toy.analysis(define=[f"{code}/objects.py:jets"], features=["x", f"{code}/objects.py:ht"])

    model = train(analysis({"pt": 30, "eta": 2}, source))
    source = (
        source.replace("def ht(events):", 'def ht(events):\n    "Words."') + 'if __name__ == "__main__":\n    print()\n'
    )
    source += "def unrelated(events):\n    return events.x > thresholds.START\n"
    assert run(analysis({"eta": 2, "pt": 30}, source), model=model).samples["sig"].entries
    with pytest.raises(InputError, match="uses other code"):
        run(analysis({"eta": 30, "pt": 2}, source), model=model)
