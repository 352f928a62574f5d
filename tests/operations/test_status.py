"""`cds-alarm status`."""

import json

import pytest
from aiokafka import TopicPartition
from confluent_kafka.admin import AdminClient

from stream_app.events.heartbeat import FeedStatus, Heartbeat
from stream_app.events.times import parse_time
from stream_app.kafka.admin import TopicFindings
from stream_app.sandbox.child import LOOPBACK, free_ports
from stream_app.status.findings import findings_of
from stream_app.status.survey import PartitionProgress, RoleFacts, Survey, ViewFacts
from tests.operations.acme import CALM, LOAN, TRIPLED
from tests.rig.commands import invoke, run_command
from tests.rig.topics import delete_records, set_topic_config

NOW = "2024-03-08T12:00:00Z"


def by_part(survey):
    return {finding.part: finding for finding in findings_of(survey)}


def survey_of(monitor=None, staging=None, unread=0, **facts):
    """Both roles run, and have `unread` records to read."""
    progress = [PartitionProgress(TopicPartition("cds.quotes", 0), 5, 0, 5 + unread)]
    roles = {
        role: RoleFacts(1, progress, [Heartbeat(**{"time": NOW, "partition": 0, "partitions": 1, **(beat or {})})])
        for role, beat in (("monitor", monitor), ("staging", staging))
    }
    fit = TopicFindings({}, [], [], [], {}, True)
    return Survey(parse_time(NOW), "cds", fit, roles | {"notifier": RoleFacts(2)}, **facts)


def test_all_is_well():
    assert {finding.state for finding in findings_of(survey_of(view=ViewFacts(written=True)))} == {"ok"}


def test_a_role_is_behind_its_input_in_market_time():
    beats = {"market_time": "2024-03-05T12:00:00Z"}, {"market_time": "2024-02-04T12:00:00Z", "waiting": 3_000}
    found = by_part(survey_of(*beats, unread=7, newest_quote=parse_time(NOW)))
    assert (found["monitor"].behind_s, found["monitor"].state) == (3 * 86_400, "ok")
    assert (found["staging"].behind_s, found["staging"].state) == (30 * 86_400, "warning")
    assert "30 days behind; 7 records to read; 3,000 instruments waiting" in found["staging"].detail


def test_staging_has_come_as_far_as_its_slowest_partition_and_all_that_waits_is_counted():
    survey = survey_of()
    survey.roles["staging"].heartbeats = [
        Heartbeat(time=NOW, role="staging", partition=n, partitions=2, market_time=f"2024-03-0{day}", waiting=60)
        for n, day in enumerate((7, 4))
    ]
    found = by_part(survey)["staging"]
    assert (found.state, found.detail) == (
        "warning",
        "1 worker on 2 of 2 partitions; at 2024-03-04; 120 instruments waiting",
    )


@pytest.mark.parametrize("beat", [{"partitions": 4}, {"time": "2024-03-08T11:59:00Z"}])
def test_a_partition_without_a_recent_heartbeat_is_a_problem(beat):
    assert by_part(survey_of(beat))["monitor"].state == "problem"


def test_feeds_that_are_stale_or_mostly_dropped():
    feeds = (
        FeedStatus(source="good", newest="2024-03-08T11:45:00Z", accepted=90, dropped={"duplicate": 10}),
        FeedStatus(source="old", newest="2024-02-20", accepted=5, stale="Its newest quote is 17 days old."),
        FeedStatus(source="backwards", accepted=8, dropped={"late": 232, "outlier": 1}),
    )
    found = by_part(survey_of({"feeds": feeds}))
    assert (found["feed good"].state, found["feed good"].behind_s) == ("ok", 900)
    assert found["feed old"].state == "problem"
    assert "dropped 232 late, 1 outlier" in found["feed backwards"].detail
    assert "publish --replace" in found["feed backwards"].action


def test_a_receiver_with_an_old_event_queued_is_a_problem():
    now_s = parse_time(NOW) / 1e6
    found = by_part(survey_of(undelivered={"chat": [now_s - 3, now_s - 900], "pager": [now_s - 3]}))
    assert (found["receiver chat"].state, found["receiver pager"].state) == ("problem", "ok")
    assert found["receiver chat"].detail == "2 events queued, the oldest for 15 min"


def ask(stream, *arguments):
    done = invoke("status", "--broker", stream.broker, "--check", *arguments)
    findings = [json.loads(line) for line in done.stdout.splitlines()]
    assert all(finding.get("action") for finding in findings if finding["state"] != "ok")
    return done.exit_code, {finding["part"]: finding for finding in findings}


@pytest.mark.apache_kafka
@pytest.mark.smoke
def test_a_deployment_from_before_its_start_to_after_a_loss(small, redis_server, monkeypatch):
    monkeypatch.setenv("CDS_ALARM_KAFKA__PREFIX", small.prefix)
    code, found = ask(small)
    assert (code, found["monitor"]["detail"], found["topics"]["detail"][:7]) == (1, "not running", "missing")
    existing = AdminClient({"bootstrap.servers": small.broker}).list_topics(timeout=60).topics
    assert not [topic for topic in existing if topic.startswith(small.prefix)]

    worker = small.start("--redis", redis_server.url).ready()
    small.send("instruments", [LOAN])
    small.send("quotes", [*CALM, b"not JSON", CALM[0] | {"spread_bp": -1}, CALM[1] | {"spread_bp": -2}])
    small.drain()
    code, found = ask(small, "--redis", redis_server.url)
    assert code == 0
    assert [found[part]["state"] for part in ("monitor", "staging", "view", "topics")] == ["ok"] * 4
    assert found["monitor"]["market_time"][:10] == CALM[-1]["time"]
    assert found["rejected"]["counts"] == {"price": 2, "malformed": 1}

    assert worker.stop() == 0
    redis_server.stop()
    small.send("quotes", TRIPLED)
    set_topic_config(small.broker, small.topic("alerts"), "retention.ms", "86400000")
    code, found = ask(small, "--redis", redis_server.url)
    assert (code, found["view"]["state"], found["topics"]["action"]) == (1, "problem", "Set retention.ms=-1.")
    assert found["monitor"]["counts"]["unread"] == len(TRIPLED)
    assert found["monitor"]["behind_s"] == 10 * 86_400  # From Friday 9 February to Monday the 19th.
    delete_records(small.broker, small.topic("quotes"))
    assert "deleted 6 unread records" in ask(small)[1]["monitor"]["detail"]


@pytest.mark.server
def test_a_broker_that_is_not_there():
    address = f"{LOOPBACK}:{free_ports(1)[0]}"
    done = run_command("status", "--broker", address, settings={"kafka.connect_timeout_s": 0.1})
    assert (done.returncode, done.stdout) == (2, "")
    assert f"cannot reach Kafka at {address}" in done.stderr
