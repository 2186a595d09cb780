"""Scores, which are D and the further discriminants, and the expressions that use them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..expressions.expression import Expression, names_behind
from .mistake import KeyPath, Mistake, at
from .regions import RegionConfig, edge_below
from .samples import CLASSES, Sample, Template, matching_samples
from .systematics import Systematic

D = "D"
Definitions = Mapping[str, Expression] | Expression


def score_name(key: str) -> str:
    """Return the name by which expressions know an entry of the key `scores`."""
    return f"{D}_{key}"


def complete_scores(given: dict[str, list[str]], samples: dict[str, Sample]) -> dict[str, tuple[str, ...]]:
    """Return the samples that each score tells from all others in the trees, by the score's name."""
    modelled = {name: sample for name, sample in samples.items() if sample.role in CLASSES}
    scores = {}
    for key, patterns in given.items():
        with at("scores", key):
            if not re.fullmatch(r"\w+", key, re.ASCII):
                raise InputError("A score's name goes into expressions. Use only letters, digits and underscores.")
            scores[score_name(key)] = tuple(matching_samples(patterns, modelled, "signal or background sample"))
    return scores


def inputs_of_trees(
    samples: dict[str, Sample], systematics: dict[str, Systematic]
) -> Iterator[tuple[KeyPath, Expression | None]]:
    """Yield the expressions of the samples and the sources with their places. All are needed before any score."""
    for name, sample in samples.items():
        yield from ((("selection",), cut) for cut in sample.cuts.values())
        for key in ("weight", "extra_weight", "generator_weight"):
            yield (key,), getattr(sample, key)
        yield from ((("samples", name, "unique"), expression) for expression in sample.unique)
        yield ("samples", name, "factor"), sample.template.factor if sample.template else None
    for name, source in systematics.items():
        yield ("systematics", name), source.weight_set.expression if source.weight_set else None
        for variation in source.variations.values():
            expressions = [variation] if isinstance(variation, Expression) else variation.values()
            yield from ((("systematics", name), expression) for expression in expressions)


def _with_scores(region: RegionConfig, scores: set[str], define: Definitions) -> RegionConfig:
    """Note which part of a region's cut needs no score, and whether its observable is one."""
    if names_behind(region.selection, define) & scores:
        terms = (term for term in region.selection.conjuncts if not names_behind(term, define) & scores)
        region = replace(region, before_scores=tuple(terms))
    fitted = region.observable and region.observable.lone_name
    if fitted == D and D in scores and (region.edges[0], region.edges[-1]) == (0, 1):
        threshold = region.secret_from
        if threshold is not None and threshold >= 0:
            threshold = edge_below(region.edges, threshold)
        slices = np.union1d(region.slices, max(threshold or 0, 0))
        return replace(region, observable=None, d_edges=region.edges, slices=slices, blinded_from=threshold)
    if fitted in scores and not 0 <= region.edges[0] < region.edges[-1] <= 1:
        raise Mistake(f"{fitted} lies between 0 and 1, and so must the edges. Correct them.", "bins")
    if fitted in scores and region.overflow:  # whose bands need the bins that events really fall in
        region = replace(region, edges=np.array([0, *region.edges[1:-1], 1]))
    return replace(region, score=fitted) if fitted in scores else region


def regions_with_scores(
    regions: dict[str, RegionConfig], scores: Iterable[str], define: Definitions, filling_trees: Iterable[str]
) -> dict[str, RegionConfig]:
    """Return the regions as they are if these names are scores. Those that are ``filling_trees`` must cut on none."""
    found = {}
    for name, region in regions.items():
        with at("regions", name):
            found[name] = _with_scores(region, set(scores), define)
    for name in filling_trees:
        if used := names_behind(regions[name].selection, define) & set(scores):
            raise Mistake(
                f"This region fills trees, so it cannot cut on the score {min(used)}, which comes from them. Put a "
                "region without that cut first, such as `all: {fit: false}`, and give no `model: own` to this one.",
                *("regions", name, "selection"),
            )
    return found


def _terms(region: RegionConfig) -> dict[object, Expression]:
    """Return the terms of a region's cut, under keys that are equal for equal terms."""
    return {term.steps or term: term for term in region.selection.conjuncts}


def _refuse_other_cut(template: Template, regions: dict[str, RegionConfig], define: Definitions) -> None:
    """Refuse a background that is taken from other values of the very score that its region is binned in."""
    score = regions[template.to_region].discriminant
    source, target = (
        {key for key, term in _terms(regions[name]).items() if score in names_behind(term, define)}
        for name in (template.from_region, template.to_region)
    )
    if source - target:
        raise Mistake(
            f"'{template.from_region}' cuts on {score} otherwise than '{template.to_region}', which is binned in it, "
            "so the events would fall in the wrong bins. Write the same cut in both, or fit another observable.",
            "from_region",
        )


def _further_regions(
    template: Template, regions: dict[str, RegionConfig], open_regions: list[str], define: Definitions
) -> dict[str, tuple[Expression, ...]]:
    """Return those of the ``open_regions`` that are the ``to_region`` with more terms, each with these terms.

    They must use no name by which the ``from_region`` differs, or its events could never pass them.
    """
    source, target = _terms(regions[template.from_region]), _terms(regions[template.to_region])
    differing = [(source | target)[key] for key in source.keys() ^ target.keys()]
    inverted = set().union(*(names_behind(term, define) for term in differing))
    found = {}
    for name in open_regions if not any(term.function for term in differing) else ():
        own = _terms(regions[name])
        more = tuple(term for key, term in own.items() if key not in target)
        if target.keys() <= own.keys() and not any(names_behind(term, define) & inverted for term in more):
            found[name] = more
    return found


def samples_with_scores(
    samples: dict[str, Sample], regions: dict[str, RegionConfig], define: Definitions
) -> dict[str, Sample]:
    """Let each background from data follow into the regions that cut on scores and have no such background yet."""
    templates = {name: sample.template for name, sample in samples.items() if sample.template}
    served = {name for template in templates.values() for name in (template.from_region, template.to_region)}
    open_regions = [name for name, region in regions.items() if region.before_scores is not None and name not in served]
    further = {name: _further_regions(template, regions, open_regions, define) for name, template in templates.items()}
    lacking = tuple(
        name for name in open_regions if regions[name].in_fit and not any(name in own for own in further.values())
    )
    found = dict(samples)
    for name, template in templates.items():
        with at("samples", name):
            _refuse_other_cut(template, regions, define)
        found[name] = replace(samples[name], template=replace(template, also_in=further[name], not_in=lacking))
    return found
