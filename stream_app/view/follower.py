"""Reads the followed topics for the writer, a slice of records at a time."""

import asyncio
import logging
from collections import deque
from collections.abc import Mapping
from time import monotonic
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from prometheus_client import Counter

from stream_app.errors import InvalidEventError
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.formats.registry import RegistryDownError
from stream_app.kafka.formats.translator import Translator
from stream_app.kafka.record_batches import records_in
from stream_app.kafka.topics import Topic, partition_name
from stream_app.patches.aiokafka import poll_whole_batches
from stream_app.view.records import FOLLOWED, ViewRecord, record_reader

SLICE = 500  # The most records in one commit.
KAFKA_TIMEOUT_S = 15
RETRY_REGISTRY_S = 1
RECENT_HEARTBEATS = 1_000
FETCHING = {"fetch_max_wait_ms": 400, "max_partition_fetch_bytes": 1 << 18, "metadata_max_age_ms": 30_000}

SKIPPED = Counter("cds_alarm_view_skipped", "Malformed records that the view passed over.", ["topic"])

log = logging.getLogger(__name__)


class RecordSlice(NamedTuple):
    records: list[ViewRecord]
    offsets: dict[str, int]  # Of the partitions that it has records of: the next offset.
    is_full: bool


class TopicFollower:
    """Takes a started consumer that has been assigned every partition of the followed topics. Call `seek` first."""

    def __init__(self, cluster: Cluster, consumer: Any) -> None:
        poll_whole_batches(consumer)
        self._consumer, self._translator = consumer, Translator(cluster)
        self._topics = {cluster.name(topic): topic for topic in FOLLOWED}
        self._readers = {name: record_reader(topic) for name, topic in self._topics.items()}
        self._next = dict.fromkeys(consumer.assignment(), 0)  # The offset after the last record that was given out.
        self._fetched: dict[TopicPartition, deque[Any]] = {}  # What did not fit into the last slice.
        self._retry_at: dict[TopicPartition, float] = {}  # For those that wait for the Schema Registry.
        self._log_skips_at = 0.0

    async def ends(self, *more: TopicPartition) -> dict[str, int]:
        """Raises if this worker is cut off from Kafka, which lets another take over."""
        async with asyncio.timeout(KAFKA_TIMEOUT_S):
            ends = await self._consumer.end_offsets([*self._next, *more])
        return {partition_name(partition): end for partition, end in ends.items()}

    def has_new_partitions(self) -> bool:
        return sum(len(self._consumer.partitions_for_topic(name) or ()) for name in self._topics) > len(self._next)

    def seek(self, applied: Mapping[str, int], ends: Mapping[str, int]) -> int:
        """Goes to the offsets that the view has applied. Gives the number of records from there to `ends`, at most."""
        behind = 0
        for partition in self._next:
            end, offset = ends[partition_name(partition)], applied.get(partition_name(partition), 0)
            if self._topics[partition.topic] is Topic.HEARTBEATS:
                offset = max(offset, end - RECENT_HEARTBEATS)
            if offset:
                self._consumer.seek(partition, offset)
            self._next[partition] = offset
            behind += max(0, end - offset)
        return behind

    async def behind(self) -> int:
        """How many records on Kafka have yet to be given out, as of each partition's last fetch."""
        behind = sum(map(len, self._fetched.values()))
        for partition in self._next:
            if end := self._consumer.last_stable_offset(partition):
                async with asyncio.timeout(KAFKA_TIMEOUT_S):
                    behind += max(0, end - await self._consumer.position(partition))
        return behind

    async def has_reached(self, ends: Mapping[str, int]) -> bool:
        """Whether every record before these offsets has been given out, or is no longer on Kafka."""
        async with asyncio.timeout(KAFKA_TIMEOUT_S):
            for partition, given in self._next.items():
                reached = given if partition in self._fetched else await self._consumer.position(partition)
                if reached < ends[partition_name(partition)]:
                    return False
        return True

    async def next_slice(self, wait_s: float, without: Topic | None = None) -> RecordSlice:
        """Up to `SLICE` records, of any topic but `without`. Waits up to `wait_s` for the first."""
        wanted = [
            partition
            for partition in self._next
            if self._topics[partition.topic] is not without and self._retry_at.get(partition, 0) <= monotonic()
        ]
        records: list[ViewRecord] = []
        offsets, room = {}, SLICE
        while room and (partition := await self._fetch(wanted, wait_s if room == SLICE else 0)):
            waiting = self._fetched[partition]
            messages = [waiting.popleft() for _ in range(min(room, len(waiting)))]
            try:
                records += await self._read(partition, messages)
            except RegistryDownError:  # That partition waits, and alerts still reach the desk.
                waiting.extendleft(reversed(messages))
                self._retry_at[partition] = monotonic() + RETRY_REGISTRY_S
                wanted.remove(partition)
                continue
            room -= len(messages)
            offsets[partition_name(partition)] = self._next[partition] = messages[-1].offset + 1
            if not waiting:
                del self._fetched[partition]
        return RecordSlice(records, offsets, not room)

    async def _fetch(self, wanted: list[TopicPartition], wait_s: float) -> TopicPartition | None:
        """One of the wanted partitions that has records in `_fetched`. Only one batch is unpacked at a time."""
        while not (ready := next((partition for partition in self._fetched if partition in wanted), None)):
            if not (polled := await self._consumer.getmany(*wanted, timeout_ms=1_000 * wait_s, max_records=1)):
                break
            for partition, batches in polled.items():
                if messages := records_in(batches, self._next[partition]):
                    self._fetched[partition] = deque(messages)
        return ready

    async def _read(self, partition: TopicPartition, messages: list[Any]) -> list[ViewRecord]:
        translated, _ = await self._translator.translate(partition.topic, messages, wait=False)
        records, read = [], self._readers[partition.topic]
        for message in translated:
            try:
                records.append(read(message.value, message.timestamp or 0, message.offset))
            except InvalidEventError as error:
                self._note_skipped(partition, message.offset, error)
        return records

    def _note_skipped(self, partition: TopicPartition, offset: int, error: InvalidEventError) -> None:
        SKIPPED.labels(self._topics[partition.topic].value).inc()
        if monotonic() >= self._log_skips_at:  # A flood of them must not flood the log.
            self._log_skips_at = monotonic() + 1
            log.warning("the view skips %s at %d: %s", partition_name(partition), offset, error)
