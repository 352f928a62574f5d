"""Excel workbooks, as tables of text. They are read whole, so their size is checked first."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from posixpath import basename
from typing import Any

from defusedxml import ElementTree
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from stream_app.files.formats.source import Source
from stream_app.files.formats.table import TableRow
from stream_app.files.refusal import FileError, WrongFileError

MAX_BYTES = 64 << 20
MAX_UNPACKED_BYTES = 256 << 20
MAX_COMPRESSION = 100
MAX_CELLS = 10_000_000

_ROW_NUMBER = re.compile(rb"""\sr=["'][A-Za-z]*(\d+)["']""")
_COLUMN_LETTERS = re.compile(rb"""\sr=["']([A-Za-z]+)\d""")
_EMPTY_ELEMENT = re.compile(rb"<(?:\w+:)?(?:c|row)\s[^<>]*/>|<(?:\w+:)?row\s[^<>]*>(?=\s*<(?:\w+:)?c\s+r=)")
_DAMAGE = CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, LookupError, ValueError, EOFError
_PERCENT_FORMATS = {"9", "10"}  # Built into Excel.


def read_sheets(source: Source, asked: tuple[str, ...]) -> Iterator[tuple[str, list[TableRow]]]:
    """Each sheet's name and rows: those `asked` for, or all."""
    content = source.whole(MAX_BYTES, "a workbook")
    try:
        percentages = _inspect(zipfile.ZipFile(io.BytesIO(content)), source) if content.startswith(b"PK") else {}
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        wanted = {name.strip().casefold() for name in asked}
        chosen = [name for name in names if not asked or name.strip().casefold() in wanted]
        if asked and not chosen:
            raise WrongFileError(source.name, f"it has no sheet {' or '.join(asked)}; it has {', '.join(names)}")
        for name in chosen:
            values = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = [TableRow(number, list(map(_text, row))) for number, row in enumerate(values, 1)]
            for row, column in percentages.get(name, ()):
                if row < len(values) and column < len(values[row]) and type(values[row][column]) in (float, int):
                    rows[row].cells[column] = f"{Decimal(rows[row].cells[column]).scaleb(2):f}%"
            yield name, rows
    except BaseException as error:
        # A panic in calamine is no Exception, and its class cannot be imported.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        raise FileError(source.name, f"it is damaged, has a password or is not a workbook: {error}") from None


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, date) and not isinstance(value, datetime):
        return f"{value} 00:00:00"  # Excel does not tell a date from its midnight.
    return str(value)


def _inspect(archive: zipfile.ZipFile, source: Source) -> dict[str, list[tuple[int, int]]]:
    """Refuses what would not fit in memory. Gives each sheet's cells that show as percentages, which calamine hides."""
    members = archive.infolist()
    unpacked = sum(member.file_size for member in members)
    packed = sum(member.compress_size for member in members)
    if unpacked > MAX_UNPACKED_BYTES or unpacked > max(MAX_COMPRESSION * packed, 16 << 20):
        raise FileError(
            source.name,
            f"it unpacks from {packed:,} to {unpacked:,} bytes; the limit for a workbook is "
            f"{MAX_UNPACKED_BYTES >> 20} MiB and {MAX_COMPRESSION} times its size. Save it as CSV",
        )
    if "xl/workbook.xml" not in archive.namelist() or any(member.flag_bits & 1 for member in members):
        raise WrongFileError(source.name, "it is packed but not an xlsx workbook: unpack it, or save it as xlsx")
    parts = {basename(name): name for name in archive.namelist()}
    links = {link.get("Id"): link.get("Target") for link in _xml(archive, parts["workbook.xml.rels"])}
    styles = _percent_styles(_xml(archive, parts["styles.xml"])) if "styles.xml" in parts else []
    percentages = {}
    for sheet in _xml(archive, "xl/workbook.xml").iterfind(".//{*}sheet"):
        target = next((links[value] for key, value in sheet.items() if key.endswith("}id")), "")
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        if (cells := _extent(xml)) > MAX_CELLS:
            raise FileError(
                source.name,
                f"sheet {sheet.get('name')} spans {cells:,} cells; the limit is {MAX_CELLS:,}. "
                "Delete any stray far cells, or save it as CSV",
            )
        percentages[sheet.get("name")] = _cells_in_styles(xml, styles)
    return percentages


def _xml(archive: zipfile.ZipFile, name: str) -> Any:
    return ElementTree.fromstring(archive.read(name))


def _extent(xml: bytes) -> int:
    """The rectangle around the cells with values, all of which calamine allocates."""
    filled = _EMPTY_ELEMENT.sub(b"", xml)
    rows = max(map(int, set(_ROW_NUMBER.findall(filled))), default=0)
    return rows * max(map(_column_number, set(_COLUMN_LETTERS.findall(filled))), default=0)


def _percent_styles(styles: Any) -> list[int]:
    formats = _PERCENT_FORMATS | {
        custom.get("numFmtId")
        for custom in styles.iterfind("{*}numFmts/*")
        if "%" in re.sub(r'"[^"]*"|[\\_].', "", custom.get("formatCode", ""))
    }
    return [i for i, style in enumerate(styles.iterfind("{*}cellXfs/*")) if style.get("numFmtId") in formats]


def _cells_in_styles(xml: bytes, styles: list[int]) -> list[tuple[int, int]]:
    if not styles:
        return []
    cell = rf'<(?:\w+:)?c(?=[^<>]*\ss="(?:{"|".join(map(str, styles))})")[^<>]*\sr="([A-Z]+)(\d+)"'
    return [(int(row) - 1, _column_number(letters) - 1) for letters, row in re.findall(cell.encode(), xml)]


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters.upper()[:4])))
