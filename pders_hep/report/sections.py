"""The page's sections, each as a title and HTML."""

import json
import math
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from typing import Any

from .._table import as_html
from ..analysis.result import Result, run_of
from ..results.agreement import asked_slices, compare
from ..results.region import RegionRecord
from ..results.run import RunRecord
from ..results.tables import (
    cut_table,
    cutflow_tables,
    effect_table,
    headline,
    normalisation_table,
    title_of,
    yield_table,
)
from . import check_plots, plots
from .gallery import Gallery
from .markup import CONSTRAINED_SIZE, Section, collapsible, grid, note
from .stacks import stack_of
from .templates import collapsible_templates

_STACK = "The stacked background and, on its own, the signal. Below, the red line is their sum over the background."
_BANDS = (
    "The total uncertainty adds the simulation's statistical error and the systematic sources in quadrature. The "
    "reference band is how far a bin would move with another sample of reference events; it is no part of the total, "
    "because data and simulation pass through the same classifier."
)
_COMPARISONS = (
    "The outer bins hold all that lies beyond them. χ² allows for the correlated sources, for free rates and for a "
    "signal; bins that expect under ten events are joined."
)


def _discriminant(result: Result, region: RegionRecord, prefix: str, out: Gallery) -> list[str]:
    """Draw a region's stack, shapes, ROC curve and sources, and the user's histograms against D."""
    run = run_of(result)
    simple: list[tuple[str, str, Callable[..., Any]]] = [
        ("shapes", "The shapes of signal and background.", plots.plot_shapes),
        ("roc", "The ROC curve. Unclassified events pass no cut.", plots.plot_roc),
        ("sources", "The relative size of each source of uncertainty.", plots.plot_sources),
    ]
    figures = [out.add_stack(f"{prefix}stack", _STACK, run, stack_of(run, compare(run, region)))]
    figures += [
        out.add(prefix + name, caption, partial(plot, result, region=region.name)) for name, caption, plot in simple
    ]
    for name in region.histograms:
        for role in ("background", "signal"):
            plot = partial(plots.plot_histogram, result, name, region=region.name, role=role)
            figures.append(
                out.add(f"{prefix}{name}_{role}", f"{name} against D, for the {role}.", plot, CONSTRAINED_SIZE)
            )
    return figures


def _comparisons(run: RunRecord, region: RegionRecord, prefix: str, out: Gallery) -> Iterator[str]:
    """Yield the HTML that compares each feature and histogram with data, in all and in slices of D."""

    def drawn(variable: str, d_slice: int | None) -> str:
        found = compare(run, region, variable, d_slice)
        name = f"{prefix}data_{variable}{'' if d_slice is None else f'_slice{d_slice}'}"
        return out.add_stack(name, found.name, run, stack_of(run, found))

    if region.distributions:
        yield f"<h3>Features and histograms</h3>{note(_COMPARISONS)}"
        yield grid([drawn(variable, None) for variable in region.distributions], 360)
    for variable in region.distributions:
        if slices := [drawn(variable, d_slice) for d_slice in asked_slices(run, region, variable)]:
            yield collapsible(f"{variable} in slices of D", grid(slices, 360))


def region_section(result: Result, region: RegionRecord, out: Gallery) -> Section:
    """Build one region's section: its summary, plots, yields, cuts and systematic sources."""
    run = run_of(result)
    has_several = len(result.regions) > 1
    prefix = f"{region.name}_" if has_several else ""
    parts = [
        ""
        if region.in_fit
        else note("This region is left out of the fit, and its prediction need not describe its data."),
        f"<p>{'<br>'.join(map(escape, headline(region)))}</p>",
        grid(_discriminant(result, region, prefix, out)),
        note(_BANDS) if region is run.main else "",
        as_html(yield_table(run, region)),
        "" if region.observable else as_html(cut_table(region)),
        *_comparisons(run, region, prefix, out),
    ]
    if run.sources:
        effects = as_html(effect_table(run, region))
        parts += [
            "<h3>Systematic sources</h3>",
            effects if region is run.main else collapsible("Effects on the yields", effects),
        ]
        parts.append(collapsible("Up and down templates", collapsible_templates(run, region)))
    title = title_of(run, region.name)
    heading = type(title)(f"Region {title}") if has_several else "Discriminant"  # a Title stays one, for its TeX
    return heading, "\n".join(parts)


def hypotheses_section(result: Result, out: Gallery) -> Section:
    """Build the section with each hypothesis's summary, stack and yields in the reference region."""
    parts = [
        note(
            "Each has its own model, and its files are in hypotheses/. The other sections show "
            f"'{run_of(result).hypothesis}'."
        )
    ]
    for name, own in result.hypotheses.items():
        run = run_of(own)
        figure = out.add_stack(f"hypothesis_{name}", _STACK, run, stack_of(run, compare(run, run.main)))
        lines = f"<p>{'<br>'.join(map(escape, headline(run.main)))}</p>"
        parts.append(collapsible(title_of(run, name), lines + grid([figure]) + as_html(yield_table(run, run.main))))
    return "Hypotheses", "\n".join(parts)


def cutflow_section(run: RunRecord) -> Section:
    """Build the section with the yields and the entries after each cut."""
    remarks = ["Each column counts the events that pass its cut and all before it. The regions' cuts come afterwards."]
    if any(math.isnan(own.value) for cuts in run.cutflow.values() for own in cuts.values()):
        remarks.append("A yield is unknown where the weight is missing for events that a later cut removes.")
    if any(name not in run.cutflow for name in run.main.with_role("data")):
        remarks.append("The data is left out while any of it is blinded.")
    return "Cutflow", "\n".join([note(" ".join(remarks)), *map(as_html, cutflow_tables(run))])


def classifier_section(result: Result, out: Gallery) -> Section:
    """Build the section with the classifier's checks, if the result has them, and the features."""
    run = run_of(result)
    parts = []
    if checks := run.checks:
        drawn: list[tuple[str, str, Callable[..., Any]]] = [
            (
                "correlations_signal",
                "Weighted correlations in the signal.",
                partial(check_plots.plot_correlations, is_signal=True),
            ),
            (
                "correlations_background",
                "The same in the background.",
                partial(check_plots.plot_correlations, is_signal=False),
            ),
            (
                "importances",
                "Each feature's importance. Correlated features stand in for each other.",
                check_plots.plot_importances,
            ),
            ("folds", "Agreement between the folds. Each is scored by trees of the others.", check_plots.plot_folds),
            (
                "calibration",
                "D against the observed signal fraction. A departure costs no sensitivity while the points rise.",
                check_plots.plot_calibration,
            ),
        ]
        figures = [
            out.add(name, caption, partial(plot, run=run, checks=checks), CONSTRAINED_SIZE)
            for name, caption, plot in drawn
        ]
        parts.append(grid(figures, 360))
    features = [out.add(f"feature_{name}", name, partial(plots.plot_feature, result, name)) for name in run.features]
    return "Classifier", "\n".join([*parts, "<h3>Features of the reference events</h3>", grid(features, 360)])


def settings_section(run: RunRecord) -> Section:
    """Build the section with the normalisation, the configuration and the provenance."""
    made = run.provenance
    texts = {"Configuration": made.configuration, "Classifier": made.classifier}
    parts = [
        as_html(normalisation_table(run)),
        *(
            collapsible(title, f"<pre>{escape(json.dumps(text, indent=2, ensure_ascii=False))}</pre>")
            for title, text in texts.items()
        ),
        note(f"pders_hep {made.version}; model {made.model_hash}, with {made.reference_events:,} reference events."),
    ]
    return "Samples and settings", "\n".join(parts)
