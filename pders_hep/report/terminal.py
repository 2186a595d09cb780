"""Tables for the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ..results.run import RunRecord
from .tables import Table, headline, yield_table


def show(console: Console, table: Table) -> None:
    drawn = RichTable(
        title=Text(table.title, "bold"),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    for column, title in enumerate(table.header):
        drawn.add_column(Text(title), justify="left" if column < table.text_columns else "right", overflow="fold")
    for row, cells in enumerate(table.rows):
        drawn.add_row(*map(Text, cells), style="bold" if row in table.marked else None)  # Text: names are no markup
    console.print(drawn)


def show_result(console: Console, run: RunRecord) -> None:
    for name, region in run.regions.items():
        show(console, yield_table(region, f"Yields in '{name}'" if len(run.regions) > 1 else "Yields"))
        for line in headline(region):
            console.print(Text(line), soft_wrap=True)
