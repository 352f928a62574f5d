"""A table on a terminal. Prose wraps; nothing is cut short, even if the lines then run past the edge."""

import re
from collections.abc import Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

_PROSE_WIDTH = 36  # A column that is wider than this may wrap, down to this.
_GAP = 2
_FIGURE = re.compile(r"(?:-?[\d,]+(?:\.\d+)?(?:e[-+]\d+)?%?)?")


def print_table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Leaves out the columns that are empty in every row."""
    console = Console(markup=False, highlight=False, emoji=False)
    columns = {j: {row[j] for row in rows} for j in range(len(titles))}
    widths = {j: max(map(cell_len, (titles[j], *cells))) for j, cells in columns.items() if cells != {""}}
    for j in sorted(widths, key=widths.__getitem__, reverse=True):
        excess = sum(widths.values()) + _GAP * len(widths) - console.width
        widths[j] = min(widths[j], max(widths[j] - excess, _PROSE_WIDTH))
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), show_edge=False)
    for j, width in widths.items():
        is_figure = all(map(_FIGURE.fullmatch, columns[j]))
        table.add_column(titles[j], justify="right" if is_figure else "left", width=width, overflow="fold")
    for row in rows:
        table.add_row(*(row[j] for j in widths))
    console.width = max(console.width, sum(widths.values()) + _GAP * len(widths))
    console.print(table)
