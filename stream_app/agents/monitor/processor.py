"""Runs one monitor partition on Kafka: it feeds it its inbox and the context, and writes what follows."""

import asyncio
import logging
from collections.abc import Coroutine, Iterable, Mapping
from typing import Any, NoReturn

import msgspec
import numpy as np
from faust.types import TableT

from stream_app.agents import metrics
from stream_app.agents.inbox import Adopt, MonitorMessage, Quotes, SourcePartition, Tick, read_monitor_message
from stream_app.agents.monitor.context import SharedContext
from stream_app.agents.monitor.directory import Directory
from stream_app.agents.monitor.idle import declare_idle_sources, wait_for_intakes
from stream_app.agents.monitor.partition import MonitorPartition, Need
from stream_app.agents.monitor.reports import MovesToTakeBack, RecordedMoves
from stream_app.agents.monitor.rounds import Rounds
from stream_app.agents.monitor.shared_market import GaveUp
from stream_app.agents.runtime.assignment import Assignment
from stream_app.agents.runtime.group import Group
from stream_app.agents.runtime.intake import rejection_of
from stream_app.agents.runtime.processor import PartitionProcessor
from stream_app.agents.runtime.stored import pack, unpack
from stream_app.agents.runtime.tasks import running
from stream_app.clock import now
from stream_app.detection.peers import Moves
from stream_app.detection.replay import MonitorEvent
from stream_app.events.alert import WITHDRAWN, Alert
from stream_app.events.batch import QUOTE, Refusal
from stream_app.events.codec import encode
from stream_app.events.heartbeat import Heartbeat
from stream_app.events.quote import Quote
from stream_app.events.times import SECOND, format_time
from stream_app.kafka.reading import read_from
from stream_app.kafka.topics import Topic
from stream_app.pacing import Pacer

log = logging.getLogger(__name__)

_CLOCK_EVERY_S = 0.25
_SERIES_AT_A_TIME = 100  # About a millisecond's work for a checkpoint.
_MOVES = msgspec.msgpack.Decoder(RecordedMoves)


class MonitorProcessor(PartitionProcessor):
    output_topics = (Topic.ALERTS, Topic.SIGNALS, Topic.MARKET)

    def __init__(
        self,
        group: Group,
        assignment: Assignment,
        table: TableT[str, bytes],
        context: SharedContext,
        directory: Directory,
    ) -> None:
        super().__init__(group, assignment, table)
        self.partition = MonitorPartition(self.number, self.worker.settings, directory, context.pricer, self)
        self.output.rename = context.names.book.renamed
        moves = self.worker.partitions[Topic.MOVES]
        self._targets = {Topic.CONTEXT: context.log, Topic.MOVES: moves[self.number % len(moves)]}
        self._context = context
        self._started = asyncio.Event()
        self._decided = asyncio.Event()  # The last decision of the clock has come back through the inbox.
        self._arrived: int | None = None
        self._market_time: int | None = None
        self._sent_alert = False

    async def restore(self, state: Mapping[str, bytes], own: bytes) -> None:
        await self._context.admit((len(own) + sum(map(len, state.values()))) // QUOTE.itemsize)
        self.partition.restore_own(own)
        await asyncio.to_thread(self.partition.restore, state)

    async def save(self) -> tuple[Mapping[str, bytes], bytes]:
        return self.partition.save()

    async def prepare_save(self) -> None:
        pacer = Pacer()
        while self.partition.monitor.prepare_state(_SERIES_AT_A_TIME):
            await pacer.yield_if_due()

    def read(self, value: bytes | None, place: str) -> MonitorMessage:
        return read_monitor_message(value, place)

    def accept(self, message: MonitorMessage, timestamp: int) -> None:
        if isinstance(message, Quotes) and message.rows:
            self._arrived, self._market_time = message.arrived, int(np.frombuffer(message.rows, QUOTE)["time"][-1])
        self.partition.accept(message, self.applied, timestamp)

    async def process_pending(self) -> None:
        partition = self.partition
        if not self._started.is_set():
            if self.number not in self._context.names.book.complete_partitions:
                # This gives up on no day. Its format stops any worker of a release that keeps no log of names.
                self.worker.outbox.send(self._context.log, None, pack(GaveUp(-1)))
            await self._context.names.keep(self.number, partition.entities())
            await self._context.subscribe(partition)
            self._started.set()
        was_decision = partition.state.pending is not None
        await self._context.admit(partition.sequencer.count)
        while (need := partition.step()) is not Need.INPUT:
            if need is Need.SENDING:
                # Staging takes a closed day to mean that all its signals are on Kafka.
                await self.worker.outbox.acknowledged()
                for topic, value in partition.state.outgoing:
                    self.worker.outbox.send(self._targets[topic], None, value)
                partition.state.outgoing = []
            elif need is Need.CONTEXT:
                async with running(self._give_up_on_standstill()):
                    await self._context.until(lambda: bool(partition.unread))
            elif need is Need.MOVES:
                partition.taken_back = await self._moves_to_take_back()
            self.assignment.progress += 1
        if was_decision:
            self._decided.set()

    async def _give_up_on_standstill(self) -> None:
        """Runs while the partition waits for the context, and so starts anew with each record."""
        still_s = 0
        while still_s < self.worker.settings.worker.stall_wait_s:
            still_s = still_s + 1 if await self.worker.tick() else 0
        if (next_day := self.partition.state.position.next_day) is not None:
            behind = [n for n, member in enumerate(self.partition.shared.fold.members) if member.left_before < next_day]
            log.error("monitor partitions %s stand still; closing the market's day without them", behind)
            metrics.WAITS_GIVEN_UP.inc()
            self.worker.outbox.send(self._context.log, None, pack(GaveUp(next_day)))

    async def _moves_to_take_back(self) -> list[Moves]:
        await self.worker.outbox.acknowledged()
        moves = MovesToTakeBack(self.partition.state.replaced)
        async for records in read_from(self.worker.cluster, {self._targets[Topic.MOVES]: 0}):
            self.assignment.progress += 1
            for record in records:
                moves.add(unpack(record.value, _MOVES, f"offset {record.offset} of {record.topic}"))
        return moves.found

    def emit(self, events: Iterable[MonitorEvent]) -> None:
        for event in events:
            if self.output.send(event, event.entity) and isinstance(event, Alert):
                self._sent_alert = True
                metrics.ALERTS.labels(event.kind).inc()
                metrics.WITHDRAWN.inc(WITHDRAWN in event.flags)

    def reject(self, source: SourcePartition, refusal: Refusal, quote: Quote) -> None:
        self.worker.emit(rejection_of(source, refusal, encode(quote)), refusal.reason)
        metrics.REJECTED.labels(source.topic, refusal.reason).inc()

    def observing(self) -> None:
        self._sent_alert = False

    def observed(self, quotes: int) -> None:
        metrics.QUOTES.inc(quotes)
        if self._sent_alert and (arrived := self._arrived):
            self.worker.outbox.acknowledged().add_done_callback(
                lambda _: metrics.TICK_TO_ALERT.observe((now() - arrived) / SECOND)
            )

    def send_snapshots(self, most: int) -> None:
        self.emit(self.partition.monitor.snapshots(most))

    def background_tasks(self) -> list[Coroutine[Any, Any, None]]:
        idle = declare_idle_sources(self.group, self.assignment.partition, self.partition.sequencer.awaited)
        return [idle, self._keep_time()]

    async def _keep_time(self) -> NoReturn:
        partition, rounds = self.partition, Rounds(self.partition, self.worker.settings.worker)
        try:
            await self._started.wait()
            while True:
                await asyncio.sleep(_CLOCK_EVERY_S)
                decision: Tick | Adopt | None = rounds.answer(began := now())
                if decision is None and rounds.wants_round(began):
                    await wait_for_intakes(self.group, Topic.QUOTES)  # A feed is not quiet while its quotes lie unread.
                    decision = rounds.tick(began)
                if decision is not None:
                    self._decided.clear()
                    self.worker.outbox.send(self.assignment.partition, None, pack(decision))
                    await self._decided.wait()
        finally:
            self._context.unsubscribe(partition)

    def heartbeat(self) -> Heartbeat:
        partition = self.partition
        return Heartbeat(
            time=format_time(now()),
            partition=self.number,
            partitions=len(self.worker.partitions[Topic.MONITOR_INBOX]),
            last_arrival=None if self._arrived is None else format_time(self._arrived),
            market_time=None if self._market_time is None else format_time(self._market_time),
            waiting=partition.sequencer.count + partition.monitor.waiting_history(),
            feeds=partition.shared.fold.feeds.statuses() if self.number == 0 else (),
        )
