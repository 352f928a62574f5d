"""`cds.rejected`."""

from stream_app.events.fields import Event

MAX_COPIED_BYTES = 256 << 10


class Rejection(Event, frozen=True, kw_only=True):
    """A record that could not be used. `value` is its bytes in base64, cut after 256 KiB; `size` counts them all."""

    id: str
    topic: str
    partition: int
    offset: int
    reason: str
    detail: str
    size: int
    value: bytes
