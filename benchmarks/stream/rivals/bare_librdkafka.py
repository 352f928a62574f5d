"""The limit for anything that makes a Python object of each record: fetch them with librdkafka and count them."""

from confluent_kafka import Consumer
from job import JOB, Stopwatch

if __name__ == "__main__":
    stopwatch = Stopwatch()
    # By default it rests for a second whenever its queue is full.
    consumer = Consumer({"bootstrap.servers": JOB.broker, "group.id": JOB.group, "fetch.queue.backoff.ms": 1})
    consumer.subscribe([JOB.quotes_topic])
    while True:
        stopwatch.count(len(consumer.consume(10_000, 0.01)))
