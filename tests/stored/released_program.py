"""A program written against the first release, with every name of its docs/python.md. Never adapt it to a change."""

import sys
import warnings
from pathlib import Path

import numpy as np
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner
from matplotlib.figure import Figure

from pders_hep import (
    PDERS,
    Analysis,
    Evaluation,
    FoldedModel,
    InputError,
    PDERSProcessor,
    PDERSWarning,
    Result,
    Status,
    load,
    report,
    run,
    scan,
    select,
    train,
    tune,
)

assert issubclass(InputError, ValueError)
warnings.simplefilter("ignore", PDERSWarning)
path, out = Path(sys.argv[1]), Path(sys.argv[2])

rng = np.random.default_rng(0)
y = rng.integers(2, size=600)
X = rng.normal(y[:, None] * [1.0, 0.5])
parameters = {"edges": [1, 2], "shape": "ball", "kernel": "gauss", "kernel_width": 0.4, "c": 1, "max_error": 0.9}
parameters |= {"n_neighbors": 30, "periodic": None, "missing_category": True, "n_jobs": 1}
for scaling in ("auto", "none", "std", "range", "rank", "decorrelate", "pca", "rms", "minmax"):
    single = PDERS(None, scaling=scaling, **parameters).fit(X, y, sample_weight=np.ones(600))
    assert (single.c_, single.n_neighbors_, single.n_missing_) == (1, 30, 0)
single = PDERS(half_width=0.4).fit(X, y)
scores = single.evaluate(X, bootstrap=2, seed=1)
assert isinstance(scores, Evaluation)
assert np.allclose(scores.d, scores.n_s / (scores.n_s + single.c_ * scores.n_b))
assert np.array_equal(scores.var_s + scores.var_b, scores.n_s + scores.n_b)
assert scores.error.shape == scores.status.shape == scores.replicas.shape[:1]
assert [Status.CLASSIFIED, Status.EMPTY_VOLUME, Status.NO_POSITIVE_SUM] == [0, 1, 2]
assert [Status.MISSING_FEATURE, Status.ERROR_TOO_LARGE, Status.BLINDED] == [3, 4, 5]
assert np.array_equal(single.predict_proba(X)[:, 1], scores.d)
assert single.explain(X[0]).fields == ["row", "is_signal", "weight", "kernel", "features"]
single.save(out / "single.parquet")
assert np.array_equal(load(out / "single.parquet").evaluate(X).d, scores.d)
assert PDERS.from_tmva("VolumeRangeMode=RMS:DeltaFrac=1").half_width == 0.5
assert tune(X, y, sample_weight=None, random_state=0, merit="area", signal_efficiency=0.5, c=1).c_ == 1

analysis = Analysis.from_file(path, bootstrap=4)
assert Analysis(**analysis.to_dict()).fileset() == analysis.fileset()
options = {"executor": IterativeExecutor(), "chunksize": 1000, "skip_bad_files": False}
model = train(analysis, checkpoints=out / "checkpoints", **options)
assert isinstance(model, FoldedModel)
assert (model.features, model.folds) == (("x", "y"), 5)
assert model.evaluate(X, np.arange(600)).d.shape == (600,)
assert {"sample", "event_id"} < set(model.explain(X[0], 7).fields)
model.save(out / "model.parquet")
assert load(out / "model.parquet").hash == model.hash

result = run(analysis, model=model, checkpoints=out / "checkpoints", **options)
processor = PDERSProcessor(analysis, model, executor=None)
output = Runner(IterativeExecutor(), schema=BaseSchema, metadata_cache={})(analysis.fileset(), processor)
result.save(out / "saved")
for region in (result, result.regions["selected"], Result.load(out / "saved"), processor.result(output)):
    assert (region.name, len(region.edges), region.blinded.any()) == ("selected", 11, False)
    assert region.histograms["jets"]["top"].axes.name == ("x", "D")
    assert 0.5 < region.auc < 1 - region.auc_error
    assert len(region.roc().signal_efficiency) == len(region.roc().background_efficiency)
    assert region.best_cut(min_effective_background=5).d in [cut.d for cut in region.cuts()]
    yields = region.total("bkg", "top")
    assert np.allclose(
        yields.values, region.samples["bkg"].values + output["top"]["D"]["selected", "nominal", :].values()
    )
    assert (yields.role, len(yields.edges)) == ("background", 11)
    assert np.isclose(yields.selected, yields.values.sum() + yields.unclassified)
    assert yields.entries > yields.effective_events
    assert np.allclose(yields.bands["reference"].up ** 2, np.diag(yields.reference_covariance))
    assert np.allclose(yields.sources["statistical"].down ** 2, yields.variances)
    assert np.allclose(yields.varied("lumi")[0], 1.02 * yields.to_hist().values())
assert (len(result.delta_d), result.luminosity, result.normalisation["top"].cross_section) == (10, 2000, 0.1)
assert result.warnings == result.to_dict()["warnings"]
assert result.rescaled("4/fb").luminosity == 4000
assert result.workspace()["measurements"][0]["config"]["poi"] == "mu"

scanned = scan(analysis, half_widths=[0.3, 0.5], n_neighbors=None, fractions=[1], signal_efficiency=0.5, **options)
chosen = select(analysis, keep=2, size=1, signal_efficiency=0.3, max_spread=None, n_jobs=1, **options)
assert len(scanned.points) == len(scanned.to_dict()["points"]) == 2
assert (len(chosen.pairs), len(chosen.kept), len(chosen.combinations)) == (1, 2, 2)
assert list(chosen.winner.features) == chosen.to_dict()["winner"]["features"] == ["x"]

with report.hep_style():
    ax = Figure().subplots()
    drawn = [
        report.plot_stack(result, ax, region="selected", log=False),
        *(plot(result, ax, region=None) for plot in (report.plot_ratio, report.plot_shapes, report.plot_roc)),
        report.plot_sources(result, ax, region=None, role="signal"),
        report.plot_histogram(result, "jets", ax, region=None, role="signal"),
        report.plot_feature(result, "x", ax),
        report.plot_scan(scanned, ax, quantity="area"),
        report.plot_selection(chosen, ax, pairs=True, rows=1),
    ]
assert all(axes is ax for axes in drawn)
report.write(result, out / "report", model=model)
report.write(chosen, out / "report")
