"""Sources of systematic uncertainty, checked against the samples."""

from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from ..errors import InputError, suggest
from ..expressions.expression import Expression
from .keys import SourceKeys
from .mistake import Mistake, at
from .samples import CLASSES, Sample

STATISTICAL = "statistical"
Variation = Expression | dict[str, Expression]  # a factor on the weight, or names with their replacements

_KEYS_OF_TYPE = {
    "weight": {"samples", "up", "down", "symmetrise"},
    "features": {"samples", "up", "down", "symmetrise"},
    "normalisation": {"samples", "size", "up", "down"},
    "luminosity": {"samples", "size", "up", "down"},
    "generator": {"alternatives"},
}


@dataclass(frozen=True)
class Systematic:
    type: str
    samples: tuple[str, ...]
    variations: dict[str, Variation] = field(default_factory=dict)  # by "Up" and "Down"
    symmetrise: bool = True
    factors: list[float] | None = None
    alternatives: dict[str, list[str]] = field(default_factory=dict)


def stand_ins(given: dict[str, SourceKeys]) -> set[str]:
    return {name for keys in given.values() for names in keys.alternatives.values() for name in names}


def complete_systematics(given: dict[str, SourceKeys], samples: dict[str, Sample]) -> dict[str, Systematic]:
    sources = {}
    for name, keys in given.items():
        with at("systematics", name):
            if name == STATISTICAL:
                raise InputError("The simulation's own error has this name. Choose another.")
            sources[name] = _complete(keys, samples)
    used = stand_ins(given)
    for sample in samples.values():
        if sample.role == "alternative" and sample.name not in used:
            remedy = "Name it under `alternatives` in a systematic of type generator."
            raise Mistake(f"Nothing says which sample it stands in for. {remedy}", "samples", sample.name)
    return sources


def _complete(keys: SourceKeys, samples: dict[str, Sample]) -> Systematic:
    for key in sorted(keys.model_fields_set - _KEYS_OF_TYPE[keys.type] - {"type"}):
        raise Mistake(f"The type {keys.type} takes only: {', '.join(sorted(_KEYS_OF_TYPE[keys.type]))}.", key)
    if keys.type == "generator":
        with at("alternatives"):
            _check_alternatives(keys.alternatives, samples)
        return Systematic(keys.type, tuple(keys.alternatives), alternatives=keys.alternatives)
    with at("samples"):
        affected = _affected(keys.samples, samples)
    if keys.type in ("normalisation", "luminosity"):
        return Systematic(keys.type, affected, factors=_factors(keys))
    variations = {side: v for side, v in (("Up", keys.up), ("Down", keys.down)) if v is not None}
    if not variations or {} in variations.values():
        raise InputError("It varies nothing. Give up, down or both.")
    for side, variation in variations.items():
        if keys.type == "features" and not isinstance(variation, dict):
            raise Mistake("Give a mapping from what is replaced to its new value: {pt: pt * 1.02}.", side.lower())
    return Systematic(keys.type, affected, variations, keys.symmetrise)


def _affected(patterns: list[str] | None, samples: dict[str, Sample]) -> tuple[str, ...]:
    simulation = {name: sample for name, sample in samples.items() if sample.role in CLASSES}
    if patterns == []:
        raise InputError("The list is empty. Leave the key out to vary all simulation.")
    affected = set()
    for pattern in patterns or CLASSES:
        found = [n for n, s in simulation.items() if pattern in (s.role, s.group) or fnmatchcase(n, pattern)]
        if pattern not in simulation and not found:
            raise InputError(f"'{pattern}' is no signal or background sample. {suggest(pattern, simulation)}")
        affected |= {pattern} if pattern in simulation else set(found)
    return tuple(name for name in simulation if name in affected)


def _factors(keys: SourceKeys) -> list[float]:
    if keys.size is not None and keys.up is None and keys.down is None:
        if keys.size >= 1:
            raise Mistake("A relative size is below 1. Write 2.5% or 0.025, or give up and down as factors.", "size")
        return [1 + keys.size, 1 - keys.size]
    factors = []
    for side in (keys.up, keys.down):
        number = side.steps[0].value if isinstance(side, Expression) and len(side.steps) == 1 else None
        if keys.size is not None or number is None or isinstance(number, str) or number <= 0:
            raise InputError("Give either size, such as 5%, or up and down as positive factors, such as 1.06 and 0.95.")
        factors.append(float(number))
    return factors


def _check_alternatives(alternatives: dict[str, list[str]], samples: dict[str, Sample]) -> None:
    nominal = [name for name, sample in samples.items() if sample.role in CLASSES]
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
