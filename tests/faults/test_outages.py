"""Kafka and Redis that are away, or refuse."""

import json

import pytest
import redis
from confluent_kafka.admin import AdminClient

from tests.faults.market import Feed, make_market
from tests.faults.verdict import judge
from tests.rig.commands import http_get
from tests.rig.kafka import ApacheKafka
from tests.rig.stream import Stream
from tests.rig.topics import create_topic, set_topic_config

pytestmark = pytest.mark.apache_kafka


def test_a_broker_that_is_absent_at_start_up_and_later_killed(tmp_path):
    market, kafka = make_market(), ApacheKafka(tmp_path / "kafka")
    with Stream(kafka.address, "cds", tmp_path) as stream:
        worker = stream.start()
        stream.wait_for(lambda: "waiting for Kafka" in worker.output(), "the worker to miss the broker")
        assert not worker.is_ready()
        stream.enter_context(kafka)
        worker.ready()
        with Feed(stream, market, days_per_s=6):
            stream.wait_for(lambda: worker.metric("cds_alarm_alerts_total"), "a first alarm")
            kafka.kill()
            stream.wait_for(lambda: "Kafka does not answer" in http_get(worker.port, "/readyz")[1], "the probe")
            assert http_get(worker.port, "/healthz")[0] == 200
            kafka.start()
            worker.ready()
        assert judge(stream, market).copies == 0
        kafka.kill()
        assert worker.stop(10) == 0


def test_a_broker_that_never_comes_is_a_clear_error(tmp_path):
    with Stream(ApacheKafka(tmp_path / "kafka").address, "cds", tmp_path, {"kafka.connect_timeout_s": 1}) as stream:
        worker = stream.start("--roles", "staging")
        assert worker.wait() == 2
        assert "cannot reach Kafka" in json.loads(worker.output().splitlines()[-1])["message"]


def test_a_leader_lost_in_a_cluster_of_three(tmp_path):
    market = make_market()
    with ApacheKafka(tmp_path / "kafka", nodes=3) as kafka, Stream(kafka.address, "cds", tmp_path) as stream:
        worker = stream.start().ready()
        with Feed(stream, market, days_per_s=6):
            stream.wait_for(lambda: worker.metric("cds_alarm_alerts_total"), "a first alarm")
            topics = AdminClient({"bootstrap.servers": kafka.address}).list_topics(timeout=30).topics
            (context,) = topics["cds.internal.context"].partitions.values()
            assert len(context.replicas) == 3
            kafka.kill(context.leader)
            seen = worker.metric("cds_alarm_quotes_total")
            stream.wait_for(lambda: worker.metric("cds_alarm_quotes_total") > seen + 1_000, "work to go on")
        assert judge(stream, market).copies == 0


def test_a_refused_send_ends_the_process_and_loses_nothing(stream):
    market = make_market()
    create_topic(stream.broker, stream.topic("alerts"), 2, {"max.message.bytes": "100"})
    worker = stream.start().ready()
    with Feed(stream, market, days_per_s=16):
        assert worker.wait() == 2
        assert f"Kafka refused a write to {stream.topic('alerts')}" in worker.output()
        set_topic_config(stream.broker, stream.topic("alerts"), "max.message.bytes", "1048588")
        stream.start().ready()
    assert judge(stream, market).copies == 0


def test_the_monitor_outlives_redis_and_the_view_is_rebuilt(stream, redis_server):
    market = make_market()
    worker = stream.start("--redis", redis_server.url).ready()
    with Feed(stream, market, days_per_s=12):
        stream.wait_for(lambda: worker.metric("cds_alarm_alerts_total"), "a first alarm")
        redis_server.stop()
    judge(stream, market)
    redis_server.start()
    last = {alert["entity"]: alert["kind"] for alert in stream.read("alerts") if alert["kind"] in ("raised", "cleared")}
    expected = {entity: "alarm" if kind == "raised" else "calm" for entity, kind in last.items()}
    with redis.Redis.from_url(redis_server.url, decode_responses=True) as view:
        stream.wait_for(lambda: view.hgetall(f"{stream.prefix}:view:status") == expected, "the view")
