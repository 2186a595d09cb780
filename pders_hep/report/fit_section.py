"""The page's section on the fit."""

from collections.abc import Callable, Sized
from functools import partial
from html import escape

from .._table import TextTable, as_html
from ..analysis.result import Result, run_of
from ..fit.outcome import FitRecord, FittedYields, Prediction
from ..fit.views import Fit, fit_table, records_of
from ..results.run import RunRecord
from ..results.tables import NOTHING, number, title_of, with_error
from . import fit_plots
from .gallery import Gallery
from .markup import CONSTRAINED_SIZE, Section, collapsible, grid, note

_DASHES = (
    "Expected significances are for μ = 1. A dash stands for what would need blinded or absent data, or for what a "
    "warning explains."
)
_HELD_OUT = (
    "The held-out error is what the expected one becomes when the sources are measured on simulated events that the "
    "fit has not seen. If it is over 10% larger, the fit takes the simulation's noise for shapes that the data can "
    "constrain, and its errors and limits are too small. Then use fewer bins or categories, set `smooth: true` on the "
    "sources that move events between bins, or simulate more, until the two agree."
)


def _error_table(record: FitRecord) -> TextTable:
    """Tabulate the interval for μ beside its fitted, statistical, expected and held-out errors."""
    found = record.numbers
    low, high = (NOTHING if end is None else number(end, 3) for end in found.mu_interval or (None, None))
    errors = (found.mu_error, found.mu_error_statistical, found.expected_mu_error, found.held_out_mu_error)
    header = ["68% interval", "Error", "Statistical only", "Expected for μ = 1", "On held-out events"]
    row = [f"{low} to {high}" if found.mu_interval else NOTHING, *(number(error, 3) for error in errors)]
    return TextTable("The error on μ", header, [row], text_columns=0)


def _parameter_table(run: RunRecord, record: FitRecord) -> TextTable:
    """Tabulate every nuisance parameter's pull and impact, the largest impact first."""
    found = record.numbers
    pulls, impacts = found.pulls or {}, found.impacts or {}
    rows = [
        [
            title_of(run, name),
            with_error(*pulls[name]) if name in pulls else NOTHING,
            *((f"{side:+.3g}" for side in impacts[name]) if name in impacts else [NOTHING] * 2),
        ]
        for name in {**impacts, **pulls}
    ]
    if (simulation := record.simulation_impact) is not None:
        rows.append([fit_plots.SIMULATION, NOTHING, f"{simulation:+.3g}", f"{-simulation:+.3g}"])
    return TextTable("Pulls and impacts", ["Parameter", "Fitted", "Δμ, higher", "Δμ, lower"], rows)


def _yield_table(run: RunRecord, record: FitRecord, predictions: dict[str, Prediction]) -> TextTable:
    """Tabulate the post-fit yields and the data, with a column for each channel."""

    def cells(yields: list[FittedYields | None]) -> list[str]:
        return [NOTHING if own is None else with_error(own.sum, own.sum_error) for own in yields]

    after = list(predictions.values())
    names = dict.fromkeys(name for prediction in after for name in prediction.processes)
    rows = [[title_of(run, name), *cells([p.processes.get(name) for p in after])] for name in names]
    rows += [
        ["All signal", *cells([p.signal for p in after])],
        ["All background", *cells([p.background for p in after])],
        ["Signal + background", *cells([p.total for p in after])],
        ["Data", *(NOTHING if c.observed is None else f"{c.observed.sum():.0f}" for c in record.model.channels)],
    ]
    title = "Yields after the fit" + ("" if record.numbers.mu is not None else " to the unblinded regions, at μ = 0")
    header = ["Process", *(title_of(run, name) for name in predictions)]
    return TextTable(title, header, rows, marked=tuple(range(len(names), len(rows))))


def _figures(run: RunRecord, record: FitRecord, prefix: str, out: Gallery) -> list[str]:
    """Draw one hypothesis's stacks, scan, pulls, impacts and correlations, as far as it has them."""
    found = record.numbers
    figures = []
    for channel in record.before:
        for is_after, predictions in ((False, record.before), (True, found.post_fit_yields)):
            if predictions:
                when = "after" if is_after else "before"
                stack = fit_plots.fitted_stack(run, record, channel, predictions[channel], is_after)
                figures.append(
                    out.add_stack(f"{prefix}fit_{channel}_{when}", f"{channel}, {when} the fit.", run, stack)
                )
    if record.scan:
        plot = partial(fit_plots.plot_scan, run=run, scan=record.scan, is_observed=found.mu is not None)
        caption = "The likelihood against μ. The dashed line holds all but μ and the free rates at their fitted values."
        figures.append(out.add(f"{prefix}fit_scan", caption, plot))

    def add(name: str, caption: str, draw: Callable[..., None]) -> None:
        figures.append(out.add(f"{prefix}fit_{name}", caption, partial(draw, run=run, record=record), CONSTRAINED_SIZE))

    expected = "expected " if found.mu is None else ""
    if found.pulls:
        add("pulls", f"The {_largest(found.pulls)}pulls.", fit_plots.plot_pulls)
    if found.impacts is not None:
        add("impacts", f"The {_largest(found.impacts)}{expected}impacts on μ.", fit_plots.plot_impacts)
    if len(found.correlations or ()) > 1:
        largest = _largest(found.correlations, fit_plots.MOST_CORRELATED)
        add("correlations", f"The {largest}{expected}correlations.", fit_plots.plot_fit_correlations)
    return figures


def _largest(items: Sized | None, most: int = fit_plots.MOST_PARAMETERS) -> str:
    """Return "largest " for a caption if the plot cannot show all of the items."""
    return "largest " if len(items or ()) > most else ""


def _one_fit(run: RunRecord, record: FitRecord, prefix: str, out: Gallery) -> str:
    """Return the HTML of one hypothesis's fit, or the reason that it failed."""
    found = record.numbers
    if found.failure:
        return f'<p class="warnings">{escape(found.failure)}</p>'
    parts = [
        as_html(_error_table(record)),
        note(_HELD_OUT) if found.held_out_mu_error else "",
        grid(_figures(run, record, prefix, out)),
        as_html(_yield_table(run, record, found.post_fit_yields)) if found.post_fit_yields else "",
        note(f"Left out as negligible: {', '.join(found.pruned)}.") if found.pruned else "",
        collapsible("All parameters", as_html(_parameter_table(run, record))),
    ]
    return "\n".join(parts)


def fit_section(result: Result, fit: Fit, out: Gallery) -> Section:
    """Build the section: the table and the limits of all hypotheses, and then the details of each."""
    run = run_of(result)
    records = records_of(fit)
    parts = [as_html(fit_table(fit)), note(_DASHES)]
    if any(found.expected_limit for found in fit.hypotheses.values()):
        plot = partial(fit_plots.plot_limits, run=run, fits=fit.hypotheses)
        size = 7.5, min(3 + 0.4 * len(records), 9)
        parts.append(grid([out.add("limits", "Expected limits are those without a signal.", plot, size)]))
    for name, own in result.hypotheses.items():
        content = _one_fit(run_of(own), records[name], f"{name}_" if run.others else "", out)
        parts.append(collapsible(title_of(run, name), content) if run.others else content)
    return "Fit", "\n".join(parts)
