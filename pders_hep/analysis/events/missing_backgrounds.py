"""Warnings of regions whose events show that they lack a background from data."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from ..._typing import Array
from ...config.complete import Config
from ...config.samples import Sample, Template
from ...errors import InputError
from ...expressions.expression import Expression
from ...expressions.scope import Scope
from .features import numbers
from .from_data import templates_fed_by

Passes = Callable[[str, tuple[Expression, ...]], Array]  # the entries that pass some further cuts of a region


def _overlapping(region: str, others: Iterable[str], masks: dict[str, Array]) -> list[str]:
    """List those of the other regions that share events with a region, as far as their ``masks`` are known."""
    return [name for name in others if name in masks and region in masks and (masks[name] & masks[region]).any()]


def regions_without(config: Config, target: str, template: Template, masks: dict[str, Array]) -> Iterator[str]:
    """Warn of each region that shares events with the one that a background predicts, and lacks that background.

    A fitted one that cuts on a score and has no background from data is refused. No released analysis has such a cut.
    """
    served = {name for own in config.templates.values() for name in own.regions}
    for name in _overlapping(template.to_region, template.lacking, masks):
        if not config.regions[name].in_fit and masks[name][masks[template.from_region]].all():  # a preselection
            continue
        problem = f"Region '{name}' shares events with '{template.to_region}', and lacks its background '{target}'."
        if config.regions[name].in_fit and config.regions[name].before_scores is not None and name not in served:
            raise InputError(f"{problem} {template.lacking[name]}")
        yield f"{problem} {template.lacking[name]}"


def era_without(config: Config, data: Sample, scope: Scope, masks: dict[str, Array]) -> Iterator[str]:
    """Warn where this data's era has fewer backgrounds in a region than another, whose rule would count some of it."""
    templates = config.templates
    for name, template in templates.items():
        region, era = template.to_region, config.samples[name].era
        if data.era is None or data.name in template.origins or not {region, template.from_region} <= masks.keys():
            continue
        eras = [config.samples[other].era for other, own in templates.items() if region in own.regions]
        if eras.count(data.era) >= eras.count(era) or not masks[region].any():
            continue
        counted = masks[template.from_region]
        with suppress(InputError):  # the factor may be written for its own era
            counted = counted & (numbers(scope, template.factor, "", slice(None)) != 0)
        if counted.any() or not {None, data.era} & set(eras):
            yield (
                f"Region '{region}' has fewer backgrounds from data for the era {data.era} than for {era}. Add the "
                "one that is missing, or remove one that counts twice."
            )


def partly_replaced(
    config: Config, data: Sample, counted: dict[tuple[str, str], Array], masks: dict[str, Array], passes: Passes
) -> Iterator[str]:
    """Warn where a part's own backgrounds leave out data that the wider region's would have brought.

    ``counted`` has the entries with a factor other than 0, by background and region.
    """
    for target, template, _ in templates_fed_by(config, data.name):
        for part in template.replaced_in.keys() & masks.keys() if template.from_region in masks else ():
            missed = passes(part, template.replaced_in[part])
            for used in (own for (_, region), own in counted.items() if region == part):
                missed[used] = False
            if missed[counted[target, template.to_region]].any():
                yield (
                    f"Region '{part}' does not take '{target}' from '{template.to_region}', since it has a background "
                    f"from data of its own, but that leaves out events which '{target}' counts. If those are another "
                    "channel or process, give it a background for them too."
                )
