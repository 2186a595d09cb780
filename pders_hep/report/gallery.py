"""Draw plots into a folder, as PNG and PDF, and hand them on as figures for the page."""

import base64
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from .._table import html_text
from ..results.names import file_names
from ..results.run import RunRecord
from .stacks import Stack, draw_ratio, draw_stack

_DPI = 110
# Fixed, because a layout engine doubles the time.
_MARGINS = {"left": 0.13, "right": 0.965, "top": 0.935, "bottom": 0.125, "hspace": 0.06}


def _in_few_colours(image: Image.Image) -> Image.Image:
    """Reduce to 256 colours, for a third of the size. The margin, which averaging can tint, is put back to white."""
    few = image.quantize(256, Image.Quantize.FASTOCTREE)
    palette = few.getpalette() or []
    margin = few.tobytes()[0]
    palette[3 * margin : 3 * margin + 3] = 255, 255, 255
    few.putpalette(palette)
    return few


class Gallery:
    """A folder of plots, each of which gets a file name of its own."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._names = file_names()
        folder.mkdir(exist_ok=True)

    def _save(self, name: str, caption: str, figure: Figure) -> str:
        """Save the figure as PNG and PDF, and return an HTML figure with the PNG embedded."""
        stem = self._names.new(name)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()  # type: ignore[no-untyped-call]
        image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")  # type: ignore[no-untyped-call]
        _in_few_colours(image).save(self._folder / f"{stem}.png")
        figure.set_layout_engine("none")  # worked out once is enough
        figure.savefig(self._folder / f"{stem}.pdf")
        png = base64.b64encode((self._folder / f"{stem}.png").read_bytes()).decode()
        size = f'width="{image.width}" height="{image.height}"'
        return (
            f'<figure><img alt="{stem}" loading="lazy" {size} src="data:image/png;base64,{png}">'
            f"<figcaption>{html_text(caption)}</figcaption></figure>"
        )

    def draw(self, name: str, caption: str, plot: Callable[..., Any], size: tuple[float, float] | None = None) -> str:
        """Call ``plot(ax=...)``, save the figure and return its HTML. With a size, the margins follow the labels."""
        figure = Figure(size, _DPI, layout="constrained" if size else None)
        plot(ax=figure.subplots(gridspec_kw=None if size else _MARGINS))
        return self._save(name, caption, figure)

    def stack(self, name: str, caption: str, run: RunRecord, stack: Stack) -> str:
        """Draw a stack above its ratio, save the figure and return its HTML. Only D gets a logarithmic scale."""
        figure = Figure(dpi=_DPI)
        upper, lower = figure.subplots(2, sharex=True, height_ratios=[3, 1], gridspec_kw=_MARGINS)
        draw_stack(upper, run, stack, log=stack.x_label is None).set_xlabel("")
        draw_ratio(lower, stack)
        for ax in (upper, lower):  # placed by hand, the labels need no measuring of the ticks
            ax.yaxis.set_label_coords(-0.105, 1)
        lower.xaxis.set_label_coords(1, -0.36)
        return self._save(name, caption, figure)
