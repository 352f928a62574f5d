"""Changes of rating, from credit events."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from stream_app.events.credit_event import CreditEvent
from stream_app.events.ratings import find_notch
from stream_app.events.times import day_of, parse_time


class RatingAction(NamedTuple):
    day: int
    agency: str
    previous: str  # Empty for a first rating.
    rating: str
    notches: int  # Above 0 for a cut.


def rating_actions(events: Iterable[CreditEvent]) -> tuple[dict[str, list[RatingAction]], Counter[str]]:
    """Each name's first ratings and changes in time order, and what was left out.

    A rating without a `previous` follows the same agency's last one.
    """
    actions: dict[str, list[RatingAction]] = defaultdict(list)
    left_out: Counter[str] = Counter()
    standing: dict[tuple[str, str], str] = {}
    for event in sorted(events, key=lambda event: parse_time(event.time)):
        if event.kind != "rating" or not event.rating or event.instrument:
            left_out["not a rating of a name"] += 1
            continue
        entity, agency = event.entity.strip(), event.agency or ""
        previous = event.previous or standing.get((entity, agency), "")
        standing[entity, agency] = event.rating
        if (notch := find_notch(event.rating)) is None:
            left_out["withdrawn, or on no long-term scale"] += 1
        elif (before := find_notch(previous)) != notch:
            change = ("", event.rating, 0) if before is None else (previous, event.rating, notch - before)
            actions[entity].append(RatingAction(day_of(parse_time(event.time)), agency, *change))
        else:
            actions.setdefault(entity, [])  # An affirmation shows that the name is rated.
    return dict(actions), left_out
