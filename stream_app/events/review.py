"""`cds.reviews`."""

from typing import Literal

from stream_app.events.fields import Event, Name, Text, Time


class Review(Event, frozen=True, kw_only=True):
    """What an analyst did about a name. `rebase` makes today's level the baseline of all its series."""

    id: Name
    time: Time
    entity: Name
    author: Name
    action: Literal["acknowledge", "comment", "confirm", "dismiss", "snooze", "rebase"]
    episode: Name | None = None
    comment: Text | None = None
    until: Time | None = None  # The end of a snooze.
