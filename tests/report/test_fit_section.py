"""What the fit's plots and tables show, against the numbers that went in."""

import csv
import io

import numpy as np
import pytest
import records
from matplotlib.figure import Figure
from records import counts, rate

from pders_hep import report, run
from pders_hep.analysis.result import run_of
from pders_hep.fit.views import records_of
from pders_hep.report import fit_plots
from pders_hep.results.tables import yields_as_csv


@pytest.fixture(scope="module")
def fitted():
    samples = {
        "s": counts("signal", [100, 400], theory=rate([100, 400], 1.2, 0.8)),
        "b": counts("background", [1000, 500], [100, 64]),
        "data": counts("data", [1200, 1300]),
    }
    result = records.result(samples)
    return run_of(result), records_of(result.fit())["signal"]


def test_each_band_and_line_is_of_what_its_label_says(fitted):
    record = fitted[1]
    before = fit_plots.fitted_stack(*fitted, "selected", record.before["selected"], is_after=False)
    np.testing.assert_allclose(before.prediction, [1000, 500])
    np.testing.assert_allclose(before.total_band.up, [10, 8], rtol=0.1)
    assert [(label, values.tolist()) for label, values in before.signals] == [("Signal", [100, 400])]
    after = fit_plots.fitted_stack(*fitted, "selected", record.numbers.post_fit_yields["selected"], is_after=True)
    assert [label for label, _ in after.signals] == ["Signal + background"]
    np.testing.assert_allclose(after.prediction, [1200, 1300], rtol=1e-3)


def test_the_impacts_come_with_the_pulls_and_the_simulations_statistics(fitted):
    figure = Figure()
    fit_plots.plot_impacts(figure.subplots(), *fitted)
    bars, pulls = figure.axes
    assert [label.get_text() for label in bars.get_yticklabels()] == ["theory", "Simulation's statistics"]
    assert pulls.lines[0].get_xydata().tolist() == [[fitted[1].numbers.pulls["theory"].value, 0]]


def test_the_page_has_what_a_review_asks_for(varied_result, tmp_path):
    fit = varied_result.fit()
    report.write(varied_result, tmp_path, fit=fit)
    page = (tmp_path / "report.html").read_text()
    assert all(f'alt="fit_{name}"' in page for name in ("scan", "impacts", "correlations"))
    assert all(f">{error:.3g}<" in page for error in (fit.mu_error_statistical, fit.held_out_mu_error))
    assert "Yields after the fit" in page


def test_a_shape_only_source_adds_nothing_to_the_total_uncertainty(toy, toy_model):
    regions = {"narrow": {"observable": "x", "bins": [0, 0.1, 0.2]}}
    systematics = {"tilt": {"type": "weight", "up": "1 + x * x", "shape_only": True}}
    result = run(toy.analysis(regions=regions, systematics=systematics), model=toy_model)
    row = next(row for row in csv.DictReader(io.StringIO(yields_as_csv(run_of(result)))) if row["name"] == "top")
    assert float(row["total_up"]) == pytest.approx(np.linalg.norm(toy.weights("top")[toy.selected("top")]), rel=1e-5)


def test_the_total_uncertainty_is_of_all_selected_events(toy, toy_model):
    regions = {"narrow": {"observable": "x", "bins": [0, 0.1, 0.2]}}
    systematics = {"tilt": {"type": "weight", "up": "1 + x * x / 10"}}
    result = run(toy.analysis(regions=regions, systematics=systematics), model=toy_model)
    row = next(row for row in csv.DictReader(io.StringIO(yields_as_csv(run_of(result)))) if row["name"] == "top")
    weights, x = toy.weights("top")[toy.selected("top")], toy.column("top", "x")[toy.selected("top")]
    assert float(row["total_up"]) == pytest.approx(np.hypot(np.linalg.norm(weights), weights @ x**2 / 10), rel=1e-5)
