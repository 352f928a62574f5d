"""Refusals of a table: what it seems to be, what each column was taken for, and the flags that would read it.

A flag is offered only for a reading that the evidence allows, so following the advice cannot cause a misread.
"""

import re
from collections.abc import Sequence

from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.fields import Event
from stream_app.events.instrument import Instrument
from stream_app.events.quote import Quote
from stream_app.events.times import date_of_day, day_of
from stream_app.files.cells.date_text import is_date, read_date
from stream_app.files.cells.shapes import filled
from stream_app.files.clues import likeliest
from stream_app.files.declared import title_row
from stream_app.files.formats.table import Body, Table, TableRow
from stream_app.files.frame import Frame, columns_named
from stream_app.files.kinds import NOUNS, plural
from stream_app.files.layouts import TableLayout, event_of, parts_of, uses_of
from stream_app.files.options import ReadOptions
from stream_app.files.quotes.evidence import Objection
from stream_app.files.quotes.layout import QuoteLayout
from stream_app.files.reference.curve_table import CurveLayout
from stream_app.files.reference.records import RecordLayout
from stream_app.files.refusal import AS_BOND_YIELDS, ColumnUse, Remedy, WrongFileError, as_curves
from stream_app.files.report import listed
from stream_app.files.subjects import Subject, main_subject, subject_of
from stream_app.files.vocabulary import QUOTE_KEYS, DeclaredTitle

_NEEDS: dict[type[Event], str] = {
    Quote: "they need columns of dates and spreads, titled for example time, entity and spread_bp",
    Curve: "they need a column of dates, and one for each tenor or the columns tenor and rate_pct",
}
_REMEDIES = {
    Subject.BOND_YIELDS: AS_BOND_YIELDS,
    Subject.BOND_SPREADS: Remedy("they are borrowers' bond spreads", ("--as", "bond-spreads")),
    Subject.SHARES: Remedy("they are share prices", ("--as", "shares")),
}
_OVERRULE = "--as KIND overrules this"


def columns_of(layout: TableLayout) -> list[ColumnUse]:
    return _columns(*parts_of(layout), uses_of(layout))


def _columns(titles: TableRow, body: Body, uses: dict[int, str]) -> list[ColumnUse]:
    columns = []
    for j in range(body.width):
        example = next(iter(filled(body.head.column(j))), "").removesuffix(" 00:00:00")
        if (titles.cell(j) or example) and titles.cell(j) != "--date":
            columns.append(ColumnUse(titles.cell(j) or f"column {j + 1}", example, uses.get(j, "not used")))
    return columns


def _refusal(layout: TableLayout, problem: str, remedies: Sequence[Remedy] = ()) -> WrongFileError:
    error = WrongFileError(parts_of(layout)[1].place.name, problem, remedies)
    error.columns = columns_of(layout)
    return error


def holds(noun: str, wanted: Sequence[type[Event]]) -> str:
    return f"it holds {plural(noun)}, not {' or '.join(plural(NOUNS[kind]) for kind in wanted)}"


def another_kind(layout: TableLayout, wanted: Sequence[type[Event]]) -> WrongFileError:
    """For a table that plainly holds a kind of event that is not wanted."""
    return _refusal(layout, f"{holds(NOUNS[event_of(layout)], wanted)} ({_OVERRULE})")


def objected(layout: QuoteLayout, objection: Objection) -> WrongFileError:
    """For a table that is laid out like quotes, but whose numbers seem to be something else."""
    subject, reason, remedies = objection
    if remedies:
        return _refusal(layout, reason, remedies)
    titles, body = parts_of(layout)
    has_yields = any(subject_of(title, may_be_a_name=False) is Subject.BOND_YIELDS for title in titles.cells)
    remedy = _REMEDIES.get(Subject.BOND_YIELDS if subject is Subject.BOND_PRICES and has_yields else subject)
    if subject in (Subject.RATES, Subject.BOND_YIELDS) and layout.by_tenor_alone:
        subject, remedy = Subject.RATES, as_curves(body.options)
    problem = f"it seems to hold {subject}, not CDS spreads: {reason} ({_OVERRULE})"
    error = _refusal(layout, problem, [remedy] if remedy else [])
    prices = {titles.cell(column.index) for column in layout.price_columns}
    error.columns = [use._replace(taken_for=subject.value) if use.title in prices else use for use in error.columns]
    return error


def missing_fields(layout: RecordLayout) -> list[str]:
    """A table of credit events with no kinds is one of ratings, and so needs those."""
    needs_grades = layout.kind is CreditEvent and not {"kind", "rating"} & layout.columns.keys()
    return layout.missing + ["rating"] * (needs_grades and "rating" not in layout.given)


def incomplete(layout: RecordLayout, subject: Subject | None = None, wanted: bool = True) -> WrongFileError:
    """For a table of records that lacks a field. `subject` is what it seems to be, if that was not expected."""
    missing, titles = missing_fields(layout), layout.titles
    if not wanted:
        return _refusal(layout, f"it seems to be {subject}, which is not wanted here")
    free = [j for j in range(layout.body.width) if j not in layout.columns.values() and titles.cell(j)]
    flags, conditions = [], []
    for field in missing:
        column = likeliest(field, titles, layout.body, free)
        if field == "entity" and column is None and layout.kind is Instrument:
            column = layout.columns.get("instrument")  # Each loan stands for its borrower.
        if field == "entity" and column is None:
            flags += ["--entity", "NAME"]
            conditions.append("all rows are of one NAME")
        else:
            free = [j for j in free if j != column]
            title = "TITLE" if column is None else titles.cell(column)
            flags += ["--column", f"{title}={field}"]
            conditions.append(f"column {title} holds the {field}")
    what = f"it seems to be {subject}, but has" if subject else f"no {plural(NOUNS[layout.kind])} found:"
    lacks = f"no column for {listed(missing)} among {listed(filter(None, titles.cells), 15)}"
    return _refusal(layout, f"{what} {lacks}", [Remedy(", and ".join(conditions), tuple(flags))])


def undated(layout: TableLayout, day: str) -> WrongFileError:
    """For a snapshot that could be read if it had a date. `day` is the one to suggest."""
    problem = f"it holds {plural(NOUNS[event_of(layout)])}, but no dates"
    remedy, options = Remedy(f"they are of {day}", ("--date", day)), parts_of(layout)[1].options
    if isinstance(layout, CurveLayout) and not (options.currency or "currency" in layout.keys):
        remedy = Remedy(f"they are risk-free USD rates of {day}", (*remedy.flags, "--currency", "USD"))
    return _refusal(layout, problem, [remedy])


def no_snapshot(layout: TableLayout) -> WrongFileError:
    """For a table with no dates whose rows cannot all be of one day."""
    return _refusal(
        layout,
        "it has no dates, and no column of names or tenors tells its rows apart. Say what the columns are with "
        "--column TITLE=FIELD, and give --date if all rows are of one day",
    )


def likely_day(table: Table, name: str, now: int | None) -> str:
    """A day to suggest for an undated table: one above its titles or in its name, else today."""
    titles = title_row(table)
    above = [cell for row in table.head if titles and row.number < titles.number for cell in row.cells if is_date(cell)]
    in_name = ["".join(parts) for parts in re.findall(r"((?:19|20)\d\d)[-_]?(\d\d)[-_]?(\d\d)", name)]
    days = (written.dates.get(None) for text in (*above, *in_name) if (written := read_date(text)))
    return (next(filter(None, days), None) or date_of_day(day_of(now or 0))).isoformat()


def subject_of_table(table: Table) -> Subject | None:
    """What most of the titles speak of. One word among many is not enough."""
    titles = title_row(table)
    subjects = [subject_of(title, may_be_a_name=False) for title in titles.cells] if titles else []
    subject = main_subject(subjects)
    return subject if subjects.count(subject) >= min(2, len(subjects) / 5) else None


def nothing_found(table: Table, frame: Frame | None, expected: type[Event], subject: Subject | None) -> WrongFileError:
    """For a table that fits no layout. `subject` is what its titles suggest."""
    titles = frame.titles if frame else title_row(table) or TableRow(0, [])
    start = table.number_after(titles) if titles.number and not frame else 1
    body = frame.body if frame else Body(table, ReadOptions(), start, len(titles.cells or table.head[0].cells))
    problem = f"no {plural(NOUNS[expected])} found: {_NEEDS.get(expected, 'no header names their fields')}"
    remedies = []
    if subject and subject is not Subject.AMOUNTS:
        problem = f"it seems to hold {subject}; {problem}"
        remedies = [_REMEDIES[subject]] if subject in _REMEDIES else []
    elif frame and expected is Quote:
        numbers = [j for j in range(body.width) if body.shape(j) == "number" and j not in frame.date_columns]
        for title in (titles.cell(j) or str(j + 1) for j in numbers[:3]):
            if not (isinstance(title, DeclaredTitle) or subject_of(title, may_be_a_name=False)):
                remedies.append(Remedy(f"column {title} holds CDS spreads", ("--column", f"{title}=spread_bp")))
    error = WrongFileError(table.place.name, problem, remedies)
    uses = {column: field for field, column in columns_named(titles, QUOTE_KEYS).items()}
    error.columns = _columns(titles, body, uses | dict.fromkeys(frame.date_columns if frame else (), "time"))
    return error
