"""The `cds-alarm` command."""

import atexit
import gc
import sys
import traceback
from importlib import import_module
from typing import Annotated

import typer

from stream_app import __version__
from stream_app.cli.output import notes
from stream_app.errors import CannotRunError

# Each is the function, or the group of commands, of that name in the module of that name.
COMMANDS = {
    "Run": ("demo", "worker", "desk", "notifier"),
    "Work with topics": ("publish", "tail", "topics"),
    "Work with files": ("replay", "imply", "watchlist", "backtest", "calibration", "convert"),
    "Stages and models": ("stage", "explain", "report", "stage_backtest", "model"),
    "Check": ("status", "check_config"),
}

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)
for panel, names in COMMANDS.items():
    for name in names:
        command = getattr(import_module(f"stream_app.cli.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panel)
        else:
            app.command(rich_help_panel=panel)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"cds-alarm {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Credit early warning: CDS quotes in, alarms and IFRS 9 stages out.

    Exit codes: 0 done; 1 done, with rejected rows; 2 could not run.

    ```
    cds-alarm demo
    cds-alarm replay quotes.csv
    cds-alarm worker --broker 127.0.0.1:9092 --redis redis://127.0.0.1:6379
    ```
    """


def main() -> None:
    # Imports, files and fetches make objects by the ten thousand, and the collector finds nothing among them.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="cds-alarm")
    except CannotRunError as error:
        notes.print(f"cds-alarm: {error}")
        sys.exit(2)
    except Exception as error:  # Python would exit with 1, which here means "done".
        from stream_app.kafka.denials import denial

        notes.print(f"cds-alarm: {words}" if (words := denial(error)) else traceback.format_exc())
        sys.exit(2)
    finally:
        if "stream_app.compiled" in sys.modules:
            from stream_app.compiled.background import compile_for_next_time

            compile_for_next_time()
