"""The instruments of the book: as last published, from Redis; or at a date, from `cds.stages` itself."""

import asyncio
from collections import OrderedDict
from contextlib import aclosing, suppress
from operator import attrgetter
from typing import Any, NoReturn

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from redis.exceptions import RedisError

from stream_app.desk.board import Board
from stream_app.desk.kafka_link import KafkaLink
from stream_app.desk.mirror import Mirror
from stream_app.desk.position import BookPosition, positions_of
from stream_app.desk.refusal import RefusedError
from stream_app.errors import CannotRunError, InvalidEventError
from stream_app.events.times import close_of, parse_time
from stream_app.kafka.reading import read_from
from stream_app.kafka.topics import Topic
from stream_app.view.entity_view import TimedStage
from stream_app.view.keys import FORMAT
from stream_app.view.records import record_reader

OffsetRanges = tuple[tuple[int, int], ...]
"""For each partition of `cds.stages`, a first offset and the one after the last."""

NAMES_AT_A_TIME = 100
KEEP_UP_S = 5
CACHED_DATES = 3
CACHED_POSITIONS = 2_000_000  # In all the cached dates, unless one alone has more.
FETCH_TIMEOUT_S = 20


class Positions:
    """Every list that it gives is in the order of the instruments' ids, and must not be changed."""

    def __init__(self, mirror: Mirror, kafka: KafkaLink) -> None:
        self._mirror, self._kafka = mirror, kafka
        self._board: Board | None = None
        self._by_name: dict[str, list[str]] = {}  # Each name's instruments.
        self._by_instrument: dict[str, BookPosition] = {}
        self._is_sorted = True  # Whether `_by_instrument` is.
        self._latest: list[BookPosition] | None = None
        self._earliest: tuple[list[BookPosition], dict[int, int]] = [], {}  # A book, and its `_earliest_offsets`.
        self._dated: OrderedDict[tuple[int, OffsetRanges], list[BookPosition]] = OrderedDict()
        self._reading_redis, self._reading_kafka = asyncio.Lock(), asyncio.Lock()

    async def keep_up(self) -> NoReturn:
        """So that no request has to wait for the whole book to be read."""
        while True:
            with suppress(RedisError, OSError, RefusedError):  # The mirror reports it.
                await self.latest()
            await asyncio.sleep(KEEP_UP_S)

    async def of_name(self, key: str) -> list[BookPosition]:
        """The last event of each of a name's instruments, straight from Redis."""
        found = [each async for some in self._mirror.reader.stages([key]) for each in positions_of(some)]
        return sorted(found, key=attrgetter("instrument"))

    async def latest(self) -> list[BookPosition]:
        """The last event of each instrument on the book. It is the same list for as long as nothing changes."""
        async with self._reading_redis:
            board = self._mirror.current_board()
            if board is not self._board:
                self._board, self._by_name, self._by_instrument, self._latest = board, {}, {}, None
                self._dated.clear()  # The topics may have been replaced.
            names = list(board.restaged)
            for start in range(0, len(names), NAMES_AT_A_TIME):
                board.restaged.difference_update(some := names[start : start + NAMES_AT_A_TIME])
                try:
                    await self._read_names(some)
                except BaseException:
                    board.restaged.update(some)
                    raise
            if not self._is_sorted:
                self._by_instrument, self._is_sorted = await asyncio.to_thread(_by_id, self._by_instrument), True
            if self._latest is None:
                self._latest = list(self._by_instrument.values())
            return self._latest

    async def _read_names(self, keys: list[str]) -> None:
        found = {
            each.instrument: each async for some in self._mirror.reader.stages(keys) for each in positions_of(some)
        }
        held, self._latest = self._by_instrument, None
        for key in keys:
            for instrument in self._by_name.pop(key, ()):
                # One that has moved may already be held under its new name.
                if instrument not in found and instrument in held and held[instrument].key == key:
                    del held[instrument]
        for instrument, position in found.items():
            self._is_sorted &= instrument in held
            self._by_name.setdefault(position.key, []).append(instrument)
        held.update(found)

    async def ranges_for(self, day: int) -> OffsetRanges:
        """The offsets of `cds.stages` between which lie all events that decide the book at that day's close."""
        head = self._mirror.head
        latest = await self.latest()
        if not (head and head.stage_offsets):
            return ()
        if len(head.stage_offsets) > 1 or head.meta.get("format") != FORMAT:  # Then the view's index does not apply.
            return tuple((0, end) for end in head.stage_offsets)
        if self._earliest[0] is not latest:
            self._earliest = latest, await asyncio.to_thread(_earliest_offsets, latest)
        held = [offset for time, offset in self._earliest[1].items() if time <= close_of(day)]
        replaced, end = await self._mirror.reader.stage_offsets_for(day)
        end = min(end, head.stage_offsets[0])
        return ((min([*held, end if replaced is None else replaced, end]), end),)

    async def on(self, day: int, ranges: OffsetRanges) -> list[BookPosition]:
        """Each instrument's position at that day's close, as `cds-alarm report --stages` finds it.

        Those that had been derecognised by then are listed too.
        """
        async with self._reading_kafka:
            if (day, ranges) not in self._dated:
                try:
                    self._dated[day, ranges] = await self._read(day, ranges)
                except (CannotRunError, KafkaError, OSError) as error:
                    cause = str(error) or type(error).__name__
                    raise RefusedError(503, f"the book at a date is read from Kafka, which failed: {cause}") from None
            self._dated.move_to_end((day, ranges))
            while len(self._dated) > CACHED_DATES or (
                len(self._dated) > 1 and sum(map(len, self._dated.values())) > CACHED_POSITIONS
            ):
                self._dated.popitem(last=False)
            return self._dated[day, ranges]

    async def _read(self, day: int, ranges: OffsetRanges) -> list[BookPosition]:
        latest: dict[str, BookPosition] = {}
        for number, (first, end) in enumerate(ranges):
            if first >= end:
                continue
            cluster = self._kafka.cluster(self._mirror.meta)
            start = {TopicPartition(cluster.name(Topic.STAGES), number): first}
            async with aclosing(read_from(cluster, start)) as runs:
                while records := await asyncio.wait_for(anext(runs, None), FETCH_TIMEOUT_S):
                    await asyncio.to_thread(_take, latest, records, end, day)
                    if records[-1].offset + 1 >= end:
                        break
        return list((await asyncio.to_thread(_by_id, latest)).values())


def _by_id(positions: dict[str, BookPosition]) -> dict[str, BookPosition]:
    return {instrument: positions[instrument] for instrument in sorted(positions)}


def _earliest_offsets(positions: list[BookPosition]) -> dict[int, int]:
    """For each time that their events have, the least offset of those events."""
    offsets: dict[str, int] = {}
    for each in positions:
        if each.offset <= offsets.get(each.time, each.offset):
            offsets[each.time] = each.offset
    return {parse_time(time): offset for time, offset in sorted(offsets.items(), key=lambda item: -item[1])}


def _take(latest: dict[str, BookPosition], records: list[Any], end: int, day: int) -> None:
    """Keeps each instrument's last event up to `day`, so memory follows the book and not the number of events.

    A withdrawn event needs no care: the event that withdraws it is dated no later, and comes later in the sequence.
    """
    read, close, events = record_reader(Topic.STAGES), close_of(day), []
    for record in records:
        try:
            if record.offset < end and (found := read(record.value, 0, record.offset)).time <= close:
                events.append(TimedStage(found.time, found.event, record.offset))
        except InvalidEventError:  # The view has counted and logged it.
            continue
    for position in positions_of(events):
        known = latest.get(position.instrument)
        if known is None or position.sequence >= known.sequence:
            latest[position.instrument] = position
