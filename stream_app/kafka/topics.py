"""Every topic, and how it is created."""

from enum import Enum

from stream_app.events.alert import Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.entity import Entity
from stream_app.events.exposure import Exposure
from stream_app.events.fields import Event
from stream_app.events.firm import Firm
from stream_app.events.heartbeat import Heartbeat
from stream_app.events.instrument import Instrument
from stream_app.events.netting_set import NettingSet
from stream_app.events.quote import Quote
from stream_app.events.rejection import Rejection
from stream_app.events.review import Decision, Review
from stream_app.events.share_price import SharePrice
from stream_app.events.signal import MarketSignal, Signal
from stream_app.events.stage import Stage

# Kafka neither deletes nor compacts the segment that it is writing. Confluent Cloud refuses less than 50 MiB.
_SMALL_SEGMENTS = {"segment.bytes": str(64 << 20)}
_UNCOMPACTED = {"cleanup.policy": "delete"}  # Whatever the brokers' default: a key has many records, and all count.
_KEEP_AN_HOUR = _UNCOMPACTED | {"retention.ms": "3600000", **_SMALL_SEGMENTS}
_KEEP_A_WEEK = _UNCOMPACTED | {"retention.ms": str(7 * 86_400_000)}
_KEEP_FOREVER = _UNCOMPACTED | {"retention.ms": "-1", "retention.bytes": "-1"}
_COMPACT = {"cleanup.policy": "compact", **_SMALL_SEGMENTS}


class Topic(Enum):
    """Values are names without the prefix."""

    QUOTES = "quotes"
    CURVES = "curves"
    FIRMS = "firms"
    INSTRUMENTS = "instruments"
    CREDIT_EVENTS = "credit-events"
    NETTING_SETS = "netting-sets"
    REVIEWS = "reviews"
    ENTITIES = "entities"
    SHARES = "shares"
    ALERTS = "alerts"
    SIGNALS = "signals"
    MARKET = "market"
    STAGES = "stages"
    EXPOSURES = "exposures"
    REJECTED = "rejected"
    HEARTBEATS = "heartbeats"
    DECISIONS = "decisions"
    AVRO_ALERTS = "avro.alerts"
    AVRO_STAGES = "avro.stages"
    CONTEXT = "internal.context"
    NAMES = "internal.names"
    MOVES = "internal.moves"
    MONITOR_INBOX = "internal.monitor-inbox"
    MONITOR_CHANGELOG = "internal.monitor-changelog"
    STAGING_INBOX = "internal.staging-inbox"
    STAGING_CHANGELOG = "internal.staging-changelog"
    BOOK_INBOX = "internal.book-inbox"
    BOOK_CHANGELOG = "internal.book-changelog"
    NOTIFIER_POSITIONS = "internal.notifier-positions"
    VIEW_SNAPSHOTS = "internal.view-snapshots"
    OFFSETS = "internal.offsets"

    def partitions(self, shards: int) -> int:
        """How many it is created with, where `kafka.partitions` is `shards`."""
        by_name = (Topic.MONITOR_INBOX, Topic.MONITOR_CHANGELOG, Topic.MOVES, Topic.BOOK_INBOX, Topic.BOOK_CHANGELOG)
        return shards if self in (Topic.QUOTES, Topic.SIGNALS, Topic.ALERTS, Topic.AVRO_ALERTS, *by_name) else 1

    @property
    def config(self) -> dict[str, str]:
        changelogs = (Topic.MONITOR_CHANGELOG, Topic.STAGING_CHANGELOG, Topic.BOOK_CHANGELOG)
        inboxes = (Topic.MONITOR_INBOX, Topic.STAGING_INBOX, Topic.BOOK_INBOX)
        if self in (*changelogs, Topic.NOTIFIER_POSITIONS, Topic.VIEW_SNAPSHOTS, Topic.OFFSETS):
            return _COMPACT
        if self is Topic.HEARTBEATS:
            return _KEEP_AN_HOUR
        if self in (Topic.QUOTES, Topic.FIRMS, Topic.SIGNALS, Topic.REJECTED, *inboxes):
            return _KEEP_A_WEEK
        return _KEEP_FOREVER


INPUTS: dict[Topic, type[Event]] = {
    Topic.QUOTES: Quote,
    Topic.CURVES: Curve,
    Topic.FIRMS: Firm,
    Topic.INSTRUMENTS: Instrument,
    Topic.CREDIT_EVENTS: CreditEvent,
    Topic.NETTING_SETS: NettingSet,
    Topic.REVIEWS: Review,
    Topic.ENTITIES: Entity,
    Topic.SHARES: SharePrice,
}
OUTPUTS: dict[Topic, type[Event]] = {
    Topic.ALERTS: Alert,
    Topic.SIGNALS: Signal,
    Topic.MARKET: MarketSignal,
    Topic.STAGES: Stage,
    Topic.EXPOSURES: Exposure,
    Topic.REJECTED: Rejection,
    Topic.HEARTBEATS: Heartbeat,
    Topic.DECISIONS: Decision,
}
EVENT_OF = INPUTS | OUTPUTS
TOPIC_OF = {event: topic for topic, event in EVENT_OF.items()}


def partition_name(partition: tuple[str, int] | tuple[str, int, int]) -> str:
    """As in "cds.quotes/3". Checkpoints and the Redis view store offsets under it."""
    return f"{partition[0]}/{partition[1]}"
