"""`cds.heartbeats`."""

from typing import Literal

from stream_app.events.fields import Event, Time

HEARTBEAT_S = 2


class Heartbeat(Event, frozen=True, kw_only=True):
    """A partition of a role is running. Each sends one every 2 s; `time` and `last_arrival` are by the wall clock."""

    time: Time
    partition: int
    partitions: int
    role: Literal["monitor", "staging"] = "monitor"
    last_arrival: Time | None = None  # When its latest quote reached Kafka.
    market_time: Time | None = None  # That quote's own time.

    @property
    def sender(self) -> str:
        return f"{self.role}/{self.partition}"
