"""Copies of the alerts and the stages in Avro, for subscribers that want them so.

They are made from the JSON topics by a consumer group of their own, so a registry that is down delays only the copies.
"""

import asyncio
import json
import logging
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from aiokafka.errors import IllegalStateError, KafkaError

from stream_app.errors import InvalidEventError
from stream_app.events.codec import decode
from stream_app.events.fields import Event
from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.formats.avro_schema import avro_schema
from stream_app.kafka.formats.framing import frame
from stream_app.kafka.formats.registry import Registry, retry_until_answered
from stream_app.kafka.outbox import MAX_VALUE_BYTES, send_all
from stream_app.kafka.topics import EVENT_OF, Topic

log = logging.getLogger(__name__)


async def keep_avro_copies(cluster: Cluster) -> None:
    """Runs until it is cancelled. A copy may be written twice after a crash or a rebalance, but none is left out."""
    async with asyncio.TaskGroup() as tasks:
        for name in set(cluster.formats.avro):
            tasks.create_task(_copy(cluster, Topic(name), Topic(f"avro.{name}")))


async def _copy(cluster: Cluster, source: Topic, target: Topic) -> NoReturn:
    from stream_app.kafka.formats.avro import avro_encoder  # It needs the extra.

    kind, registry = EVENT_OF[source], Registry(cluster.formats)
    targets = (await ensure_topics(cluster, [target]))[target]
    subject, schema, write = f"{cluster.name(target)}-value", json.dumps(avro_schema(kind)), avro_encoder(kind)
    schema_id = await retry_until_answered(
        lambda: registry.register(subject, schema), f"the copies on {cluster.name(target)}"
    )
    group = f"{cluster.settings.prefix}-avro-{source.value}"
    async with (
        cluster.producer(max_batch_size=MAX_VALUE_BYTES) as producer,
        cluster.consumer(source, group_id=group) as consumer,
    ):
        while True:
            for partition, records in (await consumer.getmany(timeout_ms=1_000, max_records=500)).items():
                if copies := list(_copies(records, kind, lambda event: frame(schema_id, write(event)))):
                    await send_all(producer, targets[partition.partition % len(targets)], copies)
                try:
                    await consumer.commit({partition: records[-1].offset + 1})
                except (KafkaError, IllegalStateError) as error:
                    log.info("%s could not commit, so some records may be copied again: %r", group, error)


def _copies(
    records: list[Any], kind: type[Event], write: Callable[[Event], bytes]
) -> Iterator[tuple[bytes | None, bytes]]:
    for record in records:
        try:
            yield record.key, write(decode(record.value, kind, MAX_VALUE_BYTES))
        except (InvalidEventError, OverflowError) as error:
            log.warning("offset %d of %s has no Avro copy: %s", record.offset, record.topic, error)
