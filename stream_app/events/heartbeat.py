"""`cds.heartbeats`."""

from stream_app.events.fields import Event, Time

HEARTBEAT_S = 2


class Heartbeat(Event, frozen=True, kw_only=True):
    """A monitor partition is running. Each sends one every 2 s; `time` and `last_arrival` are by the wall clock."""

    time: Time
    partition: int
    partitions: int
    last_arrival: Time | None = None  # When its latest quote reached Kafka.
    market_time: Time | None = None  # That quote's own time.
