"""Topics that were written, trimmed or changed by others."""

import json
import re

import pytest
from confluent_kafka import Producer

from tests.faults.market import Feed, make_market
from tests.faults.verdict import instruments_held, judge
from tests.rig.topics import TopicReader, add_partitions, create_topic, delete_records, set_topic_config

pytestmark = pytest.mark.apache_kafka

MONITOR = ("--roles", "monitor")


def quotes_of(days):
    return [quote for day in days for quote in day]


def test_aborted_transactions_are_not_read_and_every_codec_is(stream):
    market = make_market()
    create_topic(stream.broker, stream.topic("quotes"), 3)
    stream.start(*MONITOR).ready()
    stream.send("curves", market.curves)
    for n, codec in enumerate(["none", "gzip", "snappy", "lz4", "zstd"]):
        config = {"bootstrap.servers": stream.broker, "transactional.id": stream.prefix, "compression.type": codec}
        producer = Producer({**config, "log_level": 0})
        producer.init_transactions(60)
        quotes = quotes_of(market.days[32 * n : 32 * n + 32])
        for factor, finish in ((3, producer.abort_transaction), (1, producer.commit_transaction)):
            producer.begin_transaction()
            for quote in quotes:
                value = json.dumps(quote | {"spread_bp": factor * quote["spread_bp"]})
                producer.produce(stream.topic("quotes"), value, quote["entity"])
            producer.flush()
            finish(60)
    assert judge(stream, market, staging=False).copies == 0


def test_topics_whose_settings_would_lose_records_are_named_with_their_mends(stream):
    made_by_others = {
        "quotes": {"retention.ms": "86400000"},  # The operator's to choose.
        "alerts": {},
        "signals": {"cleanup.policy": "compact"},
        "internal.monitor-inbox": {"max.message.bytes": "100000"},
        "internal.staging-changelog": {"cleanup.policy": "compact,delete"},
    }
    for topic, config in made_by_others.items():
        create_topic(stream.broker, stream.topic(topic), 1 if "staging" in topic else 4, config)
    worker = stream.start("--roles", "staging").ready()
    assert stream.wait_for(lambda: worker.metric("cds_alarm_unfit_topics"), "the check") == 4
    assert dict(re.findall(rf"settings of {stream.prefix}\.(\S+) .* Set ([^\"]+)", worker.output())) == {
        "alerts": "retention.ms=-1",
        "signals": "cleanup.policy=delete",
        "internal.monitor-inbox": "max.message.bytes=1000000",
        "internal.staging-changelog": "cleanup.policy=compact",
    }


def test_partitions_added_to_the_quotes_move_no_name_to_another_cusum(stream):
    market = make_market()
    create_topic(stream.broker, stream.topic("quotes"), 2)
    worker = stream.start(*MONITOR).ready()
    stream.send("curves", market.curves)
    stream.send("quotes", quotes_of(market.days[:80]))
    add_partitions(stream.broker, stream.topic("quotes"), 7)
    stream.wait_for(lambda: ".quotes/6" in worker.output(), "the new partitions")
    stream.send("quotes", quotes_of(market.days[80:]))
    assert judge(stream, market, staging=False).copies == 0


def test_partitions_added_to_the_internal_topics_are_refused(stream):
    worker = stream.start(*MONITOR).ready()
    stream.send("quotes", quotes_of(make_market().days[:3]))
    stream.wait_for(lambda: worker.metric("cds_alarm_quotes_total"), "a first day")
    assert worker.stop() == 0
    for topic, complaint in (("inbox", "has 4 partitions and needs 5"), ("changelog", "had 4 partitions and has 5")):
        add_partitions(stream.broker, stream.topic(f"internal.monitor-{topic}"), 5)
        worker = stream.start(*MONITOR)
        assert worker.wait() == 2
        assert complaint in worker.output()
        assert "kafka.prefix" in worker.output()


def test_partitions_added_to_the_book_are_refused(stream):
    worker = stream.start("--roles", "staging").ready()
    stream.send("instruments", make_market(days=40).instruments)
    stream.wait_for(lambda: instruments_held(stream, worker) == 24, "the instruments")
    assert worker.stop() == 0
    for topic, complaint in (("inbox", "has 4 partitions and needs 5"), ("changelog", "had 4 partitions and has 5")):
        add_partitions(stream.broker, stream.topic(f"internal.book-{topic}"), 5)
        worker = stream.start("--roles", "staging")
        assert worker.wait() == 2
        assert complaint in worker.output()


def test_quotes_lost_to_retention_stop_the_worker_until_the_loss_is_accepted(stream):
    days = make_market().days
    assert stream.start(*MONITOR).ready().stop() == 0
    stream.send("quotes", quotes_of(days[:10]))
    delete_records(stream.broker, stream.topic("quotes"))
    stream.send("quotes", quotes_of(days[10:20]))
    worker = stream.start(*MONITOR)
    assert worker.wait() == 2
    assert "no longer holds offset 0" in worker.output()
    assert "ACCEPT_DATA_LOSS" in worker.output()
    worker = stream.start(*MONITOR, settings={"worker.accept_data_loss": True})
    stream.wait_for(lambda: worker.metric("cds_alarm_quotes_total") == len(quotes_of(days[10:20])), "what is left")
    assert worker.metric("cds_alarm_data_losses_total") == 4


def test_a_trimmed_changelog_is_rebuilt_from_the_inbox_and_refused_without_it(stream):
    market, changelog = make_market(), stream.topic("internal.monitor-changelog")
    worker = stream.start(*MONITOR).ready()
    set_topic_config(stream.broker, changelog, "cleanup.policy", "delete")
    stream.send("curves", market.curves)
    stream.send("quotes", quotes_of(market.days[:80]))
    stream.drain()
    delete_records(stream.broker, changelog)
    stream.send("quotes", market.days[79][-1:])  # The next checkpoint holds little but its manifest.
    assert worker.stop() == 0
    worker = stream.start(*MONITOR).ready()
    stream.send("quotes", quotes_of(market.days[80:]))
    assert judge(stream, market, staging=False).copies == 0
    assert worker.stop() == 0

    delete_records(stream.broker, changelog)
    delete_records(stream.broker, stream.topic("internal.monitor-inbox"))
    worker = stream.start(*MONITOR)
    assert worker.wait() == 2
    assert "ACCEPT_DATA_LOSS" in worker.output()


def test_changelogs_that_kafka_has_compacted_are_recovered_whole(stream):
    market = make_market(days=300)
    changelogs = [stream.topic(f"internal.{role}-changelog") for role in ("monitor", "staging", "book")]
    eager = {"segment.ms": "500", "min.cleanable.dirty.ratio": "0.01", "delete.retention.ms": "500"}
    for topic, partitions in zip(changelogs, (4, 1, 4), strict=True):
        create_topic(stream.broker, topic, partitions, {"cleanup.policy": "compact", **eager})

    def is_compacted(topic):
        with TopicReader(stream.broker, topic) as reader:
            records = [record for record in reader.poll() if record.partition() == 0]
        return records and len(records) < records[-1].offset() / 2 and records[0].offset() > 0

    worker = stream.start().ready()
    with Feed(stream, market, days_per_s=10):
        for _ in range(2):
            stream.wait_for(lambda: all(map(is_compacted, changelogs)), "compaction")
            worker.kill()
            worker = stream.start().ready()
    assert judge(stream, market).copies == 0


def test_changed_detector_settings_raise_no_storm_and_orphan_no_alarm(stream):
    market = make_market(days=300)
    worker = stream.start(*MONITOR).ready()
    stream.send("quotes", quotes_of(market.days[:100]))
    stream.drain()
    assert worker.stop() == 0
    before = list(stream.read("alerts"))
    standing = {a["id"] for a in before if a["kind"] == "raised"} - {
        a["episode"] for a in before if a["kind"] == "cleared"
    }
    assert standing

    stream.start(*MONITOR, "--detector", "paper").ready()
    stream.send("quotes", quotes_of(market.days[100:]))
    stream.drain()
    after = [alert for alert in stream.read("alerts") if alert not in before]
    warmed_up = market.days[155][0]["time"]
    assert not [alert for alert in after if alert["kind"] == "raised" and alert["time"] < warmed_up]
    assert standing <= {alert["episode"] for alert in after if alert["kind"] == "cleared"}
    assert {alert["detector"] for alert in after if alert["kind"] == "raised"} == {"paper"}
