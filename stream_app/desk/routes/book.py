"""The book, as last published or at a reporting date, and its workbook."""

import asyncio
import heapq
from collections.abc import Callable, Sequence
from datetime import date
from typing import Annotated, Any, Literal, NamedTuple

from aiohttp import web
from msgspec import Meta, Struct, field

from stream_app.desk.directory import fold_for_search
from stream_app.desk.mirror import Mirror
from stream_app.desk.month_end import Difference, MonthEnd, older_than, reached_month_end
from stream_app.desk.position import BookPosition, events_of
from stream_app.desk.positions import Positions
from stream_app.desk.refusal import RefusedError
from stream_app.desk.route import MOST_EXPORTED, Page, Paging, Query, Route, attachment
from stream_app.errors import CannotRunError
from stream_app.events.review import Decision
from stream_app.events.stage import Stage
from stream_app.staging.reporting.disclosure import Total, held, totals
from stream_app.staging.reporting.report import report_tables
from stream_app.staging.reporting.workbook import workbook_bytes
from stream_app.staging.settings import StagingSettings
from stream_app.view.book_edit import URGENCY

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

ReportingDate = Annotated[
    date | None, Meta(description="A reporting date. Unless given, each instrument as last published")
]
Restated = Annotated[bool, Meta(description="For a date that is signed off: its figures as they now stand")]
InstrumentSort = Literal["stage", "instrument", "entity", "ead", "ecl", "pd_12m"]

_SORT_KEYS: dict[InstrumentSort, Callable[[BookPosition], Any]] = {
    "stage": lambda each: URGENCY[each.stage],
    "instrument": lambda each: fold_for_search(each.instrument),
    "entity": lambda each: fold_for_search(each.entity),
    "ead": lambda each: -each.ead,
    "ecl": lambda each: -(each.ecl or 0),
    "pd_12m": lambda each: -(each.pd_12m or 0),
}


class BookQuery(Paging, kw_only=True):
    as_of: ReportingDate = None
    restated: Restated = False
    entity: str | None = None
    search: Annotated[str, Meta(description="Part of an instrument, or of its borrower's name or aliases")] = ""
    stage: Literal["1", "2", "3", "unassessed", "watch", "overridden"] | None = None
    currency: str | None = None
    group: str | None = None
    sort: Annotated[InstrumentSort, Meta(description="Names rise; the worst stage and the largest come first")] = (
        "stage"
    )
    reverse: bool = False


class ReportQuery(Query, kw_only=True):
    as_of: Annotated[date | None, Meta(description="Unless given, the last month end")] = None
    start: Annotated[date | None, Meta(description="The reporting date to reconcile from")] = field(
        default=None, name="from"
    )
    restated: Restated = False


class DifferencesQuery(Paging, kw_only=True):
    as_of: date


class BookTotals(Struct, kw_only=True):
    as_of: date | None
    totals: Annotated[list[Total], Meta(description="Of all that match, as in `cds-alarm report`")]
    older: Annotated[int, Meta(description="How many were last published before `as_of`. None, at a closed month end")]
    oldest: str | None
    signed: Annotated[Decision | None, Meta(description="The sign-off of that date")]
    instruments: Page[Stage]


class _Selection(NamedTuple):
    """The instruments that match a query, with all that this depended on."""

    source: Sequence[BookPosition]
    filters: "_Filters"
    matching: list[BookPosition]
    totals: list[Total]
    older: tuple[int, str | None]


class _Filters(NamedTuple):
    day: int | None
    stage: str | None
    currency: str | None
    keys: frozenset[str] | None  # The names that an instrument must be of.
    text: str  # What its id must contain, unless it is of one of the names `found`.
    found: frozenset[str]


class BookRoutes:
    def __init__(self, mirror: Mirror, positions: Positions, month_end: MonthEnd, staging: StagingSettings) -> None:
        self._mirror, self._positions, self._month_end, self._staging = mirror, positions, month_end, staging
        self._reporting = asyncio.Lock()  # Workbooks are made one at a time, to bound the memory.
        self._selection: _Selection | None = None  # The last, since sorting or turning a page does not change it.
        self.routes = (
            Route("GET", "/instruments", self.instruments),
            Route("GET", "/book", self.book),
            Route("GET", "/report", self.report, answers=bytes, media_type=XLSX),
            Route("GET", "/periods", self.periods),
            Route("GET", "/differences", self.differences),
        )

    async def instruments(self, query: BookQuery) -> Page[Stage]:
        """Each instrument's stage and allowance: stage 3 first, then stage 2, the unassessed and stage 1."""
        positions, filters, _ = await self._source(query)
        return await asyncio.to_thread(lambda: _page(_matching(positions, filters), query))

    async def book(self, query: BookQuery) -> BookTotals:
        """As /instruments, with the totals of all that match."""
        positions, filters, signed = await self._source(query)
        selection = self._selection
        if not (selection and selection.source is positions and selection.filters == filters):
            selection = self._selection = await asyncio.to_thread(_select, positions, filters)
        return BookTotals(
            as_of=query.as_of,
            totals=selection.totals,
            older=selection.older[0],
            oldest=selection.older[1],
            signed=signed,
            instruments=await asyncio.to_thread(_page, selection.matching, query),
        )

    async def report(self, query: ReportQuery) -> web.Response:
        """The workbook of `cds-alarm report`. A date that is signed off has the figures that were signed."""
        if (month_end := reached_month_end(self._mirror.head)) is None:
            raise RefusedError(404, "the book has no instruments")
        as_of, start = query.as_of or month_end, query.start
        if start and start >= as_of:
            raise RefusedError(400, f"from, {start}, is not before as_of, {as_of}")
        book = self._mirror.current_board().totals.book()
        _check_fits_workbook(sum(line.instruments for currency in book for line in currency.stages))
        closing = (await self._month_end.book(as_of, query.restated)).positions
        opening = (await self._month_end.book(start, query.restated)).positions if start else None
        for positions in (closing, opening or ()):
            _check_fits_workbook(sum(each.kind != "derecognised" for each in positions))

        def make() -> bytes:
            before = None if opening is None else events_of(opening)
            return workbook_bytes(report_tables(events_of(closing), as_of, before, start, self._staging.fx))

        try:
            async with self._reporting:
                body = await asyncio.to_thread(make)
        except CannotRunError as error:
            raise RefusedError(409, str(error)) from None
        return web.Response(body=body, content_type=XLSX, headers=attachment(f"report-{as_of}.xlsx"))

    async def periods(self, query: Paging) -> Page[Decision]:
        """The sign-offs, latest reporting date first."""
        periods = self._mirror.current_board().controls.periods
        return Page.of(query, [periods[as_of] for as_of in sorted(periods, reverse=True)])

    async def differences(self, query: DifferencesQuery) -> Page[Difference]:
        """The instruments whose figures at a signed date have been restated since."""
        return await self._month_end.differences(query.as_of, query)

    async def _source(self, query: BookQuery) -> tuple[Sequence[BookPosition], _Filters, Decision | None]:
        """The instruments to choose from, how to choose, and the sign-off of the query's date."""
        positions: Sequence[BookPosition]
        day = signed = None
        if query.as_of:
            day, _, positions, signed = await self._month_end.book(query.as_of, query.restated)
        elif query.entity is not None:
            positions = await self._positions.of_name(self._mirror.board.key_of(query.entity))
        else:
            positions = await self._positions.latest()
        board, keys, text = self._mirror.board, None, fold_for_search(query.search)
        if query.group:
            keys = frozenset(board.key_of(row.entity) for row in board.rows() if row.group == query.group)
        if query.entity is not None:
            own = frozenset([board.key_of(query.entity)])
            keys = own if keys is None else own & keys
        found = frozenset(board.search(text) if text else ())
        return positions, _Filters(day, query.stage, query.currency, keys, text, found), signed


def _check_fits_workbook(instruments: int) -> None:
    if instruments > MOST_EXPORTED:
        raise RefusedError(
            409,
            f"the desk makes workbooks of up to {MOST_EXPORTED:,} instruments, and the book has {instruments:,}. "
            "Use `cds-alarm report --stages`",
        )


def _select(positions: Sequence[BookPosition], filters: _Filters) -> _Selection:
    matching = _matching(positions, filters)
    older = (0, None) if filters.day is None else older_than(matching, filters.day)
    return _Selection(positions, filters, matching, totals(matching), older)


def _matching(positions: Sequence[BookPosition], filters: _Filters) -> list[BookPosition]:
    matching = [each for each in positions if each.kind != "derecognised"]
    if filters.keys is not None:
        matching = [each for each in matching if each.key in filters.keys]
    if filters.currency:
        matching = [each for each in matching if each.currency == filters.currency]
    if filters.stage in ("watch", "overridden"):
        matching = [each for each in matching if getattr(each, filters.stage)]
    elif filters.stage:
        stage = None if filters.stage == "unassessed" else int(filters.stage)
        matching = [each for each in matching if each.stage == stage]
    if text := filters.text:
        matching = [each for each in matching if each.key in filters.found or text in fold_for_search(each.instrument)]
    return matching


def _page(matching: list[BookPosition], query: BookQuery) -> Page[Stage]:
    """Only as many are sorted as the page needs. Equals stay in the order of `matching`."""
    first = heapq.nlargest if query.reverse else heapq.nsmallest
    page = Page.of(query, first(query.end(len(matching)), matching, key=_SORT_KEYS[query.sort]), len(matching))
    events = events_of(page.items)
    return Page(held(events) if query.as_of else events, page.total, page.next_offset)
