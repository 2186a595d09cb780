"""Run the snippets of the README and the docs, each page in a copy of the demo's folder."""

import doctest
import inspect
import re
import shlex
import shutil
from pathlib import Path

import jsonschema
import key_reference
import pytest
import yaml
from matplotlib import pyplot

import pders_hep
from pders_hep import PDERS, Analysis, report, train
from pders_hep.cli import main
from pders_hep.config.keys import json_schema
from pders_hep.demo import ntuples

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    """Shell lines count if they call the package's command and name no folder of the reader's."""
    blocks = re.findall(r"^```(python|yaml|sh)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    for language, text in blocks:
        if language != "sh":
            yield language, text
        else:
            yield from (
                (language, line) for line in text.splitlines() if line.startswith("pders-hep") and "DATA" not in line
            )


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """With a tenth of the simulation, for speed. The test of the command line runs it whole."""
    folder = tmp_path_factory.mktemp("demo")
    smaller = {name: (process, size // 10) for name, (process, size) in ntuples._SIMULATION.items()}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ntuples, "_SIMULATION", smaller)
        assert main(["demo", str(folder), "--quiet"]) == 0
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if any(snippets(page))], ids=lambda page: page.name)
def test_snippets(page, demo, tmp_path, monkeypatch, request):
    monkeypatch.chdir(shutil.copytree(demo, tmp_path / "demo"))
    if page.name == "tmva.md":
        shutil.copytree(request.getfixturevalue("public_data") / "tmva", ".", dirs_exist_ok=True)
    names = {"__name__": "__main__"}
    for language, text in snippets(page):
        if named := re.match(r"# (\w+\.py)\n", text):
            Path(named[1]).write_text(text)
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            assert main(shlex.split(text)[1:]) == 0, text
        elif named := re.match(r"# (\w+\.yaml)\n", text):
            Path(named[1]).write_text(text)
        else:
            keys = yaml.safe_load(text) | {"max_reference_events": 600}
            jsonschema.validate(yaml.safe_load(Path("analysis.yaml").read_text()) | keys, json_schema())
            whole = Analysis(**keys) if "samples" in keys else Analysis.from_file("analysis.yaml", **keys)
            assert train(whole).features


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def examples():
    """The docstring examples of every public class, method and function."""
    public = [getattr(module, name) for module in (pders_hep, report) for name in module.__all__ if name[0] != "_"]
    members = [member for owner in public if isinstance(owner, type) for _, member in inspect.getmembers(owner)]
    own = {item.__doc__ for item in (*public, *members) if "pders_hep" in (getattr(item, "__module__", None) or "")}
    return [found for text in sorted(filter(None, own)) if (found := doctest.DocTestParser().get_examples(text))]


@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
def test_docstring_examples_run(demo, tmp_path, monkeypatch):
    """They may take the demo's analysis and result for granted."""
    monkeypatch.chdir(shutil.copytree(demo, tmp_path / "demo"))
    given = {"analysis": Analysis.from_file("analysis.yaml"), "result": pders_hep.Result.load("out")}
    assert len(examples()) >= 20
    for lines in examples():
        names = dict(given)
        for line in lines:
            exec(line.source, names)
        pyplot.close("all")


def test_the_reference_has_every_key_as_it_is_declared():
    text = key_reference.PAGE.read_text(encoding="utf-8")
    assert text == key_reference.with_current_tables(text), "run python tests/key_reference.py"


def test_every_parameter_and_name_is_documented():
    names = [*PDERS().get_params(), *report.__all__, *(name for name in pders_hep.__all__ if name[0] != "_")]
    assert set(names) <= set(re.findall(r"\w+", (ROOT / "docs" / "python.md").read_text()))
