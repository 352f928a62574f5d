"""Our worker as a black box, on topics of its own: default settings, no Redis, and seen only from outside."""

import asyncio
import re
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka import Producer

from benchmarks.stream.feed import CURVES, HISTORY_DAYS, Feed, Ticks
from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.settings import KafkaSettings
from stream_app.kafka.topics import Topic
from stream_app.sandbox.child import Child, free_ports
from tests.rig.commands import http_get, start_command, wait_until
from tests.rig.topics import produce

PATIENCE_S = 300

_GAUGES_REFRESH_S = 2.2
_LAG_OF_SNAPSHOTS = 200  # Signals trickle on for a while after the last quote.
_SAMPLE = re.compile(r"^(\w+(?:\{.*\})?) (\S+)$", re.MULTILINE)


class Metrics(dict[str, float]):
    def total(self, name: str, containing: str = "") -> float:
        return sum(value for key, value in self.items() if key.partition("{")[0] == name and containing in key)

    @property
    def quotes(self) -> int:
        return int(self.total("cds_alarm_quotes_total"))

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

    def finish(self, count: int) -> None:
        """Let staging catch up too. Fails unless exactly `count` quotes were used, since any other costs less."""
        self.wait_for_quotes(count)
        time.sleep(_GAUGES_REFRESH_S)
        metrics = self.wait_for("no lag", lambda m: m.total("cds_alarm_lag_records") < _LAG_OF_SNAPSHOTS)
        if metrics.quotes != count or metrics.unused:
            raise RuntimeError(f"of {count:,} quotes, {metrics.quotes:,} were counted and {metrics.unused:,} set aside")

    def memory_mb(self, field: str) -> float:
        """VmRSS is the resident memory now, and VmHWM its peak."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(rf"{field}:\s+(\d+) kB", status)[1]) * 1_024 / 1e6


class Deployment:
    """Starts with a curve for each day, and with history that a first worker has learnt and left in its changelog."""

    def __init__(self, broker: str, folder: Path, names: int, roles: str = "monitor,staging") -> None:
        self.cluster = Cluster(broker, KafkaSettings(prefix=f"bench-{uuid.uuid4().hex[:8]}"))
        self.folder = folder
        self.names = names
        self.roles = roles
        self.feed = Feed(names)
        self.quotes_topic = self.cluster.name(Topic.QUOTES)
        asyncio.run(ensure_topics(self.cluster))
        produce(broker, self.cluster.name(Topic.CURVES), [("USD", curve) for curve in CURVES])
        self.send(self.feed.history())
        with self.worker() as worker:
            worker.finish(HISTORY_DAYS * names)
            worker.wait_for("every name to be warm", self.holds_every_name)

    def holds_every_name(self, metrics: Metrics) -> bool:
        return metrics.total("cds_alarm_series") - metrics.total("cds_alarm_series", "warming-up") == self.names

    @contextmanager
    def worker(self) -> Iterator[Worker]:
        (port,) = free_ports(1)
        arguments = ("worker", "--broker", self.cluster.brokers, "--port", port, "--roles", self.roles)
        settings = {"kafka.prefix": self.cluster.settings.prefix}
        with start_command(*arguments, log=self.folder / "worker.log", settings=settings) as process:
            yield Worker(process, port)
            process.stop()

    def producer(self, linger_ms: int) -> Producer:
        """librdkafka, whose key hash differs from the worker's, so most quotes change partition inside it."""
        options = {"linger.ms": linger_ms, "enable.idempotence": True, "socket.nagle.disable": True, "log_level": 2}
        producer = Producer({"bootstrap.servers": self.cluster.brokers, "delivery.report.only.error": True, **options})
        producer.list_topics(self.quotes_topic, timeout=PATIENCE_S)
        return producer

    def send(self, runs: Iterable[Ticks]) -> None:
        producer = self.producer(linger_ms=50)
        for ticks in runs:
            for count, (key, value) in enumerate(self.feed.records(ticks), 1):
                producer.produce(self.quotes_topic, value, key)
                if count % 50_000 == 0:
                    producer.flush(PATIENCE_S)
            producer.flush(PATIENCE_S)
