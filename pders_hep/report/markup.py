"""The pieces of HTML that the page's sections share."""

import re
from html import escape

from .._table import html_text

Section = tuple[str, str]  # a title, and HTML
CONSTRAINED_SIZE = (7.5, 6)  # the size of a plot whose margins must follow its labels


def grid(figures: list[str], least_width: int = 480) -> str:
    """Lay figures out in columns that are at least ``least_width`` pixels wide."""
    return f'<div class="plots" style="--least: {least_width}px">{"".join(figures)}</div>'


def collapsible(title: str, content: str) -> str:
    """Put HTML behind a title that the reader clicks to open."""
    return f"<details><summary>{html_text(title)}</summary>{content}</details>"


def with_code(text: str) -> str:
    """Escape text for HTML, and set what is between backticks as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def note(text: str) -> str:
    """Return text as an explanatory paragraph."""
    return f'<p class="note">{with_code(text)}</p>'
