"""What all plots share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import mplhep
from matplotlib.axes import Axes

# The colour-blind-safe sequence of Petroff, arXiv:2107.02270. Its red is kept for the signal.
SIGNAL = "#bd1f01"
COLOURS = ("#3f90da", "#ffa90e", "#94a4a2", "#832db6", "#a96b59", "#e76300", "#b9ac70", "#717581", "#92dadd")
BACKGROUND = COLOURS[0]
_SIZES = {
    "figure.figsize": (7.5, 6),
    "font.size": 14,
    "font.sans-serif": ["TeX Gyre Heros", "DejaVu Sans"],
    "font.family": ["TeX Gyre Heros", "DejaVu Sans"],
    "axes.labelsize": 15,
    "axes.linewidth": 1.2,
    "xtick.labelsize": 13,
    "ytick.labelsize": 13,
    "xtick.major.size": 8,
    "ytick.major.size": 8,
    "xtick.minor.size": 4,
    "ytick.minor.size": 4,
    "legend.fontsize": 11,
    "savefig.bbox": "standard",
    "text.usetex": False,
}


@contextmanager
def hep_style() -> Iterator[None]:
    """The report's style, for the figures made and saved within the block."""
    with matplotlib.style.context([mplhep.style.ROOT, _SIZES]):
        yield


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def literal(name: str, longest: int = 40) -> str:
    """A user's name as Matplotlib must get it, so that `$` starts no formula."""
    return (name if len(name) <= longest else name[: longest - 1] + "…").replace("$", r"\$")


def legend(ax: Axes, entries: list[tuple[Any, str]], **options: Any) -> None:
    drawn = ax.legend([handle for handle, _ in entries], [" "] * len(entries), **options)
    for text, (_, label) in zip(drawn.get_texts(), entries, strict=True):
        text.set_text(label)  # set afterwards, because a legend drops labels that start with "_"
