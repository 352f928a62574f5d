"""Where a table of dated rows has its header and its dates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from stream_app.files.cells.date_text import is_clock, is_date, read_date
from stream_app.files.cells.number_text import is_missing, is_number
from stream_app.files.formats.delimited import is_comment
from stream_app.files.formats.table import Body, Chunk, Grid, Table, TableRow
from stream_app.files.options import ReadOptions
from stream_app.files.quotes.headings import read_heading
from stream_app.files.vocabulary import (
    CURRENCY,
    MATURITY,
    NOT_TODAY,
    TIME,
    UNITS,
    DeclaredTitle,
    title_key,
    word_key,
    words_in,
)

MAX_TRANSPOSED_CELLS = 10_000_000
CODE_LABELS = ("code", "mnemonic", "ric", "id")


@dataclass(frozen=True, slots=True)
class Frame:
    """A table of dated rows, divided into its header, its columns of dates and its body."""

    body: Body
    header: list[TableRow]  # Every row above the body.
    titles: TableRow  # The one of them that names the columns. Without cells if there is none.
    date_columns: list[int]  # The main one first.
    clock_column: int | None

    def label(self, row: TableRow) -> str:
        """What a header row holds, as the cell above the dates says: "Currency", "Start Date"."""
        return title_key(next((cell for cell in row.cells[: min(self.date_columns) + 1] if cell), ""))[0]

    @property
    def captions(self) -> list[str]:
        """The header's lines that have a single cell, and so speak of the whole table."""
        lines = (row for row in self.header if row is not self.titles and sum(map(bool, row.cells)) == 1)
        return ["".join(row.cells) for row in lines]

    def dates_of(self, column: int) -> int:
        """Bloomberg may give each name its own dates: a column goes with the nearest dates on its left."""
        return max((j for j in self.date_columns if j < column), default=self.date_columns[0])

    def time_cells(self, chunk: Chunk, column: int) -> list[str]:
        """A column of dates, each with its time of day if the table has those in a column of their own."""
        if self.clock_column is None:
            return chunk.column(column)
        cells = zip(chunk.column(column), chunk.column(self.clock_column), strict=True)
        return [f"{day.strip().removesuffix(' 00:00:00')} {clock.strip()}" for day, clock in cells]

    def is_comment_or_header(self, text: str) -> bool:
        """Whether this, in place of a date, marks a comment or the header again, as in joined files."""
        titles = (self.titles.cell(column) for column in self.date_columns)
        return is_comment(text) or (bool(text.strip()) and text.strip("\ufeff ") in titles)


def columns_named(titles: TableRow, names: Mapping[str, Sequence[str]], skip: Iterable[int] = ()) -> dict[str, int]:
    """Each field's column. A field's first name wins over a synonym of any other field."""
    keys = {column: title_key(title)[0] for column, title in enumerate(titles.cells) if column not in skip}
    matches = [
        (-1 if isinstance(titles.cells[column], DeclaredTitle) else synonyms.index(key), column, field)
        for field, synonyms in names.items()
        for column, key in keys.items()
        if key in synonyms
    ]
    found: dict[str, int] = {}
    for _, column, field in sorted(matches):
        if field not in found and column not in found.values():
            found[field] = column
    return found


def is_unit_row(row: TableRow) -> bool:
    """As in "(date), , bp": a second line of the header."""
    cells = [cell for cell in row.cells if cell]
    if any(character.isdigit() for cell in cells for character in cell):
        return False
    return all(cell[0] in "([" for cell in cells) or any(word_key(cell) in UNITS for cell in cells)


def find_frame(table: Table, options: ReadOptions) -> Frame | None:
    """None if the table has no dates. A table whose dates run across is transposed first."""
    frame = _titled(table, options) or _untitled(table, options)
    if frame is None and any(len(set(filter(is_date, row.cells))) > 2 for row in table.head[:20]):
        turned = _transposed(table)
        if frame := _untitled(turned, options):
            table.place.note("the dates run across, so a row number here counts columns")
    return frame


def _titled(table: Table, options: ReadOptions) -> Frame | None:
    """By a title such as "Date", in a row that holds other titles and no dates, right above the data."""
    head = table.head
    for i, row in enumerate(head):
        if sum(map(bool, row.cells)) < 2 or any(map(is_date, row.cells)):
            continue
        timed = sorted((TIME.index(key), j) for j, cell in enumerate(row.cells) if (key := title_key(cell)[0]) in TIME)
        timed = [(rank, j) for rank, j in timed if not _is_of_the_contract(row, j)]
        timed.sort(key=lambda pair: not isinstance(row.cells[pair[1]], DeclaredTitle))
        dated = [j for _, j in timed if _share_dated(head[i + 1 :], j) >= 0.5]
        priced = any(read_heading(cell).role in ("spread", "bid", "upfront") for cell in row.cells)
        if not (dated or (timed and priced)):
            continue
        column, first = (dated or [timed[0][1]])[0], i + 1
        while first < len(head) and _continues_header(head[first], row, column):
            first += 1
        # A parameter such as "Period, D" has more of the header below it.
        above_data = priced or (first < len(head) and _looks_like_data(head[first], column))
        if above_data and not any(_is_data(earlier, column, len(row.cells)) for earlier in head[:i]):
            return _frame(table, options, first, row, column)
    return None


def _is_data(row: TableRow, column: int, width: int) -> bool:
    return len(row.cells) == width and is_date(row.cell(column)) and any(map(is_number, row.cells))


def _looks_like_data(row: TableRow, column: int) -> bool:
    """Even with a bad date, which must be reported and not pass for header."""
    when = row.cell(column)
    has_numbers = any(map(is_number, row.cells[column + 1 :]))
    return bool(read_date(when)) or (has_numbers and any(map(str.isdigit, when)))


def _continues_header(row: TableRow, titles: TableRow, column: int) -> bool:
    if read_date(row.cell(column)) or any(map(is_number, row.cells)):
        return False
    named = [cell for cell in titles.cells if cell]
    names_again = title_key(row.cell(column))[0] in TIME and row.cells != titles.cells
    needs_names = len(set(named)) < len(named) and sum(map(bool, row.cells)) > 1 and not names_again
    fields = any(read_heading(cell).role for cell in row.cells if cell.upper().startswith("PX")) and not names_again
    return needs_names or fields or is_unit_row(row) or word_key(row.cell(column)) in (*CURRENCY, *CODE_LABELS)


def _untitled(table: Table, options: ReadOptions) -> Frame | None:
    """By the first row that has a date, with more dates below it, and a number."""
    head = table.head
    for i, row in enumerate(head):
        filled = [j for j, cell in enumerate(row.cells) if cell]
        for j in filled[:8]:
            # Only in the first column can a number be a date.
            dated = is_date(row.cells[j]) or (j == filled[0] and i and read_date(row.cells[j]))
            others = row.cells[j + 1 :]
            valued = any(map(is_number, others)) or (i and others and all(map(is_missing, others)))
            if dated and valued and _share_dated(head[i:], j) >= 0.8:
                first = next((k + 1 for k in reversed(range(i)) if not _looks_like_data(head[k], j)), 0)
                titles = max(reversed(head[:first]), key=_title_score, default=TableRow(0, []))
                if not _is_of_the_contract(titles, j):
                    return _frame(table, options, first, titles, j)
    return None


def _is_of_the_contract(titles: TableRow, column: int) -> bool:
    """Whether the column's title is that of a date such as a maturity, as against the day of its row."""
    title = titles.cell(column)
    if isinstance(title, DeclaredTitle):
        return title.field != "time"
    if title_key(title)[0] == "effectivedate":  # Beside a maturity, it is when the contract began.
        return any(title_key(other)[0] in MATURITY for other in titles.cells)
    return title_key(title)[0] in MATURITY or not set(words_in(title)).isdisjoint(NOT_TODAY)


def _title_score(row: TableRow) -> tuple[int, int]:
    headings = [read_heading(cell) for cell in row.cells[1:] if cell and not is_date(cell)]
    return sum(bool(heading.role or heading.tenor) for heading in headings), len(headings)


def _share_dated(rows: Sequence[TableRow], column: int) -> float:
    cells = [cell for row in rows if not is_missing(cell := row.cell(column))]
    cells = [cell for cell in cells if not is_comment(cell) and word_key(cell) not in TIME]
    return sum(read_date(cell) is not None for cell in cells) / max(len(cells), 1)


def _frame(table: Table, options: ReadOptions, first: int, titles: TableRow, column: int) -> Frame:
    header, rows = table.head[:first], table.head[first:]
    width = max(len(titles.cells or rows[0].cells), column + 1)
    date_columns, clock_column = [column], None
    for j in range(width):
        key, top = title_key(titles.cell(j))[0], next((row.cell(j) for row in rows if row.cell(j)), "")
        if j == column or _is_of_the_contract(titles, j):
            continue
        if key in (*TIME, "timeofday") and is_clock(top):
            clock_column = j
        elif abs(j - date_columns[-1]) == 1:  # Another date of the same row, with no numbers of its own before it.
            continue
        elif titles.cell(j) == titles.cell(column) != "" or (is_date(top) and _share_dated(rows, j) >= 0.5):
            date_columns.append(j)
    start = table.number_after(header[-1]) if header else 1
    return Frame(Body(table, options, start, width), header, titles, date_columns, clock_column)


def _transposed(table: Table) -> Table:
    width = max(len(row.cells) for row in table.head)
    columns: list[list[str]] = [[] for _ in range(width)]
    full = (row.number for row in table.head if len(row.cells) == width and sum(map(bool, row.cells)) > 1)
    start = next(full, table.head[0].number)
    for chunk in table.chunks(start, width, reporting=True):
        for j, column in enumerate(columns):
            column += chunk.column(j)
        if len(columns[0]) * width > MAX_TRANSPOSED_CELLS:
            raise table.place.error(f"with its dates across, a table may have {MAX_TRANSPOSED_CELLS:,} cells at most")
    return Grid(table.place, [TableRow(number, column) for number, column in enumerate(columns, 1)])
