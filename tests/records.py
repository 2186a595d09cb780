"""Results made from numbers, without any events."""

from dataclasses import replace

import numpy as np

from pders_hep import Result
from pders_hep.analysis.result import run_of
from pders_hep.classifier.merit import RocCurve
from pders_hep.results.counts import Counts, Rule, Shifts
from pders_hep.results.region import RegionRecord
from pders_hep.results.run import Normalisation, Provenance, RunRecord, Source


def counts(role, values, variances=None, **shifts):
    """A shift is a Shifts, or its rows for up and down."""
    values = np.float64(values)
    shifts = {name: rows if isinstance(rows, Shifts) else Shifts(np.float64(rows)) for name, rows in shifts.items()}
    variances = np.zeros(len(values)) if variances is None else np.float64(variances)
    edges, replicas = np.linspace(0, 1, len(values) + 1), np.zeros((0, len(values)))
    return Counts(role, edges, values, variances, 0.0, 0.0, 1000, 0, shifts, replicas, np.zeros(len(values)))


def rate(values, up, down):
    return np.outer([up - 1, down - 1], values)


def result(samples, groups=(), types=(), free=(), **regions):
    """``types`` are the sources' types, where they are not weight or generator. ``free`` maps rates to their keys."""
    sources, records = {name: Source("free", **keys) for name, keys in dict(free).items()}, {}
    for name, members in {"selected": samples, **regions}.items():
        for source, shifts in (item for sample in members.values() for item in sample.shifts.items()):
            sources[source] = Source(
                dict(types).get(source, "generator" if shifts.rule == Rule.ALTERNATIVES else "weight")
            )
        blinded = np.zeros(len(next(iter(members.values())).values), bool)
        records[name] = RegionRecord(name, members, {}, blinded, RocCurve(*np.ones((4, 2))), 10)
    normalisation = {name: Normalisation(dict(groups).get(name, name), None, None, None, 1.0, 1000) for name in samples}
    provenance = Provenance("0", "0", [], 0, {}, [])
    return Result(RunRecord(records, "selected", None, normalisation, sources, {}, provenance, []))


def expected(model, /, **parameters):
    """What a pyhf model expects, the auxiliary data included."""
    values = np.array(model.config.suggested_init(), float)
    for name, value in parameters.items():
        values[model.config.par_slice(name)] = value
    return model.expected_data(values)


def counting(s, b, n, **shifts):
    """One bin, without statistical errors of the simulation. The shifts are the background's."""
    return result({"s": counts("signal", [s]), "b": counts("background", [b], **shifts), "data": counts("data", [n])})


def blinded(found, region="selected"):
    run = run_of(found)
    hidden = replace(run.regions[region], blinded=~run.regions[region].blinded)
    return Result(replace(run, regions=run.regions | {region: hidden}))
