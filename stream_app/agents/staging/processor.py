"""Staging's two partition processors: the router's, and that of each partition of the book."""

import asyncio
import logging
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, NoReturn, TypeVar

import msgspec
from faust.types import TableT

from stream_app.agents import metrics
from stream_app.agents.inbox import Seen
from stream_app.agents.runtime.assignment import Assignment, Fetch
from stream_app.agents.runtime.group import Group
from stream_app.agents.runtime.output import Output
from stream_app.agents.runtime.processor import PartitionProcessor
from stream_app.agents.runtime.stored import pack, unpack
from stream_app.agents.runtime.tasks import spawn
from stream_app.agents.runtime.worker_context import REPARTITIONING
from stream_app.agents.staging.calendar import Calendar
from stream_app.agents.staging.messages import (
    STAGING_INPUTS,
    Clock,
    InboxPlace,
    Relayed,
    StagingMessage,
    unpack_items,
)
from stream_app.agents.staging.partition import Received, apply_relayed
from stream_app.agents.staging.router import Relay, Router
from stream_app.agents.staging.single_book import SingleBook
from stream_app.agents.staging.thread import StagingThread
from stream_app.clock import now
from stream_app.errors import CannotRunError
from stream_app.events.heartbeat import Heartbeat
from stream_app.events.stage import Stage
from stream_app.events.times import close_of, day_of, format_time, parse_time
from stream_app.kafka.record_batches import Record
from stream_app.kafka.topics import Topic
from stream_app.staging.book import Book

log = logging.getLogger(__name__)

_STAGES_AT_A_TIME = 250  # One call may bring years of events for thousands of instruments.
_UNACKNOWLEDGED_BYTES = 1_000_000
_STAGE_BYTES = 1_000  # Roughly.

T = TypeVar("T")


class _HandedOverError(Exception):
    """Ends work in the thread whose partition is now another owner's."""


class StagingProcessor(PartitionProcessor):
    """Accepts one message at a time, and applies it in the staging thread."""

    output_topics = (Topic.STAGES,)
    decoder: ClassVar[msgspec.msgpack.Decoder[Any]]

    def __init__(self, group: Group, assignment: Assignment, table: TableT[str, bytes], thread: StagingThread) -> None:
        super().__init__(group, assignment, table)
        self._thread = thread
        self._loop = asyncio.get_running_loop()
        self._unacknowledged = 0

    @abstractmethod
    async def apply_accepted(self) -> None:
        """Apply the accepted message, send what follows from it, and forget it. No checkpoint is made meanwhile."""

    @abstractmethod
    def steps(self) -> int:
        """A count that rises while a long call in the thread gets on."""

    @abstractmethod
    def drop_kernel(self) -> None:
        """Let go of the state. Else it would wait for a full garbage collection, beside its recovered copy."""

    def read(self, value: bytes | None, place: str) -> Any:
        return unpack(value, self.decoder, place)

    async def run(self) -> None:
        try:
            await super().run()
        finally:
            self.assignment.lost = True  # The thread may still be at work, and the next owner will do that again.
            self.drop_kernel()

    async def process_pending(self) -> None:
        async def apply() -> None:
            async with self.settled:
                with suppress(_HandedOverError):
                    await self.make_room(0)
                    await self.apply_accepted()
                self.assignment.progress += 1

        if self.has_pending():
            await asyncio.shield(spawn(apply()))
        if self.assignment.lost:  # The message may be half applied.
            await asyncio.Future()  # Until the partition is handed over.

    async def in_thread(self, work: Callable[..., T], *arguments: Any) -> T:
        return await self._thread.run(partial(work, *arguments), self.assignment, self.steps)

    def from_thread(self, sending: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(sending, self._loop).result()

    def publish(self, stages: list[Stage]) -> None:
        """For the book to call in the thread, which waits meanwhile. So a million events are never held at once."""
        self.from_thread(self._send_stages(stages))

    async def _send_stages(self, stages: list[Stage]) -> None:
        for start in range(0, len(stages), _STAGES_AT_A_TIME):
            some = stages[start : start + _STAGES_AT_A_TIME]
            await self.make_room(_STAGE_BYTES * len(some))
            for kind, count in Counter(each.kind for each in some if self.output.send(each, each.entity)).items():
                metrics.STAGE_EVENTS.labels(kind).inc(count)

    async def make_room(self, size: int) -> None:
        """Call before sending so many bytes. It waits for the broker now and then, which bounds the outbox.

        Raises _HandedOverError if nothing more may be sent.
        """
        if self._unacknowledged > _UNACKNOWLEDGED_BYTES:
            self._unacknowledged = 0
            await self.worker.outbox.acknowledged()
        if not self.group.still_holds(self.assignment):
            raise _HandedOverError
        self._unacknowledged += size
        self.assignment.progress += 1


class RouterState(msgspec.Struct):
    seen: Seen
    calendar: Calendar
    accepted: StagingMessage | None = None
    place: InboxPlace | None = None  # Of the latest record. None while there have only been records of format 1.
    partitions: int = 0  # Of the book, once it has been split.


class RouterProcessor(StagingProcessor):
    decoder = msgspec.msgpack.Decoder(StagingMessage)

    def __init__(self, group: Group, assignment: Assignment, table: TableT[str, bytes], thread: StagingThread) -> None:
        super().__init__(group, assignment, table, thread)
        self._targets = self.worker.partitions[Topic.BOOK_INBOX]
        self._kernel: SingleBook | Router = SingleBook(self.worker.settings.staging)
        self._own = RouterState(Seen(), Calendar())
        self._inputs = 0
        self._relayed = 0

    async def restore(self, state: Mapping[str, bytes], own: bytes) -> None:
        self._own = unpack(own, msgspec.msgpack.Decoder(RouterState), "the staging changelog")
        if self._own.partitions not in (0, len(self._targets)):
            counts = f"had {self._own.partitions} partitions and has {len(self._targets)}"
            raise CannotRunError(f"{self._targets[0].topic} {counts}. {REPARTITIONING}")
        if self._own.partitions:
            self._become_router()
        await self.in_thread(self._kernel.restore, state)

    async def save(self) -> tuple[Mapping[str, bytes], bytes]:
        own = pack(self._own)
        return await self.in_thread(self._kernel.changed_state), own

    def apply(self, record: Record) -> None:
        if place := self._own.place:
            epoch, offset = place
            self._own.place = (epoch if record.offset > offset else record.timestamp), record.offset
        elif record.value and record.value[0] > 1:
            self._own.place = record.timestamp, record.offset
        super().apply(record)

    def accept(self, message: StagingMessage, timestamp: int) -> None:
        calendar, self._own.accepted = self._own.calendar, message
        if isinstance(message, Clock):
            calendar.clock = message.day = max(calendar.clock, message.day)
            return
        first_new = self._own.seen.first_new(message.source, message.events[-1][0])
        if message.events[0][0] < first_new:
            message.events = [event for event in message.events if event[0] >= first_new]
        self._inputs += 1
        calendar.since = calendar.since or timestamp
        if message.kind == "market":
            for signal in unpack_items(message.kind, message.items):
                calendar.note_market(day_of(parse_time(signal.time)), timestamp)

    def has_pending(self) -> bool:
        return self._own.accepted is not None

    async def apply_accepted(self) -> None:
        kernel, message, place = self._kernel, self._own.accepted, self._own.place
        assert message
        if place:
            await self.in_thread(self._route, message, place)
        else:
            assert isinstance(kernel, SingleBook)
            await self.in_thread(kernel.apply, message, self.publish)
        self._own.accepted = None

    def steps(self) -> int:
        return self._kernel.book.runs + self._relayed

    def drop_kernel(self) -> None:
        self._kernel = SingleBook(self.worker.settings.staging)

    def background_tasks(self) -> list[Coroutine[Any, Any, None]]:
        return [self._advance_clock()]

    def heartbeat(self) -> None:
        """The partitions of the book speak for staging."""

    def _become_router(self) -> Router:
        self._own.partitions = len(self._targets)
        self._kernel = Router(self.worker.settings.staging, len(self._targets))
        self.output = Output(self.group, self.assignment, ())
        return self._kernel

    def _route(self, message: StagingMessage, place: InboxPlace) -> None:
        relay = Relay(place, lambda partition, relayed: self.from_thread(self._send(partition, pack(relayed))))
        if isinstance(kernel := self._kernel, SingleBook):
            single, kernel = kernel, self._become_router()
            single.split(kernel, relay)
            if len(single.book):
                log.info("split the book of %d instruments into %d partitions", len(single.book), len(self._targets))
        kernel.route(message, relay)
        relay.finish()

    async def _send(self, partition: int, value: bytes) -> None:
        await self.make_room(len(value))
        self._relayed += 1
        self.worker.outbox.send(self._targets[partition], None, value)

    async def _advance_clock(self) -> NoReturn:
        """For each new day, and again when a burst of input ends: the book waits for it to finish a backlog."""
        sent, sent_after = self._own.calendar.clock, -1
        while True:
            inputs = self._inputs
            await asyncio.sleep(1)
            due = self._own.calendar.due(now())
            is_unsplit = not self._own.place and self._own.calendar.since  # The clock's record will split it.
            if due > sent or ((due >= 0 or is_unsplit) and sent_after < inputs == self._inputs):
                sent, sent_after = due, self._inputs
                topics = map(self.worker.cluster.name, STAGING_INPUTS)
                ends = await self.worker.ends([p for topic in topics for p in self.group.partitions_of(topic)])
                while await self.group.unread(ends):
                    await asyncio.sleep(0.25)
                self.worker.outbox.send(self.assignment.partition, None, pack(Clock(due)))


class BookState(msgspec.Struct):
    received: Received
    accepted: Relayed | None = None


class BookProcessor(StagingProcessor):
    decoder = msgspec.msgpack.Decoder(Relayed)

    def __init__(self, group: Group, assignment: Assignment, table: TableT[str, bytes], thread: StagingThread) -> None:
        super().__init__(group, assignment, table, thread)
        self._book = Book(self.worker.settings.staging)
        self._own = BookState(Received())
        self._unread_instruments = 0  # Those that have been fetched from the inbox, and are not yet in the book.

    async def deliver(self, fetch: Fetch) -> None:
        await super().deliver(fetch)
        for record in fetch.records:
            self._unread_instruments += _instruments_in(self.message_in(record))

    async def restore(self, state: Mapping[str, bytes], own: bytes) -> None:
        self._own = unpack(own, msgspec.msgpack.Decoder(BookState), "the book's changelog")
        self._unread_instruments += _instruments_in(self._own.accepted)
        await self.in_thread(self._book.restore, state)

    async def save(self) -> tuple[Mapping[str, bytes], bytes]:
        own = pack(self._own)
        return await self.in_thread(self._book.changed_state), own

    def accept(self, message: Relayed, timestamp: int) -> None:
        self._unread_instruments -= _instruments_in(message)
        self._own.received.drop_repeats(message)
        self._unread_instruments += _instruments_in(message)
        self._own.accepted = message if message.items else None

    def has_pending(self) -> bool:
        return self._own.accepted is not None

    async def apply_accepted(self) -> None:
        await self.in_thread(apply_relayed, self._book, self._own.accepted, self.publish)
        self._unread_instruments -= _instruments_in(self._own.accepted)
        self._own.accepted = None

    def steps(self) -> int:
        return self._book.runs

    def drop_kernel(self) -> None:
        self._book = Book(self.worker.settings.staging)

    def background_tasks(self) -> list[Coroutine[Any, Any, None]]:
        return []

    def heartbeat(self) -> Heartbeat:
        day = self._book.assessed_to
        return Heartbeat(
            time=format_time(now()),
            role="staging",
            partition=self.number,
            partitions=len(self.worker.partitions[Topic.BOOK_INBOX]),
            market_time=None if day is None else format_time(close_of(day)),
            waiting=max(self._book.waiting, self._unread_instruments),
            instruments=len(self._book),
        )


def _instruments_in(message: Relayed | None) -> int:
    return len(message.items) if message and message.kind == "instruments" else 0
