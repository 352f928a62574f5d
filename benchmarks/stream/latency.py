"""From a quote to its alert, open-loop: the clock starts when the quote was due, however late it was sent.

Each feed goes through the worker and then through a bare relay. A day closes in the middle of it, and it lasts for more
than two of the worker's checkpoints. The starved feed is the busy one, on cores that other processes keep full.
"""

import gc
import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from confluent_kafka import OFFSET_END, Consumer, Producer, TopicPartition

from benchmarks.stream.bench import Bench
from benchmarks.stream.deployment import PATIENCE_S, Deployment
from benchmarks.stream.feed import Feed, Ticks
from benchmarks.stream.rival_runs import run_rival
from stream_app.kafka.topics import Topic
from stream_app.sandbox.child import Child
from tests.rig.topics import create_topic

# A probe is a name whose spread climbs in steps that are too small to be held back as outliers.
STEP, STEPS, QUOTES_TO_ALARM = 1.4, 5, 8
LEAD_IN_S = 4  # Without probes, while the producer connects.
LAST_ALERT_WITHIN_S = 30
BUSY_LOOPS_PER_CORE = 3


class Trial(NamedTuple):
    ticks: Ticks
    probes: np.ndarray
    rate: int
    linger_ms: int  # The producer's.
    is_starved: bool = False


def measure_latency(bench: Bench) -> dict:
    sizes, deployment = bench.sizes, bench.deploy(bench.sizes.names)
    feed, results = deployment.feed, {}
    feed.next_day()
    deployment.send([feed.ticks(feed.rounds(sizes.names), 60)])
    fifths = np.array_split(np.arange(sizes.names), 5)  # A probe stays in alarm, so each feed has its own.
    with deployment.worker() as worker:
        deployment.wait_for_stages_and_view(worker)
        worker.check(sent := sizes.names)
        feeds = {
            "busy": _busy_feed(feed, fifths[0], sizes.busy_rate, sizes.latency_s),
            "quiet": _quiet_feed(feed, fifths[1], sizes.quiet_rate, sizes.latency_s),
            "starved": _busy_feed(feed, fifths[2][::2], sizes.busy_rate, sizes.latency_s / 2)._replace(is_starved=True),
        }
        for name, trial in feeds.items():
            results[name] = {"rate": trial.rate, "worker": _through_worker(deployment, trial)}
            worker.check(sent := sent + len(trial.ticks.names))
    for name, trial in feeds.items():
        results[name]["relay"] = _through_relay(bench, deployment, trial)
    return results


def _over_a_close(feed: Feed, quoted: np.ndarray, rate: int) -> Ticks:
    """The first half goes on with the present day, and the second opens the next."""
    first, second = np.array_split(quoted, 2)
    before = feed.ticks(first, len(first) / rate)
    feed.next_day()
    return Ticks(*map(np.concatenate, zip(before, feed.ticks(second, len(second) / rate), strict=True)))


def _busy_feed(feed: Feed, probes: np.ndarray, rate: int, seconds: float) -> Trial:
    """Every name is quoted in turn. Each probe climbs from a moment of its own."""
    names = len(feed.entities)
    ticks = _over_a_close(feed, feed.rounds(round(rate * (LEAD_IN_S + seconds))), rate)
    turn = np.arange(len(ticks.names)) // names
    first_turn = np.full(names, turn[-1] + 1)
    first_turn[probes] = feed.rng.integers(rate * LEAD_IN_S // names, turn[-1] - QUOTES_TO_ALARM, len(probes))
    ticks.spreads_bp[:] *= STEP ** np.clip(turn - first_turn[ticks.names] + 1, 0, STEPS)
    feed.shift(probes, STEP**STEPS)
    return Trial(ticks, probes, rate, 5)


def _quiet_feed(feed: Feed, probes: np.ndarray, rate: int, seconds: float) -> Trial:
    """After the lead-in, each quote is the next one of a probe. Eight probes take turns."""
    probes = probes[: round(rate * seconds) // QUOTES_TO_ALARM]
    place = np.add.outer(np.arange(len(probes)), np.arange(QUOTES_TO_ALARM) * 1.001).ravel().argsort()
    which, step = np.divmod(place, QUOTES_TO_ALARM)
    lead_in = np.resize(np.arange(-20, 0) + len(feed.entities), rate * LEAD_IN_S)
    ticks = _over_a_close(feed, np.concatenate([lead_in, probes[which]]), rate)
    ticks.spreads_bp[len(lead_in) :] *= STEP ** np.minimum(step + 1, STEPS)
    feed.shift(probes, STEP**STEPS)
    return Trial(ticks, probes, rate, 0)


@contextmanager
def _conditions(trial: Trial, log: Path) -> Iterator[None]:
    with ExitStack() as stack:
        gc.disable()  # A walk through all the records here would count as the reader's delay.
        stack.callback(gc.enable)
        for _ in range(trial.is_starved * BUSY_LOOPS_PER_CORE * len(os.sched_getaffinity(0))):
            stack.enter_context(Child("a busy loop", [sys.executable, "-c", "while True: pass"], log))
        yield


def _through_worker(deployment: Deployment, trial: Trial) -> dict:
    awaited = {deployment.feed.entities[probe] for probe in trial.probes}

    def is_awaited(alert: dict) -> bool:
        if alert["kind"] != "raised" or alert["entity"] not in awaited:
            return False
        if (alert["model"], alert["detector"]) != ("isda", "evidence"):
            raise RuntimeError(f"not from the default path: {alert}")
        awaited.remove(alert["entity"])
        return True

    topics = deployment.quotes_topic, deployment.cluster.name(Topic.ALERTS)
    return _time_alerts(
        deployment, trial, list(deployment.feed.records(trial.ticks)), *topics, len(awaited), is_awaited
    )


def _through_relay(bench: Bench, deployment: Deployment, trial: Trial) -> dict:
    """The first half of the feed, on a topic of its own: the relay has no day to close."""
    records = list(deployment.feed.records(trial.ticks))
    del records[(len(records) + LEAD_IN_S * trial.rate) // 2 :]
    marked = np.linspace(LEAD_IN_S * trial.rate, len(records) - 1, len(trial.probes)).astype(int)
    for i in marked:
        records[i] = records[i][0], records[i][1].replace('"dealers":7', '"dealers":0')
    topic, count = f"{deployment.quotes_topic}-{time.time_ns()}", deployment.cluster.settings.partitions
    create_topic(bench.broker, topic, count)
    with run_rival(bench, "bare_relay", [TopicPartition(topic, n, 0) for n in range(count)], "ready") as job:
        return _time_alerts(deployment, trial, records, topic, job["alerts_topic"], len(marked), lambda _: True)


def _time_alerts(
    deployment: Deployment,
    trial: Trial,
    records: Sequence[tuple[str, str]],
    quotes_topic: str,
    alerts_topic: str,
    expected: int,
    is_awaited: Callable[[dict], bool],
) -> dict:
    """An alert has the `time` of its quote, which says when that was due."""
    received = []
    with closing(_follow(deployment, alerts_topic)) as consumer, _conditions(trial, deployment.folder / "log"):

        def receive(timeout_s: float) -> None:
            while (message := consumer.poll(timeout_s)) is not None:
                now, timeout_s = time.monotonic(), 0
                if not message.error() and is_awaited(alert := json.loads(message.value())):
                    received.append((now, np.datetime64(alert["time"].removesuffix("Z"), "us")))

        producer = deployment.producer(trial.linger_ms, quotes_topic)
        began = send_on_time(producer, quotes_topic, records, trial.rate, receive)
        deadline = time.monotonic() + LAST_ALERT_WITHIN_S
        while len(received) < expected and time.monotonic() < deadline:
            receive(0.001)
        producer.flush(PATIENCE_S)
    if len(received) < expected:
        raise RuntimeError(f"only {len(received)} of {expected} probes gave an alert within {LAST_ALERT_WITHIN_S} s")
    arrivals, times = zip(*received, strict=True)
    due_s = trial.ticks.times.searchsorted(times) / trial.rate
    delays_ms = 1_000 * (np.array(arrivals) - began - due_s)
    figures = np.percentile(delays_ms, [50, 90, 99, 100]).tolist()
    slowest = [[round(due_s[i], 2), round(delays_ms[i])] for i in delays_ms.argsort()[-15:]]
    return dict(zip(("p50_ms", "p90_ms", "p99_ms", "max_ms"), figures, strict=True)) | {
        "alerts": expected,
        "slowest_due_s_and_ms": sorted(slowest),
    }


def send_on_time(
    producer: Producer, topic: str, records: Sequence[tuple[str, str]], rate: int, pause: Callable[[float], None]
) -> float:
    """Sends `rate` quotes a second, calling `pause` with a time to pass in between. Gives the time of the start."""
    began, sent = time.monotonic(), 0
    while sent < len(records):
        due = min(int((time.monotonic() - began) * rate) + 1, len(records), sent + 10_000)
        for key, value in records[sent:due]:
            producer.produce(topic, value, key)
        sent = due
        while len(producer) > 50_000:
            producer.poll(0.001)
        pause(0.001)
    return began


def _follow(deployment: Deployment, topic: str) -> Consumer:
    options = {"group.id": "latency", "enable.auto.commit": False, "socket.nagle.disable": True}
    consumer = Consumer({"bootstrap.servers": deployment.cluster.brokers, "enable.partition.eof": True, **options})
    count = deployment.cluster.settings.partitions
    consumer.assign([TopicPartition(topic, partition, OFFSET_END) for partition in range(count)])
    for _ in range(count):  # Each partition reports its end once we are following it.
        consumer.poll(PATIENCE_S)
    return consumer
