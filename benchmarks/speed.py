"""Time per event beside each peer's, memory, and the cost of starting: `python -m benchmarks.speed`."""

import argparse
import warnings

from examples.comparisons import print_table

from . import growth, searches
from .measuring import machine

TABLES = {
    "modes": (["Features", "Default", "with replicas", "Learned axes", "with replicas", "XGBoost"], searches.modes),
    "neighbours": (["Features", "Ours", "nanoflann", "scipy"], searches.neighbours),
    "boxes": (["Fixed box", "Ours", "with signed weights", "The faster peer"], searches.fixed_boxes),
    "growth": (["Reference events", "µs per event", "Fit, s", "Peak MB"], growth.classifier_growth),
    "runs": (["Reference events", "Data events", "Whole run, s", "Peak MB"], growth.whole_runs),
    "start": (["Start-up", "Seconds"], growth.start_up),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES)
    names = parser.parse_args().only
    warnings.simplefilter("ignore")
    print(machine())
    for header, rows in map(TABLES.get, names):
        print_table(header, rows())


if __name__ == "__main__":
    main()
