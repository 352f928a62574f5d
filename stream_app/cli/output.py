"""Results go to standard output, as JSON Lines when piped and as a table on a terminal. The rest goes to stderr."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import msgspec
import typer
from rich.console import Console


class _Notes(Console):
    def print(self, *objects: Any, **options: Any) -> None:
        """On a terminal, text wraps between words. Text with a command in it stays on one line, to be copied."""
        if self.is_terminal and all(isinstance(text, str) and "cds-alarm " not in text for text in objects):
            options.setdefault("soft_wrap", False)
        super().print(*objects, **options)


notes = _Notes(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_results(results: Iterable[Any], columns: Sequence[str], decimals: int | None = None) -> None:
    """Each result is an event or a dict. A terminal shows only `columns`, and figures with `decimals` if given."""
    if not sys.stdout.isatty():
        print_lines(map(msgspec.json.Encoder().encode, results))
        return
    from stream_app.cli.terminal_table import print_table  # It is slow to load.

    records = list(map(msgspec.to_builtins, results))
    texts = [_column_texts([fields.get(column) for fields in records], decimals) for column in columns]
    print_table(columns, list(zip(*texts, strict=True)))


@contextmanager
def printing(columns: Sequence[str]) -> Iterator[Callable[[Iterable[Any]], None]]:
    """As `print_results`, for results that come in parts. A pipe gets each at once, and a terminal all at the end."""
    if not sys.stdout.isatty():
        yield lambda part: _write([msgspec.json.Encoder().encode_lines(part)])
        return
    results: list[Any] = []
    yield results.extend
    print_results(results, columns)


def _column_texts(values: Sequence[object], decimals: int | None) -> list[str]:
    """Where a column has large figures, as amounts are, the rest get two decimals too, unless that would hide them."""
    if decimals is not None:
        return [f"{value:z,.{decimals}f}" if isinstance(value, float) else cell_text(value) for value in values]
    as_amounts = not any(values) or any(isinstance(value, float) and abs(value) >= 100 for value in values)
    return [
        f"{value:z,.2f}"
        if as_amounts and isinstance(value, float) and not 0 < abs(value) < 0.01
        else cell_text(value).removesuffix("T23:59:59Z")  # A bare date means the close.
        for value in values
    ]


def print_lines(lines: Iterable[bytes]) -> None:
    _write(line + b"\n" for line in lines)


def _write(parts: Iterable[bytes]) -> None:
    try:
        sys.stdout.buffer.writelines(parts)
        sys.stdout.buffer.flush()
    except BrokenPipeError:  # As with `| head`. Typer would exit with 1, which here means rejected rows.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more at its exit.
        raise typer.Exit from None


def cell_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 100 else f"{value:.5g}"
    if isinstance(value, dict):
        return " ".join(cell_text(f"{key}={cell_text(inner)}") for key, inner in value.items())
    if isinstance(value, list | tuple):
        return "; ".join(map(cell_text, value))
    # A name must not be able to drive the terminal.
    return "" if value is None else "".join(c if c.isprintable() else " " for c in str(value))
