"""Rows of text cells, whether they come from a text file or a sheet."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_app.files.cells.shapes import Shape, shape_of
from stream_app.files.options import ReadOptions
from stream_app.files.report import Place

HEAD_ROWS = 200


class TableRow(NamedTuple):
    number: int  # From 1, as an editor shows it.
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Chunk(NamedTuple):
    """Some rows of a table: their numbers, and a function that gives the cells of a column."""

    numbers: NDArray[np.int64]
    column: Callable[[int], list[str]]

    @classmethod
    def end_to_end(cls, numbers: NDArray[np.int64], cells: list[str], stride: int) -> "Chunk":
        """From rows of `stride` cells in one list, in which a column is a slice."""
        return cls(numbers, lambda column: cells[column::stride])

    @classmethod
    def of(cls, rows: Sequence[TableRow], width: int) -> "Chunk":
        cells = chain.from_iterable((row.cells + [""] * (width - len(row.cells)))[:width] for row in rows)
        return cls.end_to_end(np.array([row.number for row in rows], np.int64), list(cells), width)


class Table(ABC):
    place: Place
    head: list[TableRow]  # The first rows that are not empty, with their cells stripped.
    writes_decimal_points: bool  # Whether 1.234 is most unlikely to mean 1234.

    def number_after(self, row: TableRow) -> int:
        """The number of the row that follows one of the `head`. In a text file, a row may span several lines."""
        return row.number + 1

    @abstractmethod
    def chunks(self, start: int, width: int, reporting: bool) -> Iterator[Chunk]:
        """The rows from number `start` on, each with `width` cells, in chunks that are not empty.

        It may be called any number of times. Exactly one call has `reporting` set, and only that one reports bad rows
        and progress.
        """


class Grid(Table):
    """A table that is held in memory."""

    writes_decimal_points = True

    def __init__(self, place: Place, rows: Sequence[TableRow]) -> None:
        self.place = place
        self._rows = [row for row in rows if any(row.cells)]
        self.head = [TableRow(row.number, [cell.strip() for cell in row.cells]) for row in self._rows[:HEAD_ROWS]]

    def chunks(self, start: int, width: int, reporting: bool) -> Iterator[Chunk]:
        rows = [row for row in self._rows if row.number >= start]
        step = 1 + 100_000 // width
        for first in range(0, len(rows), step):
            yield Chunk.of(rows[first : first + step], width)


@dataclass(slots=True)
class Body:
    """The part of a table below its header."""

    table: Table
    options: ReadOptions
    start: int
    width: int
    head: Chunk = field(init=False)
    shape: Callable[[int], Shape] = field(init=False)  # Of a column's first values.

    def __post_init__(self) -> None:
        self.head = Chunk.of([row for row in self.table.head if row.number >= self.start], self.width)
        self.shape = cache(lambda column: shape_of(self.head.column(column)))

    @property
    def place(self) -> Place:
        return self.table.place

    def chunks(self) -> Iterator[Chunk]:
        return self.table.chunks(self.start, self.width, reporting=True)

    def survey(self, columns: Sequence[int]) -> Iterator[list[str]]:
        """An extra pass over these columns, for a question that only the whole file can answer."""
        for chunk in self.table.chunks(self.start, self.width, reporting=False):
            yield list(chain.from_iterable(map(chunk.column, columns)))
