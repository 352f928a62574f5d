"""`cds-alarm demo`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.text import Text

from stream_app.cli.inputs import reads_files
from stream_app.cli.options import Config, DetectorOption
from stream_app.cli.output import cell_text, notes, print_results

if TYPE_CHECKING:
    from stream_app.events.alert import Alert
    from stream_app.events.rejection import Rejection
    from stream_app.files.reader import Reader

_STYLES = {
    "raised": "bold red",
    "worsened": "bold red",
    "feed-stale": "yellow",
    "market-stress": "bold magenta",
    "silent": "yellow",
    "frozen": "yellow",
    "flood": "yellow",
}


@reads_files
def demo(
    reader: "Reader",
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE...]", help="Your quotes, curves, instruments and ratings.")
    ] = None,
    port: Annotated[int | None, typer.Option(metavar="N", help="The desk's port. A free one unless given.")] = None,
    detector: DetectorOption = None,
    config: Config = None,
) -> None:
    """Run everything on this machine, on a simulated market or on your files, until Ctrl-C. Nothing is kept.

    ```
    cds-alarm demo
    cds-alarm demo quotes.csv portfolio.xlsx --port 8080
    ```
    """
    from stream_app.sandbox.servers import require_demo_extra

    require_demo_extra()

    import asyncio
    import logging

    from stream_app.cli.reading_report import ConsoleReport
    from stream_app.sandbox.demo import events_for_demo, run_demo
    from stream_app.settings import load_settings

    settings = load_settings(config, {"port": port, "detection.detector": detector})
    events = events_for_demo(reader.events(files)) if files else None
    if isinstance(reader.report, ConsoleReport):
        reader.report.summarise()  # Now, and not only when the demo ends.
    logging.disable()  # When the broker ends, its clients' complaints would bury the one message that says so.
    asyncio.run(run_demo(settings, events, _Terminal()))


class _Terminal:
    def __init__(self) -> None:
        self._console = Console(highlight=False, soft_wrap=True)

    def note(self, text: str) -> None:
        notes.print(text)

    def rejection(self, rejection: "Rejection") -> None:
        notes.print(cell_text(f"Rejected from {rejection.topic}: {rejection.detail}"))

    def alert(self, alert: "Alert") -> None:
        if not sys.stdout.isatty():
            print_results([alert], ())
            return
        explanation = Text(cell_text(alert.explanation))
        explanation.highlight_words([alert.entity], "bold")
        kind = (f"{alert.kind:<15}", _STYLES.get(alert.kind, "green"))
        self._console.print(Text.assemble(f"{alert.time[:10]}  ", kind, explanation))
