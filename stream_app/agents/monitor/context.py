"""What crosses partitions: yield curves, names, and the context topic. A worker reads each only once."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, NoReturn
from weakref import WeakSet

import msgspec
from aiokafka import TopicPartition

from stream_app.agents import metrics
from stream_app.agents.monitor.partition import MonitorPartition
from stream_app.agents.monitor.shared_market import ContextRecord, GaveUp
from stream_app.agents.monitor.warm_up import WarmUp
from stream_app.agents.names import Names
from stream_app.agents.runtime.stored import unpack
from stream_app.agents.runtime.tasks import running
from stream_app.agents.runtime.worker_context import REPARTITIONING, WorkerContext
from stream_app.clock import now
from stream_app.errors import CannotRunError, InvalidEventError
from stream_app.events.codec import decode
from stream_app.events.curve import Curve
from stream_app.events.times import SECOND
from stream_app.kafka.reading import read_from
from stream_app.kafka.topics import Topic
from stream_app.pricing.curve_book import CurveBook
from stream_app.pricing.pricer import Pricer

_DECODER = msgspec.msgpack.Decoder(ContextRecord)
_RECORDS_PER_POLL = 500


def written_at(record: Any) -> int:
    """The moment against which a curve may lie in the future. It is the same for every reader of the record."""
    return min(1_000 * int(record.timestamp), now()) if record.timestamp > 0 else now()


class SharedContext:
    def __init__(self, worker: WorkerContext, warm_up: WarmUp) -> None:
        self._warm_up = warm_up
        self._curves = CurveBook()
        self.pricer = Pricer(self._curves, worker.settings.pricing)
        self.names = Names(worker)
        (self.log,) = worker.partitions[Topic.CONTEXT]
        self.market_day = -1  # The latest day that any partition has gone on to.
        self._worker = worker
        self._read: dict[TopicPartition, int] = {}
        self._subscribers: WeakSet[MonitorPartition] = WeakSet()
        self._news = asyncio.Event()
        self._curves_as_of = 0

    @asynccontextmanager
    async def following(self) -> AsyncIterator[None]:
        options = {"fetch_max_wait_ms": 1_000, "consumer_timeout_ms": 2_000, "metadata_max_age_ms": 10_000}
        # Each partition has the earlier context in its checkpoint. The last records give the day and the partitions.
        self._read[self.log] = max(
            (await self._worker.ends([self.log]))[self.log] - _RECORDS_PER_POLL, await self._worker.oldest(self.log)
        )
        async with self._worker.cluster.consumer(Topic.CURVES, Topic.CONTEXT, **options) as self._consumer:
            self._consumer.seek(self.log, self._read[self.log])
            async with running(self._follow(), self.names.follow()):
                await self.names.catch_up()
                await self._catch_up([self.log])
                yield

    async def subscribe(self, partition: MonitorPartition) -> None:
        """From now on, the partition's `unread` has the context from where its market stands."""
        start = partition.shared.fold.offset
        if start < (oldest := await self._worker.oldest(self.log)):
            self._worker.accept_loss(f"{self.log.topic} has lost its first {oldest} records, the market's history")
            start = oldest
        while start < self._read[self.log]:
            async for records in read_from(self._worker.cluster, {self.log: start}):
                self._worker.note_loading()
                partition.unread.extend(self._decoded(records))
                start = records[-1].offset + 1
        self._subscribers.add(partition)

    def unsubscribe(self, partition: MonitorPartition) -> None:
        self._subscribers.discard(partition)

    async def catch_up_on_curves(self, moment: int) -> None:
        """Return once every curve that Kafka had at `moment` is in the book."""
        if self._curves_as_of <= moment:
            asked = now()
            await self._catch_up([p for p in self._consumer.assignment() if p != self.log])
            self._curves_as_of = asked

    async def admit(self, quotes: int) -> None:
        """Returns when the worker may take on so many quotes at once. See `WarmUp`."""
        await self._warm_up.admit(quotes, self._worker.note_loading)

    async def until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self._news.wait()

    async def _catch_up(self, partitions: list[TopicPartition]) -> None:
        ends = await self._worker.ends(partitions)
        while any(self._read.get(partition, 0) < end for partition, end in ends.items()):
            await self._news.wait()
            self._worker.note_loading()

    async def _follow(self) -> NoReturn:
        while True:
            polled = await self._consumer.getmany(timeout_ms=1_000, max_records=_RECORDS_PER_POLL)
            for partition, records in polled.items():
                if partition == self.log:
                    self._hand_out(self._decoded(records))
                else:
                    await self._add_curves(partition, records)
            for partition in self._consumer.assignment() - {self.log}:
                self._read[partition] = await self._consumer.position(partition)
            if sum(map(len, polled.values())) < _RECORDS_PER_POLL:  # The newest curve is fitted for this.
                for currency, time in self._curves.latest_times().items():
                    metrics.CURVE_AGE.labels(currency).set(max(0, now() - time) / SECOND)
            self._news.set()
            self._news.clear()
            await asyncio.sleep(0)

    def _decoded(self, records: Sequence[Any]) -> list[tuple[int, ContextRecord]]:
        decoded = [(r.offset, unpack(r.value, _DECODER, f"offset {r.offset} of {self.log.topic}")) for r in records]
        count = len(self._worker.partitions[Topic.MONITOR_INBOX])
        for _, record in decoded:
            if not isinstance(record, GaveUp) and record.partitions != count:
                raise CannotRunError(
                    f"the monitor inbox had {record.partitions} partitions and has {count}. {REPARTITIONING}"
                )
        return decoded

    def _hand_out(self, records: list[tuple[int, ContextRecord]]) -> None:
        for partition in self._subscribers:
            start = partition.unread[-1][0] + 1 if partition.unread else partition.shared.fold.offset
            partition.unread.extend(pair for pair in records if pair[0] >= start)
        self.market_day = max(self.market_day, *(record.next_day for _, record in records))
        self._read[self.log] = records[-1][0] + 1

    async def _add_curves(self, partition: TopicPartition, records: Sequence[Any]) -> None:
        for record in (await self._worker.translator.translate(partition.topic, list(records)))[0]:
            with suppress(InvalidEventError):  # The curves' agent rejects it, once for the whole group.
                self._curves.add_unfitted(decode(record.value, Curve), written_at(record))
