"""A role's consumer group: it takes partitions, feeds the agents, commits, and watches for a standstill."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, nullcontext, suppress
from functools import partial
from itertools import groupby
from typing import Any, NoReturn, cast

import faust
from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import IllegalStateError, KafkaError, OffsetOutOfRangeError

from stream_app.agents.metrics import FLOOD, LAG, MARKET_TIME, WAITING
from stream_app.agents.runtime.agent import PartitionAgent
from stream_app.agents.runtime.assignment import Assignment, Fetch
from stream_app.agents.runtime.table import KernelTable
from stream_app.agents.runtime.tasks import end, running, spawn
from stream_app.agents.runtime.worker_context import WorkerContext
from stream_app.clock import now
from stream_app.errors import CannotRunError
from stream_app.kafka.saved_offsets import Commit, encode_offset, load_offsets, offset_key, offsets_log
from stream_app.kafka.topics import Topic, partition_name
from stream_app.patches import aiokafka as private
from stream_app.patches.faust import FedApp

log = logging.getLogger(__name__)

_COMMIT_EVERY_S = 0.25
_WATCH_EVERY_S = 2
_HAND_OVER_S = 2
_LEAST_WAIT_MS, _MOST_WAIT_MS = 5, 250
# A poll has a fixed cost, and on a busy feed that would fill the event loop. So the next request leaves only when the
# intakes have passed the last on: the slower the machine, the fuller the polls. A quiet feed or a backlog gains more
# from a request that is already under way.
_BUSY_POLL_BYTES, _MOST_HOLD_S = range(2_000, 1_000_000), 0.15


class Group(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, worker: WorkerContext, role: str) -> None:
        self.worker = worker
        self.role = role
        self.name = f"{worker.cluster.settings.prefix}-{role}"
        self.app = FedApp(self.name, Agent=PartitionAgent, Table=KernelTable)
        self.assignments: dict[TopicPartition, Assignment] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._committed: dict[TopicPartition, Commit] = {}
        self._joined = False
        self._reachable = True
        self._still_s: dict[str, float] = {}
        self._consumer: Any = None
        self._freezes = 0
        self._saved: dict[str, Commit] | None = None
        self._loading_saved = asyncio.Lock()
        self._committing = asyncio.Lock()

    def topic(self, topic: Topic) -> faust.TopicT:
        """One of our own topics, under the prefix in the settings."""
        return self.app.topic(self.worker.cluster.name(topic))

    def agent(self, topic: str) -> PartitionAgent:
        return cast(PartitionAgent, self.app.agents[topic])

    @asynccontextmanager
    async def reading(self, fetch_bytes: int, gather_s: float = 0) -> AsyncIterator[None]:
        """Starts the app, and reads its agents' topics in the group for as long as the block lasts.

        `fetch_bytes` is per partition, as compressed, and bounds the memory that a backlog takes. `gather_s` is a
        pause between polls, which trades latency for fewer, fuller fetches.
        """
        cluster = self.worker.cluster
        session_ms = int(1_000 * cluster.settings.session_timeout_s)
        async with (
            self.app.running(),
            cluster.consumer(
                group_id=self.name,
                auto_offset_reset="none",  # "earliest" would jump over lost records in silence.
                session_timeout_ms=session_ms,
                heartbeat_interval_ms=min(1_000, session_ms // 3),
                rebalance_timeout_ms=session_ms,
                request_timeout_ms=session_ms + 10_000,
                metadata_max_age_ms=10_000,  # To notice new partitions.
                fetch_max_wait_ms=_MOST_WAIT_MS,
                consumer_timeout_ms=2_000,
                max_partition_fetch_bytes=fetch_bytes,
                fetch_max_bytes=8 * fetch_bytes,
            ) as self._consumer,
        ):
            private.poll_whole_batches(self._consumer)
            self._consumer.subscribe(list(self.app.agents), listener=self)
            try:
                async with running(self._poll(gather_s), self._commit_often(), self._watch()):
                    yield
            finally:
                await self.on_partitions_revoked(())

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        self._freezes, self._saved = self.worker.freezes.count(), None
        self.assignments = {
            p: Assignment(p, self._consumer, partial(self.agent(p.topic).reader, self)) for p in sorted(assigned)
        }
        await self.app.assign(self.assignments)
        self._tasks = [spawn(assignment.reader.run()) for assignment in self.assignments.values()]
        self._joined = True
        log.info("%s holds %s", self.name, ", ".join(map(partition_name, self.assignments)) or "nothing")

    async def on_partitions_revoked(self, _: Iterable[TopicPartition]) -> None:
        """Every rebalance revokes every partition, and a partition that comes back is recovered like any other."""
        self._joined = False
        for assignment in self.assignments.values():
            assignment.held = False
        await end(*self._tasks)
        for assignment in self.assignments.values():  # Else this worker would go on reporting what it last saw.
            for gauge in (LAG, FLOOD):
                gauge.remove(*assignment.partition)
            for gauge in (WAITING, MARKET_TIME):
                gauge.remove(self.role, assignment.partition.partition)
        with suppress(TimeoutError):  # The next owner redoes whatever is not committed.
            async with asyncio.timeout(_HAND_OVER_S):
                await self.worker.outbox.acknowledged()
                await self.commit()
                await self.worker.outbox.acknowledged()
        self.assignments, self._tasks, self._committed = {}, [], {}

    def give_up(self, assignment: Assignment) -> None:
        """Write nothing more for a partition, and join the group anew, so that somebody recovers it."""
        assignment.lost = True
        if assignment.held:
            private.rejoin(self._consumer)

    def still_holds(self, assignment: Assignment) -> bool:
        """False once it is given up. A worker that wakes from a freeze must not write old events after newer ones."""
        if self.worker.freezes.count() > self._freezes:
            self._freezes = self.worker.freezes.count()
            log.warning("this worker was frozen for longer than kafka.session_timeout_s; joining %s anew", self.name)
            for each in self.assignments.values():
                self.give_up(each)
        return not assignment.lost

    def partitions_of(self, topic: str) -> list[TopicPartition]:
        """As of now: partitions may be added while we run."""
        return [TopicPartition(topic, n) for n in sorted(self._consumer.partitions_for_topic(topic))]

    async def committed(self, partitions: Sequence[TopicPartition]) -> dict[TopicPartition, Commit]:
        return {p: Commit(*at) for p, at in (await private.committed(self._consumer, partitions)).items()}

    async def saved(self, partition: TopicPartition) -> Commit | None:
        """Our copy of the last commit, for when Kafka has forgotten it."""
        async with self._loading_saved:
            if self._saved is None:
                self._saved = await load_offsets(self.worker.cluster, self.worker.note_loading)
        return self._saved.get(offset_key(self.role, partition))

    async def unread(self, ends: Mapping[TopicPartition, int]) -> dict[TopicPartition, int]:
        """How many offsets before `ends` the group has yet to pass on, for the partitions that have any."""
        commits = await self.committed(list(ends))
        left = {partition: end - commits.get(partition, Commit(0)).offset for partition, end in ends.items()}
        return {partition: count for partition, count in left.items() if count > 0}

    async def commit(self) -> bool:
        """True once every offset that was due is committed, and its copy is in the outbox."""
        async with self._committing:
            return await self._commit()

    async def _commit(self) -> bool:
        due = {
            p: c.to_commit for p, c in self.assignments.items() if c.to_commit and c.to_commit != self._committed.get(p)
        }
        if due:
            try:
                await self._consumer.commit({partition: tuple(commit) for partition, commit in due.items()})
            except (KafkaError, IllegalStateError) as error:
                log.info("%s could not commit, and will try again: %r", self.name, error)
                return False
            self._committed.update(due)
            for partition, commit in due.items():
                if commit.note:  # An inbox has none, and needs no copy: its offset is in the checkpoint.
                    key = offset_key(self.role, partition)
                    self.worker.outbox.send(offsets_log(self.worker.cluster), key, encode_offset(commit))
        return True

    async def _commit_often(self) -> NoReturn:
        while True:
            await asyncio.sleep(_COMMIT_EVERY_S)
            await self.commit()

    async def _poll(self, gather_s: float) -> NoReturn:
        while True:
            try:
                polled = await self._consumer.getmany(timeout_ms=500)
            except OffsetOutOfRangeError as error:
                await self._pass_over_loss(error.args[0])
                continue
            taken = (self._fetch(each, polled.get(partition, [])) for partition, each in self.assignments.items())
            fetches = [fetch for fetch in taken if fetch]
            private.set_fetch_wait(self._consumer, self._fetch_wait_ms())
            is_busy = sum(len(batch) for batches in polled.values() for batch in batches) in _BUSY_POLL_BYTES
            with private.holding_back_requests(self._consumer) if is_busy else nullcontext():
                of_intakes = await self._deliver(fetches)
                if is_busy and of_intakes:
                    await asyncio.wait([fetch.finished for fetch in of_intakes], timeout=_MOST_HOLD_S)
            await asyncio.sleep(gather_s)

    async def _deliver(self, fetches: list[Fetch]) -> list[Fetch]:
        """Gives each agent its topic's fetches. Returns those that went to intakes."""
        of_intakes = []
        for topic, run in groupby(fetches, lambda fetch: fetch.assignment.partition.topic):
            of_topic = list(run)
            await of_topic[0].assignment.reader.deliver_poll(of_topic)
            of_intakes += [] if self.agent(topic).isolated_partitions else of_topic
        return of_intakes

    def _fetch_wait_ms(self) -> int:
        """How long the broker may hold a request that it has no records for.

        A partition that is resumed meanwhile waits as long. So the wait is short while one has only just been paused.
        """
        paused_at = max((assignment.paused_at or 0 for assignment in self.assignments.values()), default=0)
        return max(_LEAST_WAIT_MS, min((now() - paused_at) // 4_000, _MOST_WAIT_MS))

    def _fetch(self, assignment: Assignment, batches: list[memoryview]) -> Fetch | None:
        if not assignment.held or assignment.fetched is None:
            return None
        position = private.position(self._consumer, assignment.partition)
        if position == assignment.fetched:
            return None
        return assignment.take(batches, position, now())

    async def _pass_over_loss(self, wanted: dict[TopicPartition, int]) -> None:
        for partition in wanted:
            oldest = await self.worker.oldest(partition)
            self.worker.accept_loss(
                f"{partition_name(partition)} no longer holds offset {wanted[partition]}, "
                f"which was to be read next; its oldest is {oldest}"
            )
            if (assignment := self.assignments.get(partition)) and assignment.held:
                assignment.skip_to(oldest)

    async def _watch(self) -> NoReturn:
        """A partition with work to do and no progress, while Kafka answers, ends the process."""
        seen: dict[TopicPartition, tuple[int, int]] = {}
        while True:
            await asyncio.sleep(_WATCH_EVERY_S)
            assignments = dict(self.assignments)
            try:
                async with asyncio.timeout(5):
                    ends = await self.worker.ends([*assignments, *self.worker.partitions[Topic.CONTEXT]])
            except TimeoutError:
                self._reachable, self._still_s = False, {}
                continue
            self._reachable = True
            still = [] if self._joined else [f"joining {self.name}"]
            for partition, assignment in assignments.items():
                lag = max(0, ends[partition] - assignment.handled)
                if assignment.held and assignment.fetched is not None:
                    LAG.labels(*partition).set(lag)
                progress = (assignment.progress, self.worker.loaded)
                if (lag or assignment.fetched is None) and seen.get(partition) == progress and not assignment.restoring:
                    still.append(partition_name(partition))
                seen[partition] = progress
            if self.worker.translator.delay:  # A new process would wait for the Schema Registry too.
                still = []
            self._still_s = {what: self._still_s.get(what, 0) + _WATCH_EVERY_S for what in still}
            if stuck := self._standstills(3):
                raise CannotRunError(f"{'; '.join(stuck)}. Exiting, so that a new process can take over")

    def _standstills(self, stall_waits: int) -> list[str]:
        limit = stall_waits * self.worker.settings.worker.stall_wait_s
        return [f"{what} has stood still for {s:.0f} s" for what, s in self._still_s.items() if s > limit]

    def unhealthy(self) -> list[str]:
        """The reasons to restart this worker, for its liveness probe."""
        return self._standstills(2)

    def unready(self) -> list[str]:
        """The reasons why it is not at work now, for its readiness probe."""
        return [
            *([] if self._reachable else ["Kafka does not answer"]),
            *([] if self._joined else [f"joining {self.name}"]),
            *(
                f"opening {partition_name(p)}"
                for p, assignment in self.assignments.items()
                if assignment.fetched is None
            ),
            *filter(None, [self.worker.translator.delay]),
            *self._standstills(1),
        ]
