"""Tables as rows of text, for the page and the terminal alike."""

import math
from typing import NamedTuple

from ..results.counts import in_one_bin
from ..results.cuts import Passing
from ..results.region import RegionRecord
from ..results.run import RunRecord
from ..studies.outcomes import Combination, Scan, Selection

_NOTHING = "–"


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1  # the others hold numbers
    marked: tuple[int, ...] = ()  # rows to stress


def number(value: float | None, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return _NOTHING
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def with_error(value: float, error: float) -> str:
    """Rounded to two digits of the error."""
    if not 1e-12 * abs(value) < error < math.inf:
        return number(value)
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}" if decimals < 8 else f"{value:.3g} ± {error:.2g}"


def percent(part: float, whole: float = 1) -> str:
    return f"{100 * part / whole:.3g}%" if whole and math.isfinite(part) else _NOTHING


def yield_table(region: RegionRecord, title: str = "Yields") -> Table:
    totals = {f"All {role}": region.total(role) for role in ("signal", "background")}
    rows = []
    for name, yields in [*region.samples.items(), *totals.items()]:
        error = math.sqrt(yields.variances.sum() + yields.unclassified_variance)
        whole = in_one_bin(yields).bands["total"]
        is_data = yields.role == "data"
        rows.append(
            [
                name,
                f"{yields.role} (blinded)" if is_data and region.blinded.any() else yields.role,
                f"{yields.entries:,}",
                f"{yields.selected:.0f}" if is_data else with_error(yields.selected, error),
                number(yields.unclassified),
                _NOTHING if is_data else f"+{number(whole.up[0], 2)} −{number(whole.down[0], 2)}",
            ]
        )
    header = ["Sample", "Role", "Entries", "Selected ± stat.", "Unclassified", "Total unc."]
    return Table(title, header, rows, text_columns=2, marked=(len(rows) - 2, len(rows) - 1))


def _passing(passing: Passing) -> str:
    return with_error(passing.value, max(passing.up, passing.down))


def cut_table(region: RegionRecord) -> Table:
    cuts, best = region.cuts(), region.best_cut()
    rows = [
        [
            f"{cut.d:.4g}",
            _passing(cut.signal),
            _passing(cut.background),
            number(cut.observed, 9),
            percent(cut.signal.efficiency),
            percent(cut.background.efficiency),
            with_error(cut.separation, cut.separation_error),
            percent(cut.purity),
            number(cut.significance, 3),
            f"{cut.background.effective_events:.0f}",
        ]
        for cut in cuts
    ]
    header = [
        "D ≥",
        "Signal",
        "Background",
        "Data",
        "Signal eff.",
        "Bkg. eff.",
        "S",
        "Purity",
        "Significance",
        "Eff. bkg. events",
    ]
    marked = tuple(row for row, cut in enumerate(cuts) if best and cut.d == best.d)
    return Table("Predictions for a cut on D, with total uncertainties", header, rows, 0, marked)


def normalisation_table(run: RunRecord) -> Table:
    rows = []
    for name, yields in run.main.samples.items():
        n = run.normalisation[name]
        scaling = map(number, (n.cross_section, n.luminosity, n.sum_of_weights, n.scale), (6, 6, 7, 4))
        rows.append(
            [
                name,
                *scaling,
                f"{n.entries_read:,}",
                number(yields.effective_events),
                percent(yields.negative_entries, yields.entries),
                percent(yields.unclassified, yields.selected),
                _NOTHING
                if yields.role == "alternative"
                else percent(yields.selected, run.main.total(yields.role).selected),
            ]
        )
    header = ["Sample", "σ·k·ε [pb]", "L [1/pb]", "Sum of weights", "Scale", "Entries read", "Effective events"]
    return Table("Normalisation", [*header, "Negative weights", "Unclassified", "Share of class"], rows)


def headline(region: RegionRecord) -> list[str]:
    lines, best = [f"Area under the ROC curve: {with_error(region.auc, region.auc_error)}"], region.best_cut()
    if best is None:
        return [*lines, f"No cut keeps {region.least_background:g} effective background events."]
    return [
        *lines,
        f"Best cut: D ≥ {best.d:g}, with {_passing(best.signal)} signal and {_passing(best.background)} background "
        f"events; S = {with_error(best.separation, best.separation_error)}, "
        f"expected significance {best.significance:.3g}",
    ]


def scan_table(scan: Scan) -> Table:
    rows = [
        [
            f"{point.reference_events:,}",
            number(point.size),
            with_error(point.separation, point.separation_error),
            with_error(point.area, point.area_error),
            percent(point.unclassified),
            number(point.microseconds, 2),
        ]
        for point in scan.points
    ]
    header = ["Reference", scan.parameter, "S", "Area", "Unclassified", "µs per event"]
    return Table(f"S at {scan.signal_efficiency:.0%} signal efficiency", header, rows, text_columns=0)


def selection_tables(selection: Selection, rows: int = 10) -> list[Table]:
    def table(title: str, combinations: list[Combination]) -> Table:
        cells = [
            [", ".join(c.features), with_error(c.separation, c.separation_error), percent(c.spread)]
            for c in combinations
        ]
        return Table(title, ["Observables", f"S at {selection.signal_efficiency:.0%}", "Generator spread"], cells)

    return [
        table(f"Best of {len(selection.pairs)} pairs", selection.pairs[:rows]),
        table(f"Best of {len(selection.combinations)} combinations", selection.combinations[:rows]),
        table("Winner, on events kept out of the choice", [selection.winner]),
    ]
