"""Tables of the two studies."""

from .._table import TextTable
from ..results.tables import number, percent, with_error
from ..studies.outcomes import Combination, Scan, Selection


def scan_table(scan: Scan) -> TextTable:
    """Tabulate a scan, with a row for each point."""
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
    return TextTable(f"S at {scan.signal_efficiency:.0%} signal efficiency", header, rows, text_columns=0)


def selection_tables(selection: Selection, rows: int = 10) -> list[TextTable]:
    """Tabulate the best ``rows`` pairs, the best ``rows`` combinations, and the winner."""

    def table(title: str, combinations: list[Combination]) -> TextTable:
        cells = [
            [", ".join(c.features), with_error(c.separation, c.separation_error), percent(c.spread)]
            for c in combinations
        ]
        return TextTable(title, ["Observables", f"S at {selection.signal_efficiency:.0%}", "Generator spread"], cells)

    return [
        table(f"Best of {len(selection.pairs)} pairs", selection.pairs[:rows]),
        table(f"Best of {len(selection.combinations)} combinations", selection.combinations[:rows]),
        table("Winner, on events kept out of the choice", [selection.winner]),
    ]
