import base64
import html
import os
import re
import resource
import signal
import sys
from contextlib import contextmanager

import numpy as np
import pyhf
import pytest
import uproot
import yaml
from matplotlib.figure import Figure

from pders_hep import Analysis, _helpers, report, run
from pders_hep.report.folder import write_result

ODD = {"sig": "$\\undefined{$_x", "bkg": "_t/t;1: <b>&amp;[/red]", "top": "_T/T;1: <b>&amp;[/RED]"}


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_stack_draws_the_yields_on_the_given_axes(varied_result):
    ax = Figure().subplots()
    assert report.plot_stack(varied_result, ax) is ax
    assert labels(ax) == ["Data", "bkg", "top", "sig", "Reference band", "Total uncertainty"]
    drawn = [patch.get_data().values for patch in ax.patches]
    np.testing.assert_allclose(drawn, [varied_result.total(name).values for name in ("top", "background", "signal")])
    np.testing.assert_array_equal(ax.containers[0].lines[0].get_ydata(), varied_result.samples["data"].values)


def test_without_a_bootstrap_the_papers_band_is_drawn_and_blinded_data_is_not(toy, toy_model):
    ax = report.plot_stack(run(toy.analysis(bootstrap=0, blind=0.8), model=toy_model), Figure().subplots())
    assert "Paper's ΔD band" in labels(ax)
    assert np.isnan(np.float64(ax.containers[0].lines[0].get_ydata())).tolist() == [False] * 8 + [True] * 2


@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
def test_odd_names_and_empty_regions_break_nothing(toy, command, tmp_path):
    keys = toy.keys(
        ("sig", "bkg", "top"), regions={"../a $": "n > 0", "empty": "n < 0"}, features={"$x_{": "x", "../y": "y"}
    )
    keys["samples"] = {ODD[name]: sample for name, sample in keys["samples"].items()}
    keys |= {
        "systematics": {"a/$b^": {"type": "weight", "up": 1.1}},
        "histograms": {"$\\h/": {"expression": "x", "bins": [0, 1]}},
    }
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    out = tmp_path / "out"
    status, printed, _ = command("run", tmp_path / "a.yaml", "-o", out)
    page = (out / "report.html").read_text()
    assert status == 0
    assert all(name in printed and html.escape(name) in page for name in ODD.values())
    assert "<b>" not in page
    assert page.index("has no selected event") < page.index("<img")
    assert all(re.fullmatch(r"[\w+-]+\.(png|pdf)", path.name) for path in (out / "plots").iterdir())
    with uproot.open(out / "histograms.root") as file:
        titles = {file[key].title for key in file.keys(recursive=False, filter_classname="TH1D")}
        assert titles >= set(ODD.values())
        assert len(file.keys(filter_classname="TDirectory")) == 2
    assert pyhf.Workspace(run(Analysis(**keys)).workspace()).channels == ["../a $"]


def test_the_page_needs_no_other_file_and_stale_plots_go(varied_result, toy_result, tmp_path):
    report.write(varied_result, tmp_path)
    page = (tmp_path / "report.html").read_text()
    embedded = {base64.b64decode(data) for data in re.findall(r'src="data:image/png;base64,([^"]+)"', page)}
    assert embedded == {path.read_bytes() for path in tmp_path.glob("plots/*.png")}
    assert len(embedded) == len(list(tmp_path.glob("plots/*.pdf"))) == page.count("src=") == 16
    assert page.count("href=") == page.count('href="#')
    (tmp_path / "plots" / "mine.png").touch()
    report.write(toy_result, tmp_path)
    left = "stack shapes roc sources feature_x feature_y data_x data_y folds calibration importances mine"
    assert {path.stem for path in tmp_path.glob("plots/*")} == {
        *left.split(),
        "correlations_signal",
        "correlations_background",
    }


@contextmanager
def files_limited_to(size):
    """Writing beyond the limit fails, as on a full disk."""
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "dont_write_bytecode", True)  # or an import leaves a truncated file behind
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize(("name", "size"), [("run", 500), ("run", 200_000), ("train", 10_000)])
def test_a_full_disk_leaves_earlier_outputs_whole(toy, toy_result, toy_model, command, tmp_path, name, size):
    def outputs():
        files = (path for path in out.rglob("*") if path.is_file())
        return {
            path: path.read_bytes() for path in files if ".stages" not in path.parts and "checkpoints" not in str(path)
        }

    out, path = tmp_path / "out", toy.yaml(tmp_path / "a.yaml", selection="y > 0")
    toy_result.save(out)
    toy_model.save(out / "model.parquet")
    before = outputs()
    with files_limited_to(size):
        status, _, said = command(name, path, "-o", out if name == "run" else out / "model.parquet")
    assert (status, said.count("\n")) == (2, 1)
    assert "Cannot write" in said
    assert outputs() == before


@pytest.mark.parametrize("is_alive", [True, False])
def test_a_helper_draws_the_same_plots_and_is_not_missed_if_it_dies(toy_result, tmp_path, monkeypatch, is_alive):
    monkeypatch.setattr(_helpers, "_MOST_HELPERS", 1)
    monkeypatch.setattr(_helpers.loky, "cpu_count", lambda: 2)
    with _helpers.Helpers() as helpers:
        if not is_alive:
            helpers.submit(os._exit, 1).exception()
        write_result(toy_result, tmp_path / "helped", None, None, helpers)
    report.write(toy_result, tmp_path / "alone")
    assert (tmp_path / "helped/report.html").read_text() == (tmp_path / "alone/report.html").read_text()
