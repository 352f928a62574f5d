"""`cds.heartbeats`."""

from typing import Literal

from msgspec import Struct

from stream_app.events.fields import Event, Time

HEARTBEAT_S = 2


class FeedStatus(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One source of quotes, over all partitions. Quotes that name no source are the source "quotes"."""

    source: str
    newest: Time | None = None  # The time of its newest accepted quote.
    accepted: int = 0
    dropped: dict[str, int] = {}  # By reason.
    stale: str | None = None  # While a `feed-stale` alert stands: its explanation.


class Heartbeat(Event, frozen=True, kw_only=True):
    """A partition of a role is running. Each sends one every 2 s; `time` and `last_arrival` are by the wall clock."""

    time: Time
    partition: int
    partitions: int
    role: Literal["monitor", "staging"] = "monitor"
    last_arrival: Time | None = None  # When its latest quote reached Kafka.
    market_time: Time | None = None  # That quote's own time. For staging: the close up to which it has assessed.
    waiting: int = 0  # What it has read and not yet worked through: quotes, or for staging, instruments.
    feeds: tuple[FeedStatus, ...] = ()  # Sent by the monitor's partition 0.
    instruments: int = 0  # In this partition of staging's book, including those that have left the balance sheet.

    @property
    def sender(self) -> str:
        return f"{self.role}/{self.partition}"
