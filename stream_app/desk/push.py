"""Server-sent events. Each browser is sent what changed since its last update, so a slow one builds up no queue."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

import msgspec
from aiohttp import web
from msgspec import Meta, Struct

from stream_app.desk.mirror import Mirror
from stream_app.desk.rows import WatchRow
from stream_app.desk.summary import Summary
from stream_app.events.alert import Alert

FIRST_ALERTS = 200
QUIET_S = 1
STALLED_S = 60
START = "0"  # The cursor of a client that has seen an empty feed.


class Arrival(Struct):
    received_ms: Annotated[int, Meta(description="The alert's Kafka timestamp, by which the feed is ordered")]
    alert: Alert


class PushedUpdate(Struct):
    """The data of one server-sent event."""

    reset: Annotated[bool, Meta(description="Whether `rows` is the whole watchlist")]
    rows: Annotated[dict[str, WatchRow | None], Meta(description="By entity; null removes one")]
    alerts: Annotated[list[Arrival], Meta(description="An alert may come again: go by its `id`")]
    summary: Summary


async def push(
    request: web.Request,
    mirror: Mirror,
    cursor: str | None,
    summary: Callable[[], Summary],
    allowed: Callable[[], bool],
) -> web.StreamResponse:
    """Streams updates until the browser goes or `allowed` turns false. `cursor` is of the last alert it has had."""
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
    board, version = None, 0
    with suppress(ConnectionError, TimeoutError):
        await response.prepare(request)
        while allowed():
            changed, reset, board = mirror.changed, board is not mirror.board, mirror.board
            entries = board.alerts_after(cursor) if cursor else board.newest_alerts()[:FIRST_ALERTS][::-1]
            arrivals = [Arrival(entry.received_ms, entry.alert) for entry in entries]
            update = PushedUpdate(reset, board.changed_since(0 if reset else version), arrivals, summary())
            version, cursor = board.version, board.cursor or START
            async with asyncio.timeout(STALLED_S):
                await response.write(b"id: %s\ndata: %s\n\n" % (cursor.encode(), msgspec.json.encode(update)))
            with suppress(TimeoutError):
                async with asyncio.timeout(QUIET_S):
                    await changed.wait()
    return response
