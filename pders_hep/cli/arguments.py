"""The commands' arguments, and their help."""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from .._version import __version__
from . import commands


class _Parser(argparse.ArgumentParser):
    """Reports a mistake in one line."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


def _fraction(text: str) -> float:
    """Read a share above 0 and up to 1, also as a percentage."""
    with suppress(ValueError):
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if 0 < share <= 1:
            return share
    raise argparse.ArgumentTypeError(f"'{text}' is not a share above 0 and up to 1, such as 0.1 or 10%")


def _count(text: str) -> int:
    """Read a whole number of at least 1, also as 1e5."""
    with suppress(ValueError):
        if float(text) >= 1 and float(text) % 1 == 0:
            return int(float(text))
    raise argparse.ArgumentTypeError(f"'{text}' is not a whole number of at least 1")


def parser() -> argparse.ArgumentParser:
    """Build the parser. It leaves the chosen command's function under ``action``."""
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
    fitting.add_argument("--fresh", action="store_true", help="reuse nothing from earlier runs")
    fitting.add_argument(
        "--fraction", type=_fraction, metavar="F", help="take a quick look at this share of each sample"
    )

    whole = _Parser(
        prog="pders-hep", description="Classify events by range searching (PDE-RS). Start with: pders-hep demo"
    )
    whole.add_argument("--version", action="version", version=f"pders_hep {__version__}")
    subparsers = whole.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, action: Any, parents: list[Any], output: str | None, summary: str) -> Any:
        sub = subparsers.add_parser(
            name, parents=parents, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        if output:
            sub.add_argument("-o", "--output", type=Path, default=Path(output), help=f"default: {output}")
        sub.set_defaults(action=action)
        return sub

    demo = command("demo", commands.demo, [running], None, "write made-up ntuples with their analysis.yaml, and run it")
    demo.add_argument("directory", type=Path, nargs="?", help="default: pders-demo")
    demo.add_argument("-o", "--output", type=Path, default=Path("pders-demo"), help="the same as the directory")
    command("run", commands.run, [fitting], "out", "train, score all samples and write the report").set_defaults(
        model=None
    )
    fit = command("fit", commands.fit, [], None, "fit a saved result, write fit.json and add to its report")
    fit.add_argument("output", type=Path, metavar="OUT", help="the folder that run or apply wrote")
    fit.add_argument(
        "--toys", type=int, metavar="N", help="take limits and significances from N pseudo-experiments per tested μ"
    )
    fit.add_argument("-q", "--quiet", action="store_true", help="show no progress bars")
    report = command("report", commands.report, [], None, "draw a saved result again")
    report.add_argument("output", type=Path, metavar="OUT", help="the folder that run or apply wrote")
    report.add_argument(
        "--analysis", type=Path, metavar="FILE", help="take the titles, label and colours from this file"
    )
    report.add_argument("-q", "--quiet", action="store_true", help="show no progress bars")
    command("train", commands.train, [resuming], "model.parquet", "build a model from the simulation")
    apply = command("apply", commands.run, [fitting], "out", "score all samples with a model and write the report")
    apply.add_argument("--model", type=Path, required=True, help="a model from train or run")

    annotate = command(
        "annotate", commands.annotate, [running], "friends", "write a friend file of scores for each ntuple"
    )
    annotate.add_argument("files", nargs="+", help="paths, globs or URLs")
    annotate.add_argument("--model", type=Path, required=True, help="a model from train, run or import-tmva")
    annotate.add_argument(
        "--analysis", type=Path, metavar="FILE", help="take the model's Python functions from this file"
    )
    annotate.add_argument("--sample", help="of the files that the analysis does not list, if a function reads metadata")
    annotate.add_argument("--era", help="of these files, if a feature calls a correction by era")
    annotate.add_argument("--tree", help="default: the analysis's, or the file's only one")
    annotate.add_argument("--friends", nargs="+", metavar="PATTERN", help="as the key, such as 'sf/{stem}.root'")
    annotate.add_argument("--format", choices=["root", "parquet"], default="root", help="default: root, a TTree")
    annotate.add_argument(
        "--unblind", action="store_true", help="give every score, although the model was trained blind"
    )

    scan = command(
        "scan", commands.scan, [reading], "out", "measure separation and time against volume and reference size"
    )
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

    select = command(
        "select", commands.select, [reading], "out", "choose the best combination of the analysis's features"
    )
    select.add_argument(
        "--keep", type=_count, default=12, metavar="N", help="observables kept from the pairs (default: 12)"
    )
    select.add_argument("--size", type=_count, default=5, metavar="K", help="observables in a combination (default: 5)")
    select.add_argument("--signal-efficiency", type=float, default=0.1, metavar="E", help="default: 0.1")
    select.add_argument("--max-spread", type=float, metavar="F", help="largest relative change of S among generators")

    inspect = command("inspect", commands.inspect, [], None, "list a file's trees, branches, types and sums of weights")
    inspect.add_argument("files", nargs="+", metavar="FILE", help="paths, globs or URLs")
    inspect.add_argument("--tree", help="only this tree; a template needs it if the files have several")
    inspect.add_argument(
        "--template", action="store_true", help="write a first analysis, with the first file as signal"
    )
    inspect.add_argument("-o", "--output", type=Path, default=Path("analysis.yaml"), help="default: analysis.yaml")
    command("schema", commands.schema, [], None, "print the JSON Schema of analysis.yaml, for editors")

    tmva = command(
        "import-tmva", commands.import_tmva, [], "model.parquet", "turn a TMVA PDERS weights file into a model"
    )
    tmva.add_argument("weights", type=Path, help="the weights XML file")
    tmva.add_argument("--options", default="", metavar="BOOKING", help="overrides, such as KernelEstimator=Box")
    return whole
