"""Choose the observables on one set of events, then predict yields on another."""

import argparse
import time
from pathlib import Path
from typing import Any, NamedTuple

import loky
import numpy as np
import pandas as pd
from coffea.nanoevents import BaseSchema
from coffea.processor import FuturesExecutor, Runner
from matplotlib.figure import Figure
from sklearn.impute import SimpleImputer
from sklearn.metrics import roc_curve
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer

from pders_hep import Analysis, FoldedModel, Result, report, scan, select, train
from processors.instanton import CANDIDATES, PAPERS_FIVE, InstantonProcessor, observables

from ..comparisons import print_table
from .generate import GENERATORS, NOMINAL, SIGNAL, generate

EFFICIENCY, CUT, CHUNKSIZE = 0.1, 0.9, 20_000
NEIGHBOURS = (80, 250, 800)
EDGES = [*np.arange(9) / 10, *np.arange(90, 101, 2) / 100]


class Sizes(NamedTuple):
    choice: int  # events per sample for choosing the observables
    signal: int
    background: int  # per generator
    keep: int


FULL, QUICK = Sizes(120_000, 100_000, 400_000, 12), Sizes(2_500, 2_000, 4_000, 7)


def simulate(sizes: dict[str, int], folder: Path, first_seed: int, pool: Any) -> dict[str, Any]:
    """The samples of an analysis. The signal has a thousandth of the background's cross section."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {name: folder / f"{name}.root" for name in sizes}
    seeds = range(first_seed, first_seed + len(sizes))
    found = dict(zip(sizes, pool.map(generate, sizes, sizes.values(), seeds, paths.values()), strict=True))
    return {
        name: {
            "role": {SIGNAL: "signal", NOMINAL: "background"}.get(name, "alternative"),
            "files": paths[name].absolute(),
            "cross_section": found[NOMINAL] / 1000 if name == SIGNAL else found[name],
            "sum_of_weights": events,
        }
        for name, events in sizes.items()
    }


def make_analysis(samples: dict[str, Any], features: list[str], **keys: Any) -> Analysis:
    return Analysis(
        luminosity="100/pb",
        define=observables,
        selection="q2 > 100 && y > 0.1 && y < 0.9 && band_particles >= 3",
        features=features,
        bins=EDGES,
        samples=samples,
        systematics={"generator": {"type": "generator", "alternatives": {NOMINAL: list(GENERATORS)[1:]}}},
        **keys,
    )


def separation(is_signal: Any, scores: Any) -> str:
    """S with the error of the background's count; all events of a class weigh the same."""
    background, signal, _ = roc_curve(is_signal, np.nan_to_num(scores, nan=-1), drop_intermediate=False)
    passing = np.interp(EFFICIENCY, signal, background) * np.count_nonzero(~is_signal)
    value = EFFICIENCY * np.count_nonzero(~is_signal) / max(passing, 1)
    return f"{value:.0f} ± {value / passing**0.5:.0f}" if passing >= 1 else f"over {value:.0f}"


def sized_for_the_cut(samples: dict[str, Any], features: list[str], **running: Any) -> dict[str, int]:
    """The default's 80 neighbours hold too little background at so tight a cut."""
    sizes = scan(
        make_analysis(samples, features), n_neighbors=NEIGHBOURS, fractions=[1], signal_efficiency=EFFICIENCY, **running
    )
    return {"n_neighbors": int(max(sizes.points, key=lambda point: point.separation).size)}


def beside_a_network(model: FoldedModel, path: Path, workers: int) -> list[str]:
    """Both out of fold, on the same events. The network has 100 hidden nodes, like the paper's best."""
    model.save(path)
    events = pd.read_parquet(path)
    X, is_signal = events[list(model.features)], events["_is_signal"].to_numpy()
    nodes = MLPClassifier(100, batch_size=512, max_iter=2000, early_stopping=True, random_state=0)
    network = make_pipeline(QuantileTransformer(output_distribution="normal", random_state=0), SimpleImputer(), nodes)
    folds = KFold(model.folds, shuffle=True, random_state=0)
    theirs = cross_val_predict(network, X, is_signal, cv=folds, method="predict_proba", n_jobs=workers)[:, 1]
    return [separation(is_signal, scores) for scores in (model.evaluate(X, events["_event_id"]).d, theirs)]


def _draw_observables(counts: dict[str, Any], path: Path) -> None:
    with report.hep_style():
        figure = Figure((13, 7), layout="constrained")
        *axes, spare = figure.subplots(2, 3).flat
        for ax, name in zip(axes, PAPERS_FIVE, strict=True):
            shapes = {sample: found[name].values() / found[name].sum() for sample, found in counts.items()}
            edges, others = counts[SIGNAL][name].axes[0].edges, [shapes[sample] for sample in GENERATORS]
            ax.stairs(
                np.max(others, axis=0),
                edges,
                baseline=np.min(others, axis=0),
                fill=True,
                color="#b5d3f0",
                label="Four settings",
            )
            ax.stairs(shapes[NOMINAL], edges, color="#3f90da", linewidth=1.5, label=NOMINAL)
            ax.stairs(shapes[SIGNAL], edges, color="#bd1f01", linewidth=1.5, label="Instanton-like")
            ax.set(xlabel=name, ylabel="Share of events", xlim=edges[[0, -1]], ylim=(0, None))
        spare.axis("off")
        spare.legend(*axes[0].get_legend_handles_labels(), loc="center", fontsize=14)
        figure.savefig(path, dpi=80)


def predict(analysis: Analysis, model: FoldedModel, executor: Any, out: Path) -> Result:
    processor = InstantonProcessor(analysis, model)
    output = Runner(executor, schema=BaseSchema, chunksize=CHUNKSIZE, metadata_cache={})(analysis.fileset(), processor)
    result = processor.pders.result(output["pders"])
    report.write(result, out)
    _draw_observables(output["observables"], out / "plots" / "observables.png")
    return result


def _yield_rows(result: Result) -> list[list[Any]]:
    rows = []
    for cut in (cut for cut in result.cuts() if cut.d >= CUT):
        generators = [result.samples[name].values[result.edges[:-1] >= cut.d].sum() for name in GENERATORS]
        yields = (f"{c.value:,.0f} ± {c.statistical:.0f}" for c in (cut.signal, cut.background))
        rows.append(
            [cut.d, f"{cut.signal.efficiency:.1%}", *yields, f"{min(generators):,.0f} to {max(generators):,.0f}"]
        )
    return rows


def main(arguments: list[str] | None = None, description: str | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m examples.instanton", description=description)
    parser.add_argument("-o", "--output", type=Path, default=Path("out/instanton"))
    parser.add_argument("--quick", action="store_true", help="a few thousand events, to see that it runs")
    parser.add_argument("--workers", type=int, default=loky.cpu_count())
    options = parser.parse_args(arguments)
    out, sizes, start = options.output, QUICK if options.quick else FULL, time.perf_counter()

    # One pool serves all steps. Left alone, loky would restart each worker that grows by 300 MB.
    with loky.ProcessPoolExecutor(options.workers, env={"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}) as pool:
        running = {"executor": FuturesExecutor(pool=pool), "chunksize": CHUNKSIZE}
        for_choice = simulate(dict.fromkeys([SIGNAL, *GENERATORS], sizes.choice), out / "ntuples" / "choice", 10, pool)
        final = simulate(
            {SIGNAL: sizes.signal} | dict.fromkeys(GENERATORS, sizes.background), out / "ntuples" / "final", 20, pool
        )

        simulated = time.perf_counter()
        chosen = select(
            make_analysis(for_choice, CANDIDATES),
            keep=sizes.keep,
            signal_efficiency=EFFICIENCY,
            n_jobs=options.workers,
            **running,
        )
        selecting = time.perf_counter() - simulated
        report.write(chosen, out)

        analyses = {
            name: make_analysis(final, features, classifier=sized_for_the_cut(for_choice, features, **running))
            for name, features in (("papers_five", PAPERS_FIVE), ("chosen", list(chosen.winner.features)))
        }
        analyses["all"] = make_analysis(final, CANDIDATES, classifier={"axes": "learned", "n_jobs": options.workers})
        models = {name: train(analysis, **running) for name, analysis in analyses.items()}
        result = predict(analyses["all"], models["all"], running["executor"], out)
        boxes = make_analysis(final, list(chosen.winner.features), classifier={"half_width": 0.1, "scaling": "range"})
        report.write(scan(boxes, signal_efficiency=EFFICIENCY, **running), out)

    titles = {
        "papers_five": "The paper's five",
        "chosen": f"Chosen: {', '.join(chosen.winner.features)}",
        "all": "All 35",
    }
    rows = [
        [
            titles[name],
            ", ".join(f"{key}: {value}" for key, value in list(analyses[name].to_dict()["classifier"].items())[:1]),
            *beside_a_network(model, out / f"{name}.parquet", options.workers),
        ]
        for name, model in models.items()
    ]
    print(
        f"\n{len(CANDIDATES)} → {len(chosen.kept)} → 5 observables in {selecting:.0f} s. Kept: {', '.join(chosen.kept)}"
    )
    print_table(["Observables", "Volume", f"S at {EFFICIENCY:.0%}, PDE-RS", "Network"], rows)
    print_table(
        ["D ≥", "Signal efficiency", "Signal in 100/pb", "Background", "Envelope of the generators"],
        _yield_rows(result),
    )
    print(f"\nThe signal is an approximation: the paper's S = 126 is context. Report: {out / 'report.html'}")
    print(f"{(time.perf_counter() - start) / 60:.0f} minutes in all.")
