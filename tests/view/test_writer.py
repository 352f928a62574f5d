"""`keep_view` between a real broker and a real Redis."""

import asyncio
import json
import logging
import signal as signals
import sys
from contextlib import ExitStack
from pathlib import Path

import msgspec
import pytest
from prometheus_client import REGISTRY
from redis import Redis

from stream_app.errors import CannotRunError
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.settings import KafkaSettings
from stream_app.kafka.topics import Topic
from stream_app.sandbox.child import LOOPBACK, Child, free_ports
from stream_app.sandbox.servers import start_broker
from stream_app.view.keys import Keys
from stream_app.view.settings import ViewSettings
from stream_app.view.snapshots import SnapshotPart, Snapshots
from stream_app.view.writer import ViewProbe, keep_view
from tests.desk.rig import serving
from tests.rig.commands import wait_until
from tests.rig.redis import RedisServer, RedisWithSentinel
from tests.rig.topics import TopicReader, delete_records, produce
from tests.view.rig import (
    alert,
    create_topics,
    dump,
    heartbeat,
    keeping_view,
    load,
    rating,
    review,
    send,
    signal,
    stage,
)

WORKER = """
import asyncio, sys
from stream_app.kafka.cluster import Cluster, KafkaSettings
from stream_app.view.writer import ViewSettings, keep_view
asyncio.run(keep_view(Cluster(sys.argv[1], KafkaSettings(prefix=sys.argv[2])), sys.argv[3], ViewSettings()))
"""


@pytest.fixture
def key(cluster):
    create_topics(cluster)
    return Keys(cluster.settings.prefix)


@pytest.fixture
def redis(redis_url):
    with Redis.from_url(redis_url, decode_responses=True) as client:
        yield client


def wait_for_status(redis, key, **expected):
    wait_until(lambda: redis.hgetall(key("status")) == expected, what=f"status {expected}")


def feed_ids(redis, key):
    return sorted(json.loads(fields["alert"])["id"] for _, fields in redis.xrange(key("alerts")))


def metric(name, **labels):
    return REGISTRY.get_sample_value(name, labels) or 0


@pytest.mark.smoke
def test_the_view_comes_back_when_redis_is_down_emptied_or_rolled_back(cluster, redis_server, redis, key):
    send(cluster, alerts=[alert(), alert()], signals=[signal("New", status="warming-up")], stages=[stage()])
    redis_server.stop()
    failures = metric("cds_alarm_view_failures_total")
    with keeping_view(cluster, redis_server.url):
        wait_until(lambda: metric("cds_alarm_view_failures_total") > failures)
        redis_server.start()
        wait_for_status(redis, key, Acme="alarm", New="warming-up")

        redis.flushall()
        wait_for_status(redis, key, Acme="alarm", New="warming-up")

        wait_until(lambda: redis.hexists(key("stages"), "L1"))
        redis.save()
        send(cluster, alerts=[alert("cleared", on=1)], stages=[stage("L2")])
        wait_for_status(redis, key, Acme="calm", New="warming-up")
        redis_server.stop()
        redis_server.start()  # From the snapshot.
        wait_until(lambda: redis_server.process.output().count("DB loaded from disk"))
        wait_for_status(redis, key, Acme="calm", New="warming-up")
        wait_until(lambda: redis.hexists(key("stages"), "L2"))

    assert feed_ids(redis, key) == ["e1", "e1-end"]
    assert json.loads(redis.hget(key("names"), "Acme"))["book"] == {"USD": {"1": [2, 200_000, 2_000, 0]}}


def test_a_standby_takes_over_from_a_frozen_writer_which_then_writes_nothing(cluster, redis_url, redis, key, tmp_path):
    command = [sys.executable, "-c", WORKER, cluster.brokers, cluster.settings.prefix, redis_url]
    send(cluster, signals=[signal()])
    with Child("first writer", command, tmp_path / "log") as first, ExitStack() as stack:
        wait_for_status(redis, key, Acme="calm")
        tenure = redis.hget(key("meta"), "tenure")
        with keeping_view(cluster, redis_url):
            first.send_signal(signals.SIGSTOP)
            stack.callback(first.send_signal, signals.SIGCONT)
            send(cluster, alerts=[alert(on=1)], signals=[signal(on=1, status="alarm", episode="e1")])
            wait_for_status(redis, key, Acme="alarm")
            assert redis.hget(key("meta"), "tenure") != tenure
            stack.close()
        send(cluster, alerts=[alert("cleared", on=2)], signals=[signal(on=2)])
        closes = key("closes", '["Acme","5Y/USD/cds/senior"]')
        wait_until(lambda: redis.llen(closes) >= 3 and redis.xlen(key("alerts")) >= 2, alive=[first])
        assert (feed_ids(redis, key), redis.llen(closes)) == (["e1", "e1-end"], 3)


def test_the_view_outlives_its_broker_and_starts_again_on_a_new_one(redis_url, redis, tmp_path, monkeypatch):
    monkeypatch.setattr("stream_app.view.writer.CHECK_KAFKA_S", 1.5)
    (port,), key = free_ports(1), Keys("cds")
    cluster = Cluster(f"{LOOPBACK}:{port}", KafkaSettings(partitions=1))
    with keeping_view(cluster, redis_url):
        for alerts in ([alert(entity="Old"), alert("cleared", "Old")], [alert(entity="New")]):
            with start_broker(port, tmp_path):  # It keeps nothing, so the second is a new cluster.
                create_topics(cluster)
                send(cluster, alerts=alerts)
                wait_until(lambda last=alerts[-1]: redis.zscore(key("seen", "alerts"), last["id"]))
                wait_until(lambda last=alerts[-1]: redis.hkeys(key("status")) == [last["entity"]])
            wait_until(lambda: not redis.exists(key("writer")))  # A worker that can reach Kafka may now write.


def test_malformed_records_are_skipped_counted_and_logged(cluster, redis_url, redis, key, caplog):
    before = metric("cds_alarm_view_skipped_total", topic="alerts")
    send(
        cluster,
        alerts=[b"not JSON", (None, None), {"entity": "Acme"}, alert(time="soon"), alert(entity="Good")],
        stages=[stage(ead=1e308), stage("L2", "Good")],
        reviews=[review("snooze", until="later")],
        heartbeats=[{**heartbeat(), "last_arrival": "never"}, heartbeat(partition=7)],
    )
    with keeping_view(cluster, redis_url):
        wait_until(lambda: sum(map(int, redis.hvals(key("offsets")))) == 10)
    assert redis.hkeys(key("names")) == ["Good"]
    assert not redis.exists(key("heartbeats"))
    assert metric("cds_alarm_view_skipped_total", topic="alerts") - before == 4
    assert f"the view skips {cluster.settings.prefix}." in caplog.text


def test_a_view_of_topics_that_were_replaced_is_discarded(cluster, redis_url, redis, key):
    redis.hset(key("meta"), mapping={"format": "2", "revision": "9"})
    redis.hset(key("offsets"), f"{cluster.settings.prefix}.stages/0", 500)
    redis.hset(key("status"), "Gone", "alarm")
    redis.set("someone:else", "kept")
    send(cluster, signals=[signal()])
    with keeping_view(cluster, redis_url):
        wait_for_status(redis, key, Acme="calm")
    assert redis.get("someone:else") == "kept"


def test_an_unknown_format_is_left_alone(cluster, redis_url, redis, key, caplog):
    redis.hset(key("meta"), "format", "3")
    with keeping_view(cluster, redis_url):
        wait_until(lambda: "has format 3, and this release knows up to 2" in caplog.text)
    assert redis.keys() == [key("meta")]


def test_the_view_and_the_desk_follow_a_failover_through_sentinel(cluster, key, tmp_path):
    send(cluster, alerts=[alert()])
    with (
        RedisWithSentinel(tmp_path, password="p@ss") as servers,
        keeping_view(cluster, servers.url),
        serving(servers.url, cluster.settings) as desk,
    ):
        wait_until(lambda: desk.row("Acme").get("status") == "alarm")
        servers.fail_over()
        send(cluster, alerts=[alert("cleared", on=1)])
        wait_until(lambda: desk.row("Acme").get("status") == "calm")
        with servers.primary.client() as redis:
            assert feed_ids(redis, key) == ["e1", "e1-end"]


def test_when_the_address_leads_to_a_new_primary_the_view_leaves_the_old_one(cluster, key, tmp_path, monkeypatch):
    monkeypatch.setattr("stream_app.view.writer.STOPPED_S", 1)
    probe = ViewProbe()
    send(cluster, alerts=[alert()])
    with RedisServer(tmp_path / "old") as old, RedisServer(tmp_path / "new") as new, old.client() as redis:
        address = old.socket.with_suffix(".link")  # A link to a server's socket, as a service's name is to its host.
        address.symlink_to(old.socket)
        with keeping_view(cluster, f"unix://{address}", probe):
            wait_for_status(redis, key, Acme="alarm")
            redis.replicaof(LOOPBACK, new.port)
            wait_until(lambda: "read only replica" in " ".join(probe.problems()))
            address.unlink()
            address.symlink_to(new.socket)
            send(cluster, alerts=[alert("cleared", on=1)])
            with new.client() as primary:
                wait_for_status(primary, key, Acme="calm")
            wait_until(lambda: not probe.problems())
        address.unlink()


@pytest.mark.apache_kafka
@pytest.mark.smoke
def test_an_empty_redis_is_filled_from_the_copy_on_kafka_and_what_came_after(cluster, redis_url, redis, key, caplog):
    def contents():
        left_out = tuple(map(key, ("meta", "changed")))
        found = {name: value for name, value in dump(redis_url).items() if name not in left_out}
        return found | {key("series"): [json.loads(text) for text in redis.hvals(key("series"))]}  # In any spacing.

    def wait_for_records(count):
        wait_until(lambda: sum(map(int, redis.hvals(key("offsets")))) == count)

    caplog.set_level(logging.INFO, "stream_app")
    stages = [stage(f"L{n}", on=on, stage=1 + on % 2, sequence=on) for on in range(15) for n in range(3)]
    send(cluster, stages=stages, alerts=[alert()], reviews=[review()], credit_events=[rating(previous="A")])
    send(cluster, signals=[signal(on=on) for on in range(3)])
    with keeping_view(cluster, redis_url, snapshot_records=48):
        wait_until(lambda: "copied the view to Kafka" in caplog.text)
        for topic in (Topic.STAGES, Topic.ALERTS, Topic.REVIEWS, Topic.CREDIT_EVENTS):
            delete_records(cluster.brokers, cluster.name(topic))  # So a rebuild that needed them would fail.
        send(cluster, stages=[stage("L0", on=20, stage=3, sequence=20)])
        wait_for_records(52)
        before = contents()
        redis.flushall()
        wait_for_records(52)
    assert "from its copy on Kafka" in caplog.text
    assert contents() == before


def test_a_desk_reads_format_1_and_a_writer_adds_the_audit_trail_and_the_dated_book(cluster, redis_url, redis, key):
    def shown():
        stages = [desk.items("instruments", **when)[0]["stage"] for when in ({"as_of": "2024-01-31"}, {})]
        return len(desk.items("points", entity="Acme")), desk.row("Acme")["review"], stages

    send(cluster, stages=[stage()], reviews=[review()])  # What the stored view has read, less what Kafka has dropped.
    load(redis_url, Path(__file__).with_name("format-1.json"), key.prefix)
    redis.hset(key("meta"), mapping={"alerts": 100, "broker": cluster.brokers, "security": "PLAINTEXT"})
    redis.hset(key("offsets"), mapping={f"{key.prefix}.{topic}/0": 1 for topic in ("stages", "reviews")})
    with serving(redis_url, cluster.settings) as desk:
        assert shown() == (1, "acknowledged", [1, 1])
        send(cluster, stages=[stage(on=70, stage=2, sequence=1)])
        with keeping_view(cluster, redis_url):
            wait_until(lambda: desk.row("Acme").get("stage") == 2 and desk.items("audit"))
            assert shown() == (1, "acknowledged", [1, 2])


@pytest.mark.parametrize("damage", ["garbled", "missing"])
def test_a_copy_that_is_damaged_is_passed_over(cluster, redis_url, redis, key, caplog, damage):
    send(cluster, alerts=[alert()] * 10)
    with TopicReader(cluster.brokers, cluster.name(Topic.VIEW_SNAPSHOTS)) as copies:
        create_topics(cluster, [Topic.VIEW_SNAPSHOTS])
        with keeping_view(cluster, redis_url, snapshot_records=1):
            wait_until(lambda: any(record.key().endswith(b"manifest") for record in copies.poll()))
        *parts, manifest = (msgspec.msgpack.decode(record.value(), type=SnapshotPart) for record in copies.poll())
    manifest.last_whole.first_offset = len(parts) + 1
    parts[-1].data = b"garbled"
    again = [*(parts if damage == "garbled" else parts[:-1]), manifest]
    produce(cluster.brokers, copies.topic, [(b"again", msgspec.msgpack.encode(part)) for part in again])
    redis.flushall()
    with keeping_view(cluster, redis_url):
        wait_for_status(redis, key, Acme="alarm")
    assert "cannot use the copy of the view" in caplog.text


def test_passwords_and_tls_work_and_stay_out_of_the_log(cluster, key, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "stream_app")
    send(cluster, alerts=[alert()])
    with RedisServer(tmp_path, password="p@ss/w0rd#", tls=True) as server:
        with keeping_view(cluster, server.url.replace("w0rd", "wr0ng")):
            wait_until(lambda: "AuthenticationError" in caplog.text)
        with keeping_view(cluster, server.url.partition("?")[0]):
            wait_until(lambda: "certificate verify failed" in caplog.text)
        with keeping_view(cluster, server.url), Redis.from_url(server.url, decode_responses=True) as redis:
            wait_for_status(redis, key, Acme="alarm")
    assert "w0rd" not in caplog.text
    assert "wr0ng" not in caplog.text


@pytest.mark.parametrize("url", ["{}", "redis://:s3cret/x@{}", "redis://:s3cret@{}?unknown=1"])
def test_a_malformed_url_is_refused_without_repeating_it(cluster, redis_server, url):
    with pytest.raises(CannotRunError, match="Redis URL is not valid") as refusal:
        asyncio.run(keep_view(cluster, url.format(f"127.0.0.1:{redis_server.port}"), ViewSettings()))
    assert "s3cret" not in str(refusal.value)


def test_what_arrives_while_the_book_is_copied_is_applied_once_after_a_rebuild(
    cluster, redis_url, redis, key, caplog, monkeypatch
):
    save = Snapshots.save

    async def save_with_arrivals(snapshots, offsets, meanwhile):
        async def until_the_alert_is_applied():
            while not redis.exists(key("alerts")):
                await meanwhile()
            assert not redis.hexists(key("stages"), "Late")

        await asyncio.to_thread(send, cluster, stages=[stage("Late")], alerts=[alert()])
        await save(snapshots, offsets, until_the_alert_is_applied)

    monkeypatch.setattr(Snapshots, "save", save_with_arrivals)
    monkeypatch.setattr("stream_app.view.snapshots.PART_BYTES", 100)  # So that a chunk has several parts.
    caplog.set_level(logging.INFO, "stream_app")
    send(cluster, stages=[stage(on=on) for on in range(20)])
    with keeping_view(cluster, redis_url, snapshot_records=20):
        wait_until(lambda: "copied the view to Kafka" in caplog.text)
        redis.flushall()
        wait_until(lambda: redis.hexists(key("stages"), "Late"))
    assert "from its copy on Kafka" in caplog.text
    assert feed_ids(redis, key) == ["e1"]
    assert json.loads(redis.hget(key("names"), "Acme"))["book"] == {"USD": {"1": [2, 200_000, 2_000, 0]}}
