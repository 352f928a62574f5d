"""The topics that the view follows, and the check on each of their records."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from msgspec import Raw, Struct

from stream_app.errors import InvalidEventError
from stream_app.events.codec import check_size, decode_json, decoder_for, encode
from stream_app.events.credit_event import CreditEvent
from stream_app.events.entity import Entity
from stream_app.events.exposure import Exposure
from stream_app.events.fields import MAX_RECORD_BYTES
from stream_app.events.heartbeat import Heartbeat
from stream_app.events.names import check_entity
from stream_app.events.review import Decision, Review, SignedPeriod
from stream_app.events.stage import Stage
from stream_app.events.times import parse_time
from stream_app.kafka.topics import EVENT_OF, Topic

FOLLOWED = (
    Topic.ALERTS,
    Topic.REVIEWS,
    Topic.DECISIONS,
    Topic.ENTITIES,
    Topic.HEARTBEATS,
    Topic.STAGES,
    Topic.EXPOSURES,
    Topic.CREDIT_EVENTS,
    Topic.MARKET,
    Topic.SIGNALS,
)
MAX_AMOUNT = 1e18
MAX_PARTITIONS = 100_000
VERBATIM_BYTES = 1_500  # A longer record is encoded again, since its unknown fields may be large or deeply nested.

# The fields that are times, or that hold an object with some.
_OTHER_TIMES: dict[type, tuple[str, ...]] = {
    Review: ("time", "until"),
    Heartbeat: ("last_arrival", "market_time"),
    CreditEvent: ("time", "expires", "entered"),
    Decision: ("as_of", "due", "seen_until", "credit_event", "review", "period"),
    SignedPeriod: ("as_of",),
}
_time_of = lru_cache(maxsize=256)(parse_time)


class ViewRecord(Struct, gc=False):
    topic: Topic
    event: Any
    time: int  # The event's own, if it has one.
    received_ms: int  # Kafka's.
    offset: int
    json: Raw  # The event, for storing it without encoding it again.


def record_reader(topic: Topic) -> Callable[[bytes | None, int, int], ViewRecord]:
    """A function that reads one of this topic's records from its value, its timestamp and its offset.

    It raises InvalidEventError for whatever could later trip the view or the desk.
    """
    decoder, check = decoder_for(EVENT_OF[topic]), _CHECKS.get(EVENT_OF[topic])

    def read(value: bytes | None, received_ms: int, offset: int) -> ViewRecord:
        check_size(value := value or b"", MAX_RECORD_BYTES)
        event = decode_json(value, decoder)
        if isinstance(event, Entity):
            return ViewRecord(topic, event := check_entity(event), 0, received_ms, offset, Raw(encode(event)))
        if check:
            check(event)
        json = Raw(value if len(value) <= VERBATIM_BYTES else encode(event))
        return ViewRecord(topic, event, _time_of(event.time), received_ms, offset, json)

    return read


def _check_heartbeat(beat: Heartbeat) -> None:
    _check_times(beat)
    if not 0 <= beat.partition < beat.partitions <= MAX_PARTITIONS:
        raise InvalidEventError("field", f"there is no partition {beat.partition} of {beat.partitions}")


def _check_amounts(event: Stage | Exposure) -> None:
    if abs(event.ead) > MAX_AMOUNT or abs(getattr(event, "ecl", 0) or 0) > MAX_AMOUNT:
        raise InvalidEventError("field", f"an amount is over {MAX_AMOUNT:g}")


def _check_times(event: Any) -> None:
    for field in _OTHER_TIMES.get(type(event), ()):
        if (value := getattr(event, field)) is None:
            continue
        if isinstance(value, str):
            parse_time(value, field)
        else:
            _check_times(value)


_CHECKS: dict[type, Callable[[Any], None]] = {
    **dict.fromkeys((Review, CreditEvent, Decision), _check_times),
    **dict.fromkeys((Stage, Exposure), _check_amounts),
    Heartbeat: _check_heartbeat,
}
