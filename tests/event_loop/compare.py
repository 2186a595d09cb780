"""Hold the package to the event loop."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from coffea.processor import FuturesExecutor, IterativeExecutor

from pders_hep import Analysis, InputError, load, run, train

from .analyses import draw
from .categories import read_categories
from .files import Layout
from .meaning import Loop, Undecided
from .sources import Source, total


def same(found, expected, *where):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9, err_msg=str(where))


def compare_nominal(region, loop, name):
    entries = loop.all_nominal()
    yields, sums = region.samples[name], loop.histogram(entries, name, region.name)
    same([*yields.values, yields.unclassified], sums, region.name, name)
    same(yields.variances, loop.histogram(entries, name, region.name, lambda e: e.weight**2)[:-1], region.name, name)
    same(yields.entries, len(loop.shown(entries, name, region.name)), region.name, name, "entries")
    for title, histogram in loop.keys.get("histograms", {}).items():
        found = region.histograms[title][name].values(flow=True).sum(axis=1)
        same(found, loop.distribution(histogram, name, region.name), region.name, name, title)


def compare_source(yields, name, source, shifts, *where):
    if shifts is None or name not in yields.sources:
        same(yields.sources.get(name, 0), 0, name, *where)
        same(0 if shifts is None else shifts, 0, name, *where)
    elif source.keys.get("smooth"):  # which keeps the total
        if source.sides:
            same(np.sum(yields.varied(name) - yields.values, axis=1), shifts.sum(axis=1), name, *where)
    else:
        same(yields.sources[name], source.band(shifts), name, *where)
        if source.sides or "size" in source.keys:
            same(yields.varied(name), yields.values + shifts, name, *where)
    if name.startswith("null"):
        same(yields.sources.get(name, 0), 0, name, *where)


def compare_cutflow(result, loop):
    cuts = (loop.setting(sample, key) for sample in loop.samples.values() for key in ("selection", "extra_selection"))
    if not any(isinstance(own, dict) for own in cuts):
        return
    is_blind = any(loop.setting(region, "blind") for region in loop.regions.values())
    for name in loop.with_role("signal", "background", "data"):
        if is_blind and loop.samples[name]["role"] == "data":
            assert name not in result.cutflow
        elif name in loop.scales:
            found = {cut: list(row.values()) for cut, row in result.cutflow[name].items()}
            assert list(found) == list(loop.cuts(loop.samples[name]))
            for cut, weights in loop.cutflow(name).items():
                same(found[cut], [len(weights), sum(weights), np.square(weights).sum()], name, cut)


class Cells:
    """The categories of some yields, as one histogram."""

    def __init__(self, yields):
        self.parts = yields.categories
        self.values, self.variances = (self.joined(lambda y, n=n: getattr(y, n)) for n in ("values", "variances"))
        self.sources = {name: self.joined(lambda y, name=name: y.sources[name]) for name in yields.sources}

    def joined(self, get):
        stacked = np.stack([get(part) for part in self.parts], axis=-1)
        return stacked.reshape(*stacked.shape[:-2], -1)

    def varied(self, name):
        return self.joined(lambda yields: yields.varied(name))


def compare_categories(result, loop, sources, categories):
    assert {name for name, region in result.regions.items() if region.total("signal").categories} == categories.keys()
    loop.categories = categories
    for region in categories:
        for sample in loop.with_role("signal", "background", "data"):
            cells = Cells(result.regions[region].samples[sample])
            for found, power in ((cells.values, 1), (cells.variances, 2)):
                expected = loop.histogram(loop.all_nominal(), sample, region, lambda e, p=power: e.weight**p)
                same(found, expected[:-1], region, sample, "categories")
            for name, source in sources.items():
                compare_source(cells, name, source, source.shifts(sample, region), region, sample, "categories")


def compare(result, keys, model_file):
    hypotheses = Loop.hypotheses(keys)
    for hypothesis, own in ({name: result.hypotheses[name] for name in hypotheses} or {None: result}).items():
        loop = Loop(keys, hypothesis, {name: list(region.edges) for name, region in own.regions.items()})
        sources = {name: Source(loop, source) for name, source in keys["systematics"].items()}
        assert own.regions.keys() == loop.regions.keys()
        compare_cutflow(own, loop)
        for region in own.regions.values():
            assert region.samples.keys() >= set(loop.with_role("signal", "background", "data"))
            for sample in region.samples:
                if loop.samples[sample]["role"] != "alternative" or sample in loop.scales:
                    compare_nominal(region, loop, sample)
            for name, source in sources.items():
                shifts = {sample: source.shifts(sample, region.name) for sample in region.samples}
                for sample, yields in region.samples.items():
                    compare_source(yields, name, source, shifts[sample], region.name, sample)
                summed = total(shifts[sample] for sample in loop.with_role("background"))
                compare_source(region.total("background"), name, source, summed, region.name, "background")
        if model_file.exists():
            compare_categories(own, loop, sources, read_categories(model_file, hypothesis or "signal"))


def compare_bins(result, other):
    for hypothesis, own in result.hypotheses.items():
        for name, region in own.regions.items():
            for sample, yields in region.samples.items():
                first = other.hypotheses[hypothesis].regions[name].samples[sample]
                same([yields.values, *yields.bands["total"]], [first.values, *first.bands["total"]], name, sample)


def result_of(layout, executor):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        keys, model, how = layout.for_package, None, {"executor": executor, "chunksize": layout.chunksize}
        if any("categories" in own for own in (keys, *keys.get("regions", {}).values())):
            train(Analysis(**keys), **how).save(layout.folder / "model.parquet")
            model = load(layout.folder / "model.parquet")
        return run(Analysis(**keys), model=model, **how)


def check(seed, folder, executor=None):
    """Every fifth analysis, and any with an ``executor``, is run again on scattered files, and must give the same."""
    keys, results, executors = draw(seed), [], [IterativeExecutor(status=False)]
    if executor or seed % 5 == 0:
        in_threads = FuturesExecutor(pool=ThreadPoolExecutor, workers=2, status=False)
        executors.append(executor or (in_threads if seed % 25 == 0 else executors[0]))
    try:
        for at, own in enumerate(executors):
            layout = Layout(keys, f"{seed} {at}", folder / str(at), is_plain=not at)
            try:
                results.append(result_of(layout, own))
            except InputError:
                for hypothesis in Loop.hypotheses(keys) or [None]:
                    Loop(layout.for_loop, hypothesis, {})  # which finds too few events as well, or the refusal is wrong
                raise
            compare(results[-1], layout.for_loop, layout.folder / "model.parquet")
    except Undecided:
        return "undecided"
    if "event_id" in keys:  # or the entry decides the fold
        compare_bins(results[-1], results[0])
    return "agreed"
