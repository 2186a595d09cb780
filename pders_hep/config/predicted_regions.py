"""Which regions a background from data predicts, as the terms of their cuts tell."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from ..expressions.expression import Expression, names_behind
from .mistake import Mistake
from .regions import RegionConfig
from .samples import Sample, Template
from .scores import Definitions

_Terms = dict[object, Expression]


def _terms(region: RegionConfig) -> _Terms:
    """Return the terms of a region's cut, under keys that are equal for equal terms."""
    return {term.steps or term: term for term in region.selection.conjuncts}


def _beyond(terms: _Terms, others: _Terms) -> tuple[Expression, ...]:
    return tuple(term for key, term in terms.items() if key not in others)


def _templates(samples: dict[str, Sample]) -> dict[str, Template]:
    return {name: sample.template for name, sample in samples.items() if sample.template}


def _can_follow(template: Template, part: str, terms: dict[str, _Terms], define: Definitions) -> bool:
    """Tell whether a region is the ``to_region`` with further terms, none of which reads what sets the two apart."""
    source, target, own = terms[template.from_region], terms[template.to_region], terms[part]
    differing, further = (*_beyond(source, target), *_beyond(target, source)), _beyond(own, target)
    if _beyond(target, own) or (further and any(term.function for term in differing)):
        return False
    inverted = set().union(*(names_behind(term, define) for term in differing))
    return not any(names_behind(term, define) & inverted for term in further)


def _parent(part: str, templates: list[Template], terms: dict[str, _Terms], define: Definitions) -> str | None:
    """Return the one ``to_region`` whose backgrounds all follow into a region: the narrowest that holds it."""
    holding = {own.to_region for own in templates if not _beyond(terms[own.to_region], terms[part])}
    narrowest = [name for name in holding if not any(_beyond(terms[other], terms[name]) for other in holding)]
    if len(narrowest) != 1:
        return None
    followers = (own for own in templates if own.to_region == narrowest[0])
    return narrowest[0] if all(_can_follow(own, part, terms, define) for own in followers) else None


def following_into_parts(
    samples: dict[str, Sample], regions: dict[str, RegionConfig], define: Definitions
) -> dict[str, Sample]:
    """Let each background from data follow into the parts of its ``to_region`` that have no such background yet."""
    templates = _templates(samples)
    terms = {name: _terms(region) for name, region in regions.items()}
    served = {name for own in templates.values() for name in (own.from_region, own.to_region)}
    parents = {name: _parent(name, list(templates.values()), terms, define) for name in regions if name not in served}
    lacking = tuple(
        name
        for name, parent in parents.items()
        if parent is None and regions[name].in_fit and regions[name].before_scores is not None
    )
    found = dict(samples)
    for name, own in templates.items():
        parts = {part: _beyond(terms[part], terms[to]) for part, to in parents.items() if to == own.to_region}
        found[name] = replace(samples[name], template=replace(own, also_in=parts, not_in=lacking))
    return found


def refuse_other_score_cuts(samples: dict[str, Sample], regions: dict[str, RegionConfig], define: Definitions) -> None:
    """Refuse a background that is taken from other values of the very score that one of its regions is binned in."""
    for name, template in _templates(samples).items():
        inverted = _beyond(_terms(regions[template.from_region]), _terms(regions[template.to_region]))
        for region in template.regions:
            score = regions[region].discriminant
            if any(score in names_behind(term, define) for term in inverted):
                raise Mistake(
                    f"'{template.from_region}' cuts on {score} otherwise than '{region}', which is binned in it, so "
                    "the events would fall in the wrong bins. Write the same cut in both, or fit another observable.",
                    *("samples", name, "from_region"),
                )


def inverted_features(
    samples: dict[str, Sample], regions: dict[str, RegionConfig], features: Mapping[str, Expression]
) -> Iterator[str]:
    """Warn of each feature on which a ``from_region`` cuts otherwise than its ``to_region``, such as a sideband's."""
    for name, template in _templates(samples).items():
        source, target = _terms(regions[template.from_region]), _terms(regions[template.to_region])
        cut_on = [[term.names for term in _beyond(*pair)] for pair in ((source, target), (target, source))]
        for feature, expression in features.items():
            is_binned_in_it = any(regions[region].discriminant for region in template.regions)
            if is_binned_in_it and all({feature} in own or {expression.lone_name} in own for own in cut_on):
                yield (
                    f"'{template.from_region}' cuts on the feature '{feature}' otherwise than '{template.to_region}', "
                    f"so the background '{name}' gets the scores of other events than it predicts. Remove that feature."
                )
