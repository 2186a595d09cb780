"""The user's handle on the fits of a result."""

from typing import Any

from .._table import TextTable, as_html
from ..results.json_format import plain
from ..results.tables import NOTHING, number, with_error
from .outcome import FitRecord, HypothesisFit

FORMAT = 2
_POOR_FIT = 0.01


class Fit:
    """What ``Result.fit`` returns. It also has the first hypothesis's fields, such as ``mu``, as attributes.

    Attributes
    ----------
    hypotheses : dict of str to HypothesisFit
        With the fields of fit.json.
    warnings : list of str
    """

    def __init__(self, records: dict[str, FitRecord]) -> None:
        self._records, self.hypotheses = records, {name: record.numbers for name, record in records.items()}
        vars(self).update(vars(next(iter(self.hypotheses.values()))))
        self.warnings = [
            f"Hypothesis '{name}': {warning}" if len(records) > 1 else warning
            for name, numbers in self.hypotheses.items()
            for warning in _warnings(numbers)
        ]

    def to_dict(self) -> dict[str, Any]:
        """What fit.json holds."""
        return {"format": FORMAT, "hypotheses": plain(self.hypotheses)}

    def __repr__(self) -> str:
        return f"<Fit of {', '.join(self.hypotheses)}>"

    def _repr_html_(self) -> str:
        return as_html(fit_table(self))


def records_of(fit: Fit) -> dict[str, FitRecord]:
    return fit._records


def _warnings(numbers: HypothesisFit) -> list[str]:
    found = [*filter(None, [numbers.failure]), *numbers.notes]
    if numbers.goodness_of_fit is not None and numbers.goodness_of_fit < _POOR_FIT:
        found.append(
            f"The fitted model does not describe the data (p = {numbers.goodness_of_fit:.2g}), so its μ and limit "
            "are in doubt."
        )
    return found


def fit_table(fit: Fit) -> TextTable:
    rows = []
    for name, found in fit.hypotheses.items():
        band = found.expected_limit
        rows.append(
            [
                name,
                "failed"
                if found.failure
                else NOTHING
                if found.mu is None
                else with_error(found.mu, found.mu_error or 0),
                *(
                    NOTHING if z is None else f"{z:.2f}"
                    for z in (found.expected_significance, found.observed_significance)
                ),
                f"{number(band[2], 3)} ({number(band[1], 3)} to {number(band[3], 3)})" if band else NOTHING,
                number(found.observed_limit, 3),
                number(found.goodness_of_fit, 3),
            ]
        )
    header = [
        "Hypothesis",
        "μ",
        "Expected significance",
        "Observed",
        "Expected limit (±1σ)",
        "Observed",
        "Goodness of fit, p",
    ]
    has_toys = any(found.limit_method == "toys" for found in fit.hypotheses.values())
    return TextTable(
        f"The fit to all bins; limits on μ are 95% CLs, {'from toys' if has_toys else 'asymptotic'}", header, rows
    )
