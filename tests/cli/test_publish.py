"""`cds-alarm publish`."""

import asyncio

from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.settings import KafkaSettings
from stream_app.kafka.topics import Topic
from tests.rig.commands import run_command

CURVE = {"time": "2024-01-02", "currency": "USD", "kind": "zero", "points": [{"tenor": "5Y", "rate_pct": 4}]}
QUOTE = {"time": "2024-01-02", "entity": "Acme", "spread_bp": 100}


def test_it_reads_what_the_stream_holds_only_if_the_files_have_a_quote(stream):
    def publish(*events):
        return run_command("publish", stream.save("a", events), "--broker", stream.broker, settings=stream.settings)

    asyncio.run(ensure_topics(Cluster(stream.broker, KafkaSettings(prefix=stream.prefix)), [Topic.NAMES]))
    stream.send("internal.names", [b"\x63 is a format that no release has"])
    assert publish(CURVE).returncode == 0
    refused = publish(CURVE, QUOTE)
    assert (refused.returncode, "the log of names" in refused.stderr) == (2, True)
    assert (len(stream.read("curves")), stream.read("quotes")) == (1, [])
