"""The view in the desk's memory, following Redis. Every browser is served from this one copy."""

import asyncio
import logging
from collections.abc import Callable

from redis.exceptions import RedisError

from stream_app.clock import now
from stream_app.desk.board import Board
from stream_app.desk.health import Health, health_of, market_time_of
from stream_app.desk.refusal import RefusedError
from stream_app.desk.rows import Detail
from stream_app.desk.settings import DeskSettings
from stream_app.errors import CannotRunError
from stream_app.events.times import format_time
from stream_app.view.connection import reconnect
from stream_app.view.reader import ViewHead, ViewReader

POLL_S = 0.1

log = logging.getLogger(__name__)


class Mirror:
    def __init__(self, reader: ViewReader, settings: DeskSettings, clock: Callable[[], int] = now) -> None:
        self.reader, self.settings, self.clock = reader, settings, clock
        self.board = Board(settings.fx)
        self.head: ViewHead | None = None
        self.fault: str | None = None
        self.changed = asyncio.Event()  # Set, and replaced, whenever the board changes.
        self._refreshing = asyncio.Lock()

    @property
    def meta(self) -> dict[str, str]:
        return self.head.meta if self.head else {}

    @property
    def market_time(self) -> str | None:
        """The time of the latest quote."""
        latest = market_time_of(self.head, self.board.quoted_at)
        return None if latest is None else format_time(latest)

    def health(self) -> Health:
        return health_of(self.head, self.fault, self.settings, self.clock(), self.board.quoted_at)

    def current_board(self) -> Board:
        """Refuses to answer from memory while Redis cannot be read."""
        if self.fault:
            raise RefusedError(503, f"the desk cannot read Redis: {self.fault}")
        return self.board

    def detail(self, entity: str) -> Detail:
        if detail := self.current_board().detail(entity, self.clock()):
            return detail
        raise RefusedError(404, "the desk knows no such name")

    async def run(self) -> None:
        """Follows the view until cancelled. While Redis cannot be read, `fault` says why."""
        while True:
            try:
                await self.refresh()
            except (RedisError, OSError, CannotRunError) as error:
                if not self.fault:
                    log.warning("cannot read Redis, and will go on trying: %s", error)
                self.fault = str(error) or type(error).__name__
            if self.fault or not (self.head and self.head.written):  # This may be a primary that has been replaced.
                await reconnect(self.reader.redis)
                await asyncio.sleep(0.5)
            await asyncio.sleep(POLL_S)

    async def refresh(self) -> None:
        """Reads what has changed in Redis since the last call. Raises if Redis cannot be read."""
        async with self._refreshing:
            board = self.board
            before = board.version, board.cursor, len(board.controls.log)
            head = await self.reader.head(board.revision)
            if head.meta and (head.meta["tenure"] != board.writer or int(head.meta["revision"]) < board.revision):
                board = Board(self.settings.fx, head.meta["tenure"], int(head.meta["alerts"]))
                head = await self.reader.head(board.revision)
            if head.meta:  # An emptied Redis leaves the last figures up, under a warning.
                await self._read_changes(board, head)
            if board is not self.board or before != (board.version, board.cursor, len(board.controls.log)):
                self.changed.set()
                self.changed = asyncio.Event()
            self.board, self.head, self.fault = board, head, None

    async def _read_changes(self, board: Board, head: ViewHead) -> None:
        """Reads first and changes the board after, so that no request finds it half changed."""
        views = [view async for view in self.reader.views(head.changed)]
        alerts = await self.reader.feed(board.cursor) if head.last_alert != board.cursor else []
        known = len(board.controls.log)
        for action in await self.reader.actions(known) if head.actions > known else ():
            board.controls.add(action)
        for view in views:
            board.put(view)
        board.feed += alerts
        board.settle(self.clock(), head)
        board.revision = int(head.meta["revision"])
