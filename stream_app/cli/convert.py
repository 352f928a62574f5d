"""`cds-alarm convert`."""

import sys
from collections.abc import Iterable
from itertools import groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_app.cli.inputs import reads_files
from stream_app.cli.options import Config
from stream_app.cli.output import notes, print_results

if TYPE_CHECKING:
    from stream_app.events.fields import Event
    from stream_app.files.reader import Reader

ROWS_ON_A_TERMINAL = 20


@reads_files
def convert(
    reader: "Reader",
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV, JSON Lines, Excel or XML; - is stdin.")],
    config: Config = None,
) -> None:
    """Print files as events, with a summary of how they were read.

    Quotes, curves, ratings, instruments and firms are told apart by their content. A terminal shows the first few of
    each kind; a pipe or a file gets them all, as JSON Lines.

    ```
    cds-alarm convert markit.csv > quotes.jsonl
    cds-alarm convert export.xlsx --entity ACME --dates dmy
    ```
    """
    events = reader.events(files)
    if sys.stdout.isatty():
        _preview(events)
    else:
        print_results(events, ())


def _preview(events: Iterable["Event"]) -> None:
    import msgspec

    from stream_app.events.quote import Quote

    for kind, run in groupby(events, lambda event: type(event)):
        shown = [msgspec.to_builtins(event) for event in islice(run, ROWS_ON_A_TERMINAL)]
        for fields in shown:
            if points := fields.get("points"):
                fields["points"] = [f"{p.get('tenor') or p['maturity']} {p['rate_pct']:g}%" for p in points]
        print_results(shown, [name for name in kind.__struct_fields__ if any(name in fields for fields in shown)])
        if next(run, None):
            notes.print(f"These are the first {ROWS_ON_A_TERMINAL}. Send the output to a file or a pipe for all.")
        if kind is Quote:  # They come last.
            break
