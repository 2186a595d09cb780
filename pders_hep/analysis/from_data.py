"""How one chunk's events go into the backgrounds that are taken from data."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from ..config.complete import Config
from ..config.samples import Template
from ..errors import InputError
from ..expressions.expression import Expression
from ..expressions.scope import Scope
from ..tree.jit import Array


def templates_fed_by(config: Config, name: str) -> Iterator[tuple[str, Template, float]]:
    """Each background's name and template, and the sign with which the sample enters it.

    An alternative enters those that the sample which it stands in for does.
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
        if (name == template.to_region or is_blinded) and (taken & masks[name]).any():
            raise InputError(
                f"Some events are in both '{template.from_region}' and '{name}'. The background '{target}' is taken "
                f"from the first, so it would hold the second's own data, blinded or not. Make the two selections "
                "exclude each other."
            )


def names_in_factor(scope: Scope, template: Template, names: list[str]) -> set[str]:
    """Those of the names that the template's factor reads."""
    return scope.names_read(names, partial(Scope.column, expression=template.factor))


def varies_a_factor(config: Config, scope: Scope, replacements: dict[str, Expression]) -> bool:
    for template in filter(None, (sample.template for sample in config.samples.values())):
        with suppress(InputError):  # a sample that is not subtracted need not have the factor's branches
            if names_in_factor(scope, template, list(replacements)):
                return True
    return False
