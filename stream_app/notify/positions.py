"""How far each receiver has got.

Kept in a compacted topic, because a consumer group's offsets expire after a week without a commit.
"""

import asyncio
import logging
from typing import Any, Literal

import msgspec
from aiokafka.errors import KafkaError

from stream_app.errors import CannotRunError
from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.reading import read_from
from stream_app.kafka.topics import Topic

log = logging.getLogger(__name__)


class Position(msgspec.Struct, kw_only=True):
    version: Literal[1] = 1
    added: float  # When the receiver was first configured.
    offsets: dict[str, int] = {}  # Per partition, the first offset not yet dealt with.
    refused: set[str] = set()  # Ids of earlier events that the receiver has yet to accept.


def decode_position(receiver: str, stored: bytes) -> Position:
    try:
        return msgspec.json.decode(stored, type=Position)
    except msgspec.DecodeError as error:
        raise CannotRunError(
            f"the stored position of {receiver} is not in format 1 ({error}). Run the release that wrote it"
        ) from None


async def load_positions(cluster: Cluster) -> dict[str, Position]:
    partitions = (await ensure_topics(cluster, [Topic.NOTIFIER_POSITIONS]))[Topic.NOTIFIER_POSITIONS]
    stored: dict[str, bytes | None] = {}
    async for records in read_from(cluster, dict.fromkeys(partitions, 0)):
        stored.update((record.key.decode(), record.value) for record in records)
    return {receiver: decode_position(receiver, value) for receiver, value in stored.items() if value}


async def save_position(producer: Any, topic: str, receiver: str, position: Position) -> None:
    """Waits only briefly for Kafka: a lost save risks a repeat, while a held-up receiver misses an alarm."""
    try:
        async with asyncio.timeout(2):
            await asyncio.shield(await producer.send(topic, msgspec.json.encode(position), receiver.encode()))
    except (TimeoutError, KafkaError) as error:
        if isinstance(error, KafkaError) and not error.retriable:
            raise CannotRunError(f"cannot write to {topic}: {error}") from None
        log.warning("Kafka has not stored the position of %s yet; a restart now would repeat events", receiver)
