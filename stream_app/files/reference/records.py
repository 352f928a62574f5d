"""Tables with a row per event, such as a portfolio. Columns are matched to the event's own fields."""

import dataclasses
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import msgspec
from msgspec import inspect

from stream_app.errors import InvalidEventError
from stream_app.events.coercion import TIME_TYPE, plain_type
from stream_app.events.credit_event import CreditEvent
from stream_app.events.entity import Entity
from stream_app.events.fields import Event
from stream_app.events.instrument import Instrument
from stream_app.files.cells.date_text import is_date
from stream_app.files.cells.dates import Dates, time_text
from stream_app.files.cells.number_text import NumberColumns, is_missing
from stream_app.files.cells.shapes import filled
from stream_app.files.cells.units import AMOUNT, FRACTION, PERCENTAGE, RATE, SPREAD, Quantity, Scale
from stream_app.files.clues import with_clues
from stream_app.files.declared import title_row
from stream_app.files.formats.delimited import is_comment
from stream_app.files.formats.table import Body, Chunk, Table, TableRow
from stream_app.files.formats.text import clean_text
from stream_app.files.frame import columns_named, is_unit_row
from stream_app.files.options import ReadOptions
from stream_app.files.report import listed
from stream_app.files.vocabulary import (
    ALIASES,
    CURRENT_RATING,
    FIELD_SYNONYMS,
    FIRST_RATING,
    VALUE_SYNONYMS,
    DeclaredTitle,
    one_of,
    tenor_text,
    title_key,
    word_key,
    words_in,
)

_TRUTHS = {**dict.fromkeys(("true", "yes", "y", "1", "x"), True), **dict.fromkeys(("false", "no", "n", "0"), False)}
_TIDY: dict[str, Callable[[str], str]] = {
    "currency": str.upper,
    "tenor": tenor_text,
    "agency": lambda text: text.replace("’", "'"),
}
_CHANGE_A_LOAN = {"outstanding", "balance", "rate", "status", "default", "defaulted", "arrears", "overdue", "stage"}

RowFields = dict[str, Any]  # One row's values, by the name of their field.


@dataclass(frozen=True, slots=True)
class RecordLayout:
    kind: type[Event]
    body: Body
    titles: TableRow
    columns: dict[str, int]  # By field. Any other name is for the caller to take out of each record.
    other_types: tuple[tuple[str, object], ...] = ()  # For those other names, and for fields that the caller converts.
    given: RowFields = dataclasses.field(default_factory=dict)  # The fields that no column has, for every row.

    @property
    def missing(self) -> list[str]:
        return [
            name
            for name, field in _fields(self.kind).items()
            if field.required and name not in self.columns | self.given
        ]


@cache
def _fields(kind: type[Event]) -> dict[str, inspect.Field]:
    info = plain_type(inspect.type_info(kind))
    assert isinstance(info, inspect.StructType)
    return {field.name: field for field in info.fields}


def find_records(table: Table, options: ReadOptions, kind: type[Event]) -> RecordLayout | None:
    """The columns that would hold the fields of `kind`. Some that it needs may be `missing`.

    The header is the first of the rows that name the most fields.
    """
    # An optional time changes what the row means, so a column called "Date" must not pass for it.
    names = {
        name: (title_key(name)[0], *(FIELD_SYNONYMS.get(name, ()) if field.required or name != "time" else ()))
        for name, field in _fields(kind).items()
    }
    if "rating" in names:
        names["rating"] = CURRENT_RATING if kind is CreditEvent else FIRST_RATING
    if kind is Entity:  # A ticker is the name only where there is no other.
        names["entity"] = tuple(sorted(names["entity"], key=ALIASES.__contains__))
    matches = [{} if any(map(is_date, row.cells)) else columns_named(row, names) for row in table.head[:50]]
    fullest = title_row(table)
    if not any(matches) and not fullest:
        return None
    i = max(range(len(matches)), key=lambda i: (len(matches[i]), table.head[i] is fullest))
    last = i + (i + 1 < len(table.head) and is_unit_row(table.head[i + 1]))
    body = Body(table, options, table.number_after(table.head[last]), len(table.head[i].cells))
    open_fields = [name for name, field in _fields(kind).items() if field.required or name != "time"]
    if kind is not CreditEvent:  # Only a title can say whether a loan's rating is today's or that at recognition.
        open_fields = [name for name in open_fields if name != "rating"]
    else:  # A row's own id is no instrument.
        open_fields.remove("instrument")
        if "instrument" in matches[i] and "kind" not in matches[i]:
            matches[i] = {n: j for n, j in matches[i].items() if title_key(table.head[i].cell(j))[0] != "id"}
    columns = with_clues(matches[i], open_fields, table.head[i], body)
    if kind is Instrument and "instrument" not in columns and "entity" in columns:
        columns |= _id_declared_as_entity(table.head[i], columns["entity"], body)
    given = {"entity": options.entity} if options.entity and "entity" not in columns else {}
    return RecordLayout(kind, body, table.head[i], columns, given=given)


def _id_declared_as_entity(titles: TableRow, column: int, body: Body) -> dict[str, int]:
    """A tape with no borrowers can use its loans' ids for both."""
    alone = TableRow(titles.number, [str(title) if j == column else "" for j, title in enumerate(titles.cells)])
    found = with_clues(columns_named(alone, {"instrument": FIELD_SYNONYMS["instrument"]}), ["instrument"], alone, body)
    return found if isinstance(titles.cell(column), DeclaredTitle) else {}


def read_records(layout: RecordLayout) -> Iterator[tuple[int, RowFields]]:
    """Each row's number and fields, in the types of the event. An empty cell gives no field."""
    body, place = layout.body, layout.body.place
    titles = {name: layout.titles.cell(j) for name, j in layout.columns.items()}
    if renamed := [f"{title} as {name}" for name, title in titles.items() if title != name]:
        place.note(f"columns read: {listed(renamed, 12)}")
    if unused := [title for j, title in enumerate(layout.titles.cells) if title and j not in layout.columns.values()]:
        place.note(f"columns not used: {listed(unused, 12)}")
    for title in unused if layout.kind is Instrument else ():
        if _CHANGE_A_LOAN.intersection(words := words_in(title)) and "fx" not in words:
            place.note(f"WARNING: column {title} is not used, but may change the result (to use it, give --column)")
    ids = filled(body.head.column(layout.columns["instrument"])) if layout.kind is Instrument else []
    if len(set(ids)) < len(ids) and not layout.columns.keys() & {"time", "as_of"}:
        place.note(f"WARNING: some rows have the same {titles['instrument']}, so each replaces the one before it")
    if _is_a_day_of_issue(titles.get("recognised", "")):
        place.note(f"WARNING: {titles['recognised']} is taken as the day of recognition, which for a purchase is later")
    cells = _Cells(layout)
    for chunk in body.chunks():
        columns = {name: cells.values(name, chunk) for name in layout.columns}
        for i, (row, first) in enumerate(zip(chunk.numbers.tolist(), chunk.column(0), strict=True)):
            record = {name: values[i] for name, values in columns.items() if values[i] is not None}
            errors = [value for value in record.values() if isinstance(value, InvalidEventError)]
            header_again = first == layout.titles.cell(0) and all(
                chunk.column(j)[i] == layout.titles.cell(j) for j in range(body.width)
            )
            if not record or (is_comment(first) and len(record) == 1) or header_again:
                continue
            if errors:
                place.reject(row, errors[0].reason, errors[0].detail)
            else:
                yield row, layout.given | record


def _is_a_day_of_issue(title: str) -> bool:
    words = set(words_in(title))
    return not isinstance(title, DeclaredTitle) and "loan" not in words and bool(words & {"issue", "accrual", "dated"})


def to_event(record: RowFields, kind: type[Event]) -> Event:
    """Raises InvalidEventError if a required field is empty or a value does not fit its field."""
    if empty := [name for name, field in _fields(kind).items() if field.required and name not in record]:
        raise InvalidEventError("field", f"{' and '.join(empty)} must not be empty")
    try:
        return msgspec.convert(record, kind)
    except msgspec.ValidationError as error:
        raise InvalidEventError("field", str(error)) from None


class _Cells:
    def __init__(self, layout: RecordLayout) -> None:
        self._layout, fields = layout, _fields(layout.kind)
        types = {name: plain_type(field.type) for name, field in fields.items() if name in layout.columns}
        types |= {name: inspect.type_info(kind) for name, kind in layout.other_types}
        self._types = {name: types.get(name, inspect.StrType()) for name in layout.columns}
        self._required = {name for name, field in fields.items() if field.required}
        dated = [j for name, j in layout.columns.items() if self._types[name] in (TIME_TYPE, inspect.DateType())]
        numeric = {name: j for name, j in layout.columns.items() if _is_numeric(self._types[name])}
        self._dates = Dates(layout.body, dated)
        numbers = NumberColumns(layout.body, list(numeric.values()))
        self._scales = {name: Scale(numbers, _quantity_of(name), [j]) for name, j in numeric.items()}

    def values(self, name: str, chunk: Chunk) -> list[Any]:
        """None for an empty cell, and the error for a bad one."""
        column = self._layout.columns[name]
        texts, title = chunk.column(column), self._layout.titles.cell(column)
        if name.endswith("_per_year"):
            texts = [VALUE_SYNONYMS.get(word_key(text), text) for text in texts]
        if name not in self._scales:
            return list(map(cache(lambda text: self._value(name, clean_text(text))), texts))
        unit = title_key(title)[1]
        numbers, invalid = self._scales[name].read(texts, title, unit, strict=True)
        whole = not isinstance(self._types[name], inspect.FloatType)
        values: list[Any] = [
            None if math.isnan(n) else int(n) if whole and n == int(n) else n for n in numbers.tolist()
        ]
        for i, detail in invalid.items():
            values[i] = InvalidEventError("field", detail)
        return values

    def _value(self, name: str, text: str) -> Any:
        kind = self._types[name]
        # NA and ND are tickers too.
        if not text or (is_missing(text) and (text[0] == "#" or name not in self._required)):
            return None
        try:
            return self._converter(name, kind)(text)
        except InvalidEventError as error:
            return error

    def _converter(self, name: str, kind: inspect.Type) -> Callable[[str], Any]:
        if kind == TIME_TYPE:
            return lambda text: time_text(self._dates.time(text, name))
        if isinstance(kind, inspect.DateType):
            return lambda text: self._dates.day(text, name)
        if isinstance(kind, inspect.BoolType):
            return lambda text: _TRUTHS[one_of(name, text, _TRUTHS)]
        if isinstance(kind, inspect.LiteralType):
            return lambda text: one_of(name, VALUE_SYNONYMS.get(word_key(text), text), list(map(str, kind.values)))
        return _TIDY.get(name, str)


def _is_numeric(kind: inspect.Type) -> bool:
    numbered = isinstance(kind, inspect.LiteralType) and isinstance(kind.values[0], int)
    return numbered or isinstance(kind, inspect.FloatType | inspect.IntType)


def _quantity_of(field: str) -> Quantity:
    """Units are in the fields' names."""
    if field.endswith("price_pct"):  # A bond in default may be worth 1.5.
        return PERCENTAGE._replace(noun=f"{field} values", flag="", bands={math.inf: "percent"})
    if field.endswith("_pct"):
        return (RATE if re.match("coupon|eir|rate", field) else PERCENTAGE)._replace(noun=f"{field} values")
    if field.endswith("_bp"):
        return SPREAD
    if re.search("(^|_)pd(_|$)", field):
        return FRACTION._replace(noun=f"{field} values", bands={math.inf: "decimal"})
    return FRACTION._replace(noun=f"{field} values") if field in ("lgd", "recovery", "ccf") else AMOUNT
