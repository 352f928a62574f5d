"""The watchlist and the alert feed in memory, following Redis. Every browser is served from this one copy."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

from redis.exceptions import RedisError

from stream_app.desk.rows import Row, row_of
from stream_app.desk.settings import DeskSettings
from stream_app.desk.summary import Book, Totals
from stream_app.errors import CannotRunError
from stream_app.events.times import format_time, parse_time
from stream_app.view.dossier import Dossier
from stream_app.view.reader import FeedEntry, Head, ViewReader

POLL_S = 0.1

log = logging.getLogger(__name__)


def now() -> int:
    return time.time_ns() // 1_000


class _Held(NamedTuple):
    row: Row | None  # None once the name has nothing to show.
    book: Book
    version: int


class Board:
    """What was read under one writer's tenure. A new tenure may follow a rebuild, so it gets a new board."""

    def __init__(self, tenure: str | None = None, alerts: int = 0) -> None:
        self.tenure = tenure
        self.revision = -1
        self.version = 0
        self.totals = Totals()
        self.feed: deque[FeedEntry] = deque(maxlen=alerts)
        self.market_time: int | None = None
        self.snoozed: dict[str, int] = {}
        self._held: dict[str, _Held] = {}  # In the order of their last change.

    def put(self, dossier: Dossier, row: Row | None) -> None:
        if (old := self._held.pop(dossier.entity, None)) and old.row:
            self.totals.add(old.row, old.book, -1)
        self.version += 1
        self._held[dossier.entity] = _Held(row, dossier.book, self.version)
        self.snoozed.pop(dossier.entity, None)
        if row:
            self.totals.add(row, dossier.book, 1)
            if row.snoozed_until:
                self.snoozed[row.entity] = parse_time(row.snoozed_until)
        for series in dossier.series.values():
            if series.time is not None and (self.market_time is None or series.time > self.market_time):
                self.market_time = series.time

    @property
    def cursor(self) -> str | None:
        return self.feed[-1].cursor if self.feed else None

    def rows(self) -> list[Row]:
        return [held.row for held in self._held.values() if held.row]

    def changed_since(self, version: int) -> dict[str, Row | None]:
        recent = takewhile(lambda item: item[1].version > version, reversed(self._held.items()))
        return {entity: held.row for entity, held in recent}

    def alerts_after(self, cursor: str) -> list[FeedEntry]:
        """All of them, if the cursor is unknown: it is from before a rebuild, or has been trimmed."""
        return list(takewhile(lambda entry: entry.cursor != cursor, reversed(self.feed)))[::-1]

    def newest_alerts(self) -> list[FeedEntry]:
        return sorted(self.feed, key=lambda entry: entry.received_ms)[::-1]


class Mirror:
    def __init__(self, reader: ViewReader, settings: DeskSettings, clock: Callable[[], int] = now) -> None:
        self.reader, self.settings, self.clock = reader, settings, clock
        self.board = Board()
        self.head: Head | None = None
        self.fault: str | None = None
        self.changed = asyncio.Event()  # Set, and replaced, whenever the board changes.

    def row_of(self, dossier: Dossier) -> Row | None:
        return row_of(dossier, self.settings.fx, self.clock())

    @property
    def market_time(self) -> str | None:
        beats = self.head.heartbeats if self.head else []
        times = [self.board.market_time, *(parse_time(beat.market_time) for beat in beats if beat.market_time)]
        latest = max((each for each in times if each is not None), default=None)
        return None if latest is None else format_time(latest)

    async def run(self) -> None:
        while True:
            try:
                await self.refresh()
            except (RedisError, OSError, CannotRunError) as error:
                if not self.fault:
                    log.warning("cannot read Redis, and will go on trying: %s", error)
                self.fault = str(error) or type(error).__name__
            await asyncio.sleep(1 if self.fault else POLL_S)

    async def refresh(self) -> None:
        board = self.board
        before = board.version, board.cursor
        head = await self.reader.head(board.revision)
        if head.meta and (head.meta["tenure"] != board.tenure or int(head.meta["revision"]) < board.revision):
            board = Board(head.meta["tenure"], int(head.meta["alerts"]))
            head = await self.reader.head(board.revision)
        if head.meta:  # An emptied Redis leaves the last figures up, under a warning.
            moment = self.clock()
            woken = [entity for entity, until in board.snoozed.items() if until <= moment]
            async for dossier in self.reader.dossiers([*head.changed, *woken]):
                board.put(dossier, self.row_of(dossier))
            if head.last_alert != board.cursor:
                board.feed += await self.reader.feed(board.cursor)
            board.revision = int(head.meta["revision"])
        if board is not self.board or before != (board.version, board.cursor):
            self.changed.set()
            self.changed = asyncio.Event()
        self.board, self.head, self.fault = board, head, None
