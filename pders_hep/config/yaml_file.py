"""Read YAML as people type it. PyYAML parses; values are typed here, since YAML 1.1 reads `no` as false."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import yaml

from ..errors import InputError
from .mistake import KeyPath

MAX_BYTES = 32 << 20
MAX_NESTING = 32
MAX_VALUES = 1_000_000  # after aliases are expanded

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (b"\xff\xfe", "utf-16"),
    (b"\xfe\xff", "utf-16"),
)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False, "inf": float("inf"), ".inf": float("inf")}
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,30}(_\d{3})*)", re.ASCII)
_FLOAT = re.compile(r"[-+]?(\d+\.\d*|\.\d+|\d+(?=e))(e[-+]?\d{1,3})?", re.IGNORECASE | re.ASCII)
_TOO_DEEP = f"the nesting is deeper than the limit of {MAX_NESTING} levels."
_UNDECODED = "\ufffd"
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

Lines = dict[KeyPath, int]


def encoding_of(content: bytes) -> str:
    """Return a text's encoding, by its byte-order mark or else by the zero bytes of UTF-16. The default is UTF-8."""
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    first_is_zero = content[:1] == b"\0"
    second_is_zero = content[1:2] == b"\0"
    if first_is_zero == second_is_zero:
        return "utf-8"
    return "utf-16-be" if first_is_zero else "utf-16-le"


def _not_text(path: Path, line: int, encoding: str = "utf-8") -> InputError:
    """Return the error for a line that cannot be decoded."""
    return InputError(f"{path}, line {line}: this is not {encoding.upper()} text. Save the file as UTF-8.")


def read_text(path: Path, errors: str = "strict") -> str:
    """Return a file's text, and refuse one that is too large. ``errors`` says how to treat bad bytes in UTF-8."""
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB. Use globs to list files.")
    encoding = encoding_of(content)
    try:
        return content.decode(encoding, errors if encoding == "utf-8" else "strict").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        raise _not_text(path, content.count(b"\n", 0, error.start) + 1, encoding) from None


def read_yaml(path: Path) -> tuple[Any, Lines]:
    """Return a YAML file's content, and the line of each key."""
    # Bytes of a legacy code page become U+FFFD, which only a comment may hold. Copied text has no-break spaces.
    text = read_text(path, errors="replace").replace("\xa0", " ")
    try:
        builder = _Builder(path, text)
        return builder.document(), builder.lines
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark if error.problem_mark and not _runs_on(error) else error.context_mark
        line = mark.line + 1 if mark else 1
        if _UNDECODED in "".join(text.split("\n")[line - 1 : line]).partition("#")[0]:
            raise _not_text(path, line) from None
        if "nesting depth" in (error.problem or ""):  # the scanner looks ahead, and can reach its own limit first
            raise InputError(f"{path}, line {line}: {_TOO_DEEP}") from None
        tabbed = "\t" in "".join(text.splitlines()[line - 1 : line])
        remedy = "Indent with spaces, not tabs" if tabbed else "Check the indentation, and put expressions in quotes"
        raise InputError(f"{path}, line {line}: this is not valid YAML ({error.problem}). {remedy}.") from None
    except yaml.YAMLError:
        raise InputError(f"{path} holds control characters, so it is not YAML. Save it as plain text.") from None


def _runs_on(error: yaml.MarkedYAMLError) -> bool:
    """Return whether the parser ran past the mistake, so that the error's context marks the better line."""
    return "end of stream" in (error.problem or "") or "simple key" in (error.context or "")


def _line(event: Any) -> int:
    """Return the line on which a parser's event starts, counted from 1."""
    return int(event.start_mark.line) + 1


def _touch(before: Any, after: Any) -> bool:
    """Return whether only a comma stands between two events."""
    end, start = before.end_mark, after.start_mark
    return bool((end.line, end.column + 1) == (start.line, start.column))


def _typed(event: yaml.ScalarEvent) -> Any:
    """Return a scalar as a number, a boolean, None or text. What is in quotes, or is a block, is always text."""
    if event.style:
        return event.value
    if _INTEGER.fullmatch(event.value):
        return int(event.value)
    return float(event.value) if _FLOAT.fullmatch(event.value) else _WORDS.get(event.value.lower(), event.value)


class _Builder:
    """A builder of values from the parser's events, so that a limit stops it before anything large is built."""

    def __init__(self, path: Path, text: str) -> None:
        self.lines: Lines = {}
        self._path = path
        self._values = 0
        self._events: Iterator[Any] = map(self._decoded, yaml.parse(text, _Loader))
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._latest_scalar: Any = None

    def document(self) -> Any:
        """Return the content of the file's document, and refuse a second one that is not empty."""
        found = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                content = self._value(next(self._events), ())
                if found is not None and content is not None:
                    self._fail(event, "a second document starts here. Remove the '---'.")
                found = found if content is None else content
        return found

    def _decoded(self, event: Any) -> Any:
        """Return the event unchanged, unless its text holds bytes that could not be decoded."""
        if _UNDECODED in getattr(event, "value", ""):
            raise _not_text(self._path, _line(event))
        return event

    def _fail(self, event: Any, problem: str) -> NoReturn:
        """Raise an InputError that names the file and the event's line."""
        raise InputError(f"{self._path}, line {_line(event)}: {problem}")

    def _value(self, event: Any, path: KeyPath) -> Any:
        """Build the value that starts with this event, and note the line of its ``path``."""
        self.lines.setdefault(path, _line(event))
        before = self._values
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self._fail(event, f"*{event.anchor} refers to no earlier anchor. Put a glob in quotes.")
            value, size = self._anchors[event.anchor]
            self._count(event, size)
            return value
        self._count(event, 1)
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            self._fail(event, "YAML takes a leading '!' for a tag. Put the expression in quotes.")
        if len(path) > MAX_NESTING:
            self._fail(event, _TOO_DEEP)
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.tag else _typed(event)
            self._latest_scalar = event
        else:
            value = self._sequence(path) if isinstance(event, yaml.SequenceStartEvent) else self._mapping(path)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _count(self, event: Any, values: int) -> None:
        """Add to the number of values so far, and refuse the file once it is over the limit."""
        self._values += values
        if self._values > MAX_VALUES:
            self._fail(event, f"the file holds more than the limit of {MAX_VALUES:,} values.")

    def _follows_decimal_comma(self, event: Any) -> bool:
        """Return whether this event may be the decimals of the last number. In brackets, YAML splits 19,6 in two."""
        before = self._latest_scalar
        if before is None or not hasattr(event, "style") or event.style or before.style:
            return False
        digits = re.search(r"(?<![\w.])\d+$", before.value[-40:]) and re.match(r"\d+(?![\d.])", event.value)
        return bool(digits) and _touch(before, event)

    def _refuse_decimal_comma(self, event: Any) -> NoReturn:
        """Refuse a number that is written with a comma."""
        self._fail(event, "a number has a comma in it. Write a decimal point, or a space after the comma.")

    def _sequence(self, path: KeyPath) -> list[Any]:
        """Build a list from the events up to its end, and refuse what looks like a decimal comma."""
        items: list[Any] = []
        doubtful = None
        spaced = False
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            if items and self._follows_decimal_comma(event):
                doubtful = event
            elif items and self._latest_scalar is not None:
                spaced |= not _touch(self._latest_scalar, event)
            items.append(self._value(event, (*path, len(items))))
        if doubtful and (spaced or len(items) == 2):  # [1,2,3] is a terse list, but [1,2, 3] is not
            self._refuse_decimal_comma(doubtful)
        return items

    def _mapping(self, path: KeyPath) -> dict[str, Any]:
        """Build a mapping from the events up to its end. Its own keys override those that '<<' merges in."""
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self._fail(event, "a key must be plain text. Put the value in quotes.")
            if self._follows_decimal_comma(event):
                self._refuse_decimal_comma(event)
            key = event.value.strip()
            if key in own:
                self._fail(event, f"'{key}' is given twice, first on line {self.lines[*path, key]}. Keep one.")
            self.lines[*path, key] = _line(event)
            self._latest_scalar = None
            value = self._value(next(self._events), (*path, key))
            if key != "<<":
                own[key] = value
                continue
            parts = value if isinstance(value, list) else [value]
            for part in parts:
                if not isinstance(part, dict):
                    self._fail(event, "'<<' merges mappings only.")
                merged = part | merged
        return merged | own
