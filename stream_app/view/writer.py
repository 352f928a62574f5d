"""Keeps the Redis view in step with the topics."""

import asyncio
import logging
from contextlib import suppress
from time import monotonic
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from prometheus_client import Counter, Gauge
from redis.exceptions import RedisError

from stream_app.errors import CannotRunError
from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.topics import Topic, partition_name
from stream_app.view.connection import connect, reconnect
from stream_app.view.follower import FETCHING, TopicFollower
from stream_app.view.held_views import HeldViews
from stream_app.view.keys import FORMAT, Keys
from stream_app.view.migration import migrate
from stream_app.view.records import FOLLOWED
from stream_app.view.settings import ViewSettings
from stream_app.view.snapshots import CopyRefusedError, Snapshots
from stream_app.view.update import ViewUpdate
from stream_app.view.writer_lease import LeaseLostError, WriterLease

GATHER_S = 0.05  # After a slice that was not full, so that a trickle of records shares the fixed cost of a commit.
RENEW_S = 1
RETRY_S = 1
CHECK_KAFKA_S = 15
REPEAT_WARNING_S = 60
STOPPED_S = 15
RETRY_SNAPSHOT_S = 600
CAUGHT_UP = 1_000  # Records behind.
RECORDS_PER_COPIED = 10  # The least number of records between two copies, for each instrument and name in a copy.

WRITING = Gauge("cds_alarm_view_writing", "1 in the worker that is writing the Redis view.")
BEHIND = Gauge("cds_alarm_view_lag_records", "Records that the view has yet to apply.")
FAILURES = Counter("cds_alarm_view_failures", "Attempts to keep the view that Redis or Kafka cut short.")

_OUTAGES = (RedisError, KafkaError, OSError, CannotRunError)

log = logging.getLogger(__name__)


class ViewProbe:
    """Whether the view is being kept, by this worker or by another."""

    def __init__(self) -> None:
        self._kept_at = monotonic()
        self.cause = ""

    def note_kept(self) -> None:
        self._kept_at, self.cause = monotonic(), ""

    def problems(self) -> list[str]:
        idle_s = monotonic() - self._kept_at
        return [f"the view has not been written for {idle_s:.0f} s. {self.cause}".strip()] if idle_s > STOPPED_S else []


async def keep_view(cluster: Cluster, redis_url: str, settings: ViewSettings, probe: ViewProbe | None = None) -> None:
    """Runs until cancelled, in any number of workers, of which one writes. Only a malformed URL is fatal."""
    redis, keys = connect(redis_url), Keys(cluster.settings.prefix)
    probe = probe or ViewProbe()
    warned: dict[type, float] = {}
    try:
        while True:
            try:
                if await redis.exists(keys("writer")):
                    probe.note_kept()
                else:
                    keys.check_format(await redis.hgetall(keys("meta")))
                    await _write_under(WriterLease(redis, keys), cluster, settings, probe)
            except LeaseLostError:
                log.info("the view is another worker's, or Redis has lost data; standing by")
            except Exception as error:  # Whatever it is, the monitor must go on.
                FAILURES.inc()
                probe.cause = f"{type(error).__name__}: {error}"
                await reconnect(redis)
                if monotonic() >= warned.get(type(error), 0):
                    warned[type(error)] = monotonic() + REPEAT_WARNING_S
                    foreseen = isinstance(error, _OUTAGES)
                    log.warning("cannot keep the view, and will go on trying. %s", probe.cause, exc_info=not foreseen)
            await asyncio.sleep(RETRY_S)
    finally:
        with suppress(RedisError, OSError):
            await redis.aclose()


async def _write_under(lease: WriterLease, cluster: Cluster, settings: ViewSettings, probe: ViewProbe) -> None:
    partitions = await ensure_topics(cluster, (*FOLLOWED, Topic.VIEW_SNAPSHOTS))
    async with cluster.consumer(**FETCHING) as consumer:
        consumer.assign([partition for topic in FOLLOWED for partition in partitions[topic]])
        writer = _ViewWriter(cluster, consumer, lease, settings, probe)
        try:
            await writer.start(partitions[Topic.VIEW_SNAPSHOTS][0])
            await writer.run()
        finally:
            WRITING.set(0)
            BEHIND.set(0)
            with suppress(RedisError, OSError):
                async with asyncio.timeout(1):
                    await lease.end()


class _ViewWriter:
    """Lives as long as its lease. What it holds in memory is dropped with it after any failure."""

    def __init__(
        self, cluster: Cluster, consumer: Any, lease: WriterLease, settings: ViewSettings, probe: ViewProbe
    ) -> None:
        self._cluster, self._settings, self._probe = cluster, settings, probe
        self._lease, self._keys = lease, lease.keys
        self._follower = TopicFollower(cluster, consumer)
        self._views = HeldViews(lease)
        self._snapshots = Snapshots(cluster, lease)
        self._offsets: dict[str, int] = {}
        self._first_ends: dict[str, int] | None = None  # The topics' ends at the start, until they are reached.
        self._behind = 0
        self._renew_at = self._consider_snapshot_at = 0.0

    async def start(self, snapshots: TopicPartition) -> None:
        """Takes the view over as it stands, or fills an empty Redis from the last copy on Kafka."""
        ends = await self._follower.ends(snapshots)
        if self._settings.snapshot_records:
            await self._snapshots.find_last(ends[partition_name(snapshots)], ends)
        found = await self._lease.claim()
        if found is None:
            await self._snapshots.restore()
        elif found != FORMAT:
            await migrate(self._lease)
        self._offsets = await self._lease.offsets()
        self._behind = self._follower.seek(self._offsets, ends)
        security = self._cluster.connection()["security_protocol"]
        facts = {"broker": self._cluster.brokers, "security": security, "alerts": str(self._settings.alerts)}
        facts |= {"behind": str(self._behind)} | ({} if found else {"rebuilding": "1"})
        await self._lease.begin(facts)
        self._first_ends = ends
        origin = "where it stood" if found else "its copy on Kafka" if self._offsets else "the start of the topics"
        log.info("writing the view, from %s", origin)
        WRITING.set(1)

    async def run(self) -> None:
        """Returns when Kafka is no longer as it was at the start."""
        while await self._kafka_is_unchanged():
            check_at = monotonic() + CHECK_KAFKA_S
            while monotonic() < check_at:
                if not await self._apply_slice(RENEW_S):
                    await asyncio.sleep(GATHER_S)
                if await self._snapshot_is_due():
                    await self._save_snapshot()

    async def _kafka_is_unchanged(self) -> bool:
        ends = await self._follower.ends()
        if any(offset > ends.get(partition, 0) for partition, offset in self._offsets.items()):
            log.warning("Kafka holds less than the view has read, so its topics were replaced; rebuilding the view")
            await self._lease.discard_view()
            return False
        return not self._follower.has_new_partitions()

    async def _apply_slice(self, wait_s: float, without: Topic | None = None) -> bool:
        """Commits the next records with their offsets, and renews the lease. True if more are likely to be waiting."""
        records, offsets, is_full = await self._follower.next_slice(wait_s, without)
        commands = await ViewUpdate(self._lease, self._views, self._settings).commands(records)
        commands += (["HSET", self._keys("offsets"), name, str(offset)] for name, offset in offsets.items())
        if monotonic() >= self._renew_at:
            self._renew_at, self._behind = monotonic() + RENEW_S, await self._follower.behind()
            BEHIND.set(self._behind)
            commands.append(["HSET", self._keys("meta"), "behind", str(self._behind)])
        if self._first_ends and await self._follower.has_reached(self._first_ends):
            self._first_ends = None
            commands.append(["HDEL", self._keys("meta"), "rebuilding"])
        if commands:
            await self._lease.commit(commands)
        self._offsets.update(offsets)
        self._probe.note_kept()
        return is_full

    async def _snapshot_is_due(self) -> bool:
        """A copy costs in proportion to the view, so a larger view is copied less often, at the same cost a record."""
        if not self._settings.snapshot_records or self._behind >= CAUGHT_UP or monotonic() < self._consider_snapshot_at:
            return False
        self._consider_snapshot_at = monotonic() + RENEW_S
        if (since := self._snapshots.records_since(self._offsets)) < self._settings.snapshot_records:
            return False
        copied = sum([await self._lease.redis.hlen(self._keys(key)) for key in ("stages", "names")])
        return bool(since >= RECORDS_PER_COPIED * copied)

    async def _save_snapshot(self) -> None:
        """Alerts and signals go on reaching the desk while the book is copied."""
        try:
            await self._snapshots.save(self._offsets, lambda: self._apply_slice(0, without=Topic.STAGES))
        except CopyRefusedError as error:
            log.warning("cannot copy the view to Kafka, so a rebuild would take longer: %s", error)
            self._consider_snapshot_at = monotonic() + RETRY_SNAPSHOT_S
