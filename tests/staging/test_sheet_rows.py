"""The rows that we write ourselves, as two other libraries read them."""

import io
from datetime import datetime

import openpyxl
from msgspec import Struct
from python_calamine import CalamineWorkbook

from stream_app.staging.reporting.report import ReportTable
from stream_app.staging.reporting.workbook import workbook_bytes

TEXTS = ["<b>&amp;</b>", " padded ", "two\nlines", "bell\x07", "_x0041_", "=1+1", "Société 株式会社 🏦", '<row r="9">']


class Line(Struct):
    entity: str
    ecl: float | None
    stage: int
    watch: bool
    time: str
    reasons: tuple[str, ...]


def workbook(rows):
    return io.BytesIO(
        workbook_bytes([ReportTable("lines", "Title", Line, rows), ReportTable("none", "Empty", Line, [])])
    )


def test_any_text_comes_back_as_it_was():
    rows = [Line(text, 1.0, 1, True, "", ()) for text in TEXTS]
    read = CalamineWorkbook.from_filelike(workbook(rows)).get_sheet_by_index(0).to_python()
    assert [row[0] for row in read[2:]] == TEXTS


def test_values_keep_their_types_and_their_columns_formats():
    rows = [Line("A", 1234.5, 1, True, "2024-06-30T23:59:59Z", ("a", "b")), Line("B", None, 0, False, "soon", ("c",))]
    book = openpyxl.load_workbook(workbook(rows), read_only=True)
    _, _, first, second = book["Lines"].rows
    assert [cell.value for cell in first] == ["A", 1234.5, 1, True, datetime.fromisoformat("2024-06-30"), "a; b"]
    assert [cell.value for cell in second] == ["B", None, 0, False, "soon", "c"]
    assert [cell.data_type for cell in first] == ["s", "n", "n", "b", "d", "s"]
    assert (first[1].number_format, book["None"].max_row) == ("#,##0.00", 2)
