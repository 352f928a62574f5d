"""A worker behind TLS, mutual TLS and SASL, with a Redis behind TLS and a password."""

import json

import pytest
from pydantic import SecretStr

from tests.faults.market import make_market
from tests.rig.kafka import PASSWORD, ApacheKafka
from tests.rig.redis import RedisServer
from tests.rig.stream import Stream
from tests.rig.topics import read_events

pytestmark = pytest.mark.apache_kafka


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    with ApacheKafka(tmp_path_factory.mktemp("secured"), secured=True) as kafka:
        yield kafka


def secured_stream(kafka, folder, listener, mechanism, **overrides):
    address, settings = kafka.client(listener, mechanism)
    given = {key: getattr(settings, key) for key in settings.model_fields_set} | overrides
    flat = {f"kafka.{k}": v.get_secret_value() if isinstance(v, SecretStr) else v for k, v in given.items()}
    return Stream(address, f"{listener}-{mechanism}", folder, {**flat, "log_level": "debug"})


@pytest.mark.parametrize(
    ("listener", "mechanism"),
    [("TLS", None), ("MTLS", None), ("SASL", "SCRAM-SHA-256"), ("SASLTLS", "PLAIN"), ("SASLTLS", "SCRAM-SHA-512")],
)
def test_a_quote_becomes_an_alarm_and_no_secret_is_logged(kafka, tmp_path, listener, mechanism):
    with (
        RedisServer(tmp_path / "redis", password=PASSWORD, tls=True) as redis,
        secured_stream(kafka, tmp_path, listener, mechanism) as stream,
    ):
        worker = stream.start("--redis", redis.url).ready()
        quotes = [{**day[0], "spread_bp": 100 if n < 5 else 300} for n, day in enumerate(make_market().days[:8])]
        stream.run("publish", stream.save("quotes", quotes), "--broker", stream.broker)
        stream.wait_for(lambda: worker.metric("cds_alarm_checkpoint_seconds_count", role="staging"), "staging")
        stream.wait_for(lambda: worker.metric("cds_alarm_alerts_total"), "an alarm")
        assert worker.metric("cds_alarm_waits_given_up_total") == 0
        assert worker.stop() == 0
        assert [alert["kind"] for alert in read_events(kafka.address, stream.topic("alerts"))] == ["raised"]
    assert PASSWORD not in worker.output()
    assert all(json.loads(line)["level"] for line in worker.output().splitlines())


@pytest.mark.parametrize(
    ("listener", "wrong"), [("SASLTLS", {"password": "not-the-secret"}), ("TLS", {"ca_file": "", "tls": True})]
)
def test_a_wrong_password_or_an_unknown_authority_is_a_clear_error(kafka, tmp_path, listener, wrong):
    with secured_stream(kafka, tmp_path, listener, "PLAIN", connect_timeout_s=1, **wrong) as stream:
        stream.settings = {key: value for key, value in stream.settings.items() if value != ""}
        worker = stream.start("--roles", "staging")
        assert worker.wait() == 2
    assert "Check the address and the kafka.* settings" in worker.output()
    assert "not-the-secret" not in worker.output()
