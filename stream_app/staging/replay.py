"""A book driven through files of quotes as a worker drives it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from functools import partial
from heapq import nsmallest
from itertools import groupby
from operator import attrgetter

from stream_app.detection.replay import MonitorEvent
from stream_app.errors import CannotRunError
from stream_app.events.credit_event import CreditEvent
from stream_app.events.instrument import Instrument
from stream_app.events.stage import Stage
from stream_app.events.times import day_of, day_of_date, parse_time
from stream_app.staging.book import Book
from stream_app.staging.checks import FIRST_DATE, LAST_DATE
from stream_app.staging.settings import StagingSettings
from stream_app.staging.timeline.runs import Publish
from stream_app.staging.timeline.steps import date_text

_CLOCK_DAYS = 365  # Instruments that wait for the clock must move before the history that they need is dropped.
_EVENTS_AT_ONCE = 20_000

TaskProgress = Callable[[str, int, int], object]
"""Is given a task in words, and how many of how many parts of it are done."""


def reporting_day(when: date) -> int:
    if not FIRST_DATE <= when <= LAST_DATE:
        raise CannotRunError(f"{when} is not between {FIRST_DATE} and {LAST_DATE}")
    return day_of_date(when)


def warm_up_staging() -> None:
    """Calls staging's compiled function once, so that its machine code can be made before it is needed."""
    book, start = Book(StagingSettings()), date(2020, 1, 1)
    book.apply([Instrument(instrument="A", entity="A", recognised=start, maturity=date(2021, 1, 1), principal=1.0)])
    book.advance(day_of_date(start))


def stage_portfolio(
    settings: StagingSettings,
    portfolio: Sequence[Instrument | CreditEvent],
    market: Iterable[MonitorEvent],
    days: Sequence[int],
    publish: Publish | None = None,
    progress: TaskProgress | None = None,
) -> list[list[Stage]]:
    """The positions at the close of each of `days`, which are in ascending order.

    `portfolio` must have passed `check_input`, and `market` is from `Replay.through`. `publish` is given the events
    that a worker would write up to the last day; without it, days that cannot matter are skipped.
    """
    book = Book(settings, only_for=() if publish else days)
    return [book.positions(day) for day in take_through(book, portfolio, market, days, publish or len, progress)]


def take_through(
    book: Book,
    portfolio: Sequence[Instrument | CreditEvent],
    market: Iterable[MonitorEvent],
    days: Sequence[int],
    publish: Publish = len,
    progress: TaskProgress | None = None,
) -> Iterator[int]:
    """Gives a new book its portfolio and then the market, and pauses at each of `days` when it has come to that close.

    `days` are in ascending order, and the events of `market` in the order of their days.
    """

    def name_task(task: str) -> None:
        book.progress = partial(progress, task) if progress else None

    for start in range(0, len(portfolio), _EVENTS_AT_ONCE):
        book.apply(portfolio[start : start + _EVENTS_AT_ONCE], publish)
        if progress:
            progress("Taking in the instruments", min(start + _EVENTS_AT_ONCE, len(portfolio)), len(portfolio))
    for day, events, is_wanted in _stretches(market, days):
        name_task(f"Staging up to {date_text(day)}")
        if events is None:
            book.advance(day, publish)
        else:
            book.apply(events, publish)
        if is_wanted:
            name_task(f"Measuring at {date_text(day)}")
            yield day


def _stretches(
    market: Iterable[MonitorEvent], days: Sequence[int]
) -> Iterator[tuple[int, list[MonitorEvent] | None, bool]]:
    """A day, the events up to it or else None for moving the clock to it, and whether it is one of `days`."""
    pending, clock, events = list(days), None, list[MonitorEvent]()
    for time, same_time in groupby(market, attrgetter("time")):
        day = day_of(parse_time(time))
        moves_clock = clock is None or day > clock + _CLOCK_DAYS
        if events and (moves_clock or pending[0] < day or len(events) >= _EVENTS_AT_ONCE):
            yield min(day, pending[0]), events, False
            events = []
        while pending and pending[0] < day:
            yield pending.pop(0), None, True
        if not pending:
            return
        if moves_clock:
            yield (clock := day - 1), None, False
        events += same_time
    for day in pending:
        if events:
            yield day, events, False
            events = []
        yield day, None, True


class Cautions:
    """Which instruments were left out, and which borrowers found no quotes, perhaps for being spelt another way."""

    def __init__(self) -> None:
        self._count = 0
        self._names: dict[str | None, set[str]] = {source: set() for source in ("peers", "rating", "supplied", None)}

    def note(self, positions: Sequence[Stage]) -> None:
        self._count += len(positions)
        for each in positions:
            if each.pd_source in self._names and each.kind != "derecognised":
                self._names[each.pd_source].add(each.entity)

    def lines(self, portfolio: Sequence[Instrument | CreditEvent], has_quotes: bool) -> list[str]:
        later = len({each.instrument for each in portfolio if isinstance(each, Instrument)}) - self._count
        lines = [f"Recognised after the reporting date, and left out: {later:,}"] if later else []
        for source, names in self._names.items():
            if names and has_quotes:
                basis = f"PDs from {source}" if source else "no PD"
                some = ", ".join(nsmallest(10, names)) + ", …" * (len(names) > 10)
                lines.append(f"No fresh quotes under this spelling, so {basis} ({len(names):,}): {some}")
        return lines


def cautions(portfolio: Sequence[Instrument | CreditEvent], positions: Sequence[Stage], has_quotes: bool) -> list[str]:
    """The lines of `Cautions`, for positions that are all at hand."""
    found = Cautions()
    found.note(positions)
    return found.lines(portfolio, has_quotes)
