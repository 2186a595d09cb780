"""Samples, complete with what they inherit from the analysis."""

from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any

from ..errors import InputError, suggest
from ..expressions.expression import Expression
from . import paths
from .external import LumiMask
from .inputs import Input, complete_inputs, overlap, with_shared_friends, with_typed_partitions
from .keys import AnalysisKeys, SampleKeys
from .mistake import Mistake, at
from .values import StoredSum

CLASSES = ("signal", "background")
STORED = "the files"  # the sum of weights is where `stored_sum` says
_ONE = Expression.of("1")
_COFFEAS_METADATA = "dataset filename treename entrystart entrystop fileuuid metadata numentries uuid clusters preload"
_NEED_CROSS_SECTION = ("sum_of_weights", "k_factor", "filter_efficiency")


_OF_TEMPLATES = {"role", "group", "era", "train", "from_region", "to_region", "subtract", "factor"}


@dataclass(frozen=True)
class Template:
    """A background that is a factor times the data, less some simulation, in another region."""

    from_region: str
    to_region: str
    factor: Expression
    origins: dict[str, float]  # the samples that go into it, each with its sign
    signals: tuple[str, ...]  # which only the fit subtracts, since it knows μ
    undecided: tuple[str, ...]  # samples without an era, which may belong to its era or to another
    also_in: dict[str, tuple[Expression, ...]] = field(default_factory=dict)  # parts of `to_region`: their further cuts
    replaced_in: dict[str, tuple[Expression, ...]] = field(default_factory=dict)  # likewise, where others stand in
    lacking: dict[str, str] = field(default_factory=dict)  # regions that miss it if they overlap: the cure for each

    @property
    def regions(self) -> tuple[str, ...]:
        """The regions that it predicts."""
        return self.to_region, *self.also_in


@dataclass(frozen=True)
class Sample:
    """A checked sample, which has either files or the template by which it is made from data."""

    name: str
    role: str
    files: tuple[Input, ...]
    cuts: dict[str, Expression]  # the selection and then the extra one, by the names in the cutflow
    weight: Expression
    cross_section: float | None  # in pb, times the k-factor and the filter efficiency
    luminosity: float | None
    sum_of_weights: float | str | None  # a number, or runs, events or STORED
    stored_sum: StoredSum | None
    generator_weight: Expression | None
    group: str
    era: str | None
    metadata: dict[str, Any]
    shares_files: bool
    names_its_cuts: bool
    extra_weight: Expression | None
    trains: bool
    lumi_mask: LumiMask | None
    unique: tuple[Expression, ...]
    template: Template | None = None


def complete_samples(
    given: dict[str, Any], analysis: AnalysisKeys, reference_region: str, folder: str, home: str
) -> dict[str, Sample]:
    """Return the samples by name, each checked by itself and against the others.

    Ntuples are looked for in ``folder``, and luminosity masks in ``home``.
    """
    samples, checked = {}, {}
    for name, keys in given.items():
        with at("samples", name):
            checked[name] = SampleKeys.checked(keys)
            samples[name] = _complete(name, checked[name], analysis, folder, home)
    partitioned = [file for sample in samples.values() for file in sample.files if file.partition]
    if partitioned:
        for name, sample in samples.items():
            samples[name] = replace(sample, files=with_typed_partitions(sample.files, partitioned))
    inheriting = [name for name in samples if checked[name].friends is None and analysis.friends is not None]
    befriended = [file for name in inheriting for file in samples[name].files]
    for name in inheriting:
        samples[name] = replace(samples[name], files=with_shared_friends(samples[name].files, befriended))
    with_files = {name: sample for name, sample in samples.items() if sample.files}
    for name in sorted(samples.keys() - with_files.keys()):
        with at("samples", name):
            template = _template(checked[name], with_files, list(analysis.regions), reference_region)
            samples[name] = replace(samples[name], template=template)
    _check_together(samples, analysis)
    return samples


def _check_together(samples: dict[str, Sample], analysis: AnalysisKeys) -> None:
    """Refuse unlike lists under `unique`, several eras with one luminosity, a missing class, and repeated files."""
    if len({len(sample.unique) for sample in samples.values()} - {0}) > 1:
        raise Mistake("The lists under `unique` differ in length, so no event would match. Make them alike.", "samples")
    eras = sorted({sample.era for sample in samples.values() if sample.cross_section and sample.era})
    if len(eras) > 1 and not isinstance(analysis.luminosity, dict):
        raise Mistake(
            f"The samples belong to the eras {', '.join(eras)}, and each would be scaled to all of it. "
            "Give a mapping, era: luminosity.",
            "luminosity",
        )
    for role in CLASSES:
        if not any(sample.role == role for sample in samples.values()):
            roles = ", ".join(f"'{sample.name}' is {sample.role}" for sample in list(samples.values())[:8])
            raise Mistake(
                f"No sample has the role {role} ({roles or 'there are none'}). PDE-RS needs both classes: "
                f"give at least one `role: {role}`.",
                "samples",
            )
    seen: dict[Any, list[tuple[Sample, Input]]] = {}
    for sample in samples.values():
        with at("samples", sample.name, "files"):
            for file in sample.files:
                identity = file.table.digest if file.table else paths.identity(file.path)
                refuse_repeat(seen.setdefault((identity, file.tree), []), sample, file)


def matching_samples(patterns: list[str], among: dict[str, Sample], what: str) -> list[str]:
    """Return the samples that the patterns match by name, glob, group or role, in the analysis's order.

    A pattern that matches none is refused, and ``what`` says in the message what it should have named.
    """
    chosen = set()
    for pattern in patterns:
        found = {
            name
            for name, sample in among.items()
            if pattern in (sample.role, sample.group) or fnmatchcase(name, pattern)
        }
        if pattern not in among and not found:
            raise InputError(f"'{pattern}' is no {what}. {suggest(pattern, among)}")
        chosen |= {pattern} if pattern in among else found
    return [name for name in among if name in chosen]


def _template(keys: SampleKeys, samples: dict[str, Sample], regions: list[str], reference_region: str) -> Template:
    """Return how a background is made from the data and the simulation of its era, which are among ``samples``."""
    ends = {"from_region": str(keys.from_region), "to_region": keys.to_region or reference_region}
    for key, region in ends.items():
        if region not in regions:
            raise Mistake(f"There is no region '{region}'. {suggest(region, regions)}", key)
    if len(set(ends.values())) < 2:
        raise Mistake("It would predict the very data that it is made of. Name another region.", "from_region")
    has_other_eras = keys.era is not None and bool({sample.era for sample in samples.values()} - {keys.era, None})
    samples = {
        name: sample for name, sample in samples.items() if None in (keys.era, sample.era) or keys.era == sample.era
    }
    data = [name for name, sample in samples.items() if sample.role == "data"]
    signals = [name for name, sample in samples.items() if sample.role == "signal"]
    if not data:
        raise InputError(f"It is made from data{f' of the era {keys.era}' if keys.era else ''}, and there is none.")
    simulation = {name: sample for name, sample in samples.items() if sample.role == "background"}
    with at("subtract"):
        by_default = ["background"] if simulation else []
        patterns = by_default if keys.subtract is None else keys.subtract
        subtracted = matching_samples(patterns, simulation, "simulated background")
    return Template(
        from_region=ends["from_region"],
        to_region=ends["to_region"],
        factor=keys.factor or _ONE,
        origins=dict.fromkeys(data, 1.0) | dict.fromkeys(subtracted, -1.0),
        signals=tuple(signals),
        undecided=tuple(name for name in (*data, *subtracted, *signals) if has_other_eras and not samples[name].era),
    )


def _check_kind(keys: SampleKeys) -> None:
    """Refuse keys that do not fit the sample's kind: data, simulation, or a background from data."""
    given = keys.model_fields_set
    if keys.from_region is not None:
        misplaced = given - _OF_TEMPLATES
        if misplaced or keys.role != "background":
            raise Mistake(
                f"A sample from another region is a background, and takes only: {', '.join(sorted(_OF_TEMPLATES))}.",
                min(misplaced, default="role"),
            )
        return
    if misplaced := given & {"to_region", "subtract", "factor"}:
        raise Mistake("It goes with from_region. Add that, or remove the key.", min(misplaced))
    if keys.files is None:
        raise InputError("The key 'files' is required. Add it.")
    if keys.role != "data" and (misplaced := given & {"lumi_mask", "unique"}):
        problem = "It is for collision data: events lost from simulation would lower its yield. Remove it."
        raise Mistake(problem, min(misplaced))
    if keys.role == "data":
        for key in ("weight", "extra_weight", "cross_section", "generator_weight", *_NEED_CROSS_SECTION):
            if getattr(keys, key) is not None and not (key == "weight" and str(keys.weight) == str(_ONE)):
                raise Mistake("Collision data is never weighted or scaled. Remove the key.", key)


def refuse_repeat(same: list[tuple[Sample, Input]], sample: Sample, file: Input) -> None:
    """Refuse a file whose events would count twice.

    ``same`` lists the earlier uses of the same events, and gains this one.
    """
    for other, earlier in same:
        if overlap(file, earlier) and (other is sample or not (sample.shares_files and other.shares_files)):
            remedy = "" if other is sample else ", or set shares_files in both samples if their selections differ"
            raise InputError(
                f"A file is listed twice, so its events would count twice: {earlier.path} in '{other.name}' and "
                f"{file.path} in '{sample.name}'. Remove one{remedy}."
            )
    same.append((sample, file))


def era_warnings(samples: dict[str, Sample]) -> list[str]:
    """Return a warning for each era that has data but no background, or the reverse.

    Data and background are each summed over the eras, so both must cover the same ones.
    """
    data = {sample.era for sample in samples.values() if sample.role == "data" and sample.files}
    background = {sample.era for sample in samples.values() if sample.role == "background" and sample.files}
    if not data or None in data | background:
        return []
    return [
        f"The era '{era}' has {has} but no {lacks}, so the {has} is too high beside the other. "
        f"Add its {lacks}, or remove the era's samples."
        for eras, has, lacks in ((data - background, "data", "background"), (background - data, "background", "data"))
        for era in sorted(map(str, eras))
    ]


def _luminosity(keys: SampleKeys, luminosity: float | dict[str, float] | None) -> float:
    """Return the luminosity that a sample is scaled to: the analysis's, or that of its era."""
    if luminosity is None:
        raise InputError("It has a cross section, but the analysis has no luminosity. Add one, such as 139/fb.")
    if not isinstance(luminosity, dict):
        return luminosity
    if keys.era not in luminosity:
        problem = "It needs an era" if keys.era is None else f"Its era '{keys.era}' has no luminosity"
        raise Mistake(f"{problem}. {suggest(keys.era or '', luminosity)}", "era")
    return luminosity[keys.era]


def _cuts(selections: dict[str, Expression | dict[str, Expression] | None]) -> dict[str, Expression]:
    """Return all cuts in their order. One that has no name of its own takes that of its key."""
    cuts: dict[str, Expression] = {}
    for key, given in selections.items():
        own = given if isinstance(given, dict) else {key: given} if given else {}
        if twice := own.keys() & cuts.keys():
            raise Mistake("The selection has a cut of this name already. Choose another.", key, min(twice))
        cuts |= own
    return cuts


def _complete(name: str, keys: SampleKeys, analysis: AnalysisKeys, folder: str, home: str) -> Sample:
    """Return one sample with its files, and with what it inherits from the analysis. It has no template yet."""
    _check_kind(keys)
    cross_section = sum_of_weights = luminosity = None
    generator_weight = keys.generator_weight or analysis.generator_weight
    if keys.cross_section is None:
        for key in _NEED_CROSS_SECTION:
            if getattr(keys, key) is not None:
                raise Mistake("Without a cross_section the weight is final. Add one, or remove the key.", key)
    else:
        if (keys.filter_efficiency or 1) > 1:
            raise Mistake("An efficiency is at most 1. Write 25% as 0.25.", "filter_efficiency")
        cross_section = keys.cross_section * (keys.k_factor or 1) * (keys.filter_efficiency or 1)
        sum_of_weights = keys.sum_of_weights or analysis.sum_of_weights
        if sum_of_weights is None:
            raise InputError(
                "It has a cross section, so it needs sum_of_weights: a number, runs (from NanoAOD's Runs tree), "
                "events (summed over files that no skim has touched), or the tree or histogram that holds it."
            )
        if sum_of_weights == "events" and generator_weight is None:
            raise InputError("sum_of_weights: events sums generator_weight. Set that, to 1 for unweighted events.")
        luminosity = _luminosity(keys, analysis.luminosity)
    friends = analysis.friends if keys.friends is None else keys.friends
    files = () if keys.from_region else complete_inputs(name, keys.files, keys.tree or analysis.tree, friends, folder)
    if analysis.event_id is not None:
        files = tuple(replace(file, identifiers=tuple(sorted(analysis.event_id.names))) for file in files)
    with at("lumi_mask"):
        lumi_mask = LumiMask.read(paths.located(keys.lumi_mask, home)) if keys.lumi_mask else None
    selections = {"selection": keys.selection or analysis.selection, "extra_selection": keys.extra_selection}
    return Sample(
        name=name,
        role=keys.role,
        files=files,
        cuts=_cuts(selections),
        weight=_ONE if keys.role == "data" else keys.weight or analysis.weight or _ONE,
        cross_section=cross_section,
        luminosity=luminosity,
        sum_of_weights=STORED if isinstance(sum_of_weights, StoredSum) else sum_of_weights,
        stored_sum=sum_of_weights if isinstance(sum_of_weights, StoredSum) else None,
        generator_weight=generator_weight,
        group=keys.group or ("Data" if keys.role == "data" else name),
        era=keys.era,
        metadata={key: value for key, value in keys.metadata.items() if key not in _COFFEAS_METADATA.split()},
        shares_files=keys.shares_files,
        names_its_cuts=any(isinstance(own, dict) for own in selections.values()),
        extra_weight=keys.extra_weight,
        trains=keys.train,
        lumi_mask=lumi_mask,
        unique=tuple(keys.unique),
    )


def templates_of(samples: dict[str, Sample]) -> dict[str, Template]:
    """Return the template of each background from data, by its name."""
    return {name: sample.template for name, sample in samples.items() if sample.template}
