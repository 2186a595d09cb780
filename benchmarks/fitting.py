"""The fit's time with many sources, and what `bins: auto` gains on fresh events."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from coffea.util import coffea_console

from examples.comparisons import print_table
from examples.toys import FIVE_D
from pders_hep import Analysis, report, run, train

from .measuring import machine

SOURCES = {
    "lumi": {"type": "luminosity", "size": "3%"},
    "rate": {"type": "normalisation", "samples": "background", "size": "10%"},
    "tilt": {"type": "weight", "up": "1 + 0.03 * e"},
    "scale": {"type": "features", "up": {"d": "d * 1.01"}, "down": {"d": "d * 0.99"}},
}


def analysis(seed: int, events: int = 50_000, **keys: Any) -> Analysis:
    """The paper's five-dimensional toy, with 100 signal events expected over 10,000 of background."""
    rng, samples = np.random.default_rng(seed), {}
    for at, (role, expected) in enumerate({"signal": 100, "background": 10_000, "data": None}.items()):
        size = events if expected else 10_000
        table = dict(zip("abcde", FIVE_D.draw(rng, size, role == "signal").T, strict=True))
        scaling = {"cross_section": expected, "sum_of_weights": events} if expected else {}
        samples[role] = {"role": role, "files": table | {"event": np.arange(size) + (3 * seed + at) * 10**7}, **scaling}
    return Analysis(
        **{
            "luminosity": 1,
            "features": list("abcde"),
            "event_id": "event",
            "samples": samples,
            "systematics": SOURCES,
            "bootstrap": 0,
        }
        | keys
    )


def automatic_bins(trials: int) -> Iterator[list[Any]]:
    """The edges are chosen on one sample, and judged on another, five times as large, with the same model."""
    for seed in range(1, trials + 1):
        model = train(analysis(seed))
        chosen = run(analysis(seed, bins="auto"), model=model)
        fresh = (
            run(analysis(100 + seed, 250_000, bins=bins, systematics={}), model=model) for bins in (20, chosen.edges)
        )
        own = (run(analysis(seed, bins=bins, systematics={}), model=model) for bins in (20, chosen.edges))
        yield [len(chosen.edges) - 1, *(f"{result.fit().expected_significance:.2f}" for result in (*own, *fresh))]


def many_sources() -> list[Any]:
    rng = np.random.default_rng(0)
    sources = {
        f"s{at}": {
            "type": "weight",
            "up": f"1 + {rng.uniform(0.002, 0.03):.4f} * sin({rng.uniform(0.2, 1):.2f} * {'abcde'[at % 5]} + {at})",
        }
        for at in range(100)
    }
    regions = {"low": "c < 2", "middle": "c >= 2 && c < 3.5", "high": "c >= 3.5"}
    result, start = run(analysis(0, systematics=sources, regions=regions, bins=20)), time.perf_counter()
    fit = result.fit().hypotheses["signal"]
    return [
        sum(len(o["data"]) for o in result.workspace()["observations"]),
        100,
        len(fit.pruned),
        fit.failure or f"{time.perf_counter() - start:.0f} s",
    ]


def many_regions() -> list[Any]:
    sources = {f"s{at}": {"type": "weight", "up": f"1 + 0.02 * sin(a + {at})"} for at in range(50)}
    regions = {f"r{at}": f"event % 10 == {at}" for at in range(10)}
    result, start = run(analysis(0, systematics=sources, regions=regions)), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        report.write(result, folder)
        return [
            10,
            50,
            f"{time.perf_counter() - start:.0f} s",
            f"{Path(folder, 'report.html').stat().st_size / 1e6:.1f} MB",
        ]


def main() -> None:
    parts = ["bins", "sizes"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options, coffea_console.quiet = parser.parse_args(), True
    warnings.simplefilter("ignore")
    print(machine())
    if "bins" in options.only:
        print_table(["Bins chosen", "Even, same events", "Chosen", "Even, fresh events", "Chosen"], automatic_bins(5))
    if "sizes" in options.only:
        print_table(["Bins", "Sources", "Pruned", "Whole fit"], [many_sources()])
        print_table(["Regions", "Sources", "Writing all outputs", "Page"], [many_regions()])


if __name__ == "__main__":
    main()
