"""Where a chunk's selected events count: in which regions, and in which backgrounds from data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...config.complete import Config
from ...config.samples import Template
from ...expressions.expression import Expression
from ...expressions.scope import Scope
from ...expressions.varied import Varied
from .cuts import passing, passing_all
from .features import finite_numbers
from .from_data import check_source_region, templates_fed_by
from .missing_backgrounds import era_without, partly_replaced, regions_without


class Placement(NamedTuple):
    """Events that count for one sample in one region: the chunk's own, or a background that is made from them."""

    target: str
    region: str
    at: Array | slice  # positions among the selected events
    factor: Array | float = 1.0


@dataclass(frozen=True)
class Selected:
    """The events that are in at least one region, or may be once their scores are known."""

    scope: Scope
    rows: Array
    placements: list[Placement]
    weights: Array  # before the sample's scale
    features: Array
    passing: list[Array]  # masks of the entries: the certified, those after each of the selection's cuts, and after all
    masks: dict[str, Array]  # of the entries, by region; of those that may be in it while it waits for scores


def transfer_factor(scope: Scope, target: str, template: Template, rows: Array) -> Array:
    """Return the transfer factor of the background ``target`` for each of ``rows``."""
    return finite_numbers(scope, template.factor, f"factor of '{target}',", rows)


def placements_of(
    config: Config, sample: str, scope: Scope, rows: Array, masks: dict[str, Array], scored: Mapping[str, Scope] = {}
) -> list[Placement]:
    """Place the selected ``rows`` in the regions of these masks, and in the backgrounds taken from them.

    ``scored`` are the scopes that know the scores, by a model's region, if any mask needed those.
    """

    def passes(region: str, terms: tuple[Expression, ...]) -> Array:
        return passing_all(scored.get(config.regions[region].model_region, scope), terms)

    is_alone = len(config.regions) == 1 and not config.observables.scores
    placements = [
        Placement(sample, name, slice(None) if is_alone else np.flatnonzero(mask[rows])) for name, mask in masks.items()
    ]
    for target, template, sign in templates_fed_by(config, sample):
        if template.from_region not in masks:
            continue
        if not isinstance(scope, Varied):
            check_source_region(config, sample, target, template, masks)
            scope.diagnostics.warnings.update(regions_without(config, target, template, masks))
        at = np.flatnonzero(masks[template.from_region][rows])
        is_idle_signal = sample not in template.origins and not len(at)  # it need not have the branches
        factor = 0.0 if is_idle_signal else sign * transfer_factor(scope, target, template, rows[at])
        placements.append(Placement(target, template.to_region, at, factor))
        for name in filter(masks.__contains__, template.also_in):
            kept = passes(name, template.also_in[name])[rows[at]]
            placements.append(Placement(target, name, at[kept], np.broadcast_to(factor, len(at))[kept]))
    if (data := config.samples[sample]).role == "data" and not isinstance(scope, Varied):
        taken = (own for own in placements if own.target != sample)
        counted = {(own.target, own.region): rows[own.at][np.asarray(own.factor) != 0] for own in taken}
        scope.diagnostics.warnings.update(partly_replaced(config, data, counted, masks, passes))
        scope.diagnostics.warnings.update(era_without(config, data, scope, masks))
    return placements


def with_cuts_on_scores(config: Config, sample: str, selected: Selected, scopes: dict[str, Scope]) -> Selected:
    """Place the events in the regions that cut on scores too. ``scopes`` know those, by a model's region."""
    decided = {
        name: selected.masks[name] & passing(scopes[region.model_region], region.selection, selected.passing[-1])
        for name, region in config.regions.items()
        if region.before_scores is not None
    }
    if not decided:
        return selected
    masks = selected.masks | decided
    placements = placements_of(config, sample, selected.scope, selected.rows, masks, scopes)
    return replace(selected, masks=masks, placements=placements)
