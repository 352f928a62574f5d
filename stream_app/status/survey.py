"""Gathering the facts. Nothing is created or written, and only the ends of topics are read."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from aiokafka import TopicPartition
from redis.exceptions import RedisError

from stream_app.clock import now
from stream_app.errors import CannotRunError, InvalidEventError
from stream_app.events.codec import decode
from stream_app.events.fields import Event
from stream_app.events.heartbeat import Heartbeat
from stream_app.events.quote import Quote
from stream_app.events.rejection import Rejection
from stream_app.events.times import DAY, parse_time
from stream_app.kafka.admin import TopicFindings, inspect_topics
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.outbox import MAX_VALUE_BYTES
from stream_app.kafka.reading import read_from
from stream_app.kafka.saved_offsets import load_offsets, offset_key
from stream_app.kafka.topics import Topic
from stream_app.notify.overview import undelivered
from stream_app.view.connection import connect
from stream_app.view.keys import Keys
from stream_app.view.reader import ViewReader

MOST_REJECTIONS = 2_000

E = TypeVar("E", bound=Event)


class PartitionProgress(NamedTuple):
    """How far a role has read one partition."""

    partition: TopicPartition
    offset: int
    oldest: int
    end: int


@dataclass
class RoleFacts:
    members: int = 0
    progress: list[PartitionProgress] = field(default_factory=list)
    heartbeats: list[Heartbeat] = field(default_factory=list)  # The latest of each partition.


class ViewFacts(NamedTuple):
    fault: str | None = None  # Why Redis could not be read.
    written: bool = False
    behind: int = 0


@dataclass
class Survey:
    time: int
    prefix: str
    topics: TopicFindings
    roles: dict[str, RoleFacts]
    newest_quote: int | None = None  # The market time of the last quotes on Kafka, read or not.
    rejections: list[Rejection] = field(default_factory=list)  # Of the last 24 hours, and at most MOST_REJECTIONS.
    undelivered: dict[str, list[float]] = field(default_factory=dict)  # Per receiver, since when, in epoch seconds.
    view: ViewFacts | None = None  # None if there is no Redis to ask.


async def take_survey(cluster: Cluster, redis_url: str | None) -> Survey:
    topics = await inspect_topics(cluster)
    async with cluster.admin() as admin, cluster.consumer() as probe:
        log = _Log(cluster, topics, probe)
        roles = {role: await _role(admin, log, role) for role in ("monitor", "staging", "notifier")}
        senders = len(log.partitions(Topic.MONITOR_INBOX)) + len(log.partitions(Topic.BOOK_INBOX)) + 1
        beats = {beat.sender: beat for _, beat in await log.last(Topic.HEARTBEATS, Heartbeat, 50 * senders)}
        survey = Survey(now(), cluster.settings.prefix, topics, roles)
        quotes = await log.last(Topic.QUOTES, Quote, 20)
        rejections = await log.last(Topic.REJECTED, Rejection, MOST_REJECTIONS)
    for beat in beats.values():
        roles[beat.role].heartbeats.append(beat)
    for _, quote in quotes:
        with suppress(InvalidEventError):
            if (time := parse_time(quote.time)) < survey.time + DAY:
                survey.newest_quote = max(time, survey.newest_quote or 0)
    survey.rejections = list({each.id: each for written, each in rejections if written > survey.time - DAY}.values())
    if log.partitions(Topic.NOTIFIER_POSITIONS):
        survey.undelivered = await undelivered(cluster)
    if redis_url:
        survey.view = await _view(redis_url, survey.prefix)
    return survey


class _Log:
    """The topics that exist and answer."""

    def __init__(self, cluster: Cluster, topics: TopicFindings, probe: Any) -> None:
        self.cluster = cluster
        self.topics = {name: found for name, found in topics.partitions.items() if name not in topics.offline}
        self._probe = probe

    def partitions(self, topic: Topic) -> list[TopicPartition]:
        return self.topics.get(self.cluster.name(topic), [])

    async def progress(self, offsets: Mapping[TopicPartition, int]) -> list[PartitionProgress]:
        if not (asked := sorted(p for p in offsets if p.topic in self.topics)):
            return []
        oldest, ends = await self._probe.beginning_offsets(asked), await self._probe.end_offsets(asked)
        return [PartitionProgress(p, offsets[p], oldest[p], ends[p]) for p in asked]

    async def last(self, topic: Topic, kind: type[E], count: int) -> list[tuple[int, E]]:
        """Up to `count` events of each partition, each with when Kafka got it."""
        spans = await self.progress(dict.fromkeys(self.partitions(topic), 0))
        starts = {span.partition: max(span.oldest, span.end - count) for span in spans if span.oldest < span.end}
        events = []
        if starts:
            async for records in read_from(self.cluster, starts):
                for record in records:
                    with suppress(InvalidEventError):
                        events.append((1_000 * record.timestamp, decode(record.value, kind, MAX_VALUE_BYTES)))
        return events


async def _role(admin: Any, log: _Log, role: str) -> RoleFacts:
    group = f"{log.cluster.settings.prefix}-{role}"
    (described,) = (found for answer in await admin.describe_consumer_groups([group]) for found in answer.groups)
    facts = RoleFacts(members=len(described[5]))
    if role != "notifier":  # Its group is only for electing one.
        commits = await admin.list_consumer_group_offsets(group)
        offsets = {partition: commit.offset for partition, commit in commits.items() if commit.offset >= 0}
        if not offsets and log.partitions(Topic.OFFSETS):  # Kafka may have let them expire.
            saved = await load_offsets(log.cluster)
            everything = (partition for partitions in log.topics.values() for partition in partitions)
            offsets = {p: saved[key].offset for p in everything if (key := offset_key(role, p)) in saved}
        facts.progress = await log.progress(offsets)
    return facts


async def _view(url: str, prefix: str) -> ViewFacts:
    redis = connect(url)
    try:
        async with asyncio.timeout(10), redis:
            head = await ViewReader(redis, Keys(prefix)).head()
    except (RedisError, OSError, CannotRunError) as error:
        return ViewFacts(fault=str(error) or "it does not answer")
    return ViewFacts(written=head.written, behind=head.behind)
