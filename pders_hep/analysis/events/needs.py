"""Cut a configuration down to what one pass needs.

A pass is handed the cut-down configuration, and its product is stored under a digest of it. So an edit of anything
else costs nothing, and cannot have changed the product. Whatever is not named here is kept.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from ...config.classifier import Recipe
from ...config.complete import Config
from ...config.keys import Label
from ...config.regions import RegionConfig
from ...config.samples import Sample
from ...config.systematics import Systematic
from ...expressions.corrections import called_as
from ...expressions.expression import Expression
from ...reading.stored_sums import USUAL_GENERATOR_WEIGHTS
from ...reading.survey import Files

BLIND = "blind"  # among the named parts
_NO_EDGES = np.zeros(0)
_ONE = Expression.of(1)
_LOOKED_FOR = ("run", "luminosityBlock", *USUAL_GENERATOR_WEIGHTS)  # by the passes themselves


def _unscaled(sample: Sample) -> Sample:
    """Take from a sample its files, which each chunk is told, its group, and the size of its scale."""
    kind_of_sum = sample.sum_of_weights if isinstance(sample.sum_of_weights, str) else None
    has_scale = None if sample.cross_section is None else 1.0
    return replace(sample, files=(), group="", cross_section=has_scale, luminosity=None, sum_of_weights=kind_of_sum)


def for_events(config: Config) -> Config:
    """Drop what no chunk looks at: the looks of the report, the scales, and how the model is trained."""
    return replace(
        config,
        samples={name: _unscaled(sample) for name, sample in config.samples.items()},
        luminosity=None,
        recipe=Recipe({}),
        max_reference_events=None,
        min_effective_background=0,
        hypotheses={},
        label=Label(),
        titles={},
        colours={},
        record={},
        has_functions=False,
        warnings=[],
    )


def _on_events(source: Systematic, samples: Iterable[str]) -> Systematic:
    """Limit a source to these samples, and drop what is only done to its finished histograms."""
    kept = tuple(name for name in source.samples if name in samples)
    return replace(
        source, samples=kept, factors={}, range=None, regions=None, symmetrise=True, shape_only=False, smooth=False
    )


def for_variations(config: Config, name: str) -> Config:
    """Keep what it takes to select one sample's events, vary them and fill their histograms."""
    is_linked = bool(config.templates)  # a background from data looks at every sample and source
    config = for_events(config)
    samples = config.samples if is_linked else {name: config.samples[name]}
    # A function may hand in coffea's Weights, whose sources must not have the names of any others.
    may_bring_sources = _holds_a_function([config.samples[name].weight, config.observables.define])
    sources = {}
    for title, source in config.systematics.items():
        varies_events = bool(source.variations or source.weight_set) and (is_linked or name in source.samples)
        if varies_events or (is_linked and source.alternatives) or may_bring_sources:
            sources[title] = _on_events(source, samples)
    return replace(config, samples=samples, systematics=sources)


def _without_bins(region: RegionConfig) -> RegionConfig:
    """Keep a region's cut, and whether any of its data is hidden from a fit."""
    is_blinded = None if region.blinded_from is None else 0.0
    no_bins = {"edges": _NO_EDGES, "d_edges": _NO_EDGES, "slices": _NO_EDGES}
    region = replace(region, observable=None, score=None, is_auto=False, overflow=False, categories=1, secret_from=None)
    return replace(region, blinded_from=is_blinded, has_own_blind=False, **no_bins)  # type: ignore[arg-type]


def for_selection(config: Config, names: Iterable[str], regions: Iterable[str]) -> Config:
    """Keep what it takes to find these samples' nominal events in these regions, with their weights and features."""
    names, regions = list(names), list(regions)
    config = for_events(config)
    kept = {name: _without_bins(region) for name, region in config.regions.items()}
    config = replace(config, edges=_NO_EDGES, blinded_from=None, histograms={}, bootstrap=0, regions=kept)
    config = replace(config, scores={}, has_cutflow=False)
    if any(config.samples[name].template for name in names):
        alternatives = {n: _on_events(s, config.samples) for n, s in config.systematics.items() if s.alternatives}
        return replace(config, systematics=alternatives)
    kept = {n: replace(region, blinded_from=None, in_fit=True) for n, region in kept.items() if n in regions}
    if all(region.before_scores is None for region in kept.values()):
        config = replace(config, observables=replace(config.observables, scores=()))
    return replace(
        config,
        samples={name: sample for name, sample in config.samples.items() if name in names},
        regions=kept,
        systematics={},
    )


def for_generator_sums(config: Config, name: str, sources: Iterable[str] = ()) -> Config:
    """Keep what it takes to sum a sample's generator weights before any cut, also times the sets of ``sources``."""
    sets = {source: _on_events(config.systematics[source], [name]) for source in sources}
    config = for_selection(config, [name], regions=[])
    sample = replace(config.samples[name], cuts={}, names_its_cuts=False, weight=_ONE, extra_weight=None, trains=True)
    observables = replace(config.observables, event_id=None)
    return replace(config, samples={name: sample}, observables=observables, systematics=sets, folds=0, seed=0)


def _mentions(value: Any) -> Iterator[Expression | str]:
    """Yield every expression in a part of a configuration, and every key, since a variation's are names too."""
    if isinstance(value, Expression):
        yield value
    elif isinstance(value, dict):
        yield from (key for key in value if isinstance(key, str))
        yield from _mentions(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _mentions(item)
    elif is_dataclass(value):
        yield from _mentions([getattr(value, field.name) for field in fields(value)])


def _holds_a_function(value: Any) -> bool:
    return any(isinstance(mention, Expression) and mention.function for mention in _mentions(value))


def _family(name: str) -> str:
    """Return what all names have in common that may stand for one another, such as Jet.pt, Jet_pt and nJet."""
    return re.split(r"[\W_]", name.lstrip("n"))[0]


def with_needed_definitions(config: Config, files: Files, needs_features: bool = True) -> Config:
    """Drop the definitions and corrections that nothing else in the configuration can reach, and so the features.

    All stay if a function might read them unseen.
    """
    observables = config.observables
    if isinstance(observables.define, Expression) or _holds_a_function(config):
        return config
    named = [*observables.define.items(), *observables.features.items()]
    bare = replace(observables, define={}, corrections={}, features=observables.features if needs_features else {})
    aliases = {text for listed in files.values() for facts in listed for text in facts.state.alias_texts}
    in_aliases = set(re.findall(r"\w+", " ".join(aliases)))
    pending = [*_LOOKED_FOR, *in_aliases, *_mentions(replace(config, observables=bare))]
    families: set[str] = set()
    calls = set(in_aliases)
    while pending:
        if isinstance(mention := pending.pop(), Expression):
            calls |= mention.calls
            pending += mention.names
        elif (family := _family(mention)) not in families:
            families.add(family)
            pending += [expression for name, expression in named if _family(name) == family]
    needed = replace(
        observables,
        define={name: item for name, item in observables.define.items() if _family(name) in families},
        features={name: item for name, item in observables.features.items() if _family(name) in families},
        corrections={name: item for name, item in observables.corrections.items() if called_as(name) in calls},
    )
    return replace(config, observables=needed)


def blinding_of(config: Config) -> dict[str, tuple[float, float | None]]:
    """Return the thresholds of each region whose data is blinded."""
    return {name: (r.blinded_from, r.secret_from) for name, r in config.regions.items() if r.blinded_from is not None}


def named_parts(config: Config) -> dict[str, Any]:
    """Return the parts of a configuration under the user's words for them, by which a change can be named."""
    observables = config.observables
    samples = config.samples.values()
    regions = config.regions.values()
    return {
        "samples": {sample.name: (sample.role, sample.era) for sample in samples},
        "selection": list(dict.fromkeys(tuple(sample.cuts.items()) for sample in samples)),
        "weight": list(dict.fromkeys((s.weight, s.extra_weight, s.generator_weight) for s in samples)),
        "lumi_mask": [sample.lumi_mask for sample in samples if sample.lumi_mask],
        "features": observables.features,
        "definitions": observables.define,
        "corrections": observables.corrections,
        "event_id": observables.event_id,
        "regions": {name: (region.selection, region.observable) for name, region in config.regions.items()},
        "bins": list(dict.fromkeys(region.edges.tobytes() for region in regions)),
        "categories": [region.categories for region in regions if region.categories != 1],
        "scores": config.scores,
        BLIND: blinding_of(config),
        "slices": list(dict.fromkeys(region.slices.tobytes() for region in regions)),
        "missing": observables.missing,
        "unique": list(dict.fromkeys(sample.unique for sample in samples)),
        "histograms": config.histograms,
        "systematics": config.systematics,
        "bootstrap": config.bootstrap,
        "folds": config.folds,
        "seed": config.seed,
    }
