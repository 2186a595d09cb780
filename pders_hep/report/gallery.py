"""Collect a page's plots, draw them into a folder, and hand them on as figures for the page."""

import base64
import io
import re
import uuid
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from PIL import Image

from .._helpers import Helpers
from .._progress import tracked
from .._table import html_text
from ..results.names import file_names
from ..results.run import RunRecord
from . import canvas
from .stacks import Stack, draw_ratio, draw_stack
from .style import hep_style

_DPI = 110
# Fixed, because a layout engine doubles the time.
_MARGINS = {"left": 0.13, "right": 0.965, "top": 0.935, "bottom": 0.125, "hspace": 0.06}


def _single(plot: Callable[..., Any], size: tuple[float, float] | None) -> Figure:
    """Make a figure of ``plot(ax=...)``. With a size, the margins follow the labels."""
    figure = Figure(size, _DPI, layout="constrained" if size else None)
    plot(ax=figure.subplots(gridspec_kw=None if size else _MARGINS))
    return figure


def _stack_and_ratio(run: RunRecord, stack: Stack) -> Figure:
    """Make a figure of a stack above its ratio. Only D gets a logarithmic scale."""
    figure = Figure(dpi=_DPI)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[3, 1], gridspec_kw=_MARGINS)
    draw_stack(upper, run, stack, log=stack.x_label is None).set_xlabel("")
    draw_ratio(lower, stack)
    for ax in (upper, lower):  # placed by hand, the labels need no measuring of the ticks
        ax.yaxis.set_label_coords(-0.105, 1)
    lower.xaxis.set_label_coords(1, -0.36)
    return figure


class _Plot(NamedTuple):
    stem: str
    caption: str
    make: Callable[[], Figure]


def _draw(folder: Path, experiment: str | None, plots: Iterable[_Plot]) -> None:
    """Draw those plots that no other process has begun. Whoever creates a plot's PNG file draws it."""
    with hep_style(experiment):
        for plot in plots:
            try:
                (folder / f"{plot.stem}.png").touch(exist_ok=False)
            except FileExistsError:
                continue
            canvas.save(plot.make(), folder, plot.stem)


def warm_up() -> None:
    """Draw a plot into nothing, so that the fonts, the formula parser and both backends are loaded."""
    with hep_style():
        figure = _single(lambda ax: ax.set_yscale("log"), None)
        for kind in ("png", "pdf"):
            figure.savefig(io.BytesIO(), format=kind)


class Gallery:
    """A folder of plots, each of which gets a file name of its own. They are drawn together, at the end."""

    def __init__(self, folder: Path, experiment: str | None = None) -> None:
        self._folder = folder.absolute()
        self._experiment = experiment
        self._names = file_names()
        self._plots: list[_Plot] = []
        self._token = uuid.uuid4().hex  # which no title on the page can hold

    def add(self, name: str, caption: str, plot: Callable[..., Any], size: tuple[float, float] | None = None) -> str:
        """Add a figure of ``plot(ax=...)``, and return the placeholder for its HTML."""
        return self._add(name, caption, partial(_single, plot, size))

    def add_stack(self, name: str, caption: str, run: RunRecord, stack: Stack) -> str:
        """Add a figure of a stack above its ratio, and return the placeholder for its HTML."""
        return self._add(name, caption, partial(_stack_and_ratio, run, stack))

    def draw(self, helpers: Helpers | None = None) -> None:
        """Write every plot as PNG and PDF. Any ``helpers`` each draw a share."""
        self._folder.mkdir(exist_ok=True)
        draw = partial(_draw, self._folder, self._experiment)
        pending = [helpers.submit(draw, self._plots) for _ in range(helpers.count)] if helpers else []
        draw(tracked(self._plots, len(self._plots), "Drawing"))
        failures = [future.exception() for future in pending]
        if any(failures):  # a helper may have died; any other error comes up here again
            for begun in self._folder.glob("*.png"):
                begun.unlink()
            draw(self._plots)

    def filled_in(self, page: str) -> str:
        """Replace a page's placeholders by the drawn figures, with their PNGs embedded."""
        return re.sub(rf"<{self._token} (\d+)>", lambda found: self._html(self._plots[int(found[1])]), page)

    def _add(self, name: str, caption: str, make: Callable[[], Figure]) -> str:
        self._plots.append(_Plot(self._names.new(name), caption, make))
        return f"<{self._token} {len(self._plots) - 1}>"

    def _html(self, plot: _Plot) -> str:
        """Return the HTML of a figure that has been drawn."""
        path = self._folder / f"{plot.stem}.png"
        with Image.open(path) as image:
            size = f'width="{image.width}" height="{image.height}"'
        png = base64.b64encode(path.read_bytes()).decode()
        return (
            f'<figure><img alt="{plot.stem}" loading="lazy" {size} src="data:image/png;base64,{png}">'
            f"<figcaption>{html_text(plot.caption)}</figcaption></figure>"
        )
