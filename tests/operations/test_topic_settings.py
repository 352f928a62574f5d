"""Topics as a bank wants them made."""

import asyncio
import tomllib

import pytest
from confluent_kafka.admin import AdminClient, ConfigResource

from stream_app.errors import CannotRunError
from stream_app.kafka.admin import ensure_topics, inspect_topics
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.outbox import send_all
from stream_app.kafka.settings import KafkaSettings
from stream_app.kafka.topics import Topic
from stream_app.settings import checked_settings
from tests.rig.commands import wait_until
from tests.rig.kafka import ApacheKafka
from tests.rig.topics import read_events

CHOSEN = """
[kafka.topic_config]
all."segment.bytes" = ""
all.min.insync.replicas = 1
quotes."retention.ms" = 2592000000
internal.context."unclean.leader.election.enable" = false
"""


def with_settings(cluster, **kafka):
    return Cluster(cluster.brokers, KafkaSettings(prefix=cluster.settings.prefix, **kafka))


@pytest.mark.apache_kafka
def test_topics_are_created_with_the_chosen_settings(cluster):
    chosen = with_settings(cluster, **tomllib.loads(CHOSEN)["kafka"])
    asyncio.run(ensure_topics(chosen, [Topic.QUOTES, Topic.CONTEXT, Topic.HEARTBEATS]))
    admin = AdminClient({"bootstrap.servers": cluster.brokers})

    def own_settings(topic):
        (found,) = admin.describe_configs([ConfigResource("topic", cluster.name(topic))]).values()
        return {name: entry.value for name, entry in found.result(60).items() if entry.source == 1}

    everywhere = {"cleanup.policy": "delete", "min.insync.replicas": "1"}
    assert own_settings(Topic.QUOTES) == everywhere | {"retention.ms": "2592000000"}
    assert own_settings(Topic.HEARTBEATS) == everywhere | {"retention.ms": "3600000"}
    assert own_settings(Topic.CONTEXT)["unclean.leader.election.enable"] == "false"


@pytest.mark.apache_kafka
@pytest.mark.parametrize(
    ("kafka", "words"),
    [
        ({"topic_config": {"all": {"segment.bites": 1}}}, "segment.bites.*kafka.topic_config"),
        ({"replication": 3}, "only 1 broker.*kafka.replication"),
    ],
)
def test_a_topic_that_the_broker_refuses_is_named_with_the_setting_to_change(cluster, kafka, words):
    with pytest.raises(CannotRunError, match=rf"cannot create topic \S+\.quotes: .*{words}"):
        asyncio.run(ensure_topics(with_settings(cluster, **kafka), [Topic.QUOTES]))


def test_settings_for_a_topic_that_does_not_exist_are_refused():
    with pytest.raises(CannotRunError, match=r"cds\.quotes\.retention\.ms is not a topic and a setting"):
        checked_settings({"kafka": {"topic_config": {"cds.quotes": {"retention.ms": 1}}}})


@pytest.mark.apache_kafka
@pytest.mark.parametrize("compression", ["none", "gzip", "snappy", "lz4", "zstd"])
def test_records_are_compressed_as_chosen(cluster, compression):
    """Only compression gets 20,000 bytes into a topic that takes 2,000 at a time."""
    chosen = with_settings(cluster, compression=compression, topic_config={"all": {"max.message.bytes": 2_000}})

    async def write():
        (target,) = (await ensure_topics(chosen, [Topic.STAGES]))[Topic.STAGES]
        async with chosen.producer() as producer:
            await send_all(producer, target, [(None, b'"%b"' % (b"a" * 20_000))])

    if compression == "none":
        with pytest.raises(CannotRunError, match="MessageSizeTooLarge"):
            asyncio.run(write())
    else:
        asyncio.run(write())
        assert read_events(cluster.brokers, cluster.name(Topic.STAGES)) == ["a" * 20_000]


@pytest.mark.apache_kafka
def test_a_topic_made_while_a_broker_is_down_gets_every_replica_and_one_with_too_few_is_unfit(tmp_path):
    with ApacheKafka(tmp_path, nodes=3) as kafka:
        cluster, admin = Cluster(kafka.address), AdminClient({"bootstrap.servers": kafka.address, "log_level": 0})
        kafka.kill(2)
        wait_until(lambda: len(admin.list_topics(timeout=60).brokers) == 2, what="the broker to be missed")
        asyncio.run(ensure_topics(cluster, [Topic.ALERTS]))
        unclean = {"all": {"unclean.leader.election.enable": True}}
        asyncio.run(ensure_topics(with_settings(cluster, replication=2, topic_config=unclean), [Topic.STAGES]))
        partitions = admin.list_topics(timeout=60).topics["cds.alerts"].partitions.values()
        assert {len(partition.replicas) for partition in partitions} == {3}
        findings = asyncio.run(inspect_topics(cluster))
    assert findings.unfit == {"cds.stages": ["unclean.leader.election.enable=false", "replication.factor=3"]}
    assert findings.degraded == ["cds.alerts"]
