"""Is the fit calibrated? Each pseudo-experiment draws the simulation and the data anew, trains, bins and fits."""

import argparse
import warnings
import zlib
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from coffea import util
from loky import get_reusable_executor

from examples.comparisons import print_table
from examples.toys import Array
from pders_hep import Result, run
from pders_hep.analysis.result import run_of

from .measuring import machine
from .setups import NOISY_SETUPS, SETUPS, SIGNAL_EVENTS, Setup

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


class Outcome(NamedTuple):
    """Of one experiment, or as arrays of many. NaN stands for a number that the fit did not give."""

    null_pull: Any
    null_significance: Any
    mu: Any  # from here on, the data holds the signal
    mu_error: Any
    limit: Any
    expected_error: Any
    held_out_error: Any
    goodness: Any
    lowest: Any  # the ends of the 68% interval
    highest: Any


def _without_signal(result: Result) -> Result:
    record = run_of(result)
    samples = {name: counts for name, counts in record.main.samples.items() if name != SIGNAL_EVENTS}
    cells = record.main.categories and record.main.categories.scaled(1, list(samples))
    return Result(replace(record, regions={record.main.name: replace(record.main, samples=samples, categories=cells)}))


def experiment(setup: Setup, seed: int, number: int) -> Outcome:
    util.coffea_console.quiet = True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = run(setup.draw(np.random.default_rng([seed, number])))
        null, found = _without_signal(result).fit().hypotheses["signal"], result.fit().hypotheses["signal"]
    numbers = np.array(
        [
            *(null.mu, null.mu_error, null.observed_significance),
            *(found.mu, found.mu_error, found.observed_limit, found.expected_mu_error, found.held_out_mu_error),
            *(found.goodness_of_fit, *(found.mu_interval or (None, None))),
        ],
        float,
    )
    return Outcome(numbers[0] / numbers[1], *numbers[2:])


def study(name: str, setup: Setup, experiments: int | None) -> Outcome:
    work = partial(experiment, setup, zlib.crc32(name.encode()))
    outcomes = get_reusable_executor(env=_ONE_THREAD).map(work, range(experiments or setup.experiments), chunksize=10)
    return Outcome(*np.array(list(outcomes)).T)


def _mean(pulls: Array) -> str:
    return f"{np.nanmean(pulls):+.2f}"


def calibration_row(found: Outcome) -> list[str]:
    return [
        _mean(found.null_pull),
        f"{np.mean(found.null_significance > 2):.1%}",
        f"{np.mean(found.null_significance > 3):.1%}",
        _mean((found.mu - 1) / found.mu_error),
        f"{np.mean(found.limit >= 1):.1%}",
        f"{np.mean((found.lowest <= 1) & (found.highest >= 1)):.0%}",
        f"{np.mean(found.goodness < 0.05):.1%}",
        str(np.count_nonzero(np.isnan(found).any(axis=0))),
    ]


def error_row(found: Outcome) -> list[str]:
    errors = (np.nanmean(found.expected_error), np.nanmean(found.held_out_error), np.nanstd(found.mu))
    ratios = found.held_out_error / found.expected_error
    return [
        *(f"{error:.3f}" for error in errors),
        f"{np.nanstd(ratios):.2f}",
        f"{np.mean(found.null_significance > 2):.1%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the set-ups whose names hold this text")
    parser.add_argument("--experiments", type=int, help="for each set-up (default: its own, mostly 1,000)")
    options = parser.parse_args()
    print(machine())
    calibration = ["Mean pull", "Above 2σ", "Above 3σ", "Mean pull with signal", "Limit covers"]
    calibration += ["Interval covers", "p below 0.05", "Numbers missing"]
    errors = ["Claimed error", "Held-out error", "Real scatter", "Scatter of their ratio", "Above 2σ"]
    for setups, header, row in ((SETUPS, calibration, calibration_row), (NOISY_SETUPS, errors, error_row)):
        chosen = {name: setup for name, setup in setups.items() if options.only in name}
        rows = ([name, *row(study(name, setup, options.experiments))] for name, setup in chosen.items())
        print_table(["Simulated background", *header], rows)


if __name__ == "__main__":
    main()
