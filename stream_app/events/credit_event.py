"""`cds.credit-events`."""

from typing import Literal

from stream_app.events.fields import Event, Name, Text, Time


class CreditEvent(Event, frozen=True, kw_only=True):
    """A fact about a name, or about one `instrument` of it, that quotes do not show.

    `past-due` needs `days_past_due` (0 ends the arrears) and `rating` needs `rating`. `override` needs `stage`,
    `author`, `reason` and `expires`. `repaid`, `sold` and `written-off` need `instrument`. `cure` ends a default,
    arrears and forbearance.
    """

    time: Time
    entity: Name
    kind: Literal["past-due", "default", "cure", "forbearance", "rating", "override", "repaid", "sold", "written-off"]
    instrument: Name | None = None
    days_past_due: int | None = None
    agency: Name | None = None
    rating: Name | None = None
    previous: Name | None = None
    watch: Literal["negative", "positive", "developing"] | None = None
    stage: Literal[1, 2, 3] | None = None
    author: Name | None = None
    reason: Text | None = None
    expires: Time | None = None
