"""Every topic, and how it is created."""

from enum import Enum

from stream_app.events.alert import Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.exposure import Exposure
from stream_app.events.fields import Event
from stream_app.events.firm import Firm
from stream_app.events.heartbeat import Heartbeat
from stream_app.events.instrument import Instrument
from stream_app.events.netting_set import NettingSet
from stream_app.events.quote import Quote
from stream_app.events.rejection import Rejection
from stream_app.events.review import Review
from stream_app.events.signal import MarketSignal, Signal
from stream_app.events.stage import Stage

_WEEK_MS = str(7 * 86_400_000)
_KEEP_A_WEEK = {"retention.ms": _WEEK_MS}
_KEEP_FOREVER = {"retention.ms": "-1", "retention.bytes": "-1"}
_COMPACT = {"cleanup.policy": "compact", "segment.bytes": str(64 << 20)}


class Topic(Enum):
    """Values are names without the prefix."""

    QUOTES = "quotes"
    CURVES = "curves"
    FIRMS = "firms"
    INSTRUMENTS = "instruments"
    CREDIT_EVENTS = "credit-events"
    NETTING_SETS = "netting-sets"
    REVIEWS = "reviews"
    ALERTS = "alerts"
    SIGNALS = "signals"
    MARKET = "market"
    STAGES = "stages"
    EXPOSURES = "exposures"
    REJECTED = "rejected"
    HEARTBEATS = "heartbeats"
    CONTEXT = "internal.context"
    MONITOR_INBOX = "internal.monitor-inbox"
    MONITOR_STATE = "internal.monitor-changelog"
    STAGING_INBOX = "internal.staging-inbox"
    STAGING_STATE = "internal.staging-changelog"
    NOTIFIER_POSITIONS = "internal.notifier-positions"

    @property
    def sharded(self) -> bool:
        """Whether it is created with `kafka.partitions` partitions, or with one."""
        return self in (Topic.QUOTES, Topic.SIGNALS, Topic.ALERTS, Topic.MONITOR_INBOX, Topic.MONITOR_STATE)

    @property
    def config(self) -> dict[str, str]:
        if self in (Topic.MONITOR_STATE, Topic.STAGING_STATE, Topic.NOTIFIER_POSITIONS):
            return _COMPACT
        if self is Topic.HEARTBEATS:
            return {"retention.ms": "3600000", "segment.ms": "3600000"}
        if self in (Topic.QUOTES, Topic.FIRMS, Topic.SIGNALS, Topic.REJECTED, Topic.MONITOR_INBOX, Topic.STAGING_INBOX):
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
}
OUTPUTS: dict[Topic, type[Event]] = {
    Topic.ALERTS: Alert,
    Topic.SIGNALS: Signal,
    Topic.MARKET: MarketSignal,
    Topic.STAGES: Stage,
    Topic.EXPOSURES: Exposure,
    Topic.REJECTED: Rejection,
    Topic.HEARTBEATS: Heartbeat,
}
EVENT_OF = INPUTS | OUTPUTS
TOPIC_OF = {event: topic for topic, event in EVENT_OF.items()}
