import numpy as np

from pders_hep import Result


def test_the_demo_is_a_template_whose_pseudo_data_fits(command, tmp_path):
    status, printed, said = command("demo", tmp_path)
    assert (status, said) == (0, "")
    assert {path.name for path in tmp_path.glob("out/[!.]*")} == {
        "model.parquet",
        "histograms.root",
        "yields.json",
        "report.html",
        "plots",
        "workspace.json",
        "shapes.root",
        "datacard.txt",
        "yields.tex",
        "yields.csv",
        "fit.json",
    }
    result = Result.load(tmp_path / "out")
    data, simulation = result.total("data"), result.total("signal", "background")
    assert np.sum((data.values - simulation.values) ** 2 / (simulation.values + simulation.variances)) < 40
    assert all(name in printed for name in result.samples)
    assert len(simulation.sources) == 6
    with (tmp_path / "analysis.yaml").open("a") as edited:
        edited.write("# mine\n")
    assert command("demo", tmp_path)[0] == 2
    assert (tmp_path / "analysis.yaml").read_text().endswith("# mine\n")
