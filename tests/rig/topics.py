"""Topics written and read with librdkafka: a client that shares no code with the product's."""

import json
import time
import uuid

from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import (
    AclBinding,
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
)

from stream_app.kafka.cluster import Cluster
from stream_app.kafka.settings import KafkaSettings
from tests.rig.commands import wait_until

# For `produce`. An idempotent producer waits half a second for its id; this one sends at once, and still in order.
AT_ONCE = {"enable.idempotence": False, "max.in.flight": 1}


def new_cluster(broker, **settings):
    """The broker, under a prefix that no other test has."""
    return Cluster(broker, KafkaSettings(prefix=f"test-{uuid.uuid4().hex[:10]}", **settings))


def create_topic(broker, topic, partitions=1, config=None):
    admin = AdminClient({"bootstrap.servers": broker})
    admin.create_topics([NewTopic(topic, partitions, config=config or {})])[topic].result(60)
    wait_until(lambda: _partitions(admin, topic), what=f"topic {topic}")


def _partitions(client, topic):
    return sorted(client.list_topics(topic, timeout=30).topics[topic].partitions)


def produce(broker, topic, records, config=None):
    """Send and wait for every acknowledgement.

    A record is a dict (sent as JSON, keyed by its entity), bytes (no key), or a tuple (key, value[, partition]).
    """
    producer = Producer({"bootstrap.servers": broker, "enable.idempotence": True, "log_level": 2, **(config or {})})
    failures = []
    for record in records:
        if not isinstance(record, tuple):
            record = (record.get("entity") if isinstance(record, dict) else None, record)
        key, value, *partition = record
        value = json.dumps(value) if isinstance(value, dict) else value
        while len(producer) > 50_000:
            producer.poll(0.05)
        producer.produce(topic, value, key, *partition, on_delivery=lambda error, _: error and failures.append(error))
    unsent = producer.flush(120)
    if unsent or failures:
        raise RuntimeError(f"{unsent + len(failures)} records did not reach {topic}: {failures[:1]}")


class TopicReader:
    """Use with `with`. Follows the committed records of a topic from its start; the topic need not exist yet."""

    def __init__(self, broker, topic):
        self.topic = topic
        self.messages = []
        self._consumer = Consumer(
            {
                "bootstrap.servers": broker,
                "group.id": f"reader-{uuid.uuid4().hex}",
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "isolation.level": "read_committed",
                "fetch.wait.max.ms": 50,
                "log_level": 2,
            }
        )
        self._reading = set()  # Partitions whose end has not been reached yet.

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._consumer.close()

    def poll(self, timeout_s=60):
        """Every message so far. The first call that finds the topic reads to its end; later ones add what is new."""
        if not self._consumer.assignment():
            self._reading = set(_partitions(self._consumer, self.topic))
            self._consumer.assign([TopicPartition(self.topic, p, OFFSET_BEGINNING) for p in self._reading])
        deadline = time.monotonic() + timeout_s
        while (messages := self._consumer.consume(10_000, 0.05)) or self._reading:
            for message in messages:
                if not message.error():
                    self.messages.append(message)
                elif message.error().code() == KafkaError._PARTITION_EOF:
                    self._reading.discard(message.partition())
                else:
                    raise KafkaException(message.error())
            if not self._reading and len(messages) < 10_000:
                break
            if time.monotonic() > deadline:
                raise TimeoutError(f"did not reach the end of {self.topic} in {timeout_s:g} s")
        return self.messages

    def events(self):
        """As `poll`, decoded from JSON."""
        return [json.loads(message.value()) for message in self.poll()]


def read_events(broker, topic):
    with TopicReader(broker, topic) as reader:
        return reader.events()


def set_topic_config(broker, topic, name, value):
    admin = AdminClient({"bootstrap.servers": broker})
    entry = ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", topic, incremental_configs=[entry])
    admin.incremental_alter_configs([resource])[resource].result(60)


def add_partitions(broker, topic, total):
    admin = AdminClient({"bootstrap.servers": broker})
    admin.create_partitions([NewPartitions(topic, total)])[topic].result(60)
    wait_until(lambda: len(_partitions(admin, topic)) == total, what=f"partitions of {topic}")


def delete_records(broker, topic):
    """As retention would: everything written so far."""
    admin = AdminClient({"bootstrap.servers": broker})
    ends = [TopicPartition(topic, partition, OFFSET_END) for partition in _partitions(admin, topic)]
    for deleted in admin.delete_records(ends).values():
        deleted.result(60)


def grant(broker, user, resource, name, *operations):
    """On the resources whose names begin with `name`; for the cluster, on that name."""
    admin, pattern = AdminClient({"bootstrap.servers": broker}), "LITERAL" if resource == "BROKER" else "PREFIXED"
    for operation in operations:
        rule = AclBinding(resource, name, pattern, f"User:{user}", "*", operation, "ALLOW")
        admin.create_acls([rule])[rule].result(60)
