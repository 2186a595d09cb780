"""Turn a figure into a PNG and a PDF, sparing Matplotlib the work that it would do twice or tick by tick."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator
from PIL import Image


def _join_minor_ticks(axis: Axis) -> bool:
    """Draw the minor ticks, each of which is five artists, as a line of markers on either side, unless labelled."""
    low, high = sorted(axis.get_view_interval())
    places = np.asarray(axis.get_minorticklocs())
    if not len(places) or any(axis.get_minor_formatter().format_ticks(places.tolist())):
        return False
    places = places[(low <= places) & (places <= high)]
    (tick,) = axis.get_minor_ticks(1)
    for side in (tick.tick1line, tick.tick2line):
        if side.get_visible():
            xs, ys = (np.full(len(places), np.ravel(values)[0]) for values in side.get_data())
            line = Line2D(*((places, ys) if axis.axis_name == "x" else (xs, places)))  # type: ignore[attr-defined]
            line.update_from(side)
            line.set(zorder=axis.get_zorder(), clip_on=False, in_layout=False)
            axis.axes.add_artist(line)
    return True


def _fix_label(axis: Any) -> None:
    """Keep an axis's label where the last drawing has put it, so that the ticks are not measured again."""
    place = axis.label.get_transform().transform(axis.label.get_position())
    axis.set_label_coords(*axis.axes.transAxes.inverted().transform(place))


def _in_few_colours(image: Image.Image) -> Image.Image:
    """Reduce to 256 colours, for a third of the size. The margin, which averaging can tint, is put back to white."""
    few = image.quantize(256, Image.Quantize.FASTOCTREE)
    palette = few.getpalette() or []
    margin = few.tobytes()[0]
    palette[3 * margin : 3 * margin + 3] = 255, 255, 255
    few.putpalette(palette)
    return few


def save(figure: Figure, folder: Path, stem: str) -> None:
    """Write a finished figure as stem.png and stem.pdf."""
    all_axes = [axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)]
    for axis in list(filter(_join_minor_ticks, all_axes)):  # all first, since axes may share their locator
        axis.set_minor_locator(NullLocator())
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")  # type: ignore[no-untyped-call]
    _in_few_colours(image).save(folder / f"{stem}.png")
    figure.set_layout_engine(None)  # worked out once is enough
    for axis in all_axes:
        _fix_label(axis)
    figure.savefig(folder / f"{stem}.pdf")
