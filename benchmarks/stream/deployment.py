"""Our worker as a black box, on topics of its own: default settings, all roles, and seen only from outside."""

import asyncio
import re
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from confluent_kafka import Consumer, Producer, TopicPartition
from redis import Redis

from benchmarks.processes import memory_mb
from benchmarks.stream.feed import CURVES, HISTORY_DAYS, Feed, Ticks
from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.settings import KafkaSettings
from stream_app.kafka.topics import Topic
from stream_app.sandbox.child import Child, free_ports
from stream_app.view.keys import Keys
from tests.rig.commands import http_get, start_command, wait_until
from tests.rig.topics import produce

PATIENCE_S = 300

_GAUGES_REFRESH_S = 1.2
_SAMPLE = re.compile(r"^(\w+(?:\{.*\})?) (\S+)$", re.MULTILINE)


class Metrics(dict[str, float]):
    def total(self, name: str, containing: str = "") -> float:
        return sum(value for key, value in self.items() if key.partition("{")[0] == name and containing in key)

    @property
    def quotes(self) -> int:
        return int(self.total("cds_alarm_quotes_total"))

    @property
    def staged_to_s(self) -> float:
        """The close that every partition of staging has come to."""
        times = [value for key, value in self.items() if re.match(r"cds_alarm_market_time_seconds.*staging", key)]
        return min(times, default=0)

    @property
    def unused(self) -> int:
        return int(self.total("cds_alarm_rejected_total") + self.total("cds_alarm_quotes_dropped_total"))


class Worker:
    def __init__(self, process: Child, port: int) -> None:
        self.process = process
        self._port = port
        self.started = time.monotonic()

    def metrics(self) -> Metrics | None:
        status, text = http_get(self._port, "/metrics")
        return Metrics({key: float(value) for key, value in _SAMPLE.findall(text)}) if status == 200 else None

    def wait_for(self, what: str, condition) -> Metrics:
        def met() -> Metrics | None:
            metrics = self.metrics()
            return metrics if metrics and condition(metrics) else None

        return wait_until(met, PATIENCE_S, what, alive=[self.process])

    def wait_until_ready(self) -> None:
        wait_until(lambda: http_get(self._port, "/readyz")[0] == 200, PATIENCE_S, "/readyz", alive=[self.process])

    def wait_for_quotes(self, count: int) -> None:
        self.wait_for(f"{count:,} quotes", lambda m: m.quotes >= count or m.unused)

    def check(self, count: int) -> None:
        """Fails unless exactly `count` quotes were used, since any other costs less."""
        self.wait_for_quotes(count)
        time.sleep(_GAUGES_REFRESH_S)
        metrics = self.wait_for("the metrics", bool)
        if metrics.quotes != count or metrics.unused:
            raise RuntimeError(f"of {count:,} quotes, {metrics.quotes:,} were counted and {metrics.unused:,} set aside")

    def memory_mb(self, field: str) -> float:
        return memory_mb(self.process.pid, field)


class Deployment:
    """Starts with a curve for each day, and with history and a book that a first worker has taken in."""

    def __init__(self, broker: str, redis: str, folder: Path, names: int, instruments: int) -> None:
        self.cluster = Cluster(broker, KafkaSettings(prefix=f"bench-{uuid.uuid4().hex[:8]}"))
        self.folder = folder
        self.names = names
        self.redis = redis
        self.feed = Feed(names)
        self.quotes_topic = self.cluster.name(Topic.QUOTES)
        asyncio.run(ensure_topics(self.cluster))
        produce(broker, self.cluster.name(Topic.CURVES), [("USD", curve) for curve in CURVES])
        self.send(self.feed.history())
        produce(broker, self.cluster.name(Topic.INSTRUMENTS), self.feed.instruments(instruments))
        with self.worker() as worker:
            worker.wait_for_quotes(HISTORY_DAYS * names)
            self.wait_for_stages_and_view(worker)
            worker.check(HISTORY_DAYS * names)
            worker.wait_for("every name to be warm", self.holds_every_name)

    def holds_every_name(self, metrics: Metrics) -> bool:
        return metrics.total("cds_alarm_series") - metrics.total("cds_alarm_series", "warming-up") == self.names

    def wait_for_stages_and_view(self, worker: Worker) -> None:
        """Until the book is assessed at the last close, and Redis has every signal and stage that was sent by then."""
        worker.wait_for("staging", lambda metrics: metrics.staged_to_s >= self.feed.last_close_s)
        ends = [end for topic in (Topic.SIGNALS, Topic.STAGES) for end in self.ends(topic)]
        with Redis.from_url(self.redis, decode_responses=True) as redis:

            def has_all() -> bool:
                offsets = redis.hgetall(Keys(self.cluster.settings.prefix)("offsets"))
                return all(int(offsets.get(f"{end.topic}/{end.partition}", 0)) >= end.offset for end in ends)

            wait_until(has_all, PATIENCE_S, "the view", alive=[worker.process])

    def ends(self, topic: Topic) -> list[TopicPartition]:
        name = self.cluster.name(topic)
        with closing(Consumer({"bootstrap.servers": self.cluster.brokers, "group.id": "offsets"})) as consumer:
            numbers = consumer.list_topics(name, PATIENCE_S).topics[name].partitions
            ends = [consumer.get_watermark_offsets(TopicPartition(name, n), PATIENCE_S)[1] for n in numbers]
        return [TopicPartition(name, n, end) for n, end in zip(numbers, ends, strict=True)]

    @contextmanager
    def worker(self) -> Iterator[Worker]:
        (port,) = free_ports(1)
        arguments = ("worker", "--broker", self.cluster.brokers, "--port", port, "--redis", self.redis)
        settings = {"kafka.prefix": self.cluster.settings.prefix}
        with start_command(*arguments, log=self.folder / "worker.log", settings=settings) as process:
            yield Worker(process, port)
            process.stop()

    def producer(self, linger_ms: int, topic: str) -> Producer:
        """librdkafka, whose key hash differs from the worker's, so most quotes change partition inside it."""
        options = {"linger.ms": linger_ms, "enable.idempotence": True, "socket.nagle.disable": True, "log_level": 2}
        producer = Producer({"bootstrap.servers": self.cluster.brokers, "delivery.report.only.error": True, **options})
        producer.list_topics(topic, timeout=PATIENCE_S)
        return producer

    def send(self, runs: Iterable[Ticks]) -> None:
        producer = self.producer(50, self.quotes_topic)
        for ticks in runs:
            for count, (key, value) in enumerate(self.feed.records(ticks), 1):
                producer.produce(self.quotes_topic, value, key)
                while count % 10_000 == 0 and len(producer) > 80_000:
                    producer.poll(0.005)
            producer.flush(PATIENCE_S)
