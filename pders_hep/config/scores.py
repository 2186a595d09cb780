"""Scores, which are D and the further discriminants, and the expressions that use them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..expressions.expression import Expression, names_behind
from .mistake import KeyPath, Mistake, at
from .regions import RegionConfig, edge_below
from .samples import CLASSES, Sample, matching_samples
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
