"""Data beside the prediction, the tables, and the page in a browser."""

import csv
import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import numpy as np
import pytest
from matplotlib.figure import Figure
from records import counts, rate, result
from scipy.stats import kstest

from pders_hep import report, run
from pders_hep.analysis.result import run_of
from pders_hep.results.agreement import compare, goodness
from pders_hep.results.checks import areas_by_fold, signal_fractions
from pders_hep.results.tables import effect_table

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
SOURCES = {"sf": {"type": "weight", "up": "1 + 0.1 * n", "down": "1 - 0.05 * n"}}
MEASURE = """<script>
document.querySelectorAll("details").forEach(folded => folded.open = true);
onload = async () => {
  const loaded = image => new Promise(done => Object.assign(new Image(), {onload: done, src: image.src}));
  await Promise.all([...document.images].map(loaded));
  const page = document.documentElement;
  const widths = tag => [...document.querySelectorAll(tag)].map(e => e.getBoundingClientRect().width);
  parent.postMessage(JSON.stringify({
    width: innerWidth, overflow: page.scrollWidth - page.clientWidth, images: widths("img"), drawings: widths("svg"),
    links: [...document.querySelectorAll("nav a")].map(a => document.querySelector(a.hash).innerText),
    text: document.body.innerText,
  }), "*");
}</script>"""


@pytest.fixture(scope="module")
def labelled(toy, toy_model, tmp_path_factory):
    keys = {
        "label": {"experiment": "ATLAS", "status": "Internal", "energy": "13 TeV"},
        "titles": {"x": r"$m_\mathrm{vis}$ [GeV]", "y": r"$\nonsense{$", "sig": r"$H \to \tau\tau$"},
        "samples": {name: {"group": "=SM & <co>_1"} for name in ("bkg", "top")},
    }
    found, folder = (
        run(toy.analysis(systematics=SOURCES, slices=[0, 0.5, 1], **keys), model=toy_model),
        tmp_path_factory.mktemp("page"),
    )
    report.write(found, folder, fit=found.fit())
    return found, folder


def test_a_feature_in_a_slice_of_d_with_its_band(toy, labelled):
    record = run_of(labelled[0])
    found = compare(record, record.main, "x", 1)

    def filled(name, factor=1):
        kept, x = toy.selected(name) & (toy.d(name) >= 0.5), np.clip(toy.column(name, "x"), *found.edges[[0, -1]])
        return np.histogram(x[kept], found.edges, weights=(toy.weights(name) * factor)[kept])[0]

    assert found.observed.tolist() == filled("data").tolist()
    np.testing.assert_allclose(found.background.values, filled("bkg") + filled("top"), atol=1e-6)
    shift = sum(filled(name, 0.1 * toy.column(name, "n")) for name in ("bkg", "top"))
    np.testing.assert_allclose(found.background.shifts["sf"].rows[0], shift, atol=1e-3)


def test_the_goodness_of_fit_is_uniform_under_correlated_sources(rng):
    values = np.geomspace(3000, 40, 12)
    tilt = values * np.linspace(-0.1, 0.1, 12)
    background = counts("background", values, values / 4, rate=rate(values, 1.1, 0.9), tilt=[tilt, -tilt])
    truths = (
        values + rng.normal(size=(500, 2)) @ [0.1 * values, tilt] + rng.normal(size=(500, 12)) * np.sqrt(values / 4)
    )
    assert (
        kstest(
            [goodness(np.float64(data), background, 0 * values, []).p for data in rng.poisson(truths)], "uniform"
        ).pvalue
        > 0.01
    )


def test_data_that_the_prediction_does_not_describe_is_a_warning(toy, toy_model):
    sculpted = run(toy.analysis(samples={"data": {"extra_selection": "x < 0.6"}}), model=toy_model)
    assert re.search(r"does not describe the data.* x \(p", " ".join(sculpted.warnings))


def test_the_checks_of_the_classifier(toy, toy_result):
    checks, kept = run_of(toy_result).checks, toy.selected("sig")
    sizes = np.abs(toy.weights("sig")[kept])
    (xx, xy), (_, yy) = np.cov(toy.column("sig", "x")[kept], toy.column("sig", "y")[kept], aweights=sizes)
    assert checks.correlations[0][0][1] == round(xy / np.sqrt(xx * yy), 4)
    assert checks.importances[0][0] > 0.15 > 0.04 > abs(checks.importances[1][0])  # y tells nothing
    assert areas_by_fold(checks).values.mean() == pytest.approx(toy_result.auc, abs=0.01)
    s, b = (
        sum(toy.weights(n)[toy.selected(n) & (toy.d(n) >= 0.7) & (toy.d(n) < 0.75)].sum() for n in names)
        for names in (["sig"], ["bkg", "top"])
    )
    totals = [toy_result.total(role).selected for role in ("signal", "background")]
    assert signal_fractions(checks).values[14] == pytest.approx(s / (s + b * totals[0] / totals[1]), rel=2e-3)


def test_effects_are_signed_and_follow_the_groups():
    samples = {
        "s": counts("signal", [5]),
        "a": counts("background", [30], jes=[[-3], [6]]),
        "b": counts("background", [10]),
    }
    record = run_of(result(samples, groups={"a": "all", "b": "all"}))
    assert effect_table(record, record.main).rows == [["jes", "–", "−7.50 / +15.00", "−7.50 / +15.00"]]


def test_names_stay_text_in_latex_and_csv(labelled):
    found, folder = labelled
    rows = {row["name"]: row for row in csv.DictReader((folder / "yields.csv").read_text().splitlines())}
    assert float(rows["'=SM & <co>_1"]["selected"]) == pytest.approx(found.total("background").selected)
    assert r"=SM \& $<$co$>$\_1 & background" in (folder / "yields.tex").read_text()
    assert r"$H \to \tau\tau$ & signal" in (folder / "yields.tex").read_text()


def test_every_ratio_is_on_the_scale_and_no_band_covers_an_empty_bin():
    found = result(
        {
            "s": counts("signal", [1, 1, 30]),
            "b": counts("background", [0, 90, 2], [4, 4, 1]),
            "data": counts("data", [0, 80, 70]),
        }
    )
    ax = report.plot_ratio(found, Figure().subplots())
    assert ax.get_ylim()[1] > 35
    bands = report.plot_stack(found, Figure().subplots()).collections[1:]
    assert min(path.vertices[:, 0].min() for band in bands for path in band.get_paths()) == pytest.approx(1 / 3)


def test_a_fit_of_an_earlier_result_does_not_stay(labelled, toy_result, tmp_path):
    folder = shutil.copytree(labelled[1], tmp_path / "out")
    report.write(toy_result, folder)
    assert not [*folder.glob("fit.json"), *folder.glob("plots/fit_*"), *folder.glob("plots/*slice*")]


def test_notebooks_show_tables(labelled, toy_model):
    for shown, word in (
        (labelled[0], "=SM &amp; &lt;co&gt;_1"),
        (labelled[0].fit(), "Expected limit"),
        (toy_model, "<td>655</td>"),
    ):
        assert "<table>" in shown._repr_html_()
        assert word in shown._repr_html_()


@pytest.mark.skipif(not BROWSER, reason="needs Chromium or Chrome")
@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_in_a_browser(labelled, tmp_path, width):
    (tmp_path / "page.html").write_text((labelled[1] / "report.html").read_text() + MEASURE)
    # A window cannot be as narrow as a phone, but a frame can.
    listen = "<script>onmessage = event => document.body.textContent = encodeURIComponent(event.data)</script>"
    (tmp_path / "frame.html").write_text(f'{listen}<iframe src="page.html" width="{width}" height="800"></iframe>')
    flags = "headless disable-gpu no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync dump-dom virtual-time-budget=60000" + " no-sandbox" * (os.geteuid() == 0)
    command = [BROWSER, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    dumped = subprocess.run(
        [*command, (tmp_path / "frame.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    seen = json.loads(unquote(re.search(r"<body>(.*)</body>", dumped)[1]))
    assert (seen["width"], seen["overflow"]) == (width, 0)
    assert len(seen["images"]) == len(list((labelled[1] / "plots").glob("*.png")))
    assert min(seen["images"]) > 280
    assert min(seen["drawings"]) > 200
    assert seen["links"] == ["Fit", "Discriminant", "Classifier", "Samples and settings"]
    for text in ("=SM & <co>_1", "H →ττ", "S, the separation power", "for counting above this cut"):
        assert text in seen["text"]
