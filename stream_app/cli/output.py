"""Results go to standard output, as JSON Lines when piped and as a table on a terminal. The rest goes to stderr."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
from rich import box
from rich.console import Console
from rich.table import Table

notes = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_results(results: Iterable[Any], columns: Sequence[str]) -> None:
    """Each result is an event or a dict. A terminal shows only `columns`."""
    if not sys.stdout.isatty():
        encode = msgspec.json.Encoder().encode
        sys.stdout.buffer.writelines(encode(result) + b"\n" for result in results)
        sys.stdout.buffer.flush()
        return
    table = Table(*columns, box=box.SIMPLE_HEAD)
    for result in results:
        fields = msgspec.to_builtins(result)
        table.add_row(*(cell_text(fields.get(column)) for column in columns))
    Console(markup=False, highlight=False, emoji=False).print(table)


def cell_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 100 else f"{value:.5g}"
    if isinstance(value, list | tuple):
        return "; ".join(map(cell_text, value))
    # A name must not be able to drive the terminal.
    return "" if value is None else "".join(c if c.isprintable() else " " for c in str(value))
