"""Workers on a broker, fed in other formats."""

import base64
import csv
import json
from datetime import datetime
from pathlib import Path

import pytest
from confluent_kafka.schema_registry.avro import AvroDeserializer

from schemas.generate import FOLDER
from stream_app.events.alert import Alert
from stream_app.events.codec import decode, encode
from stream_app.events.stage import Stage
from tests.formats.records import AVRO_QUOTE, BY_TOPIC, as_avro, avro_record, client, context
from tests.operations.acme import raised
from tests.rig.commands import http_get, invoke, run_command
from tests.rig.stream import by_id
from tests.rig.topics import TopicReader, create_topic

pytestmark = pytest.mark.apache_kafka

SPREADS = [100, 102, 99, 101, 100, 240, 241]
QUOTES = [{"time": f"2024-06-{10 + n}T16:00:00Z", "entity": "Acme", "spread_bp": s} for n, s in enumerate(SPREADS)]


@pytest.mark.smoke
def test_a_vendors_topics_in_avro_and_json_give_alerts_and_stages_in_avro(stream, registry):
    prices, loans = stream.topic("vendor-prices"), stream.topic("vendor-loans")
    fields = {"entity": "name", "time": "ts", "spread_bp": {"path": "mid", "unit": "percent"}}
    feeds = {
        "prices": {"topic": prices, "fields": fields},
        "loans": {"topic": loans, "holds": "instruments", "fields": {"instrument": "no", "principal": "amount"}},
    }
    stream.settings |= {
        "formats.registry_url": registry.url,
        "formats.avro": '["alerts", "stages"]',
        "formats.feeds": json.dumps(feeds),
    }
    create_topic(stream.broker, prices, partitions=6)
    create_topic(stream.broker, loans)
    schema = avro_record("Price", name="string", ts={"type": "long", "logicalType": "timestamp-millis"}, mid="double")
    rows = [{"name": "Acme", "ts": datetime.fromisoformat(q["time"]), "mid": q["spread_bp"] / 100} for q in QUOTES]
    negative, *good = as_avro(registry, schema, [rows[0] | {"mid": -1}, *rows])
    cut_off = good[0][:-1]
    loan = {"no": 7, "entity": "Acme", "recognised": 1_718_150_400_000, "maturity": "2029-06-12", "amount": "1e6"}
    stream.send("vendor-loans", [loan | {"coupon_pct": "5"}])
    stream.send("vendor-prices", [("Acme", value, 5) for value in (negative, cut_off, *good)])
    stream.start("--roles", "monitor,staging").ready()

    expected = raised(stream.run("replay", stream.save("quotes", QUOTES)))
    assert stream.wait_for(lambda: raised(stream.read("alerts")), "the alarm") == expected
    stream.wait_for(lambda: len(stream.read("rejected")) == 2, "the rejections")
    rejected = {(each["topic"], each["reason"], base64.b64decode(each["value"])) for each in stream.read("rejected")}
    assert rejected == {(prices, "price", negative), (prices, "malformed", cut_off)}
    stream.wait_for(lambda: any(stage["ead"] >= 1e6 for stage in stream.read("stages")), "the loan's stage")

    deserialise = AvroDeserializer(client(registry), conf=BY_TOPIC)
    for topic, kind in (("alerts", Alert), ("stages", Stage)):
        originals = [decode(encode(event), kind) for event in stream.read(topic)]
        with TopicReader(stream.broker, stream.topic(f"avro.{topic}")) as reader:
            stream.wait_for(lambda: len(reader.poll()) >= len(originals), f"the copies of {topic}")  # noqa: B023
            copies = [decode(encode(deserialise(each.value(), context(reader.topic))), kind) for each in reader.poll()]
        assert all(event in copies for event in originals)

    shown = invoke("tail", "prices", "--broker", stream.broker, "--no-follow", settings=stream.settings)
    assert [json.loads(line) for line in shown.stdout.splitlines()[1:]] == QUOTES
    assert "offset 1: the record does not fit its Avro schema" in shown.stderr


def test_a_registry_that_is_down_delays_records_and_neither_rejects_them_nor_ends_the_worker(stream, registry):
    records = as_avro(registry, AVRO_QUOTE, QUOTES)
    registry.failure = 503, b"Service Unavailable"
    stream.settings |= {"formats.registry_url": registry.url, "worker.stall_wait_s": 3}
    worker = stream.start("--roles", "monitor").ready()
    registry.requests.clear()
    stream.send("quotes", [("Acme", record) for record in records])
    stream.wait_for(lambda: len(registry.requests) > 6, "17 s of outage, twice what the watchdog allows")
    assert "Schema Registry" in http_get(worker.port, "/readyz")[1]
    assert http_get(worker.port, "/healthz")[0] == 200
    assert stream.read("alerts") == []

    registry.failure = None
    stream.wait_for(lambda: raised(stream.read("alerts")), "the alarm")
    assert stream.read("rejected") == []


def test_a_feed_whose_topic_is_missing_stops_the_start(stream):
    settings = stream.settings | {"formats.feeds.prices.topic": stream.topic("misspelt")}
    done = run_command("worker", "--broker", stream.broker, "--roles", "staging", "--port", 0, settings=settings)
    assert done.returncode == 2
    assert "misspelt, which does not exist" in done.stdout + done.stderr


@pytest.mark.timeout(900)
def test_the_panels_crisis_years_in_avro_give_the_alerts_of_replay(stream, reference_data, apicurio):
    with (reference_data / "panel" / "quotes.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if "2007" < row["time"] < "2009"]
    quotes = [row | {"spread_bp": float(row["spread_bp"])} for row in rows]
    records = as_avro(apicurio, Path(FOLDER, "quotes.avsc").read_text(), quotes, stream.topic("quotes"))
    stream.settings["formats.registry_url"] = apicurio.url
    stream.start("--roles", "monitor").ready()
    stream.send("quotes", [(quote["entity"], record) for quote, record in zip(quotes, records, strict=True)])
    expected = by_id(stream.run("replay", stream.save("quotes", quotes)))
    stream.wait_for(lambda: expected.keys() <= by_id(stream.read("alerts")).keys(), "the alerts", 600)
    stream.drain()
    alerts = [alert for alert in stream.read("alerts") if not alert["kind"].startswith("feed-")]  # Those need a clock.
    assert len(expected) > 20
    assert by_id(alerts) == expected
    assert stream.read("rejected") == []
