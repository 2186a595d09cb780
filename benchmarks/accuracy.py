"""The area under the ROC curve on public data, beside XGBoost and a network: `python -m benchmarks.accuracy DATA`."""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBClassifier

from examples.comparisons import print_table
from pders_hep import PDERS, tune

from . import datasets
from .measuring import machine


def _network(X: Any, y: Any, weights: Any) -> Any:
    """Stopped when a validation sample stops gaining: with so few events, it would go on to learn the noise."""
    nodes = MLPClassifier(
        10, "tanh", learning_rate_init=0.01, max_iter=2000, early_stopping=True, n_iter_no_change=30, random_state=0
    )
    return make_pipeline(StandardScaler(), nodes).fit(X, y, mlpclassifier__sample_weight=weights)


def _one_split(events: datasets.Events, seed: int) -> list[float]:
    """The areas, and then the seconds that tuning took."""
    (X, y, w), (tests, labels, weights) = datasets.halves(events, seed)
    balanced = w * len(y) / 2 / np.where(y, w[y == 1].sum(), w[y == 0].sum())
    start = time.perf_counter()
    tuned = tune(X, y, w)
    seconds = time.perf_counter() - start
    trees = XGBClassifier(n_estimators=300, max_depth=5, learning_rate=0.05).fit(X, y, sample_weight=balanced)
    models = PDERS().fit(X, y, w), tuned, trees, _network(X, y, balanced)
    return [
        *(roc_auc_score(labels, model.predict_proba(tests)[:, 1], sample_weight=weights) for model in models),
        seconds,
    ]


def _row(name: str, events: datasets.Events, splits: int) -> list[Any]:
    *areas, seconds = np.transpose([_one_split(events, seed) for seed in range(splits)])
    gaps = areas[2] - areas[1]
    return [
        name,
        *(f"{a.mean():.3f}" for a in areas),
        f"{gaps.mean():.4f} ({gaps.min():.4f} to {gaps.max():.4f})",
        f"{seconds.max():.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds magic/ and cms-htautau/")
    parser.add_argument("--splits", type=int, default=5, help="random splits into halves")
    options = parser.parse_args()
    magic = datasets.magic(options.folder)
    cases = {
        "MAGIC": magic,
        "MAGIC with 20 noise features": datasets.with_noise(magic, 20),
        "H→ττ, weighted": datasets.higgs(options.folder),
    }
    print(machine())
    header = ["Data", "`PDERS()`", "`tune`", "XGBoost", "Network", "XGBoost minus `tune`", "Longest `tune`, s"]
    print_table(header, (_row(name, events, options.splits) for name, events in cases.items()))


if __name__ == "__main__":
    main()
