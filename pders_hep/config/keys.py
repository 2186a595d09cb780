"""Every key of an analysis, with its type, default and meaning. Checks across keys are in their own modules."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ..errors import InputError, suggest
from . import values
from .mistake import Mistake
from .values import (
    AnyExpression,
    Bins,
    Blind,
    Factor,
    Finite,
    Name,
    Names,
    Path,
    Positive,
    Selection,
    Text,
    checked_by,
    factor,
    named,
    one_of,
    one_or_list,
)

ROLES = ("signal", "background", "data", "alternative")
SOURCE_TYPES = ("weight", "features", "normalisation", "luminosity", "generator", "trees", "free")
_NULL = {"type": "null"}


def key(description: str, default: Any = None, **limits: Any) -> Any:
    """Declare a key. The description goes into the JSON Schema and the reference. A default of ... requires it."""
    return Field(default, description=description, **limits)


class Keys(BaseModel):
    """A group of keys that refuses unknown ones, and takes a value of None as not given."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> dict[str, Any]:
        """Refuse anything but a mapping of known keys, and drop those whose value is None."""
        if not isinstance(given, Mapping):
            raise InputError("It must be a mapping, with lines of the form `key: value`.")
        cls.require_known(given)
        return {name: value for name, value in given.items() if value is not None}

    @classmethod
    def require_known(cls, given: Mapping[str, Any]) -> None:
        """Raise a Mistake for the first key that this class lacks."""
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for name in given:
            if name not in known:
                raise Mistake(f"There is no such key. {suggest(name, known)}", str(name))

    @classmethod
    def checked(cls, given: Any) -> Self:
        """Return the validated keys, or raise the first error as a Mistake that knows its place."""
        try:
            return cls.model_validate(given)
        except ValidationError as errors:
            first = errors.errors()[0]
        cause = first.get("ctx", {}).get("error")
        path = first["loc"]
        if isinstance(cause, InputError):
            raise Mistake(str(cause), *path, *getattr(cause, "path", ()))
        if first["type"] == "missing":
            raise Mistake(f"The key '{path[-1]}' is required. Add it.", *path[:-1])
        comma = isinstance(first["input"], str) and "," in first["input"]
        remedy = "Write a decimal point, not a comma." if comma else "Correct it."
        raise Mistake(f"{first['msg'].replace('Input', 'It', 1)}; found {first['input']!r:.60}. {remedy}", *path)


class Inherited(Keys):
    """The keys that a sample takes from the analysis unless it has its own."""

    tree: Name | None = key(
        "The tree to read, or a glob such as `DF_*/O2tracks`. By default it is the file's only one."
    )
    friends: values.Files = key("Files with further branches: paths, globs, or a pattern such as `sf/{stem}.root`.")
    selection: Selection | None = key(
        "The cut that events must pass, or a mapping of named cuts, which makes a cutflow."
    )
    weight: Factor | None = key("The whole weight of a simulated event, the generator's included. By default it is 1.")
    generator_weight: AnyExpression | None = key("What `sum_of_weights: events` adds up.")
    sum_of_weights: values.SumOfWeights | None = key(
        "What weights are divided by: a number, `runs`, `events`, `{tree, branch}` or `{histogram, bin}`."
    )


class SampleKeys(Inherited):
    """The keys of one sample."""

    role: Annotated[str, one_of(*ROLES)] = key(
        "`signal`, `background`, `data`, or another generator's `alternative`.", ...
    )
    files: values.Files = key("Paths, globs or URLs of ROOT, Parquet or CSV files.")
    cross_section: values.CrossSection | None = key(
        "In pb, or with a unit, as in `250 fb`. Without it, `weight` is final."
    )
    k_factor: Positive | None = key("A factor on the cross section.")
    filter_efficiency: Positive | None = key("A factor on the cross section, of at most 1.")
    group: Name | None = key("Samples of a group share a colour in plots and a row in tables.")
    era: Name | None = key("Picks the luminosity, the corrections and the sizes of rates that are given by era.")
    metadata: dict[str, Any] = key("Reaches Python functions as `events.metadata`.", {})
    shares_files: bool = key("Set it in both samples to split a file between them on purpose.", False)
    extra_selection: Selection | None = key("A cut, or named cuts, on top of the analysis's.")
    extra_weight: Factor | None = key("A factor on top of the analysis's weight.")
    train: bool = key("`false` keeps the sample out of the trees, and in the yields.", True)
    lumi_mask: Path | None = key("For data: a JSON file of certified luminosity blocks.")
    unique: Annotated[list[AnyExpression], one_or_list(Text)] = key(
        "For data: integers that identify an event, so that it counts once in all samples that have the key.", []
    )
    from_region: Name | None = key("Makes the sample a background that is taken from this region's data.")
    to_region: Name | None = key("The region that such a background predicts. By default it is the reference region.")
    subtract: Names | None = key("The samples that are subtracted from that data. By default all simulated background.")
    factor: AnyExpression | None = key("The transfer factor of such a background. By default it is 1.")


class SourceKeys(Keys):
    """The keys of one source of systematic uncertainty."""

    type: Annotated[str, one_of(*SOURCE_TYPES)] = key(f"One of {', '.join(f'`{own}`' for own in SOURCE_TYPES)}.", ...)
    samples: Names | None = key("Limits it to names, globs, groups or a role. By default all signal and background.")
    eras: Names | None = key("Limits it to the samples of these eras.")
    regions: Names | None = key("Limits it to the regions that these names or globs match.")
    up: values.Side = key("The upper variation: a factor, replaced names, a tree or other samples, as the type asks.")
    down: values.Side = key("The lower variation, in the same form as `up`.")
    size: values.Size | None = key("The relative size of a rate, such as `5%`, or a mapping by era.")
    range: tuple[Finite, Finite] | None = key("The lowest and highest factor of a free rate. By default 0 and 10.")
    alternatives: values.NamedLists = key("For `generator`: each sample, with those that stand in for it.", {})
    symmetrise: bool = key("Mirrors the one side, if only `up` or `down` is given.", True)
    shape_only: bool = key("Each variation keeps each sample's nominal yield in each region.", False)
    smooth: bool = key("Smooths a noisy variation's ratio to the nominal.", False)
    set: AnyExpression | None = key("For `weight`: a list of factors in each event, such as `LHEScaleWeight`.")
    members: Annotated[list[Annotated[int, Field(ge=0)]], one_or_list(int)] | None = key(
        "The indices of the set to use. By default all."
    )
    combine: Annotated[str, one_of("envelope", "hessian", "rms")] | None = key(
        "How the set's members make a band: `envelope`, `hessian` or `rms`."
    )
    central: values.Central | None = key("The index of the member that shifts are taken from, or `false` for none.")
    sum_of_weights: Annotated[str, one_of("runs", "events")] | None = key(
        "`runs` or `events`: divides each member by its own sum, so that it varies the acceptance alone."
    )

    @property
    def sides(self) -> dict[str, Any]:
        """The values of up and down, as far as they are given, under "Up" and "Down"."""
        return {side: given for side, given in (("Up", self.up), ("Down", self.down)) if given is not None}


class RegionKeys(Keys):
    """The keys of one region."""

    selection: Factor | None = key("A cut on top of the analysis's. It may use scores, unless the region fills trees.")
    observable: AnyExpression | None = key("An expression or a score to fit in place of D.")
    bins: Bins | None = key("A number, a list of edges, or `auto`. For D and scores, by default the analysis's.")
    range: tuple[Finite, Finite] | None = key("The ends of an observable's bins, if `bins` is a number.")
    overflow: bool = key("The observable's first and last bin take in all that lies beyond them.", False)
    categories: values.Categories | None = key("Replaces the analysis's.")
    blind: Blind | None = key(
        "Replaces the analysis's. Any blinding withholds all data of a region with an observable."
    )
    model: Annotated[str, one_of("own", "shared")] = key("`own` builds trees from this region's events.", "shared")
    fit: bool | None = key("`false` leaves it out of the fit. By default all are in, but for a `from_region`.")


def _region(value: Any) -> RegionKeys:
    """Return a region's keys, from a mapping or from its selection alone."""
    return RegionKeys.checked(value) if isinstance(value, Mapping) else RegionKeys(selection=factor(value))


class CorrectionKeys(Keys):
    """The keys of one correction."""

    file: values.PathByEra = key("A correctionlib file, or a mapping from era to file.", ...)
    name: values.NameByEra | None = key("Its name in the file, if that has several, or a mapping from era to name.")


class CorrectionsKeys(Keys):
    """The key `corrections`, which is read first, since expressions may call them."""

    corrections: Annotated[
        dict[str, CorrectionKeys], checked_by(named(CorrectionKeys.checked), dict[str, CorrectionKeys])
    ] = key("Corrections by name, which expressions then call as functions.", {})


@dataclass(frozen=True)
class Label:
    """What the plots say of the experiment, the status of the result and the collision energy."""

    experiment: str | None = None
    status: str | None = None
    energy: str | None = None


class LabelKeys(Keys):
    """The keys under `label`."""

    experiment: Name | None = key("Such as `CMS` or `ATLAS`. Plots take that experiment's style.")
    status: Name | None = key("Such as `Preliminary`.")
    energy: Name | None = key("Such as `13 TeV`.")


class HistogramKeys(Keys):
    """The keys of one of the user's histograms."""

    expression: AnyExpression | None = key("What is filled, once for each element of a list. By default the name.")
    bins: Bins = key("A number of bins, or a list of edges.", ...)
    range: tuple[Finite, Finite] | None = key("The ends of the bins, if `bins` is a number.")


class LooksKeys(Keys):
    """The keys for how the report looks. These can change without any event being read."""

    label: Annotated[LabelKeys, checked_by(LabelKeys.checked, LabelKeys)] = key("What heads each plot.", LabelKeys())
    titles: values.Titles = key("Titles for features, histograms, samples, groups, regions, sources and cuts.", {})
    colours: values.Colours = key("Colours for samples or groups, by Matplotlib's names or as `'#ffa90e'`.", {})


class ObservablesKeys(CorrectionsKeys):
    """The keys that turn events into a classifier's input."""

    features: values.Features = key("The classifier's inputs: expressions, or a mapping from name to expression.", ...)
    define: values.Define = key("Named expressions, a function that returns named arrays, or a list of both.", {})
    event_id: values.EventId | None = key(
        "An integer, or a list of them, that decides an event's fold. By default it is the entry number."
    )
    missing: Annotated[list[Finite], one_or_list(float)] = key("Placeholders such as -999, which count as missing.", [])


class AnalysisKeys(LooksKeys, Inherited, ObservablesKeys):
    """An analysis of pders_hep."""

    samples: Annotated[dict[str, Any], checked_by(named(lambda sample: sample), dict[str, SampleKeys])] = key(
        "The samples by name. A signal and a background are needed.", {}
    )
    fileset: values.Files = key("A coffea fileset or its JSON file, or a list of them, whose datasets become samples.")
    folder: Path | None = key("Where the ntuples' relative paths start. By default it is the analysis file's folder.")
    schema_: Annotated[Any, checked_by(lambda value: value, str)] = key(
        "The coffea schema that functions see the events in, such as `nanoaod`.", "base", alias="schema"
    )
    luminosity: values.Luminosity | None = key("Such as `139/fb`, a number in 1/pb, or a mapping by era.")
    classifier: values.Classifier = key("Parameters such as `{axes: learned}`, `tune`, or a TMVA booking string.", {})
    folds: int = key("An event is scored with the reference events of the other folds.", 5, ge=2, le=100)
    bins: Bins = key("The bins of D: a number up to 1,000, edges from 0 to 1, or `auto`.", 20)
    categories: values.Categories = key("`auto` or a number: splits each bin of D so that the sources cost less.", 1)
    scores: values.NamedLists = key("Further discriminants: `top: [tt]` gives `D_top`, for tt against the rest.", {})
    bootstrap: int = key("The number of replicas for the reference band. 0 turns it off.", 32, ge=0, le=1024)
    seed: int = key(
        "For the replicas, tuning, sampling and the fit's toys. Folds do not depend on it.", 0, ge=0, lt=2**63
    )
    max_reference_events: int | None = key("Caps the number of events in the trees.", ge=10)
    min_effective_background: float = key(
        "The least effective background, (Σw)²/Σw², of the best cut, an automatic bin and a category.",
        10,
        ge=0,
        allow_inf_nan=False,
    )
    blind: Blind | None = key("Keeps collision data from this D upwards out of every output. `true` is all data.")
    regions: Annotated[dict[str, RegionKeys], checked_by(named(_region), dict[str, Text | RegionKeys | None])] = key(
        "Signal and control regions by name. A plain cut may stand for a region's keys.", {}
    )
    reference_region: Name | None = key("The region that fills the trees and heads the outputs. By default the first.")
    hypotheses: Names | None = key("Signals or groups, by name or glob, that each get a model and a fit of their own.")
    systematics: Annotated[dict[str, SourceKeys], checked_by(named(SourceKeys.checked), dict[str, SourceKeys])] = key(
        "The sources of systematic uncertainty, by name.", {}
    )
    histograms: Annotated[
        dict[str, HistogramKeys], checked_by(named(HistogramKeys.checked), dict[str, HistogramKeys])
    ] = key("Further distributions to compare with the data, by name.", {})
    slices: Annotated[list[Annotated[float, Field(ge=0, le=1)]], one_or_list(float)] = key(
        "Edges in D. Each comparison with data is repeated for each slice between them.", [], max_length=11
    )


def _allow_empty(described: dict[str, Any]) -> None:
    """Let a key have no value, as when all lines under it are comments."""
    kind = {word: described.pop(word) for word in list(described) if word not in ("description", "default")}
    choices = kind["anyOf"] if kind.keys() == {"anyOf"} else [kind]
    described["anyOf"] = [*(own for own in choices if own != _NULL), _NULL]


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of an analysis file."""
    schema = AnalysisKeys.model_json_schema()
    for part in (schema, *schema["$defs"].values()):
        for name, described in part["properties"].items():
            described.pop("title", None)
            if name == "label":
                described.pop("default")
            if name not in part.get("required", ()):
                _allow_empty(described)
    roles = {
        "properties": {"samples": {"additionalProperties": {"required": schema["$defs"]["SampleKeys"].pop("required")}}}
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "title": "analysis.yaml",
        "if": {"not": {"required": ["fileset"]}},  # whose datasets have roles of their own
        "then": {"required": ["samples"], **roles},
    }
