"""A name's daily credit curves, kept compactly so that a late instrument can be taken through them."""

from array import array
from bisect import bisect_left, bisect_right
from functools import lru_cache
from itertools import chain
from operator import attrgetter, sub
from sys import intern
from typing import NamedTuple

from msgspec import Struct

from stream_app.events.alert import WITHDRAWN
from stream_app.events.codec import encode
from stream_app.events.fields import tenor_months
from stream_app.events.signal import Signal
from stream_app.events.times import DAY, parse_time

BLOCK_DAYS = 32
BENCHMARK_YEARS = 5.0

Knots = tuple[float, ...]
"""Years, intensity, years, intensity and so on."""

_YEARS_AND_INTENSITY = attrgetter("years", "intensity")
_UNRECORDED = ""  # The tenor of a close that was stored in format 1.


class CurveSource(NamedTuple):
    """Where PDs come from: the `pd_source` of an entity's quotes, or a kind that needs none, such as `rating`."""

    kind: str
    entity: str = ""
    seniority: str = ""
    currency: str = ""


def key_of(source: CurveSource) -> str:
    """How the stored keys of its blocks begin."""
    return f"closes/{encode(source).decode()}/"


class Block(Struct, array_like=True):
    """The closes of `BLOCK_DAYS` days as they are stored, so that a new close does not rewrite all the others."""

    source: CurveSource
    days: list[int]
    sizes: list[int]
    knots: list[float]
    unused: tuple[int, ...] = ()  # Format 1 ranked the newest day's close here.
    tenors: list[tuple[str, ...]] = []
    dissenting: dict[int, dict[str, Knots]] = {}


class SeriesClose(Struct, frozen=True, array_like=True, gc=False):
    """What staging uses of a closing signal. Workers store it in their inboxes, so add fields only at the end."""

    entity: str  # The name's home.
    renamed: str | None  # What it is called now, if that has changed.
    generation: int
    day: int
    tenor: str
    seniority: str
    currency: str
    pd_source: str
    group: str | None
    episode: str | None  # The alarm that stands.
    knots: Knots | None  # None if the close is withdrawn.

    @classmethod
    def of(cls, signal: Signal) -> "SeriesClose":
        is_withdrawn = WITHDRAWN in signal.flags
        return cls(
            signal.formerly or signal.entity,
            signal.entity if signal.formerly else None,
            signal.generation,
            _day_of(signal.time),
            signal.tenor,
            signal.seniority,
            signal.currency,
            signal.pd_source,
            signal.group,
            signal.episode if signal.status == "alarm" and not is_withdrawn else None,
            None if is_withdrawn else _knots_of(signal),
        )


@lru_cache(maxsize=1_024)
def _day_of(time: str) -> int:
    return parse_time(time) // DAY


def _knots_of(signal: Signal) -> Knots:
    """Its term structure, or else its own intensity as a flat curve."""
    if len(signal.term_structure) < 2:
        return BENCHMARK_YEARS, signal.intensity
    return tuple(chain.from_iterable(map(_YEARS_AND_INTENSITY, signal.term_structure)))


class CurveHistory:
    """One source's risk-neutral curve on each day that it was quoted. Any day can be corrected or withdrawn.

    Each tenor sends its own close. The day's curve is the term structure that was written last or, if there is none,
    the tenor nearest 5Y. The tenors of a day nearly always agree, so only those that differ are stored apart.
    """

    __slots__ = ("_dissenting", "_knots", "_starts", "_tenors", "days", "key", "source")

    def __init__(self, source: CurveSource) -> None:
        self.source = CurveSource(*map(intern, source))
        self.key = key_of(source)
        self.days = array("i")
        self._starts = array("I", [0])  # Of each day in `_knots`, and then the end.
        self._knots = array("d")
        self._tenors: list[tuple[str, ...]] = []  # Of each day, in the order in which they were written.
        self._dissenting: dict[int, dict[str, Knots]] = {}

    def write(self, day: int, tenor: str, knots: Knots | None) -> tuple[bool, bool]:
        """Sets a tenor's close, or with None withdraws it. Says whether that was news, and changed the day's curve."""
        if knots and (not self.days or day > self.days[-1]):  # Nearly every close is the first of a new day.
            self.days.append(day)
            self._tenors.append(_shared((tenor,)))
            self._knots.extend(knots)
            self._starts.append(len(self._knots))
            return True, True
        index = bisect_left(self.days, day)
        before, by_tenor = None, {}
        if index < len(self.days) and self.days[index] == day:
            before, dissenting = self._at(index), self._dissenting.get(day, {})
            by_tenor = {each: dissenting.get(each, before) for each in self._tenors[index]}
        if by_tenor.pop(tenor if tenor in by_tenor else _UNRECORDED, None) == knots:
            return False, False
        if knots:
            by_tenor[tenor] = knots
        after = _best(by_tenor) if by_tenor else None
        if after == before:
            self._tenors[index] = _shared(tuple(by_tenor))
        else:
            if before:
                self._remove(index, index + 1)
            if after:
                self._insert(index, day, after, tuple(by_tenor))
        if dissenting := {each: curve for each, curve in by_tenor.items() if curve != after}:
            self._dissenting[day] = dissenting
        else:
            self._dissenting.pop(day, None)
        return True, after != before

    def latest(self, day: int) -> tuple[int, Knots] | None:
        """The last close on or before `day`, with its own day."""
        index = bisect_right(self.days, day) - 1
        return (self.days[index], self._at(index)) if index >= 0 else None

    def forget_before(self, first_day: int) -> set[int]:
        """Drops the blocks before the one that begins on this day, and returns their numbers."""
        count = bisect_left(self.days, first_day)
        dropped = {day // BLOCK_DAYS for day in self.days[:count]}
        if count:
            self._remove(0, count)
        return dropped

    def block(self, number: int) -> Block | None:
        """None if it has no closes."""
        first, end = bisect_left(self.days, number * BLOCK_DAYS), bisect_left(self.days, (number + 1) * BLOCK_DAYS)
        if first == end:
            return None
        days, starts = self.days[first:end].tolist(), self._starts[first : end + 1]
        dissenting = {day: self._dissenting[day] for day in days if day in self._dissenting} if self._dissenting else {}
        sizes, knots = list(map(sub, starts[1:], starts)), self._knots[starts[0] : starts[-1]].tolist()
        return Block(self.source, days, sizes, knots, (), self._tenors[first:end], dissenting)

    def extend(self, block: Block) -> None:
        """Takes back a stored block that is later than all the others."""
        self.days.extend(block.days)
        self._knots.extend(block.knots)
        for size in block.sizes:
            self._starts.append(self._starts[-1] + size)
        self._tenors += map(_shared, block.tenors or [(_UNRECORDED,)] * len(block.days))
        self._dissenting |= block.dissenting

    def _insert(self, index: int, day: int, knots: Knots, tenors: tuple[str, ...]) -> None:
        start = self._starts[index]
        self.days.insert(index, day)
        self._tenors.insert(index, _shared(tenors))
        self._knots[start:start] = array("d", knots)
        self._starts.insert(index, start)
        for later in range(index + 1, len(self._starts)):
            self._starts[later] += len(knots)

    def _remove(self, first: int, end: int) -> None:
        start, stop = self._starts[first], self._starts[end]
        for day in self.days[first:end]:
            self._dissenting.pop(day, None)
        del self.days[first:end], self._tenors[first:end], self._knots[start:stop]
        self._starts[first:] = array("I", (each - (stop - start) for each in self._starts[end:]))

    def _at(self, index: int) -> Knots:
        return tuple(self._knots[self._starts[index] : self._starts[index + 1]])


def _best(by_tenor: dict[str, Knots]) -> Knots:
    structures = [knots for knots in by_tenor.values() if len(knots) > 2]
    return structures[-1] if structures else by_tenor[min(by_tenor, key=_distance_from_benchmark)]


@lru_cache(maxsize=4_096)
def _distance_from_benchmark(tenor: str) -> tuple[int, int, str]:
    """Of two that are as near, the longer comes first. A series named by its maturity date comes after all tenors."""
    months = 10_000 if "-" in tenor else tenor_months(tenor)
    return abs(months - round(12 * BENCHMARK_YEARS)), -months, tenor


@lru_cache(maxsize=4_096)
def _shared(tenors: tuple[str, ...]) -> tuple[str, ...]:
    """One object for all the days that have these tenors."""
    return tenors
