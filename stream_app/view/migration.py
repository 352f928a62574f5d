"""Brings a view of format 1 up to format 2 where it stands, so that charts which Kafka no longer has are kept."""

from collections import Counter, defaultdict

from msgspec import Raw

from stream_app.kafka.topics import Topic
from stream_app.view.commands import as_json
from stream_app.view.counted import counted
from stream_app.view.entity_view import TimedStage
from stream_app.view.held_views import HeldViews
from stream_app.view.keys import MIGRATING
from stream_app.view.stage_index import StageIndexEdit
from stream_app.view.writer_lease import WriterLease

_READ_AGAIN = (Topic.REVIEWS, Topic.CREDIT_EVENTS)  # For the audit trail and the register, which format 1 lacked.


async def migrate(lease: WriterLease) -> None:
    """Every step can be repeated, so a writer that stops half-way does no harm."""
    redis, keys = lease.redis, lease.keys
    await lease.write([["HSET", keys("meta"), "format", MIGRATING]])
    followers: dict[str, dict[str, str]] = defaultdict(dict)  # By name, then instrument: the proxy that it follows.
    latest = None
    async for stages in lease.scan("stages", TimedStage):
        commands = []
        for instrument, timed in stages.items():
            latest, stage = max(timed.time, latest or timed.time), counted(timed.stage, timed.time, timed.offset)
            commands.append(["HSET", keys("counted"), instrument, as_json(stage)])
            if stage.proxy and stage.on_book:
                followers[stage.key][instrument] = stage.proxy
        await lease.write(commands)
    async for found in lease.scan("names", Raw):
        views = HeldViews(lease)
        await views.load(found)
        for name in found:
            views[name].proxies = dict(Counter(followers[name].values()))
            views.note_all(name)  # Format 1 kept the series inside the name.
        await lease.write(views.commands())

    offsets = await redis.hgetall(keys("offsets"))
    index = StageIndexEdit()
    if latest:  # Where the events so far lie on the topic is not known, so for their dates all of them are read.
        index.note_replaced(0, 0, latest)
        end = int(offsets.get(f"{keys.prefix}.{Topic.STAGES.value}/0", 0))
        index.note_event(0, end - 1)
        index.note_event(latest, end - 1)
    again = tuple(f"{keys.prefix}.{topic.value}/" for topic in _READ_AGAIN)
    await lease.write(
        [
            *index.commands(keys),
            *(["HDEL", keys("offsets"), partition] for partition in offsets if partition.startswith(again)),
            ["UNLINK", keys("instruments"), keys("seen", "stages"), keys("seen", "reviews"), keys("actions")],
        ]
    )
