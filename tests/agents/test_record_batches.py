"""Reading Kafka's record batches as columns must give what was sent."""

import asyncio

import numpy as np
import pytest
from aiokafka import TopicPartition
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from confluent_kafka import Producer

from stream_app.compiled import running_as
from stream_app.events.texts import UNKNOWN, TextIds, Texts
from stream_app.kafka.record_batches import columns_in, records_in
from stream_app.kafka.topics import Topic
from stream_app.patches import aiokafka as private
from tests.rig.topics import create_topic

VALUES = [b"first", None, b"", b"x" * 20_000, b"last"]
TIMES = [1_700_000_000_000 + later for later in (0, -5, 2**33, 1, 0)]


def batch_of(values, offsets):
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1 << 20)
    for offset, time, value in zip(offsets, TIMES, values, strict=False):
        builder.append(offset, time, b"key", value, [("header", b"1")])
    return builder.build()


def test_offsets_may_have_gaps_as_after_compaction():
    columns = columns_in([memoryview(batch_of(VALUES, [0, 1, 7, 300, 301]))], 2)
    assert list(columns) == [(7, TIMES[2], b""), (300, TIMES[3], VALUES[3]), (301, TIMES[4], b"last")]
    assert columns.has_headers


def test_a_batch_of_an_older_format_is_left_to_aiokafka():
    builder = LegacyRecordBatchBuilder(1, 0, 1 << 20)
    builder.append(0, 5, None, b"old")
    batches = [memoryview(builder.build())]
    assert columns_in(batches, 0) is None
    assert [record.value for record in records_in(batches, 0)] == [b"old"]


def test_a_damaged_batch_is_never_read_beyond_its_end():
    whole = batch_of([b"one", b"two"], [0, 1])
    with running_as("python"):  # Which checks every index.
        for at in range(57, len(whole)):  # From the count of records on.
            for patch in (0, 1, 0x7E, 0x80, 0xFF):
                columns = columns_in([memoryview(whole[:at] + bytes([patch]) + whole[at + 1 :])], 0)
                assert columns is None or (columns.values.ends <= len(whole) - 61).all()
                assert columns is None or at not in (60, 61), "the count or the first length is wrong"


@pytest.mark.parametrize("way", ["python", "machine code"])
def test_texts_get_their_own_ids_and_each_is_asked_for_once(way):
    rng, asked = np.random.default_rng(3), []
    texts = list({bytes(rng.integers(0, 2, size, np.uint8) * 255) for size in rng.integers(0, 30, 400)})
    ids = TextIds(lambda text: asked.append(text) or (UNKNOWN if text == texts[0] else texts.index(text)), 1_000)
    with running_as(way):
        for _ in range(6):
            picked = np.append(rng.integers(0, len(texts), 150), 0)
            assert ids(Texts.of([texts[i] for i in picked])).tolist() == [i or UNKNOWN for i in picked.tolist()]
    assert asked.count(texts[0]) == 6
    assert len(asked) == len(set(asked)) + 5


async def fetched(cluster, partition, start, end):
    async with cluster.consumer() as consumer:
        private.poll_whole_batches(consumer)
        private.set_fetch_wait(consumer, 10)
        consumer.assign([partition])
        consumer.seek(partition, start)
        batches = []
        async with asyncio.timeout(60):
            while await consumer.position(partition) < end:
                batches += (await consumer.getmany(timeout_ms=200)).get(partition, [])
        return batches


@pytest.mark.smoke
@pytest.mark.apache_kafka
@pytest.mark.parametrize("stamped_by", ["CreateTime", "LogAppendTime"])
def test_what_librdkafka_wrote_in_every_compression_and_not_what_it_aborted(cluster, stamped_by):
    partition, expected = TopicPartition(cluster.name(Topic.QUOTES), 0), []
    create_topic(cluster.brokers, partition.topic, config={"message.timestamp.type": stamped_by})

    def note(error, sent):
        expected.append((sent.offset(), sent.timestamp()[1], sent.value() or b""))

    for compression in ("none", "gzip", "snappy", "lz4", "zstd"):
        options = {"compression.type": compression, "transactional.id": partition.topic, "linger.ms": 100}
        producer = Producer({"bootstrap.servers": cluster.brokers, "log_level": 2, **options})
        producer.init_transactions()
        producer.list_topics(partition.topic)
        for end, on_delivery in ((producer.abort_transaction, None), (producer.commit_transaction, note)):
            producer.begin_transaction()
            for time, value in zip(sorted(TIMES)[:4] * 2, VALUES, strict=False):
                producer.produce(partition.topic, value, b"key", timestamp=time, on_delivery=on_delivery)
            producer.flush()
            end()
    start = expected[2][0]
    batches = asyncio.run(fetched(cluster, partition, start, expected[-1][0] + 1))
    assert list(columns_in(batches, start)) == expected[2:]
    assert [(r.offset, r.timestamp, r.value or b"") for r in records_in(batches, start)] == expected[2:]


@pytest.mark.parametrize("at", [None, 22, 70])
def test_a_changed_byte_fails_the_checksum_as_it_does_aiokafkas_own(at):
    data = batch_of(VALUES, range(5))
    if at:
        data[at] ^= 1
    batch = private._WholeBatches(private._Fetched(bytes(data))).next_batch()
    assert batch.validate_crc() == MemoryRecords(bytes(data)).next_batch().validate_crc() == (at is None)
