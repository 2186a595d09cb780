"""report.html: one page that needs no other file."""

import base64
import json
from html import escape
from importlib.resources import files

from ..analysis.result import Result, run_of
from ..results.region import RegionRecord
from .tables import Table, cut_table, headline, normalisation_table, yield_table

Pictures = list[tuple[str, bytes]]  # captions with PNG data

_BANDS = (
    "The total uncertainty adds the simulation's statistical error and the systematic sources in quadrature. The "
    "reference band is how far a bin would move with another sample of reference events; it is no part of the total, "
    "because data and simulation pass through the same classifier."
)


def _table(table: Table) -> str:
    def row(cells: list[str], tag: str, marked: bool = False) -> str:
        classes = (' class="text"' if column < table.text_columns else "" for column in range(len(cells)))
        content = "".join(f"<{tag}{kind}>{escape(cell)}</{tag}>" for kind, cell in zip(classes, cells, strict=True))
        return f'<tr class="marked">{content}</tr>' if marked else f"<tr>{content}</tr>"

    body = "\n".join(row(cells, "td", position in table.marked) for position, cells in enumerate(table.rows))
    head = f"<caption>{escape(table.title)}</caption>{row(table.header, 'th')}"
    return f'<div class="scroll"><table>{head}\n{body}</table></div>'


def _plots(pictures: Pictures, least_width: int) -> str:
    figures = (
        f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
        for caption, png in pictures
    )
    return f'<div class="plots" style="--least: {least_width}px">{"".join(figures)}</div>'


def _region(region: RegionRecord, title: str, pictures: Pictures) -> list[str]:
    return [
        f"<h2>{escape(title)}</h2>",
        f"<p>{'<br>'.join(map(escape, headline(region)))}</p>",
        _plots(pictures, 480),
        _table(yield_table(region)),
        _table(cut_table(region)),
    ]


def _details(title: str, content: object) -> str:
    text = escape(json.dumps(content, indent=2, ensure_ascii=False))
    return f"<details><summary>{title}</summary><pre>{text}</pre></details>"


def render(result: Result, by_region: dict[str, Pictures], features: Pictures) -> str:
    provenance, warnings = run_of(result).provenance, result.warnings
    style = files(__package__).joinpath("page.css").read_text()
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>PDE-RS report</title><style>{style}</style></head><body><h1>PDE-RS report</h1>",
    ]
    if warnings:
        parts.append(f'<ul class="warnings">{"".join(f"<li>{escape(warning)}</li>" for warning in warnings)}</ul>')
    for name, region in run_of(result).regions.items():
        parts += _region(region, f"Region {name}" if len(result.regions) > 1 else "Discriminant", by_region[name])
    parts += [
        f'<p class="note">{_BANDS}</p>',
        "<h2>Features</h2>",
        _plots(features, 340),
        "<h2>Samples and settings</h2>",
        _table(normalisation_table(run_of(result))),
        _details("Configuration", provenance.configuration),
        _details("Classifier", provenance.classifier),
        f'<p class="note">pders_hep {escape(provenance.version)}; model {escape(provenance.model_hash)}, with '
        f"{provenance.reference_events:,} reference events.</p></body></html>\n",
    ]
    return "\n".join(parts)
