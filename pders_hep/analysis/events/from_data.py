"""How one chunk's events go into the backgrounds that are taken from data."""

from collections.abc import Iterator

from ..._typing import Array
from ...config.complete import Config
from ...config.samples import Sample, Template
from ...errors import InputError
from ...expressions.dependence import depends
from ...expressions.expression import Expression
from ...expressions.machine import UnknownName
from ...expressions.ordered_code import InOrder
from ...expressions.scope import Scope
from ...expressions.varied import Probe, Varied


def templates_fed_by(config: Config, name: str) -> Iterator[tuple[str, Template, float]]:
    """Yield the name and template of each background that a sample enters, and the sign with which it does.

    An alternative enters the same backgrounds as the sample that it stands in for.
    """
    replaced = [
        n for source in config.systematics.values() for n, others in source.alternatives.items() if name in others
    ]
    for target, sample in config.samples.items():
        if template := sample.template:
            signs = template.origins | dict.fromkeys(template.signals, -1.0)
            if origins := [n for n in (name, *replaced) if n in signs]:
                yield target, template, signs[origins[0]]


def check_source_region(config: Config, sample: str, target: str, template: Template, masks: dict[str, Array]) -> None:
    """Refuse events that must not go into the background ``target``. ``masks`` are each region's events."""
    taken = masks[template.from_region]
    if sample in template.undecided and taken.any():
        raise InputError(
            f"It has no era, and has events in '{template.from_region}', so it is unclear whether they belong in "
            f"'{target}', which is of the era {config.samples[target].era}. Give the sample an era, or take the era "
            f"from '{target}'."
        )
    for name, region in config.regions.items():
        is_blinded = region.in_fit and region.blinded_from is not None and name != template.from_region
        if (name == template.to_region or is_blinded) and name in masks and (taken & masks[name]).any():
            raise InputError(
                f"Some events are in both '{template.from_region}' and '{name}'. The background '{target}' is taken "
                f"from the first, so it would hold the second's own data, blinded or not. Make the two selections "
                "exclude each other."
            )


def _names_in_factor(scope: Scope, template: Template, names: list[str]) -> set[str]:
    """Return those of ``names`` that a template's factor reads, itself or through definitions."""
    probe = Probe(scope, names)
    probe.follow(template.factor)
    return probe.read


def _deciding_bins(config: Config) -> list[Expression]:
    """List all that decides an event's region or bin, in any sample."""
    regions = config.regions.values()
    cuts = (cut for sample in config.samples.values() for cut in sample.cuts.values())
    of_regions = (*(region.selection for region in regions), *(region.observable for region in regions))
    return list(filter(None, (*config.observables.features.values(), *cuts, *of_regions)))


def varies_a_factor(config: Config, scope: Scope, replacements: dict[str, Expression]) -> bool:
    """Tell whether the factor of any background from data reads one of the replaced names."""
    return any(_names_in_factor(scope, template, list(replacements)) for template in config.templates.values())


def _is_energy_scale(config: Config, scope: Scope, source: str, side: str, names: set[str]) -> tuple[bool, str | None]:
    """Tell whether a side that replaces these ``names`` of a factor is for the simulation alone, and word any doubt.

    What cannot be told is refused under a list of definitions. Released analyses have its other forms, and must run.
    """
    systematic = config.systematics[source]
    replaced = systematic.variations[side]
    assert isinstance(replaced, dict)
    moves = bool(replaced.keys() & config.observables.features) or depends(scope, _deciding_bins(config), replaced)
    is_measured = any(scope.places.in_files_terms(name)[0] != "define" for name in names)
    looks_like_one = systematic.type == "features" and is_measured
    if moves is False:
        doubt = (
            "and in the data too, since it moves no event. If the factor is uncertain, give it the type weight. If it "
            "is an energy scale, remove it"
        )
        return False, doubt if looks_like_one else None
    define = config.observables.define
    if moves is None and not looks_like_one and isinstance(define, InOrder):
        raise InputError(
            f"The systematic '{source}' replaces '{min(names)}', which a function under define reads, so it may vary "
            "the factor of a background from data, or move events, or both. If the factor is uncertain, let the "
            "source's samples be that background alone. If it is an energy scale, give it the type features, and "
            "replace the branch. If it is neither, keep the name out of the function that gives the factor."
        )
    constants = [n for n in names if isinstance(define, dict) and n in define and define[n].is_constant]
    if constants and depends(scope, _deciding_bins(config), constants) is False:
        return True, (
            f"and not in the data, since it also moves events. Give '{min(constants)}' a source of its own, if the "
            "factor is uncertain"
        )
    if looks_like_one or (moves and systematic.type == "features"):
        return True, None
    return True, (
        "and not in the data, since it may move events, as an energy scale does. If it is one, give it the type "
        "features, and replace the branch. If the factor is uncertain, let its samples be the background from "
        "data alone"
    )


def factor_scopes(
    config: Config, sample: Sample, scope: Scope, source: str, template: Template
) -> Iterator[tuple[str, Scope]]:
    """Yield each side of a source that leaves the sample alone, with the scope in which it changes the factor."""
    systematic = config.systematics[source]
    is_for_factors = all(config.samples[name].template for name in systematic.samples)

    def warn(reason: str) -> None:
        scope.diagnostics.warnings.add(
            f"The systematic '{source}' changes the factor {template.factor} in its own samples {reason}."
        )

    for side, variation in systematic.variations.items():
        if isinstance(variation, Expression):
            continue
        names = _names_in_factor(scope, template, list(variation))
        if not names and is_for_factors and sample.role == "data":
            raise InputError(
                f"The systematic '{source}' replaces {', '.join(map(repr, variation))}, which is no part of the "
                f"factor {template.factor}, so it would have no effect. Replace a name that the factor reads."
            )
        if not names:
            continue
        is_scale, doubt = False, None
        if not is_for_factors and template.factor.lone_name not in names:
            if depends(scope, [template.factor], names) is False:  # only another function reads them
                continue
            is_scale, doubt = _is_energy_scale(config, scope, source, side, names)
        try:
            varied = None if is_scale else Varied(scope, {name: variation[name] for name in names})
        except (UnknownName, AttributeError, IndexError):  # the last two are a function's way to miss a branch
            if is_for_factors:
                raise
            warn(
                f"and not in '{sample.name}', which lacks a branch for the new value. If the factor itself is "
                "uncertain, it needs that branch"
            )
            continue
        if doubt and sample.role == "data":
            warn(doubt)
        if varied:
            yield side, varied
