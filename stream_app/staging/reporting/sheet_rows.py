"""The rows of a worksheet, written as XML.

XlsxWriter takes several microseconds a cell, which is half a minute for a bank's book. So it writes all else of a
workbook, with one placeholder row in each table, and `with_rows` puts the real rows in the place of that.
"""

import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from functools import lru_cache
from typing import IO, Any, NamedTuple
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

MAX_CELL_CHARACTERS = 32_767

_DAY_ZERO = date(1899, 12, 30).toordinal()
_CELL = re.compile(r'<c r="([A-Z]+)\d+"( s="\d+")?')
# What XML cannot hold, and an underscore that would be taken for the start of such an escape.
_TO_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


class SheetRows(NamedTuple):
    """A value is a number, a boolean, a date, a text, a tuple of texts, or None for an empty cell."""

    length: int
    rows: Iterable[Sequence[Any]]


def write_placeholder(sheet: Any, line: int, columns: int, date_style: Any) -> None:
    """As a sheet's last row. Its cells show which style each column has, and one more shows that of a date."""
    sheet.write_row(line, 0, [0] * columns)
    sheet.write_number(line, columns, 0, date_style)


def with_rows(workbook: bytes, tables: Mapping[int, SheetRows]) -> bytes:
    """The workbook with each placeholder replaced. `tables` is by the number of the sheet, from 1."""
    by_file, content = {f"xl/worksheets/sheet{number}.xml": rows for number, rows in tables.items()}, io.BytesIO()
    with ZipFile(io.BytesIO(workbook)) as source, ZipFile(content, "w", ZIP_DEFLATED, compresslevel=1) as target:
        for name in source.namelist():
            table = by_file.get(name)
            with target.open(name, "w", force_zip64=bool(table and table.length > 500_000)) as file:  # Near 2 GB.
                if table:
                    _write_sheet(file, source.read(name).decode(), table)
                else:
                    file.write(source.read(name))
    return content.getvalue()


def _write_sheet(file: IO[bytes], xml: str, table: SheetRows) -> None:
    head, _, rest = xml.rpartition('<row r="')
    placeholder, _, tail = rest.partition("</row>")
    *columns, (_, date_style) = _CELL.findall(placeholder)
    first = int(placeholder.partition('"')[0])
    extent = f'<dimension ref="A1:{columns[-1][0]}{first + table.length - 1}"/>'
    file.write(re.sub("<dimension [^>]*>", extent, head).encode())
    for line, row in enumerate(table.rows, first):
        number, cells = str(line), []
        for (column, style), value in zip(columns, row, strict=True):
            if isinstance(value, float) and math.isfinite(value):
                cells.append(f'<c r="{column}{number}"{style}><v>{value:.16G}</v></c>')
            elif value is not None:
                cells.append(f'<c r="{column}{number}"{_cell_from_style(value, style, date_style)}')
        file.write(f'<row r="{number}">{"".join(cells)}</row>'.encode())
    file.write(tail.encode())


@lru_cache(maxsize=1_024, typed=True)
def _cell_from_style(value: object, style: str, date_style: str) -> str:
    """A cell's XML from its style on. Text is an inline string, which a spreadsheet never takes for a formula."""
    if isinstance(value, bool):
        return f'{style} t="b"><v>{value:d}</v></c>'
    if isinstance(value, int):
        return f"{style}><v>{value}</v></c>"
    if isinstance(value, date):
        return f"{date_style}><v>{value.toordinal() - _DAY_ZERO}</v></c>"
    text = ("; ".join(value) if isinstance(value, tuple) else str(value))[:MAX_CELL_CHARACTERS]
    text = escape(_TO_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text))
    return f'{style} t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
