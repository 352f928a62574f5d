"""Sending, in order and in bulk, with no way to miss a refusal."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NoReturn

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, ProducerFenced
from aiokafka.partitioner import murmur2

from stream_app.errors import CannotRunError
from stream_app.kafka.topics import partition_name

MAX_VALUE_BYTES = 950_000  # Under Kafka's default limit of 1 MiB a batch.
# Not lz4: aiokafka runs it at its slowest level, which took a third of a worker's time.
PRODUCER_OPTIONS = {"max_batch_size": MAX_VALUE_BYTES, "compression_type": "snappy"}

Record = tuple[bytes | None, bytes | None]
"""A key and a value."""


def partition_of(entity: str, partitions: int) -> int:
    """Where Java's and aiokafka's partitioner put this key."""
    return int(murmur2(entity.encode()) & 0x7FFFFFFF) % partitions


async def send_all(producer: Any, target: TopicPartition, records: Iterable[Record]) -> int:
    """Send at least one record, and give the offset after the last.

    Each batch is acknowledged before the next leaves, so what reaches the broker is always a prefix.
    """

    async def send(batch: Any) -> int:
        try:
            receipt = await (await producer.send_batch(batch, target.topic, partition=target.partition))
        except ProducerFenced:
            raise
        except KafkaError as error:
            raise CannotRunError(
                f"Kafka refused a write to {partition_name(target)}: {error!r}. Nothing is lost: "
                "mend the topic's settings, its access rights or the brokers, and start again"
            ) from error
        return int(receipt.offset + batch.record_count())

    batch = producer.create_batch()
    for key, value in records:
        while batch.append(timestamp=None, key=key, value=value) is None:
            await send(batch)
            batch = producer.create_batch()
    return await send(batch)


class Outbox:
    """Queues records without waiting; `run` sends them and fails if the broker refuses one."""

    def __init__(self, producer: Any) -> None:
        self._producer = producer
        self._queued: defaultdict[TopicPartition, list[Record]] = defaultdict(list)
        self._waiting: list[asyncio.Future[None]] = []
        self._work = asyncio.Event()
        self.ends: dict[TopicPartition, int] = {}  # The offset after our last acknowledged record.

    def send(self, target: TopicPartition, key: str | None, value: bytes) -> None:
        self._queued[target].append((None if key is None else key.encode(), value))
        self._work.set()

    def acknowledged(self) -> asyncio.Future[None]:
        """Done once the broker has acknowledged everything sent so far."""
        self._waiting.append(future := asyncio.get_running_loop().create_future())
        self._work.set()
        return future

    async def run(self) -> NoReturn:
        while True:
            await self._work.wait()
            self._work.clear()
            queued, self._queued = self._queued, defaultdict(list)
            waiting, self._waiting = self._waiting, []
            ends = await asyncio.gather(*(send_all(self._producer, *item) for item in queued.items()))
            self.ends.update(zip(queued, ends, strict=True))
            for future in waiting:
                if not future.done():
                    future.set_result(None)
