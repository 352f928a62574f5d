"""Kafka's record batches as they were fetched, and two ways to read them: an object for each record, or columns.

The format is described at https://kafka.apache.org/documentation/#recordbatch
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self, overload

import numpy as np
from aiokafka import codec
from aiokafka.record.memory_records import MemoryRecords

from stream_app.arrays import Bytes, Integers
from stream_app.compiled import compiled, inner
from stream_app.events.texts import Texts, byte, padded

# The first offset, format, attributes, first and greatest timestamp, and number of records.
_HEADER = struct.Struct(">q8xb4xh4xqq14xi")
_FORMAT_AT, _FORMAT = 16, 2
_CODEC_BITS, _BROKER_TIME_BIT = 7, 8
_DECOMPRESS = (lambda data: data, codec.gzip_decode, codec.snappy_decode, codec.lz4_decode, codec.zstd_decode)


class Record(Protocol):
    @property
    def offset(self) -> int: ...

    @property
    def timestamp(self) -> int:
        """In milliseconds."""

    @property
    def value(self) -> bytes | None: ...


class _ColumnRecord(NamedTuple):
    offset: int
    timestamp: int
    value: bytes


def records_in(batches: Sequence[memoryview], start: int) -> list[Any]:
    """aiokafka's objects for the records from offset `start` on. The broker sends the whole batch that holds it."""
    records = [record for batch in batches for record in MemoryRecords(bytes(batch)).next_batch()]
    return (
        [record for record in records if record.offset >= start] if records and records[0].offset < start else records
    )


@dataclass(frozen=True)
class RecordColumns(Sequence[Record]):
    """Records without their keys and headers. A tombstone has an empty value."""

    offsets: Integers
    timestamps: Integers
    values: Texts
    has_headers: bool

    @classmethod
    def of(cls, records: Sequence[Record]) -> Self:
        if isinstance(records, cls):
            return records
        offsets, timestamps = np.array([[r.offset for r in records], [r.timestamp for r in records]], np.int64)
        return cls(offsets, timestamps, Texts.of([record.value or b"" for record in records]), False)

    def __len__(self) -> int:
        return len(self.offsets)

    @overload
    def __getitem__(self, i: int) -> Record: ...

    @overload
    def __getitem__(self, i: slice) -> list[Record]: ...

    def __getitem__(self, i: int | slice) -> Record | list[Record]:
        if isinstance(i, slice):
            return [self[n] for n in range(len(self))[i]]
        return _ColumnRecord(int(self.offsets[i]), int(self.timestamps[i]), self.values.at(i))


def columns_in(batches: Sequence[memoryview], start: int) -> RecordColumns | None:
    """As `records_in`, with no object for each record. None if a batch is damaged or has an older format."""
    bodies, headers = [], []
    for batch in batches:
        if batch[_FORMAT_AT] != _FORMAT:
            return None
        first_offset, _, attributes, first_time, last_time, count = _HEADER.unpack_from(batch)
        if attributes & _CODEC_BITS >= len(_DECOMPRESS):
            return None
        bodies.append(body := _DECOMPRESS[attributes & _CODEC_BITS](batch[_HEADER.size :]))
        if not 0 <= count <= len(body):
            return None
        has_own_times = not attributes & _BROKER_TIME_BIT
        headers.append((len(body), count, first_offset, first_time if has_own_times else last_time, has_own_times))
    data, table = padded(*bodies), np.array(headers, np.int64).reshape(-1, 5)
    columns = np.empty((5, table[:, 1].sum()), np.int64)
    if not _find_records(data, table, *columns):
        return None
    offsets, timestamps, starts, ends, counts = columns[:, columns[0].searchsorted(start) :]
    return RecordColumns(offsets, timestamps, Texts(data, starts, ends), bool(counts.any()))


@inner(inline=True)
def _varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """A number in Protobuf's zigzag encoding, and the position after it. That lies past `end` if it is cut off."""
    value = shift = 0
    while at < end and shift < 63:
        value |= (byte(data, at) & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if byte(data, at - 1) < 0x80:
            return value >> 1 ^ -(value & 1), at
    return 0, end + 1


@compiled(each_us=15, of="offsets")
def _find_records(
    data: Bytes,
    batches: Integers,
    offsets: Integers,
    timestamps: Integers,
    starts: Integers,
    ends: Integers,
    headers: Integers,
) -> bool:
    """False if the lengths do not add up."""
    at = row = 0
    for n in range(len(batches)):
        batch_end = at + batches[n, 0]
        for _ in range(batches[n, 1]):
            length, at = _varint(data, at, batch_end)
            if not 0 < length <= batch_end - at:
                return False
            end = at + length
            later, at = _varint(data, at + 1, end)
            further, at = _varint(data, at, end)
            key_length, at = _varint(data, at, end)
            value_length, at = _varint(data, at + max(key_length, 0), end)
            starts[row], ends[row] = at, at + max(value_length, 0)
            headers[row], at = _varint(data, ends[row], end)
            if at > end:
                return False
            offsets[row], timestamps[row] = batches[n, 2] + further, batches[n, 3] + later * batches[n, 4]
            at, row = end, row + 1
        if at != batch_end:
            return False
    return True
