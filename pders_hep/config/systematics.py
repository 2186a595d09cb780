"""Sources of systematic uncertainty, checked against the samples."""

import fnmatch
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..errors import InputError, suggest
from ..expressions.expression import Expression
from .keys import AnalysisKeys, SourceKeys
from .mistake import Mistake, at
from .regions import ONLY_REGION
from .samples import CLASSES, Sample, matching_samples
from .weight_sets import SET_KEYS, WeightSet, complete_weight_set

STATISTICAL = "statistical"
SIDES = ("Up", "Down")
FREE_RANGE = 0.0, 10.0
Variation = Expression | dict[str, Expression]  # a factor on the weight, or names with their replacements

_SHAPE_KEYS = {"shape_only", "smooth"}
_SIDED_KEYS = {"samples", "eras", "up", "down", "symmetrise", *_SHAPE_KEYS}
_KEYS_OF_TYPE = {
    "weight": {*_SIDED_KEYS, *SET_KEYS},
    "features": _SIDED_KEYS,
    "trees": _SIDED_KEYS,
    "normalisation": {"samples", "eras", "size", "up", "down"},
    "luminosity": {"samples", "eras", "size", "up", "down"},
    "free": {"samples", "eras", "range"},
    "generator": {"alternatives", "up", "down", "symmetrise", *_SHAPE_KEYS},
}


class LimitedToRegions:
    """A source that acts everywhere, unless it has ``regions``."""

    regions: Sequence[str] | None

    def acts_in(self, region: str) -> bool:
        """Tell whether the source varies the events of a region."""
        return self.regions is None or region in self.regions


@dataclass(frozen=True)
class Systematic(LimitedToRegions):
    """A checked source of uncertainty. One of the mappings, or the set of weights, says what varies."""

    type: str
    samples: tuple[str, ...]
    variations: dict[str, Variation] = field(default_factory=dict)  # by side
    trees: dict[str, str] = field(default_factory=dict)  # by side
    factors: dict[str, list[float]] = field(default_factory=dict)  # by sample: up and down
    alternatives: dict[str, list[str]] = field(default_factory=dict)  # by sample
    sides: tuple[str, ...] = ()  # what the alternatives are, if they are up and down samples
    weight_set: WeightSet | None = None
    range: tuple[float, float] | None = None  # of a free rate, if it is not FREE_RANGE
    # By background from data: the samples that the source leaves alone, except where it replaces a part of the factor.
    factor_only: dict[str, tuple[str, ...]] = field(default_factory=dict)
    symmetrise: bool = True
    shape_only: bool = False
    smooth: bool = False
    regions: tuple[str, ...] | None = None  # to which it is limited

    @property
    def given_sides(self) -> tuple[str, ...]:
        """The sides, of "Up" and "Down", that have a variation, a tree or an alternative sample."""
        return tuple(self.variations or self.trees or self.sides)

    @property
    def mirrored_side(self) -> str | None:
        """The side that is made by mirroring the other, or None if there is no such side."""
        absent = [side for side in SIDES if side not in self.given_sides]
        return absent[0] if self.symmetrise and len(absent) == 1 else None


def _named_samples(side: Any) -> dict[str, str]:
    """Return one side of a generator source, which maps each sample to the one that stands in for it."""
    if not isinstance(side, dict) or not side:
        raise InputError("Give a mapping from a sample to the one that stands in for it: {tt: tt_up}.")
    return {name: str(other) for name, other in side.items()}


def _alternatives(keys: SourceKeys) -> tuple[dict[str, list[str]], tuple[str, ...]]:
    """Return each sample's alternatives, and the sides that they stand for if they are given as up and down."""
    sides = {side: _named_samples(given) for side, given in keys.sides.items()}
    if not sides:
        return keys.alternatives, ()
    if keys.alternatives or len({frozenset(named) for named in sides.values()}) > 1:
        raise InputError("Give either alternatives, or up and down for the same samples.")
    return {name: [named[name] for named in sides.values()] for name in next(iter(sides.values()))}, tuple(sides)


def stand_ins(given: dict[str, SourceKeys]) -> set[str]:
    """Return the names of all samples that generator sources use as alternatives."""
    found = set()
    for name, keys in given.items():
        with at("systematics", name):
            if keys.type == "generator":
                alternatives, _ = _alternatives(keys)
                found |= {other for others in alternatives.values() for other in others}
    return found


def complete_systematics(
    analysis: AnalysisKeys, samples: dict[str, Sample], fitted: list[str]
) -> dict[str, Systematic]:
    """Return the checked sources by name, and refuse an unused alternative sample. ``fitted`` are regions."""
    sources = {}
    for name, keys in analysis.systematics.items():
        with at("systematics", name):
            if name == STATISTICAL:
                raise InputError("The simulation's own error has this name. Choose another.")
            regions = _regions(keys, analysis)
            source = replace(_complete(keys, analysis, samples, regions), regions=regions)
            _require_reach(source, samples, fitted)
            sources[name] = replace(source, symmetrise=keys.symmetrise, shape_only=keys.shape_only, smooth=keys.smooth)
    used = stand_ins(analysis.systematics)
    for sample in samples.values():
        if sample.role == "alternative" and sample.name not in used:
            remedy = "Name it under `alternatives` in a systematic of type generator."
            raise Mistake(f"Nothing says which sample it stands in for. {remedy}", "samples", sample.name)
    return sources


def _regions(keys: SourceKeys, analysis: AnalysisKeys) -> tuple[str, ...] | None:
    """Return the regions that a source's names and globs match, or None if it is not limited to some."""
    if keys.regions is None:
        return None
    known, found = list(analysis.regions) or [ONLY_REGION], []
    if not keys.regions:
        raise Mistake("The source would act nowhere. Name a region, or remove the key.", "regions")
    for pattern in keys.regions:
        if not (own := [pattern] if pattern in known else fnmatch.filter(known, pattern)):
            raise Mistake(f"'{pattern}' matches no region. {suggest(pattern, known)}", "regions")
        found += own
    return tuple(dict.fromkeys(found))


def _require_reach(source: Systematic, samples: dict[str, Sample], fitted: list[str]) -> None:
    """Refuse a rate that is limited to regions in which it can do nothing."""
    if source.regions is None or not (source.factors or source.type == "free"):
        return
    for name in source.samples:
        if (template := samples[name].template) and set(source.regions) == {template.from_region}:
            raise Mistake(
                f"'{name}' is taken from '{template.from_region}', but is a background in '{template.to_region}', so "
                "its rate would not vary. Name the regions that it fills, or remove the key.",
                "regions",
            )
    feeding = (sample.template.from_region for sample in samples.values() if sample.template)
    if source.type == "free" and not any(map(source.acts_in, (*fitted, *feeding))):
        raise Mistake("None of these regions is in the fit, so nothing would measure the rate. Name one.", "regions")


def _complete(
    keys: SourceKeys, analysis: AnalysisKeys, samples: dict[str, Sample], regions: tuple[str, ...] | None
) -> Systematic:
    """Check one source's keys against its type, and return what it varies in which samples."""
    allowed = _KEYS_OF_TYPE[keys.type] | {"regions"}
    if misplaced := keys.model_fields_set - allowed - {"type"}:
        raise Mistake(f"The type {keys.type} takes only: {', '.join(sorted(allowed))}.", min(misplaced))
    if keys.type == "generator":
        alternatives, sides = _alternatives(keys)
        place = () if sides else ("alternatives",)
        with at(*place):
            _check_alternatives(alternatives, samples)
        return Systematic(keys.type, tuple(alternatives), alternatives=alternatives, sides=sides)
    affected = _affected(keys, samples)
    if keys.type == "free":
        if keys.range and not 0 <= keys.range[0] < keys.range[1]:
            raise Mistake("Give the lowest and the highest factor, from 0 upwards, as in [0, 50].", "range")
        return Systematic(keys.type, affected, range=keys.range)
    if keys.type in ("normalisation", "luminosity"):
        return Systematic(keys.type, affected, factors={name: _factors(keys, samples[name]) for name in affected})
    if keys.model_fields_set & SET_KEYS:
        return Systematic(keys.type, affected, weight_set=complete_weight_set(keys, analysis.define))
    if not keys.sides or {} in keys.sides.values():
        raise InputError("It varies nothing. Give up, down or both.")
    if keys.type == "trees":
        return Systematic(keys.type, affected, trees=_trees(keys, [samples[name] for name in affected]))
    variations = {side: _variation(keys, side) for side in keys.sides}
    affected = _without_unreached(keys, regions, affected, samples)
    return Systematic(keys.type, affected, variations=variations, factor_only=_factor_only(keys, affected, samples))


def _named(keys: SourceKeys, samples: dict[str, Sample]) -> Collection[str]:
    """Return the samples that a source chooses by more than their role."""
    return matching_samples([pattern for pattern in keys.samples or () if pattern not in CLASSES], samples, "")


def _without_unreached(
    keys: SourceKeys, regions: tuple[str, ...] | None, affected: tuple[str, ...], samples: dict[str, Sample]
) -> tuple[str, ...]:
    """Leave out each background from data that a source does not name, and whose events lie outside its regions."""
    named, kept = _named(keys, samples), []
    replaced = {name for side in keys.sides.values() if isinstance(side, dict) for name in side}
    for name in affected:
        template = samples[name].template
        if not template or not regions or template.from_region in regions or name in named:
            kept.append(name)
        elif set(template.regions) & set(regions) and replaced & template.factor.names:
            raise Mistake(
                f"It replaces a part of the factor of '{name}', whose events come from '{template.from_region}'. To "
                f"vary that background, name it under samples. Otherwise list only the samples that are meant.",
                "regions",
            )
    return tuple(kept)


def _replaces(keys: SourceKeys) -> bool:
    """Return whether a source replaces names, as in up: {pt: pt * 1.02}."""
    return keys.type in ("weight", "features") and any(isinstance(side, dict) for side in keys.sides.values())


def _factor_only(keys: SourceKeys, affected: tuple[str, ...], samples: dict[str, Sample]) -> dict[str, tuple[str, ...]]:
    """Return, for each background from data, the samples in which the source varies only its factor.

    A factor is one for the data and for all that is subtracted, so it cannot be varied in just some of them.
    """
    found = {}
    for name, sample in samples.items():
        if (template := sample.template) and _replaces(keys) and {name, *template.origins} & set(affected):
            others = (samples[other] for other in (*template.origins, *template.signals) if other not in affected)
            found[name] = tuple(
                other.name for other in others if not keys.eras or (other.era or sample.era) in keys.eras
            )
    return found


def _variation(keys: SourceKeys, side: str) -> Variation:
    """Return one side of a source: a factor on the weight, or names with their replacements."""
    given = keys.sides[side]
    with at(side.lower()):
        if not isinstance(given, dict):
            if keys.type == "features":
                raise InputError("Give a mapping from what is replaced to its new value: {pt: pt * 1.02}.")
            return Expression.of(given)
        replacements = {}
        for name, value in given.items():
            with at(name):
                replacements[name] = Expression.of(value)
        return replacements


def _trees(keys: SourceKeys, samples: list[Sample]) -> dict[str, str]:
    """Return the names of the varied trees by side, and refuse a sample that has steps or friends."""
    if not all(isinstance(tree, str) for tree in keys.sides.values()):
        raise InputError("Give up and down as the names of trees.")
    for sample in samples:
        if any(file.steps is not None or file.friends for file in sample.files):
            raise InputError(f"Sample '{sample.name}' has steps or friends, which fit its nominal tree alone.")
    return keys.sides


def _affected(keys: SourceKeys, samples: dict[str, Sample]) -> tuple[str, ...]:
    """Return the samples that a source varies, as its keys `samples` and `eras` choose them.

    A background from data is varied through what is subtracted from it, or else by its rate or its factor.
    """
    modelled = {name: sample for name, sample in samples.items() if sample.role in CLASSES}
    if keys.type == "free" and not keys.samples:
        raise Mistake("Name at least one sample.", "samples")
    if keys.samples == []:
        raise Mistake("The list is empty. Leave the key out to vary all simulation.", "samples")
    with at("samples"):
        chosen = matching_samples(keys.samples or list(CLASSES), modelled, "signal or background sample")
        named = _named(keys, modelled)
        scales = keys.type in ("normalisation", "free")
        affected = [
            name for name in chosen if not samples[name].template or (scales and name in named) or _replaces(keys)
        ]
        if not affected:
            raise InputError(
                "A background from data takes only normalisation, free, and a mapping that replaces a part of its "
                "factor, as in up: {fake_rate: 0.3}. Otherwise vary what is subtracted from it."
            )
    templates = (samples[name].template for name in affected if _replaces(keys) and not samples[name].era)
    origins = [origin for template in templates if template for origin in template.origins]
    eras = {str(samples[name].era) for name in (*affected, *origins)}
    for era in keys.eras or ():
        if era not in eras:
            raise Mistake(f"None of its samples is of the era '{era}'. {suggest(era, eras - {'None'})}", "eras")
    if not keys.eras:
        return tuple(affected)
    spanning = [name for name in affected if samples[name].template and not samples[name].era and _replaces(keys)]
    return tuple(name for name in affected if samples[name].era in keys.eras or name in spanning)


def _for_era(value: Any, sample: Sample, key: str) -> Any:
    """Return the value for the sample's era if it is a mapping by era, and else the value itself."""
    if isinstance(value, dict) and sample.era not in value:
        era = "no era" if sample.era is None else f"the era '{sample.era}'"
        raise Mistake(f"Sample '{sample.name}' has {era}, for which there is no value. Add one, or give eras.", key)
    return value[sample.era] if isinstance(value, dict) else value


def _factors(keys: SourceKeys, sample: Sample) -> list[float]:
    """Return the factors, up and down, by which a source scales a sample."""
    if keys.size is not None and not keys.sides:
        size = _for_era(keys.size, sample, "size")
        if size >= 1:
            raise Mistake("A relative size is below 1. Write 2.5% or 0.025, or give up and down as factors.", "size")
        return [1 + size, 1 - size]
    try:
        factors = [float(_for_era(keys.sides[side], sample, side.lower())) for side in SIDES]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        factors = [0.0]
    if keys.size is not None or not all(0 < factor < float("inf") for factor in factors):
        raise InputError("Give either size, such as 5%, or up and down as positive factors, such as 1.06 and 0.95.")
    return factors


def _check_alternatives(alternatives: dict[str, list[str]], samples: dict[str, Sample]) -> None:
    """Refuse alternatives that are absent, that name the wrong kind of sample, or that differ in number."""
    nominal = [name for name, sample in samples.items() if sample.role in CLASSES and not sample.template]
    stand_ins = [name for name, sample in samples.items() if sample.role == "alternative"]
    if not alternatives or not all(alternatives.values()):
        raise InputError("Give a mapping from a sample to those that stand in for it: {DY: [DY_sherpa]}.")
    for name, others in alternatives.items():
        if name not in nominal:
            raise Mistake(f"This is no signal or background sample. {suggest(name, nominal)}", name)
        for other in others:
            if other not in stand_ins:
                raise Mistake(f"'{other}' is no sample with `role: alternative`. {suggest(other, stand_ins)}", name)
    if len({len(others) for others in alternatives.values()}) > 1:
        raise InputError(
            "The n-th alternatives are used together, so the lists must be equally long. Split the source."
        )
