"""What Kafka forgets in days or weeks, on a broker that forgets it in seconds."""

import asyncio
import time
from pathlib import Path

import msgspec
import pytest
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from stream_app.agents.runtime.flood import FloodGauge
from stream_app.agents.runtime.intake import Note
from stream_app.errors import CannotRunError
from stream_app.kafka.saved_offsets import load_offsets
from tests.operations.acme import CALM, LOAN, TRIPLED, raised
from tests.rig.commands import wait_until
from tests.rig.kafka import ApacheKafka
from tests.rig.stream import Stream
from tests.rig.topics import create_topic, delete_records

pytestmark = pytest.mark.apache_kafka

FORGETS_AFTER_S = 3
FORGETFUL = {
    "offsets.retention.minutes": 1,
    "offsets.retention.check.interval.ms": 1_000,
    "transactional.id.expiration.ms": 1_000 * FORGETS_AFTER_S,
    "transaction.remove.expired.transaction.cleanup.interval.ms": 500,
    "producer.id.expiration.ms": 1_000 * FORGETS_AFTER_S,
    "producer.id.expiration.check.interval.ms": 500,
    "connections.max.idle.ms": 1_000 * FORGETS_AFTER_S,
}


@pytest.fixture
def forgetful(tmp_path):
    with (
        ApacheKafka(tmp_path / "kafka", properties=FORGETFUL) as kafka,
        Stream(kafka.address, "cds", tmp_path, {"kafka.partitions": 1}) as stream,
    ):
        yield stream


def delete_groups(stream):
    """Leaves the broker as expiry does."""
    admin = AdminClient({"bootstrap.servers": stream.broker})

    def deleted(group):
        try:
            admin.delete_consumer_groups([group])[group].result(60)
        except KafkaException as error:
            return error.args[0].name() == "GROUP_ID_NOT_FOUND"

    for role in ("monitor", "staging"):
        wait_until(lambda role=role: deleted(f"{stream.prefix}-{role}"))


def let_groups_expire(stream):
    admin = AdminClient({"bootstrap.servers": stream.broker, "log_level": 0})
    wait_until(lambda: not admin.list_consumer_groups().result(60).valid, 200, "the offsets to expire", every_s=2)


def stop_and_lose_a_tripling(stream, forget):
    worker = stream.start().ready()
    stream.send("instruments", [LOAN, LOAN | {"principal": 2e6}])
    stream.send("quotes", CALM)
    stream.drain()
    assert worker.stop() == 0
    stream.send("quotes", TRIPLED)
    delete_records(stream.broker, stream.topic("quotes"))
    forget(stream)

    worker = stream.start()
    assert worker.wait() == 2
    assert f"{stream.topic('quotes')}/0 no longer holds offset {len(CALM)}" in worker.output()
    worker = stream.start(settings={"worker.accept_data_loss": True}).ready()
    assert stream.wait_for(lambda: worker.metric("cds_alarm_data_losses_total"), "the loss") == 1
    stream.send("instruments", [b"not an instrument"])
    read = stream.wait_for(lambda: worker.metric("cds_alarm_records_total", topic=stream.topic("instruments")), "it")
    assert read == 1
    stream.drain()
    assert worker.stop() == 0
    assert stream.start("--roles", "monitor").ready().stop() == 0  # A loss has to be accepted only once.


def test_without_the_groups_offsets_a_loss_is_still_noticed_and_no_instrument_is_read_again(small):
    stop_and_lose_a_tripling(small, delete_groups)


def test_the_same_holds_when_the_offsets_really_expire(forgetful):
    stop_and_lose_a_tripling(forgetful, let_groups_expire)


def test_a_stored_copy_of_an_offset_opens_and_a_later_format_is_refused(cluster, stream):
    sample = (Path(__file__).with_name("samples") / "offset-1.json").read_bytes()
    create_topic(stream.broker, stream.topic("internal.offsets"))
    stream.send("internal.offsets", [("monitor/cds.quotes/0", sample)])
    offset, note = asyncio.run(load_offsets(cluster))["monitor/cds.quotes/0"]
    assert offset == 30
    assert msgspec.json.decode(note, type=Note) == Note(1, 1_700_000_000_000_000, FloodGauge(), (29, 0xDEADBEEF))
    stream.send("internal.offsets", [("monitor/cds.quotes/0", sample.replace(b":1,", b":2,", 1))])
    with pytest.raises(CannotRunError, match="Upgrade this worker"):
        asyncio.run(load_offsets(cluster))


def test_records_that_were_read_may_go_and_a_topic_made_anew_is_read_from_its_start(small):
    def read(worker, topic):
        return worker.metric("cds_alarm_records_total", topic=small.topic(topic))

    topics = ("instruments", "credit-events", "netting-sets")
    worker = small.start("--roles", "staging").ready()
    for topic in topics:
        small.send(topic, [b"old"] * 3)
    small.wait_for(lambda: [read(worker, topic) for topic in topics] == [3, 3, 3], "the old records")
    assert worker.stop() == 0
    delete_records(small.broker, small.topic("instruments"))
    admin = AdminClient({"bootstrap.servers": small.broker})
    for topic in map(small.topic, topics[1:]):
        admin.delete_topics([topic])[topic].result(60)
        create_topic(small.broker, topic)
    for topic, count in zip(topics, (1, 2, 5), strict=True):
        small.send(topic, [b"new"] * count)
    delete_groups(small)

    worker = small.start("--roles", "staging").ready()
    small.wait_for(lambda: [read(worker, topic) for topic in topics] == [1, 2, 5], "the new records")
    assert worker.metric("cds_alarm_data_losses_total") == 0


def test_a_worker_outlives_its_transactional_id_its_producer_id_and_its_connections(forgetful):
    stream = forgetful
    worker = stream.start().ready()
    stream.send("instruments", [LOAN])
    stream.send("quotes", CALM)
    stream.drain()
    time.sleep(3 * FORGETS_AFTER_S)  # The idleness itself.
    stream.send("quotes", TRIPLED)
    stream.drain()
    assert "its transactional id expired" in worker.output()
    assert len(raised(stream.read("alerts"))) == 1
    assert [stage["stage"] for stage in stream.read("stages") if stage["kind"] == "transfer"] == [2]
    assert worker.stop() == 0
