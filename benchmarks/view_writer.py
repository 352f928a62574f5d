"""What the view's writer costs: `python -m benchmarks.view_writer [NAMES [INSTRUMENTS]]`.

Each step puts a backlog on Kafka while the writer is held still, and then takes the CPU time of the writer's process
and of Redis until it has been applied.
"""

import asyncio
import gc
import logging
import resource
import sys
import time
import uuid
from random import random

import uvloop
from confluent_kafka import Producer
from msgspec.json import encode
from redis import Redis

from benchmarks.view_age import FIGURES, REASONS, servers
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.settings import KafkaSettings
from stream_app.kafka.topics import Topic
from stream_app.view import writer
from stream_app.view.keys import Keys
from stream_app.view.settings import ViewSettings
from tests.view.rig import create_topics, day, signal, stage

SIGNALS = 50_000  # In each step.
AGED = 1_000  # Names that are given a long chart.
DRIVERS = ["its spread is wide for its grade", "its spread has risen 12% in three months"]


def signals(names, days, closing=True):
    template = signal(closing=closing, group="Banks", implied_rating="BBB", drivers=DRIVERS)
    figures = ("intensity", "statistic", "baseline", "previous_close_bp", "downgrade_probability")
    for date in map(day, days):
        for name in range(names):
            time = f"{date[:11]}16:{name // 60 % 60:02}:{name % 60:02}Z"
            term = {field: random() for field in ("years", "intensity", "survival", "pd")}
            own = {"entity": f"Name {name}", "time": time, "spread_bp": 50 + 400 * random(), "term_structure": [term]}
            yield template | own | {field: random() for field in figures}


def stages(names, instruments, on, kind):
    """A name's instruments come together, as staging sends them. One in a hundred changes its stage."""
    template = stage(on=on, kind=kind, sequence=on, reasons=REASONS)
    for n in range(instruments):
        own = {"instrument": f"Loan {n}", "entity": f"Name {n * names // instruments}", "id": f"{on:08}{n:016x}"}
        own |= {"stage": 1 + (n % 100 == on % 100), "ead": 1e6 * random(), "ecl": 1e3 * random()}
        yield template | own | {field: random() for field in FIGURES}


def put(cluster, topic, events):
    """Gives their number."""
    producer = Producer({"bootstrap.servers": cluster.brokers, "compression.type": "lz4", "batch.size": 256_000})
    name, count = cluster.name(topic), 0
    for count, event in enumerate(events, 1):
        producer.produce(name, encode(event), event["entity"])
        if count % 50_000 == 0:
            producer.flush()
    producer.flush()
    return count


class Meter(logging.Handler):
    def __init__(self, cluster, redis):
        super().__init__()
        self.cluster, self.redis, self.sent, self.copies = cluster, redis, 0, 0

    def emit(self, record):
        self.copies += "copied the view" in record.getMessage()

    def used(self):
        info = self.redis.info()
        return time.process_time(), info["used_cpu_sys"] + info["used_cpu_user"]

    def has_applied_all(self):
        return sum(map(int, self.redis.hvals(Keys(self.cluster.settings.prefix)("offsets")))) >= self.sent

    async def backlog(self, what, topic, events):
        self.sent += (count := put(self.cluster, topic, events))
        await self.until(what, count, self.has_applied_all)

    async def until(self, what, count, is_done):
        before = self.used()
        while not is_done():
            await asyncio.sleep(0.2)
        worker, redis = (1e6 * (after - start) / count for after, start in zip(self.used(), before, strict=True))
        print(f"{what:46}{worker:8.1f}{redis:8.1f}", flush=True)


async def measure(cluster, url, names, instruments):
    key = Keys(cluster.settings.prefix)
    meter, days = Meter(cluster, Redis.from_url(url)), max(1, SIGNALS // names)
    logging.getLogger("stream_app.view").addHandler(meter)
    logging.getLogger("stream_app.view").setLevel(logging.INFO)
    view = asyncio.create_task(writer.keep_view(cluster, url, ViewSettings(snapshot_records=1)))
    writer.RECORDS_PER_COPIED = float("inf")
    print(f"{f'{names:,} names, {instruments:,} instruments':46}{'CPU, µs':>16}")
    print(f"{'':46}{'worker':>8}{'Redis':>8}")
    await meter.backlog("a close, from an empty view", Topic.SIGNALS, signals(names, range(days)))
    await meter.backlog("a close", Topic.SIGNALS, signals(names, range(days, 2 * days)))
    await meter.backlog("a snapshot", Topic.SIGNALS, signals(names, [2 * days] * days, closing=False))
    await meter.backlog("a corrected close", Topic.SIGNALS, signals(min(names, 5_000), [2 * days - 2]))
    charts = [key.chart("closes", f"Name {name}", "5Y/USD/cds/senior") for name in range(min(names, AGED))]
    meter.redis.rpush("ten years", *meter.redis.lrange(charts[0], 0, 0) * 2_600)
    for chart in charts:
        meter.redis.copy("ten years", chart, replace=True)
    later = range(2 * days + 1, 2 * days + 1 + SIGNALS // AGED)
    await meter.backlog("a close, on a chart of ten years", Topic.SIGNALS, signals(len(charts), later))
    meter.redis.delete(*charts)
    await meter.backlog("a new instrument", Topic.STAGES, stages(names, instruments, 0, "recognised"))
    await meter.backlog("a remeasured instrument", Topic.STAGES, stages(names, instruments, 30, "remeasured"))
    writer.RECORDS_PER_COPIED = 0
    await meter.until("a copy on Kafka, for each instrument and name", instruments + names, lambda: meter.copies)
    print(f"Redis holds {meter.redis.info()['used_memory'] / 1e6:,.0f} MB", end="; ")
    print(f"this process took {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:,.0f} MB at most")
    meter.redis.flushall(asynchronous=True)
    meta = key("meta")
    await meter.until("loading the copy, for each of them", instruments + names, lambda: meter.redis.exists(meta))
    view.cancel()
    await asyncio.wait([view])


def main(names=5_000, instruments=100_000):
    gc.set_threshold(100_000)  # As the `cds-alarm` command does.
    gc.freeze()
    with servers() as (_, broker, redis_url):
        cluster = Cluster(broker, KafkaSettings(prefix=f"view-{uuid.uuid4().hex[:8]}"))
        create_topics(cluster)
        uvloop.run(measure(cluster, redis_url, names, instruments))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
