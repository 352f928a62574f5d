"""`cds-alarm convert`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_app.cli.inputs import reads_files
from stream_app.cli.output import print_results

if TYPE_CHECKING:
    from stream_app.files.reader import Reader


@reads_files
def convert(reader: "Reader", files: Annotated[list[Path], typer.Argument(metavar="FILE...")]) -> None:
    """Print files as events, with a summary of how they were read."""
    print_results(reader.events(files), ["time", "entity"])
