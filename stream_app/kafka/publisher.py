"""Events into their input topics."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager
from functools import cache
from itertools import islice

from aiokafka import TopicPartition
from msgspec.structs import replace

from stream_app.events.codec import encode
from stream_app.events.fields import Event
from stream_app.events.firm import Firm
from stream_app.events.quote import Quote
from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.outbox import PRODUCER_OPTIONS, Outbox, partition_of
from stream_app.kafka.topics import INPUTS, TOPIC_OF, Topic


class Publisher:
    def __init__(self, outbox: Outbox, partitions: dict[Topic, list[TopicPartition]]) -> None:
        self._outbox = outbox
        self._target = cache(lambda topic, key: partitions[topic][partition_of(key, len(partitions[topic]))])

    async def publish(self, events: Iterable[Event]) -> int:
        """Returns their number once the broker has them all."""
        count, topic, events = 0, None, _firms_last(events)
        while run := list(islice(events, 20_000)):
            for event in run:
                # Topics have no order between them, and a quote must not overtake its curve, nor a firm the quotes.
                if topic and TOPIC_OF[type(event)] is not topic:
                    await self._outbox.acknowledged()
                topic = TOPIC_OF[type(event)]
                key = getattr(event, "currency" if topic is Topic.CURVES else "entity")
                self._outbox.send(self._target(topic, key), key, encode(event))
            await self._outbox.acknowledged()
            count += len(run)
        return count


def as_one_load(events: Iterable[Event], began: str) -> Iterator[Event]:
    """Marks the quotes as history that replaces what the stream holds for their names."""
    return (replace(event, load=began) if isinstance(event, Quote) else event for event in events)


def _firms_last(events: Iterable[Event]) -> Iterator[Event]:
    """A worker turns a firm into a quote. Firms that were sent first would move the market on to their last day, and
    all the real quotes would then arrive late.
    """
    firms = []
    for event in events:
        if isinstance(event, Firm):
            firms.append(event)
        else:
            yield event
    yield from firms


@asynccontextmanager
async def open_publisher(cluster: Cluster) -> AsyncIterator[Publisher]:
    """Creates the topics that are missing."""
    partitions = await ensure_topics(cluster, INPUTS)
    async with cluster.producer(**PRODUCER_OPTIONS) as producer:
        outbox = Outbox(producer)
        try:
            async with asyncio.TaskGroup() as tasks:
                sending = tasks.create_task(outbox.run())
                yield Publisher(outbox, partitions)
                sending.cancel()
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
