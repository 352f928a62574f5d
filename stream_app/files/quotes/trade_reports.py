"""Public reports of CDS trades, as DTCC's swap data repository publishes them.

A later report may correct or cancel a trade of an earlier file, so the trades are held until all files are read.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from stream_app.errors import InvalidEventError
from stream_app.files.cells.dates import Dates
from stream_app.files.cells.shapes import filled
from stream_app.files.declared import title_row
from stream_app.files.formats.table import Body, Grid, Table, TableRow
from stream_app.files.frame import columns_named
from stream_app.files.options import ReadOptions
from stream_app.files.quotes.headings import SPREAD_ROLES, read_heading
from stream_app.files.vocabulary import one_of, word_key

_LIFE_CYCLE = {
    "id": ("disseminationidentifier", "disseminationid", "dissid", "tradeid", "id"),
    "original": ("originaldisseminationidentifier", "originaldisseminationid", "origdissid", "originalid"),
    "action": ("actiontype", "action"),
    "event": ("eventtype", "event"),
    "reported": ("disseminationtimestamp", "eventtimestamp"),
}
_AS_PUBLISHED = {
    "time": ("executiontimestamp",),
    "maturity": ("expirationdate",),
    "spread": ("spreadleg1",),
    "notation": ("spreadnotationleg1",),
    "coupon": ("fixedrateleg1",),
    "currency": ("notionalcurrencyleg1",),
    "name": ("underlyingassetname",),
    "product name": ("upiunderliername",),
    "code": ("underlieridleg1",),
    "product": ("upifisn",),
    "class": ("assetclass",),
    "option": ("optiontype",),
    "package": ("packageindicator",),
}
_TITLES = ["time", "entity", "tenor", "maturity", "currency", "seniority", "spread", "coupon"]
_ACTIONS = {
    **dict.fromkeys(("NEWT", "NEW"), "new"),
    **dict.fromkeys(("CORR", "CORRECT"), "correction"),
    **dict.fromkeys(("EROR", "CANCEL", "CANC"), "cancellation"),
    "REVI": "revival",
    **dict.fromkeys(("MODI", "TERM", "PRTO", "VALU", "MARU", "POSC"), "later event"),
}
_EVENTS = ("TRAD", "TRADE", "NOVA", "COMP", "ETRM", "CLRG", "EXER", "ALOC", "CLAL", "CREV", "PTNG", "CORP", "UPDT")
_NOT_A_TRADE = "novations, clearings and other events that are not trades"
_NOT_KNOWN = re.compile(r"9[9,]*\.9{5,}")
_SENIORITIES = {"Sr": "senior", "Sub": "subordinated", "Mz": "mezzanine", "Jr": "junior subordinated"}
_ON_THE_RUN_YEARS = 0.27  # Maturities roll twice a year, so a new five-year contract has 4.75 to 5.25 years.


@dataclass(frozen=True, slots=True)
class TradeLayout:
    body: Body
    titles: TableRow
    life_cycle: dict[str, int]
    published: dict[str, int]  # Empty for an extract, whose other columns are read as any table of quotes is.


class _Report(NamedTuple):
    reported: str
    action: str
    id: str
    original: str
    table: int
    row: TableRow
    unusable: str  # Why it gives no quote.


def find_trades(table: Table, options: ReadOptions) -> TradeLayout | None:
    """None unless the table has DTCC's columns, or a column of its action codes beside a spread."""
    titles = title_row(table)
    if titles is None or "action" not in (life_cycle := columns_named(titles, _LIFE_CYCLE)):
        return None
    body = Body(table, options, table.number_after(titles), len(titles.cells))
    published = columns_named(titles, _AS_PUBLISHED, life_cycle.values())
    if published.keys() >= {"time", "spread", "notation"}:
        return TradeLayout(body, titles, life_cycle, published)
    actions = filled(body.head.column(life_cycle["action"]))
    coded = sum(word_key(action).upper() in _ACTIONS for action in actions) > len(actions) / 2
    priced = any(read_heading(title).role in SPREAD_ROLES for title in titles.cells)
    return TradeLayout(body, titles, life_cycle, {}) if coded and priced else None


class TradeReports:
    """Collects the reports of all files with `add`. `tables` then gives the trades that were not cancelled."""

    def __init__(self) -> None:
        self._layouts: list[TradeLayout] = []
        self._reports: list[_Report] = []

    def add(self, layout: TradeLayout) -> None:
        body, place, fields = layout.body, layout.body.place, layout.life_cycle | layout.published
        place.note("reports of trades: each new trade with a spread is a quote, as last corrected")
        dates = Dates(body, [fields[name] for name in ("time", "maturity") if name in fields])
        for chunk in body.chunks():
            columns = {name: chunk.column(j) for name, j in fields.items()}
            extract = [] if layout.published else list(map(chunk.column, _extract_columns(layout)))
            for i, number in enumerate(chunk.numbers.tolist()):
                facts = {name: cells[i].strip() for name, cells in columns.items()}
                if not any(facts.values()) or facts["action"] == layout.titles.cell(fields["action"]):
                    continue
                try:
                    action = _ACTIONS[one_of("action", facts["action"], _ACTIONS)]
                    unusable = _why_unusable(facts, bool(layout.published))
                except InvalidEventError as error:
                    place.reject(number, error.reason, error.detail)
                    continue
                row = TableRow(
                    number, _quote_cells(facts, dates) if layout.published else [cells[i] for cells in extract]
                )
                ids = facts.get("id", ""), facts.get("original", "")
                self._reports.append(
                    _Report(facts.get("reported", ""), action, *ids, len(self._layouts), row, unusable)
                )
        self._layouts.append(layout)

    def tables(self) -> Iterator[tuple[Table, ReadOptions]]:
        """For each table that was added, the trades that stand, as a table of quotes."""
        rows: list[list[TableRow]] = [[] for _ in self._layouts]
        for report in self._standing():
            if report.unusable:
                self._leave_out(report, report.unusable)
            else:
                rows[report.table].append(report.row)
        for layout, trades in zip(self._layouts, rows, strict=True):
            titles = _TITLES if layout.published else [layout.titles.cell(j) for j in _extract_columns(layout)]
            if trades:
                yield (
                    Grid(layout.body.place, [TableRow(layout.titles.number, titles), *sorted(trades)]),
                    layout.body.options,
                )

    def _standing(self) -> Iterator[_Report]:
        """The last version of each trade that is not cancelled. The order of the files does not matter."""
        originals = {report.id: report.original for report in self._reports if report.id and report.original}
        trades: dict[object, list[_Report]] = {}
        for n, report in enumerate(self._reports):
            first, seen = report.original or report.id, set()
            while first in originals and first not in seen:
                seen.add(first)
                first = originals[first]
            trades.setdefault(first or n, []).append(report)
        for reports in trades.values():
            # Identifiers rise with time, and settle the order of reports of one second.
            reports.sort(key=lambda report: (report.action != "new", report.reported, len(report.id), report.id))
            yield from self._last_version(reports)

    def _last_version(self, reports: list[_Report]) -> Iterator[_Report]:
        first, standing = reports[0], None
        for report in reports:
            if report.action == "later event":
                self._leave_out(report, "amendments and terminations, which are no new prices")
                continue
            if standing:
                why = "trades that were cancelled" if report.action == "cancellation" else "trades reported again later"
                self._leave_out(standing, why)
            standing = None if report.action == "cancellation" else report
            if standing is None:
                self._leave_out(report, "cancellations")
            elif first.unusable == _NOT_A_TRADE:  # Its corrections do not say so again.
                standing = standing._replace(unusable=_NOT_A_TRADE)
        if first.action == "cancellation":
            place = self._layouts[first.table].body.place
            place.note("WARNING: it cancels trades that are in none of these files, and that may have been read before")
        return iter([standing] if standing else [])

    def _leave_out(self, report: _Report, why: str) -> None:
        self._layouts[report.table].body.place.left_out[why] += 1


def _extract_columns(layout: TradeLayout) -> list[int]:
    taken = {j for name, j in layout.life_cycle.items() if name != "reported"}
    return [j for j in range(layout.body.width) if j not in taken]


def _why_unusable(facts: dict[str, str], as_published: bool) -> str:
    if one_of("event", facts.get("event") or "TRAD", _EVENTS) not in ("TRAD", "TRADE"):
        return _NOT_A_TRADE
    product = facts.get("product", "")
    is_swap = not product or (re.search(r"\bCDS\b", product) and not re.search(r"\b(?:Swt|Tra|Opt)|/O\b", product))
    if facts.get("class", "CR") != "CR" or facts.get("option") or not is_swap:
        return "options, tranches and other products than a plain CDS"
    if facts.get("package", "").upper() in ("TRUE", "Y"):
        return "parts of a package, whose price may be the whole's"
    if as_published and not _spread_text(facts):
        return "trades with no spread (the reports do not say who paid an upfront)"
    return ""


def _spread_text(facts: dict[str, str]) -> str:
    """With its unit. The notation is 3 for a decimal and 4 for basis points; 1 is an amount of money."""
    spread, notation = facts["spread"], facts["notation"].removesuffix(".0")
    if _NOT_KNOWN.fullmatch(spread) or not spread.strip("0.,"):
        return ""
    return _decimal_in_bp(spread) if notation == "3" else f"{spread} bp" if notation == "4" else ""


def _decimal_in_bp(text: str) -> str:
    try:
        return f"{Decimal(text.replace(',', '.')).scaleb(4):f} bp" if len(text) < 30 else text
    except ArithmeticError:
        return text  # The table of quotes reports it.


def _quote_cells(facts: dict[str, str], dates: Dates) -> list[str]:
    """Under _TITLES. A contract that is off the run gets no tenor, and so is a series of its own."""
    names = (facts.get(field, "") for field in ("name", "product name", "code"))
    name = next((name for name in names if name and name.lower() != "no name obtainable"), "")
    maturity, coupon, tenor = facts.get("maturity", ""), facts.get("coupon", ""), ""
    with suppress(InvalidEventError):  # The table of quotes reports a bad date.
        years = (dates.day(maturity, "maturity") - dates.day(facts["time"], "time")).days / 365.25
        tenor = f"{round(years)}Y" if round(years) > 0 and abs(years - round(years)) <= _ON_THE_RUN_YEARS else ""
    seniority = _SENIORITIES.get(facts.get("product", "").rpartition(" ")[2], "")
    coupon = "" if _NOT_KNOWN.fullmatch(coupon) else _decimal_in_bp(coupon)
    return [facts["time"], name, tenor, maturity, facts.get("currency", ""), seniority, _spread_text(facts), coupon]
