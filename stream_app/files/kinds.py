"""The kinds of event that a file can hold, and how to tell them by their fields."""

from collections.abc import Collection

from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.fields import Event
from stream_app.events.firm import Firm
from stream_app.events.instrument import Instrument
from stream_app.events.netting_set import NettingSet
from stream_app.events.quote import Quote
from stream_app.events.review import Review

NOUNS: dict[type[Event], str] = {
    Quote: "quote",
    Curve: "curve",
    Instrument: "instrument",
    CreditEvent: "credit event",
    Firm: "firm",
    NettingSet: "netting set",
    Review: "review",
}
# Any one of these fields marks the kind. The first kind that is marked wins.
MARKS: dict[type[Event], tuple[str, ...]] = {
    Quote: ("spread_bp", "bid_bp", "ask_bp", "upfront_pct"),
    Curve: ("points",),
    Instrument: ("recognised", "principal"),
    Firm: ("equity_value", "equity_volatility_pct"),
    NettingSet: ("netting_set", "trades"),
    Review: ("action",),
    CreditEvent: ("kind",),
}


def kind_with(fields: Collection[str]) -> type[Event] | None:
    return next((kind for kind, marks in MARKS.items() if any(mark in fields for mark in marks)), None)
