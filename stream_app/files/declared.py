"""A table as the user declares it: with `--column`, and with `--date` for a table that has no dates."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

from stream_app.files.cells.date_text import is_date
from stream_app.files.formats.table import Chunk, Table, TableRow
from stream_app.files.kinds import IGNORE, field_named
from stream_app.files.vocabulary import DeclaredTitle, word_key

_HEADER_ROWS = 50


def title_row(table: Table) -> TableRow | None:
    """The first row that is nearly as full as any. None if it has a date, as in a table with no header."""
    rows = table.head[:_HEADER_ROWS]
    fullest = max((sum(map(bool, row.cells)) for row in rows), default=0)
    row = next((row for row in rows if sum(map(bool, row.cells)) >= 0.7 * fullest), None)
    return None if row is None or any(map(is_date, row.cells)) else row


def with_declared_columns(table: Table, fields: Mapping[str, str]) -> Table:
    """`fields` is by title, or by a column's number from 1. A title that this table lacks is passed over."""
    if not fields:
        return table
    head = [TableRow(row.number, list(row.cells)) for row in table.head]
    width, ignored = max(len(row.cells) for row in head), set()
    titles = next((row for row in head if (found := title_row(table)) and row.number == found.number), TableRow(0, []))
    for title, field in fields.items():
        places = _cells_titled(head, title)
        if not places and title.isdecimal() and 0 < int(title) <= width:
            titles.cells.extend([""] * (width - len(titles.cells)))
            places = [(titles, int(title) - 1)]
        for row, column in places:
            table.place.report.unused_flags.pop(f"--column {title}", None)
            if field_named(field) == IGNORE:
                ignored.add(column)
            else:
                row.cells[column] = DeclaredTitle(row.cells[column] or f"column {column + 1}", field_named(field))
    if titles.number == 0 and any(titles.cells):
        head.insert(0, titles)
    head = [TableRow(row.number, ["" if j in ignored else cell for j, cell in enumerate(row.cells)]) for row in head]

    def column_of(chunk: Chunk, column: int) -> list[str]:
        return [""] * len(chunk.numbers) if column in ignored else chunk.column(column)

    return _Edited(table, head, column_of, added=0)


def with_date(table: Table, day: str) -> Table:
    """With a first column that has `day` in each row below the titles."""
    if (titles := title_row(table)) is None:
        return table
    first_cells = {-1: "", 0: DeclaredTitle("--date", "time"), 1: day}
    signs = ((row.number > titles.number) - (row.number < titles.number) for row in table.head)
    head = [TableRow(row.number, [first_cells[sign], *row.cells]) for sign, row in zip(signs, table.head, strict=True)]

    def column_of(chunk: Chunk, column: int) -> list[str]:
        return chunk.column(column - 1) if column else [day] * len(chunk.numbers)

    return _Edited(table, head, column_of, added=1)


def _cells_titled(head: list[TableRow], title: str) -> list[tuple[TableRow, int]]:
    """In the first row that has the title as it is written, or else without regard to case and punctuation."""
    rows = head[:_HEADER_ROWS]
    if title.isdecimal():  # Among numbers, it is no title.
        rows = [row for row in rows[:1] if not any(map(is_date, row.cells))]
    for key in (str.strip, word_key):
        for row in rows:
            if found := [(row, j) for j, cell in enumerate(row.cells) if key(cell) == key(title) != ""]:
                return found
    return []


class _Edited(Table):
    def __init__(
        self, table: Table, head: list[TableRow], column_of: Callable[[Chunk, int], list[str]], added: int
    ) -> None:
        self.place, self.head, self.writes_decimal_points = table.place, head, table.writes_decimal_points
        self._table, self._column_of, self._added = table, column_of, added

    def number_after(self, row: TableRow) -> int:
        return self._table.number_after(row) if row.number else 1

    def chunks(self, start: int, width: int, reporting: bool) -> Iterator[Chunk]:
        for chunk in self._table.chunks(start, width - self._added, reporting):
            yield Chunk(chunk.numbers, partial(self._column_of, chunk))
