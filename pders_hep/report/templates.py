"""Each source's templates as small SVG drawings. There can be thousands, which Matplotlib would take minutes over."""

from html import escape

import numpy as np

from .._table import html_text
from .._typing import Array
from ..results.counts import Counts, Rule, add
from ..results.region import RegionRecord
from ..results.run import RunRecord
from ..results.tables import groups_of, title_of

_LEFT, _WIDTH, _MIDDLE, _REACH = 46, 200, 52, 44  # the frame, in the drawing's units


def _steps(heights: Array) -> str:
    """Return the SVG path of a histogram with equally wide bins, whose heights lie between −1 and 1."""
    places = _LEFT + np.linspace(0, _WIDTH, len(heights) + 1)
    steps = (f"V{_MIDDLE - _REACH * y:.1f}H{x:.0f}" for x, y in zip(places[1:], heights, strict=True))
    return f"M{_LEFT} {_MIDDLE}{''.join(steps)}"


def _drawing(counts: Counts, source: str, axis: str) -> str:
    """Return an SVG of one source's shifts relative to the nominal values, over the statistical error."""
    shifts = counts.shifts[source]
    divisor = np.where(counts.values != 0, np.abs(counts.values), np.inf)
    is_pair = shifts.rule != Rule.ALTERNATIVES
    rows = (np.array(shifts.up_and_down) if is_pair else shifts.rows) / divisor
    reach = 1.1 * np.abs(rows).max() or 0.01
    error = np.minimum(np.sqrt(counts.variances) / divisor / reach, 1)
    paths = [f'<path class="stat" d="{_steps(side)}V{_MIDDLE}"/>' for side in (error, -error)]
    paths += [
        f'<path class="{"down" if is_pair and at else "up"}" d="{_steps(row / reach)}"/>' for at, row in enumerate(rows)
    ]
    ticks = ((14, f"+{100 * reach:.2g}%" if reach < 1 else f"+{100 * reach:.0f}%"), (56, "0"))
    texts = [f'<text x="43" y="{y}" text-anchor="end">{text}</text>' for y, text in ticks]
    bins = f"{len(divisor)} bins of {escape(axis[:18])}, {counts.edges[0]:g} to {counts.edges[-1]:g}"
    frame = f'<path class="frame" d="M{_LEFT} 8h{_WIDTH}v88h-{_WIDTH}zm0 44h{_WIDTH}"/>'
    return (
        f'<svg viewBox="0 0 250 114" role="img">{"".join(paths + texts)}{frame}<text x="{_LEFT}" y="110">'
        f"{bins}</text></svg>"
    )


def collapsible_templates(run: RunRecord, region: RegionRecord) -> str:
    """Return HTML with a block for each source, which opens on a drawing for each group that it varies."""
    groups = [
        (group, add(list(members.values())))
        for (_, group), members in groups_of(run, region, "signal", "background").items()
    ]
    parts = [
        '<p class="note">Each template over the nominal one, less 1: up, or another generator, in red, and down in '
        "dashed blue. Grey is the simulation's statistical error.</p>"
    ]
    for source in run.sources:
        figures = (
            f"<figure>{_drawing(counts, source, region.observable or 'D')}<figcaption>"
            f"{html_text(title_of(run, group))}</figcaption></figure>"
            for group, counts in groups
            if source in counts.shifts
        )
        parts.append(
            f"<details><summary>{html_text(title_of(run, source))}</summary>"
            f'<div class="plots" style="--least: 230px">{"".join(figures)}</div></details>'
        )
    return "\n".join(parts)
