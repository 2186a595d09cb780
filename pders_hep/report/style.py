"""What all plots share."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib.style
import mplhep
from matplotlib.axes import Axes
from matplotlib.mathtext import MathTextParser

from ..results.run import RunRecord

# From the colour-blind-safe sequences of Petroff, arXiv:2107.02270. Red is kept for the signal, and grey for a band.
SIGNAL = "#bd1f01"
COLOURS = ("#3f90da", "#ffa90e", "#92dadd", "#832db6", "#a96b59", "#e76300", "#b9ac70", "#c849a9", "#1845fb")
BLINDED = "#fff8d6"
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
    "legend.title_fontsize": 11,
    "lines.markersize": 6,
    "lines.markeredgewidth": 1,
    "errorbar.capsize": 0,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": "standard",
    "text.usetex": False,
}


@contextmanager
def hep_style(experiment: str | None = None) -> Iterator[None]:
    """Apply the report's style to the figures that are made and saved within a ``with`` block.

    Parameters
    ----------
    experiment : str, optional
        ALICE, ATLAS, CMS, DUNE or LHCb, in any case, for mplhep's style of it. Anything else gives its ROOT style.

    Examples
    --------
    >>> from pders_hep import report
    >>> with report.hep_style("CMS"):
    ...     report.plot_stack(result).figure.savefig("stack.pdf")
    """
    known = {name.upper(): name for name in ("ALICE", "ATLAS", "CMS", "DUNE")} | {"LHCB": "LHCb2"}
    style = getattr(mplhep.style, known.get((experiment or "").upper(), "ROOT"), mplhep.style.ROOT)
    fonts = {} if style is not mplhep.style.LHCb2 else {"font.family": ["TeX Gyre Termes", "DejaVu Serif"]}
    with matplotlib.style.context([style, _SIZES, fonts]):
        yield


def axes(ax: Axes | None) -> Axes:
    """Return ``ax``, or else pyplot's current axes. Only then is pyplot imported."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def colour(position: int) -> str:
    """Return the colour at this position of the sequence, which repeats."""
    return COLOURS[position % len(COLOURS)]


@cache
def _is_drawable(text: str) -> bool:
    """Whether Matplotlib can parse the text's formulae."""
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


def titled(run: RunRecord, name: str, longest: int = 40) -> str:
    """The user's title for a name. One that Matplotlib cannot read as TeX is shown as it was typed."""
    title = run.titles.get(name)
    if title is None:
        return literal(name, longest)
    return title if _is_drawable(title) else literal(title, 80)


def caption(ax: Axes, run: RunRecord, region: str | None = None) -> None:
    """Write the experiment's label, the region, the luminosity, and any skipped files or quick look above the axes."""
    label = run.label
    amounts = []
    if run.luminosity:
        amount, unit = (run.luminosity / 1000, "fb") if run.luminosity >= 1000 else (run.luminosity, "pb")
        amounts.append(f"{amount:.4g} {unit}$^{{-1}}$")
    if label.energy:
        amounts.append(f"({literal(label.energy)})" if amounts else literal(label.energy))
    notes = [titled(run, region, 24)] if region and len(run.regions) > 1 else []
    if run.provenance.skipped_files:
        notes.append(f"{len(run.provenance.skipped_files)} unreadable file(s) skipped")
    if run.provenance.mark:
        notes.append(run.provenance.mark)
    left, right = ", ".join(notes), " ".join(amounts)
    if label.experiment or label.status:
        above: dict[str, Any] = {"textcoords": "offset points", "annotation_clip": False, "va": "baseline"}
        is_atlas = (label.experiment or "").upper() == "ATLAS"
        slant = "italic" if is_atlas else "normal"
        name = literal(label.experiment or "")
        mark = ax.annotate(name, (0, 1), (0, 6), "axes fraction", weight="bold", style=slant, size="large", **above)
        status: dict[str, Any] = {"style": "normal" if is_atlas else "italic", "size": "small", **above}
        ax.annotate(literal(label.status or ""), (1, 1), (5, 6), (mark, "axes fraction"), **status)
        right = ", ".join(filter(None, [left, right]))
        left = ""
    ax.set_title(left, loc="left", fontsize="small", y=1)
    ax.set_title(right, loc="right", fontsize="small", y=1)


def literal(name: str, longest: int = 40) -> str:
    """Shorten a user's name in the middle, and escape it so that `$` starts no formula in Matplotlib."""
    end = longest // 3  # in which long names often differ
    return (name if len(name) <= longest else f"{name[: longest - end - 1]}…{name[-end:]}").replace("$", r"\$")


def legend(ax: Axes, entries: list[tuple[Any, str]], **options: Any) -> None:
    """Draw a legend from pairs of a handle and a label."""
    drawn = ax.legend([handle for handle, _ in entries], [" "] * len(entries), **options)
    for text, (_, label) in zip(drawn.get_texts(), entries, strict=True):
        text.set_text(label)  # set afterwards, because a legend drops labels that start with "_"
