"""What has changed since some time: alarms, downgrades, stages and the allowance."""

import asyncio
import heapq
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct

from stream_app.desk.board import Board
from stream_app.desk.mirror import Mirror
from stream_app.desk.position import BookPosition, events_of
from stream_app.desk.positions import Positions
from stream_app.desk.refusal import RefusedError
from stream_app.desk.rows import ByCurrency, added
from stream_app.desk.summary import UnderAlarm
from stream_app.events.alert import RELOADED, Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.times import close_of, day_of, format_time, parse_time
from stream_app.view.changes import BookChange
from stream_app.view.entity_view import key_of
from stream_app.view.episode import is_withdrawal

FIRST_LOOK_DAYS = 7

_Moved = tuple[int | None, BookPosition]
"""An instrument's earlier stage, and how it stands now."""


class StageMove(Struct):
    instrument: str
    entity: str
    currency: str
    previous_stage: int | None
    stage: int | None
    ead: float
    ecl: float | None
    reasons: tuple[str, ...]


class ChangeCounts(Struct):
    """The whole numbers, where the lists are cut at `limit`. Alarms are counted by name."""

    new_alarms: int
    worsened: int
    cleared: int
    withdrawn: int
    downgrades: int
    stage_moves: int
    to_a_worse_stage: int


class Changes(Struct, kw_only=True):
    since: str
    clock: Annotated[Literal["market", "wall"], Meta(description="Whether `since` is of events' dates or arrival")]
    until: Annotated[str | None, Meta(description="The latest arrival. POST it to /changes/seen when all is read")]
    complete: Annotated[bool, Meta(description="False if the view no longer has everything since then")]
    counts: ChangeCounts
    new_alarms: Annotated[list[Alert], Meta(description="A name's first that still stands. Worst name first")]
    worsened: Annotated[list[Alert], Meta(description="A name's latest")]
    cleared: Annotated[list[Alert], Meta(description="Of names that are no longer in alarm")]
    withdrawn: list[Alert]
    downgrades: list[CreditEvent]
    stage_moves: Annotated[list[StageMove], Meta(description="From then to now. The largest allowance first")]
    ecl_change: Annotated[ByCurrency | None, Meta(description="By currency; null if Kafka could not be read for it")]
    under_alarm: UnderAlarm


class ChangeFinder:
    def __init__(self, mirror: Mirror, positions: Positions) -> None:
        self._mirror, self._positions = mirror, positions
        # The last two books that were compared, and the result. Every open page asks for the same.
        self._compared: tuple[object, object, tuple[list[_Moved], ByCurrency]] | None = None

    async def since(self, since: int | None, user: str, limit: int) -> Changes:
        """A day's close is market time, and any other time the wall clock's. Without one, since `user` caught up."""
        mirror, board = self._mirror, self._mirror.current_board()
        by_market = since is not None and since == close_of(day_of(since))
        if since is None and (since := board.controls.caught_up.get(user)) is None:
            today = day_of(parse_time(mirror.market_time) if mirror.market_time else mirror.clock())
            since, by_market = close_of(today - FIRST_LOOK_DAYS), True
        after_ms = 0 if by_market else since // 1_000

        def is_new(event: Alert | CreditEvent, received_ms: int) -> bool:
            return parse_time(event.time) > since if by_market else received_ms > after_ms

        feed = board.newest_alerts()
        until_ms = max(feed[0].received_ms if feed else 0, await mirror.reader.last_change_ms())
        alerts = [entry.alert for entry in feed if is_new(entry.alert, entry.received_ms)]
        ratings, all_ratings = await mirror.reader.changes("downgrades", after_ms, CreditEvent)
        downgrades = [event for received_ms, event in ratings if is_new(event, received_ms)]
        downgrades.sort(key=lambda event: parse_time(event.time), reverse=True)
        moves, ecl, all_moves = await (self._book_since_day(day_of(since)) if by_market else self._book_since(after_ms))
        largest = await asyncio.to_thread(_largest, moves, limit, mirror.settings.fx)
        is_full = board.feed and len(board.feed) == board.feed.maxlen  # Until the view is read, its limit is 0.
        all_alerts = not (is_full and is_new(board.feed[0].alert, board.feed[0].received_ms))
        raised, worsened, cleared, withdrawn = _by_outcome(board, alerts)
        worse = sum((now.stage or 0) > (before or 1) for before, now in moves)
        return Changes(
            since=format_time(since),
            clock="market" if by_market else "wall",
            until=format_time(1_000 * until_ms) if until_ms else None,
            complete=all_alerts and all_moves and (all_ratings or len(downgrades) < len(ratings)),
            counts=ChangeCounts(
                len(raised), len(worsened), len(cleared), len(withdrawn), len(downgrades), len(moves), worse
            ),
            new_alarms=raised[:limit],
            worsened=worsened[:limit],
            cleared=cleared[:limit],
            withdrawn=withdrawn[:limit],
            downgrades=downgrades[:limit],
            stage_moves=largest,
            ecl_change=ecl and {currency: amount for currency, amount in ecl.items() if amount},
            under_alarm=board.under_alarm(),
        )

    async def _book_since(self, after_ms: int) -> tuple[list[_Moved], ByCurrency | None, bool]:
        changes, complete = await self._mirror.reader.changes("book", after_ms, BookChange)
        before: dict[str, int | None] = {}
        for _, change in sorted(changes, key=lambda each: each[1].offset, reverse=True):
            before |= {move.instrument: move.before for move in reversed(change.moves)}
        ecl = added({currency: cents / 100 for currency, cents in change.ecl.items()} for _, change in changes)
        return await asyncio.to_thread(_moves, before, await self._positions.latest() if before else ()), ecl, complete

    async def _book_since_day(self, day: int) -> tuple[list[_Moved], ByCurrency | None, bool]:
        try:
            then = await self._positions.on(day, await self._positions.ranges_for(day))
        except RefusedError:
            return [], None, False
        latest, last = await self._positions.latest(), self._compared
        if not (last and last[0] is then and last[1] is latest):
            last = self._compared = then, latest, await asyncio.to_thread(_compare, then, latest)
        return *last[2], True


def _compare(then: Sequence[BookPosition], latest: Sequence[BookPosition]) -> tuple[list[_Moved], ByCurrency]:
    held = [each for each in then if each.kind != "derecognised"]
    cents: dict[str, int] = {}
    for sign, positions in ((-1, held), (1, latest)):
        for each in positions:
            cents[each.currency] = cents.get(each.currency, 0) + sign * round(100 * (each.ecl or 0))
    moves = _moves({each.instrument: each.stage for each in held}, latest)
    return moves, {currency: amount / 100 for currency, amount in sorted(cents.items())}


def _moves(before: dict[str, int | None], latest: Sequence[BookPosition]) -> list[_Moved]:
    return [(before[each.instrument], each) for each in latest if before.get(each.instrument, each.stage) != each.stage]


def _largest(moves: list[_Moved], limit: int, fx: Mapping[str, float]) -> list[StageMove]:
    some = heapq.nsmallest(limit, moves, key=lambda move: -(move[1].ecl or 0) * fx.get(move[1].currency, 1))
    return [
        StageMove(now.instrument, now.entity, now.currency, before, now.stage, now.ead, now.ecl, now.reasons)
        for (before, _), now in zip(some, events_of(position for _, position in some), strict=True)
    ]


def _by_outcome(board: Board, newest_first: list[Alert]) -> list[list[Alert]]:
    """One alert a name for each of: raised, worsened, cleared and withdrawn."""
    raised, worsened, cleared, withdrawn = found = [dict[str, Alert]() for _ in range(4)]
    for alert in newest_first:
        if not (row := board.row_at(key_of(alert))):
            continue
        if alert.kind == "raised" and alert.episode in row.episodes:
            raised[row.entity] = alert
        elif alert.kind == "worsened" and alert.episode in row.episodes:
            worsened.setdefault(row.entity, alert)
        elif alert.kind == "cleared" and not row.episodes and RELOADED not in alert.flags:
            (withdrawn if is_withdrawal(alert) else cleared).setdefault(row.entity, alert)
    ranks = {name: row.rank[1:] for each in found for name in each if (row := board.row(name))}
    return [[each[name] for name in sorted(each, key=ranks.__getitem__)] for each in found]
