"""`cds.reviews`."""

from typing import Literal

from stream_app.events.fields import Event, Name, Text, Time

Action = Literal["acknowledge", "comment", "confirm", "dismiss", "snooze", "rebase"]


class Review(Event, frozen=True, kw_only=True):
    """What an analyst did about a name. `rebase` makes today's level the baseline of all its series.

    `acknowledge`, `confirm`, `dismiss` and `snooze` are about one alarm, the `episode`, and the last of them holds,
    but an acknowledgement undoes no confirmation or dismissal. `time` and `until` are by the wall clock.
    """

    id: Name
    time: Time
    entity: Name
    author: Name
    action: Action
    episode: Name | None = None
    comment: Text | None = None
    until: Time | None = None  # The end of a snooze.
