"""A report's tables as a workbook. Dates are dates, and text stays text even if it looks like a formula."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import Any

import xlsxwriter
from msgspec import structs

from stream_app.errors import CannotRunError
from stream_app.events.stage import AMOUNTS
from stream_app.staging.reporting.disclosure import CLASSES
from stream_app.staging.reporting.report import Headline, ReportTable
from stream_app.staging.reporting.sheet_rows import SheetRows, with_rows, write_placeholder

MAX_SHEET_ROWS = 1_048_576 - 2

_AMOUNTS = {*AMOUNTS, *CLASSES, "net", "total", "opening_ecl", "change_in_ecl", "amortised_cost", "reserve"}
_SHARES = {"pd_12m", "pd_lifetime", "lapd", "lmpd", "lfpd", "measured", "reference", "coverage"}
_SHARES |= {"share_in_stage_2", "share_in_stage_3"}
_DATES_AS_TEXT = {"time", "pd_date", "reference_date", "fair_value_date"}
_WIDTHS = {"reasons": 80, "cause": 44, "pd_detail": 36}
_WIDTHS |= dict.fromkeys(("id", "instrument", "entity", "movement", "grade", "policy"), 26)


class Styles:
    """The cell formats of one workbook."""

    def __init__(self, workbook: Any) -> None:
        self.bold = workbook.add_format({"bold": True})
        self.amount, self.share, self.date, self.number = (
            workbook.add_format({"num_format": pattern}) for pattern in ("#,##0.00", "0.000%", "yyyy-mm-dd", "0.000000")
        )

    def of(self, field: str) -> Any:
        return self.amount if field in _AMOUNTS else self.share if field in _SHARES else None


@contextmanager
def new_workbook(content: io.BytesIO) -> Iterator[tuple[Any, Styles]]:
    """Each sheet must be written row by row, from the top."""
    with xlsxwriter.Workbook(content, {"constant_memory": True}) as workbook:
        yield workbook, Styles(workbook)


def write_value(sheet: Any, line: int, place: int, value: object, styles: Styles, style: Any = None) -> None:
    if isinstance(value, str | tuple):
        sheet.write_string(line, place, value if isinstance(value, str) else "; ".join(value))
    elif isinstance(value, date):
        sheet.write_datetime(line, place, value, styles.date)
    elif value is not None:
        sheet.write(line, place, value, style)


def workbook_bytes(tables: Sequence[ReportTable]) -> bytes:
    """A sheet for each table. Raises CannotRunError if one has too many rows."""
    if (rows := max(len(table.rows) for table in tables)) > MAX_SHEET_ROWS:
        raise CannotRunError(f"a sheet cannot hold {rows:,} rows: export the tables as CSV")
    content, rows_of = io.BytesIO(), {}
    with new_workbook(content) as (workbook, styles):
        for number, table in enumerate(tables, 1):
            sheet = workbook.add_worksheet("FVOCI" if table.name == "fvoci" else table.name.capitalize())
            sheet.write_string(0, 0, table.title, styles.bold)
            if table.kind is Headline:
                _write_sideways(sheet, table, styles)
            else:
                _write_heading(sheet, table, styles)
                rows_of[number] = SheetRows(len(table.rows), _values(table))
    return with_rows(content.getvalue(), rows_of)


def _write_heading(sheet: Any, table: ReportTable, styles: Styles) -> None:
    fields = table.kind.__struct_fields__
    for place, field in enumerate(fields):
        sheet.set_column(place, place, _WIDTHS.get(field, 18), styles.of(field))
    sheet.write_row(1, 0, fields, styles.bold)
    sheet.freeze_panes(2, 0)
    write_placeholder(sheet, 2, len(fields), styles.date)


def _values(table: ReportTable) -> Iterator[list[Any]]:
    dated = [place for place, field in enumerate(table.kind.__struct_fields__) if field in _DATES_AS_TEXT]
    for row in table.rows:
        values = list(structs.astuple(row))
        for place in dated:
            values[place] = values[place] and _as_date(values[place])
        yield values


def _write_sideways(sheet: Any, table: ReportTable, styles: Styles) -> None:
    """A line for each field and a column for each row, which suits a summary."""
    sheet.set_column(0, len(table.rows), 24)
    for line, field in enumerate(table.kind.__struct_fields__, 1):
        label = field.replace("_", " ").capitalize().replace("Ecl", "ECL").replace("ecl", "ECL")
        sheet.write_string(line, 0, label.replace("stage", "Stage"), styles.bold)
        for place, row in enumerate(table.rows, 1):
            write_value(sheet, line, place, getattr(row, field), styles, styles.of(field))


def _as_date(text: str) -> date | str:
    """Events that were read from a file may hold anything."""
    try:
        return date.fromisoformat(text[:10])
    except ValueError:
        return text
