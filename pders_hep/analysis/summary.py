"""From the processor's merged output to a Result."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._version import __version__
from ..classifier.folds import FoldedModel
from ..classifier.merit import Curve
from ..errors import InputError
from ..results.json_format import histogram_against_d
from ..results.provenance import Normalisation, Provenance, Source
from ..results.region import Region
from ..results.result import Result
from ..results.yields import Yields
from ..tree.jit import Array
from .binning import fine_binning
from .chunk import NOMINAL, split_label
from .config.complete import Config
from .model_record import differences
from .model_summary import delta_d_per_bin, describe_features, describe_settings
from .normalisation import Measured, scale_of, sum_of_weights

Output = dict[str, Any]


def _sums(filled: Output, name: str, region: str, *shape: int) -> Array:
    """Σw and Σw² along the first axis. A sample without entries has no output, and gets zeros."""
    if name not in filled:
        return np.zeros((2, *shape))
    view = filled[name].view(flow=True)[filled[name].axes["region"].index(region)]
    return np.array([view.value, view.variance])


def _labels(name: str, filled: Output) -> list[str]:
    labels = list(filled["D"].axes["variation"]) if filled else [NOMINAL]
    for label in labels:
        if filled and filled["tally"]["entries read", label] != filled["tally"]["entries read"]:
            raise InputError(
                f"Sample '{name}': the weight variation '{label}' was given for some chunks only. "
                "Add it to the Weights of every chunk."
            )
    return labels


def _shifts(config: Config, varied: dict[str, Array]) -> dict[str, Array]:
    by_source: dict[str, dict[str, Array]] = {}
    for label in sorted(varied.keys() - {NOMINAL}):
        source, side = split_label(label)
        by_source.setdefault(source, {})[side] = varied[label] - varied[NOMINAL]
    shifts = {}
    for source, sides in by_source.items():
        mirrored = source not in config.systematics or config.systematics[source].symmetrise
        absent = -next(iter(sides.values())) * mirrored
        shifts[source] = np.array([sides.get("Up", absent), sides.get("Down", absent)])
    return shifts


def _yields(config: Config, name: str, filled: Output, region: str, delta_d: Array) -> Yields:
    bins, labels = len(delta_d), _labels(name, filled)
    values, variances = _sums(filled, "D", region, 1, bins)
    unclassified, unclassified_variance = _sums(filled, "status", region, 1)[:, 1:].sum(axis=1).tolist()
    tally, nominal = filled.get("tally", {}), labels.index(NOMINAL)
    return Yields(
        role=config.samples[name].role,
        edges=config.edges,
        values=values[nominal],
        variances=variances[nominal],
        unclassified=unclassified,
        entries=tally.get(("entries", region), 0),
        _unclassified_variance=unclassified_variance,
        _negative_entries=tally.get(("negative entries", region), 0),
        _shifts=_shifts(config, dict(zip(labels, values, strict=True))),
        _envelopes=frozenset(n for n, source in config.systematics.items() if source.type == "generator"),
        _replicas=_sums(filled, "replicas", region, config.bootstrap, bins)[0],
        _delta_d=delta_d,
    )


def _with_derived_sources(config: Config, name: str, samples: dict[str, Yields]) -> Yields:
    """Add the sources that need no events of their own, and put all in the analysis's order."""
    yields, shifts = samples[name], {}
    for source, systematic in config.systematics.items():
        if name not in systematic.samples:
            continue
        if systematic.factors:
            shifts[source] = np.outer(np.subtract(systematic.factors, 1), yields.values)
        elif systematic.alternatives:
            shifts[source] = (
                np.array([samples[other].values for other in systematic.alternatives[name]]) - yields.values
            )
        else:
            shifts[source] = np.zeros((2, len(yields.values)))
    return replace(yields, _shifts=shifts | yields._shifts)


def _curve(config: Config, output: Output, samples: dict[str, Yields], region: str) -> Curve:
    classes = []
    for role in ("signal", "background"):
        names = config.names_with_role(role)
        binned = sum(_sums(output.get(name, {}), "fine_D", region, len(fine_binning().edges) - 1) for name in names)
        unclassified = np.sum([[samples[n].unclassified, samples[n]._unclassified_variance] for n in names], axis=0)
        classes.append(np.column_stack([unclassified, binned]))
    (signal, signal_variance), (background, background_variance) = classes
    occupied = (signal_variance + background_variance > 0) | (np.arange(len(signal)) == 0)
    return Curve(signal[occupied], background[occupied], signal_variance[occupied], background_variance[occupied])


def _region(config: Config, output: Output, region: str, delta_d: Array) -> Region:
    samples = {name: _yields(config, name, output.get(name, {}), region, delta_d) for name in config.samples}
    histograms = {
        title: {
            name: histogram_against_d(
                wanted.edges,
                title,
                config.edges,
                *_sums(output.get(name, {}), title, region, len(wanted.edges) + 1, len(delta_d)),
            )
            for name in samples
        }
        for title, wanted in config.histograms.items()
    }
    return Region(
        name=region,
        samples={name: _with_derived_sources(config, name, samples) for name in samples},
        histograms=histograms,
        blinded=config.edges[:-1] >= (np.inf if config.blinded_from is None else config.blinded_from),
        _curve=_curve(config, output, samples, region),
        _least_background=config.min_effective_background,
    )


def skipping_notes(config: Config, skipped: list[dict[str, str]]) -> list[str]:
    notes = []
    for lost in skipped:
        if config.samples[lost["sample"]].role == "data":
            effect = "The luminosity is now WRONG: it includes the lost data, so the simulation is too high."
        else:
            effect = "The sample is normalised to its other files."
        notes.append(f"Skipped {lost['file']} of sample '{lost['sample']}' ({lost['reason']}). {effect}")
    return notes


def summarise(
    config: Config,
    model: FoldedModel,
    measured: dict[str, Measured],
    output: Output,
    skipped: list[dict[str, str]],
    doubts: list[str],
) -> Result:
    delta_d = delta_d_per_bin(model, config.edges)
    regions = {name: _region(config, output, name, delta_d) for name in config.regions}
    main = regions[config.reference_region]
    sources = {name: Source(source.type, source.factors) for name, source in config.systematics.items()}
    for name in sorted({name for yields in main.samples.values() for name in yields._shifts} - sources.keys()):
        sources[name] = Source("weight")
    warnings = [*skipping_notes(config, skipped), *doubts, *model._record["warnings"], *differences(config, model)]
    for lost in model._record["skipped_files"]:
        if lost["file"] not in (also["file"] for also in skipped):
            warnings.append(f"The model was trained without the unreadable file {lost['file']}.")
    if any(output[name]["tally"]["repeats"] for name in config.samples if name in output):
        warnings.append(
            "Some events are in several regions, so a fit to all channels of the workspace counts them twice."
        )
    normalisation = {
        name: Normalisation(
            sample.group,
            sample.cross_section,
            sample.luminosity,
            sum_of_weights(sample, measured[name]),
            scale_of(sample, measured[name]),
            measured[name].entries,
        )
        for name, sample in config.samples.items()
    }
    return Result(
        **vars(main),
        regions=regions,
        luminosity=config.luminosity,
        normalisation=normalisation,
        _sources=sources,
        _features=describe_features(model),
        _provenance=Provenance(
            __version__, model.hash, describe_settings(model), len(model._reference), config.record, skipped
        ),
        _run_warnings=warnings,
    )
