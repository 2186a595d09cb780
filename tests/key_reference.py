"""The tables of docs/configuration.md, from the keys' descriptions. `python tests/key_reference.py` rewrites them."""

import re
from pathlib import Path

from pders_hep.config import keys

PAGE = Path(__file__).parents[1] / "docs" / "configuration.md"
SECTIONS = {
    "The analysis": keys.AnalysisKeys,
    "A sample": keys.SampleKeys,
    "A region": keys.RegionKeys,
    "A source": keys.SourceKeys,
    "A correction": keys.CorrectionKeys,
    "A histogram": keys.HistogramKeys,
    "The label": keys.LabelKeys,
}


def default_of(field):
    if field.is_required():
        return "required"
    return f"`{str(field.default).lower()}`" if isinstance(field.default, int | str) else ""


def table(model):
    rows = sorted(
        f"| `{f.alias or name}` | {default_of(f)} | {f.description} |\n" for name, f in model.model_fields.items()
    )
    return "".join(["| Key | Default | Meaning |\n|---|---|---|\n", *rows])


def with_current_tables(text):
    for title, model in SECTIONS.items():
        text, count = re.subn(rf"(## {title}\n[^|]*)(\|.*\n)+", lambda found, own=model: found[1] + table(own), text)
        assert count == 1, title
    return text


if __name__ == "__main__":
    PAGE.write_text(with_current_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
