"""A book driven through files of quotes as a worker drives it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain

from msgspec.structs import replace

from stream_app.detection.replay import Output, Replay
from stream_app.events.batch import QuoteBatch
from stream_app.events.signal import Signal
from stream_app.events.stage import Stage
from stream_app.events.times import day_of, parse_time
from stream_app.staging.book import Book

_CLOCK_DAYS = 365  # Instruments that wait for the clock must move before the history that they need is dropped.


def monitor_output(replay: Replay, batches: Iterable[QuoteBatch]) -> Iterator[Output]:
    """The end of the files closes the last day."""
    yield from chain.from_iterable(map(replay.feed, batches))
    for event in replay.finish():
        yield replace(event, closing=True) if isinstance(event, Signal) else event


def positions_through(
    book: Book, events: Iterable[Output], days: Sequence[int], publish: Callable[[list[Stage]], object]
) -> Iterator[list[Stage]]:
    """The positions at the close of each of `days`, which rise. `events` come in the order of their days."""
    pending, clock = list(days), None
    for event in events:
        day = day_of(parse_time(event.time))
        while pending and pending[0] < day:
            publish(book.advance(pending[0]))
            yield book.positions(pending.pop(0))
        if not pending:
            return
        if clock is None or day > clock + _CLOCK_DAYS:
            publish(book.advance(clock := day - 1))
        publish(book.apply([event]))
    for day in pending:
        publish(book.advance(day))
        yield book.positions(day)
