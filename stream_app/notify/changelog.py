"""The notifier's state on Kafka: a compacted topic, written in transactions that only the active notifier can commit.

Each transaction ends with a manifest. Once the changes outnumber the live keys, all keys are written again, and a
start reads from there. So the time to start depends neither on the topic's age nor on when Kafka compacts it.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any, Literal, NoReturn

import msgspec
from aiokafka import TopicPartition

from stream_app.errors import CannotRunError
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.outbox import PRODUCER_OPTIONS, send_all
from stream_app.kafka.reading import read_from
from stream_app.kafka.topics import Topic
from stream_app.notify.election import group_name
from stream_app.notify.positions import POSITIONS, ReceiverPosition, migrate_position
from stream_app.notify.state import NotifierState

MANIFEST = "manifest/"
SAVE_EVERY_S = 10
REWRITE_AFTER = 2_000  # Records, beyond twice the number of keys.
_TICK_S = 0.5

log = logging.getLogger(__name__)


class StateManifest(msgspec.Struct):
    version: Literal[2]
    base: int  # Every live key has been written at or after this offset.
    keys: int  # How many there are.


def state_partition(cluster: Cluster) -> TopicPartition:
    return TopicPartition(cluster.name(Topic.NOTIFIER_POSITIONS), 0)


def restore(stored: dict[str, bytes]) -> NotifierState:
    """From the topic's latest value for each key. In format 1 a key was a receiver's name, which has no slash."""
    state = NotifierState({key: value for key, value in stored.items() if "/" in key and key != MANIFEST})
    if MANIFEST not in stored:
        for receiver, value in stored.items():
            if "/" not in receiver:
                state.table(POSITIONS, ReceiverPosition).put(receiver, migrate_position(receiver, value))
    return state


async def load_state(cluster: Cluster) -> tuple[NotifierState, int, int]:
    """The state, the offset from which it was read, and the offset after it. Writes nothing and fences nobody."""
    partition = state_partition(cluster)
    async with cluster.consumer() as consumer:
        end = (await consumer.end_offsets([partition]))[partition]

    async def read(start: int) -> dict[str, bytes]:
        found: dict[str, bytes | None] = {}
        async for records in read_from(cluster, {partition: start}):
            found.update((record.key.decode(), record.value) for record in records if record.key)
        return {key: value for key, value in found.items() if value}

    start = max(end - 100, 0)
    while MANIFEST not in (stored := await read(start)) and start:  # An aborted transaction may fill the tail.
        start = max(end - 20 * (end - start), 0)
    if MANIFEST not in stored:
        return restore(stored), 0, end
    try:
        manifest = msgspec.json.decode(stored[MANIFEST], type=StateManifest)
    except msgspec.DecodeError as error:
        raise CannotRunError(
            f"{partition.topic} is not in format 1 or 2 ({error}). Run the release that wrote it"
        ) from None
    if manifest.base < start:
        stored = await read(manifest.base)
        manifest = msgspec.json.decode(stored[MANIFEST], type=StateManifest)  # The active notifier may have gone on.
    if len(state := restore(stored)) < manifest.keys:
        log.error(
            "%s has lost %d of its keys, so the topics are read again, and recent news may be sent twice. "
            "Set its cleanup.policy to compact",
            *(partition.topic, manifest.keys - len(state)),
        )
        state.empty("progress")
    return state, manifest.base, end


class StateChangelog:
    def __init__(self, cluster: Cluster, producer: Any, loaded: tuple[NotifierState, int, int], alone: bool) -> None:
        self.state, self._base, self._end = loaded
        self._partition = state_partition(cluster)
        self._producer = producer
        self._alone = alone
        self._session_timeout_s = cluster.settings.session_timeout_s
        self._next_commit: asyncio.Future[float] | None = None  # Gives the moment at which it began.
        self._wanted = asyncio.Event()
        self._cut_off = False

    def save_soon(self) -> asyncio.Future[float]:
        """Asks for a commit without waiting. The future gives the moment at which that commit began."""
        self._next_commit = self._next_commit or asyncio.get_running_loop().create_future()
        self._wanted.set()
        return self._next_commit

    async def save(self) -> bool:
        """Store the state as it is now, which also proves that no other notifier has taken over.

        Call it before every request. It gives False, and the request may go ahead unrecorded, only if Kafka does not
        answer and there is no standby that could have taken over.
        """
        commit, waited_s = self.save_soon(), 0.0
        while not self._cut_off:
            await asyncio.wait([commit], timeout=_TICK_S)
            if commit.done():
                if time.monotonic() - commit.result() < self._session_timeout_s / 2:
                    return True
                commit = self.save_soon()  # The proof is too old: this process may have been frozen since.
            waited_s += _TICK_S  # Counted, not timed, so that a freeze does not pass for an outage.
            if self._alone and waited_s >= self._session_timeout_s:
                log.warning("Kafka does not store the notifier's state. It delivers on, and a restart now would repeat")
                self._cut_off = True
        return False

    async def run(self) -> NoReturn:
        """Raises what the producer does, such as ProducerFenced once another notifier has opened the changelog."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(SAVE_EVERY_S):
                    await self._wanted.wait()
            self._wanted.clear()
            commit, self._next_commit, began = self._next_commit, None, time.monotonic()
            rewrite = self._end - self._base > 2 * len(self.state) + REWRITE_AFTER
            if (changes := self.state.take_changes(everything=rewrite)) or commit:
                await self._commit(changes, self._end if rewrite else self._base)
                self._cut_off = False
            if commit:
                commit.set_result(began)

    async def _commit(self, changes: dict[str, bytes | None], base: int) -> None:
        changes[MANIFEST] = msgspec.json.encode(StateManifest(2, base, len(self.state)))
        await self._producer.begin_transaction()
        end = await send_all(self._producer, self._partition, ((key.encode(), value) for key, value in changes.items()))
        await self._producer.commit_transaction()
        self._base, self._end = base, end


@asynccontextmanager
async def open_changelog(cluster: Cluster, alone: bool) -> AsyncIterator[StateChangelog]:
    """Fences the notifier that was active before, and only then reads what it stored."""
    async with cluster.producer(transactional_id=group_name(cluster), **PRODUCER_OPTIONS) as producer:
        yield StateChangelog(cluster, producer, await load_state(cluster), alone)
