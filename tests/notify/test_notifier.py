"""The command as a process, between real Kafka and real receivers."""

import json
import time
from datetime import datetime

import pytest
import standardwebhooks

from stream_app.kafka.cluster import Cluster
from stream_app.kafka.topics import Topic
from tests.notify.bench import Bench, pages
from tests.notify.parts import DAY, SECRET, Alertmanager, Endpoint, alert, end, signal, stage, withdrawal, worsening
from tests.rig.commands import http_get, start_command
from tests.rig.kafka import ApacheKafka
from tests.rig.topics import create_topic, produce


@pytest.mark.smoke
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
    kinds = 180 * ["raised", "market-stress", "silent", "frozen", "flood", "feed-stale"]
    bench.write(*(alert(str(n), kind, entity=f"Name {n}") for n, kind in enumerate(kinds)))
    with Alertmanager(tmp_path / "am") as alertmanager, bench.notifier("--alertmanager", alertmanager.url):
        bench.wait(lambda: len(alertmanager.firing()) >= len(kinds))
        firing = alertmanager.firing()
    assert len(firing) == len(kinds)
    names = {"CreditAlarm", "MarketStress", "FeedSilent", "FeedFrozen", "BadRecordFlood", "FeedStale"}
    assert {name for name, _ in firing} == names


@pytest.mark.smoke
def test_a_webhook_that_is_down_loses_nothing_and_delays_no_other_across_restarts(bench):
    start, down = alert("a"), Endpoint()
    with Endpoint() as up:
        flags = ("--webhook", down.url, "--webhook", up.url)
        with bench.notifier(*flags, webhook_secret=SECRET) as notifier:
            bench.write(start, start, ("Acme", b"{not json"), end(start))
            bench.wait(lambda: up.accepted == ["a", "a-end"] and bench.queued() == 2)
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
        webhooks = [{"name": "old", "url": old.url}, {"url": new.url}]
        with bench.notifier(webhooks=json.dumps(webhooks)):
            bench.wait(lambda: "live" in old.accepted and "live" in new.accepted)
    assert old.accepted == ["waited", "backlog", "live"]
    assert new.accepted == ["backlog", "live"]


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


def test_ten_old_alarms_that_come_together_are_one_page_also_for_a_restarted_alertmanager(bench, tmp_path):
    bench.write(*(alert(str(n), at=time.time() - 3_600, entity=f"Name {n}") for n in range(10)))
    route = {"group_by": ["alertname"], "group_wait": "2s", "group_interval": "1h"}
    with Endpoint() as pager:
        alertmanager = Alertmanager(tmp_path / "am", pager, **route)
        with bench.notifier("--alertmanager", alertmanager.url, resend_s=0.2):
            for number in (1, 2):
                with alertmanager:
                    bench.wait(lambda number=number: len(pager.requests) == number)
                    starts = [datetime.fromisoformat(a["startsAt"]).timestamp() for a in alertmanager.alerts()]
                assert max(starts) < time.time() - 1  # Each keeps its first start, though it is sent again with now.
    assert [len(json.loads(request.body)["alerts"]) for request in pager.requests] == [10, 10]


def test_alertmanager_pages_again_for_a_worsening_and_not_for_a_correction_or_a_reload(bench, tmp_path):
    start = alert("a", spread_bp=200)
    corrected = alert("b", at=time.time() - 20 * DAY, flags=["late"], entity="Apex", formerly="Acme")
    reloaded = corrected | {"id": "c", "episode": "c", "generation": 1, "flags": ["reloaded"]}
    settings = {"resend_s": 0.2, "gather_s": 0.5, "desk_url": "https://desk.example.com/"}
    with (
        Endpoint() as pager,
        Alertmanager(tmp_path / "am", pager) as alertmanager,
        bench.notifier("--alertmanager", alertmanager.url, **settings),
    ):
        bench.write(stage("s", "remeasured"), topic=Topic.STAGES)
        bench.write(start)
        bench.wait(lambda: pages(pager))
        for old, new in ((start, corrected), (corrected, reloaded)):
            bench.write(*(("Acme", event) for event in (withdrawal(old, flags=new["flags"]), new)))
            bench.wait(lambda new=new: alertmanager.alerts()[0]["annotations"]["id"] == new["id"])
        assert pages(pager) == [("CreditAlarm", "firing")]

        bench.write(("Acme", worsening(reloaded, 1, flags=[], spread_bp=900)))
        bench.wait(lambda: len(pages(pager)) == 2)
        (page,) = json.loads(pager.requests[-1].body)["alerts"]
        assert (page["status"], page["labels"]["entity"], page["labels"]["escalation"]) == ("firing", "Acme", "1")
        assert page["annotations"]["summary"] == "Credit alarm worsened: Apex 5Y"
        assert page["annotations"]["exposure"] == "1,000,000 EUR"
        assert page["generatorURL"] == "https://desk.example.com/#/name?entity=Apex"

        bench.write(("Acme", withdrawal(reloaded)))
        bench.wait(lambda: pages(pager)[2:] == 2 * [("CreditAlarm", "resolved")])
        assert "withdrawn" in json.loads(pager.requests[-1].body)["alerts"][0]["annotations"]["summary"]


def test_a_close_delivered_after_a_long_weekend_pages_and_a_backfill_does_not(bench):
    now = time.time()
    with Endpoint() as hook, Endpoint() as slack:
        webhooks = [{"url": hook.url}, {"url": slack.url, "format": "slack"}]
        with bench.notifier(webhooks=json.dumps(webhooks), gather_s=0.1):
            bench.write(*(signal(now - days * DAY) for days in range(300, 5, -1)), topic=Topic.SIGNALS)
            events = [
                alert("backfill", at=now - 200 * DAY, entity="Old"),
                alert("monday", at=now - DAY, entity="Other"),
                alert("thursday", at=now - 5 * DAY),
            ]
            bench.write(*((None, event, 0) for event in events))
            bench.wait(lambda: len(hook.accepted) == len(slack.accepted) == 2)
    assert hook.accepted == ["monday", "thursday"]
    assert json.loads(slack.requests[-1].body)["text"].startswith("Credit alarm: Acme 5Y")


def test_a_hundred_alarms_are_one_slack_message_and_a_hundred_events(bench):
    bench.write(*(alert(str(n), entity=f"Name {n}", group="banks" if n < 3 else "autos") for n in range(100)))
    with Endpoint() as hook, Endpoint() as slack, Endpoint() as banks:
        filtered = {"url": banks.url, "groups": ["Banks"], "kinds": ["raised"]}
        webhooks = [{"url": hook.url}, {"url": slack.url, "format": "slack"}, filtered]
        with bench.notifier(webhooks=json.dumps(webhooks), gather_s=0.1):
            bench.wait(lambda: len(hook.accepted) == 100 and slack.accepted and not bench.queued())
    assert sorted(banks.accepted) == ["0", "1", "2"]
    (message,) = slack.requests
    assert json.loads(message.body)["text"].count("• Name") == 100


def test_when_all_is_history_it_says_what_to_set_and_then_sends_it(bench):
    bench.write(alert("a", at=time.time() - 800 * DAY))
    with Endpoint() as hook:
        with bench.notifier("--webhook", hook.url) as notifier:
            bench.wait(lambda: "CDS_ALARM_NOTIFY__HISTORY_AFTER_H=19224" in notifier.output())
            assert (notifier.stop(), hook.accepted) == (0, [])
        with bench.notifier("--webhook", hook.url, history_after_h=19_224):
            assert bench.wait(lambda: hook.accepted) == ["a"]


def test_an_upgrade_from_format_1_sends_what_was_owed_and_nothing_else(bench, tmp_path):
    events = [alert("sent", entity="A"), alert("refused", entity="B"), alert("over", entity="C")]
    bench.write(*((None, event, 0) for event in (*events, end(events[2]), alert("owed", entity="D"))))
    topic = bench.cluster.name(Topic.NOTIFIER_POSITIONS)
    create_topic(bench.cluster.brokers, topic)
    position = {"version": 1, "added": time.time() - DAY, "offsets": {"alerts/0": 3}, "refused": ["refused"]}
    produce(bench.cluster.brokers, topic, [("hook", position), ("am", position | {"refused": []})])
    with Endpoint() as hook, Alertmanager(tmp_path / "am") as alertmanager:
        receivers = {"webhooks": ("hook", hook.url), "alertmanagers": ("am", alertmanager.url)}
        with bench.notifier(**{key: json.dumps([{"name": n, "url": url}]) for key, (n, url) in receivers.items()}):
            bench.wait(lambda: "owed" in hook.accepted and alertmanager.firing())
            assert alertmanager.firing() == {("CreditAlarm", name) for name in "ABD"}
    assert hook.accepted == ["refused", "over-end", "owed"]


@pytest.mark.apache_kafka
def test_without_kafka_alerts_keep_firing_and_an_expired_transactional_id_repeats_nothing(tmp_path):
    alertmanager, endpoint = Alertmanager(tmp_path / "am"), Endpoint()
    expiry = {
        "transactional.id.expiration.ms": 2_000,
        "transaction.remove.expired.transaction.cleanup.interval.ms": 200,
    }
    with ApacheKafka(tmp_path / "kafka", properties=expiry) as kafka:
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
                bench.wait(lambda: http_get(bench.port, "/readyz")[0] == 200 and not bench.queued())
            assert bench.process.stop() == 0

        def has_outlived_an_expiry():
            time.sleep(3)  # Only an idle id expires, and with an Alertmanager to resend to it is never idle.
            bench.write(alert(identifier := f"later-{len(endpoint.accepted)}", entity=identifier))
            bench.wait(lambda: identifier in endpoint.accepted)
            return "InvalidProducerIdMapping" in bench.process.output()

        with endpoint, bench.notifier("--webhook", endpoint.url):
            bench.wait(has_outlived_an_expiry)
    assert len(set(endpoint.accepted)) == len(endpoint.accepted)
