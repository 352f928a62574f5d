import asyncio
import uuid

import pytest

from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.outbox import send_all
from stream_app.kafka.settings import KafkaSettings
from stream_app.kafka.topics import Topic
from stream_app.sandbox.child import LOOPBACK, free_ports
from stream_app.sandbox.servers import start_broker
from tests.rig.topics import create_topic, produce, read_events

pytestmark = [pytest.mark.server, pytest.mark.smoke]

AN_HOUR_MS = 3_600_000


@pytest.fixture(scope="module")
def embedded(tmp_path_factory):
    (port,) = free_ports(1)
    with start_broker(port, tmp_path_factory.mktemp("broker")):
        yield f"{LOOPBACK}:{port}"


@pytest.fixture
def cluster(embedded):
    return Cluster(embedded, KafkaSettings(prefix=uuid.uuid4().hex, connect_timeout_s=5))


@pytest.fixture
def partitions(cluster):
    return asyncio.run(ensure_topics(cluster, [Topic.QUOTES]))[Topic.QUOTES]


def test_an_idempotent_producer_starts_and_partitions_end_after_their_last_record(cluster, partitions):
    async def run():
        async with cluster.producer() as producer, cluster.consumer() as consumer:
            for partition, count in ((0, 5), (0, 5), (2, 7)):
                await send_all(producer, partitions[partition], [(None, b"x")] * count)
            return await consumer.beginning_offsets(partitions), await consumer.end_offsets(partitions)

    starts, ends = asyncio.run(run())
    assert [starts[p] for p in partitions] == [0, 0, 0, 0]
    assert [ends[p] for p in partitions] == [10, 0, 7, 0]


def test_a_transaction_is_hidden_until_its_commit_ends_the_long_poll(cluster, partitions):
    async def run():
        async with (
            cluster.producer(transactional_id=cluster.settings.prefix) as producer,
            cluster.consumer() as bystander,
            cluster.consumer(fetch_max_wait_ms=AN_HOUR_MS) as consumer,
        ):
            consumer.assign(partitions)
            async with producer.transaction():
                await send_all(producer, partitions[1], [(None, b"x")])
                assert await consumer.getmany(timeout_ms=300) == {}
                assert (await bystander.end_offsets(partitions))[partitions[1]] == 0
            return await asyncio.wait_for(consumer.getone(), 30)

    assert asyncio.run(run()).value == b"x"


def test_a_write_ends_a_long_poll(cluster, partitions):
    async def run():
        async with cluster.producer() as producer, cluster.consumer(fetch_max_wait_ms=AN_HOUR_MS) as consumer:
            consumer.assign(partitions)
            assert await consumer.getmany(timeout_ms=300) == {}
            await send_all(producer, partitions[3], [(None, b"x")])
            return await asyncio.wait_for(consumer.getone(), 30)

    assert asyncio.run(run()).value == b"x"


def test_librdkafka_can_write_and_read(embedded):
    quotes = [{"entity": f"name {n}"} for n in range(20)]
    create_topic(embedded, "foreign", partitions=3)
    produce(embedded, "foreign", quotes)
    assert sorted(read_events(embedded, "foreign"), key=str) == sorted(quotes, key=str)
