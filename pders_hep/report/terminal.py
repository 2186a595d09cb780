"""Tables for the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .._table import TextTable
from ..results.run import RunRecord
from ..results.tables import headline, yield_table


def show(console: Console, table: TextTable) -> None:
    """Print a table, with marked rows in bold and lesser ones indented."""
    drawn = Table(
        title=Text(table.title, "bold"),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    for column, title in enumerate(table.header):
        drawn.add_column(Text(title), justify="left" if column < table.text_columns else "right", overflow="fold")
    for row, cells in enumerate(table.rows):
        if row in table.lesser:
            cells = ["  " + cells[0], *cells[1:]]
        drawn.add_row(*map(Text, cells), style="bold" if row in table.marked else None)  # Text: names are no markup
    console.print(drawn)


def show_result(console: Console, run: RunRecord) -> None:
    """Print each region's yields, and the reference region's summary."""
    for region in run.regions.values():
        show(console, yield_table(run, region, with_titles=False))
    if run.others:
        console.print(Text(f"This is hypothesis '{run.hypothesis}'; the report has the other {len(run.others)}."))
    for line in headline(run.main):
        console.print(Text(line), soft_wrap=True)
