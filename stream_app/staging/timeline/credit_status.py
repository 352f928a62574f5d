"""What the credit events say about an instrument at any moment."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from stream_app.events.credit_event import CreditEvent
from stream_app.events.fields import fold_name
from stream_app.events.ratings import DEFAULTED, WITHDRAWN, find_notch
from stream_app.events.times import DAY
from stream_app.staging.timeline.steps import NEVER, closing, opening

DISPOSALS = ("repaid", "sold", "written-off")
WATCHLIST = "watchlist"

_ABOUT_THE_BORROWER = ("default", "cure", "pd")  # Like ratings, these count even if they came before recognition.


class FiledEvent(NamedTuple):
    step: int
    arrival: int  # Orders the events of one moment.
    event: CreditEvent


class CreditStatus(Struct, frozen=True, eq=False):
    """Days are the first on which a condition held. Instruments share statuses, which are compared by identity."""

    facts: int = 0  # How many events have been applied.
    overdue_since: int | None = None
    defaulted_on: int | None = None
    forbearance: FiledEvent | None = None
    override: FiledEvent | None = None
    disposal: FiledEvent | None = None
    ratings: dict[str, FiledEvent] = {}  # By agency.
    grade: str | None = None  # The worst of them.
    first_grade: str | None = None  # At recognition.
    rated_default_on: int | None = None
    negative_watch: bool = False
    own_pd: FiledEvent | None = None  # The lender's latest PD or internal grade.
    triggers: dict[str, FiledEvent] = {}  # By their folded names. Being on the watchlist is one of them.
    price: FiledEvent | None = None

    @property
    def own_grade(self) -> str | None:
        """None also if the lender gave a PD with it, since the PD then holds."""
        event = self.own_pd and self.own_pd.event
        return event.rating if event and event.pd_12m is None and event.pd_lifetime is None else None

    @property
    def in_default(self) -> bool:
        return self.defaulted_on is not None or self.rated_default_on is not None

    @property
    def unpaid_since(self) -> int | None:
        if not self.facts:
            return None
        days = (self.overdue_since, self.defaulted_on, self.rated_default_on)
        return min((day for day in days if day is not None), default=None)


class CreditRecord:
    """The status after each fact. `rating`, if given, replaces the agencies' up to the day of recognition."""

    __slots__ = ("_statuses", "_steps")

    def __init__(
        self,
        facts: Iterable[FiledEvent],
        pd_of: Callable[[str], float | None],
        recognised: int = 0,
        rating: str | None = None,
    ) -> None:
        status = CreditStatus(
            grade=rating, first_grade=rating, rated_default_on=recognised if is_default(rating) else None
        )
        self._steps: list[int] = []
        self._statuses = [status]
        for fact in sorted(facts, key=lambda fact: (fact.step, fact.arrival)):
            if fact.event.kind == "rating":
                if rating and fact.step <= closing(recognised):
                    continue
                status = _rated(status, fact, pd_of, recognised)
            elif fact.step < opening(recognised) and fact.event.kind not in _ABOUT_THE_BORROWER:
                continue
            else:
                status = _after(status, fact)
            status = replace(status, facts=status.facts + 1)
            self._steps.append(fact.step)
            self._statuses.append(status)

    def at(self, step: int) -> CreditStatus:
        """The status once every event up to and including `step` has been applied."""
        return self._statuses[bisect_right(self._steps, step)]

    def next_change(self, step: int) -> int:
        """The step of the first event after this one, or NEVER."""
        steps = self._steps
        return steps[bisect_right(steps, step)] if steps and step < steps[-1] else NEVER


def is_default(grade: str | None) -> bool:
    return find_notch(grade) == DEFAULTED


def _trigger_of(event: CreditEvent) -> str:
    return WATCHLIST if event.kind.startswith(WATCHLIST) else fold_name(event.trigger or "")


def _after(status: CreditStatus, fact: FiledEvent) -> CreditStatus:
    event, day = fact.event, fact.step // DAY
    match event.kind:
        case "past-due":
            return replace(status, overdue_since=day - event.days_past_due if event.days_past_due else None)
        case "default":
            return status if status.defaulted_on is not None else replace(status, defaulted_on=day)
        case "cure":
            return replace(status, overdue_since=None, defaulted_on=None, rated_default_on=None, forbearance=None)
        case "forbearance":
            return replace(status, forbearance=fact)
        case "override":
            return replace(status, override=fact)
        case "override-withdrawn":
            is_meant = status.override and (event.instrument or not status.override.event.instrument)
            return replace(status, override=None) if is_meant else status
        case "pd":
            return replace(status, own_pd=fact)
        case "price":
            return replace(status, price=fact)
        case "trigger" | "watchlist":
            return replace(status, triggers=status.triggers | {_trigger_of(event): fact})
        case "trigger-ended" | "watchlist-ended":
            ended = _trigger_of(event)
            return replace(status, triggers={name: each for name, each in status.triggers.items() if name != ended})
        case _:
            return replace(status, disposal=status.disposal or fact)


def _rated(
    status: CreditStatus, fact: FiledEvent, pd_of: Callable[[str], float | None], recognised: int
) -> CreditStatus:
    def severity(grade: str) -> tuple[bool, float, int]:
        return is_default(grade), pd_of(grade) or 0.0, find_notch(grade) or 0

    event = fact.event
    ratings = status.ratings | {event.agency or "": fact}
    grades = [grade for each in ratings.values() if (grade := each.event.rating) and grade.upper() not in WITHDRAWN]
    grade = max(grades, key=severity, default=None)
    default_on = status.rated_default_on
    if is_default(event.rating) and default_on is None:
        default_on = fact.step // DAY
    elif grade and not is_default(grade):  # Withdrawing a defaulter's rating does not cure it.
        default_on = None
    return replace(
        status,
        ratings=ratings,
        grade=grade,
        first_grade=grade if fact.step <= closing(recognised) else status.first_grade or event.previous,
        rated_default_on=default_on,
        negative_watch=any(each.event.watch == "negative" for each in ratings.values()),
    )
