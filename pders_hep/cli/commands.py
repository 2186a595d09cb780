"""What each command does. Each imports what it needs when it runs."""

import argparse
import json
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._files import locked
from ..errors import InputError, PDERSWarning

if TYPE_CHECKING:
    from rich.console import Console

    from .._helpers import Helpers
    from ..analysis.analysis import Analysis
    from ..analysis.result import Result
    from ..fit.views import Fit

Options = argparse.Namespace


def say(message: str) -> None:
    """Print a message on standard error."""
    print(f"pders-hep: {message}", file=sys.stderr)


def _console() -> "Console":
    """Return a console for tables on standard output, which a pipe does not narrow."""
    from rich.console import Console

    with suppress(AttributeError):
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    return Console(width=None if sys.stdout.isatty() else 200, markup=False, highlight=False, emoji=False)


def _check_output(path: Path, is_folder: bool) -> None:
    """Refuse an output that cannot be written, before the work and not after it."""
    if path.exists() and path.is_dir() != is_folder:
        raise InputError(f"{path} is a {'file' if is_folder else 'folder'}. Give another path to -o.")
    nearest = next(
        folder
        for folder in (path.absolute(), *path.absolute().parents)
        if folder.exists() and (is_folder or folder != path.absolute())
    )
    tempfile.TemporaryFile(dir=nearest).close()


def _check_model_output(path: Path) -> None:
    """Refuse to write a model over a file that is none."""
    from ..classifier.model_file import is_model

    _check_output(path, is_folder=False)
    if path.exists() and path.stat().st_size and not is_model(path):
        raise InputError(f"{path} exists and is no model file. Remove it, or give another path to -o.")


def _analysis(options: Options) -> "Analysis":
    """Read the analysis file, with the folder of the command line."""
    from ..analysis.analysis import Analysis
    from ..config.paths import located

    overrides = {"folder": located(options.folder, str(Path.cwd()))} if options.folder else {}
    return Analysis.from_file(options.analysis, **overrides)


def _load(path: Path) -> Any:
    """Open a model file. Only then is scikit-learn imported."""
    from ..classifier.loading import load

    return load(path)


@contextmanager
def _execution(options: Options) -> Iterator[dict[str, Any]]:
    """Yield the keywords that say how files are read, with any cluster running."""
    from .._progress import set_quiet
    from ..reading.executors import choose_executor

    set_quiet(options.quiet)
    with ExitStack() as stack:
        executor = choose_executor(options.executor, options.workers, options.scheduler, stack)
        skipping = {"skip_bad_files": options.skip_bad_files} if hasattr(options, "skip_bad_files") else {}
        yield {"executor": executor, "chunksize": options.chunksize, **skipping}


@contextmanager
def _checkpoints(folder: Path, options: Options) -> Iterator[Path | None]:
    """Yield the folder for finished chunks, which goes on success. Remote workers get one only with --resume."""
    if not options.resume:
        shutil.rmtree(folder, ignore_errors=True)
    yield None if options.scheduler and not options.resume else folder
    shutil.rmtree(folder, ignore_errors=True)


def _with_helpers(command: Callable[[Options, "Helpers"], int]) -> Callable[[Options], int]:
    """Start the processes that help to draw before the command imports anything."""

    @wraps(command)
    def helped(options: Options) -> int:
        from .._helpers import Helpers

        with Helpers() as helpers:
            return command(options, helpers)

    return helped


def _run(options: Options, helpers: "Helpers") -> int:
    """Run an analysis, with a given model or a new one, and write the output folder."""
    from ..analysis.analysis import config_of
    from ..analysis.pipeline import run_passes
    from ..analysis.result import Result
    from ..analysis.training.compatibility import weaker_blinding
    from ..classifier.folded_model import FoldedModel, models_of
    from ..reading import job
    from ..report.folder import write_result
    from ..report.terminal import show_result
    from ..store.stages import Store

    if options.fresh and options.resume:
        raise InputError("--fresh reuses nothing, and --resume continues an earlier run. Give one of them.")
    analysis = _analysis(options)
    given = models_of(_load(options.model)) if options.model else None
    _check_output(options.output, is_folder=True)
    store = Store(options.output / ".stages", is_fresh=options.fresh)
    fraction = None if options.fraction == 1 else options.fraction
    with _checkpoints(options.output / ".checkpoints", options) as checkpoints, _execution(options) as execution:
        how = job.Options(checkpoints=checkpoints, store=store, fraction=fraction, **execution)
        record, model = run_passes(config_of(analysis), given, how)
    result = Result(record)
    fit = _fitted(result) if options.fit else None
    write_result(result, options.output, FoldedModel(model), fit, helpers)
    console = _console()
    console.print(str(store.account), soft_wrap=True)
    show_result(console, record)
    for warning in (*result.warnings, *weaker_blinding(config_of(analysis), model)):
        say(f"warning: {warning}")
    return _conclude(fit, options.output)


run = _with_helpers(_run)


def _fitted(result: "Result", toys: int | None = None) -> "Fit":
    """Fit a result without issuing warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PDERSWarning)  # they are said after the tables
        return result.fit(toys)


def _conclude(fit: "Fit | None", folder: Path) -> int:
    """Show any fit and where the report is, and return the exit status."""
    from ..fit.views import fit_table
    from ..report.terminal import show

    if fit:
        show(_console(), fit_table(fit))
        for warning in fit.warnings:
            say(f"warning: {warning}")
    print(f"Report: {folder / 'report.html'}")
    return int(bool(fit and any(found.failure for found in fit.hypotheses.values())))


@contextmanager
def _saved_result(options: Options) -> Iterator[tuple["Result", Path]]:
    """Yield a saved result with its folder, which no other run replaces meanwhile."""
    from .._progress import set_quiet
    from ..analysis.result import Result

    set_quiet(options.quiet)
    folder = options.output if options.output.is_dir() else options.output.parent
    with locked(folder) if options.output.exists() else nullcontext():
        result = Result.load(options.output)
        _check_output(folder, is_folder=True)
        yield result, folder


@_with_helpers
def fit(options: Options, helpers: "Helpers") -> int:
    """Fit a saved result, and add the fit to its folder."""
    from ..report.folder import add_fit

    with _saved_result(options) as (result, folder):
        for warning in result.warnings:
            say(f"warning: {warning}")
        fitted = _fitted(result, options.toys)
        add_fit(result, fitted, folder, helpers)
    return _conclude(fitted, folder)


@_with_helpers
def report(options: Options, helpers: "Helpers") -> int:
    """Draw a saved result and its saved fit again, perhaps with the looks of an analysis file."""
    from ..analysis.analysis import looks_in, mistakes_in
    from ..analysis.result import Result, run_of, saved_fit
    from ..config.completing import idle_titles
    from ..fit.views import records_of
    from ..report.folder import draw_again
    from ..results.run import titled_names, with_looks

    with _saved_result(options) as (result, folder):
        if options.analysis:
            looks = looks_in(options.analysis)
            for warning in idle_titles(looks.titles, titled_names(run_of(result))):
                say(f"warning: {warning}")
            with mistakes_in(options.analysis):
                result = Result(with_looks(run_of(result), looks))
        fitted = saved_fit(result, folder / "fit.json")
        if fitted and not all(own.before or own.numbers.failure for own in records_of(fitted).values()):
            say("warning: An earlier release made this fit, so its stacks cannot be drawn. `pders-hep fit` adds them.")
        draw_again(result, fitted, folder, helpers)
    return _conclude(None, folder)


def train(options: Options) -> None:
    """Train a model, and save it."""
    from ..analysis import pipeline
    from ..classifier.folded_model import models_of

    analysis, path = _analysis(options), options.output
    _check_model_output(path)
    with (
        _checkpoints(path.with_name(f".{path.name}.checkpoints"), options) as checkpoints,
        _execution(options) as execution,
    ):
        model = pipeline.train(analysis, checkpoints=checkpoints, **execution)
        model.save(path)
    print(f"Model: {path} ({len(models_of(model).main.reference):,} reference events, hash {model.hash[:12]})")


@_with_helpers
def demo(options: Options, helpers: "Helpers") -> int:
    """Write the demo's ntuples and analysis, and run and fit it."""
    from ..demo.ntuples import write_demo

    folder = options.output = options.directory or options.output
    _check_output(folder, is_folder=True)
    analysis = write_demo(folder)
    fixed = {
        "folder": None,
        "model": None,
        "resume": False,
        "fresh": False,
        "fraction": None,
        "skip_bad_files": False,
        "fit": True,
    }
    status = _run(Options(**vars(options) | fixed | {"analysis": analysis, "output": folder / "out"}), helpers)
    print(f"Template for your own analysis: {analysis}")
    return status


def annotate(options: Options) -> None:
    """Write a friend file of scores for each ntuple."""
    from ..analysis.analysis import observables_in
    from ..analysis.annotation import scores
    from ..analysis.annotation.samples import Samples

    model = _load(options.model)
    _check_output(options.output, is_folder=True)
    if options.sample and not options.analysis:
        raise InputError("--sample gives Python functions their metadata, and so goes with --analysis.")
    given = options.analysis and observables_in(options.analysis)
    samples = Samples.of(options.analysis, given, options.sample) if given and given.functions else None
    with _execution(options) as execution:
        chosen = {"tree": options.tree, "file_format": options.format, "unblind": options.unblind}
        chosen |= {"given": given, "samples": samples, "era": options.era}
        friends = scores.annotate(model, options.files, options.output, friends=options.friends, **chosen, **execution)
    for friend in friends:
        print(f"{friend.source} -> {friend.path} ({friend.entries:,} entries)")
    if samples and samples.problem and samples.is_mentioned and len(friends) > 1:
        say(f"warning: All these files are taken to be of the sample '{samples.chosen}'.{samples.problem}")
    for warning in scores.model_warnings(model, samples):
        say(f"warning: {warning}")
    for warning in sorted({warning for friend in friends for warning in friend.diagnostics.warnings}):
        say(f"warning: {warning}")
    for name in sorted({name for friend in friends for name in friend.diagnostics.missing_branches}):
        say(f"warning: Some files lack the branch '{name}', so Alt$ gives its fallback there.")
    if any(friend.blinded for friend in friends):  # their number would be the count that is blinded
        say("warning: Some scores in files that may be collision data are blinded (status 5). See --unblind.")


def _study(options: Options, study: Any, settings: str, **more: Any) -> Any:
    """Run a study with the options that ``settings`` names, write its outputs, and return it."""
    from ..report import write

    analysis = _analysis(options)
    _check_output(options.output, is_folder=True)
    with _execution(options) as execution:
        outcome = study(analysis, **{name: getattr(options, name) for name in settings.split()}, **more, **execution)
    write(outcome, options.output)
    return outcome


def scan(options: Options) -> None:
    """Measure separation and time against the volume and the size of the reference."""
    from ..report import study_tables, terminal
    from ..studies import scanning

    outcome = _study(options, scanning.scan, "half_widths n_neighbors fractions signal_efficiency")
    terminal.show(_console(), study_tables.scan_table(outcome))
    print(f"All figures: {options.output / 'scan.json'}")


def select(options: Options) -> None:
    """Choose the best combination of the analysis's features."""
    from ..report import study_tables, terminal
    from ..studies import selecting

    outcome = _study(options, selecting.select, "keep size signal_efficiency max_spread", n_jobs=options.workers or -1)
    for table in study_tables.selection_tables(outcome):
        terminal.show(_console(), table)
    print(f"All figures: {options.output / 'select.json'}")


def import_tmva(options: Options) -> None:
    """Turn a TMVA weights file into a model file."""
    from ..classifier.estimator import PDERS

    _check_model_output(options.output)
    model = PDERS.from_tmva(options.weights, options.options)
    model.save(options.output)
    print(f"Model: {options.output}\n  {model!r}\n  features: {', '.join(model.feature_names_in_)}")


def inspect(options: Options) -> None:
    """List what is in some files, or write a first analysis for them."""
    from ..config.inputs import expanded
    from ..reading.contents import contents_of
    from .inspecting import listing
    from .template import template_for

    patterns = [list(expanded(pattern, str(Path.cwd()), options.tree)) for pattern in options.files]
    if not options.template:
        print("\n\n".join(listing(contents_of(file)) for files in patterns for file in files))
        return
    if options.output.exists():
        raise InputError(f"{options.output} exists. Remove it, or give another path to -o.")
    _check_output(options.output, is_folder=False)
    text = template_for(patterns, options.files, options.output.absolute().parent)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(text, encoding="utf-8")
    print(f"Wrote {options.output}. Check the lines marked TODO, and then: pders-hep run {options.output} -o out")


def schema(_: Options) -> None:
    """Print the JSON Schema of an analysis file."""
    from ..config.keys import json_schema

    print(json.dumps(json_schema(), indent=2))
