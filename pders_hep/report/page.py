"""report.html: one page that needs no other file."""

from html import escape
from importlib.resources import files

from .._table import html_text
from ..analysis.result import Result, run_of
from ..fit.views import Fit
from ..results.tables import signals_note
from . import sections
from .categories_section import asks_for_categories, categories_section
from .fit_section import fit_section
from .gallery import Gallery
from .markup import Section, with_code


def render(result: Result, fit: Fit | None, out: Gallery) -> str:
    """Return the whole page, with placeholders for the plots that it adds to the gallery."""
    run = run_of(result)
    warnings = list(result.warnings)
    made: list[Section] = []
    if fit:
        warnings += fit.warnings
        made.append(fit_section(result, fit, out))
    if asks_for_categories(run):
        made.append(categories_section(result, out))
    if run.others:
        made.append(sections.hypotheses_section(result, out))
    made += [sections.region_section(result, region, out) for region in run.regions.values()]
    made += [sections.cutflow_section(run)] if run.cutflow else []
    made += [sections.classifier_section(result, out), sections.settings_section(run)]
    style = files(__package__).joinpath("page.css").read_text()
    label = " ".join(filter(None, [run.label.experiment, run.label.status, run.label.energy]))
    title = escape(f"PDE-RS report: {label}" if label else "PDE-RS report")
    title += f" ({run.provenance.mark})" if run.provenance.mark else ""
    links = (f'<a href="#section-{at}">{html_text(heading)}</a>' for at, (heading, _) in enumerate(made))
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{style}</style></head><body><h1>{title}</h1>",
        f'<ul class="warnings">{"".join(f"<li>{with_code(warning)}</li>" for warning in warnings)}</ul>'
        if warnings
        else "",
        f'<nav aria-label="Contents"><strong>Contents</strong> {" ".join(links)}</nav>',
        *(f"<p>{escape(note)}</p>" for note in signals_note(run)),
        *(f'<h2 id="section-{at}">{html_text(heading)}</h2>\n{content}' for at, (heading, content) in enumerate(made)),
        "</body></html>\n",
    ]
    return "\n".join(parts)
