"""The topics that the view follows, and the check on each of their records."""

from functools import lru_cache
from typing import Any, NamedTuple

from stream_app.errors import InvalidEventError
from stream_app.events.codec import decode
from stream_app.events.exposure import Exposure
from stream_app.events.heartbeat import Heartbeat
from stream_app.events.review import Review
from stream_app.events.stage import Stage
from stream_app.events.times import parse_time
from stream_app.kafka.topics import EVENT_OF, Topic

FOLLOWED = (
    Topic.ALERTS,
    Topic.REVIEWS,
    Topic.HEARTBEATS,
    Topic.STAGES,
    Topic.EXPOSURES,
    Topic.CREDIT_EVENTS,
    Topic.MARKET,
    Topic.SIGNALS,
)
MAX_AMOUNT = 1e18
MAX_PARTITIONS = 100_000

_time_of = lru_cache(maxsize=256)(parse_time)


class Record(NamedTuple):
    topic: Topic
    event: Any
    time: int  # The event's own.
    received_ms: int  # Kafka's.


def read_record(topic: Topic, value: bytes | None, received_ms: int) -> Record:
    """Refuses whatever could later trip the view or the desk."""
    event: Any = decode(value, EVENT_OF[topic])
    if isinstance(event, Review) and event.until:
        parse_time(event.until, "until")
    elif isinstance(event, Heartbeat):
        for field in ("last_arrival", "market_time"):
            parse_time(getattr(event, field) or event.time, field)
        if not 0 <= event.partition < event.partitions <= MAX_PARTITIONS:
            raise InvalidEventError("field", f"there is no partition {event.partition} of {event.partitions}")
    elif isinstance(event, Stage | Exposure) and max(abs(event.ead), abs(getattr(event, "ecl", 0) or 0)) > MAX_AMOUNT:
        raise InvalidEventError("field", f"an amount is over {MAX_AMOUNT:g}")
    return Record(topic, event, _time_of(event.time), received_ms)
