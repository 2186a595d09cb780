"""Which regions a background from data predicts, as the terms of their cuts tell."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

from ..expressions.expression import Expression, names_behind
from .mistake import Mistake
from .regions import RegionConfig
from .samples import Sample, Template, templates_of
from .scores import Definitions
from .systematics import Systematic

_NO_CUT = Expression.of(1)
_OWN = "give it that background under another name, with `to_region`"


class Cuts:
    """The terms a && b && ... of the regions' cuts. Definitions are written out, unless a source ``replaces`` them."""

    def __init__(
        self, regions: Mapping[str, RegionConfig], define: Definitions, replaced: Collection[str] = ()
    ) -> None:
        self._define, self._replaced = define, replaced
        self._terms = {
            name: {term.steps or term: term for term in self._written_out(region.selection)}
            for name, region in regions.items()
        }

    def _written_out(self, cut: Expression) -> Iterator[Expression]:
        for term in cut.conjuncts:
            name = term.lone_name or ""
            defined = None if isinstance(self._define, Expression) or name in self._replaced else self._define.get(name)
            # Random numbers go by the definition's name, and in its own text that name is a branch.
            if defined and not (defined.function or defined.is_random or name in names_behind(defined, self._define)):
                yield from self._written_out(defined)
            elif term.steps != _NO_CUT.steps:
                yield term

    def beyond(self, region: str, other: str) -> tuple[Expression, ...]:
        """Return the terms of a region that the other lacks."""
        return tuple(term for key, term in self._terms[region].items() if key not in self._terms[other])

    def is_part(self, region: str, whole: str) -> bool:
        """Tell whether a region has every term of the other, and perhaps more."""
        return not self.beyond(whole, region)

    def differing(self, template: Template) -> tuple[Expression, ...]:
        """Return the terms that only one of a background's two regions has."""
        ends = template.from_region, template.to_region
        return *self.beyond(*ends), *self.beyond(*ends[::-1])

    def names(self, terms: Iterable[Expression]) -> set[str]:
        """Return the names behind these terms."""
        return set().union(*(names_behind(term, self._define) for term in terms))


def _obstacle(template: Template, region: str, targets: set[str], cuts: Cuts) -> str | None:
    """Return why a background cannot follow into a region, with the cure, or None if it can.

    Of all ``targets`` that hold the region, only the narrowest passes its backgrounds on, or they might count twice.
    """
    source, target = template.from_region, template.to_region
    if not cuts.is_part(region, target):
        if cuts.is_part(target, region):
            return "Make this wider region its `to_region`, from which it follows into the parts."
        return f"If it is a part of '{target}', write its cut as that one && further cuts. Otherwise {_OWN}."
    further, differing = cuts.beyond(region, target), cuts.differing(template)
    for other in sorted(targets - {target}):
        is_wider = cuts.is_part(target, other) and not cuts.is_part(other, target)
        if cuts.is_part(region, other) and not is_wider:
            return f"The backgrounds of '{other}' may be meant for the same events. If they are not, {_OWN}."
    if further and any(term.function for term in differing):
        return f"Name the functions that tell '{source}' from '{target}' under define, or {_OWN}."
    if read := cuts.names(further) & cuts.names(differing):
        return (
            f"Its cut reads '{min(read)}', by which '{source}' differs from '{target}'. If that only picks the "
            f"background's channel, move it from '{source}' into the factor. Otherwise {_OWN}."
        )
    return None


def _stands_in(other: Sample, sample: Sample, cuts: Cuts) -> bool:
    """Tell whether a background of another region may be the same process: of its era, and by inverting the same."""
    assert other.template
    assert sample.template
    ours, theirs = (cuts.beyond(own.to_region, own.from_region) for own in (sample.template, other.template))
    is_alike = any(term.function for term in (*ours, *theirs)) or bool(cuts.names(ours) & cuts.names(theirs))
    is_of_its_era = None in (other.era, sample.era) or other.era == sample.era
    return is_alike and is_of_its_era and other.template.to_region != sample.template.to_region


def following_into_parts(samples: dict[str, Sample], regions: dict[str, RegionConfig], cuts: Cuts) -> dict[str, Sample]:
    """Let each background from data follow into the parts of its ``to_region``, and note where it may be missed."""
    templates = templates_of(samples)
    targets, sources = ({getattr(own, end) for own in templates.values()} for end in ("to_region", "from_region"))
    obstacles: dict[str, dict[str, str | None]] = {name: {} for name in templates}
    for name, own in templates.items():
        for region in (region for region in regions if region not in (own.from_region, own.to_region)):
            in_source = f"What is taken from '{region}' holds that background too. Make the two exclude each other."
            obstacles[name][region] = in_source if region in sources else _obstacle(own, region, targets, cuts)
    filled = targets | {region for own in obstacles.values() for region, obstacle in own.items() if obstacle is None}
    found = dict(samples)
    for name, own in templates.items():
        stand_ins = [other for other in templates if _stands_in(samples[other], samples[name], cuts)]
        parts, replaced_in, lacking = {}, {}, {}
        for region, obstacle in obstacles[name].items():
            is_served = any(
                templates[other].to_region == region or obstacles[other].get(region, "") is None for other in stand_ins
            )
            has_only_rivals = region in filled - sources and _obstacle(own, region, set(), cuts) is None
            if obstacle is None:
                parts[region] = cuts.beyond(region, own.to_region)
            elif has_only_rivals or (is_served and cuts.is_part(region, own.to_region)):  # the events then tell
                replaced_in[region] = cuts.beyond(region, own.to_region)
            elif not is_served and region not in sources & targets:
                lacking[region] = obstacle
        template = replace(own, also_in=parts, replaced_in=replaced_in, lacking=lacking)
        found[name] = replace(samples[name], template=template)
    return found


def refuse_other_score_cuts(samples: dict[str, Sample], regions: dict[str, RegionConfig], define: Definitions) -> None:
    """Refuse a background that is taken from other values of the very score that one of its regions is binned in."""
    cuts = Cuts(regions, define)
    for name, template in templates_of(samples).items():
        for region in template.regions:
            if (score := regions[region].discriminant) in cuts.names(cuts.differing(template)):
                raise Mistake(
                    f"'{template.from_region}' cuts on {score} otherwise than '{region}', which is binned in it, so "
                    "the events would fall in the wrong bins. Write the same cut in both, or fit another observable.",
                    *("samples", name, "from_region"),
                )


def refuse_missed_parts(
    systematics: dict[str, Systematic], samples: dict[str, Sample], regions: dict[str, RegionConfig], cuts: Cuts
) -> None:
    """Refuse a source that lists an unfitted region, and none of its fitted parts, since it does not pass on."""
    feeding = {template.from_region for template in templates_of(samples).values()}
    for name, source in systematics.items():
        for whole in (own for own in source.regions or () if not regions[own].in_fit and own not in feeding):
            parts = [part for part, region in regions.items() if region.in_fit and cuts.is_part(part, whole)]
            if parts and not any(map(source.acts_in, parts)):
                raise Mistake(
                    f"'{whole}' is not in the fit, and a source does not pass on to a region's parts. List those in "
                    f"which it acts too, such as '{parts[0]}'.",
                    *("systematics", name, "regions"),
                )


def repeated_backgrounds(samples: dict[str, Sample]) -> Iterator[str]:
    """Warn of a background from data that is listed twice."""
    seen: dict[object, str] = {}
    for name, own in templates_of(samples).items():
        key = own.from_region, own.to_region, own.factor.steps or own.factor, samples[name].era
        if (first := seen.setdefault(key, name)) != name:
            yield f"'{first}' and '{name}' have the same regions, factor and era, so they count twice. Correct one."
