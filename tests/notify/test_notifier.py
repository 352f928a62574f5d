"""The command as a process, between real Kafka and real receivers."""

import json
import time
from contextlib import contextmanager
from datetime import datetime

import pytest
import standardwebhooks
from confluent_kafka import Producer

from stream_app.kafka.cluster import Cluster
from stream_app.kafka.topics import Topic
from stream_app.sandbox.child import free_ports
from tests.notify.parts import DAY, SECRET, Alertmanager, Endpoint, alert, end, stage
from tests.rig.commands import http_get, start_command, wait_until
from tests.rig.kafka import ApacheKafka
from tests.rig.topics import create_topic, produce, read_events


class Bench:
    def __init__(self, cluster, folder):
        self.cluster = cluster
        self.log = folder / "notifier.log"
        (self.port,) = free_ports(1)
        for topic in (Topic.ALERTS, Topic.STAGES):
            create_topic(cluster.brokers, cluster.name(topic), topic.partitions(2))

    def write(self, *events, topic=Topic.ALERTS):
        produce(self.cluster.brokers, self.cluster.name(topic), events)

    def write_as_of(self, written, event):
        producer = Producer({"bootstrap.servers": self.cluster.brokers})
        producer.produce(self.cluster.name(Topic.ALERTS), json.dumps(event), "Acme", timestamp=int(written * 1_000))
        assert producer.flush(60) == 0

    @contextmanager
    def notifier(self, *flags, **notify):
        settings = {"kafka.prefix": self.cluster.settings.prefix, "log_level": "debug", "notify.max_backoff_s": 0.2}
        settings |= {f"notify.{key}": value for key, value in notify.items()}
        arguments = ("notifier", "--broker", self.cluster.brokers, "--port", self.port, *flags)
        with start_command(*arguments, log=self.log, settings=settings) as self.process:
            self.wait(lambda: http_get(self.port, "/readyz")[0] == 200)
            yield self.process

    def wait(self, condition):
        return wait_until(condition, alive=[self.process])

    def metrics(self):
        return http_get(self.port, "/metrics")[1]

    def saved(self):
        """How many records the receiver that saved last has got past."""
        positions = read_events(self.cluster.brokers, f"{self.cluster.settings.prefix}.internal.notifier-positions")
        return sum(positions[-1]["offsets"].values())


@pytest.fixture
def bench(cluster, tmp_path):
    return Bench(cluster, tmp_path)


def pages(pager):
    return [(a["labels"]["alertname"], a["status"]) for r in pager.requests for a in json.loads(r.body)["alerts"]]


def test_an_alarm_fires_stays_firing_and_resolves_on_every_instance(bench, tmp_path):
    start = alert("a", entity='Société "Générale"', currency="EUR", spread_bp=412.5)
    with (
        Endpoint() as pager,
        Alertmanager(tmp_path / "1", pager) as first,
        Alertmanager(tmp_path / "2") as second,
        bench.notifier("--alertmanager", first.url, "--alertmanager", f"{second.url}/", resend_s=0.2, expire_s=4),
    ):
        bench.write(start)
        (seen,) = bench.wait(first.alerts)
        assert seen["labels"] == {
            **{"alertname": "CreditAlarm", "severity": "critical", "service": "cds-alarm"},
            **{"deployment": bench.cluster.settings.prefix, "entity": start["entity"]},
            **{"tenor": "5Y", "currency": "EUR"},
        }
        assert seen["annotations"]["spread_bp"] == "412.5"

        bench.wait(lambda: time.time() > datetime.fromisoformat(seen["endsAt"]).timestamp() + 0.5)
        assert first.firing() == second.firing() == {("CreditAlarm", start["entity"])}
        assert pages(pager) == [("CreditAlarm", "firing")]

        bench.write(end(start), start)
        bench.write(stage("s"), topic=Topic.STAGES)
        bench.wait(lambda: first.firing() == second.firing() == {("StageTransfer", "Acme")} and len(pages(pager)) > 2)
        assert sorted(pages(pager)[1:]) == [("CreditAlarm", "resolved"), ("StageTransfer", "firing")]


def test_alerts_outlive_restarts_and_outages_of_both_sides(bench, tmp_path):
    lasting, ending, brief = alert("a", entity="A"), alert("b", "silent", entity="B"), alert("c", entity="C")
    alertmanager = Alertmanager(tmp_path / "am")
    with bench.notifier("--alertmanager", alertmanager.url, resend_s=0.2) as notifier:
        bench.write(alert("old", at=time.time() - 900 * DAY, entity="Old"), lasting, ending)
        for _ in range(2):
            with alertmanager:
                bench.wait(lambda: alertmanager.firing() == {("CreditAlarm", "A"), ("FeedSilent", "B")})
        assert notifier.stop() == 0

    bench.write(brief, end(brief))
    with alertmanager, bench.notifier("--alertmanager", alertmanager.url):
        expected = {("CreditAlarm", "A"), ("MissedEpisode", "C")}
        bench.wait(lambda: alertmanager.firing() == expected | {("FeedSilent", "B")})
        bench.write(end(ending, "resumed"))  # The alert would last a day, so only the notifier can end it.
        bench.wait(lambda: alertmanager.firing() == expected)


def test_alertmanager_takes_every_kind_and_more_than_fit_in_one_request(bench, tmp_path):
    kinds = 220 * ["raised", "market-stress", "silent", "frozen", "flood"]
    bench.write(*(alert(str(n), kind, entity=f"Name {n}") for n, kind in enumerate(kinds)))
    with Alertmanager(tmp_path / "am") as alertmanager, bench.notifier("--alertmanager", alertmanager.url):
        bench.wait(lambda: bench.saved() == len(kinds))
        firing = alertmanager.firing()
    assert len(firing) == len(kinds)
    assert {name for name, _ in firing} == {"CreditAlarm", "MarketStress", "FeedSilent", "FeedFrozen", "BadRecordFlood"}


def test_a_webhook_that_is_down_loses_nothing_and_delays_no_other_across_restarts(bench):
    start, down = alert("a"), Endpoint()
    with Endpoint() as up:
        flags = ("--webhook", down.url, "--webhook", up.url)
        with bench.notifier(*flags, webhook_secret=SECRET) as notifier:
            bench.write(start, start, ("Acme", b"{not json"), end(start))
            bench.wait(lambda: up.accepted == ["a", "a-end"] and bench.saved() == 4)
            bench.wait(lambda: "Connection refused" in notifier.output())
            metrics = bench.metrics()
            assert 'events_total{verdict="unreadable"} 1.0' in metrics
            assert sorted(line[-3:] for line in metrics.splitlines() if "pending_events{" in line) == ["0.0", "2.0"]
            notifier.kill()

        bench.write(start, alert("b"))
        with down:
            with bench.notifier(*flags, webhook_secret=SECRET) as notifier:
                bench.wait(lambda: "b" in up.accepted and "b" in down.accepted)
                assert notifier.stop() == 0
            bench.write(stage("routine", "remeasured", after=1), stage("s"), topic=Topic.STAGES)
            with bench.notifier(*flags, webhook_secret=SECRET):
                bench.wait(lambda: "s" in up.accepted and "s" in down.accepted)

    assert up.accepted == down.accepted == ["a", "a-end", "b", "s"]
    verified = [standardwebhooks.Webhook(SECRET).verify(request.body, request.headers) for request in down.requests]
    assert [body["type"] for body in verified] == ["alert.raised", "alert.cleared", "alert.raised", "stage.transfer"]
    for secret in ("PRIVATE", SECRET, f":{down.port}"):
        assert secret not in bench.log.read_text() + metrics


def test_history_pages_no_one_but_an_alarm_that_waited_a_month_does(bench):
    now, topic = time.time(), f"{bench.cluster.settings.prefix}.internal.notifier-positions"
    create_topic(bench.cluster.brokers, topic)
    produce(bench.cluster.brokers, topic, [("old", {"version": 1, "added": now - 40 * DAY})])
    bench.write_as_of(now - 30 * DAY, alert("waited", at=now - 30 * DAY))  # The notifier was down.
    bench.write(alert("backlog", at=now - 20 * DAY))  # So was the worker.
    bench.write(*(alert(f"history-{day}", at=now - day * DAY) for day in range(3_650, 3, -1)), alert("live"))

    with Endpoint() as old, Endpoint() as new:
        webhooks = [{"name": "old", "url": old.url}, {"url": new.url, "format": "slack"}]
        with bench.notifier(webhooks=json.dumps(webhooks)):
            bench.wait(lambda: "live" in old.accepted and "live" in new.accepted)
    assert old.accepted == ["waited", "backlog", "live"]
    assert new.accepted == ["backlog", "live"]
    assert json.loads(new.requests[-1].body)["text"].startswith("Credit alarm: Acme 5Y")


def test_a_position_past_the_end_of_a_recreated_topic_hides_nothing(bench):
    topic = f"{bench.cluster.settings.prefix}.internal.notifier-positions"
    create_topic(bench.cluster.brokers, topic)
    position = {"version": 1, "added": time.time(), "offsets": {"alerts/0": 500, "alerts/1": 500}}
    produce(bench.cluster.brokers, topic, [("desk", position)])
    bench.write(alert("a"))
    with Endpoint() as endpoint, bench.notifier(webhooks=json.dumps([{"name": "desk", "url": endpoint.url}])):
        assert bench.wait(lambda: endpoint.accepted) == ["a"]


def test_it_refuses_to_run_for_no_one(broker, tmp_path):
    with start_command("notifier", "--broker", broker, log=tmp_path / "log") as notifier:
        assert notifier.wait() == 2
        assert "give --alertmanager URL or --webhook URL" in notifier.output()


@pytest.mark.apache_kafka
def test_without_kafka_alerts_keep_firing_and_readiness_says_so(tmp_path):
    alertmanager, endpoint = Alertmanager(tmp_path / "am"), Endpoint()
    with ApacheKafka(tmp_path / "kafka") as kafka:
        bench = Bench(Cluster(kafka.address), tmp_path)
        with bench.notifier("--alertmanager", alertmanager.url, "--webhook", endpoint.url, resend_s=0.2):
            bench.write(alert("a"))
            bench.wait(lambda: 'verdict="news"} 1.0' in bench.metrics())
            kafka.kill()
            with alertmanager, endpoint:
                bench.wait(lambda: alertmanager.firing() and endpoint.accepted)
                bench.wait(lambda: "Kafka does not answer" in http_get(bench.port, "/readyz")[1])

                kafka.start()
                bench.write(alert("b", entity="B"))
                bench.wait(lambda: len(alertmanager.firing()) == 2 and endpoint.accepted == ["a", "b"])
                bench.wait(lambda: http_get(bench.port, "/readyz")[0] == 200 and bench.saved() == 2)
