"""Reads the topics into the news log, from where the stored state left off."""

import asyncio
import heapq
import logging
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from typing import Any, NoReturn

from aiokafka import TopicPartition

from stream_app.errors import InvalidEventError
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.topics import Topic
from stream_app.notify import metrics
from stream_app.notify.news_log import NewsLog

TOPICS = (Topic.ALERTS, Topic.STAGES, Topic.SIGNALS, Topic.EXPOSURES)
MOST_SIGNALS_BEHIND = 50_000  # Per partition, at a start. Signals only show which series exist, so the latest will do.
EXPLAIN_EVERY_S = 60

log = logging.getLogger(__name__)


class NewsReader:
    def __init__(self, cluster: Cluster, consumer: Any, news_log: NewsLog) -> None:
        self._consumer = consumer
        self._log = news_log
        self._topics = {cluster.name(topic): topic for topic in TOPICS}
        self._partitions: set[TopicPartition] = set()
        self._explained = (0, -float(EXPLAIN_EVERY_S))  # How much history there was, and when.

    async def catch_up(self, partitions: list[TopicPartition]) -> None:
        """Read to the present end. Until then, an episode that looks open may be long over."""
        consumer, offsets = self._consumer, self._log.progress.offsets
        oldest, ends = await consumer.beginning_offsets(partitions), await consumer.end_offsets(partitions)
        signals = {partition for partition in partitions if self._topics[partition.topic] is Topic.SIGNALS}
        for partition, end in ends.items():
            name = self._name(partition)
            self._rewind_if_past(name, end)
            if partition in signals:
                offsets[name] = max(offsets.get(name, 0), oldest[partition], end - MOST_SIGNALS_BEHIND)
            elif 0 < offsets.get(name, 0) < oldest[partition]:
                log.error("%s lost offsets %d to %d before they were read", name, offsets[name], oldest[partition] - 1)
        # Signals go first, because they say since when the series of the alerts have been watched.
        for reading in (signals, set(partitions)):
            self._assign(reading)
            for partition in reading:
                while await consumer.position(partition) < ends[partition]:
                    await self._poll()
        self._log.caught_up(time.time())

    async def follow(self, on_news: Callable[[], None]) -> NoReturn:
        while True:
            before = self._log.progress.next
            # After a large fetch, more may be waiting, and with it the replacement of a withdrawn episode.
            if await self._poll() < 100:
                self._log.settle(time.time())
                self._explain()
            if self._log.progress.next > before:
                on_news()
            found = {
                TopicPartition(topic, number)
                for topic in self._topics
                for number in self._consumer.partitions_for_topic(topic) or ()
            }
            if found - self._partitions:
                self._assign(found | self._partitions)

    def _assign(self, partitions: set[TopicPartition]) -> None:
        self._partitions = partitions
        self._consumer.assign(list(partitions))
        for partition in partitions:
            self._consumer.seek(partition, self._log.progress.offsets.get(self._name(partition), 0))

    def _rewind_if_past(self, name: str, end: int) -> None:
        kept = [self._log.progress.offsets]
        for position in self._log.positions.values():
            kept += [position.offsets, position.backlog.offsets if position.backlog else {}]
        if past := [offsets for offsets in kept if offsets.get(name, 0) > end]:
            log.warning("%s was recreated or cut short, and is read from its start", name)
            for offsets in past:
                del offsets[name]

    async def _poll(self) -> int:
        polled = await self._consumer.getmany(timeout_ms=250, max_records=2_000)
        now = time.time()
        names = {partition: self._name(partition) for partition in polled}
        in_order: Iterable[Any] = heapq.merge(*polled.values(), key=lambda record: record.timestamp)
        for record in in_order:
            name = names[record.topic, record.partition]
            try:
                verdict = self._log.take(name, record.offset, min(record.timestamp / 1_000, now), record.value)
            except InvalidEventError as error:
                log.error("cannot read %s at offset %d: %s", name, record.offset, error)
                metrics.VERDICTS["unreadable"].inc()
            else:
                if verdict:
                    metrics.VERDICTS[verdict].inc()
        self._log.trim(now)
        await asyncio.sleep(0)  # With records buffered, getmany does not yield.
        return sum(map(len, polled.values()))

    def _explain(self) -> None:
        history, now = self._log.progress.history, time.monotonic()
        is_due = history != self._explained[0] and now >= self._explained[1] + EXPLAIN_EVERY_S
        if is_due and (why := self._log.why_silent()):
            log.warning("%s", why)
            self._explained = history, now

    def _name(self, partition: TopicPartition) -> str:
        return f"{self._topics[partition.topic].value}/{partition.partition}"


@asynccontextmanager
async def open_reader(cluster: Cluster, news_log: NewsLog) -> AsyncIterator[NewsReader]:
    async with cluster.consumer(metadata_max_age_ms=30_000) as consumer:
        yield NewsReader(cluster, consumer, news_log)
