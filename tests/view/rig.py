"""Events as a worker would write them, and `keep_view` on a thread."""

import asyncio
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

from redis import Redis

from stream_app.events.alert import ENDINGS
from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.topics import Topic
from stream_app.view.records import FOLLOWED
from stream_app.view.settings import ViewSettings
from stream_app.view.writer import keep_view
from tests.rig.topics import AT_ONCE, produce

SERIES = {"tenor": "5Y", "seniority": "senior", "currency": "USD", "pd_source": "cds"}


def day(number):
    return (datetime(2024, 1, 1, tzinfo=UTC) + timedelta(days=number)).strftime("%Y-%m-%dT23:59:59Z")


def signal(entity="Acme", on=0, **fields):
    figures = {"spread_bp": 100.0, "intensity": 0.0166, "recovery": 0.4, "statistic": 0.0, "threshold": 8.0}
    state = {"closing": True, "status": "calm", "feed": "live", "detector": "adaptive", "model": "postponed"}
    return {"time": day(on), "entity": entity, **SERIES, **figures, **state, **fields}


def alert(kind="raised", entity="Acme", on=0, episode="e1", **fields):
    suffix = "-end" if kind in ENDINGS else f"-worse-{on}" if kind == "worsened" else ""
    identity = {"id": episode + suffix, "episode": episode, "kind": kind, "entity": entity}
    return {**identity, "time": day(on), "explanation": f"{entity} is {kind}.", **SERIES, **fields}


def withdrawal(entity="Acme", on=0, episode="e1", kind="cleared", **fields):
    return alert(kind, entity, on, episode, id=f"{episode}-withdrawn", flags=["withdrawn"], **fields)


def rating(entity="Acme", on=0, grade="BB", **fields):
    return {"time": day(on), "entity": entity, "kind": "rating", "rating": grade, **fields}


def stage(instrument="L1", entity="Acme", on=0, stage=1, **fields):
    identity = {"id": f"{instrument}-{on}-{stage}", "kind": "transfer", "instrument": instrument, "entity": entity}
    amounts = {"currency": "USD", "ead": 1000.0, "ecl": 10.0 if stage else None, "pd_12m": 0.01, "pd_source": "cds"}
    verdict = {"stage": stage, "previous_stage": None, "watch": False, "reasons": ["as tested"], "policy": "p"}
    return {**identity, "time": day(on), **amounts, **verdict, **fields}


def exposure(entity="Acme", on=0, **fields):
    amounts = {"currency": "USD", "replacement_cost": 100.0, "pfe": 400.0, "ead": 700.0}
    return {"id": f"x{on}", "time": day(on), "entity": entity, "netting_set": "ISDA-1", **amounts, **fields}


def review(action="acknowledge", entity="Acme", episode="e1", **fields):
    identity = {"id": f"{action}-{episode}", "entity": entity, "episode": episode}
    return {**identity, "time": day(900), "author": "analyst", "action": action, **fields}


def heartbeat(partition=0, partitions=1, ago_s=0, quote_ago_s=0, role="monitor", **fields):
    time, arrival = ((datetime.now(UTC) - timedelta(seconds=s)).isoformat() for s in (ago_s, quote_ago_s))
    quotes = {"last_arrival": arrival} if role == "monitor" else {}
    return {"time": time, "role": role, "partition": partition, "partitions": partitions, **quotes, **fields}


def create_topics(cluster, topics=FOLLOWED):
    with ThreadPoolExecutor(1) as thread:  # Playwright keeps an event loop running on this one.
        thread.submit(asyncio.run, ensure_topics(cluster, topics)).result()


def send(cluster, **records):
    """As in send(cluster, alerts=[...], credit_events=[...])."""
    for topic, events in records.items():
        produce(cluster.brokers, cluster.name(Topic[topic.upper()]), events, AT_ONCE)


@contextmanager
def in_background(coroutine):
    """Runs until the block ends. Fails if the coroutine ended by itself."""
    loop = asyncio.new_event_loop()
    task = loop.create_task(coroutine)

    def run():
        with suppress(asyncio.CancelledError):
            loop.run_until_complete(task)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join(20)
    assert task.cancelled(), task
    loop.close()


def keeping_view(cluster, redis_url, probe=None, **settings):
    return in_background(keep_view(cluster, redis_url, ViewSettings(**settings), probe))


def dump(redis_url):
    """Every key of Redis but the lease, as (type, contents)."""
    with Redis.from_url(redis_url, decode_responses=True) as redis:
        readers = {
            "hash": redis.hgetall,
            "list": lambda key: redis.lrange(key, 0, -1),
            "zset": lambda key: dict(redis.zrange(key, 0, -1, withscores=True)),
            "stream": lambda key: [fields for _, fields in redis.xrange(key)],
        }
        kinds = {key: redis.type(key) for key in sorted(redis.keys()) if not key.endswith(":view:writer")}
        return {key: (kind, readers[kind](key)) for key, kind in kinds.items()}


def load(redis_url, sample, prefix="cds"):
    """A file of what `dump` gave."""
    with Redis.from_url(redis_url) as redis:
        for key, (kind, value) in json.loads(sample.read_text()).items():
            key = prefix + key.removeprefix("cds")
            if kind == "hash":
                redis.hset(key, mapping=value)
            elif kind == "zset":
                redis.zadd(key, value)
            elif kind == "list":
                redis.rpush(key, *value)
            else:
                for fields in value:
                    redis.xadd(key, fields)
