"""Copies of the view on Kafka. An empty Redis is filled from the last copy, and then only from what came after it.

A copy has all but the charts, which are drawn again from the signals that Kafka still holds. It is a run of chunks,
each packed in Redis and compressed on its own, so that neither side holds more than one at a time. Copies alternate
between two sets of keys on a compacted topic: the topic holds two, and writing one never harms the last that is whole.
"""

import asyncio
import logging
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import AsyncExitStack
from typing import Any

import msgspec
from aiokafka import TopicPartition
from aiokafka.codec import zstd_decode, zstd_encode
from aiokafka.errors import KafkaError
from redis.client import NEVER_DECODE
from redis.exceptions import ResponseError

from stream_app.errors import CannotRunError
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.reading import read_from
from stream_app.kafka.topics import Topic
from stream_app.view.commands import as_json
from stream_app.view.keys import FORMAT
from stream_app.view.series_view import SeriesView
from stream_app.view.writer_lease import WriterLease

PART_BYTES = 400_000
CHUNK_BYTES = 500_000  # Before compression. A chunk ends with the first key that takes it past this.
CHUNK_FIELDS = 400
UNSAVED_TOPICS = (Topic.SIGNALS, Topic.HEARTBEATS)
_UNSAVED_KEYS = ("writer", "meta", "changed", "heartbeats", "offsets", "closes:", "intraday:")
# The book is the keys that only stage events change. Hashes are copied in pieces, since one DUMP could take seconds.
_BOOK_HASHES, _NAME_HASHES = ("stages", "counted"), ("names", "series")
_BOOK_KEYS = ("instruments:", f"history:{Topic.STAGES.value}:")

# A chunk is a list of pairs in MessagePack: a key without its prefix, and either its DUMP or some fields and values.
_PACK_KEYS = """
local chunk, bytes, taken = {}, 0, 0
for _, name in ipairs(cmsgpack.unpack(ARGV[2])) do
  local dump = redis.call('DUMP', ARGV[1] .. name)
  taken = taken + 1
  if dump then chunk[#chunk + 1], bytes = {name, dump}, bytes + #dump end
  if bytes > tonumber(ARGV[3]) then break end
end
return {taken, cmsgpack.pack(chunk)}
"""
_PACK_FIELDS = """
local found = redis.call('HSCAN', ARGV[1] .. ARGV[2], ARGV[3], 'COUNT', ARGV[4])
return {found[1], cmsgpack.pack({{ARGV[2], found[2]}})}
"""
_UNPACK = """
for _, pair in ipairs(cmsgpack.unpack(ARGV[4])) do
  local key, value = ARGV[3] .. pair[1], pair[2]
  if type(value) == 'string' then
    redis.call('RESTORE', key, 0, value, 'REPLACE')
  else
    for i = 1, #value, 2 do redis.call('HSET', key, value[i], value[i + 1]) end
  end
end
"""

log = logging.getLogger(__name__)


class SnapshotManifest(msgspec.Struct):
    id: str
    format: str
    turn: int  # 0 or 1: which set of keys it has.
    first_offset: int
    parts: int
    offsets: dict[str, int]  # How far each partition had been applied.


class SnapshotPart(msgspec.Struct):
    """A record of the topic. Each names the last whole copy, so that the topic's last record is enough to find it."""

    id: str
    data: bytes
    last_whole: SnapshotManifest | None
    ends_chunk: bool = True


class CopyRefusedError(Exception):
    """Kafka did not take a copy. The view and its writer are unharmed."""


class _DamagedCopyError(Exception):
    pass


class Snapshots:
    def __init__(self, cluster: Cluster, lease: WriterLease) -> None:
        self._cluster, self._lease, self._keys = cluster, lease, lease.keys
        self._partition = TopicPartition(cluster.name(Topic.VIEW_SNAPSHOTS), 0)
        self._unsaved = tuple(f"{cluster.name(topic)}/" for topic in UNSAVED_TOPICS)
        self.last: SnapshotManifest | None = None

    def records_since(self, offsets: Mapping[str, int]) -> int:
        """How many records a rebuild from the last copy would apply to reach these offsets, signals aside."""
        return sum(self._saved(offsets).values()) - sum(self.last.offsets.values() if self.last else ())

    async def find_last(self, end: int, ends: Mapping[str, int]) -> None:
        """`end` is that of the copies' topic. A copy that is ahead of `ends` is of topics that have been replaced."""
        if end:
            async for records in read_from(self._cluster, {self._partition: end - 1}):
                self.last = next((part.last_whole for record in records[::-1] if (part := _part(record))), None)
        last = self.last
        if last and (last.format != FORMAT or any(ends.get(name, 0) < at for name, at in last.offsets.items())):
            self.last = None

    async def save(self, offsets: Mapping[str, int], meanwhile: Callable[[], Awaitable[object]]) -> None:
        """Copies the book first, which is most of the view, and then the rest.

        `meanwhile` is called between the book's chunks. It may apply any records but stage events, and must keep
        `offsets` up to date. Nothing else may be applied until this returns.
        """
        id_, turn = uuid.uuid4().hex, 1 - self.last.turn if self.last else 0
        written: list[int] = []  # The parts' offsets.
        async with AsyncExitStack() as stack:
            try:
                producer = await stack.enter_async_context(self._cluster.producer(compression_type=None))
            except CannotRunError as error:
                raise CopyRefusedError(str(error)) from None

            async def send(key: object, part: SnapshotPart) -> int:
                value, topic = msgspec.msgpack.encode(part), self._partition.topic
                try:
                    return int((await producer.send_and_wait(topic, value, f"{turn}/{key}".encode(), 0)).offset)
                except KafkaError as error:
                    raise CopyRefusedError(repr(error)) from None

            for of_book in (True, False):
                async for chunk in self._chunks(of_book):
                    data = await asyncio.to_thread(zstd_encode, chunk, 1) if chunk else b""
                    for start in range(0, len(data), PART_BYTES):
                        end = start + PART_BYTES
                        part = SnapshotPart(id_, data[start:end], self.last, end >= len(data))
                        written.append(await send(len(written), part))
                    await self._lease.commit([])  # Fails if the view is no longer as this writer left it.
                    if of_book:
                        await meanwhile()
            whole = SnapshotManifest(id_, FORMAT, turn, written[0], len(written), self._saved(offsets))
            await send("manifest", SnapshotPart("", b"", whole))
        self.last = whole
        log.info("copied the view to Kafka, in %s parts", f"{len(written):,}")

    async def restore(self) -> None:
        """Into a cleared view. If the last copy cannot be used, the view is left clear and is rebuilt in full."""
        if not (last := self.last):
            return
        try:
            async for chunk in self._read_chunks(last):
                await self._lease.write_by_script(_UNPACK, self._keys(""), chunk)
        except (_DamagedCopyError, ResponseError) as error:
            log.warning("cannot use the copy of the view on Kafka, so all topics are read from the start: %s", error)
            self.last = None
            await self._lease.clear()
            return
        await self._forget_charts()
        await self._mark_all_changed()
        await self._lease.write([["HSET", self._keys("offsets"), name, str(at)] for name, at in last.offsets.items()])

    def _saved(self, offsets: Mapping[str, int]) -> dict[str, int]:
        return {name: offset for name, offset in offsets.items() if not name.startswith(self._unsaved)}

    async def _chunks(self, of_book: bool) -> AsyncIterator[bytes]:
        """The book's part of the view, or the rest. An empty chunk stands for a step that found nothing to copy."""
        for name in _BOOK_HASHES if of_book else _NAME_HASHES:
            cursor = None
            while cursor != b"0":
                cursor, chunk = await self._pack(_PACK_FIELDS, name, cursor or 0, CHUNK_FIELDS)
                yield chunk
        async for keys in self._lease.scan_keys():
            names = [
                name
                for name in (key.removeprefix(self._keys("")) for key in keys)
                if name.startswith(_BOOK_KEYS) == of_book and not name.startswith(_UNSAVED_KEYS)
                if name not in (*_BOOK_HASHES, *_NAME_HASHES)
            ]
            if not names:
                yield b""
            while names:
                taken, chunk = await self._pack(_PACK_KEYS, msgspec.msgpack.encode(names), CHUNK_BYTES)
                del names[:taken]
                yield chunk

    async def _pack(self, lua: str, *arguments: object) -> Any:
        binary = {NEVER_DECODE: True}
        return await self._lease.redis.execute_command("EVAL", lua, 0, self._keys(""), *arguments, **binary)

    async def _read_chunks(self, copy: SnapshotManifest) -> AsyncIterator[bytes]:
        data, parts = b"", 0
        async for records in read_from(self._cluster, {self._partition: copy.first_offset}):
            await self._lease.write([])
            for part in (part for record in records if (part := _part(record)) and part.id == copy.id):
                data, parts = data + part.data, parts + 1
                if part.ends_chunk:
                    yield await asyncio.to_thread(_decompress, data)
                    data = b""
        if parts != copy.parts:
            raise _DamagedCopyError(f"Kafka has {parts} of its {copy.parts} parts")

    async def _forget_charts(self) -> None:
        async for found in self._lease.scan("series", SeriesView):
            for series in found.values():
                series.set_closes(None, [])
            await self._lease.write([["HSET", self._keys("series"), field, as_json(s)] for field, s in found.items()])

    async def _mark_all_changed(self) -> None:
        """A reader finds the names by their revisions."""
        async for found in self._lease.scan("names", msgspec.Raw):
            await self._lease.write([["ZADD", self._keys("changed"), "0", name] for name in found])


def _part(record: Any) -> SnapshotPart | None:
    try:
        return msgspec.msgpack.decode(record.value or b"", type=SnapshotPart)
    except msgspec.DecodeError:
        return None


def _decompress(data: bytes) -> bytes:
    try:
        return bytes(zstd_decode(data))
    except Exception as error:  # The class is that of whichever library aiokafka uses.
        raise _DamagedCopyError(str(error)) from None
