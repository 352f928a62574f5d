"""What each input format costs: python -m benchmarks.formats [--stream]

The quotes are the reference panel's. Without a flag, this gives the CPU time from Kafka's records to a checked batch.
With --stream, a worker on Apache Kafka clears the panel in Avro, and its alerts are compared with `replay`'s.
"""

import asyncio
import csv
import os
import sys
import time
import uuid
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer

from schemas.generate import FOLDER
from stream_app.events.labels import Labels
from stream_app.events.quote_json import QuoteDecoder
from stream_app.events.texts import Texts
from tests.formats.records import BY_TOPIC, as_avro, client, compile_proto, context, kafka_records, translator
from tests.rig.kafka import ApacheKafka
from tests.rig.registry import LocalRegistry
from tests.rig.stream import Stream, by_id

PANEL = Path(os.environ["CDS_ALARM_REFERENCE_DATA"], "panel", "quotes.csv")
AVRO = Path(FOLDER, "quotes.avsc").read_text()
PROTO = """syntax = "proto3";
    message Quote { string time = 1; string entity = 2; double spread_bp = 3; string group = 4; string tenor = 5; }"""
FEED = {"topic": "vendor", "fields": {"entity": "name", "time": "ts", "spread_bp": {"path": "mid", "unit": "percent"}}}
SAMPLE, REPEATS = 5_000, 7


def panel():
    with PANEL.open() as file:
        return [row | {"spread_bp": float(row["spread_bp"])} for row in csv.DictReader(file)]


def epoch_ms(quote):
    return int(datetime.fromisoformat(f"{quote['time']}T16:00Z").timestamp() * 1_000)


def samples(quotes, registry, folder):
    """By name: the topic, whether a registry is set, and the records."""
    message = compile_proto(folder, quote=PROTO)["Quote"]
    protobuf = ProtobufSerializer(message, client(registry), BY_TOPIC)
    framed_json = JSONSerializer('{"title": "Quote", "type": "object"}', client(registry), conf=BY_TOPIC)
    struct = {"type": "struct", "fields": [{"field": field, "type": "string", "optional": True} for field in quotes[0]]}
    vendors = [{"name": q["entity"], "ts": epoch_ms(q), "mid": q["spread_bp"] / 100} for q in quotes]
    return {
        "JSON": ("cds.quotes", False, quotes),
        "JSON, one quote with an unknown boolean": ("cds.quotes", False, [quotes[0] | {"firm": True}, *quotes[1:]]),
        "JSON, all with an unknown object": ("cds.quotes", False, [q | {"x": {"a": [1, True]}} for q in quotes]),
        "JSON, epoch times and numbers as strings": (
            "cds.quotes",
            False,
            [q | {"time": epoch_ms(q), "spread_bp": str(q["spread_bp"])} for q in quotes],
        ),
        "JSON, with a registry set": ("cds.quotes", True, quotes),
        "Connect's envelope": ("cds.quotes", False, [{"schema": struct, "payload": q} for q in quotes]),
        "A vendor's JSON": ("vendor", False, vendors),
        "JSON Schema": ("cds.quotes", True, [framed_json(q, context("json")) for q in quotes]),
        "Avro": ("cds.quotes", True, as_avro(registry, AVRO, quotes)),
        "Protobuf": ("cds.quotes", True, [protobuf(message(**q), context("protobuf")) for q in quotes]),
    }


async def cpu_seconds(reading, topic, records):
    decoder, origins, runs = QuoteDecoder(Labels()), np.arange(len(records)), []
    for _ in range(REPEATS):
        began = time.process_time()
        translated, _ = await reading.translate(topic, records)
        batch, _ = decoder.decode(Texts.of([record.value for record in translated]), origins)
        runs.append(time.process_time() - began)
        assert len(batch) == len(records)
    return min(runs)


def decoding(registry, folder):
    plain = None
    for name, (topic, registered, values) in samples(panel()[-SAMPLE:], registry, folder).items():
        reading = translator(registry_url=registry.url if registered else None, feeds={"vendor": FEED})
        seconds = asyncio.run(cpu_seconds(reading, topic, kafka_records(values))) / SAMPLE
        plain = plain or seconds
        print(f"{name:42} {1e6 * seconds:6.2f} µs a quote  {seconds / plain:5.1f} times JSON")


def streaming(registry, folder, broker):
    quotes = panel()
    records = list(zip((quote["entity"] for quote in quotes), as_avro(registry, AVRO, quotes), strict=True))
    with Stream(broker, f"formats-{uuid.uuid4().hex[:8]}", folder, {"formats.registry_url": registry.url}) as stream:
        expected = by_id(stream.run("replay", PANEL))
        worker = stream.start("--roles", "monitor").ready()
        began = time.monotonic()
        stream.send("quotes", records)
        for step, is_done in (
            (
                "read and priced",
                lambda: worker.metric("cds_alarm_records_total", topic=stream.topic("quotes")) >= len(quotes),
            ),
            ("judged, day by day", lambda: len(by_id(stream.read("alerts"))) >= len(expected)),
        ):
            stream.wait_for(is_done, step, 1_800)
            seconds = time.monotonic() - began
            print(f"{len(quotes):,} quotes {step} after {seconds:.1f} s: {len(quotes) / seconds:,.0f} a second")
        stream.drain()
        alerts = by_id(alert for alert in stream.read("alerts") if not alert["kind"].startswith("feed-"))
    print(f"Alerts: {len(alerts):,}. The same as replay's: {alerts == expected}. Load: {os.getloadavg()[0]:.1f}")


def main():
    with ExitStack() as stack:
        registry, folder = stack.enter_context(LocalRegistry()), Path(stack.enter_context(TemporaryDirectory()))
        if "--stream" not in sys.argv:
            return decoding(registry, folder)
        broker = os.environ.get("CDS_ALARM_TEST_BROKER") or stack.enter_context(ApacheKafka(folder / "kafka")).address
        return streaming(registry, folder, broker)


if __name__ == "__main__":
    main()
