"""Reading a public topic: good records are passed on, bad ones rejected, and then the offset may be committed."""

import asyncio
import logging
import zlib
from abc import abstractmethod
from bisect import bisect_left
from collections.abc import AsyncIterable, AsyncIterator, Sequence
from contextlib import aclosing
from operator import attrgetter
from typing import NamedTuple, Self, cast

import msgspec

from stream_app.agents import metrics
from stream_app.agents.inbox import SourcePartition
from stream_app.agents.runtime.assignment import Assignment, Fetch, PartitionReader
from stream_app.agents.runtime.flood import MOST_COPIES, FloodGauge
from stream_app.agents.runtime.group import Group
from stream_app.agents.runtime.stored import check_version
from stream_app.clock import now
from stream_app.errors import InvalidEventError
from stream_app.events.alert import Alert
from stream_app.events.batch import Refusal
from stream_app.events.fields import event_id
from stream_app.events.rejection import MAX_COPIED_BYTES, Rejection
from stream_app.events.signal import FEED_PREFIX
from stream_app.events.times import format_time
from stream_app.kafka.reading import read_from
from stream_app.kafka.record_batches import Record
from stream_app.kafka.saved_offsets import Commit
from stream_app.kafka.topics import partition_name
from stream_app.pacing import Pacer

log = logging.getLogger(__name__)

_NOTE_VERSION = 1
_MOST_AT_ONCE = 20_000  # Records. Further fetches wait, so that no step grows with the number of partitions.


class Note(msgspec.Struct):
    """Kept by Kafka beside the committed offset.

    Offsets tell a repeated record from a new one only within an epoch. A new epoch begins when the topic was made
    anew, or an operator moved the offsets.
    """

    version: int
    epoch: int
    flood: FloodGauge
    last: tuple[int, int] | None = None  # The offset and checksum of the last record read, to know the topic by.


def _checksum(record: Record) -> int:
    return zlib.crc32(b"%d %b" % (record.timestamp, record.value or b""))


class TranslatedFetch(NamedTuple):
    """A fetch with its records in our JSON, whatever format the topic has."""

    records: Sequence[Record]
    untranslated: list[Refusal]
    original: Fetch


class Intake(PartitionReader):
    """One partition of a public topic. Its agent puts what the good records lead to in the outbox, then `finish`es."""

    def __init__(self, group: Group, assignment: Assignment) -> None:
        self.group = group
        self.worker = group.worker
        self.assignment = assignment
        self._note = Note(_NOTE_VERSION, now(), FloodGauge())

    @classmethod
    async def polls(cls, stream: AsyncIterable[list[Fetch]]) -> AsyncIterator[list[tuple[Self, TranslatedFetch]]]:
        """Of each poll, the fetches that have records to pass on, with their intakes. A large one comes in parts."""
        async for fetches in stream:
            poll: list[tuple[Self, TranslatedFetch]] = []
            for fetch in fetches:
                if not fetch.assignment.begin(fetch):
                    break
                intake, topic = cast(Self, fetch.assignment.reader), fetch.assignment.partition.topic
                translated = TranslatedFetch(*await intake.worker.translator.translate(topic, fetch.records), fetch)
                if not fetch.assignment.held:  # The Schema Registry may have kept us waiting past a rebalance.
                    break
                if translated.records:
                    poll.append((intake, translated))
                else:
                    intake.finish(translated, [])
                if poll and (fetch is fetches[-1] or sum(len(each.records) for _, each in poll) >= _MOST_AT_ONCE):
                    yield poll
                    poll = []

    @classmethod
    async def deliver_poll(cls, fetches: list[Fetch]) -> None:
        first = fetches[0].assignment
        await cast(Self, first.reader).group.app.deliver(first.partition, fetches[0].next_offset - 1, fetches)

    def note_progress(self) -> None:
        """One fetch can take minutes, and the topic's other partitions wait for the same agent."""
        for partition, assignment in self.group.assignments.items():
            assignment.progress += partition.topic == self.assignment.partition.topic

    @property
    def source(self) -> SourcePartition:
        return SourcePartition(self.assignment.partition.topic, self.assignment.partition.partition, self._note.epoch)

    async def run(self) -> None:
        partition = self.assignment.partition
        metrics.start_rejections_at_zero(partition.topic)
        commit = (await self.group.committed([partition])).get(partition) or await self._forgotten_commit()
        if commit and (note := self._note_of(commit)):
            self._note = note
        start = commit.offset if commit else await self.worker.oldest(partition)
        self.assignment.to_commit = self._commit_at(start)
        while not await self.group.commit():  # The epoch must be on record before it is used.
            await asyncio.sleep(0.2)
        await self.worker.outbox.acknowledged()
        metrics.FLOOD.labels(*partition).set(self._note.flood.began is not None)
        self.assignment.start_at(start)

    def _note_of(self, commit: Commit) -> Note | None:
        if not commit.note.startswith('{"version":'):
            return None
        place = f"the commit of {self.assignment.partition.topic}"
        check_version(msgspec.json.decode(commit.note)["version"], [_NOTE_VERSION], place)
        return msgspec.json.decode(commit.note, type=Note)

    async def _forgotten_commit(self) -> Commit | None:
        """Kafka forgets a commit when it expires, and when its topic is deleted. Only an expired one still holds."""
        partition = self.assignment.partition
        if not (commit := await self.group.saved(partition)):
            return None
        if await self._was_made_anew(commit):
            log.warning("%s has been made anew, and is read from its start", partition_name(partition))
            return None
        log.warning("Kafka has no offset for %s; going on from our copy, %d", partition_name(partition), commit.offset)
        return commit

    async def _was_made_anew(self, commit: Commit) -> bool:
        partition = self.assignment.partition
        if (await self.worker.ends([partition]))[partition] < commit.offset:
            return True
        note = self._note_of(commit)
        if note and note.last and await self.worker.oldest(partition) <= note.last[0]:
            async with aclosing(read_from(self.worker.cluster, {partition: note.last[0]})) as runs:
                async for first, *_ in runs:  # In a compacted topic, that record may be gone.
                    return bool(first.offset == note.last[0] and _checksum(first) != note.last[1])
        return False

    def finish(self, translated: TranslatedFetch, refused: list[Refusal]) -> None:
        """Rejects the bad records. The offset may be committed once all that is now in the outbox is acknowledged."""
        fetch, refusals = translated.original, translated.untranslated + refused
        if refusals or self._note.flood.level:
            self._reject(fetch.records, {refusal.origin: refusal for refusal in refusals})
        if fetch.records:
            self._note.last = (fetch.records[-1].offset, _checksum(fetch.records[-1]))
        commit = self._commit_at(fetch.next_offset)

        def allow_commit(_: object) -> None:
            self.assignment.to_commit = commit
            self.assignment.finish(fetch)

        self.worker.outbox.acknowledged().add_done_callback(allow_commit)

    def _commit_at(self, offset: int) -> Commit:
        return Commit(offset, msgspec.json.encode(self._note).decode())

    def _reject(self, records: Sequence[Record], refusals: dict[int, Refusal]) -> None:
        gauge, limit = self._note.flood, self.worker.settings.worker.flood_records
        bad, at = sorted(refusals), 0
        while at < len(records):
            if not gauge.level:  # Good records then change nothing, so go to the next bad one.
                if (next_bad := bisect_left(bad, records[at].offset)) == len(bad):
                    return
                at = bisect_left(records, bad[next_bad], at, key=attrgetter("offset"))
            record, at = records[at], at + 1
            refusal, began = refusals.get(record.offset), gauge.began
            if gauge.count(record.offset, refusal is not None, limit):
                self._announce_flood(record, record.offset if began is None else began, refusal)
            if refusal:
                metrics.REJECTED.labels(self.assignment.partition.topic, refusal.reason).inc()
                if gauge.copying:
                    self.worker.emit(rejection_of(self.source, refusal, record.value or b""), refusal.reason)

    def _announce_flood(self, record: Record, began: int, refusal: Refusal | None) -> None:
        place = partition_name(self.source)
        episode = event_id("flood", *self.source, began)
        if refusal:
            explanation = (
                f"Bad records are flooding {place} at offset {began} ({refusal.detail}). Good ones still count. "
                f"Only the next {MOST_COPIES:,} bad ones are copied to the rejected topic."
            )
        else:
            explanation = (
                f"{place} is clean again; offsets {began} to {record.offset} held {self._note.flood.bad:,} bad records."
            )
        alert = Alert(
            id=episode if refusal else event_id(episode, "over"),
            episode=episode,
            kind="flood" if refusal else "flood-over",
            time=format_time(max(record.timestamp, 0) * 1_000),
            entity=FEED_PREFIX + place,
            explanation=explanation,
        )
        log.warning("%s", explanation)
        metrics.FLOOD.labels(*self.assignment.partition).set(refusal is not None)
        metrics.ALERTS.labels(alert.kind).inc()
        self.worker.emit(alert, alert.entity)


class EventIntake(Intake):
    """For topics quiet enough to be read one event at a time."""

    @abstractmethod
    def handle(self, record: Record) -> None:
        """Checks one record and acts on it, or keeps it for `pass_on`. Raises InvalidEventError to reject it."""

    async def pass_on(self, fetch: TranslatedFetch) -> list[Refusal]:
        """Puts what the good records lead to in the outbox, and lists the bad ones."""
        refusals, pacer = [], Pacer()
        for record in fetch.records:
            try:
                self.handle(record)
            except InvalidEventError as error:
                refusals.append(Refusal(record.offset, error.reason, error.detail))
            if pacer.is_due():
                self.note_progress()
                await pacer.yield_if_due()
        return refusals


def rejection_of(source: SourcePartition, refusal: Refusal, value: bytes) -> Rejection:
    return Rejection(
        id=event_id("rejected", *source, refusal.origin),
        topic=source.topic,
        partition=source.partition,
        offset=refusal.origin,
        reason=refusal.reason,
        detail=refusal.detail[:1_000],
        size=len(value),
        value=value[:MAX_COPIED_BYTES],
    )
