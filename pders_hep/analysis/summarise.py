"""The last step: from the filled histograms to the record of a run. It reads no file."""

from dataclasses import replace

import numpy as np

from .._version import __version__
from ..classifier.merit import Curve
from ..config.complete import Config
from ..errors import InputError
from ..results.counts import Counts, Rule, Shifts
from ..results.json_format import histogram_against_d
from ..results.region import RegionRecord
from ..results.run import Normalisation, Provenance, RunRecord, Source
from ..tree.jit import Array
from .binning import fine_binning
from .chunk import NOMINAL, split_label
from .describe import delta_d_per_bin, describe_features, describe_settings
from .filled import Content, Filled, Slot
from .score import Scored


def _sums(filled: Filled, slot: Slot, *shape: int) -> Array:
    """Σw and Σw² along the first axis; zeros where nothing was filled."""
    return np.moveaxis(filled.sums[slot], -1, 0) if slot in filled.sums else np.zeros((2, *shape))


def _shifts(config: Config, filled: Filled, region: str, nominal: Array) -> dict[str, Shifts]:
    by_source: dict[str, dict[str, Array]] = {}
    for label in sorted(filled.read.keys() - {NOMINAL}):
        source, side = split_label(label)
        by_source.setdefault(source, {})[side] = _sums(filled, Slot(Content.BINS, region, label))[0] - nominal
    shifts = {}
    for source, sides in by_source.items():
        mirrored = source not in config.systematics or config.systematics[source].symmetrise
        absent = -next(iter(sides.values())) * mirrored
        shifts[source] = Shifts(np.array([sides.get("Up", absent), sides.get("Down", absent)]))
    return shifts


def _counts(config: Config, name: str, filled: Filled, region: str, delta_d: Array) -> Counts:
    for label, entries in filled.read.items():
        if entries != filled.read[NOMINAL]:
            raise InputError(
                f"Sample '{name}': the weight variation '{label}' was given for some chunks only. "
                "Add it to the Weights of every chunk."
            )
    values, variances = _sums(filled, Slot(Content.BINS, region), len(delta_d))
    unclassified, unclassified_variance = _sums(filled, Slot(Content.STATUS, region), 1)[:, 1:].sum(axis=1).tolist()
    return Counts(
        role=config.samples[name].role,
        edges=config.edges,
        values=values,
        variances=variances,
        unclassified=unclassified,
        unclassified_variance=unclassified_variance,
        entries=int(filled.sums.get(Slot(Content.ENTRIES, region), 0)),
        negative_entries=int(filled.sums.get(Slot(Content.NEGATIVE_ENTRIES, region), 0)),
        shifts=_shifts(config, filled, region, values),
        replicas=_sums(filled, Slot(Content.REPLICAS, region), config.bootstrap, len(delta_d))[0],
        delta_d=delta_d,
    )


def _with_derived_sources(config: Config, name: str, samples: dict[str, Counts]) -> Counts:
    """Add the sources that need no events of their own, and put all in the analysis's order."""
    counts, shifts = samples[name], {}
    for source, systematic in config.systematics.items():
        if name not in systematic.samples:
            continue
        if systematic.factors:
            shifts[source] = Shifts(np.outer(np.subtract(systematic.factors, 1), counts.values))
        elif systematic.alternatives:
            others = np.array([samples[other].values for other in systematic.alternatives[name]])
            shifts[source] = Shifts(others - counts.values, Rule.ALTERNATIVES)
        else:
            shifts[source] = Shifts(np.zeros((2, len(counts.values))))
    return replace(counts, shifts=shifts | counts.shifts)


def _curve(config: Config, filled: dict[str, Filled], samples: dict[str, Counts], region: str) -> Curve:
    classes = []
    for role in ("signal", "background"):
        names = config.names_with_role(role)
        binned = sum(_sums(filled[n], Slot(Content.FINE_BINS, region), len(fine_binning().edges) - 1) for n in names)
        unclassified = np.sum([[samples[n].unclassified, samples[n].unclassified_variance] for n in names], axis=0)
        classes.append(np.column_stack([unclassified, binned]))
    (signal, signal_variance), (background, background_variance) = classes
    occupied = (signal_variance + background_variance > 0) | (np.arange(len(signal)) == 0)
    return Curve(signal[occupied], background[occupied], signal_variance[occupied], background_variance[occupied])


def _region(config: Config, filled: dict[str, Filled], region: str, delta_d: Array) -> RegionRecord:
    samples = {name: _counts(config, name, filled[name], region, delta_d) for name in config.samples}
    histograms = {
        title: {
            name: histogram_against_d(
                wanted.edges,
                title,
                config.edges,
                *_sums(filled[name], Slot(Content.HISTOGRAM, region, name=title), len(wanted.edges) + 1, len(delta_d)),
            )
            for name in samples
        }
        for title, wanted in config.histograms.items()
    }
    return RegionRecord(
        name=region,
        samples={name: _with_derived_sources(config, name, samples) for name in samples},
        histograms=histograms,
        blinded=config.edges[:-1] >= (np.inf if config.blinded_from is None else config.blinded_from),
        curve=_curve(config, filled, samples, region),
        least_background=config.min_effective_background,
    )


def _sources(config: Config, region: RegionRecord) -> dict[str, Source]:
    sources = {
        name: Source(source.type, source.factors, next(iter(source.alternatives.values()), None))
        for name, source in config.systematics.items()
    }
    from_weights = {name for counts in region.samples.values() for name in counts.shifts} - sources.keys()
    return sources | dict.fromkeys(sorted(from_weights), Source("weight"))


def summarise(scored: Scored) -> RunRecord:
    normalised, model, config = scored.normalised, scored.model, scored.normalised.config
    filled = {name: scored.filled.get(name, Filled()) for name in config.samples}
    delta_d = delta_d_per_bin(model, config.edges)
    regions = {name: _region(config, filled, name, delta_d) for name in config.regions}
    warnings = [*normalised.warnings(scored.findings), *scored.doubts]
    if any(sample.repeats for sample in filled.values()):
        warnings.append(
            "Some events are in several regions, so a fit to all channels of the workspace counts them twice."
        )
    normalisation = {
        name: Normalisation(
            sample.group,
            sample.cross_section,
            sample.luminosity,
            normalised.sum_of_weights(name),
            normalised.scale(name),
            normalised.measured[name].entries,
        )
        for name, sample in config.samples.items()
    }
    settings = describe_settings(model)
    return RunRecord(
        regions=regions,
        reference_region=config.reference_region,
        luminosity=config.luminosity,
        normalisation=normalisation,
        sources=_sources(config, regions[config.reference_region]),
        features=describe_features(model),
        provenance=Provenance(
            __version__, model.hash, settings, len(model.reference), config.record, normalised.skipped
        ),
        warnings=warnings,
    )
