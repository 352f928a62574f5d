"""The faults of aiokafka that we mend at run time, and then the private parts of its consumer that we use."""

import asyncio
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import google_crc32c
from aiokafka import AIOKafkaProducer, TopicPartition, conn
from aiokafka.consumer import fetcher
from aiokafka.errors import KafkaConnectionError
from aiokafka.producer.transaction_manager import TransactionManager
from aiokafka.record.memory_records import MemoryRecords

from stream_app.kafka.denials import KerberosError, TokenRejectedError


@cache
def patch_aiokafka() -> None:
    """Call before making a client. Only the first call does anything."""
    _survive_writes_to_broken_connections()
    _wrap_sequence_numbers_to_zero()
    _notice_rejected_tokens()
    _survive_kerberos_errors()


def _survive_writes_to_broken_connections() -> None:
    """On a connection that has just broken, uvloop raises RuntimeError, and aiokafka survives only an OSError.

    https://github.com/aio-libs/aiokafka/issues/1038
    """
    unpatched = asyncio.StreamWriter.write

    def write(self: asyncio.StreamWriter, data: Any) -> None:
        if self.is_closing():
            raise ConnectionResetError("the connection has closed")
        unpatched(self, data)

    asyncio.StreamWriter.write = write  # type: ignore[method-assign]


def _wrap_sequence_numbers_to_zero() -> None:
    """After 2**31 records to one partition, aiokafka goes on with a negative number, and Kafka expects 0.

    We found no report for aiokafka. The Java client had the same fault: https://github.com/apache/kafka/pull/5989
    """

    def increment(self: Any, partition: Any, records: int) -> None:
        self._sequence_numbers[partition] = (self._sequence_numbers[partition] + records) % 2**31

    TransactionManager.increment_sequence_number = increment


def _notice_rejected_tokens() -> None:
    """A broker rejects a token by answering with a reason (RFC 7628, 3.2.2), which aiokafka takes for a welcome.

    We found no report upstream.
    """
    unpatched = conn.OAuthAuthenticator.step

    async def step(self: Any, answer: bytes | None) -> Any:
        if answer:
            raise TokenRejectedError(answer.decode(errors="replace"))
        return await unpatched(self, answer)

    conn.OAuthAuthenticator.step = step


def _survive_kerberos_errors() -> None:
    """aiokafka lets a GSSError end its background tasks, so one failure to get a ticket would stop a client for good.

    We found no report upstream.
    """
    unpatched = conn.SaslGSSAPIAuthenticator.step

    async def step(self: Any, answer: bytes | None) -> Any:
        try:
            return await unpatched(self, answer)
        except conn.gssapi.exceptions.GSSError as error:
            passing = "Cannot contact any KDC" in str(error)
            raise (KafkaConnectionError if passing else KerberosError)(str(error)) from None

    conn.SaslGSSAPIAuthenticator.step = step


def connections_of(client: Any) -> Any:
    """The connection pool of a consumer, producer or admin client. A `stop` that fails half-way leaves it open."""
    return client.client if isinstance(client, AIOKafkaProducer) else client._client


class _Fetched:
    """aiokafka's reader of one partition's part of a fetch response, which also keeps the bytes."""

    def __init__(self, data: bytes) -> None:
        self.data = memoryview(data)
        records = MemoryRecords(data)
        self.has_next, self.next_batch, self.size_in_bytes = records.has_next, records.next_batch, records.size_in_bytes


class _WholeBatch:
    """Passes for a batch with one record, which is itself. aiokafka still checks it, and drops it if it is aborted."""

    def __init__(self, batch: Any, data: memoryview) -> None:
        self._batch, self.data = batch, data
        self.producer_id = batch.producer_id
        self.is_control_batch, self.is_transactional = batch.is_control_batch, batch.is_transactional
        self.base_offset, self.next_offset = int.from_bytes(data[:8]), batch.next_offset
        self.offset = batch.next_offset - 1

    def validate_crc(self) -> bool:
        """With the processor's own instruction, which is over ten times as fast as aiokafka's table."""
        if self.data[16] != 2 or google_crc32c.implementation != "c":  # An older format has another checksum.
            return bool(self._batch.validate_crc())
        return bool(google_crc32c.value(self.data[21:]) == int.from_bytes(self.data[17:21]))

    def __iter__(self) -> Iterator["_WholeBatch"]:
        yield self

    def __next__(self) -> Any:
        return next(self._batch)  # How aiokafka reads a transaction marker.


class _WholeBatches:
    def __init__(self, fetched: _Fetched) -> None:
        self._fetched, self._at = fetched, 0
        self.has_next = fetched.has_next

    def next_batch(self) -> _WholeBatch:
        data, start = self._fetched.data, self._at
        self._at += 12 + int.from_bytes(data[start + 8 : start + 12])  # Its offset, its length, and so many bytes.
        return _WholeBatch(self._fetched.next_batch(), data[start : self._at])


class _FetchResults(OrderedDict[TopicPartition, Any]):
    def __setitem__(self, partition: TopicPartition, result: Any) -> None:
        if unpacker := getattr(result, "_partition_records", None):
            unpacker._records = _WholeBatches(unpacker._records)
            unpacker._consumer_record = lambda _, batch: batch.data
        super().__setitem__(partition, result)


def poll_whole_batches(consumer: Any) -> None:
    """Makes a started consumer give the bytes of each record batch in place of records. See kafka/record_batches.py."""
    fetcher.MemoryRecords = _Fetched
    consumer._fetcher._records = _FetchResults()


def set_fetch_wait(consumer: Any, wait_ms: int) -> None:
    """Changes `fetch_max_wait_ms`, from the next request on."""
    consumer._fetcher._fetch_max_wait_ms = wait_ms


@contextmanager
def holding_back_requests(consumer: Any) -> Iterator[None]:
    """Meanwhile the consumer sends no request for records. Else it sends one as soon as it has been polled."""
    over: asyncio.Future[None] = asyncio.Future()
    consumer._fetcher._get_actions_per_node = lambda _: ([], {}, None, False, [over])
    try:
        yield
    finally:
        del consumer._fetcher._get_actions_per_node
        over.set_result(None)


def position(consumer: Any, partition: TopicPartition) -> int:
    """`consumer.position` without the wait, during which a rebalance could come."""
    return int(consumer._subscription.subscription.assignment.state_value(partition).position)


async def committed(consumer: Any, partitions: Sequence[TopicPartition]) -> dict[TopicPartition, tuple[int, str]]:
    """The group's committed offsets with their notes, also for partitions that other workers hold."""
    found = await consumer._coordinator.fetch_committed_offsets(partitions)
    return {partition: (at.offset, at.metadata or "") for partition, at in found.items() if at.offset >= 0}


def rejoin(consumer: Any) -> None:
    """Starts a rebalance of the consumer's group."""
    consumer._coordinator.request_rejoin()
