"""The stored state, on Kafka."""

import asyncio
import json
from pathlib import Path

import pytest
from aiokafka.errors import KafkaError

from stream_app.errors import CannotRunError
from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.outbox import is_fenced
from stream_app.kafka.topics import Topic
from stream_app.notify import changelog
from stream_app.notify.board import Posting
from stream_app.notify.changelog import load_state, open_changelog
from stream_app.notify.webhook import QueuedRequest
from tests.notify.parts import alert, end, worsening
from tests.notify.timeline import T, Timeline
from tests.rig.topics import produce

pytestmark = pytest.mark.smoke

SAMPLE = Path(__file__).parent / "samples/state-2.json"


async def save_each(cluster, values):
    await ensure_topics(cluster, [Topic.NOTIFIER_POSITIONS])
    async with open_changelog(cluster, alone=False) as log:
        saving, table = asyncio.create_task(log.run()), log.state.table("numbers", int)
        for changes in values:
            for key, value in changes.items():
                table.drop(key) if value is None else table.put(key, value)
            assert await log.save()
        saving.cancel()


def test_a_start_reads_only_as_much_as_the_live_state_calls_for(cluster, monkeypatch):
    monkeypatch.setattr(changelog, "REWRITE_AFTER", 100)
    rounds = [{"old": 7, "gone": 1}, *({f"k{n}": round_ for n in range(50)} for round_ in range(20)), {"gone": None}]
    asyncio.run(save_each(cluster, rounds))
    state, base, end_offset = asyncio.run(load_state(cluster))
    assert state.table("numbers", int) == {"old": 7} | {f"k{n}": 19 for n in range(50)}
    assert end_offset - base < 300 < 1_000 < end_offset


@pytest.mark.apache_kafka
def test_a_fenced_notifier_stores_nothing_and_its_open_transaction_does_not_count(cluster):
    async def run():
        await save_each(cluster, [{"a": 1}])
        async with open_changelog(cluster, alone=False) as old:
            await old._producer.begin_transaction()
            topic = cluster.name(Topic.NOTIFIER_POSITIONS)
            await asyncio.gather(*[await old._producer.send(topic, b"2", b"numbers/a") for _ in range(300)])
            async with open_changelog(cluster, alone=False) as new:
                assert new.state.table("numbers", int) == {"a": 1}
                await save_each(cluster, [])
                new.save_soon()
                with pytest.raises((KafkaError, CannotRunError), check=is_fenced):
                    await new.run()

    asyncio.run(run())


@pytest.mark.apache_kafka
def test_lost_keys_are_reported_and_a_later_format_is_refused(cluster, caplog):
    topic = cluster.name(Topic.NOTIFIER_POSITIONS)
    asyncio.run(save_each(cluster, [{"a": 1, "b": 2}]))
    produce(cluster.brokers, topic, [("numbers/a", None)])
    asyncio.run(load_state(cluster))
    assert "has lost 1 of its keys" in caplog.text
    produce(cluster.brokers, topic, [("manifest/", {"version": 3})])
    with pytest.raises(CannotRunError, match="not in format 1 or 2"):
        asyncio.run(load_state(cluster))


def test_a_state_of_format_2_opens_and_carries_on():
    timeline = Timeline()
    timeline.stored = {key: json.dumps(value).encode() for key, value in json.loads(SAMPLE.read_text()).items()}
    timeline.start()
    assert [request.id for request in timeline.log.state.table("messages.hook", QueuedRequest).values()] == ["a"]
    assert [posting.name for posting in timeline.log.state.table("postings.am", Posting).values()] == ["Acme"]
    start = alert("a", at=T)
    assert timeline.write(start, worsening(start, 1, T), end(start, at=T)) == ["copy", "copy", "news"]
    assert timeline.wait() == ["Credit alarm cleared: Acme 5Y", "Credit alarm withdrawn: Beta 5Y"]
    assert "1,000,000 EUR" in timeline.messages[0].text
