"""OAuth and Kerberos against Apache Kafka, with tokens, tickets and sessions that last seconds."""

import asyncio
import json
import time

import pytest

from stream_app.errors import CannotRunError
from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.settings import KafkaSettings
from stream_app.kafka.topics import Topic
from stream_app.settings import checked_settings
from tests.operations.acme import CALM, TRIPLED, raised
from tests.rig.commands import http_get, run_command
from tests.rig.kafka import ApacheKafka
from tests.rig.kerberos import Kdc
from tests.rig.oauth import CLIENT_SECRET, IdentityProvider
from tests.rig.stream import Stream
from tests.rig.topics import produce, read_events

LIFE_S = 6


@pytest.fixture(scope="module")
def provider(tmp_path_factory):
    with IdentityProvider(tmp_path_factory.mktemp("provider"), LIFE_S) as provider:
        yield provider


@pytest.fixture(scope="module")
def kdc(tmp_path_factory):
    with Kdc(tmp_path_factory.mktemp("kdc"), LIFE_S) as kdc:
        yield kdc


@pytest.fixture(scope="module")
def kafka(tmp_path_factory, provider, kdc):
    properties = provider.broker_properties("OAUTH") | kdc.broker_properties("KERBEROS")
    with ApacheKafka(
        tmp_path_factory.mktemp("kafka"),
        properties=properties | {"connections.max.reauth.ms": 1_000 * LIFE_S},
        listeners=dict.fromkeys(["OAUTH", "KERBEROS"], "SASL_PLAINTEXT"),
        java_options=[provider.java_option, kdc.java_option],
    ) as kafka:
        yield kafka


def alarm_after_an_outage(kafka, stream, sign_ins, begin_outage, end_outage):
    worker = stream.start("--roles", "monitor", settings={"kafka.partitions": 1, "log_level": "debug"}).ready()
    produce(kafka.address, stream.topic("quotes"), CALM)
    first = sign_ins()
    stream.wait_for(lambda: sign_ins() > first, "new credentials")
    begin_outage()
    stream.wait_for(lambda: "Kafka does not answer" in http_get(worker.port, "/readyz")[1], "the sessions to end")
    end_outage()
    produce(kafka.address, stream.topic("quotes"), TRIPLED)
    assert len(stream.wait_for(lambda: raised(read_events(kafka.address, stream.topic("alerts"))), "the alarm")) == 1
    assert worker.stop() == 0
    return worker.output()


@pytest.mark.apache_kafka
def test_a_worker_renews_its_tokens_and_outlives_the_identity_provider(kafka, provider, tmp_path):
    settings = {f"kafka.oauth.{key}": value for key, value in provider.client_settings.items()}
    settings |= {"kafka.sasl_mechanism": "OAUTHBEARER", "kafka.oauth.extensions": json.dumps({"logicalCluster": "a"})}
    began, asked = time.monotonic(), provider.requests
    with Stream(kafka.listener("OAUTH"), "oauth", tmp_path, settings) as stream:
        outage = [lambda status=status: setattr(provider, "outage", status) for status in (503, None)]
        log = alarm_after_an_outage(kafka, stream, lambda: len(provider.tokens), *outage)
    assert provider.requests - asked <= (time.monotonic() - began) / 2 + 1
    assert not [secret for secret in ("test-only secret", *provider.tokens) if secret in log]


@pytest.mark.apache_kafka
def test_a_worker_renews_its_tickets_and_outlives_the_kdc(kafka, kdc, tmp_path, monkeypatch):
    for name, value in kdc.client_environment.items():
        monkeypatch.setenv(name, value)
    with Stream(kafka.listener("KERBEROS"), "kerberos", tmp_path, {"kafka.sasl_mechanism": "GSSAPI"}) as stream:
        alarm_after_an_outage(kafka, stream, kdc.sign_ins, kdc.process.kill, kdc.start)


def sign_in(kafka, provider, **changes):
    settings = KafkaSettings(
        sasl_mechanism="OAUTHBEARER", oauth=provider.client_settings | changes, connect_timeout_s=1
    )
    return asyncio.run(ensure_topics(Cluster(kafka.listener("OAUTH"), settings), [Topic.CURVES]))


@pytest.mark.apache_kafka
def test_client_credentials_get_in(kafka, provider):
    assert sign_in(kafka, provider) == {Topic.CURVES: [("cds.curves", 0)]}


@pytest.mark.apache_kafka
@pytest.mark.parametrize(
    ("wrong", "outage", "words"),
    [
        ({"client_secret": "not-the-secret"}, None, "401 invalid_client. Check token_url, client_id"),
        ({"scope": "another"}, None, "invalid_token.*audience"),
        ({"ca_file": None}, None, "token_url does not answer.*certificate"),
        ({}, 302, "answered 302"),
        ({}, 200, "without an access token"),
        ({}, 503, "cannot reach Kafka.*token_url answered 503"),
    ],
)
def test_a_failed_sign_in_names_its_cause_and_no_secret(kafka, provider, monkeypatch, wrong, outage, words):
    monkeypatch.setattr(provider, "outage", outage)
    with pytest.raises(CannotRunError, match=words) as failure:
        sign_in(kafka, provider, **wrong)
    assert "not-the-secret" not in str(failure.value)
    assert CLIENT_SECRET not in str(failure.value)


@pytest.mark.apache_kafka
@pytest.mark.parametrize(
    ("wrong", "service", "words"),
    [
        ({}, "kafka", ""),
        ({"KRB5_CLIENT_KTNAME": "missing.keytab"}, "kafka", "Name a keytab in KRB5_CLIENT_KTNAME"),
        ({}, "other", "not found in Kerberos database"),
    ],
)
def test_a_keytab_gets_in_or_the_cause_is_named(kafka, kdc, monkeypatch, wrong, service, words):
    for name, value in (kdc.client_environment | wrong).items():
        monkeypatch.setenv(name, value)
    settings = {"kafka.sasl_mechanism": "GSSAPI", "kafka.kerberos_service": service}
    done = run_command("tail", "--no-follow", "--broker", kafka.listener("KERBEROS"), settings=settings)
    assert done.returncode == (2 if words else 0), done.stderr
    assert words in done.stderr


@pytest.mark.parametrize(
    ("kafka_settings", "words"),
    [
        ({"sasl_mechanism": "OAUTHBEARER"}, "need each other"),
        ({"sasl_mechanism": "GSSAPI", "username": "a"}, "takes no username"),
        ({"oauth": {"token_url": "http://login.example.com/", "client_id": "a", "client_secret": "b"}}, "write https"),
    ],
)
def test_settings_that_cannot_work_or_would_send_the_secret_in_the_clear_are_refused(kafka_settings, words):
    with pytest.raises(CannotRunError, match=words):
        checked_settings({"kafka": kafka_settings})
