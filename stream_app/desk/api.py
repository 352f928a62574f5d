"""The HTTP API."""

import time
from typing import Annotated, Any, Literal

from aiohttp import web
from msgspec import Meta

from stream_app.desk.access import COOKIE, SESSION_S, Access, Identity, session_of
from stream_app.desk.actions import OverrideRequest, ReviewRequest, override_for, reviews_for
from stream_app.desk.health import health_of
from stream_app.desk.mirror import Mirror
from stream_app.desk.openapi import document
from stream_app.desk.push import Update, push
from stream_app.desk.refusal import RefusedError
from stream_app.desk.route import Caller, Page, Paging, Query, Route, json_response
from stream_app.desk.rows import Detail, Row, RowStatus, detail_of
from stream_app.desk.sender import Sender
from stream_app.desk.summary import Summary, markets_of
from stream_app.events.alert import Alert, AlertKind
from stream_app.events.credit_event import CreditEvent
from stream_app.events.review import Review
from stream_app.events.stage import Stage
from stream_app.events.times import format_time, parse_time
from stream_app.view.reader import Entry, Point

Sort = Literal["rank", "entity", "spread_bp", "change_bp", "nearness", "stake", "stage"]


class NamesQuery(Paging, kw_only=True):
    search: Annotated[str, Meta(description="Part of the name, in any case")] = ""
    group: str | None = None
    status: RowStatus | None = None
    sort: Annotated[Sort, Meta(description="Figures go from the largest down. Only `entity` is stable")] = "rank"


class NameQuery(Query, kw_only=True):
    entity: str


class HistoryQuery(Paging, kw_only=True):
    entity: str


class PointsQuery(HistoryQuery, kw_only=True):
    series: Annotated[str | None, Meta(description="As in the name's detail; unless given, the watchlist's")] = None


class InstrumentsQuery(Paging, kw_only=True):
    entity: str | None = None


class AlertsQuery(InstrumentsQuery, kw_only=True):
    kind: AlertKind | None = None


class StreamQuery(Query, kw_only=True):
    after: Annotated[str | None, Meta(description="The last event's id. The Last-Event-ID header overrules it")] = None


class Api:
    """A name goes in the query, not in the path, where a slash or two dots in it would not survive a proxy."""

    def __init__(self, mirror: Mirror, access: Access, sender: Sender) -> None:
        self._mirror, self._reader, self._access, self._sender = mirror, mirror.reader, access, sender
        self.routes = (
            Route("GET", "/summary", self.summary),
            Route("GET", "/names", self.names),
            Route("GET", "/name", self.name),
            Route("GET", "/points", self.points),
            Route("GET", "/history", self.history),
            Route("GET", "/instruments", self.instruments),
            Route("GET", "/alerts", self.alerts),
            Route("GET", "/stream", self.stream, answers=Update, media_type="text/event-stream"),
            Route("POST", "/reviews", self.review, role="analyst", status=201),
            Route("POST", "/overrides", self.override, role="analyst", status=201),
            Route("GET", "/session", self.session),
            Route("POST", "/session", self.sign_in, answers=Identity),
            Route("DELETE", "/session", self.sign_out, answers=Identity),
            Route("GET", "/openapi.json", self.openapi),
        )

    async def summary(self) -> Summary:
        """The headline figures, and whether they are current."""
        return self._summary()

    async def names(self, query: NamesQuery) -> Page[Row]:
        """The watchlist, worst first."""
        self._require_redis()
        search = query.search.lower()
        rows = [
            row
            for row in self._mirror.board.rows()
            if search in row.entity.lower() and query.group in (None, row.group) and query.status in (None, row.status)
        ]
        rows.sort(key=lambda row: row.entity)
        if query.sort == "rank":
            rows.sort(key=lambda row: row.rank)
        elif query.sort != "entity":
            rows.sort(key=lambda row: (getattr(row, query.sort) is None, -(getattr(row, query.sort) or 0)))
        return Page.of(query, rows)

    async def name(self, query: NameQuery) -> Detail:
        """One name: its series, alarms, term structure, ratings and netting sets."""
        return await self._detail(query.entity)

    async def points(self, query: PointsQuery) -> Page[Point]:
        """A series' daily closes and its samples since the last close, oldest first."""
        detail = await self._detail(query.entity)
        if query.series and all(each.series != query.series for each in detail.series):
            raise RefusedError(404, "this name has no such series")
        return Page.of(query, await self._reader.points(query.entity, query.series or detail.row.series or ""))

    async def history(self, query: HistoryQuery) -> Page[Entry]:
        """A name's alerts, reviews, stage changes and credit events, newest first."""
        return Page.of(query, await self._reader.history(query.entity))

    async def instruments(self, query: InstrumentsQuery) -> Page[Stage]:
        """The latest stage of each instrument: stage 3 first, then stage 2, the unassessed and stage 1."""
        total, stages = await self._reader.instruments(query.entity, query.offset, query.size)
        return Page.at(query, stages, total)

    async def alerts(self, query: AlertsQuery) -> Page[Alert]:
        """The alert feed, latest to reach Kafka first."""
        self._require_redis()
        alerts = (entry.alert for entry in self._mirror.board.newest_alerts())
        return Page.of(query, [a for a in alerts if query.entity in (None, a.entity) and query.kind in (None, a.kind)])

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

    async def review(self, body: ReviewRequest, caller: Caller) -> list[Review]:
        """Acknowledge, confirm, dismiss or snooze a name's alarms, comment on it, or re-base its monitor.

        Answers once Kafka has the events. `comment`, `dismiss` and `rebase` need a comment.
        """
        row = (await self._detail(body.entity)).row
        reviews = reviews_for(body, row, caller.identity.user, self._mirror.clock())
        await self._sender.send(reviews, self._meta)
        return reviews

    async def override(self, body: OverrideRequest, caller: Caller) -> CreditEvent:
        """Set the stage of an instrument, or of all of a name's, until `expires` in market time."""
        _, stages = await self._reader.instruments(body.entity, 0, None)
        stages = [stage for stage in stages if body.instrument in (None, stage.instrument)]
        if not stages:
            raise RefusedError(404, "this name has no such instrument")
        when = self._mirror.market_time or format_time(max(parse_time(stage.time) for stage in stages))
        event = override_for(body, caller.identity.user, when)
        await self._sender.send([event], self._meta)
        return event

    async def session(self, caller: Caller) -> Identity:
        """Who the desk takes the caller for."""
        return caller.identity

    async def sign_in(self, caller: Caller) -> web.Response:
        """Exchange a bearer token for a cookie that lasts a week."""
        if not (token := self._access.bearer(caller.request)):
            raise RefusedError(401, "a valid token is needed")
        response, session = json_response(caller.identity), session_of(token, int(time.time()) + SESSION_S)
        secure = caller.request.headers.get("Origin", "").startswith("https:")
        response.set_cookie(COOKIE, session, max_age=SESSION_S, httponly=True, samesite="Strict", secure=secure)
        return response

    async def sign_out(self, caller: Caller) -> web.Response:
        """Drop the cookie."""
        response = json_response(caller.identity)
        response.del_cookie(COOKIE)
        return response

    async def openapi(self) -> dict[str, Any]:
        """This document."""
        return document(self.routes)

    @property
    def _meta(self) -> dict[str, str]:
        return self._mirror.head.meta if self._mirror.head else {}

    def _require_redis(self) -> None:
        if self._mirror.fault:
            raise RefusedError(503, f"the desk cannot read Redis: {self._mirror.fault}")

    def _summary(self) -> Summary:
        mirror = self._mirror
        return Summary(
            market_time=mirror.market_time,
            counts=mirror.board.totals.counts(),
            book=mirror.board.totals.book(),
            markets=markets_of(mirror.head.conditions if mirror.head else ()),
            health=health_of(mirror.head, mirror.fault, mirror.settings.feed_timeout_s, mirror.clock()),
            actions_off=self._sender.why_off(self._meta),
        )

    async def _detail(self, entity: str) -> Detail:
        for dossier in [dossier async for dossier in self._reader.dossiers([entity])]:
            if row := self._mirror.row_of(dossier):
                return detail_of(dossier, row)
        raise RefusedError(404, "the desk knows no such name")
