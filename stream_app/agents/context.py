"""What crosses partitions: yield curves, and the market's closed days.

Each monitor partition writes its part of a day to the context topic when it leaves the day. A day is closed once
every partition has left it, or one has given up waiting. The topic has one partition, so every worker and every
recovery reads the same records in the same order, and closes each day with the same parts.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, NoReturn

import msgspec
from aiokafka import TopicPartition
from msgspec import Struct

from stream_app.agents import metrics
from stream_app.agents.inbox import pack, unpack
from stream_app.agents.tasks import running
from stream_app.agents.wiring import REPARTITIONING, Wiring, now
from stream_app.detection.market import DayPart, Market
from stream_app.detection.settings import DetectionSettings
from stream_app.errors import CannotRunError, InvalidEventError
from stream_app.events.alert import Alert
from stream_app.events.codec import decode
from stream_app.events.curve import Curve
from stream_app.events.signal import MarketSignal
from stream_app.events.times import SECOND
from stream_app.kafka.topics import Topic
from stream_app.pricing.curve_book import CurveBook
from stream_app.pricing.pricer import Pricer

log = logging.getLogger(__name__)


class Passed(Struct, tag="passed"):
    """A partition has finished every day before `next_day`; `part` is its share of `day`."""

    partition: int
    partitions: int
    day: int | None
    part: DayPart
    next_day: int


class GaveUp(Struct, tag="gave-up"):
    """The days before `next_day` close with the parts written so far."""

    next_day: int


_DECODER = msgspec.msgpack.Decoder(Passed | GaveUp)


class ClosedDays:
    """The fold of the context topic."""

    def __init__(self, settings: DetectionSettings, partitions: int) -> None:
        self.market = Market(settings)
        self.before = -1  # Every day before this one is closed.
        self.passed = [-1] * partitions
        self._events: dict[int, list[Alert | MarketSignal]] = {}
        self._parts: defaultdict[int, list[DayPart]] = defaultdict(list)

    def add(self, record: Passed | GaveUp) -> None:
        if isinstance(record, GaveUp):
            self._close_before(record.next_day)
            return
        if record.partitions != len(self.passed):
            raise CannotRunError(
                f"the monitor inbox had {record.partitions} partitions and has {len(self.passed)}. {REPARTITIONING}"
            )
        if record.next_day > self.passed[record.partition]:  # Else it is a copy, written again after a crash.
            self.passed[record.partition] = record.next_day
            if record.part and record.day is not None and record.day >= self.before:
                self._parts[record.day].append(record.part)
            self._close_before(min(self.passed))

    def events_between(self, first_day: int, next_day: int) -> list[Alert | MarketSignal]:
        return [event for day in range(first_day, next_day) for event in self._events.get(day, ())]

    def _close_before(self, next_day: int) -> None:
        for day in sorted(day for day in self._parts if day < next_day):
            alerts, signals = self.market.close(day, self._parts.pop(day))
            self._events[day] = [*alerts, *signals]
        self.before = max(self.before, next_day)


class SharedContext:
    def __init__(self, wiring: Wiring) -> None:
        self.days = ClosedDays(wiring.settings.detection, len(wiring.partitions[Topic.MONITOR_INBOX]))
        self._curves = CurveBook()
        self.pricer = Pricer(self._curves, wiring.settings.pricing)
        self._wiring = wiring
        (self._log,) = wiring.partitions[Topic.CONTEXT]
        self._read: dict[TopicPartition, int] = {}
        self._news = asyncio.Event()
        self._curves_as_of = 0

    @asynccontextmanager
    async def following(self) -> AsyncIterator[None]:
        options = {"fetch_max_wait_ms": 1_000, "consumer_timeout_ms": 2_000, "metadata_max_age_ms": 10_000}
        async with (
            self._wiring.cluster.consumer(Topic.CURVES, Topic.CONTEXT, **options) as self._consumer,
            running(self._follow()),
        ):
            if (oldest := (await self._wiring.probe.beginning_offsets([self._log]))[self._log]) > 0:
                self._wiring.accept_loss(f"{self._log.topic} has lost its first {oldest} records, the market's history")
            await self._catch_up([self._log])
            yield

    async def catch_up_on_curves(self, moment: int) -> None:
        """Return once every curve that Kafka had at `moment` is in the book."""
        if self._curves_as_of <= moment:
            asked = now()
            await self._catch_up([p for p in self._consumer.assignment() if p != self._log])
            self._curves_as_of = asked

    async def leave_day(self, partition: int, day: int | None, part: DayPart, next_day: int) -> None:
        """Publish a partition's part, and return once every day before `next_day` is closed."""
        if self.days.passed[partition] < next_day:
            passed = Passed(partition, len(self.days.passed), day, part, next_day)
            self._wiring.outbox.send(self._log, None, pack(passed))
        async with running(self._give_up_on_standstill(next_day)):
            await self._until(lambda: self.days.before >= next_day)

    async def _give_up_on_standstill(self, next_day: int) -> None:
        still_s, read = 0, self._read.get(self._log)
        while still_s < self._wiring.settings.worker.stall_wait_s:
            still_s = still_s + 1 if await self._wiring.tick() and read == self._read.get(self._log) else 0
            read = self._read.get(self._log)
        behind = [partition for partition, day in enumerate(self.days.passed) if day < next_day]
        log.error("monitor partitions %s stand still; closing the market's day without them", behind)
        metrics.WAITS_GIVEN_UP.inc()
        self._wiring.outbox.send(self._log, None, pack(GaveUp(next_day)))

    async def _catch_up(self, partitions: list[TopicPartition]) -> None:
        ends = await self._wiring.ends(partitions)
        await self._until(lambda: all(self._read.get(partition, 0) >= end for partition, end in ends.items()))

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self._news.wait()

    async def _follow(self) -> NoReturn:
        while True:
            for partition, records in (await self._consumer.getmany(timeout_ms=1_000, max_records=100)).items():
                for record in records:
                    self._apply(partition, record)
            for partition in self._consumer.assignment():
                self._read[partition] = await self._consumer.position(partition)
            for currency, time in self._curves.latest_times().items():
                metrics.CURVE_AGE.labels(currency).set(max(0, now() - time) / SECOND)
            self._news.set()
            self._news.clear()
            await asyncio.sleep(0)

    def _apply(self, partition: TopicPartition, record: Any) -> None:
        if partition == self._log:
            self.days.add(unpack(record.value, _DECODER, f"offset {record.offset} of {partition.topic}"))
        else:
            with suppress(InvalidEventError):  # The curves' agent rejects it, once for the whole group.
                self._curves.add(decode(record.value, Curve))
