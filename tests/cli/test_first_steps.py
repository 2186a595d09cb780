"""The commands inspect and schema."""

import json
import re
from contextlib import nullcontext
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import uproot
import yaml

from pders_hep import Analysis, InputError, run
from pders_hep.cli import main
from pders_hep.config.values import StoredSum
from pders_hep.reading.stored_sums import read_stored_sum

ROOT = Path(__file__).parents[2]


@pytest.fixture
def output(capsys):
    def of(*arguments):
        assert main(list(map(str, arguments))) == 0
        return capsys.readouterr().out

    return of


def test_inspect_lists_trees_branches_and_the_sum_of_weights(public_data, output):
    listing = output("inspect", path := public_data / "nanoaod/nano_dy.root")
    with uproot.open(path) as file:
        assert set(file["Events"].keys()) <= set(re.findall(r"\w+", listing))
        total = file["Runs"]["genEventSumw_"].array()[0]
    numbers = map(float, re.findall(r"\d+\.?\d*(?:e[+-]\d+)?", listing.replace(",", "")))
    assert any(number == pytest.approx(total, rel=1e-5) for number in numbers)
    assert "sum_of_weights: runs" in listing


@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
@pytest.mark.parametrize(
    "files",
    [
        ["nanoaod/nanoAOD_2015_CMS_Open_Data_ttbar.root"],
        ["nanoaod/nano_dy.parquet"],
        ["atlas-4lep/mc_410155*", "atlas-4lep/mc_361106*", "atlas-4lep/data_?.4lep.root"],
        ["cms-htautau/VBF*", "cms-htautau/TTbar*"],
        ["tmva/tmva_class_example.root:TreeS", "tmva/tmva_class_example.root:TreeB"],
    ],
)
def test_the_template_runs(public_data, output, tmp_path, files):
    output("inspect", *(public_data / name for name in files), "--template", "-o", path := tmp_path / "analysis.yaml")
    jsonschema.validate(yaml.safe_load(text := path.read_text()), json.loads(output("schema")))
    assert run(Analysis.from_file(path)).total("signal").values.sum() > 0
    assert main(["inspect", str(public_data / files[0]), "--template", "-o", str(path)]) == 2
    assert path.read_text() == text


def test_the_template_takes_weights_of_1_for_data(public_data, output, tmp_path):
    files = (public_data / f"cms-htautau/{name}*" for name in ("VBF", "TTbar", "Run2012B"))
    output("inspect", *files, "--template", "-o", tmp_path / "analysis.yaml")
    samples = yaml.safe_load((tmp_path / "analysis.yaml").read_text())["samples"]
    assert [sample["role"] for sample in samples.values()] == ["signal", "background", "data"]


def test_the_schema_takes_every_example_and_no_mistake(output):
    schema = json.loads(output("schema"))
    jsonschema.Draft202012Validator.check_schema(schema)
    examples = [yaml.safe_load(path.read_text()) for path in ROOT.glob("examples/**/*.yaml")]
    assert len(examples) >= 3
    for example in examples:
        jsonschema.validate(example, schema)
    for mistake in ({"lumi": 1}, {"samples": {"a": {"role": "singal"}}}, {"systematics": {"a": {"type": "wieght"}}}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(examples[0] | mistake, schema)
    for keys in (schema, *schema["$defs"].values()):
        assert all(key.get("description") for key in keys.get("properties", {}).values())


@pytest.mark.parametrize(
    ("keys", "is_sound"),
    [
        *(({"bins": bins}, False) for bins in (0, 1001, [0.5])),
        *(({"sum_of_weights": total}, False) for total in ("run", 0)),
        *(({"classifier": {key: "lerned"}}, False) for key in ("axes", "kernel", "scaling", "shape", "tune")),
        ({"luminosity": "fb"}, False),
        ({"event_id": []}, False),
        (dict.fromkeys(["systematics", "define", "bins", "label", "folds"]), True),
        ({"event_id": ["run", 3], "bins": [0, 1], "sum_of_weights": "1e5", "luminosity": ".5/fb"}, True),
        ({"classifier": {"axes": "auto", "scaling": "std", "tune": True}}, True),
    ],
)
def test_the_schema_and_the_package_agree_on_values(output, tmp_path, keys, is_sound):
    for role in ("signal", "background"):
        (tmp_path / f"{role}.csv").write_text("x\n1\n")
    samples = {role: {"role": role, "files": str(tmp_path / f"{role}.csv")} for role in ("signal", "background")}
    keys = {"features": ["x"], "samples": samples, **keys}
    assert jsonschema.Draft202012Validator(json.loads(output("schema"))).is_valid(keys) == is_sound
    with nullcontext() if is_sound else pytest.raises(InputError):
        Analysis(**keys)


def test_a_file_of_histograms_gets_advice_that_fits(tmp_path, capsys):
    with uproot.recreate(path := tmp_path / "plots.root") as file:
        file["plane"] = np.histogram2d([0], [0])
    assert main(["inspect", str(path), "--template", "-o", str(tmp_path / "a.yaml")]) == 2
    assert "no tree, and so no events" in capsys.readouterr().err
    with uproot.open(path) as file, pytest.raises(InputError, match="is a TH2D"):
        read_stored_sum(file, StoredSum(True, "plane", 1))
