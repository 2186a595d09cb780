"""The page's section on the categories: what they gain, and which sources they constrain."""

from contextlib import suppress
from dataclasses import replace
from html import escape

import numpy as np

from .._table import TextTable, as_html
from ..analysis.result import Result, run_of
from ..fit.held_out import LinearFit, linear_fit
from ..fit.likelihood import Likelihood
from ..fit.model import build_model
from ..results.agreement import compare
from ..results.region import RegionRecord
from ..results.run import RunRecord
from ..results.tables import NOTHING, number, title_of
from .gallery import Gallery
from .markup import Section, collapsible, grid, note
from .stacks import stack_of

_METHOD = (
    "Each bin of D is split along an axis that tells the sources from the signal. These figures are those of a "
    "linearised fit at μ = 1. The held-out error is the one to trust: it takes no noise of the simulation for a shape."
)
_CONSTRAINTS = (
    "A constraint is the source's error after the fit, in units of that before it; for a free rate it is the factor's "
    "error. A strong one relies on the source's templates, so check that they describe what is really uncertain."
)


def _linear(run: RunRecord) -> LinearFit | None:
    """Linearise a run's fit, or return None if it has nothing to fit."""
    model = build_model(run)
    if any(channel.total("signal").any() for channel in model.channels):
        with suppress(np.linalg.LinAlgError):
            return linear_fit(run, model, Likelihood(model))
    return None


def _gain_table(alone: LinearFit, split: LinearFit) -> TextTable:
    """Tabulate the error on μ without and with the categories."""
    rows = [
        [
            title,
            number(before, 3),
            number(after, 3),
            f"{after / before - 1:+.0%}" if np.isfinite(before + after) else NOTHING,
        ]
        for title, before, after in (
            ("Claimed error on μ", alone.claimed, split.claimed),
            ("Held-out error", alone.real, split.real),
        )
    ]
    if alone.mu is not None and split.mu is not None:
        by_chance = max(alone.real**2 - split.real**2, 0) ** 0.5
        rows.append(
            [
                "μ from the data",
                f"{alone.mu:.3g}",
                f"{split.mu:.3g}",
                f"{split.mu - alone.mu:+.2g} (chance: ±{by_chance:.2g})",
            ]
        )
    return TextTable("What the categories gain", ["Linearised fit", "D alone", "With categories", "Change"], rows)


def _source_table(run: RunRecord, alone: LinearFit, split: LinearFit) -> TextTable:
    """Tabulate each source's constraint and impact, with the largest impact that D alone leaves first."""
    names = sorted(alone.impacts.keys() & split.impacts.keys(), key=lambda name: (-alone.impacts[name], name))
    columns = alone.constraints, split.constraints, alone.impacts, split.impacts
    rows = [[title_of(run, name), *(number(column[name], 2) for column in columns)] for name in names]
    header = ["Source", "Constraint, D alone", "with categories", "Impact on μ, D alone", "with categories"]
    return TextTable("Which sources they constrain", header, rows)


def _region(run: RunRecord, region: RegionRecord, prefix: str, out: Gallery) -> str:
    """Say how a region is split, and draw each of its categories."""
    assert region.categories
    count, is_split = region.categories.count, region.categories.is_split
    figures = []
    for at in range(count):
        stack = stack_of(run, compare(run, region.category(at)))
        stack = replace(stack, method_band=None, note=";  ".join(filter(None, [f"Category {at}", stack.note])))
        figures.append(out.add_stack(f"{prefix}{region.name}_category_{at}", f"Category {at}.", run, stack))
    summary = f"Region '{region.name}' has {count} categories, in {is_split.sum()} of its {len(is_split)} bins."
    rest = "" if is_split.all() else " The other bins have too little simulated background, and are fitted whole."
    return f"<p>{escape(summary + rest)}</p>{grid(figures)}"


def _one_hypothesis(run: RunRecord, prefix: str, out: Gallery) -> str:
    """Return the tables and the plots of one hypothesis."""
    regions = [region for region in run.regions.values() if region.categories]
    if not regions:
        return "<p>More than one category would not lower the error on μ.</p>"
    unsplit = replace(run, regions={name: replace(region, categories=None) for name, region in run.regions.items()})
    parts = []
    if (alone := _linear(unsplit)) and (split := _linear(run)):
        parts.append(as_html(_gain_table(alone, split)))
        parts += [as_html(_source_table(run, alone, split)), note(_CONSTRAINTS)] if split.impacts else []
    return "\n".join([*parts, *(_region(run, region, prefix, out) for region in regions)])


def asks_for_categories(run: RunRecord) -> bool:
    """Tell whether the analysis asked for categories, even if `auto` then took only one."""
    keys = run.provenance.configuration
    asked = (own.get("categories") for own in (keys, *keys.get("regions", {}).values()) if isinstance(own, dict))
    return any(str(value).strip().lower() not in ("none", "false", "1") for value in asked)


def categories_section(result: Result, out: Gallery) -> Section:
    """Build the section, with a part for each hypothesis."""
    run = run_of(result)
    parts = [note(_METHOD)]
    for name, own in result.hypotheses.items():
        content = _one_hypothesis(run_of(own), f"{name}_" if run.others else "", out)
        parts.append(collapsible(title_of(run, name), content) if run.others else content)
    return "Categories", "\n".join(parts)
