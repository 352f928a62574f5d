"""A partition processor's table on Kafka. A checkpoint is one transaction, so the changelog holds a whole one."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import TopicPartition

from stream_app.agents.runtime.assignment import Assignment
from stream_app.agents.runtime.group import Group
from stream_app.agents.runtime.table import Checkpoint, CheckpointManifest, KernelTable, checkpoint_in, manifest_in
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.outbox import PRODUCER_OPTIONS, send_all
from stream_app.kafka.reading import read_compacted
from stream_app.kafka.topics import Topic, partition_name

_BOOK_TIMEOUT_MS = 600_000  # One checkpoint may rewrite every instrument.


async def read_checkpoint(cluster: Cluster, partition: TopicPartition) -> Checkpoint | None:
    """The latest, for an outsider: this fences nobody, and does not check that every key is still there."""
    found = await read_compacted(cluster, partition)
    manifest = manifest_in(found, partition_name(partition))
    return checkpoint_in(found, manifest) if manifest else None


class Changelog:
    def __init__(self, group: Group, table: KernelTable, inbox: Assignment, producer: Any) -> None:
        self._worker = group.worker
        self._partition = TopicPartition(table.changelog_topic.get_topic_name(), inbox.partition.partition)
        self._table = table
        self._inbox = inbox
        self._producer = producer

    async def recover(self) -> CheckpointManifest | None:
        """Restores the table. None if the inbox is to be read from offset 0, which fails loudly if that is gone."""

        def note_progress() -> None:
            self._inbox.progress += 1

        found = await read_compacted(self._worker.cluster, self._partition, note_progress)
        manifest = manifest_in(found, place := partition_name(self._partition))
        if manifest and len(found) < manifest.keys:
            if await self._worker.oldest(self._inbox.partition) == 0:
                manifest = None
            else:
                self._worker.accept_loss(f"{place} was trimmed: it holds {len(found)} of the {manifest.keys} keys")
        self._inbox.restoring = True
        restored = await self._table.recover(found, manifest)
        self._inbox.restoring = False
        return manifest if restored else None

    async def write(self, records: Mapping[str, bytes | None]) -> None:
        """Raises an error that `is_fenced` if another worker has opened this changelog since, or our id has expired."""
        await self._producer.begin_transaction()
        await send_all(self._producer, self._partition, ((key.encode(), value) for key, value in records.items()))
        await self._producer.commit_transaction()


@asynccontextmanager
async def open_changelog(group: Group, table: KernelTable, inbox: Assignment) -> AsyncIterator[Changelog]:
    """Fences the previous owner: from here on, Kafka refuses whatever it still tries to write."""
    cluster, number = group.worker.cluster, inbox.partition.partition
    transactions: dict[str, Any] = {"transactional_id": f"{group.name}-{number}"}
    if inbox.partition.topic == cluster.name(Topic.BOOK_INBOX):  # Staging's other inbox has the plain id.
        transactions = {"transactional_id": f"{group.name}-book-{number}", "transaction_timeout_ms": _BOOK_TIMEOUT_MS}
    async with cluster.producer(**transactions, **PRODUCER_OPTIONS) as producer:
        yield Changelog(group, table, inbox, producer)
