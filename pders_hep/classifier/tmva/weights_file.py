"""Read a TMVA weights file. The parser streams, because a tree can be nested as deep as it has events."""

from array import array
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

import numpy as np

from ...errors import InputError
from ..reference import Reference

MAX_BYTES = 4 << 30
MAX_DEPTH = 1_000_000
MAX_ITEM_BYTES = 1 << 20  # of one tag, or of one event's text
_CHUNK = 1 << 16


@dataclass
class WeightsFile:
    options: dict[str, str] = field(default_factory=dict)
    variables: list[dict[str, str]] = field(default_factory=list)
    classes: dict[str, str] = field(default_factory=dict)  # index to name
    values: "array[float]" = field(default_factory=lambda: array("f"))
    weights: "array[float]" = field(default_factory=lambda: array("d"))
    types: list[str] = field(default_factory=list)

    def reference(self) -> Reference:
        """Check the events that were read, and return them with the variables' expressions as feature names."""
        if not self.weights or not self.variables:
            raise InputError("it holds no variables or no events")
        # Old files have no <Classes>: there 0 is the signal, or the type is the class's name.
        classes = self.classes or {"0": "Signal", "1": "Background"}
        if len(classes) != 2 or "Signal" not in classes.values():
            raise InputError(f"its classes are {', '.join(classes.values())}, and not Signal and one other")
        labels, rows = np.unique(self.types, return_inverse=True)
        names = [classes.get(label, label) for label in labels]
        if unknown := set(names) - set(classes.values()):
            raise InputError(f"an event has the unknown class '{next(iter(unknown))}'")
        features = np.array(self.values, np.float32).reshape(-1, len(self.variables))
        features[np.isinf(features)] = np.nan
        expressions = tuple(variable["Expression"] for variable in self.variables)
        if len(set(expressions)) < len(expressions):
            raise InputError("two of its variables have the same expression")
        return Reference(expressions, features, np.array(self.weights), (np.array(names) == "Signal")[rows])


class _Reader:
    """Expat's handlers, which fill a WeightsFile. ``quiet_bytes`` counts what was read since the last tag."""

    def __init__(self) -> None:
        self.file = WeightsFile()
        self.depth = self.quiet_bytes = 0
        self._text: list[str] = []
        self._open: tuple[str, dict[str, str]] | None = None  # the element whose text is being read

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Note what an opening tag says, and refuse a file that cannot be imported."""
        self._finish_text()
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"it is nested deeper than the limit of {MAX_DEPTH:,} levels")
        if self.depth == 1:
            method = attributes.get("Method", tag).split("::")[0]
            if tag != "MethodSetup" or method != "PDERS":
                raise InputError(f"it is for the method {method}, not PDERS")
        elif tag in ("Option", "Node"):
            self._open = tag, attributes
        elif tag == "Variable":
            self.file.variables.append(attributes)
        elif tag == "Class":
            self.file.classes[attributes["Index"]] = attributes["Name"]
        elif tag == "Transform":
            raise InputError(f"it uses the input transformation {attributes.get('Name')}, which cannot be imported")
        elif tag == "Target":
            raise InputError("it is a Regression file, and only classification can be imported")
        elif tag == "Info" and attributes["name"] == "AnalysisType" and attributes["value"] != "Classification":
            raise InputError(f"it is a {attributes['value']} file, and only classification can be imported")

    def end(self, tag: str) -> None:
        self._finish_text()
        self.depth -= 1

    def text(self, text: str) -> None:
        """Keep a piece of text, if it belongs to an option or an event."""
        if self._open:
            self._text.append(text)

    def _finish_text(self) -> None:
        """Store the text since the last tag as an option's value or as an event."""
        text, opened = "".join(self._text), self._open
        self._text = []
        self._open = None
        self.quiet_bytes = 0
        if opened is None:
            return
        tag, attributes = opened
        if tag == "Option":
            self.file.options[attributes["name"]] = text.strip()
            return
        values = [float(word) for word in text.split()]
        if len(values) != len(self.file.variables):
            raise InputError(f"an event has {len(values)} values for {len(self.file.variables)} variables")
        self.file.values.extend(values)
        self.file.weights.append(float(attributes["weight"]))
        self.file.types.append(attributes["type"])


def _refuse_doctype(*_: object) -> None:
    raise InputError("it has a DOCTYPE, which TMVA never writes and whose entities could expand without bound")


def read_weights(path: Path) -> tuple[WeightsFile, Reference]:
    """Parse a weights file within the limits on size and depth. Any failure is an InputError that names the file."""
    reader, parser = _Reader(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = reader.text, _refuse_doctype
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_BYTES >> 30} GiB")
        with path.open("rb") as stream:
            if stream.read(4) == b"#GEN":
                raise InputError("it is in the text format of TMVA 3, and only XML can be imported")
            stream.seek(0)
            while chunk := stream.read(_CHUNK):
                reader.quiet_bytes += len(chunk)
                parser.Parse(chunk)
                if reader.quiet_bytes > MAX_ITEM_BYTES:
                    raise InputError(f"one of its elements is longer than the limit of {MAX_ITEM_BYTES >> 20} MiB")
            parser.Parse(b"", True)
        return reader.file, reader.file.reference()
    except InputError as error:
        cause = str(error)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except KeyError as error:
        cause = f"line {parser.CurrentLineNumber} lacks the attribute {error}"
    except (expat.ExpatError, ValueError, LookupError) as error:
        cause = f"it is damaged or not XML ({error}, near line {parser.CurrentLineNumber})"
    raise InputError(f"Cannot import {path}: {cause}. Train on the ntuples with `pders-hep train` instead.")
