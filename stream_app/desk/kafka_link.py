"""The desk's way to Kafka: for analysts' actions, and for the book at a date."""

import asyncio
from collections.abc import Sequence

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from stream_app.desk.refusal import RefusedError
from stream_app.errors import CannotRunError
from stream_app.events.codec import encode
from stream_app.events.credit_event import CreditEvent
from stream_app.events.review import Decision, Review
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.settings import KafkaSettings
from stream_app.kafka.topics import TOPIC_OF, Topic

SEND_TIMEOUT_S = 8


class KafkaLink:
    """Connects for each action: they are rare, and so there is no connection to keep alive."""

    def __init__(self, broker: str | None, settings: KafkaSettings) -> None:
        self._broker = broker
        self._settings = settings.model_copy(update={"connect_timeout_s": 0})
        self._security = Cluster("", settings).connection()["security_protocol"]

    def why_off(self, meta: dict[str, str]) -> str | None:
        """Why the desk cannot use Kafka, or None if it can. `meta` is the view's, which has the worker's address."""
        if self._broker:
            return None
        if "broker" not in meta:
            return "Actions are off until a worker has written the view, or the desk is given --broker."
        if {meta.get("security"), self._security} != {"PLAINTEXT"}:  # Credentials go to no address read from Redis.
            return "Actions are off: Kafka is secured, so the desk needs --broker and its own kafka.* settings."
        return None

    def cluster(self, meta: dict[str, str]) -> Cluster:
        """Refuses with 503, and the reason, if the desk cannot use Kafka."""
        if reason := self.why_off(meta):
            raise RefusedError(503, reason)
        return Cluster(self._broker or meta["broker"], self._settings)

    async def records_written(self, topic: Topic, meta: dict[str, str]) -> int:
        """The sum of the end offsets of the topic's partitions."""
        cluster = self.cluster(meta)
        try:
            async with asyncio.timeout(SEND_TIMEOUT_S), cluster.consumer(topic) as consumer:
                numbers = consumer.partitions_for_topic(name := cluster.name(topic)) or ()
                return sum((await consumer.end_offsets([TopicPartition(name, n) for n in numbers])).values())
        except (CannotRunError, KafkaError, OSError) as error:
            raise RefusedError(503, f"Kafka cannot be read: {str(error) or type(error).__name__}") from None

    async def send(self, events: Sequence[Review | CreditEvent | Decision], meta: dict[str, str]) -> None:
        """One after another, each only once Kafka has the one before."""
        cluster = self.cluster(meta)
        try:
            async with asyncio.timeout(SEND_TIMEOUT_S), cluster.producer(request_timeout_ms=4_000) as producer:
                for event in events:
                    topic = cluster.name(TOPIC_OF[type(event)])
                    await producer.send_and_wait(topic, encode(event), (event.entity or "").encode())
        except CannotRunError as error:
            raise RefusedError(503, f"Nothing was recorded: {error}") from None
        except (KafkaError, OSError) as error:
            cause = f"Kafka did not confirm the action ({type(error).__name__})"
            raise RefusedError(503, f"{cause}. Look at the audit trail before trying again") from None
