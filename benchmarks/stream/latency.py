"""From a quote to its alert, open-loop: the clock starts when the quote was due, however late it was sent."""

import json
import time
from collections.abc import Callable

import numpy as np
from confluent_kafka import OFFSET_END, Consumer, Producer, TopicPartition

from benchmarks.stream.bench import Bench
from benchmarks.stream.deployment import PATIENCE_S, Deployment
from benchmarks.stream.feed import Ticks
from stream_app.kafka.topics import Topic

# A probe is a name whose spread climbs in steps that are too small to be held back as outliers.
STEP, STEPS, QUOTES_TO_ALARM = 1.4, 5, 8
LAST_ALERT_WITHIN_S = 10


def measure_latency(bench: Bench) -> dict:
    sizes = bench.sizes
    deployment = Deployment(bench.broker, bench.folder, sizes.names)  # Its own, since the probes leave it in alarm.
    feed = deployment.feed
    feed.next_day()
    opening = feed.ticks(feed.rounds(sizes.names), 60)

    busy = feed.ticks(feed.rounds(round(sizes.busy_rate * sizes.latency_s)), sizes.latency_s)
    busy_probes = np.arange(sizes.names // 5)
    turn = np.arange(len(busy.names)) // sizes.names
    first_turn = np.full(sizes.names, turn[-1] + 1)
    first_turn[busy_probes] = feed.rng.integers(0, turn[-1] - QUOTES_TO_ALARM, len(busy_probes))
    busy.spreads_bp[:] *= STEP ** np.clip(turn - first_turn[busy.names] + 1, 0, STEPS)

    quiet_probes = len(busy_probes) + np.arange(round(sizes.quiet_rate * sizes.latency_s) // QUOTES_TO_ALARM)
    quiet = feed.ticks(np.repeat(quiet_probes, QUOTES_TO_ALARM), sizes.latency_s)
    quiet.spreads_bp[:] *= STEP ** np.minimum(np.arange(len(quiet.names)) % QUOTES_TO_ALARM + 1, STEPS)

    with deployment.worker() as worker:
        deployment.send([opening])
        worker.finish(sizes.names)
        results = {"busy": _time_alerts(deployment, busy, busy_probes, linger_ms=5) | {"rate": sizes.busy_rate}}
        worker.finish(sizes.names + len(busy.names))
        results["quiet"] = _time_alerts(deployment, quiet, quiet_probes, linger_ms=0) | {"rate": sizes.quiet_rate}
        worker.finish(sizes.names + len(busy.names) + len(quiet.names))
    return results


def send_on_time(
    deployment: Deployment, producer: Producer, ticks: Ticks, seconds: float, pause: Callable[[float], None]
) -> float:
    """Sends evenly over `seconds`, calling `pause` with a time to pass in between. Gives the time of the start."""
    records = list(deployment.feed.records(ticks))
    interval, sent = seconds / len(records), 0
    began = time.monotonic()
    while sent < len(records):
        due = min(int((time.monotonic() - began) / interval) + 1, len(records), sent + 10_000)
        for key, value in records[sent:due]:
            producer.produce(deployment.quotes_topic, value, key)
        sent = due
        while len(producer) > 50_000:
            producer.poll(0.001)
        pause(0.001)
    return began


def _time_alerts(deployment: Deployment, ticks: Ticks, probes: np.ndarray, linger_ms: int) -> dict:
    """Market time runs at the pace of the clock, so an alert's `time` says when its quote was due."""
    awaited = {deployment.feed.entities[probe] for probe in probes}
    consumer = _follow_alerts(deployment)
    received = []

    def receive(timeout_s: float) -> None:
        while (message := consumer.poll(timeout_s)) is not None and not message.error():
            now, alert, timeout_s = time.monotonic(), json.loads(message.value()), 0
            if alert["kind"] == "raised" and alert["entity"] in awaited:
                if (alert["model"], alert["detector"]) != ("isda", "adaptive"):
                    raise RuntimeError(f"not from the default path: {alert}")
                awaited.remove(alert["entity"])
                received.append((now, np.datetime64(alert["time"].removesuffix("Z"))))

    second = np.timedelta64(1, "s")
    seconds = (ticks.times[-1] - ticks.times[0]) / second * len(ticks.times) / (len(ticks.times) - 1)
    producer = deployment.producer(linger_ms)
    time.sleep(2)  # librdkafka connects in the background, and does not say when it is done.
    began = send_on_time(deployment, producer, ticks, seconds, receive)
    deadline = time.monotonic() + LAST_ALERT_WITHIN_S
    while awaited and time.monotonic() < deadline:
        receive(0.001)
    producer.flush(PATIENCE_S)
    consumer.close()
    if awaited:
        raise RuntimeError(f"{len(awaited)} of {len(probes)} probes raised no alert within {LAST_ALERT_WITHIN_S} s")
    delays_ms = [1_000 * (now - began - (quoted - ticks.times[0]) / second) for now, quoted in received]
    percentiles = dict(
        zip(("p50_ms", "p99_ms", "max_ms"), np.percentile(delays_ms, [50, 99, 100]).tolist(), strict=True)
    )
    return percentiles | {"alerts": len(delays_ms), "producer_linger_ms": linger_ms}


def _follow_alerts(deployment: Deployment) -> Consumer:
    options = {"group.id": "latency", "enable.auto.commit": False, "socket.nagle.disable": True}
    consumer = Consumer({"bootstrap.servers": deployment.cluster.brokers, "enable.partition.eof": True, **options})
    topic, count = deployment.cluster.name(Topic.ALERTS), deployment.cluster.settings.partitions
    consumer.assign([TopicPartition(topic, partition, OFFSET_END) for partition in range(count)])
    for _ in range(count):  # Each partition reports its end once we are following it.
        consumer.poll(PATIENCE_S)
    return consumer
