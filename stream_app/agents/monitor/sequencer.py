"""Puts an inbox partition's quotes in day order. Pure: the same messages always give the same steps.

On a backlog the quote partitions are read at different speeds. A day opens only when each of them has reached it
or has been declared idle; quotes of later days wait until then. Late quotes do not wait.

A quote far ahead of its partition opens no day. If it is dated about now, it is passed on at once. Any other waits: for
the market to reach it, for its own series to go on at the earlier date, which sets it aside, or for the feed to rest.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from stream_app.arrays import Rows
from stream_app.events.batch import QUOTE, RAW_QUOTE
from stream_app.events.times import DAY

MOST_HELD = 1_000_000
_MOST_AHEAD = 1_000  # So many are no slips of the pen.


class Waiting(NamedTuple):
    """Quotes, and for each a number that says which partition it came from."""

    rows: Rows
    origins: NDArray[np.int32]

    def take(self, which: slice | NDArray[np.bool_] | NDArray[np.int64]) -> "Waiting":
        return Waiting(self.rows.view(RAW_QUOTE)[which].view(QUOTE), self.origins[which])


class Observe(NamedTuple):
    quotes: Waiting  # In time order.


class CloseDay(NamedTuple):
    next_day: int


class OpenDay(NamedTuple):
    day: int


class Position(Struct):
    """A sequencer's state, but for the quotes that it holds."""

    open_day: int | None = None
    next_day: int | None = None  # Set between the close of one day and the opening of the next.
    reached: list[int] = []  # By partition of `cds.quotes`.
    vendors: dict[str, list[int]] = {}  # The same for each vendor's topic.
    ahead_since: int = 0  # When the last quote that waits far ahead came, by the wall clock.

    def of(self, vendor: str, partitions: int = 0) -> list[int]:
        reached = self.vendors.setdefault(vendor, []) if vendor else self.reached
        reached += [-1] * (partitions - len(reached))
        return reached

    def all_reached(self) -> list[int]:
        return [*self.reached, *(day for days in self.vendors.values() for day in days)] or [-1]


class Sequencer:
    def __init__(self, position: Position, far_days: int) -> None:
        self.position = position
        self.ahead: list[Waiting] = []
        self.due: list[Waiting] = []  # These wait for no day.
        self._far_days = far_days
        self._held: dict[int, list[Waiting]] = {}
        self.count = 0

    def add(self, quotes: Waiting, lone: list[tuple[int, int]], arrived: int) -> Waiting:
        """Call after noting in `position` how far their partition has come. Gives the quotes that are set aside.

        `lone` names those that are far ahead of their partition, each by its number in `origins` and its offset.
        """
        if not self.ahead and not lone:
            self.hold(quotes)
            return quotes.take(slice(0))
        top, days = max(self.position.all_reached()), quotes.rows["time"] // DAY
        is_ahead = np.zeros(len(days), bool)
        for origin in {origin for origin, _ in lone}:
            offsets = [offset for own, offset in lone if own == origin]
            is_ahead |= (quotes.origins == origin) & np.isin(quotes.rows["origin"], offsets)
        is_due = is_ahead & (days > top) & ((days >= arrived // DAY - self._far_days) | (top < 0))
        if (is_ahead > is_due).any():
            self.position.ahead_since = arrived
        ahead = joined([*self.ahead, quotes.take(is_ahead > is_due)])
        if len(ahead.rows) > _MOST_AHEAD:
            is_stray, is_near = np.zeros(len(ahead.rows), bool), ahead.rows["time"] // DAY <= top
            self.due.append(ahead.take(~is_near))
            self.ahead = []
        else:
            is_stray = np.array([self._is_stray(ahead, n, quotes) for n in range(len(ahead.rows))], bool)
            is_near = ~is_stray & (ahead.rows["time"] // DAY <= top)
            self.ahead = [still] if len((still := ahead.take(~is_stray & ~is_near)).rows) else []
        self.hold(ahead.take(is_near))
        self.hold(quotes.take(~is_ahead))
        self.due += [quotes.take(is_due)] if is_due.any() else []
        return ahead.take(is_stray)

    def _is_stray(self, ahead: Waiting, n: int, quotes: Waiting) -> bool:
        """Whether a later record of the same series and source has a far earlier date."""
        row, rows = ahead.rows[n], quotes.rows
        is_later = (rows["origin"] > row["origin"]) | (quotes.origins != ahead.origins[n])
        return bool(
            (is_later & (rows["label"] == row["label"]) & (rows["time"] < row["time"] - self._far_days * DAY)).any()
        )

    def release_ahead(self) -> None:
        self.due, self.ahead = self.due + self.ahead, []

    def hold(self, quotes: Waiting) -> None:
        if len(days := quotes.rows["time"] // DAY):
            if (days[1:] < days[:-1]).any():
                quotes, days = quotes.take(order := days.argsort(kind="stable")), days[order]
            for run in runs_of(days):
                self._held.setdefault(int(days[run.start]), []).append(quotes.take(run))
            self.count += len(days)

    def held(self) -> list[Waiting]:
        return [quotes for day in self._held.values() for quotes in day]

    def keep_only(self, wanted: Callable[[Rows], NDArray[np.bool_]]) -> None:
        held, self._held, self.count = self.held(), {}, 0
        for quotes in held:
            self.hold(quotes.take(wanted(quotes.rows)))
        self.ahead, self.due = ([q.take(wanted(q.rows)) for q in parts] for parts in (self.ahead, self.due))

    def declare_idle(self, vendor: str, partitions: list[int], day: int) -> None:
        reached = self.position.of(vendor)
        for partition in partitions:
            reached[partition] = max(reached[partition], day)

    def awaited(self) -> tuple[list[tuple[str, int]], int]:
        """The partitions that hold up a day which another has reached, each with its vendor, and that day."""
        day, topics = max(self.position.all_reached()), {"": self.position.reached} | self.position.vendors
        return [(vendor, n) for vendor, days in topics.items() for n, reached in enumerate(days) if reached < day], day

    def next_step(self) -> Observe | CloseDay | OpenDay | None:
        """Takes the step. After a `CloseDay`, ask again only once the market has closed the days before the next."""
        position = self.position
        if position.next_day is not None:
            position.open_day, position.next_day = position.next_day, None
            return OpenDay(position.open_day)
        today = -1 if position.open_day is None else position.open_day
        first = min(self._held, default=None)
        if first is not None and first <= today:
            held = [quotes for day in sorted(self._held) if day <= today for quotes in self._held.pop(day)]
            self.count -= sum(len(quotes.rows) for quotes in held)
            return Observe(_in_time_order(joined(held)))
        next_day = min(position.all_reached())
        if first is not None and (first < next_day or self.count > MOST_HELD):
            next_day = first
        if next_day > today:
            position.next_day = next_day
            return CloseDay(next_day)
        due, self.due = self.due, []
        return Observe(_in_time_order(joined(due))) if due else None


def joined(parts: Iterable[Waiting]) -> Waiting:
    rows, origins = zip(*parts, strict=True)
    if len(rows) == 1:
        return Waiting(rows[0], origins[0])
    return Waiting(np.concatenate([part.view(RAW_QUOTE) for part in rows]).view(QUOTE), np.concatenate(origins))


def _in_time_order(quotes: Waiting) -> Waiting:
    """Quotes of one time keep their order, so that a correction stays behind what it corrects."""
    times = quotes.rows["time"]
    if not (times[1:] < times[:-1]).any():
        return quotes
    order = times.argsort(kind="stable")
    return Waiting(quotes.rows.take(order), quotes.origins[order])


def runs_of(days: NDArray[np.int64]) -> list[slice]:
    """The stretches of equal values."""
    edges = [0, *((days[1:] != days[:-1]).nonzero()[0] + 1).tolist(), len(days)]
    return list(map(slice, edges, edges[1:]))
