"""What the alarms are scored against: the agencies' actions, the defaults, and the periods in which both are known."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from stream_app.downgrade.ratings import Announcement, RatingAction, announcement, rating_actions
from stream_app.events.credit_event import CreditEvent
from stream_app.events.ratings import DEFAULTED, find_notch
from stream_app.events.times import day_of, day_of_date, parse_time

SAME_DEFAULT_DAYS = 365  # Agencies declare one default on different days.

Period = tuple[int, int]  # The first day and the last.


@dataclass(frozen=True)
class RatingRecord:
    actions: dict[str, list[RatingAction]]  # Each rated name's first ratings and changes, in time order.
    defaults: dict[str, list[int]]  # Days.
    coverage: dict[str, list[Period]] | None  # When the actions are complete. None means always.
    since: int | None  # Earlier days are not scored.
    left_out: Counter[str]  # The events that say nothing of this, by reason.


def rating_record(
    events: Iterable[CreditEvent], coverage: Iterable[tuple[str, int, int]] | None = None, since: date | None = None
) -> RatingRecord:
    """Sorts credit events into rating actions and defaults. `coverage` has a name with its first and last day.

    The defaults are the events of that kind. If there is none, they are the ratings of D or SD.
    """
    announced: dict[str, list[Announcement]] = defaultdict(list)
    declared: dict[str, list[int]] = defaultdict(list)
    left_out: Counter[str] = Counter()
    for event in events:
        if said := announcement(event):
            announced[event.entity].append(said)
        elif event.instrument or event.kind not in ("rating", "default"):
            left_out["not a rating of a name"] += 1
        elif event.kind == "default":
            declared[event.entity].append(day_of(parse_time(event.time)))
        else:
            left_out["on no long-term scale"] += 1
    actions = {entity: list(filter(_is_first_or_change, rating_actions(said))) for entity, said in announced.items()}
    defaults = declared or {
        entity: [action.day for action in own if find_notch(action.rating) == DEFAULTED]
        for entity, own in actions.items()
    }
    return RatingRecord(
        actions=actions,
        defaults={entity: first_of_each_run(sorted(days), SAME_DEFAULT_DAYS) for entity, days in defaults.items()},
        coverage=None if coverage is None else _merged(coverage),
        since=day_of_date(since) if since else None,
        left_out=left_out,
    )


def first_of_each_run(days: list[int], apart: int) -> list[int]:
    """Those of the rising `days` that come more than `apart` after the one before."""
    return [day for i, day in enumerate(days) if i == 0 or day - days[i - 1] > apart]


def _is_first_or_change(action: RatingAction) -> bool:
    return bool(action.notches) or (not action.previous and find_notch(action.rating) is not None)


def _merged(coverage: Iterable[tuple[str, int, int]]) -> dict[str, list[Period]]:
    periods: dict[str, list[Period]] = {}
    for entity, first, last in sorted(coverage):
        own = periods.setdefault(entity, [])
        if own and first <= own[-1][1]:
            first, end = own.pop()
            last = max(last, end)
        own.append((first, last))
    return periods
