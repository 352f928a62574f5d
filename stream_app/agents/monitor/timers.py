"""What the monitor does by the wall clock, for all of a worker's partitions: snapshots, and the gauges."""

import asyncio
from collections import Counter
from math import ceil
from typing import NoReturn

from stream_app.agents import metrics
from stream_app.agents.monitor.processor import MonitorProcessor
from stream_app.agents.runtime.group import Group
from stream_app.clock import now
from stream_app.events.times import SECOND, parse_time

_SNAPSHOT_ROUNDS_PER_S = 4
_LATE, _SHARE_WHEN_LATE = SECOND // 100, 0.1


def _processors(group: Group) -> list[MonitorProcessor]:
    readers = (
        assignment.reader
        for assignment in group.assignments.values()
        if assignment.held and assignment.fetched is not None
    )
    return [reader for reader in readers if isinstance(reader, MonitorProcessor)]


async def send_snapshots(group: Group) -> NoReturn:
    """Shares `worker.snapshots_per_s` evenly among the partitions, which take turns.

    A timer that goes off late shows a backlog or a starved machine. Alerts then need the time more than snapshots do.
    """
    per_round = group.worker.settings.worker.snapshots_per_s / _SNAPSHOT_ROUNDS_PER_S
    turn = late_at = 0
    while True:
        turn, pause_s = turn + 1, 1 / _SNAPSHOT_ROUNDS_PER_S / max(len(_processors(group)), 1)
        due = now() + pause_s * SECOND
        await asyncio.sleep(pause_s)
        late_at = now() if now() > due + _LATE else late_at
        if processors := _processors(group):
            share = per_round / len(processors) * (_SHARE_WHEN_LATE if now() - late_at < SECOND else 1)
            processors[turn % len(processors)].send_snapshots(ceil(share))


async def take_census(group: Group) -> NoReturn:
    """Updates the metrics of series, dropped quotes and feeds, once a second."""
    census: Counter[str] = Counter()
    while True:
        await asyncio.sleep(1)
        census = Counter(dict.fromkeys(census, 0))
        for processor in _processors(group):
            census.update(processor.partition.monitor.census())
            for reason, count in processor.partition.monitor.take_counts().items():
                metrics.QUOTES_DROPPED.labels(reason).inc(count)
        for state, count in census.items():
            metrics.SERIES.labels(state).set(count)
        _show_feeds([processor for processor in _processors(group) if processor.number == 0])


def _show_feeds(first_partition: list[MonitorProcessor]) -> None:
    """Only the owner of partition 0 shows them, since it is the one that judges them."""
    metrics.FEED_AGE.clear()
    metrics.FEED_STALE.clear()
    for processor in first_partition:
        for feed in processor.partition.shared.fold.feeds.statuses():
            metrics.FEED_STALE.labels(feed.source).set(feed.stale is not None)
            if feed.newest:
                metrics.FEED_AGE.labels(feed.source).set(max(0, now() - parse_time(feed.newest)) / SECOND)
