"""Which columns of a table hold whose quotes: long, a column per name, a column per tenor, or any mix."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from typing import NamedTuple

from stream_app.files.cells.date_text import is_date
from stream_app.files.cells.number_text import NumberColumns, is_missing, is_number, rough_number
from stream_app.files.clues import with_clues
from stream_app.files.formats.table import TableRow
from stream_app.files.frame import CODE_LABELS, Frame, columns_named, is_unit_row
from stream_app.files.quotes.bond_headings import BOND_MEASURES, names_the_measure, read_bond_heading
from stream_app.files.quotes.headings import CURRENCY_SIGNS, IGNORED, ROLES, Heading, read_heading
from stream_app.files.subjects import Subject
from stream_app.files.vocabulary import (
    CURRENCY,
    ENTITY,
    QUOTE_KEYS,
    TIME,
    DeclaredTitle,
    read_months,
    tenor_text,
    title_key,
)

FIELD_OF_ROLE = {
    **dict.fromkeys(("mid", "spread", "conventional", "par", ""), "spread_bp"),
    "last": "last",  # Used where there is neither a spread nor a bid and an ask.
    "bid": "bid_bp",
    "ask": "ask_bp",
    "upfront": "upfront_pct",
    "coupon": "coupon_bp",
    **dict.fromkeys(("recovery", "real recovery"), "recovery"),
}
_TERMS = ("coupon_bp", "recovery")  # One such column serves all the quotes in its row.
_NOT_A_NAME = re.compile(r"unnamed\d*|\d*")
_MERE_ADJECTIVES = ("credit", "closing", "daily", "market", "traded", "composite")  # As in Credit Spread.
_COUNTS = re.compile(r"index|row|no|id|year|month|week|quarter|day|x")  # Over whole numbers. NO is Norway too.


class Column(NamedTuple):
    index: int  # type: ignore[assignment]
    title: str
    heading: Heading

    @property
    def full_title(self) -> str:
        """With the name that another row of the header gives it."""
        return self.title if self.heading.entity in self.title else f"{self.heading.entity} {self.title}".strip()


class SeriesColumns(NamedTuple):
    """The columns that give one quote in each row. `facts` is what the header says of it."""

    facts: Heading
    date_column: int
    prices: dict[str, Column]


class Support(IntEnum):
    """How plainly a table says that its numbers are CDS spreads."""

    ASSUMED = 0  # Bare numbers, or prices.
    SPREAD = 1  # Spreads, but of what it does not say.
    CDS = 2


@dataclass(frozen=True, slots=True)
class QuoteLayout:
    frame: Frame
    kind: str  # The FileKind: quotes, or one of the two for bonds.
    keys: dict[str, int]  # The columns that say, row by row, whose quote it is.
    series: list[SeriesColumns]
    unused: dict[int, str]  # Their full titles, by column.
    conflicts: list[tuple[Column, Column]]  # Pairs with one name and different quotes, of which neither is read.
    # These are filled in by `evidence.weigh`.
    support: Support = Support.ASSUMED
    objections: dict[int, Subject] = field(default_factory=dict)  # What the columns that were left out seem to hold.
    warnings: list[str] = field(default_factory=list)

    @property
    def price_columns(self) -> list[Column]:
        """Without coupons and recoveries."""
        return [column for one in self.series for name, column in one.prices.items() if name not in _TERMS]

    @property
    def by_tenor_alone(self) -> bool:
        """Whether it is laid out as a yield curve is: by tenor, with no name."""
        named = "entity" in self.keys or self.frame.body.options.entity
        facts = [one.facts for one in self.series]
        by_tenor = self.keys.keys() & {"tenor", "maturity"} or all(one.tenor for one in facts)
        return bool(by_tenor and not named and not any(one.entity for one in facts))


def find_quotes(frame: Frame, kind: str = "quotes") -> QuoteLayout | None:
    """The columns that would hold the quotes, if this is a table of quotes. `evidence.weigh` decides whether it is."""
    body, titles = frame.body, frame.titles
    read = partial(read_bond_heading, kind=kind) if kind in BOND_MEASURES else read_heading
    taken = {*frame.date_columns, *([] if frame.clock_column is None else [frame.clock_column])}
    keys = columns_named(titles, QUOTE_KEYS, taken)
    keys = {name: j for name, j in keys.items() if not _is_ticker_column(frame, j, name in ("tenor", "maturity"))}
    keys = with_clues(keys, ("entity", "tenor", "maturity", "currency", "seniority"), titles, body, taken)
    free = [j for j in range(body.width) if j not in taken and j not in keys.values()]
    columns = [Column(j, titles.cell(j), _title_heading(titles.cell(j), read)) for j in free]
    columns = _candidates(frame, _preferred(columns, kind, "entity" in keys), "entity" in keys)
    columns = _with_other_rows(frame, columns, "entity" in keys, read)
    full_titles = {column.index: column.full_title for column in columns}
    if any(column.heading.cds for column in columns):
        columns = [column for column in columns if column.heading.cds or not column.heading.entity]
    series, conflicts = _grouped(frame, [c for c in columns if c.heading.role != IGNORED], paired="entity" not in keys)
    used = {column.index for columns in (*(one.prices.values() for one in series), *conflicts) for column in columns}
    unused = {j: full_titles.get(j, titles.cell(j)) for j in free if j not in used}
    return QuoteLayout(frame, kind, keys, series, unused, conflicts) if series or conflicts else None


def _preferred(columns: list[Column], kind: str, named: bool) -> list[Column]:
    """Only the prices that the user has declared, if any; else, for bonds, those titled as the declared measure."""
    terms = [c for c in columns if FIELD_OF_ROLE.get(c.heading.role) in _TERMS and not c.heading.entity]
    chosen = [c for c in columns if isinstance(c.title, DeclaredTitle) and c.heading.role not in ("", IGNORED)]
    roles = Counter(column.heading.role for column in chosen)
    # A declared title names a borrower only among others of its role.
    chosen = [
        c if roles[c.heading.role] > 1 and not named else c._replace(heading=c.heading._replace(entity=""))
        for c in chosen
    ]
    if all(FIELD_OF_ROLE[column.heading.role] in _TERMS for column in chosen):
        replaced = {column.index: column for column in chosen}
        columns = [replaced.get(c.index, c) for c in columns if c.index in replaced or c.heading.role not in roles]
    else:
        return sorted([*chosen, *(c for c in terms if c.heading.role not in roles)])
    if kind not in BOND_MEASURES:
        return columns
    measured = [column for column in columns if names_the_measure(column.title, kind)]
    of_the_other = any(names_the_measure(column.title, other) for column in columns for other in BOND_MEASURES)
    return measured or ([] if of_the_other else columns)


def _is_ticker_column(frame: Frame, column: int, of_years: bool) -> bool:
    """Prices under a title such as BANK or TERM, as against names, numeric ids or a number of years."""
    cells = [cell for cell in frame.body.head.column(column) if not is_missing(cell)]
    if column < frame.date_columns[0] or isinstance(frame.titles.cell(column), DeclaredTitle):
        return False
    if of_years and not all(50 < (rough_number(cell) or 0) < 20_000 for cell in cells):  # More are serial dates.
        return False
    return bool(cells) and all(map(is_number, cells)) and not all(map(str.isdigit, cells))


def _title_heading(title: str, read: Callable[[str], Heading]) -> Heading:
    is_years = not isinstance(title, DeclaredTitle) and is_number(title) and 0 < (read_months(title) or 0) <= 600
    return Heading(tenor=tenor_text(title)) if is_years else read(title)


def _candidates(frame: Frame, columns: list[Column], named: bool) -> list[Column]:
    """Columns titled as prices, if there are any. Else each column of numbers is a tenor, or a name."""
    prices = [c for c in columns if not c.heading.entity and (c.heading.role or c.heading.cds or c.heading.tenor)]
    if any(c.heading.role != IGNORED and (c.heading.role or c.heading.cds) for c in prices):
        securities = [c for c in columns if c.heading.is_security and not named]
        return sorted(prices + securities)
    if len(columns) in (5, 6) and [c.title for c in columns if "%" in c.title] == [columns[-1].title] and not named:
        return [columns[0]._replace(heading=Heading("last"))]  # Price, open, high, low and change, in any language.
    numeric = [c for c in columns if _may_hold_numbers(frame, c)]
    if len(numeric) > 1 and all(c.heading.tenor and c.heading.entity in ("Open", "open") for c in numeric):
        return [c._replace(heading=c.heading._replace(role="last", entity="")) for c in numeric]  # No close is given.
    tenors = [c for c in numeric if c.heading.tenor and not c.heading.entity]
    if named:
        spreads = [c for c in numeric if c.heading.role == "spread" and c.heading.entity.lower() in _MERE_ADJECTIVES]
        return tenors or spreads or [c for c in numeric if len(numeric) == 1 and c.heading.unit]
    if len(tenors) > len(numeric) / 2:
        return tenors
    # Among plain names, LOW, 3M and T ROWE PRICE are names too.
    all_described = all(c.heading.role for c in numeric)
    described = {c for c in numeric if c.heading.entity and (all_described or c.heading.role != "last")}
    return [c if c in described else c._replace(heading=Heading(entity=c.title)) for c in numeric]


def _may_hold_numbers(frame: Frame, column: Column) -> bool:
    cells = [cell for cell in frame.body.head.column(column.index) if not is_missing(cell)]
    titled = any(row.cell(column.index)[:1] not in ("", "#") for row in frame.header)
    if not frame.header:
        return frame.body.width == 2
    key = title_key(column.title)[0]
    counts = _COUNTS.fullmatch(key) and all(cell.removesuffix(".0").isdecimal() for cell in cells)
    if not titled or (column.title and (counts or _NOT_A_NAME.fullmatch(key)) and not column.heading.tenor):
        return False
    return column.title[:6].upper() != "#ERROR" and sum(map(is_number, cells[:20])) >= len(cells[:20]) / 2


def _with_other_rows(frame: Frame, columns: list[Column], named: bool, read: Callable[[str], Heading]) -> list[Column]:
    """Adds what the other header rows say. The name comes from the one row that tells the columns apart best."""
    headings = [column.heading for column in columns]
    names: list[tuple[tuple[bool, bool, int, bool, int], list[Heading]]] = []
    for row in frame.header:
        if row is frame.titles:
            found = [column.heading for column in columns]
        elif named and not (row.number > frame.titles.number and is_unit_row(row)):
            continue
        else:
            found = _row_headings(frame, row, columns, read)
        headings = [
            new if new.role == IGNORED and new.code else mine.over(new._replace(entity="", code=""))
            for mine, new in zip(headings, found, strict=True)
        ]
        distinct = len({heading.entity for heading in found} - {""})
        security = any(heading.is_security for heading in found)
        if distinct > 1 or (distinct and (security or row is frame.titles or frame.label(row) in ENTITY)):
            code = frame.label(row) in CODE_LABELS or all(heading.code for heading in found if heading.entity)
            names.append(((not code, security, distinct, frame.label(row) in ENTITY, row.number), found))
    entities = [""] * len(columns)
    for _, found in sorted(names) if not named else ():
        entities = [heading.entity or entity for heading, entity in zip(found, entities, strict=True)]
    return [c._replace(heading=h._replace(entity=e)) for c, h, e in zip(columns, headings, entities, strict=True)]


def _row_headings(frame: Frame, row: TableRow, columns: list[Column], read: Callable[[str], Heading]) -> list[Heading]:
    """A cell also covers the empty ones to its right, as a merged cell does, unless they have names of their own."""
    label, first_date = frame.label(row), min(frame.date_columns)
    covering, cells = "", []
    for j in range(frame.body.width):
        cell = row.cell(j)
        is_label = j <= first_date and len(frame.date_columns) == 1 and not read(cell).is_security
        if j in frame.date_columns[1:] or (cell and not is_label):
            covering = "" if title_key(cell)[0] in (*TIME, *ENTITY) else cell
        cells.append(covering)
    texts = [row.cell(c.index) if c.heading.entity else cells[c.index] for c in columns]
    if label in CURRENCY:
        return [Heading(currency="" if is_missing(t) else CURRENCY_SIGNS.get(t.lower(), t)) for t in texts]
    return [
        Heading() if is_missing(t) or is_number(t) or is_date(t) else _heading_outside_titles(read(t)) for t in texts
    ]


def _heading_outside_titles(heading: Heading) -> Heading:
    """Outside the title row, prose such as "Pricing source: mid" must not pass for a description."""
    described = heading.is_security or not heading.entity or heading.cds
    return heading if described else Heading(entity=heading.entity)


def _grouped(
    frame: Frame, columns: list[Column], paired: bool
) -> tuple[list[SeriesColumns], list[tuple[Column, Column]]]:
    """The series that the columns form, and the pairs of columns that conflict.

    With `paired`, each column goes with the nearest dates on its left. Otherwise all share the main column of dates.
    """
    groups: dict[tuple[Heading, int], dict[str, Column]] = {}
    repeated = []
    for column in sorted(columns, key=lambda column: list(ROLES).index(column.heading.role or "par")):
        dates = frame.dates_of(column.index) if paired else frame.date_columns[0]
        facts = column.heading._replace(role="", unit="", cds="", code="")
        kept = groups.setdefault((facts, dates), {}).setdefault(FIELD_OF_ROLE[column.heading.role], column)
        if kept is not column and kept.heading.role == column.heading.role:
            repeated.append((kept, column))
    series = []
    for (facts, dates), prices in groups.items():
        if _spread_is_the_gap(frame, prices):
            del prices["spread_bp"]
        if set(prices) - set(_TERMS):
            shared = groups.get((Heading(), dates), {}) | groups.get((Heading(entity=facts.entity), dates), {})
            series.append(SeriesColumns(facts, dates, {f: c for f, c in shared.items() if f in _TERMS} | prices))
    series.sort(key=lambda one: min(c.index for f, c in one.prices.items() if f not in _TERMS))
    return _without_repeats(frame, series, repeated)


def _spread_is_the_gap(frame: Frame, prices: dict[str, Column]) -> bool:
    """Beside a bid and an ask, "Spread" may mean their difference."""
    fields = "spread_bp", "bid_bp", "ask_bp"
    if not prices.keys() >= set(fields) or prices["spread_bp"].heading.role != "spread":
        return False
    columns = [prices[name].index for name in fields]
    numbers = NumberColumns(frame.body, columns)
    spread, bid, ask = (numbers.parse(frame.body.head.column(column))[0] for column in columns)
    return bool((abs(spread - (ask - bid)) < 0.02 * spread).sum() > (spread >= bid).sum())


def _without_repeats(
    frame: Frame, series: list[SeriesColumns], repeated: Sequence[tuple[Column, Column]]
) -> tuple[list[SeriesColumns], list[tuple[Column, Column]]]:
    """Two columns for one series would mix. A repeat that is empty or equal is dropped; else the two conflict."""
    first: dict[tuple[Heading, tuple[str, ...]], SeriesColumns] = {}
    pairs = list(repeated)
    for one in series:
        kept = first.setdefault((one.facts, tuple(one.prices)), one)
        pairs += [(kept.prices[name], column) for name, column in one.prices.items() if kept is not one]
    conflicts: dict[tuple[Column, Column], None] = {}
    for chunk in frame.body.table.chunks(frame.body.start, frame.body.width, reporting=False) if pairs else ():
        for pair in pairs:
            cells = zip(chunk.column(pair[0].index), chunk.column(pair[1].index), strict=True)
            if any(one != other and is_number(other) for one, other in cells):
                conflicts[pair] = None
    doubtful = {column for column, _ in conflicts}
    return [one for one in first.values() if doubtful.isdisjoint(one.prices.values())], list(conflicts)
