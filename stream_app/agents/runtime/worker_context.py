"""What the parts of a worker share."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from stream_app.agents.metrics import DATA_LOSSES, REGISTRY_WAITING
from stream_app.agents.runtime.freezes import FreezeCounter
from stream_app.agents.runtime.tasks import running
from stream_app.clock import now
from stream_app.errors import CannotRunError
from stream_app.events.codec import encode
from stream_app.events.fields import Event
from stream_app.events.times import SECOND
from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.formats.feeds import check_feeds
from stream_app.kafka.formats.translator import Translator
from stream_app.kafka.outbox import PRODUCER_OPTIONS, Outbox, partition_of
from stream_app.kafka.topics import TOPIC_OF, Topic
from stream_app.settings import Settings

log = logging.getLogger(__name__)


@dataclass
class WorkerContext:
    settings: Settings
    cluster: Cluster
    partitions: dict[Topic, list[TopicPartition]]  # As at start-up.
    outbox: Outbox
    probe: Any  # A consumer that never fetches, so that a question does not queue behind a long poll.
    translator: Translator
    freezes: FreezeCounter
    loaded: int = 0  # Rises with `note_loading`.

    def note_loading(self) -> None:
        """Tell the watchdog that partitions wait for shared state, such as curves, and that more of it has come."""
        self.loaded += 1

    def emit(self, event: Event, key: str) -> None:
        targets = self.partitions[TOPIC_OF[type(event)]]
        self.outbox.send(targets[partition_of(key, len(targets))], key, encode(event))

    async def ends(self, partitions: Sequence[TopicPartition]) -> dict[TopicPartition, int]:
        """The end offsets, however long the broker takes to come back."""
        return await self._ask(self.probe.end_offsets, partitions)

    async def oldest(self, partition: TopicPartition) -> int:
        """The first offset that retention has left, however long the broker takes to come back."""
        return (await self._ask(self.probe.beginning_offsets, [partition]))[partition]

    @staticmethod
    async def _ask(question: Any, partitions: Sequence[TopicPartition]) -> dict[TopicPartition, int]:
        while True:
            try:
                return dict(await question(partitions))
            except KafkaError as error:
                log.warning("waiting for Kafka: %r", error)
                await asyncio.sleep(1)

    async def tick(self) -> bool:
        """Wait a second. True if it counts against others: Kafka, any Schema Registry and this process all ran."""
        began = now()
        await asyncio.sleep(1)
        await self.ends(self.partitions[Topic.CONTEXT])
        return now() - began < 5 * SECOND and not self.translator.delay

    def accept_loss(self, what: str) -> None:
        if not self.settings.worker.accept_data_loss:
            raise CannotRunError(
                f"{what}. Alarms may have been missed: check that period with `cds-alarm replay`, raise the topic's "
                "retention, and start once with CDS_ALARM_WORKER__ACCEPT_DATA_LOSS=true to go on with what is left"
            )
        log.error("%s; going on, as worker.accept_data_loss allows", what)
        DATA_LOSSES.inc()


@asynccontextmanager
async def connect(settings: Settings) -> AsyncIterator[WorkerContext]:
    cluster = settings.cluster
    partitions = await ensure_topics(cluster)
    _check_partition_counts(cluster, partitions)
    await check_feeds(cluster)
    translator, freezes = Translator(cluster), FreezeCounter(settings.kafka.session_timeout_s)
    REGISTRY_WAITING.set_function(lambda: translator.delay is not None)
    async with (
        cluster.producer(**PRODUCER_OPTIONS) as producer,
        cluster.consumer(request_timeout_ms=10_000) as probe,
    ):
        outbox = Outbox(producer)
        async with running(outbox.run()):
            yield WorkerContext(settings, cluster, partitions, outbox, probe, translator, freezes)


def _check_partition_counts(cluster: Cluster, partitions: dict[Topic, list[TopicPartition]]) -> None:
    needed = {
        Topic.MONITOR_CHANGELOG: len(partitions[Topic.MONITOR_INBOX]),
        Topic.BOOK_CHANGELOG: len(partitions[Topic.BOOK_INBOX]),
        **dict.fromkeys((Topic.CONTEXT, Topic.STAGING_INBOX, Topic.STAGING_CHANGELOG, Topic.OFFSETS), 1),
    }
    for topic, count in needed.items():
        if len(partitions[topic]) != count:
            raise CannotRunError(
                f"{cluster.name(topic)} has {len(partitions[topic])} partitions and needs {count}. {REPARTITIONING}"
            )


REPARTITIONING = (
    "Partitions can be added to the public topics but not to the internal ones, which fix where a name's state "
    "lives. Start afresh under another kafka.prefix, or see 'Changing the partition count' in the operations manual"
)
