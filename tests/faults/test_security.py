"""A worker behind TLS, mutual TLS, SASL and access rights, with a Redis behind TLS and a password."""

import json
import uuid

import pytest
from pydantic import SecretStr

from tests.faults.market import make_market
from tests.rig.commands import start_command
from tests.rig.kafka import PASSWORD, USERNAME, ApacheKafka
from tests.rig.redis import RedisServer
from tests.rig.stream import Stream
from tests.rig.topics import create_topic, grant, read_events

pytestmark = pytest.mark.apache_kafka

OPEN_UNLESS_RULED = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "allow.everyone.if.no.acl.found": "true",
    "super.users": "User:ANONYMOUS",
}
AS_THE_MANUAL_SAYS = {
    "TOPIC": ("READ", "WRITE", "DESCRIBE_CONFIGS"),
    "GROUP": ("READ",),
    "TRANSACTIONAL_ID": ("WRITE",),
}


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    with ApacheKafka(tmp_path_factory.mktemp("secured"), secured=True, properties=OPEN_UNLESS_RULED) as kafka:
        grant(kafka.address, "nobody", "BROKER", "kafka-cluster", "ALL")
        yield kafka


def secured_stream(kafka, folder, listener, mechanism, **overrides):
    address, settings = kafka.client(listener, mechanism)
    given = {key: getattr(settings, key) for key in settings.model_fields_set} | overrides
    flat = {f"kafka.{k}": v.get_secret_value() if isinstance(v, SecretStr) else v for k, v in given.items()}
    prefix = overrides.get("prefix", f"{listener}-{mechanism}")
    return Stream(
        address, prefix, folder, {key: value for key, value in flat.items() if value} | {"log_level": "debug"}
    )


def stream_with_rights(kafka, folder, rights):
    stream = secured_stream(kafka, folder, "SASL", "PLAIN", prefix=uuid.uuid4().hex[:8])
    for resource in AS_THE_MANUAL_SAYS:
        grant(kafka.address, "nobody", resource, stream.prefix, "ALL")
        grant(kafka.address, USERNAME, resource, stream.prefix, *rights.get(resource, ()))
    return stream


def raise_an_alarm(kafka, stream, worker):
    quotes = [{**day[0], "spread_bp": 100 if n < 5 else 300} for n, day in enumerate(make_market().days[:8])]
    stream.run("publish", stream.save("quotes", quotes), "--broker", stream.broker)
    stream.wait_for(lambda: worker.metric("cds_alarm_checkpoint_seconds_count", role="staging"), "staging")
    stream.wait_for(lambda: worker.metric("cds_alarm_alerts_total"), "an alarm")
    assert worker.metric("cds_alarm_waits_given_up_total") == 0
    assert worker.stop() == 0
    assert [alert["kind"] for alert in read_events(kafka.address, stream.topic("alerts"))] == ["raised"]


@pytest.mark.parametrize(
    ("listener", "mechanism"),
    [
        pytest.param("MTLS", None, marks=pytest.mark.smoke),
        ("SASLTLS", "PLAIN"),
        ("SASLTLS", "SCRAM-SHA-512"),
        ("TLS", None),
        ("SASL", "SCRAM-SHA-256"),
    ],
)
def test_a_quote_becomes_an_alarm_and_no_secret_is_logged(kafka, tmp_path, listener, mechanism):
    with (
        RedisServer(tmp_path / "redis", password=PASSWORD, tls=True) as redis,
        secured_stream(kafka, tmp_path, listener, mechanism) as stream,
    ):
        worker = stream.start("--redis", redis.url).ready()
        raise_an_alarm(kafka, stream, worker)
    assert PASSWORD not in worker.output()
    assert all(json.loads(line)["level"] for line in worker.output().splitlines())


@pytest.mark.parametrize(
    ("listener", "wrong", "advice"),
    [
        ("SASLTLS", {"password": "not-the-secret"}, "Check kafka.username, kafka.password"),
        ("TLS", {"ca_file": None, "tls": True}, "Check kafka.ca_file"),
        ("TLS", {"ca_file": None, "connect_timeout_s": 1}, "other TLS or SASL settings"),
        (
            "SASL",
            dict.fromkeys(["sasl_mechanism", "username", "password"]) | {"connect_timeout_s": 1},
            "other TLS or SASL",
        ),
        ("PLAINTEXT", {"sasl_mechanism": "PLAIN", "username": "a", "password": "not-the-secret"}, "has no SASL"),
    ],
)
def test_a_command_names_the_wrong_security_setting(kafka, tmp_path, listener, wrong, advice):
    stream = secured_stream(kafka, tmp_path, listener, "PLAIN", **wrong)
    with start_command("tail", "--broker", stream.broker, log=tmp_path / "log", settings=stream.settings) as tail:
        assert tail.wait() == 2
    assert advice in tail.output().splitlines()[-1]
    assert "not-the-secret" not in tail.output()


def test_the_listed_topics_and_the_rights_in_the_manual_are_enough(kafka, tmp_path):
    with stream_with_rights(kafka, tmp_path, AS_THE_MANUAL_SAYS) as stream:
        for wanted in stream.run("topics"):
            create_topic(kafka.address, wanted["topic"], wanted["partitions"], wanted["config"])
        worker = stream.start().ready()
        raise_an_alarm(kafka, stream, worker)
    assert not [line for line in worker.output().splitlines() if "topic_watch" in line]


@pytest.mark.parametrize(
    ("rights", "advice"),
    [
        ({"TOPIC": ("READ", "WRITE")}, "`cds-alarm topics`"),
        ({"TOPIC": ("CREATE", "WRITE")}, "Read and Write on the topics"),
        ({"TOPIC": ("ALL",), "GROUP": ()}, "Read on the groups"),
        ({"TOPIC": ("ALL",), "TRANSACTIONAL_ID": ()}, "Write on the transactional ids"),
    ],
)
def test_a_worker_names_the_right_that_it_lacks(kafka, tmp_path, rights, advice):
    with stream_with_rights(kafka, tmp_path, AS_THE_MANUAL_SAYS | rights) as stream:
        worker = stream.start("--roles", "staging")
        assert worker.wait() == 2
    last = json.loads(worker.output().splitlines()[-1])
    assert advice in last["message"]
    assert "exception" not in last
