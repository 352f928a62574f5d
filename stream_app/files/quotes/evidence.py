"""Whether a table's numbers are CDS spreads, judged by its titles, its other columns, its rows and its values."""

import re
from dataclasses import replace
from itertools import pairwise
from math import log
from statistics import median
from typing import NamedTuple

from stream_app.events.ratings import find_notch
from stream_app.files.cells.date_text import read_date
from stream_app.files.cells.number_text import rough_number
from stream_app.files.cells.shapes import filled
from stream_app.files.clues import distinguishing_column
from stream_app.files.quotes.headings import SPREAD_ROLES
from stream_app.files.quotes.layout import Column, QuoteLayout, Support
from stream_app.files.refusal import Remedy
from stream_app.files.subjects import Subject, main_subject, says_cds, shared_subject, subject_of
from stream_app.files.vocabulary import DeclaredTitle, title_key, words_in

_ONLY_OF_CDS = ("recovery", "upfront_pct", "clause", "pd_source", "convention")
_OF_BONDS = (Subject.BOND_PRICES, Subject.BOND_YIELDS, Subject.BOND_SPREADS)
_IN_A_FILES_NAME = (*_OF_BONDS, Subject.SHARES, Subject.CHANGES, Subject.DEFAULT_RISK)
_CHANGE_THE_MEANING = {"unit", "units", "multiplier", "side", "status", "action", "stale", "deleted", "cancelled"}
_CDS_COUPONS = {bp / unit for bp in (25, 100, 500, 1_000) for unit in (1, 100, 10_000)}
_MOST_MOVE = 0.35  # The median change of a spread's logarithm from row to row is far less, even from month to month.


class Objection(NamedTuple):
    """Why a column, or a whole table, does not hold CDS spreads."""

    subject: Subject
    reason: str
    remedies: tuple[Remedy, ...] = ()


def weigh(layout: QuoteLayout, name: str, declared: bool) -> tuple[QuoteLayout, Objection | None]:
    """Gives the layout without the columns that hold something else, and the objection to the whole table, if any.

    The layout that is returned has its `support` and `warnings` filled in. `name` is the sheet's or the file's. A table
    that the user has `declared` to hold quotes gets an objection only if reading it would mix several names.
    """
    if not (columns := layout.price_columns):
        return layout, None
    declared = declared or any(isinstance(column.title, DeclaredTitle) for column in columns)
    layout = replace(layout, support=Support.CDS if declared else _support(layout, name))
    distinguishing = _distinguishing_column(layout)
    against = {} if declared else _objections_by_column(layout)
    kept = [one for one in layout.series if not any(column.index in against for column in one.prices.values())]
    warnings = [f"column {c.full_title} is left out: {against[c.index].reason}" for c in columns if c.index in against]
    warnings = [*warnings[:10], *_unused_that_matter(layout, distinguishing)]
    objection = _objection_from_columns(layout, against)
    if not declared:
        objection = _objection_from_neighbours(layout) or objection or _objection_from_context(layout, name)
    if objection := objection or _objection_from_rows(layout, distinguishing, declared):
        return replace(layout, objections={j: one.subject for j, one in against.items()}), objection
    return replace(layout, series=kept, warnings=warnings), None


def _support(layout: QuoteLayout, name: str) -> Support:
    frame, columns = layout.frame, layout.price_columns
    fields = {*layout.keys, *(field for one in layout.series for field in one.prices)}
    texts = [name, *(cell for row in frame.header for cell in row.cells), *(c[0] for c in _texts(layout).values())]
    if any(map(says_cds, texts)) or fields.intersection(_ONLY_OF_CDS) or any(c.heading.cds for c in columns):
        return Support.CDS
    is_spread = (
        c.heading.role in SPREAD_ROLES or c.heading.unit == "bp" or "spread" in c.title.lower() for c in columns
    )
    return Support.SPREAD if any(is_spread) else Support.ASSUMED


def _texts(layout: QuoteLayout) -> dict[int, list[str]]:
    """The first values of the names, and of the columns of text that are not used."""
    body = layout.frame.body
    columns = [j for j in (*layout.unused, layout.keys.get("entity")) if j is not None and body.shape(j) == "text"]
    return {j: filled(body.head.column(j)) for j in columns}


def _objections_by_column(layout: QuoteLayout) -> dict[int, Objection]:
    frame, columns = layout.frame, layout.price_columns
    values = {c.index: [v for v in map(rough_number, filled(frame.body.head.column(c.index))) if v] for c in columns}
    usual = median([median(sample) for sample in values.values() if sample] or [0])
    shared = shared_subject([column.full_title for column in columns if not says_cds(column.full_title)])
    against = {}
    for column in columns:
        above = [cell for row in frame.header if (cell := row.cell(column.index))]
        named = ((text, subject_of(text, may_be_a_name=True)) for text in (column.title, *above))
        text, subject = next(((text, subject) for text, subject in named if subject), (column.full_title, shared))
        is_cds = column.heading.cds or any(map(says_cds, above))
        if subject and (not is_cds or (subject is Subject.CHANGES and _is_a_change(text))):
            against[column.index] = Objection(subject, f"the title {text[:60]!r} speaks of {subject}")
        elif objection := _objection_from_values(layout, column, values[column.index], usual):
            against[column.index] = objection
    return against


def _is_a_change(title: str) -> bool:
    """LN is also the London market, and Delta an airline."""
    return subject_of(re.sub(r"(?i)delta|growth|(?<=[ _])ln", "", title), may_be_a_name=True) is Subject.CHANGES


def _objection_from_values(layout: QuoteLayout, column: Column, values: list[float], usual: float) -> Objection | None:
    """`usual` is the size of the table's typical column."""
    title, cells = column.full_title, filled(layout.frame.body.head.column(column.index))
    if not values or column.heading.role == "upfront" or title_key(column.title)[1] == "bp":
        return None
    head = layout.frame.body.head.column(column.index)
    negative = [cell for cell in head if cell.startswith(("-", "−")) and rough_number(cell)]
    if len(set(negative)) > 2 and len(negative) > len(head) / 10:  # One value again and again marks a gap.
        return Objection(Subject.CHANGES, f"many values of {title} are negative")
    if column.heading.cds or column.heading.role in SPREAD_ROLES:
        return None
    whole = all(value.is_integer() for value in values)
    if median(values) > 50_000 or (whole and min(values) >= 10_000 and len(set(values)) > 1):
        return Objection(Subject.AMOUNTS, f"{title} has values such as {cells[0]}")
    if all(set(cell) & set("$€£¥") for cell in cells):
        return Objection(Subject.SHARES, f"{title} has money values such as {cells[0]}")
    if "entity" in layout.keys:
        return None
    if len(cells) > 2 and (values == list(range(1, len(values) + 1)) or set(values) == {1}):
        return Objection(Subject.AMOUNTS, f"{title} counts or flags the rows")
    if usual >= 10 and max(values) < 1 and "%" not in cells[0] and not column.heading.unit:
        return Objection(Subject.RATES, f"{title} stays below 1, while the other columns are near {usual:.0f}")
    uneven = len(values) > 10 and median(abs(log(abs(b / a) or 1)) for a, b in pairwise(values)) > _MOST_MOVE
    if uneven and not layout.keys and _jumps(layout, column):
        return Objection(Subject.RECORDS, f"{title} jumps from row to row as no spread does")
    return None


def _jumps(layout: QuoteLayout, column: Column) -> bool:
    """Whether the values are as uneven in the order of their dates as they are in the file."""
    head = layout.frame.body.head
    rows = zip(head.column(layout.frame.dates_of(column.index))[:60], head.column(column.index), strict=False)
    dated = [(when.dates, value) for text, cell in rows if (when := read_date(text)) and (value := rough_number(cell))]
    order = next((o for o in (None, "dmy", "mdy") if all(o in dates for dates, _ in dated)), "unknown")
    series = sorted((dates[order], abs(value)) for dates, value in dated if order in dates)
    # Rows of a shuffled file may be years apart.
    moves = [abs(log(b / a)) for (day, a), (later, b) in pairwise(series) if 0 < (later - day).days <= 31]
    return len(moves) >= 10 and median(moves) > _MOST_MOVE


def _objection_from_columns(layout: QuoteLayout, against: dict[int, Objection]) -> Objection | None:
    """One column of something else is only left out. If there are many, the whole table is refused."""
    columns = layout.price_columns
    if not against:
        return None
    many = len(against) >= len(columns) / 2 or (len(against) > 1 and len(against) >= len(columns) / 4)
    if not many or any(column.heading.cds and column.index not in against for column in columns):
        return None
    subject = main_subject(objection.subject for objection in against.values())
    return next(objection for objection in against.values() if objection.subject is subject)


def _objection_from_neighbours(layout: QuoteLayout) -> Objection | None:
    """Columns that are not read still show what the table is about."""
    if layout.support is Support.CDS:
        return None
    body, assumed = layout.frame.body, layout.support is Support.ASSUMED
    titles = [layout.frame.titles.cell(j) for j in layout.unused if body.shape(j) != "empty"]
    words = {word for title in titles for word in words_in(title)}
    subjects = {title: subject_of(title, may_be_a_name=False) for title in titles}
    of_bonds = [t for t, subject in subjects.items() if subject in _OF_BONDS or title_key(t)[0] in ("isin", "cusip")]
    of_loans = [title for title, subject in subjects.items() if subject is Subject.LOANS]
    if len(of_bonds) > 1 or (assumed and any(subjects[title] for title in of_bonds)):
        subject = Subject.BOND_PRICES if assumed else Subject.BOND_SPREADS
        return Objection(subject, f"beside them stands {' and '.join(of_bonds[:2])}")
    coupons = [column for one in layout.series if (column := one.prices.get("coupon_bp"))]
    if assumed and coupons and set(map(rough_number, filled(body.head.column(coupons[0].index)))) - _CDS_COUPONS:
        return Objection(Subject.BOND_PRICES, "their coupons are not those of a standard CDS")
    if len(of_loans) > (not assumed):
        return Objection(Subject.LOANS, f"beside them stands {' and '.join(of_loans[:2])}")
    if assumed and (({"high", "low"} <= words and words & {"volume", "vol"}) or words & {"dividends", "dividend"}):
        return Objection(Subject.SHARES, "they have a traded volume or dividends")
    return None


def _objection_from_context(layout: QuoteLayout, name: str) -> Objection | None:
    """For bare numbers: the lines above the table, its text cells, and its name."""
    if layout.support is not Support.ASSUMED:
        return None
    frame = layout.frame
    for text in (*frame.captions, name):
        subject = subject_of(text, may_be_a_name=text is name and " " in name)
        if subject and (subject in _IN_A_FILES_NAME or (subject is Subject.RATES and layout.by_tenor_alone)):
            return Objection(subject, f"it is called {text[:60]!r}")
    if frame.titles.cell(frame.date_columns[0]) == "observation_date":
        return Objection(Subject.MARKETS, "it is a download from FRED, which has none")
    for cells in _texts(layout).values():
        found = [Subject.SHARES if cell.endswith(" Equity") else subject_of(cell, True) for cell in cells]
        if sum(map(bool, found)) > len(cells) / 2 and (subject := main_subject(found)):
            return Objection(subject, f"its rows say {cells[found.index(subject)][:60]!r}")
    names = [column.heading.entity for column in layout.price_columns]
    if {"BBB", "Baa"}.intersection(names) and len(names) > 1 and all(map(find_notch, set(names) - {"AAA", "Aaa"})):
        return Objection(Subject.MARKETS, "its columns are rating classes, not borrowers")
    in_percent = all("%" in "".join(filled(frame.body.head.column(c.index))[:1]) for c in layout.price_columns)
    if layout.by_tenor_alone and in_percent and not frame.body.options.unit:
        return Objection(Subject.RATES, "they are percentages by tenor, and name no borrower")
    return None


def _distinguishing_column(layout: QuoteLayout) -> tuple[int, float] | None:
    """An unused column that tells apart the quotes of one series and time."""
    frame, body = layout.frame, layout.frame.body
    labels = [j for j in layout.unused if body.shape(j) not in ("number", "empty", "grade")]
    ids = [j for j in layout.unused if body.shape(j) == "number" and _may_be_a_label(layout, j)]
    clock = [] if frame.clock_column is None else [frame.clock_column]
    return distinguishing_column(body, [*frame.date_columns, *clock, *layout.keys.values()], [*labels, *ids])


def _may_be_a_label(layout: QuoteLayout, column: int) -> bool:
    """Whether a column of numbers may hold ids or tenors: its title says so, or its few values recur."""
    cells = filled(layout.frame.body.head.column(column))
    if subject_of(layout.frame.titles.cell(column), may_be_a_name=False) is Subject.AMOUNTS:
        return "entity" not in layout.keys
    return len(set(cells)) <= len(cells) / 2 and all(len(cell) < 9 for cell in cells)


def _objection_from_rows(
    layout: QuoteLayout, distinguishing: tuple[int, float] | None, declared: bool
) -> Objection | None:
    """A table of spreads has one row for each time and name."""
    frame, body = layout.frame, layout.frame.body
    unnamed = "entity" not in layout.keys and not body.options.entity
    if distinguishing and distinguishing[1] >= 0.3 and (unnamed or layout.support is Support.ASSUMED):
        title = frame.titles.cell(distinguishing[0]) or str(distinguishing[0] + 1)
        remedies = (
            Remedy(f"{title} holds the names", ("--column", f"{title}=entity")),
            Remedy("the rows are of one series all the same", ("--column", f"{title}=ignore")),
        )
        stated = layout.support is not Support.ASSUMED
        return Objection(Subject.RECORDS, f"rows of one day differ in {title}, which is not known", remedies * stated)
    if declared or layout.support is not Support.ASSUMED or layout.keys or frame.clock_column is not None:
        return None
    days = filled(body.head.column(frame.date_columns[0]))
    rows = set(zip(*(body.head.column(j)[: len(days)] for j in range(body.width)), strict=True))
    if len(days) > 2 and len(set(days)) <= len(rows) / 2:
        return Objection(Subject.RECORDS, "its dates repeat, so its rows are not days")
    # A weekday or a comment differs from row to row too, but a reference has digits and no spaces.
    for j, cells in _texts(layout).items() if any(column.heading.entity for column in layout.price_columns) else ():
        if len(set(cells)) == len(days) > 2 and all(re.fullmatch(r"\S*\d\S*", cell) for cell in cells):
            return Objection(Subject.RECORDS, f"each row has a reference of its own in {frame.titles.cell(j)}")
    return None


def _unused_that_matter(layout: QuoteLayout, distinguishing: tuple[int, float] | None) -> list[str]:
    frame, body = layout.frame, layout.frame.body
    warnings = []
    if distinguishing:
        title = frame.titles.cell(distinguishing[0]) or str(distinguishing[0] + 1)
        warnings.append(f"column {title} is not used, so rows of one time that differ only in it count as one series")
    for j in layout.unused:
        title = frame.titles.cell(j)
        if _CHANGE_THE_MEANING.intersection(words_in(title)) and body.shape(j) != "empty":
            warnings.append(f"column {title} is not used, but may change what the numbers mean")
        elif layout.support is Support.SPREAD and subject_of(title, may_be_a_name=False) in _OF_BONDS:
            warnings.append(f"column {title} suggests bonds; if the spreads are theirs, give --as bond-spreads")
    return warnings
