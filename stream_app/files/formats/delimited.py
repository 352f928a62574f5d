"""CSV and its kin."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, compress, islice, repeat

import numpy as np
from numpy.typing import NDArray

from stream_app.files.cells.date_text import is_date
from stream_app.files.formats.table import HEAD_ROWS, Chunk, Table, TableRow
from stream_app.files.formats.text import MAX_LINE, UNDECODED, UNDECODED_DETAIL, TextFile, clean_text
from stream_app.files.report import Place

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
MAX_LINES_IN_A_ROW = 20
MAX_COLUMNS = 16_384
BLOCK_CHARACTERS_A_COLUMN = 2_048  # Work is done by column, so a wide table needs longer blocks.

_COMMENT = re.compile(r"#(?:[ #]|$)|```|//|sep=.$|(?:sources?|notes?|disclaimer)\s*:|©|copyright ", re.IGNORECASE)
Reject = Callable[[int, str, str], None]


class Delimited(Table):
    def __init__(self, text: TextFile, place: Place) -> None:
        self.place = place
        self._text = text
        lines = chain.from_iterable(block.split("\n")[:-1] for block in text.blocks())
        first = list(islice(lines, 2 * HEAD_ROWS))
        self._delimiter = max(DELIMITERS, key=lambda delimiter: _delimiter_score(first[:40], delimiter))
        self.writes_decimal_points = self._delimiter == ","
        if self._delimiter != ",":
            place.note(f"cells are separated by {DELIMITERS[self._delimiter]}")
        rows, _ = self._split(first, 1, _ignore, last=True)
        self._next_lines = {row.number: row.number + 1 + "".join(row.cells).count("\n") for row in rows}
        self.head = [TableRow(row.number, list(map(clean_text, row.cells))) for row in rows[:HEAD_ROWS]]
        if any(len(row.cells) > MAX_COLUMNS for row in rows):
            raise place.error(f"a row has more than the limit of {MAX_COLUMNS:,} columns")

    def number_after(self, row: TableRow) -> int:
        return self._next_lines[row.number]

    def chunks(self, start: int, width: int, reporting: bool) -> Iterator[Chunk]:
        reject = self.place.reject if reporting else _ignore
        # Some exporters leave out a row's empty last cells. Elsewhere a short row has been cut off.
        lengths = [len(row.cells) for row in self.head if row.number >= start]
        ragged = sum(length < width for length in lengths) > max(2, len(lengths) / 10)
        number, open_row = 1, ""
        blocks = self._text.blocks(reporting, at_least=min(width * BLOCK_CHARACTERS_A_COLUMN, MAX_LINE))
        for block in chain(blocks, [""]):
            text, open_row = open_row + block, ""
            if number < start:
                *skipped, text = text.split("\n", start - number)
                number += len(skipped)
            count = text.count("\n")
            chunk = self._regular(text, np.arange(number, number + count), width)
            if chunk is None and not ragged:
                chunk = self._mostly_regular(text, number, width, reject)
            if chunk:
                yield chunk
            elif count:
                lines = text.split("\n")[:-1]
                rows, count = self._split(lines, number, reject, last=not block)
                open_row = "".join(line + "\n" for line in lines[count:])
                if rows := [row for row in rows if _fits(row, width, ragged, reject)]:
                    yield Chunk.of(rows, width)
            number += count

    def _regular(self, text: str, numbers: NDArray[np.int64], width: int) -> Chunk | None:
        """The usual block, in which every line is a row of the right length, without a step per row in Python."""
        if not (count := len(numbers)) or (not text.isascii() and UNDECODED.search(text)):
            return None
        if '"' in text:
            try:
                rows = list(self._reader(text.split("\n")[:-1]))
            except csv.Error:
                return None
            even = len(rows) == count and set(map(len, rows)) == {width}
            return Chunk.end_to_end(numbers, list(chain.from_iterable(rows)), width) if even else None
        # Each line end becomes a cell of its own, so one slice shows whether all rows have the same length.
        cells = text.replace("\n", f"{self._delimiter}\n{self._delimiter}").split(self._delimiter)
        cells.pop()
        even = len(cells) == count * (width + 1) and cells[width :: width + 1].count("\n") == count
        return Chunk.end_to_end(numbers, cells, width + 1) if even else None

    def _mostly_regular(self, text: str, number: int, width: int, reject: Reject) -> Chunk | None:
        """As `_regular`, for a block that also has empty lines, comments or short rows. Only those are read singly."""
        lines = text.split("\n")[:-1]
        lengths = 1 + np.fromiter(map(str.count, lines, repeat(self._delimiter)), np.int64, len(lines))
        if '"' in text or (lengths > width).any():
            return None
        full = lengths == width
        chunk = self._regular("\n".join(compress(lines, full.tolist())) + "\n", number + full.nonzero()[0], width)
        for i in (~full).nonzero()[0].tolist() if chunk else ():
            for row in self._split([lines[i]], number + i, reject, last=True)[0]:
                _fits(row, width, False, reject)
        return chunk

    def _split(self, lines: list[str], number: int, reject: Reject, last: bool) -> tuple[list[TableRow], int]:
        """The rows, and how many lines they took: a quoted cell may go on in the next block. Skips empty rows."""
        rows, i = [], 0
        while i < len(lines):
            cells, taken = lines[i].split(self._delimiter), 1
            if '"' in lines[i]:
                reader = self._reader([line.rstrip(" ") + "\n" for line in lines[i : i + MAX_LINES_IN_A_ROW]])
                try:
                    cells, taken = next(reader), reader.line_num  # type: ignore[attr-defined]
                except csv.Error:
                    if not last and i + MAX_LINES_IN_A_ROW > len(lines):
                        break
                    reject(number + i, "malformed", "a quotation mark is not closed, or has text after it")
                    cells = []
            if UNDECODED.search("".join(cells)):
                reject(number + i, "encoding", UNDECODED_DETAIL)
            elif any(map(str.strip, cells)) and not lines[i].startswith(("```", "sep=")):
                rows.append(TableRow(number + i, cells))
            i += taken
        return rows, i

    def _reader(self, lines: list[str]) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text.strip()))


def _fits(row: TableRow, width: int, ragged: bool, reject: Reject) -> bool:
    length = len(row.cells)
    if length == width or (ragged if length < width else not any(map(str.strip, row.cells[width:]))):
        return True
    is_prose = length == 1 and row.cells[0].count(" ") >= 8  # Such as a disclaimer below the table.
    if not (is_prose or is_comment(row.cells[0])):
        reject(row.number, "malformed", f"it has {length} cell{'s' * (length != 1)}, but the header has {width}")
    return False


def _delimiter_score(lines: list[str], delimiter: str) -> int:
    """Higher is likelier: the right delimiter gives rows of one length, with dates in cells of their own."""
    try:
        rows = [next(csv.reader([line[:10_000]], delimiter=delimiter), []) for line in lines]
    except csv.Error:
        return 0
    rows = [row for row in rows if len(row) > 1]
    commonest = max(Counter(map(len, rows)).values(), default=0)
    return commonest + sum(any(map(is_date, row[:50])) for row in rows)


def _ignore(row: int, reason: str, detail: str) -> None:
    pass
