"""The log of names on Kafka, which events/names.py explains."""

import asyncio
from collections.abc import Callable
from typing import Any, NoReturn

import msgspec
from aiokafka import TopicPartition

from stream_app.errors import CannotRunError
from stream_app.events.names import NameBook, NameRecord
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.reading import read_from
from stream_app.kafka.topics import Topic

VERSION = 1  # The first byte of a record. MessagePack follows.

_decode = msgspec.msgpack.Decoder(NameRecord).decode


def pack_names(record: NameRecord) -> bytes:
    return bytes([VERSION]) + msgspec.msgpack.encode(record)


def unpack_names(value: bytes | None) -> NameRecord:
    if not value or value[0] != VERSION:
        raise CannotRunError(f"the log of names has a record that is not of format {VERSION}. Upgrade this program")
    record: NameRecord = _decode(value[1:])
    return record


class NameLog:
    """Keeps `book` up to date while `follow` runs."""

    def __init__(self, cluster: Cluster) -> None:
        self.book = NameBook()
        self.partition = TopicPartition(cluster.name(Topic.NAMES), 0)
        self.read_to = 0
        self._cluster = cluster
        self._updated = asyncio.Event()

    async def follow(self) -> NoReturn:
        while True:
            async for records in read_from(self._cluster, {self.partition: self.read_to}, follow=True):
                self._add(records)

    async def load(self) -> NameBook:
        """For a reader that does not follow: the book as of now."""
        async for records in read_from(self._cluster, {self.partition: self.read_to}):
            self._add(records)
        return self.book

    async def until(self, condition: Callable[[], bool]) -> None:
        """Waits until the condition holds, testing it whenever `follow` has read more."""
        while not condition():
            await self._updated.wait()

    def _add(self, records: list[Any]) -> None:
        for record in records:
            self.book.add(unpack_names(record.value))
        self.read_to = records[-1].offset + 1
        self._updated.set()
        self._updated.clear()
