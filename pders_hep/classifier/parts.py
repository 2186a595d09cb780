"""The name of one ensemble among an analysis's."""

from typing import NamedTuple


class Part(NamedTuple):
    hypothesis: str
    region: str
    score: str = ""  # such as "D_top"; empty for D
