"""The `cds-alarm` command."""

import atexit
import gc
import os
import sys
import traceback
from functools import cache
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


def _application(only: str | None = None) -> typer.Typer:
    """With `only`, that command alone: loading and describing the others would delay its start."""
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
    )
    app.callback()(_root)
    panels = {name: panel for panel, names in COMMANDS.items() for name in names}
    for name in [name for name in panels if name.replace("_", "-") == only] or panels:
        command = getattr(import_module(f"stream_app.cli.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panels[name])
        else:
            app.command(rich_help_panel=panels[name])(command)
    return app


@cache
def __getattr__(name: str) -> typer.Typer:
    """`app` has all the commands, and is built on first use."""
    if name != "app":
        raise AttributeError(name)
    return _application()


def _show_version(asked: bool) -> None:
    if asked:
        print(f"cds-alarm {__version__}")
        raise typer.Exit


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
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Our matrices are small, and the threads are slow to start.
    try:
        _application(*sys.argv[1:2])(prog_name="cds-alarm")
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
