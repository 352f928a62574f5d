"""`cds.credit-events`."""

from typing import Literal

from stream_app.events.fields import Event, Name, Text, Time


class CreditEvent(Event, frozen=True, kw_only=True):
    """A fact about a name, or about one `instrument` of it, that quotes do not show."""

    time: Time
    entity: Name
    kind: Literal["past-due", "default", "cure", "forbearance", "rating", "override", "repaid", "sold"]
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
