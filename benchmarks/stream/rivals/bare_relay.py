"""The limit for latency: the worker's hops through Kafka, made with librdkafka, and nothing else.

What one poll brings goes to the inbox, as one record for each partition. From there, each quote that is marked as a
probe goes on to the alerts. Writes are acknowledged by all replicas, as the worker's are.
"""

from collections import defaultdict
from pathlib import Path

from confluent_kafka import OFFSET_END, Consumer, Producer, TopicPartition
from job import JOB

PROBE = b'"dealers":0'

if __name__ == "__main__":
    options = {"bootstrap.servers": JOB.broker, "socket.nagle.disable": True}
    producer = Producer(options | {"linger.ms": 0, "enable.idempotence": True})
    consumer = Consumer(options | {"group.id": JOB.group, "enable.partition.eof": True})
    topics = (JOB.quotes_topic, JOB.inbox_topic)
    consumer.assign([TopicPartition(topic, n, OFFSET_END) for topic in topics for n in range(JOB.partitions)])
    for topic in (JOB.inbox_topic, JOB.alerts_topic):
        producer.list_topics(topic)
    for _ in range(len(topics) * JOB.partitions):  # Each partition reports its end once it is followed.
        consumer.poll()
    Path(JOB.folder, "ready").touch()
    while True:
        inboxes = defaultdict(list)
        for record in [consumer.poll(), *consumer.consume(10_000, 0)]:
            if record.error():
                continue
            if record.topic() == JOB.quotes_topic:
                inboxes[hash(record.key()) % JOB.partitions].append(record.value())
            elif PROBE in record.value():
                for quote in record.value().split(b"\n"):
                    if PROBE in quote:
                        producer.produce(JOB.alerts_topic, quote, partition=record.partition())
        for partition, quotes in inboxes.items():
            producer.produce(JOB.inbox_topic, b"\n".join(quotes), partition=partition)
        producer.poll(0)
