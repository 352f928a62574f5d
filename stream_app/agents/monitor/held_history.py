"""What the stream already holds, read from outside, so that `publish` can say which quotes it will ignore."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache

import msgspec
import numpy as np
from aiokafka import TopicPartition

from stream_app.agents.inbox import Quotes, read_monitor_message
from stream_app.agents.monitor.directory import Directory
from stream_app.agents.monitor.partition import PartitionState
from stream_app.agents.runtime.changelog import read_checkpoint
from stream_app.agents.runtime.stored import unpack
from stream_app.detection.market import Market
from stream_app.detection.monitor import Monitor, OpenSpan
from stream_app.errors import InvalidEventError
from stream_app.events.fields import Event
from stream_app.events.labels import Series, Spelling, normalise, spelling_of
from stream_app.events.names import NameBook
from stream_app.events.quote import Quote
from stream_app.events.times import DAY, parse_time
from stream_app.kafka.names import NameLog
from stream_app.kafka.reading import read_from
from stream_app.kafka.topics import Topic
from stream_app.pricing.curve_book import CurveBook
from stream_app.pricing.pricer import Pricer
from stream_app.settings import Settings

_STATE = msgspec.msgpack.Decoder(PartitionState)


class HeldHistory:
    """Counts, among the events that pass through `watch`, the quotes that the stream will not use."""

    def __init__(self, names: NameBook, spans: dict[Series, OpenSpan]) -> None:
        self._names, self._spans = names, spans
        self.quotes = 0
        self.too_late: Counter[str] = Counter()  # By name.
        self.retired: Counter[str] = Counter()
        self._last_days: dict[Series, int] = {}
        self._series_of = cache(self._series)

    def watch(self, events: Iterable[Event]) -> Iterator[Event]:
        parse = cache(parse_time)
        for event in events:
            if isinstance(event, Quote):
                self.quotes += 1
                series = self._series_of(spelling_of(event))
                if (facts := self._names.facts.get(series.entity)) and facts.retired:
                    self.retired[event.entity] += 1
                elif span := self._spans.get(series):
                    self._last_days[series] = (time := parse(event.time)) // DAY
                    self.too_late[event.entity] += time < span.earliest
            yield event

    def names_with_later_quotes(self) -> list[str]:
        """Those for which the stream has quotes after the last one that was watched."""
        return sorted({series.entity for series, day in self._last_days.items() if day < self._spans[series].last_day})

    def _series(self, spelling: Spelling) -> Series:
        try:
            series = normalise(spelling).series
        except InvalidEventError:
            return Series("", "", "", "", "")
        return series._replace(entity=self._names.home(series.entity))


async def read_held_history(settings: Settings) -> HeldHistory:
    """From each partition's last checkpoint and its inbox since. Quotes that no worker has read yet are not seen."""
    cluster, spans = settings.cluster, dict[Series, OpenSpan]()
    async with cluster.admin() as admin:
        counts = {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics()}
    for number in range(counts.get(cluster.name(Topic.MONITOR_CHANGELOG), 0)):
        spans |= await _spans_of_partition(settings, number)
    names = await NameLog(cluster).load() if counts.get(cluster.name(Topic.NAMES)) else NameBook()
    return HeldHistory(names, spans)


async def _spans_of_partition(settings: Settings, number: int) -> dict[Series, OpenSpan]:
    cluster, detection, directory = settings.cluster, settings.detection, Directory(1)
    monitor = Monitor(detection, Market(detection), Pricer(CurveBook(), settings.pricing))
    checkpoint = await read_checkpoint(cluster, TopicPartition(cluster.name(Topic.MONITOR_CHANGELOG), number))
    batches = []
    if checkpoint:
        state = unpack(checkpoint.own, _STATE, "the monitor's changelog")
        monitor.restore(checkpoint.state, state.position.open_day)
        batches += [directory.unpack(labels, rows) for _, labels, rows in state.held]
    inbox = TopicPartition(cluster.name(Topic.MONITOR_INBOX), number)
    async for records in read_from(cluster, {inbox: checkpoint.offset if checkpoint else 0}):
        messages = (read_monitor_message(record.value, inbox.topic) for record in records)
        batches += [directory.unpack(m.labels, m.rows) for m in messages if isinstance(m, Quotes)]

    coming: dict[Series, set[int]] = {}  # Days that the workers will go through, or have since the checkpoint.
    for rows in batches:
        for cell in np.unique(rows["label"].astype(np.int64) << 32 | rows["time"] // DAY).tolist():
            coming.setdefault(directory.labels[cell >> 32].series, set()).add(cell & 0xFFFFFFFF)
    return monitor.open_spans(coming)
