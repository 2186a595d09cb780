"""`run --fraction` and `report`."""

import csv
import gzip
import json
import re
import shutil
from pathlib import Path

import ntuples
import numpy as np
import pytest
import uproot
import yaml

from pders_hep import Analysis, Result, load, run
from pders_hep.analysis.analysis import config_of
from pders_hep.analysis.normalisation import quick_look
from pders_hep.analysis.pipeline import run_passes
from pders_hep.config.inputs import Input
from pders_hep.reading.file_states import FileState
from pders_hep.reading.job import Options
from pders_hep.reading.runs_tree import Runs
from pders_hep.reading.survey import FileFacts

STORED = Path(__file__).parents[1] / "stored"


def look(analysis, fraction, **options):
    return Result(run_passes(config_of(analysis), None, Options(fraction=fraction, **options))[0])


@pytest.mark.parametrize("read_whole", [10**6, 9000, 0], ids=["thinned", "both", "blocks"])
def test_sorted_files_give_the_full_yields_with_any_chunk_size(tmp_path, rng, monkeypatch, read_whole):
    monkeypatch.setattr(quick_look, "_READ_OF_SAMPLE", read_whole)
    monkeypatch.setattr(quick_look, "_READ_OF_FILE", 700)
    samples, expected = {}, {}
    for name, mean in (("signal", 1), ("background", 0), ("data", 0)):
        x = np.sort(rng.normal(mean, 1, 30_000))
        weights = np.ones(len(x)) if name == "data" else np.exp(x / 2)
        for at, rows in enumerate(np.split(np.arange(len(x)), [700, 11_000])):
            ntuples.write(tmp_path / f"{name}{at}.root", {"x": x[rows], "w": weights[rows]})
        scale = {} if name == "data" else {"cross_section": 3, "sum_of_weights": "events", "generator_weight": "w"}
        samples[name] = {"role": name, "files": f"{name}?.root"} | scale
        expected[name] = weights[x > 0].sum() * (1 if name == "data" else 3e4 / weights.sum())
    keys = {"features": ["x"], "selection": "x > 0", "weight": "w", "luminosity": 1e4, "bootstrap": 0}
    analysis = Analysis(folder=tmp_path, samples=samples, **keys)
    result = look(analysis, 0.1)
    for name, yields in result.samples.items():
        assert yields.selected == pytest.approx(expected[name], rel=0.02)
    assert result.samples["data"].entries == pytest.approx(expected["data"] / 10, rel=0.02)
    assert not [warning for warning in result.warnings if "weight" in warning]
    ntuples.assert_same_results(look(analysis, 0.1, chunksize=77), result)


def test_every_entry_has_the_same_chance_in_files_of_any_size(monkeypatch):
    """Equally long files, a tiny one between them, and steps, over many seeds."""
    monkeypatch.setattr(quick_look, "_READ_OF_SAMPLE", 0)
    monkeypatch.setattr(quick_look, "_READ_OF_FILE", 10)
    monkeypatch.setattr(quick_look, "_LEAST_BLOCKS", 4)
    inputs = [(Input("a"), 200), (Input("b"), 3), (Input("c"), 200), (Input("d", steps=((5, 50), (100, 200))), 200)]
    files = [FileFacts(file, 0, None, size, b"", "", FileState(), 1.0, Runs()) for file, size in inputs]
    chances = np.zeros((len(files), 200))
    for seed in range(3000):
        for row, facts in zip(
            chances, quick_look._with_shares(files, 0.2, False, np.random.default_rng(seed)), strict=True
        ):
            for start, stop in facts.share.steps:
                row[start:stop] += facts.share.kept / 3000
    for row, facts in zip(chances, files, strict=True):
        expected = [0.2 * any(start <= entry < stop for start, stop in facts.steps) for entry in range(200)]
        np.testing.assert_allclose(row, expected, atol=0.035)


def test_samples_of_one_entry_are_not_scaled_up_on_average(toy):
    single = {name: values[:1] for name, values in toy.columns["data"].items()}
    samples = {f"d{at}": {"role": "data", "files": single | {"event": np.array([at])}} for at in range(60)}
    result = look(toy.analysis(("sig", "bkg"), samples=samples, selection=None), 0.25)
    assert 5 <= result.total("data").entries <= 27  # 15 ± 3.4


def test_varied_trees_keep_the_nominal_trees_events(tmp_path, rng):
    for name, mean in (("signal", 1), ("background", 0)):
        columns = {"x": rng.normal(mean, 1, 2000), "event": np.arange(2000) + 10**4 * mean}
        with uproot.recreate(tmp_path / f"{name}.root") as file:
            for tree, rows in (("nominal", np.arange(2000)), ("same", rng.permutation(2000))):
                file.mktree(tree, {"x": float, "event": int}).extend({k: v[rows] for k, v in columns.items()})
    samples = {name: {"role": name, "files": f"{name}.root"} for name in ("signal", "background")}
    keys = {"tree": "nominal", "event_id": "event", "systematics": {"null": {"type": "trees", "up": "same"}}}
    result = look(Analysis(folder=tmp_path, samples=samples, features=["x"], **keys), 0.3)
    assert 500 < result.samples["signal"].entries < 700
    np.testing.assert_allclose(result.samples["signal"].sources["null"], 0, atol=1e-9)


def test_every_output_is_marked_and_no_fit_takes_scaled_data(toy, tmp_path, command):
    out = tmp_path / "out"
    status, shown, said = command("run", toy.yaml(tmp_path / "a.yaml"), "-o", out, "--fraction", "50%", "--fit")
    assert status == 0
    names = ("yields.json", "yields.tex", "workspace.json", "datacard.txt", "fit.json", "report.html")
    with uproot.open(out / "histograms.root") as file:
        texts = [shown, said, str(file["provenance"]), *((out / name).read_text() for name in names)]
        assert file["data_obs"].title.startswith("expected background")
    with uproot.open(out / "shapes.root") as file:
        texts.append(file["selected/data_obs/nominal"].title)
    texts.append(command("annotate", toy.folder / "sig_0.root", "--model", out / "model.parquet", "-o", tmp_path)[2])
    assert all("quick look" in text for text in texts)
    assert "Sample (quick look" in (out / "yields.tex").read_text()
    with (out / "yields.csv").open() as table:
        assert {row["quick_look_fraction"] for row in csv.DictReader(table)} == {"0.5"}
    assert json.loads((out / "fit.json").read_text())["hypotheses"]["signal"]["observed_limit"] is None
    assert Result.load(out).to_dict()["fraction"] == 0.5
    later = run(toy.analysis(), model=load(out / "model.parquet"))
    assert any("model is from a quick look" in warning for warning in later.warnings)


@pytest.mark.parametrize("fraction", ["0", "1.5", "-1", "nan", "half"])
def test_a_fraction_is_a_share(command, fraction):
    with pytest.raises(SystemExit, match="2"):
        command("run", "a.yaml", f"--fraction={fraction}")


def test_report_draws_the_same_page_or_one_with_other_titles(own_toy, tmp_path, command):
    sources = {"rate": {"type": "normalisation", "samples": "top", "size": 0.1}}
    out, path = tmp_path / "out", own_toy.yaml(tmp_path / "a.yaml", systematics=sources)
    assert command("run", path, "-o", out, "--fit")[0] == 0
    shutil.rmtree(own_toy.folder)
    before = {name: (out / name).read_bytes() for name in ("yields.json", "fit.json", "report.html")}
    assert command("report", out)[0] == 0
    assert before == {name: (out / name).read_bytes() for name in before}
    own_toy.yaml(tmp_path / "a.yaml", titles={"top": "Top quarks", "tpo": "?"}, label={"status": "Preliminary"})
    assert "The title of 'tpo' is not used" in command("report", out, "--analysis", path)[2]
    page = (out / "report.html").read_text()
    assert all(text in page for text in ("Top quarks", "Preliminary", 'alt="fit_scan"'))
    assert (out / "yields.json").read_bytes() == before["yields.json"]
    Path(path).write_text(yaml.safe_dump({"titels": {}}))
    assert re.search("line 1: titels: .* 'titles'", command("report", out, "--analysis", path)[2])
    Result.load(out).rescaled(100).save(out)
    assert "it is the fit of another result" in command("report", out)[2]


def test_report_draws_a_stored_fit_of_format_2_whole(tmp_path, command):
    (tmp_path / "yields.json").write_bytes(gzip.decompress((STORED / "format-3/yields.json.gz").read_bytes()))
    shutil.copy(STORED / "format-3/fit.json", tmp_path)
    assert command("report", tmp_path)[::2] == (0, "")
    assert list(tmp_path.glob("plots/*fit_*_before.png"))


def test_report_draws_the_result_and_the_fit_of_an_earlier_release(tmp_path, command):
    (tmp_path / "yields.json").write_bytes(gzip.decompress((STORED / "format-2/from_data.json.gz").read_bytes()))
    shutil.copy(STORED / "format-2/from_data_fit.json", tmp_path / "fit.json")
    status, _, said = command("report", tmp_path)
    assert (status, "its stacks cannot be drawn" in said) == (0, True)
    assert "0.78 ± 0.72" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "fit.json").read_bytes() == (STORED / "format-2/from_data_fit.json").read_bytes()
