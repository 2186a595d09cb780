"""Write an output folder, all of it or none."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from .._files import PathLike, replacing_in
from ..analysis.result import Result, run_of
from ..classifier.folded_model import FoldedModel
from ..results.json_format import write_json
from ..results.names import file_names
from ..studies.outcomes import Scan, Selection
from . import page, plots
from .study_plots import QUANTITIES, plot_scan, plot_selection
from .style import hep_style

_LIST_OF_PLOTS = ".plots.json"


class _Plots:
    def __init__(self, folder: Path) -> None:
        self._folder, self._names = folder, file_names()
        folder.mkdir(exist_ok=True)

    def save(self, name: str, figure: Figure) -> bytes:
        stem = self._names.new(name)
        figure.savefig(self._folder / f"{stem}.png", dpi=110)
        figure.set_layout_engine("none")  # worked out once is enough
        figure.savefig(self._folder / f"{stem}.pdf")
        return (self._folder / f"{stem}.png").read_bytes()

    def draw(self, name: str, plot: Callable[..., Any], size: tuple[float, float] | None = None) -> bytes:
        figure = Figure(size, layout="constrained")
        plot(ax=figure.subplots())
        return self.save(name, figure)


def _stack_with_ratio(result: Result, region: str) -> Figure:
    figure = Figure(layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    plots.plot_stack(result, upper, region=region).set_xlabel("")
    plots.plot_ratio(result, lower, region=region)
    return figure


def _region_pictures(result: Result, region: str, out: _Plots) -> page.Pictures:
    prefix = f"{region}_" if len(result.regions) > 1 else ""
    simple: list[tuple[str, str, Callable[..., Any]]] = [
        ("shapes", "The shapes of signal and background.", plots.plot_shapes),
        ("roc", "The ROC curve. Unclassified events pass no cut.", plots.plot_roc),
        ("sources", "The relative size of each source of uncertainty.", plots.plot_sources),
    ]
    for name in result.histograms:
        for role in ("background", "signal"):
            simple.append(
                (
                    f"{name}_{role}",
                    f"{name} against D, for the {role}.",
                    partial(plots.plot_histogram, name=name, role=role),
                )
            )
    stack = out.save(f"{prefix}stack", _stack_with_ratio(result, region))
    return [
        (
            "The stacked background and, on its own, the signal. Below, the red line is their sum over the background.",
            stack,
        ),
        *((caption, out.draw(prefix + name, partial(plot, result, region=region))) for name, caption, plot in simple),
    ]


def _write_result(result: Result, folder: Path) -> None:
    result.save(folder)
    out = _Plots(folder / "plots")
    by_region = {region: _region_pictures(result, region, out) for region in result.regions}
    features = [
        (name, out.draw(f"feature_{name}", partial(plots.plot_feature, result, name), (5.5, 4.4)))
        for name in run_of(result).features
    ]
    (folder / "report.html").write_text(page.render(result, by_region, features), encoding="utf-8")
    (folder / _LIST_OF_PLOTS).write_text(json.dumps(sorted(path.name for path in (folder / "plots").iterdir())))


def _write_study(study: Scan | Selection, folder: Path) -> None:
    out = _Plots(folder / "plots")
    if isinstance(study, Selection):
        write_json(study.to_dict(), folder / "select.json")
        out.draw("select_pairs", partial(plot_selection, study, pairs=True), (9, 6))
        out.draw("select_combinations", partial(plot_selection, study), (11, 6))
        return
    write_json(study.to_dict(), folder / "scan.json")
    for quantity in QUANTITIES:
        out.draw(f"scan_{quantity}", partial(plot_scan, study, quantity=quantity))


def _listed_plots(folder: Path) -> set[str]:
    try:
        return {Path(name).name for name in json.loads((folder / _LIST_OF_PLOTS).read_text())}
    except (OSError, ValueError, TypeError):
        return set()


def write(result: Result | Scan | Selection, folder: PathLike, *, model: FoldedModel | None = None) -> None:
    """Write what the command line does: for a Result, its files with report.html and plots/; for a study, its own.

    Nothing in ``folder`` is replaced until everything has been written.
    """
    earlier = _listed_plots(Path(folder))
    with replacing_in(folder) as staging, hep_style():
        if isinstance(result, Result):
            _write_result(result, staging)
        else:
            _write_study(result, staging)
        if model is not None:
            model.save(staging / "model.parquet")
    for stale in earlier - _listed_plots(Path(folder)):  # it would pass for part of this result
        (Path(folder) / "plots" / stale).unlink(missing_ok=True)
