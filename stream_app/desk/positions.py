"""The instruments of the book: as last published, from Redis; or at a date, from `cds.stages` itself."""

import asyncio
from collections import OrderedDict
from contextlib import aclosing, suppress
from typing import Any, NoReturn

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from redis.exceptions import RedisError

from stream_app.desk.board import Board
from stream_app.desk.kafka_link import KafkaLink
from stream_app.desk.mirror import Mirror
from stream_app.desk.refusal import RefusedError
from stream_app.errors import CannotRunError, InvalidEventError
from stream_app.events.stage import Stage
from stream_app.events.times import close_of
from stream_app.kafka.reading import read_from
from stream_app.kafka.topics import Topic
from stream_app.view.entity_view import TimedStage
from stream_app.view.keys import FORMAT
from stream_app.view.records import record_reader

Stretch = tuple[tuple[int, int], ...]
"""For each partition of `cds.stages`, a first offset and the one after the last."""

NAMES_AT_A_TIME = 100
KEEP_UP_S = 5
CACHED_DATES = 3
FETCH_TIMEOUT_S = 20


class Positions:
    def __init__(self, mirror: Mirror, kafka: KafkaLink) -> None:
        self._mirror, self._kafka = mirror, kafka
        self._board: Board | None = None
        self._by_name: dict[str, list[TimedStage]] = {}
        self._latest: list[Stage] | None = None
        self._dated: OrderedDict[tuple[int, Stretch], list[Stage]] = OrderedDict()
        self._reading_redis, self._reading_kafka = asyncio.Lock(), asyncio.Lock()

    async def keep_up(self) -> NoReturn:
        """So that no request has to wait for the whole book to be read."""
        while True:
            with suppress(RedisError, OSError, RefusedError):  # The mirror reports it.
                await self.latest()
            await asyncio.sleep(KEEP_UP_S)

    async def of_name(self, key: str) -> list[Stage]:
        return [timed.stage for timed in (await self._mirror.reader.stages([key]))[key]]

    async def latest(self) -> list[Stage]:
        """Each instrument's last event. It is the same list for as long as nothing changes."""
        async with self._reading_redis:
            board = self._mirror.current_board()
            if board is not self._board:
                self._board, self._by_name, self._latest = board, {}, None
                self._dated.clear()  # The topics may have been replaced.
            names = list(board.restaged)
            for start in range(0, len(names), NAMES_AT_A_TIME):
                board.restaged.difference_update(some := names[start : start + NAMES_AT_A_TIME])
                try:
                    self._by_name |= await self._mirror.reader.stages(some)
                except BaseException:
                    board.restaged.update(some)
                    raise
                self._latest = None
            if self._latest is None:
                self._latest = [timed.stage for each in self._by_name.values() for timed in each]
            return self._latest

    async def stretch_for(self, day: int) -> Stretch:
        """The part of `cds.stages` that has every event which bears on the close of `day`, as far as the view is."""
        head = self._mirror.head
        await self.latest()
        if not (head and head.stage_offsets):
            return ()
        if len(head.stage_offsets) > 1 or head.meta.get("format") != FORMAT:  # Then the view's index does not apply.
            return tuple((0, end) for end in head.stage_offsets)
        close = close_of(day)
        held = [timed.offset for each in self._by_name.values() for timed in each if timed.time <= close]
        replaced, end = await self._mirror.reader.stage_stretch(day)
        end = min(end, head.stage_offsets[0])
        return ((min([*held, end if replaced is None else replaced, end]), end),)

    async def on(self, day: int, stretch: Stretch) -> list[Stage]:
        """Each instrument's position at that day's close, as `cds-alarm report --stages` finds it."""
        async with self._reading_kafka:
            if (day, stretch) not in self._dated:
                try:
                    self._dated[day, stretch] = await self._read(day, stretch)
                except (CannotRunError, KafkaError, OSError) as error:
                    cause = str(error) or type(error).__name__
                    raise RefusedError(503, f"the book at a date is read from Kafka, which failed: {cause}") from None
            self._dated.move_to_end((day, stretch))
            if len(self._dated) > CACHED_DATES:
                self._dated.popitem(last=False)
            return self._dated[day, stretch]

    async def _read(self, day: int, stretch: Stretch) -> list[Stage]:
        latest: dict[str, Stage] = {}
        for number, (first, end) in enumerate(stretch):
            if first >= end:
                continue
            cluster = self._kafka.cluster(self._mirror.meta)
            start = {TopicPartition(cluster.name(Topic.STAGES), number): first}
            async with aclosing(read_from(cluster, start)) as runs:
                while records := await asyncio.wait_for(anext(runs, None), FETCH_TIMEOUT_S):
                    _take(latest, records, end, day)
                    if records[-1].offset + 1 >= end:
                        break
        return [latest[instrument] for instrument in sorted(latest)]


def _take(latest: dict[str, Stage], records: list[Any], end: int, day: int) -> None:
    """Keeps each instrument's last event up to `day`, so memory follows the book and not the length of the stretch.

    What is withdrawn needs no care: the event that withdraws it is dated no later, and comes later in the sequence.
    """
    for record in records:
        if record.offset < end:
            with suppress(InvalidEventError):  # The view has counted and logged it.
                read = record_reader(Topic.STAGES)(record.value, 0, 0)
                stage, time = read.event, read.time
                known = latest.get(stage.instrument)
                if time <= close_of(day) and (known is None or stage.sequence >= known.sequence):
                    latest[stage.instrument] = stage
