"""The watchlist, a name, the alerts, and what has changed."""

import asyncio
from typing import Annotated, Literal

from aiohttp import web
from msgspec import Meta, Struct

from stream_app.desk.access import Access
from stream_app.desk.changes import ChangeFinder, Changes
from stream_app.desk.charts import Chart, Point, chart_of
from stream_app.desk.directory import fold_for_search
from stream_app.desk.kafka_link import KafkaLink
from stream_app.desk.mirror import Mirror
from stream_app.desk.month_end import reached_month_end
from stream_app.desk.positions import Positions
from stream_app.desk.push import PushedUpdate, push
from stream_app.desk.refusal import RefusedError
from stream_app.desk.route import Caller, Page, Paging, Query, Route
from stream_app.desk.rows import Detail, RowStatus, WatchRow
from stream_app.desk.summary import Rules, Summary, markets_of
from stream_app.events.alert import Alert, AlertKind
from stream_app.events.times import date_of_day, parse_time
from stream_app.view.entity_view import key_of
from stream_app.view.reader import HistoryEntry

Sort = Literal["rank", "entity", "spread_bp", "change_bp", "nearness", "stake", "stage", "downgrade_probability"]
Search = Annotated[str, Meta(description="Part of a name, an alias or an instrument, in any case and with any accents")]


class NamesQuery(Paging, kw_only=True):
    search: Search = ""
    group: str | None = None
    status: RowStatus | None = None
    analyst: str | None = None
    retired: Annotated[bool, Meta(description="List the retired names in place of the others")] = False
    sort: Annotated[Sort, Meta(description="Figures go from the largest down. Only `entity` is stable")] = "rank"


class SearchQuery(Query, kw_only=True):
    search: Search


class NameQuery(Query, kw_only=True):
    entity: Annotated[str, Meta(description="The name, an earlier name or an alias")]


class HistoryQuery(Paging, kw_only=True):
    entity: str


class PointsQuery(HistoryQuery, kw_only=True):
    series: Annotated[str | None, Meta(description="As in the name's detail; unless given, the watchlist's")] = None


class ChartQuery(NameQuery, kw_only=True):
    series: str | None = None
    last: Annotated[int, Meta(ge=0, le=10**6, description="Only this many closes; 0 for all")] = 0
    peers: bool = False


class AlertsQuery(Paging, kw_only=True):
    entity: str | None = None
    kind: AlertKind | None = None


class ChangesQuery(Query, kw_only=True):
    since: Annotated[
        str | None,
        Meta(
            description="A date gives what is dated after it; a time, what arrived after it by the wall clock. "
            "Unless given, since the caller last caught up, or else the market's last seven days"
        ),
    ] = None
    limit: Annotated[int, Meta(ge=1, le=100_000, description="Of each list")] = 1_000


class StreamQuery(Query, kw_only=True):
    after: Annotated[str | None, Meta(description="The last event's id. The Last-Event-ID header overrules it")] = None


class SearchResult(Struct):
    names: Annotated[dict[str, str], Meta(description="Each name, with the spelling or the instrument that matched")]


class WatchRoutes:
    def __init__(self, mirror: Mirror, access: Access, link: KafkaLink, positions: Positions) -> None:
        self._mirror, self._access, self._link, self._positions = mirror, access, link, positions
        self._changes = ChangeFinder(mirror, positions)
        self.routes = (
            Route("GET", "/summary", self.summary),
            Route("GET", "/changes", self.changes),
            Route("GET", "/names", self.names),
            Route("GET", "/search", self.search),
            Route("GET", "/name", self.name),
            Route("GET", "/points", self.points),
            Route("GET", "/chart", self.chart),
            Route("GET", "/history", self.history),
            Route("GET", "/alerts", self.alerts),
            Route("GET", "/stream", self.stream, answers=PushedUpdate, media_type="text/event-stream"),
        )

    async def summary(self) -> Summary:
        """The headline figures, and whether they are current."""
        return self._summary()

    async def changes(self, query: ChangesQuery, caller: Caller) -> Changes:
        """New and worsened alarms, downgrades, stage moves and the change in ECL; and how much is under alarm."""
        since = None if query.since is None else parse_time(query.since, "since")
        return await self._changes.since(since, caller.identity.user, query.limit)

    async def names(self, query: NamesQuery) -> Page[WatchRow]:
        """The watchlist, worst first."""
        found = await self._search(query.search) if query.search.strip() else None
        rows = [
            row
            for row in self._mirror.current_board().rows()
            if (found is None or row.entity in found)
            and (row.retired if query.retired else not row.is_off_the_list)
            and all(getattr(query, field) in (None, getattr(row, field)) for field in ("group", "status", "analyst"))
        ]
        rows.sort(key=lambda row: row.entity)
        if query.sort == "rank":
            rows.sort(key=lambda row: row.rank)
        elif query.sort != "entity":
            rows.sort(key=lambda row: (getattr(row, query.sort) is None, -(getattr(row, query.sort) or 0)))
        return Page.of(query, rows)

    async def search(self, query: SearchQuery) -> SearchResult:
        """The names that match, and why."""
        return SearchResult(await self._search(query.search))

    async def name(self, query: NameQuery) -> Detail:
        """One name: its series, alarms, term structure, ratings, netting sets and the names under it."""
        return self._mirror.detail(query.entity)

    async def points(self, query: PointsQuery) -> Page[Point]:
        """A series' daily closes and its samples since the last close, oldest first."""
        series = self._series(self._mirror.detail(query.entity), query.series)
        page = Page.of(query, await self._mirror.reader.points(self._mirror.board.key_of(query.entity), series))
        return Page(list(map(Point.of, page.items)), page.total, page.next_offset)

    async def chart(self, query: ChartQuery) -> Chart:
        """All of a series' points at once, and if asked for the median of its peers."""
        mirror, detail = self._mirror, self._mirror.detail(query.entity)
        series = self._series(detail, query.series)
        return await chart_of(mirror.reader, mirror.board, detail.row, series, query.last, query.peers)

    async def history(self, query: HistoryQuery) -> Page[HistoryEntry]:
        """A name's alerts, reviews, stage changes and credit events, newest first."""
        board = self._mirror.board
        spellings = board.directory.spellings.get(board.key_of(query.entity), [query.entity])
        return Page.of(query, await self._mirror.reader.history(spellings))

    async def alerts(self, query: AlertsQuery) -> Page[Alert]:
        """The alert feed, latest to reach Kafka first. Of a withdrawn episode, only its withdrawal is left."""
        board = self._mirror.current_board()
        key, alerts = query.entity and board.key_of(query.entity), (entry.alert for entry in board.newest_alerts())
        return Page.of(query, [a for a in alerts if key in (None, key_of(a)) and query.kind in (None, a.kind)])

    async def stream(self, query: StreamQuery, caller: Caller) -> web.StreamResponse:
        """Changes as they happen, and at least one event a second.

        The first event has the whole watchlist, and either every alert since `after` or the latest 200.
        """

        def allowed() -> bool:
            try:
                return self._access.identify(caller.request) == caller.identity
            except RefusedError:
                return False

        cursor = caller.request.headers.get("Last-Event-ID") or query.after
        return await push(caller.request, self._mirror, cursor, self._summary, allowed)

    def _series(self, detail: Detail, wanted: str | None) -> str:
        if wanted and all(each.series != wanted for each in detail.series):
            raise RefusedError(404, "this name has no such series")
        return wanted or detail.row.series or ""

    async def _search(self, text: str) -> dict[str, str]:
        wanted, book = fold_for_search(text), await self._positions.latest()
        found = await asyncio.to_thread(
            lambda: {each.key: each.instrument for each in book if wanted in fold_for_search(each.instrument)}
        )
        board = self._mirror.current_board()
        return {board.directory.names.get(key, key): match for key, match in (found | board.search(text)).items()}

    def _summary(self) -> Summary:
        mirror, board, settings = self._mirror, self._mirror.board, self._mirror.settings
        book_day = mirror.head.book_day if mirror.head else None
        month_end = reached_month_end(mirror.head)
        analysts = sorted(
            {token.user for token in settings.tokens if token.role == "analyst"} | {*settings.local_users}
        )
        return Summary(
            market_time=mirror.market_time,
            counts=board.totals.counts(),
            book=board.totals.book(),
            book_date=None if book_day is None else date_of_day(book_day).isoformat(),
            month_end=month_end.isoformat() if month_end else None,
            under_alarm=board.under_alarm(),
            proposals=len(board.controls.proposals),
            actions=len(board.controls.log),
            rules=Rules(
                settings.approval,
                settings.longest_override_days,
                settings.back_dating_days,
                analysts,
                settings.local_users,
            ),
            markets=markets_of(mirror.head.conditions if mirror.head else ()),
            health=mirror.health(),
            actions_off=self._link.why_off(mirror.meta),
        )
