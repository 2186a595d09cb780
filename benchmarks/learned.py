"""Learned axes: their speed and their calibration beside XGBoost's, and what their band covers."""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from xgboost import XGBClassifier

from examples.comparisons import print_table
from pders_hep import PDERS
from pders_hep.analysis.scoring.binning import Binning
from pders_hep.analysis.scoring.replicas import replica_sums
from pders_hep.classifier.learned.fitting import Request, fit_single
from pders_hep.classifier.learned.scorer import LearnedScorer
from pders_hep.classifier.reference import Reference
from pders_hep.classifier.settings import LearnedSettings

from . import datasets
from .boosting import tuned_xgboost
from .measuring import machine, medians

EDGES = np.arange(11) / 10


def speed() -> Iterator[list[Any]]:
    rng, seconds = np.random.default_rng(0), []
    for events in (100_000, 1_000_000):
        X, y, _ = datasets.curved(rng, events, 20)
        start = time.process_time()
        ours = PDERS(axes="learned").fit(X, y)
        seconds.append(time.process_time() - start)
        yield [f"fit, {events:,} events", f"{seconds[-1]:.1f} s", f"{seconds[-1] / seconds[0]:.1f} times the first"]
    theirs = XGBClassifier(n_estimators=200, max_depth=6, n_jobs=1).fit(X, y)
    queries = datasets.curved(rng, 100_000, 20)[0].astype(np.float32)
    *times, peer = medians(
        lambda: ours.evaluate(queries),
        lambda: ours.evaluate(queries, bootstrap=32),
        lambda: theirs.predict_proba(queries),
    )
    for case, taken in zip(("evaluate", "evaluate, 32 replicas"), times, strict=True):
        yield [case, f"{10 * taken:.2f} µs", f"{taken / peer:.2f} times XGBoost's {10 * peer:.2f} µs"]


def calibration() -> Iterator[list[Any]]:
    """In each range of a classifier's output, the share of signal among other events, with their signed weights."""
    taught, (X, y, w) = datasets.split(datasets.signed(np.random.default_rng(0), 1_040_000), 0, 40_000)
    w = w / np.where(y, w[y == 1].sum(), w[y == 0].sum())
    outputs = [model.predict_proba(X)[:, 1] for model in (PDERS(axes="learned").fit(*taught), tuned_xgboost(*taught))]
    for low, high in pairwise(EDGES[::2]):
        row = [f"{low:g} to {high:g}"]
        for inside, output in (((output >= low) & (output <= high), output) for output in outputs):
            row += [f"{np.average(values[inside], weights=w[inside]):.3f}" for values in (output, y)]
        yield row


def _yields(scorer: LearnedScorer, queries: Any, replicas: int = 0, seed: int = 0) -> Any:
    scores, ones = scorer.evaluate(queries, replicas, seed), np.ones(len(queries))
    if not replicas:
        return Binning(EDGES).sums(scores.d, ones)[1:, 0]
    return replica_sums(Binning(EDGES), scores.d, scores.replicas, ones)[:, 1:].std(axis=0, ddof=1)


def band(samples: int = 40, events: int = 20_000) -> Iterator[list[Any]]:
    """The same background passes through models of other reference samples, first with the axes frozen."""
    rng, settings = np.random.default_rng(0), LearnedSettings(None, None, None)

    def reference() -> Reference:
        X, y, w = datasets.curved(rng, events, 10)
        return Reference(tuple("abcdefghij"), X.astype(np.float32), w, y == 1)

    X, y, _ = datasets.curved(rng, 60_000, 10)
    queries, first = X[y == 0].astype(np.float32), fit_single(reference(), settings, Request())
    frozen, bands = [], []
    for seed in range(10 * samples):
        other = reference()
        scorer = LearnedScorer(other, replace(first, places=first.place(other.features, first.axes[0])[None]))
        frozen.append(_yields(scorer, queries))
        bands += [_yields(scorer, queries, 32, seed)] if seed < samples else []
    others = (reference() for _ in range(samples))
    retrained = [_yields(LearnedScorer(other, fit_single(other, settings, Request())), queries) for other in others]
    columns = np.mean(frozen, axis=0), np.sqrt(np.mean(np.square(bands), axis=0))
    for low, mean, *spreads in zip(
        EDGES, *columns, *(np.std(y, axis=0, ddof=1) for y in (frozen, retrained)), strict=False
    ):
        yield [f"{low:g}", mean, *(f"{100 * spread / mean:.1f}%" for spread in spreads)]


def main() -> None:
    parts = {
        "speed": (["20 features, one core", "Time", "Ratio"], speed),
        "calibration": (["Output", "Mean D", "Signal's share", "XGBoost's mean", "Signal's share"], calibration),
        "band": (["D from", "Background", "Band", "Spread, axes frozen", "Spread, trained again"], band),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    print(machine())
    for header, rows in map(parts.get, parser.parse_args().only):
        print_table(header, rows())


if __name__ == "__main__":
    main()
