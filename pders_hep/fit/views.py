"""The user's handle on the fits of a result."""

from typing import Any

from .._table import TextTable, as_html
from ..results.tables import NOTHING, number, with_error
from . import json_format
from .outcome import FitRecord, HypothesisFit

_POOR_FIT = 0.01


class Fit:
    """The signal strength, significances and limits of each hypothesis, as ``Result.fit`` returns them.

    The first hypothesis's fields, such as ``mu``, ``expected_limit`` and ``observed_limit``, are attributes as well. A
    number is None if it would need blinded data, or if it cannot be had, which a warning then explains.

    Attributes
    ----------
    hypotheses : dict of str to HypothesisFit
        The numbers of each hypothesis, with the fields of fit.json.
    warnings : list of str
        Each hypothesis's failure and notes, and a warning if its model does not describe the data.

    Examples
    --------
    >>> fit = result.fit()
    >>> median_limit = fit.expected_limit[2]
    >>> strengths = {name: numbers.mu for name, numbers in fit.hypotheses.items()}
    """

    def __init__(self, records: dict[str, FitRecord]) -> None:
        self._records = records
        self.hypotheses = {name: record.numbers for name, record in records.items()}
        vars(self).update(vars(next(iter(self.hypotheses.values()))))
        self.warnings = [
            f"Hypothesis '{name}': {warning}" if len(records) > 1 else warning
            for name, numbers in self.hypotheses.items()
            for warning in _warnings(numbers)
        ]

    def to_dict(self) -> dict[str, Any]:
        """Return what fit.json holds.

        Returns
        -------
        dict
            "format", and the fields of each of the "hypotheses" as plain values. What is not finite is None.
        """
        return json_format.encode(self._records)

    def __repr__(self) -> str:
        return f"<Fit of {', '.join(self.hypotheses)}>"

    def _repr_html_(self) -> str:
        return as_html(fit_table(self))


def records_of(fit: Fit) -> dict[str, FitRecord]:
    """Return the records behind a Fit, by hypothesis, with what only the report shows."""
    return fit._records


def _warnings(numbers: HypothesisFit) -> list[str]:
    """List one hypothesis's failure, its notes, and a poor goodness of fit."""
    found = [*filter(None, [numbers.failure]), *numbers.notes]
    if numbers.goodness_of_fit is not None and numbers.goodness_of_fit < _POOR_FIT:
        found.append(
            f"The fitted model does not describe the data (p = {numbers.goodness_of_fit:.2g}), so its μ and limit "
            "are in doubt."
        )
    return found


def _fitted_mu(found: HypothesisFit) -> str:
    """Format μ with its error, or say why there is none."""
    if found.failure:
        return "failed"
    return NOTHING if found.mu is None else with_error(found.mu, found.mu_error or 0)


def fit_table(fit: Fit) -> TextTable:
    """Tabulate μ, the significances, the limits and the goodness of fit, with a row for each hypothesis."""
    rows = []
    for name, found in fit.hypotheses.items():
        band = found.expected_limit
        rows.append(
            [
                name,
                _fitted_mu(found),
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
