"""A partition processor: one inbox partition, the state that follows from it, and how both become durable.

The commit order:

1. An intake writes checked records to the inbox, and commits its offset once the broker has acknowledged them.
2. The processor applies inbox records to its state in memory, and sends the events that follow.
3. At a checkpoint it notes its state and its inbox offset, then waits until those events are acknowledged.
4. It writes the state and the offset to the changelog, in one transaction.
5. It commits the inbox offset. That is only for tools that show lag: a processor starts from its changelog.

After a crash at any point, the next owner loads the last checkpoint and applies the inbox from there. State depends
on the inbox and the recorded context alone, so the same events come again, and `Output` drops those already written.
"""

import asyncio
import logging
import random
from abc import abstractmethod
from collections.abc import AsyncIterable, AsyncIterator, Coroutine, Mapping
from contextlib import suppress
from typing import Any, ClassVar, NoReturn, Self, cast

from aiokafka.errors import KafkaError
from faust.types import TableT

from stream_app.agents import metrics
from stream_app.agents.runtime.assignment import Assignment, Fetch, PartitionReader
from stream_app.agents.runtime.changelog import Changelog, open_changelog
from stream_app.agents.runtime.group import Group
from stream_app.agents.runtime.output import Output
from stream_app.agents.runtime.table import KernelTable
from stream_app.agents.runtime.tasks import running, spawn
from stream_app.clock import now
from stream_app.events.heartbeat import HEARTBEAT_S, Heartbeat
from stream_app.events.times import SECOND, parse_time
from stream_app.kafka.outbox import is_fenced
from stream_app.kafka.record_batches import Record
from stream_app.kafka.saved_offsets import Commit
from stream_app.kafka.topics import Topic

log = logging.getLogger(__name__)

_LAST_CHECKPOINT_S = 4


class PartitionProcessor(PartitionReader):
    """For each record its agent calls `apply` and then `process_pending`. Checkpoints run beside the agent."""

    output_topics: ClassVar[tuple[Topic, ...]]

    def __init__(self, group: Group, assignment: Assignment, table: TableT[str, bytes]) -> None:
        self.group = group
        self.worker = group.worker
        self.assignment = assignment
        self.number: int = assignment.partition.partition
        self.table = cast(KernelTable, table).of_partition(self)
        self.output = Output(group, assignment, self.output_topics)
        self.settled = asyncio.Lock()  # Held by work that leaves the state half changed while it waits.
        self._fetches: asyncio.Queue[Fetch] = asyncio.Queue()  # The assignment's back-pressure bounds it.
        self.applied = -1  # The inbox offset of the record that is being applied, or was last.
        self._offset = 0
        self._saved_at = assignment.progress
        self._writing: asyncio.Task[None] | None = None
        self._replay_to = 0  # The end of the inbox at the recovery: no earlier owner can have got further.
        self._replaying = False
        self._replayed = asyncio.Event()

    @abstractmethod
    async def restore(self, state: Mapping[str, bytes], own: bytes) -> None:
        """Take up what `save` gave. This may take long, but must let the event loop run meanwhile."""

    @abstractmethod
    async def save(self) -> tuple[Mapping[str, bytes], bytes]:
        """The kernel's changed keys, and the processor's own state, as they are when this is called."""

    async def prepare_save(self) -> None:
        """May do part of the work of `save` a little at a time, while the agent goes on."""

    @abstractmethod
    def read(self, value: bytes | None, place: str) -> Any:
        """The message in an inbox record. Raises CannotRunError, which names the `place`, if it is not one."""

    @abstractmethod
    def accept(self, message: Any, timestamp: int) -> None:
        """Take in an inbox message without waiting. `timestamp` is when it was written, in microseconds."""

    @abstractmethod
    async def process_pending(self) -> None:
        """Act on what was accepted. Wherever this waits, `save` must be able to capture what is left to do."""

    @abstractmethod
    def background_tasks(self) -> list[Coroutine[Any, Any, None]]:
        """The coroutines to run beside the agent, from the recovery until the partition is handed over."""

    @abstractmethod
    def heartbeat(self) -> Heartbeat | None:
        """The heartbeat to send now: how far this partition has come, and how much work waits. None to send none."""

    def has_pending(self) -> bool:
        """False if `process_pending` is sure to have nothing to do."""
        return True

    @classmethod
    async def fetches(cls, stream: AsyncIterable[Fetch]) -> AsyncIterator[tuple[Self, Fetch]]:
        """Each fetch with its processor. It stops at a partition that another worker may have by now."""
        async for fetch in stream:
            processor = cast(Self, fetch.assignment.reader)
            if not processor.group.still_holds(fetch.assignment):
                await asyncio.Future()  # Until the partition is handed over.
            yield processor, fetch

    def message_in(self, record: Record) -> Any:
        return self.read(record.value, f"offset {record.offset} of {self.assignment.partition.topic}/{self.number}")

    def apply(self, record: Record) -> None:
        """Gives an inbox record to `accept`. A checkpoint from here on counts it as read."""
        self.applied = record.offset
        self.accept(self.message_in(record), 1_000 * record.timestamp)
        self._offset = record.offset + 1
        self.assignment.progress += 1

    async def finish(self, fetch: Fetch) -> None:
        """Call once all the records of the fetch are applied and processed."""
        self._offset = fetch.next_offset
        self.assignment.finish(fetch)
        await asyncio.sleep(0)
        self._note_end_of_replay()

    @classmethod
    async def deliver_poll(cls, fetches: list[Fetch]) -> None:
        for fetch in fetches:
            await cast(Self, fetch.assignment.reader).deliver(fetch)

    async def deliver(self, fetch: Fetch) -> None:
        """Queues the fetch for this partition's agent."""
        if self.assignment.begin(fetch):
            self._fetches.put_nowait(fetch)

    async def run(self) -> None:
        async with open_changelog(self.group, self.table, self.assignment) as changelog:
            with metrics.RECOVERIES.labels(self.group.role).time():
                await self._recover(changelog)
            self.assignment.start_at(self._offset)
            try:
                background_tasks = (self._checkpoint_often(changelog), self._beat(), *self.background_tasks())
                async with running(self._run_agent(), *background_tasks):
                    await asyncio.Future()
            finally:
                with suppress(TimeoutError):  # It only saves the next owner some work.
                    async with asyncio.timeout(_LAST_CHECKPOINT_S):
                        await self._checkpoint(changelog)
                if self._writing:
                    self._writing.cancel()

    async def _recover(self, changelog: Changelog) -> None:
        assignment = self.assignment
        if checkpoint := await changelog.recover():
            self._offset, self.applied = checkpoint.offset, checkpoint.offset - 1
            assignment.to_commit = Commit(checkpoint.offset)
        self._replay_to = (await self.worker.ends([assignment.partition]))[assignment.partition]
        self._replaying = self._offset < self._replay_to
        if self._replaying or (self._replay_to and self.has_pending()):
            await self.output.read_back(checkpoint.written if checkpoint else {})
        log.info("%s/%d starts at offset %d", *assignment.partition, self._offset)
        self._saved_at = assignment.progress

    async def _run_agent(self) -> None:
        async def delivered() -> AsyncIterator[Fetch]:
            while True:
                yield await self._fetches.get()

        await self.process_pending()  # What the checkpoint had left to do.
        self._note_end_of_replay()
        await self.group.agent(self.assignment.partition.topic).run_on(delivered())

    def _note_end_of_replay(self) -> None:
        if self._offset >= self._replay_to:
            self.output.caught_up()
            if self._replaying:
                self._replaying = False
                self._replayed.set()

    async def _beat(self) -> None:
        while beat := self.heartbeat():
            self.worker.emit(beat, beat.sender)
            metrics.WAITING.labels(self.group.role, self.number).set(beat.waiting)
            if beat.market_time:
                metrics.MARKET_TIME.labels(self.group.role, self.number).set(parse_time(beat.market_time) / SECOND)
            await self.worker.outbox.acknowledged()
            await asyncio.sleep(HEARTBEAT_S)

    async def _checkpoint_often(self, changelog: Changelog) -> NoReturn:
        while True:  # Unevenly, so that the processors of a worker do not all hold up its quotes at once.
            with suppress(TimeoutError):
                async with asyncio.timeout(random.uniform(0.7, 1) * self.worker.settings.worker.checkpoint_s):
                    await self._replayed.wait()  # At once then, so that no two recoveries do the same work.
            self._replayed.clear()
            await self._checkpoint(changelog)

    async def _checkpoint(self, changelog: Changelog) -> None:
        """Shielded, since one that is left half done would drop changes from all later ones."""
        if self._writing:
            await asyncio.shield(self._writing)
        self._writing = spawn(self._write(changelog))
        await asyncio.shield(self._writing)

    async def _write(self, changelog: Changelog) -> None:
        assignment = self.assignment
        if self._saved_at == assignment.progress:
            return
        await self.prepare_save()
        await self.output.find_ends()
        async with self.settled:
            if not self.group.still_holds(assignment):  # Then events may have been held back.
                return
            began, offset, self._saved_at = now(), self._offset, assignment.progress
            written = self.output.written()
            await self.table.take_changes()
        records = self.table.end_checkpoint(offset, await written)
        try:
            await changelog.write(records)
        except KafkaError as error:
            if not is_fenced(error):
                raise
            log.warning(
                "another worker has taken %s/%d, or it was idle for so long that its transactional id expired; "
                "joining the group anew",
                *assignment.partition,
            )
            self.group.give_up(assignment)
            return
        assignment.to_commit = Commit(offset)
        metrics.CHECKPOINTS.labels(self.group.role).observe((now() - began) / SECOND)
