"""Area and separation beside a tuned XGBoost: `python -m benchmarks.accuracy DATA`."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from examples.comparisons import print_table
from pders_hep import PDERS, PDERSWarning, tune
from pders_hep.classifier.merit import RocCurve
from processors.instanton import PAPERS_FIVE

from . import datasets
from .boosting import tuned_xgboost
from .measuring import machine

METHODS: dict[str, Callable[..., Any]] = {
    "plain": lambda *events: PDERS(missing_category=True).fit(*events),
    "tune": tune,
    "learned": lambda *events: PDERS(axes="learned").fit(*events),
    "XGBoost": tuned_xgboost,
}
_MOST_PLAIN_FEATURES = 32


def _figures(method: str, events: datasets.Events, reference: int | None, seed: int) -> list[float]:
    """The area, and S at 10% and at 30% signal efficiency, with signed weights."""
    taught, (X, y, weights) = datasets.split(events, seed, reference)
    curve = RocCurve.from_scores(METHODS[method](*taught).predict_proba(X)[:, 1], y == 1, weights)
    return [curve.area().value, curve.separation(0.1).value, curve.separation(0.3).value]


def _row(name: str, events: datasets.Events, reference: int | None, methods: list[str], splits: int) -> list[str]:
    found = {
        method: np.array([_figures(method, events, reference, seed) for seed in range(splits)])
        for method in methods
        if method in ("learned", "XGBoost") or events[0].shape[1] <= _MOST_PLAIN_FEATURES
    }
    cells = ["{:.4f}; {:.3g}, {:.3g}".format(*found[m].mean(axis=0)) if m in found else "" for m in methods]
    lead = found["learned"][:, 0] - found["XGBoost"][:, 0]
    return [name, str(events[0].shape[1]), *cells, f"{lead.mean():+.4f} ({lead.min():+.4f} to {lead.max():+.4f})"]


def _tables(folder: Path, instantons: Path | None) -> dict[str, tuple[datasets.Events, int | None]]:
    """Each with its number of reference events, unless that is half."""
    magic, higgs = (
        datasets.magic(folder),
        datasets.higgs(folder, datasets.HIGGS_FEATURES + datasets.MORE_HIGGS_FEATURES),
    )
    rng = np.random.default_rng(1)
    tables = {
        "MAGIC": (magic, None),
        "MAGIC with noise": (datasets.with_noise(magic, 20), None),
        "MAGIC, 600 events": (magic, 600),
        "H→ττ": (datasets.higgs(folder, datasets.HIGGS_FEATURES), None),
        "H→ττ, more features": (higgs, None),
        "H→ττ, 1,500 events": (higgs, 1500),
        "sharp cuts, 4,000 events": (datasets.rules(rng, 40_000), 4000),
        "signed weights, 2,000 events": (datasets.signed(rng, 100_000), 2000),
    }
    if instantons:
        tables["instantons"] = datasets.instantons(instantons, PAPERS_FIVE), None
        tables["instantons, all"] = datasets.instantons(instantons), None
    return tables


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds magic/ and cms-htautau/")
    parser.add_argument("--instantons", type=Path, help="all.parquet, which examples.instanton writes")
    parser.add_argument("--splits", type=int, default=5, help="random splits")
    parser.add_argument("--without", nargs="+", default=[], choices=["plain", "tune"])
    parser.add_argument("--only", nargs="+", help="the tables' names")
    options = parser.parse_args()
    warnings.simplefilter("ignore", PDERSWarning)
    methods, tables = [m for m in METHODS if m not in options.without], _tables(options.folder, options.instantons)
    print(machine(), "Each cell has the area; then S at 10% and at 30% signal efficiency.", sep="\n")
    rows = (_row(name, *tables[name], methods, options.splits) for name in options.only or tables)
    print_table(["Table", "Features", *methods, "Area, learned less XGBoost"], rows)


if __name__ == "__main__":
    main()
