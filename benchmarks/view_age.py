"""What age costs the view: `python -m benchmarks.view_age`. The same book, after one year and after ten.

Each name has a close every weekday, two alerts and a feed notice a year. Each instrument is published at every month
end, moves stage every other year, and is replaced by a new one after five.
"""

import asyncio
import os
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from redis import Redis

from stream_app.kafka.cluster import Cluster
from stream_app.kafka.settings import KafkaSettings
from stream_app.kafka.topics import Topic
from stream_app.view.keys import Keys
from stream_app.view.settings import ViewSettings
from stream_app.view.writer import keep_view
from tests.rig.kafka import ApacheKafka
from tests.rig.redis import RedisServer
from tests.rig.topics import TopicReader, delete_records
from tests.view.rig import alert, create_topics, send, signal, stage

NAMES, INSTRUMENTS, CHARTED = 50, 1_000, 2
REASONS = ["no-significant-increase: LFPD 48.3 bp against 45.8 bp at recognition"]
FIGURES = dict.fromkeys(
    "gross lgd eir_pct annual_interest pd_lifetime lapd lmpd lfpd measured reference ecl_stage_1 ecl_stage_2".split(),  # noqa: SIM905
    0.123456789012345,
)


def stages_of(years):
    for month in range(12 * years):
        for slot in range(INSTRUMENTS):
            age, name, on = month + slot % 60, f"Name {slot % NAMES}", 30 * month + month // 2
            terms = {"entity": name, "on": on, "sequence": month, "reasons": REASONS, "ecl": 10 + age % 7, **FIGURES}
            if month and age % 60 == 0:
                yield stage(f"L{slot}-{age // 60 - 1}", stage=None, kind="derecognised", **terms)
            kind = "recognised" if not month or age % 60 == 0 else "remeasured" if age % 24 else "transfer"
            yield stage(f"L{slot}-{age // 60}", stage=1 + age // 24 % 2, kind=kind, **terms)


def alerts_of(years):
    for year in range(years):
        for name in range(NAMES):
            for number, (start, end) in enumerate((("raised", "cleared"), ("silent", "resumed"))):
                on, episode = 365 * year + 100 * number, f"{name}-{year}-{number}"
                yield from (alert(start, f"Name {name}", on, episode), alert(end, f"Name {name}", on + 50, episode))


async def build(cluster, redis_url, records, settings, until=lambda: True):
    """This thread's and Redis's CPU seconds, from an empty Redis until all is applied."""

    def used(redis):
        return time.thread_time() + sum(map(redis.info().get, ("used_cpu_sys", "used_cpu_user")))

    with Redis.from_url(redis_url) as redis:
        redis.flushall()
        start, view = used(redis), asyncio.create_task(keep_view(cluster, redis_url, settings))
        key = Keys(cluster.settings.prefix)
        while not redis.exists(key("meta")) or sum(map(int, redis.hvals(key("offsets")))) < records:
            await asyncio.sleep(0.1)
        seconds = used(redis) - start
        while not until():
            await asyncio.sleep(0.5)
        view.cancel()
        with suppress(asyncio.CancelledError):
            await view
        return seconds


def measure(broker, redis_url, years):
    cluster = Cluster(broker, KafkaSettings(prefix=f"age-{uuid.uuid4().hex[:8]}", partitions=1))
    create_topics(cluster, Topic)
    closes = [signal(f"Name {name}", on) for on in range(365 * years) if on % 7 < 5 for name in range(CHARTED)]
    events = {"stages": list(stages_of(years)), "alerts": list(alerts_of(years))}
    send(cluster, signals=closes, **events)
    kept = sum(map(len, events.values()))
    with TopicReader(broker, cluster.name(Topic.VIEW_SNAPSHOTS)) as copies:

        def is_copied():
            return any(message.key().endswith(b"manifest") for message in copies.poll())

        in_full = asyncio.run(
            build(cluster, redis_url, kept + len(closes), ViewSettings(snapshot_records=10_000), is_copied)
        )
    with Redis.from_url(redis_url, decode_responses=True) as redis:
        sizes = {key: redis.memory_usage(key, 0) for key in redis.scan_iter()}
    charts, history = (sum(size for key, size in sizes.items() if part in key) for part in (":closes:", ":history:"))
    delete_records(broker, cluster.name(Topic.SIGNALS))  # As retention does.
    return {
        "alerts and stages on Kafka": kept,
        "rebuild from the start, CPU s": in_full,
        "rebuild from the copy, CPU s": asyncio.run(build(cluster, redis_url, kept, ViewSettings())),
        "Redis without charts, MB": (sum(sizes.values()) - charts) / 1e6,
        "  of which names' histories, MB": history / 1e6,
        "a series' chart, KB": charts / CHARTED / 1e3,
    }


@contextmanager
def servers():
    """A folder, a broker's address and a Redis URL."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        broker = os.environ.get("CDS_ALARM_TEST_BROKER") or stack.enter_context(ApacheKafka(folder / "kafka")).address
        yield folder, broker, stack.enter_context(RedisServer(folder / "redis")).url


def main():
    with servers() as (_, broker, redis_url):
        young, old = (measure(broker, redis_url, years) for years in (1, 10))
    print(f"{'':34}{'1 year':>12}{'10 years':>12}{'ratio':>8}")
    for what in young:
        print(f"{what:34}{young[what]:12,.2f}{old[what]:12,.2f}{old[what] / young[what]:8.1f}")


if __name__ == "__main__":
    main()
