"""A worker of this release must carry on from the topics that each released format left behind.

Never rewrite a sample. For a new format, add one: python -m tests.agents.test_stored_formats HOST:PORT
"""

import base64
import json
import re
import signal
import sys
import tempfile
from pathlib import Path

import msgspec
import pytest

from stream_app.agents.runtime import stored
from stream_app.agents.runtime.flood import FloodGauge
from stream_app.agents.runtime.intake import Note
from stream_app.errors import CannotRunError
from tests.faults.rigged_worker import launcher
from tests.faults.verdict import instruments_held
from tests.rig.stream import Stream, copies
from tests.rig.topics import TopicReader, create_topic

SAMPLES = Path(__file__).with_name("samples")
PARTITIONS = {
    "alerts": 2,
    "stages": 1,
    "internal.context": 1,
    "internal.names": 1,
    "internal.moves": 2,
    "internal.monitor-inbox": 2,
    "internal.monitor-changelog": 2,
    "internal.staging-inbox": 1,
    "internal.staging-changelog": 1,
    "internal.book-inbox": 2,
    "internal.book-changelog": 2,
}
SPREADS = [200, 202, 198, 200, 202, 800, 801, 802, 803, 804, 300, *[120, 121] * 10]
QUOTES = [{"time": f"2024-01-{1 + n:02}", "entity": "Acme", "spread_bp": spread} for n, spread in enumerate(SPREADS)]
BOND = {"instrument": "Bond", "entity": "Acme", "recognised": "2024-01-02", "maturity": "2030-01-02", "principal": 1e6}


def quote_messages(stream):
    with TopicReader(stream.broker, stream.topic("internal.monitor-inbox")) as reader:
        return sum(
            msgspec.msgpack.decode(message.value()[1:])["type"] in ("quotes", "runs") for message in reader.poll()
        )


def record_sample(stream):
    """Leaves an alarm standing, a quote held in the checkpoint, and inbox records after it."""
    worker = stream.start().ready()
    stream.send("instruments", [BOND])
    stream.send("quotes", QUOTES[:8])
    stream.drain()
    for quote, end in ((QUOTES[8], "stop"), (QUOTES[9], "kill")):
        worker.stop()
        worker = stream.start(settings={"worker.idle_wait_s": 600, "worker.checkpoint_s": 600}).ready()
        before = quote_messages(stream)
        stream.send("quotes", [quote])
        stream.wait_for(lambda before=before: quote_messages(stream) >= before + 2, "the quote")
        getattr(worker, end)()
    records = []
    for topic in PARTITIONS:
        with TopicReader(stream.broker, stream.topic(topic)) as reader:
            for message in reader.poll():
                key, value = (part and base64.b64encode(part).decode() for part in (message.key(), message.value()))
                records.append([topic, message.partition(), key, value])
    return records


def load_sample(stream, sample):
    records = [json.loads(line) for line in sample.read_text().splitlines()]
    for topic, partitions in PARTITIONS.items():
        create_topic(stream.broker, stream.topic(topic), partitions)
        own = [record[1:] for record in records if record[0] == topic]
        stream.send(topic, [(*(part and base64.b64decode(part) for part in parts), n) for n, *parts in own])


def test_a_split_of_the_single_book_that_is_cut_short_is_completed_and_publishes_nothing_again(stream):
    load_sample(stream, SAMPLES / "topics-1.jsonl")
    before = list(stream.read("stages"))
    assert stream.start("--roles", "staging", launcher=launcher("after-a-first-relay")).wait(120) == -signal.SIGKILL
    worker = stream.start("--roles", "staging").ready()
    stream.wait_for(lambda: instruments_held(stream, worker) == 1, "the split")
    stream.send("credit-events", [{"time": "2024-01-09", "entity": "Acme", "kind": "default"}])
    stream.wait_for(lambda: stream.read("stages")[-1]["stage"] == 3, "the default")
    *earlier, default = stream.read("stages")
    assert (earlier, default["previous_stage"], default["sequence"]) == (before, 2, len(before) + 1)


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("topics-*.jsonl")), ids=lambda path: path.stem)
def test_a_worker_carries_on_from_stored_topics(stream, sample):
    load_sample(stream, sample)
    # By the wall clock, the sample's feed stopped when it was recorded.
    worker = stream.start(settings={"kafka.partitions": 2, "worker.feed_wait_s": 1e10}).ready()
    stream.send("quotes", QUOTES[10:])
    stream.drain()

    assert "starts at offset" in worker.output()
    assert not re.search(r"(monitor|staging)-inbox/\d starts at offset 0", worker.output())
    raised, cleared = stream.read("alerts")
    assert (raised["kind"], cleared["kind"], cleared["episode"]) == ("raised", "cleared", raised["id"])
    closed = {signal["time"][:10] for signal in stream.read("signals") if signal["closing"]}
    assert closed == {quote["time"] for quote in QUOTES[8:]}
    stages = stream.read("stages")
    assert (stages[-1]["stage"], stages[-1]["watch"], copies(stages)) == (2, False, 0)


def test_there_is_a_sample_of_this_format():
    assert (SAMPLES / f"topics-{stored.VERSION}.jsonl").exists()


def test_the_note_beside_an_offset_opens():
    note = '{"version":1,"epoch":1700000000000000,"flood":{"level":900,"began":99,"bad":5}}'
    assert msgspec.json.decode(note, type=Note) == Note(1, 1_700_000_000_000_000, FloodGauge(900, 99, 5))


def test_a_later_format_is_refused():
    with pytest.raises(CannotRunError, match=r"offset 5 has format 3.*Upgrade"):
        stored.unpack(b"\x03", msgspec.msgpack.Decoder(), "offset 5")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        Stream(sys.argv[1], "cds", Path(folder), {"kafka.partitions": 2}) as live,
    ):
        lines = "".join(json.dumps(record) + "\n" for record in record_sample(live))
    (SAMPLES / f"topics-{stored.VERSION}.jsonl").write_text(lines)
