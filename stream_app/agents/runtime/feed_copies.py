"""Vendors' topics of anything but quotes are copied to our own, which several parts read from their start."""

from stream_app.agents.runtime.assignment import Assignment
from stream_app.agents.runtime.group import Group
from stream_app.agents.runtime.intake import EventIntake
from stream_app.events.codec import decode
from stream_app.events.curve import Curve
from stream_app.events.fields import Event
from stream_app.events.quote import Quote
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.outbox import MAX_VALUE_BYTES
from stream_app.kafka.record_batches import Record


def copied_feeds(cluster: Cluster) -> dict[str, type[Event]]:
    """Each such topic, and what it holds."""
    return {feed.topic: feed.kind for feed in cluster.formats.feeds.values() if feed.kind is not Quote}


class FeedIntake(EventIntake):
    def __init__(self, group: Group, assignment: Assignment, kind: type[Event]) -> None:
        super().__init__(group, assignment)
        self._kind = kind

    def handle(self, record: Record) -> None:
        event = decode(record.value, self._kind, MAX_VALUE_BYTES)
        self.worker.emit(event, getattr(event, "currency" if self._kind is Curve else "entity"))
