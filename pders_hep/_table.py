"""A table as rows of text, and its forms for pages, notebooks, LaTeX and spreadsheets."""

import csv
import io
import re
from collections.abc import Callable
from html import escape
from typing import NamedTuple

_GREEK = (
    "αalpha βbeta γgamma δdelta εepsilon ζzeta ηeta θtheta ιiota κkappa λlambda µmu μmu νnu ξxi πpi ρrho σsigma τtau "
    "υupsilon φphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega"
)
_LATEX = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": "$<$", ">": "$>$", "±": r"$\pm$", "−": "$-$", "–": "--", "≥": r"$\geq$", "→": r"$\to$", "×": r"$\times$"}
    | {"[": "{[}", "*": "{*}"}  # after a row's end, they would be read as its options
    | {letter[0]: f"$\\{letter[1:]}$" for letter in _GREEK.split()}
)


class TextTable(NamedTuple):
    """A table whose cells are already formatted."""

    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1  # the others hold numbers
    marked: tuple[int, ...] = ()  # rows to stress
    lesser: tuple[int, ...] = ()  # rows that are parts of the one above


class Title(str):
    """A user's title, in which text between dollar signs is TeX. Anywhere else a dollar sign is just that."""

    __slots__ = ()


def in_parts(text: str, plain: Callable[[str], str], formula: Callable[[str], str]) -> str:
    """Convert a Title's TeX with ``formula`` and the rest with ``plain``. Unpaired dollar signs make it all plain."""
    parts = re.split(r"(?<!\\)\$", text) if isinstance(text, Title) else [text]
    if len(parts) % 2 == 0:
        return plain(text)
    return "".join((formula if at % 2 else plain)(part) for at, part in enumerate(parts))


def _formula_as_html(tex: str) -> str:
    """Approximate TeX in HTML: Greek letters, a few symbols, bars, subscripts and superscripts."""
    letters = {name.strip("$\\"): letter for letter, name in _LATEX.items() if name.startswith("$\\")}
    letters |= {"ell": "ℓ", "rightarrow": "→", "prime": "′"}
    text = re.sub(r"\\(?:bar|overline)\{?(\w)\}?", "\\1\u0304", escape(tex))
    text = re.sub(
        r"\\([A-Za-z]+) ?",
        lambda found: letters.get(found[1], "" if found[1].startswith(("math", "text", "rm")) else found[1]),
        text,
    )
    for mark, tag in (("_", "sub"), (r"\^", "sup")):
        text = re.sub(mark + r"(\{(?:[^{}]|\{[^{}]*\})*\}|&\w+;|[^<&])", rf"<{tag}>\1</{tag}>", text)
    return re.sub(r"[{}]", "", re.sub(r"\\[,; ]", " ", text))


def html_text(text: str) -> str:
    """Escape text for HTML, and render the formulae of a Title."""
    return in_parts(text, escape, _formula_as_html)


def as_html(table: TextTable) -> str:
    """Return an HTML table, with the classes that the page's style sheet knows."""

    def row(cells: list[str], tag: str, kind: str = "") -> str:
        classes = (' class="text"' if column < table.text_columns else "" for column in range(len(cells)))
        content = "".join(f"<{tag}{c}>{html_text(cell)}</{tag}>" for c, cell in zip(classes, cells, strict=True))
        return f'<tr class="{kind}">{content}</tr>' if kind else f"<tr>{content}</tr>"

    kinds = dict.fromkeys(table.marked, "marked") | dict.fromkeys(table.lesser, "lesser")
    body = "\n".join(row(cells, "td", kinds.get(at, "")) for at, cells in enumerate(table.rows))
    return (
        f'<div class="scroll"><table><caption>{escape(table.title)}</caption>'
        f"{row(table.header, 'th')}\n{body}</table></div>"
    )


def as_latex(table: TextTable) -> str:
    """Return a LaTeX tabular without the title. A rule stands above the first marked row."""

    def line(cells: list[str], indent: bool = False) -> str:
        texts = (
            in_parts(cell, lambda t: "".join(_LATEX.get(c, c) for c in t), lambda tex: f"${tex}$") for cell in cells
        )
        return (r"\quad " if indent else "") + " & ".join(texts) + r" \\"

    columns = "l" * table.text_columns + "r" * (len(table.header) - table.text_columns)
    rows = [line(cells, indent=at in table.lesser) for at, cells in enumerate(table.rows)]
    if table.marked:
        first = table.marked[0]
        rows[first] = r"\hline " + rows[first]
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            line(table.header),
            r"\hline",
            *rows,
            r"\hline",
            "\\end{tabular}\n",
        ]
    )


def as_csv(header: list[str], rows: list[list[str | float]]) -> str:
    """Return CSV with names in quotes. One that a spreadsheet would run as a formula gets an apostrophe in front."""
    out = io.StringIO()
    cells = (
        [f"'{c}" if isinstance(c, str) and c[:1] in ("=", "+", "-", "@", "\t", "\r") else c for c in row]
        for row in rows
    )
    csv.writer(out, quoting=csv.QUOTE_NONNUMERIC).writerows([header, *cells])
    return out.getvalue()
