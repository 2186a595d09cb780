"""Write an output folder, all of it or none."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from .._files import PathLike, locked, replacing_in
from .._helpers import Helpers
from .._table import TextTable, as_latex
from ..analysis.result import Result, run_of
from ..classifier.folded_model import FoldedModel
from ..errors import InputError
from ..fit.views import Fit
from ..results.json_format import write_json
from ..results.run import RunRecord
from ..results.tables import yield_table, yields_as_csv
from ..studies.outcomes import Scan, Selection
from . import page
from .gallery import Gallery
from .study_plots import QUANTITIES, plot_scan, plot_selection

_LIST_OF_PLOTS = ".plots.json"
_OF_A_REPORT = (_LIST_OF_PLOTS, "report.html", "fit.json", "yields.tex", "yields.csv")
_OF_A_RESULT = ("yields.json", "workspace.json", "histograms.root", "datacard.txt", "shapes.root")


def _write_fit(result: Result, fit: Fit | None, folder: Path) -> None:
    """Write fit.json if there is a fit."""
    if fit is not None:
        if list(fit.hypotheses) != list(result.hypotheses):
            raise InputError("The fit is of other hypotheses than the result. Pass this result's fit().")
        write_json(fit.to_dict(), folder / "fit.json")


def _marked(run: RunRecord, table: TextTable) -> TextTable:
    """Put a quick look's mark into a table's header, since LaTeX does not typeset its title."""
    first, *others = table.header
    return table._replace(header=[f"{first} ({run.provenance.mark})", *others]) if run.provenance.mark else table


def _write_report(result: Result, fit: Fit | None, folder: Path, helpers: Helpers | None) -> None:
    """Write the page, its plots and the yield tables."""
    run = run_of(result)
    gallery = Gallery(folder / "plots", run.label.experiment)
    content = page.render(result, fit, gallery)
    gallery.draw(helpers)
    (folder / "report.html").write_text(gallery.filled_in(content), encoding="utf-8")
    tables = (yield_table(run, region) for region in run.regions.values())
    (folder / "yields.tex").write_text(
        "\n".join(f"% {' '.join(t.title.split())}\n{as_latex(t)}" for t in map(partial(_marked, run), tables)),
        encoding="utf-8",
    )
    (folder / "yields.csv").write_text(yields_as_csv(run), encoding="utf-8", newline="")
    (folder / _LIST_OF_PLOTS).write_text(json.dumps(sorted(path.name for path in (folder / "plots").iterdir())))


def _write_study(study: Scan | Selection, folder: Path) -> None:
    """Write scan.json or select.json, and the study's plots."""
    out = Gallery(folder / "plots")
    if isinstance(study, Selection):
        write_json(study.to_dict(), folder / "select.json")
        out.add("select_pairs", "", partial(plot_selection, study, pairs=True), (9, 6))
        out.add("select_combinations", "", partial(plot_selection, study), (11, 6))
    else:
        write_json(study.to_dict(), folder / "scan.json")
        for quantity in QUANTITIES:
            out.add(f"scan_{quantity}", "", partial(plot_scan, study, quantity=quantity), (7.5, 6))
    out.draw()


def _report_files(folder: Path) -> set[Path]:
    """Return the paths that an earlier report may have in the folder. Only the plots that it listed count."""
    try:
        plots = {folder / "plots" / Path(name).name for name in json.loads((folder / _LIST_OF_PLOTS).read_text())}
    except (OSError, ValueError, TypeError):
        plots = set()
    return plots | {folder / name for name in _OF_A_REPORT}


def _result_files(folder: Path) -> set[Path]:
    """Return the paths that an earlier result and its report may have in the folder, with those of its hypotheses."""
    folders = (folder, *(path.parent for path in folder.glob("hypotheses/*/yields.json")))
    return {path for own in folders for path in (*_report_files(own), *(own / name for name in _OF_A_RESULT))}


@contextmanager
def _superseding(folder: Path, earlier: set[Path]) -> Iterator[Path]:
    """Provide a staging folder, and afterwards delete the ``earlier`` files that were not written again.

    They would pass for part of this result.
    """
    with replacing_in(folder) as staging:
        yield staging
        written = {folder / path.relative_to(staging) for path in staging.rglob("*")}
    for stale in earlier - written:
        stale.unlink(missing_ok=True)
        with suppress(OSError):
            stale.parent.rmdir()  # if that was its last file


def add_fit(result: Result, fit: Fit, folder: Path, helpers: Helpers | None = None) -> None:
    """Write a saved result's report again, with a fit. The result's own files stay as they are."""
    with locked(folder), _superseding(folder, _report_files(folder)) as staging:
        _write_fit(result, fit, staging)
        _write_report(result, fit, staging, helpers)


def draw_again(result: Result, fit: Fit | None, folder: Path, helpers: Helpers | None = None) -> None:
    """Write a saved result's page, plots and tables again. Its own files and its fit.json stay as they are."""
    with locked(folder), _superseding(folder, _report_files(folder) - {folder / "fit.json"}) as staging:
        _write_report(result, fit, staging, helpers)


def write_result(
    result: Result, folder: Path, model: FoldedModel | None, fit: Fit | None, helpers: Helpers | None = None
) -> None:
    """Write a result's whole output folder. A thread writes the model meanwhile, since Parquet frees the GIL."""
    with locked(folder), _superseding(folder, _result_files(folder)) as staging, ThreadPoolExecutor(1) as thread:
        saving = model and thread.submit(model.save, staging / "model.parquet")
        result.save(staging)
        _write_fit(result, fit, staging)
        _write_report(result, fit, staging, helpers)
        if saving:
            saving.result()


def write(
    result: Result | Scan | Selection, folder: PathLike, *, model: FoldedModel | None = None, fit: Fit | None = None
) -> None:
    """Write the output folder of a result or a study, as the command line does.

    Nothing in ``folder`` is replaced until everything has been written. A result also removes those files of an earlier
    result that it does not write again.

    Parameters
    ----------
    result : Result, Scan or Selection
        A Result gives the files of ``Result.save``, report.html, yields.tex, yields.csv and plots/. A study gives
        scan.json or select.json, and plots/.
    folder : str or path
        Where to write.
    model : FoldedModel, optional
        Saved as model.parquet.
    fit : Fit, optional
        The result's own fit, for fit.json and a section of the page.

    Raises
    ------
    InputError
        If the fit is of other hypotheses than the result.

    Examples
    --------
    >>> from pders_hep import report
    >>> report.write(result, "out", fit=result.fit())
    """
    if isinstance(result, Result):
        write_result(result, Path(folder), model, fit)
        return
    with replacing_in(folder) as staging:
        _write_study(result, staging)
        if model is not None:
            model.save(staging / "model.parquet")
