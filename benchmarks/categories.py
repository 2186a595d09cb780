"""What categories gain, with a large independent sample for nature: `python -m benchmarks.categories`."""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from coffea.util import coffea_console

from examples.comparisons import print_table
from examples.toys import Array
from pders_hep import Analysis, FoldedModel, Result, run, train
from pders_hep.analysis.result import run_of
from pders_hep.fit.model import build_model

from .measuring import machine, timings
from .problems import Keys, Problem, mixture, processes

_NATURE = 1_000_000  # events per class, at most
LEARNED = {"classifier": {"axes": "learned"}}
PROBLEMS: dict[str, tuple[Problem, int, float]] = {  # with the events per class, and the factor on the error on μ
    **{f"mixture {n}, 100,000": (partial(mixture, n), 100_000, 50) for n in (0, 3, 4)},
    "mixture 4, 5,000": (partial(mixture, 4), 5000, 50),
    "mixture 4, 1,000": (partial(mixture, 4), 1000, 50),
    "processes, 80,000": (processes, 80_000, 1),
    "processes, 13,500": (processes, 13_500, 1),
    "processes, 3,000": (processes, 3000, 1),
}


def _templates(result: Result, starts: list[int]) -> tuple[Array, Array, Array, Array]:
    """The signal, all yields, their Σw², and half of each source's up less its down, in the fit's bins."""
    region = run_of(result).main.as_fitted
    total = region.total("signal", "background")
    shifts = np.reshape([(own.rows[0] - own.rows[1]) / 2 for own in total.shifts.values()], (-1, len(total.values)))
    parts = region.total("signal").values, total.values, total.variances, shifts
    return tuple(np.add.reduceat(part, starts, axis=-1) for part in parts)


def real_error(keys: Keys, model: FoldedModel, nature: Keys) -> tuple[float, int]:
    """The scatter of μ, if a linear fit takes its weights from the simulation; and the number of categories."""
    simulated = run(Analysis(**keys), model=model)
    (channel,) = build_model(run_of(simulated)).channels
    signal, yields, variances, shifts = _templates(simulated, channel.starts)
    weights = np.linalg.solve(np.diag(yields + variances) + shifts.T @ shifts, signal)
    true = run(Analysis(**keys | nature | {"bins": simulated.edges.tolist()}), model=model)
    signal, yields, _, shifts = _templates(true, channel.starts)
    error = np.sqrt(weights**2 @ (yields + variances) + np.square(shifts @ weights).sum()) / (weights @ signal)
    return float(error), run_of(simulated).main.category_count


def errors(name: str, trials: int) -> list[str]:
    problem, events, unit = PROBLEMS[name]
    nature = problem(np.random.default_rng(1), min(_NATURE, 50 * events))
    found, counts = [], []
    for trial in range(trials):
        keys = problem(np.random.default_rng([2, trial]), events) | LEARNED | {"bootstrap": 0}
        row = []
        for bins in (20, "auto"):
            model = train(Analysis(**keys, bins=bins, categories="auto"))
            row += [real_error(keys | {"bins": bins, "categories": own}, model, nature) for own in (1, "auto")]
        found.append([unit * error for error, _ in row])
        counts.append(row[-1][1])
    cells = [f"{np.mean(own):.4g} ({min(own):.4g} to {max(own):.4g})" for own in np.transpose(found)]
    return [name, *cells, ", ".join(map(str, counts))]


def times(rounds: int) -> Iterator[list[str]]:
    cases = {
        "mixture 4, 100,000, learned axes": (partial(mixture, 4), 100_000, LEARNED),
        "mixture 4, 100,000, default": (partial(mixture, 4), 100_000, {}),
        "mixture 4, 500,000, default": (partial(mixture, 4), 500_000, {}),
        "mixture 4, 10,000, default": (partial(mixture, 4), 10_000, {}),
        "processes, 80,000, learned axes": (processes, 80_000, LEARNED),
        "processes, 500,000, learned axes": (processes, 500_000, LEARNED),
    }
    for name, (problem, events, more) in cases.items():
        keys = problem(np.random.default_rng(3), events) | more
        split, plain = timings(*(partial(run, Analysis(**keys, categories=c)) for c in ("auto", 1)), rounds=rounds)
        ratios = np.divide(split, plain)
        yield [name, f"{np.median(plain):.3g} s", f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the problems whose names hold this text, or the word time")
    parser.add_argument("--trials", type=int, default=3)
    options, coffea_console.quiet = parser.parse_args(), True
    warnings.simplefilter("ignore")
    print(machine())
    if chosen := [name for name in PROBLEMS if options.only in name]:
        header = ["Problem, events per class", "20 bins", "with categories", "Automatic bins", "with categories"]
        print_table([*header, "Categories"], (errors(name, options.trials) for name in chosen))
    if options.only in "time":
        print_table(["Problem, events per class", "Without", "Time with categories, over that"], times(options.trials))


if __name__ == "__main__":
    main()
