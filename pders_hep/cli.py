"""The command line. Nothing heavy is imported until a command runs."""

import argparse
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from ._version import __version__
from .errors import InputError, PDERSWarning

if TYPE_CHECKING:
    from rich.console import Console

    from .analysis.analysis import Analysis
    from .analysis.result import Result
    from .fit.views import Fit

Options = argparse.Namespace


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


def _count(text: str) -> int:
    with suppress(ValueError):
        if float(text) >= 1 and float(text) % 1 == 0:
            return int(float(text))
    raise argparse.ArgumentTypeError(f"'{text}' is not a whole number of at least 1")


def _parser() -> argparse.ArgumentParser:
    running = _Parser(add_help=False)
    running.add_argument("--workers", type=_count, metavar="N", help="worker processes (default: 1)")
    running.add_argument(
        "--chunksize", type=_count, default=100_000, metavar="N", help="most events per chunk (default: 100000)"
    )
    running.add_argument(
        "--executor", choices=["iterative", "futures", "dask"], help="coffea's executor; dask starts a local cluster"
    )
    running.add_argument("--scheduler", metavar="ADDRESS", help="join this Dask cluster")
    running.add_argument("-q", "--quiet", action="store_true", help="show no progress bars")
    reading = _Parser(add_help=False, parents=[running])
    reading.add_argument("analysis", type=Path, help="the analysis's YAML file")
    reading.add_argument("--folder", help="where the samples' relative paths start (default: beside the YAML file)")
    reading.add_argument("--skip-bad-files", action="store_true", help="leave out unreadable files, and list them")
    resuming = _Parser(add_help=False, parents=[reading])
    resuming.add_argument("--resume", action="store_true", help="reuse the chunks that an interrupted run finished")

    fitting = _Parser(add_help=False, parents=[resuming])
    fitting.add_argument("--fit", action="store_true", help="also fit the result")

    parser = _Parser(
        prog="pders-hep", description="Classify events by range searching (PDE-RS). Start with: pders-hep demo"
    )
    parser.add_argument("--version", action="version", version=f"pders_hep {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, action: Any, parents: list[Any], output: str | None, summary: str) -> Any:
        sub = commands.add_parser(
            name, parents=parents, help=summary, description=summary.capitalize() + ".", allow_abbrev=False
        )
        if output:
            sub.add_argument("-o", "--output", type=Path, default=Path(output), help=f"default: {output}")
        sub.set_defaults(action=action)
        return sub

    demo = command("demo", _demo, [running], None, "write made-up ntuples with their analysis.yaml, and run it")
    demo.add_argument("directory", type=Path, nargs="?", help="default: pders-demo")
    demo.add_argument("-o", "--output", type=Path, default=Path("pders-demo"), help="the same as the directory")
    command("run", _run, [fitting], "out", "train, score all samples and write the report").set_defaults(model=None)
    fit = command("fit", _fit, [], None, "fit a saved result, write fit.json and add to its report")
    fit.add_argument("output", type=Path, metavar="OUT", help="the folder that run or apply wrote")
    fit.add_argument(
        "--toys", type=int, metavar="N", help="take limits and significances from N pseudo-experiments per tested μ"
    )
    fit.add_argument("-q", "--quiet", action="store_true", help="show no progress bars")
    command("train", _train, [resuming], "model.parquet", "build a model from the simulation")
    apply = command("apply", _run, [fitting], "out", "score all samples with a model and write the report")
    apply.add_argument("--model", type=Path, required=True, help="a model from train or run")

    annotate = command("annotate", _annotate, [running], "friends", "write a friend file of scores for each ntuple")
    annotate.add_argument("files", nargs="+", help="paths, globs or URLs")
    annotate.add_argument("--model", type=Path, required=True, help="a model from train, run or import-tmva")
    annotate.add_argument("--tree", help="default: the analysis's, or the file's only one")
    annotate.add_argument("--friends", nargs="+", metavar="PATTERN", help="as the key, such as 'sf/{stem}.root'")
    annotate.add_argument("--format", choices=["root", "parquet"], default="root", help="default: root, a TTree")
    annotate.add_argument(
        "--unblind", action="store_true", help="give every score, although the model was trained blind"
    )

    scan = command("scan", _scan, [reading], "out", "measure separation and time against volume and reference size")
    scan.add_argument("--half-widths", type=float, nargs="+", metavar="L", help="fixed volumes to try")
    scan.add_argument("--n-neighbors", type=_count, nargs="+", metavar="K", help="adaptive volumes to try")
    scan.add_argument(
        "--fractions",
        type=float,
        nargs="+",
        default=[1 / 16, 1 / 4, 1],
        metavar="F",
        help="of the reference (default: 0.0625 0.25 1)",
    )
    scan.add_argument("--signal-efficiency", type=float, default=0.7, metavar="E", help="default: 0.7")

    select = command("select", _select, [reading], "out", "choose the best combination of the analysis's features")
    select.add_argument(
        "--keep", type=_count, default=12, metavar="N", help="observables kept from the pairs (default: 12)"
    )
    select.add_argument("--size", type=_count, default=5, metavar="K", help="observables in a combination (default: 5)")
    select.add_argument("--signal-efficiency", type=float, default=0.1, metavar="E", help="default: 0.1")
    select.add_argument("--max-spread", type=float, metavar="F", help="largest relative change of S among generators")

    tmva = command("import-tmva", _import_tmva, [], "model.parquet", "turn a TMVA PDERS weights file into a model")
    tmva.add_argument("weights", type=Path, help="the weights XML file")
    tmva.add_argument("--options", default="", metavar="BOOKING", help="overrides, such as KernelEstimator=Box")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", PDERSWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            return options.action(options) or 0
    except InputError as error:
        _say(f"error: {error}")
        return 2
    except OSError as error:
        _say(f"error: Cannot write {options.output}: {error.strerror or error}. Earlier outputs are unchanged.")
        return 2
    except KeyboardInterrupt:
        _say("Interrupted." + (" Add --resume to continue." if hasattr(options, "resume") else ""))
        return 130


def _say(message: str) -> None:
    print(f"pders-hep: {message}", file=sys.stderr)


def _console() -> "Console":
    from rich.console import Console

    with suppress(AttributeError):
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    return Console(width=None if sys.stdout.isatty() else 200, markup=False, highlight=False, emoji=False)


def _check_output(path: Path, is_folder: bool) -> None:
    """Find out before the work, not after it."""
    if path.exists() and path.is_dir() != is_folder:
        raise InputError(f"{path} is a {'file' if is_folder else 'folder'}. Give another path to -o.")
    nearest = next(
        folder
        for folder in (path.absolute(), *path.absolute().parents)
        if folder.exists() and (is_folder or folder != path.absolute())
    )
    tempfile.TemporaryFile(dir=nearest).close()


def _check_model_output(path: Path) -> None:
    from .classifier.model_file import is_model

    _check_output(path, is_folder=False)
    if path.exists() and path.stat().st_size and not is_model(path):
        raise InputError(f"{path} exists and is no model file. Remove it, or give another path to -o.")


def _analysis(options: Options) -> "Analysis":
    from .analysis.analysis import Analysis
    from .config.paths import located

    overrides = {"folder": located(options.folder, str(Path.cwd()))} if options.folder else {}
    return Analysis.from_file(options.analysis, **overrides)


@contextmanager
def _execution(options: Options) -> Iterator[dict[str, Any]]:
    from coffea.util import coffea_console

    from .reading.executors import choose_executor

    coffea_console.stderr, coffea_console.quiet = True, options.quiet
    with ExitStack() as stack:
        executor = choose_executor(options.executor, options.workers, options.scheduler, stack)
        skipping = {"skip_bad_files": options.skip_bad_files} if hasattr(options, "skip_bad_files") else {}
        yield {"executor": executor, "chunksize": options.chunksize, **skipping}


@contextmanager
def _checkpoints(folder: Path, options: Options) -> Iterator[Path | None]:
    """Kept until the outputs are written. Remote workers write them only if asked to."""
    if not options.resume:
        shutil.rmtree(folder, ignore_errors=True)
    yield None if options.scheduler and not options.resume else folder
    shutil.rmtree(folder, ignore_errors=True)


def _run(options: Options) -> int:
    from . import report
    from .analysis.analysis import config_of
    from .analysis.pipeline import run_passes
    from .analysis.result import Result
    from .classifier.folded_model import FoldedModel, models_of
    from .classifier.loading import load
    from .reading import job
    from .report.terminal import show_result

    analysis, given = _analysis(options), models_of(load(options.model)) if options.model else None
    _check_output(options.output, is_folder=True)
    with _checkpoints(options.output / ".checkpoints", options) as checkpoints:
        with _execution(options) as execution:
            record, model = run_passes(config_of(analysis), given, job.Options(checkpoints=checkpoints, **execution))
        result = Result(record)
        fit = _fitted(result) if options.fit else None
        report.write(result, options.output, model=FoldedModel(model), fit=fit)
    show_result(_console(), record)
    for warning in result.warnings:
        _say(f"warning: {warning}")
    return _conclude(fit, options.output)


def _fitted(result: "Result", toys: int | None = None) -> "Fit":
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PDERSWarning)  # they are said after the tables
        return result.fit(toys)


def _conclude(fit: "Fit | None", folder: Path) -> int:
    from .fit.views import fit_table
    from .report.terminal import show

    if fit:
        show(_console(), fit_table(fit))
        for warning in fit.warnings:
            _say(f"warning: {warning}")
    print(f"Report: {folder / 'report.html'}")
    return int(bool(fit and any(found.failure for found in fit.hypotheses.values())))


def _fit(options: Options) -> int:
    from coffea.util import coffea_console

    from .analysis.result import Result
    from .report.folder import add_fit

    coffea_console.stderr, coffea_console.quiet = True, options.quiet
    result, folder = Result.load(options.output), options.output if options.output.is_dir() else options.output.parent
    _check_output(folder, is_folder=True)
    for warning in result.warnings:
        _say(f"warning: {warning}")
    fit = _fitted(result, options.toys)
    add_fit(result, fit, folder)
    return _conclude(fit, folder)


def _train(options: Options) -> None:
    from .analysis.pipeline import train
    from .classifier.folded_model import models_of

    analysis, path = _analysis(options), options.output
    _check_model_output(path)
    with (
        _checkpoints(path.with_name(f".{path.name}.checkpoints"), options) as checkpoints,
        _execution(options) as execution,
    ):
        model = train(analysis, checkpoints=checkpoints, **execution)
        model.save(path)
    print(f"Model: {path} ({len(models_of(model).main.reference):,} reference events, hash {model.hash[:12]})")


def _demo(options: Options) -> int:
    from .demo.ntuples import write_demo

    folder = options.output = options.directory or options.output
    _check_output(folder, is_folder=True)
    analysis = write_demo(folder)
    fixed = {"folder": None, "model": None, "resume": False, "skip_bad_files": False, "fit": True}
    status = _run(Options(**vars(options) | fixed | {"analysis": analysis, "output": folder / "out"}))
    print(f"Template for your own analysis: {analysis}")
    return status


def _annotate(options: Options) -> None:
    from .analysis.annotation.scores import annotate
    from .classifier.loading import load

    model = load(options.model)
    _check_output(options.output, is_folder=True)
    with _execution(options) as execution:
        chosen = {"tree": options.tree, "file_format": options.format, "unblind": options.unblind}
        friends = annotate(model, options.files, options.output, friends=options.friends, **chosen, **execution)
    for friend in friends:
        print(f"{friend.source} -> {friend.path} ({friend.entries:,} entries)")
    for warning in sorted({warning for friend in friends for warning in friend.diagnostics.warnings}):
        _say(f"warning: {warning}")
    for name in sorted({name for friend in friends for name in friend.diagnostics.missing_branches}):
        _say(f"warning: Some files lack the branch '{name}', so Alt$ gives its fallback there.")
    if blinded := sum(friend.blinded for friend in friends):
        _say(f"warning: {blinded:,} scores in files that may be collision data are blinded (status 5). See --unblind.")


def _study(options: Options, study: Any, settings: str, **more: Any) -> Any:
    from . import report

    analysis = _analysis(options)
    _check_output(options.output, is_folder=True)
    with _execution(options) as execution:
        outcome = study(analysis, **{name: getattr(options, name) for name in settings.split()}, **more, **execution)
    report.write(outcome, options.output)
    return outcome


def _scan(options: Options) -> None:
    from .report import study_tables, terminal
    from .studies.scanning import scan

    outcome = _study(options, scan, "half_widths n_neighbors fractions signal_efficiency")
    terminal.show(_console(), study_tables.scan_table(outcome))
    print(f"All figures: {options.output / 'scan.json'}")


def _select(options: Options) -> None:
    from .report import study_tables, terminal
    from .studies.selecting import select

    outcome = _study(options, select, "keep size signal_efficiency max_spread", n_jobs=options.workers or -1)
    for table in study_tables.selection_tables(outcome):
        terminal.show(_console(), table)
    print(f"All figures: {options.output / 'select.json'}")


def _import_tmva(options: Options) -> None:
    from .classifier.estimator import PDERS

    _check_model_output(options.output)
    model = PDERS.from_tmva(options.weights, options.options)
    model.save(options.output)
    print(f"Model: {options.output}\n  {model!r}\n  features: {', '.join(model.feature_names_in_)}")
