"""Which notifier is active. All join one consumer group, and Kafka assigns its one partition to one of them."""

import asyncio
import logging
from collections.abc import Iterable
from typing import Any, NoReturn

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import CommitFailedError, IllegalStateError, KafkaError

from stream_app.kafka.cluster import Cluster

log = logging.getLogger(__name__)


def group_name(cluster: Cluster) -> str:
    """Also the transactional id under which the state is written."""
    return f"{cluster.settings.prefix}-notifier"


async def count_notifiers(cluster: Cluster) -> int:
    """The active one and its standbys. 0 if Kafka does not say."""
    try:
        async with cluster.admin() as admin, asyncio.timeout(5):
            (answer,) = await admin.describe_consumer_groups([group_name(cluster)])
    except (KafkaError, TimeoutError):
        return 0
    return sum(len(group[5]) for group in answer.groups)  # The sixth field lists the members.


class Election(ConsumerRebalanceListener):  # type: ignore[misc]
    """Whenever a notifier joins or leaves, the active one is asked to resign, and the group waits until it has."""

    def __init__(self, consumer: Any, partition: TopicPartition) -> None:
        self.joined = False
        self.resign = asyncio.Event()
        self._consumer = consumer
        self._partition = partition
        self._assigned = asyncio.Event()
        self._resigned = asyncio.Event()
        self._resigned.set()
        consumer.subscribe([partition.topic], listener=self)

    @property
    def is_assigned(self) -> bool:
        return self._assigned.is_set()

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        self._consumer.pause(*assigned)  # The partition is only a token: nothing is read from it here.
        self.joined = True
        if self._partition in assigned:
            self.resign.clear()
            self._assigned.set()
        else:
            log.info("standing by: another notifier is active")

    async def on_partitions_revoked(self, _: Iterable[TopicPartition]) -> None:
        self.joined = False
        self._assigned.clear()
        self.resign.set()
        await self._resigned.wait()

    async def won(self) -> None:
        """Returns once this notifier may become active. Call `resigned` when it has ceased to be."""
        while True:
            await self._assigned.wait()
            try:
                # A process that was frozen still believes in its assignment. Kafka takes only a member's commit.
                await self._consumer.commit({self._partition: 0})
            except (CommitFailedError, IllegalStateError):
                await asyncio.sleep(0.5)
                continue
            if self.is_assigned:
                self._resigned.clear()
                return

    def resigned(self) -> None:
        self._resigned.set()

    async def run(self) -> NoReturn:
        """A consumer that never polls is put out of its group, and is not told of errors."""
        while True:
            await self._consumer.getmany(timeout_ms=5_000)
