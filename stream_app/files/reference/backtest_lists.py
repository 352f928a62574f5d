"""Two lists that only a backtest reads: when each name's ratings are complete, and which names defaulted."""

from datetime import date
from typing import get_args

from stream_app.events.credit_event import CreditEvent, CreditEventKind
from stream_app.events.fields import Event, Name, Time
from stream_app.events.ratings import DEFAULTED, find_notch

_OTHER_KINDS = set(get_args(CreditEventKind)) - {"default", "rating"}


class CoveredPeriod(Event, frozen=True, kw_only=True):
    entity: Name
    start: date
    end: date


class ListedDefault(Event, frozen=True, kw_only=True):
    """A row of a list of defaults. `kind` and `rating` may be any text."""

    time: Time
    entity: Name
    kind: str | None = None
    rating: str | None = None


def is_default(row: ListedDefault | CreditEvent) -> bool:
    """Every row is, unless it is a credit event of another kind or gives a grade above default."""
    return (row.kind or "").lower() not in _OTHER_KINDS and (not row.rating or find_notch(row.rating) == DEFAULTED)
