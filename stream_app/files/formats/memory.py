"""Tables whose columns are already in memory, as a data frame's are. Their values are read as a file's text is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache, partial
from typing import Any

import numpy as np

from stream_app.events.fields import Event
from stream_app.files.formats.table import HEAD_ROWS, Chunk, Table, TableRow
from stream_app.files.report import Place

_CELLS_IN_A_CHUNK = 200_000
_EMPTY = ("nan", "NaN", "NaT", "<NA>", "None")  # As `str` writes the missing values of numpy, pandas and Python.


@dataclass(frozen=True, slots=True, eq=False)
class MemoryTable:
    """What a `Reader` takes in place of a path.

    `name` stands for the file's name. A title is any value, or a tuple with a part for each row of a header of several
    rows. A column is a list, or an array of numpy, Polars or Arrow; all have one length. The header comes first in
    row numbers, so under plain titles the first value is in row 2.
    """

    name: str
    titles: Sequence[object]
    columns: Sequence[Any]


@dataclass(frozen=True, slots=True, eq=False)
class MemoryEvents:
    """Events that already have their types, in place of a path. A row number is a position in the list, from 0."""

    name: str
    events: Sequence[Event]


class ColumnTable(Table):
    writes_decimal_points = True

    def __init__(self, place: Place, table: MemoryTable) -> None:
        self.place = place
        self._columns = table.columns
        if len(table.titles) != len(table.columns) or len(set(map(len, table.columns))) > 1:
            raise place.error("each column needs one title, and all columns one length")
        self._length = len(table.columns[0]) if table.columns else 0
        titles = [title if isinstance(title, tuple) else (title,) for title in table.titles]
        self._depth = max(map(len, titles), default=0)
        header = [[*map(value_text, title), *[""] * (self._depth - len(title))] for title in titles]
        columns = [above + self._texts(0, HEAD_ROWS, j) for j, above in enumerate(header)]
        rows = [TableRow(n, [cell.strip() for cell in cells]) for n, cells in enumerate(zip(*columns, strict=True), 1)]
        self.head = [row for row in rows if any(row.cells)]

    def chunks(self, start: int, width: int, reporting: bool) -> Iterator[Chunk]:
        if header := [row for row in self.head if start <= row.number <= self._depth]:
            yield Chunk.of(header, width)
        step = max(_CELLS_IN_A_CHUNK // width, 1_000)
        for first in range(max(start - self._depth - 1, 0), self._length, step):
            end = min(first + step, self._length)
            yield Chunk(np.arange(first, end) + self._depth + 1, cache(partial(self._texts, first, end)))

    def _texts(self, first: int, end: int, column: int) -> list[str]:
        values = self._columns[column][first:end]
        if isinstance(values, np.ndarray) and values.dtype.kind == "M":
            return list(np.where(np.isnat(values), "", np.datetime_as_string(values, unit="us")).tolist())
        if isinstance(values, np.ndarray) and values.dtype == np.float32:
            values = values.astype(str).astype(np.float64)  # Else 101.3 would read as 101.30000305.
        as_list = next(filter(None, (getattr(values, name, None) for name in ("to_pylist", "tolist", "to_list"))), None)
        return list(map(value_text, as_list() if as_list else values))


def value_text(value: object) -> str:
    """A value as a CSV file would have it. A list's items are separated by semicolons.

    >>> [value_text(value) for value in (100.0, float("nan"), None, date(2024, 1, 15), ["A", "B"])]
    ['100', '', '', '2024-01-15', 'A; B']
    """
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return "; ".join(map(value_text, value))
    if (text := str(value)) in _EMPTY:
        return ""
    return text if isinstance(value, date) else text.removesuffix(".0")
