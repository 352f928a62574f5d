"""Share prices, from a table with a row for each price or a column for each name."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from stream_app.errors import InvalidEventError
from stream_app.events.fields import clean_name
from stream_app.events.share_price import SharePrice
from stream_app.files.cells.date_text import is_date
from stream_app.files.cells.dates import Dates, time_text
from stream_app.files.cells.number_text import NumberColumns, is_number
from stream_app.files.cells.shapes import filled
from stream_app.files.cells.units import AMOUNT, Scale
from stream_app.files.formats.text import clean_text
from stream_app.files.frame import CODE_LABELS, Frame, columns_named
from stream_app.files.quotes.headings import IGNORED, ROLES, SPREAD_ROLES, read_heading
from stream_app.files.report import listed
from stream_app.files.subjects import says_cds
from stream_app.files.vocabulary import CURRENCY, ENTITY, MATURITY, QUOTE_KEYS, TENOR, title_key

# Of two columns for one name, the one whose title comes first here is used.
_OF_SHARES = ("adjclose", "adjustedclose", "adjcloseprice", "adjusted", "shareprice", "stockprice", "equityprice")
_PRICES = (*_OF_SHARES, *ROLES["last"].split(), "closeprice", "closingprice")
_MEASURES = (*_PRICES, *ROLES[IGNORED].split(), "dividends", "stocksplits", "pxvolume")
_EQUITY = re.compile(r"(\S+)(?: US|( [A-Z]{2}))? Equity")


@dataclass(frozen=True, slots=True)
class ShareLayout:
    frame: Frame
    entity_column: int | None
    names: dict[int, str]  # By column of prices. Empty where the row, a flag or the file's name gives it.
    certain: bool  # Else they could as well be CDS spreads.


def ticker_name(text: str) -> str:
    """A listed company is called by its ticker, and outside the US by its market too.

    >>> ticker_name("ACM US Equity"), ticker_name("COG GR Equity"), ticker_name("Acme")
    ('ACM', 'COG GR', 'Acme')
    """
    return f"{found[1]}{found[2] or ''}" if (found := _EQUITY.fullmatch(text)) else text


def find_shares(frame: Frame) -> ShareLayout | None:
    """The columns that would hold the prices, if this is a table of share prices."""
    keys = [title_key(title)[0] for title in frame.titles.cells]
    taken = {*frame.date_columns, *([] if frame.clock_column is None else [frame.clock_column])}
    found = columns_named(frame.titles, {"entity": ENTITY, "price": _PRICES}, taken)
    # Beside a CDS's or a bond's columns, a price is not what the table is about.
    of_credit = any(map(_is_of_credit, frame.titles.cells))
    said = not of_credit and any(key in _OF_SHARES for key in keys)
    if len(found) == 2:
        own_fields = not of_credit and {"time", "entity", "price"} <= set(keys)
        return ShareLayout(frame, found["entity"], {found["price"]: ""}, said or own_fields)
    best: dict[str, tuple[int, int]] = {}
    rows = [row for row in frame.header if frame.label(row) not in (*CURRENCY, *CODE_LABELS)]
    rows = [row for row in rows if row is frame.titles or _names_columns(frame, row.cells)]
    for j in range(frame.body.width):
        values = filled(frame.body.head.column(j))[:10]
        if j in taken or sum(map(is_number, values)) < len(values) / 2:
            continue
        cells = [cell for row in rows if (cell := row.cell(j)) and not is_date(cell)]
        measures = [key for cell in cells if (key := title_key(cell)[0]) in _MEASURES]
        if len(cells) == 1 and "price" not in found:  # LOW is a ticker too.
            measures = []
        name = next((ticker_name(c) for c in reversed(cells) if title_key(c)[0] not in measures), "")
        if cells and set(measures) <= set(_PRICES):
            rank = min(map(_PRICES.index, measures), default=0)
            best[name] = min(best.get(name, (rank, j)), (rank, j))
    names = {j: name for name, (_, j) in best.items() if not name.startswith(("Unnamed", "#ERROR"))}
    if "price" in found and "" in best:  # The other columns are further facts of the one name.
        names = {best[""][1]: ""}
    listed_only = all(any(_EQUITY.fullmatch(row.cell(j)) for row in rows) for j in names)
    return ShareLayout(frame, None, names, said or listed_only) if names else None


def _is_of_credit(title: str) -> bool:
    is_term = title_key(title)[0] in (*TENOR, *MATURITY, *QUOTE_KEYS["seniority"], "yield", "ytm", "accrued")
    return is_term or says_cds(title) or read_heading(title).role in (*SPREAD_ROLES, "coupon", "recovery")


def _names_columns(frame: Frame, cells: list[str]) -> bool:
    """Whether a header row beside the titles holds names or measures, as against a parameter such as the period."""
    texts = {cell for cell in cells[min(frame.date_columns) + 1 :] if cell and not is_date(cell)}
    return len(texts) > 1 or any(_EQUITY.fullmatch(text) or title_key(text)[0] in _MEASURES for text in texts)


def read_shares(layout: ShareLayout, file_name: str) -> Iterator[tuple[int, SharePrice]]:
    """Each price, with the number of its row."""
    frame, body, place = layout.frame, layout.frame.body, layout.frame.body.place
    names = {j: name or body.options.entity or file_name for j, name in layout.names.items()}
    if layout.entity_column is None:
        place.note(f"share prices of {listed(names.values())}")
    dates = Dates(body, frame.date_columns, clock_apart=frame.clock_column is not None)
    scale = Scale(NumberColumns(body, list(names)), AMOUNT, list(names))
    time_of = cache(lambda text: time_text(dates.time(text)))
    name_of = cache(lambda text: clean_name(ticker_name(clean_text(text)), "entity"))
    for chunk in body.chunks():
        for j, name in names.items():
            prices, invalid = scale.read(chunk.column(j), frame.titles.cell(j), None, strict=False)
            dated_by = frame.dates_of(j) if layout.entity_column is None else frame.date_columns[0]
            days, times = chunk.column(dated_by), frame.time_cells(chunk, dated_by)
            entities = [name] * len(days) if layout.entity_column is None else chunk.column(layout.entity_column)
            for i, (row, price) in enumerate(zip(chunk.numbers.tolist(), prices.tolist(), strict=True)):
                try:
                    if i in invalid and not frame.is_comment_or_header(days[i]):
                        raise InvalidEventError("price", invalid[i])
                    if not math.isnan(price):
                        yield row, SharePrice(time=time_of(times[i]), entity=name_of(entities[i]), price=price)
                except InvalidEventError as error:
                    place.reject(row, error.reason, error.detail)
