"""What is stored about an instrument: enough to go on, and to go back to any earlier day."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from sys import intern
from typing import Any, TypeVar, cast

from msgspec import Struct
from msgspec.structs import replace

from stream_app.events.instrument import Instrument
from stream_app.events.stage import StageNumber
from stream_app.events.times import DAY, day_of_date
from stream_app.staging.risk.sicr import SicrReference
from stream_app.staging.timeline.closes import CurveSource
from stream_app.staging.timeline.steps import opening

MAX_VERSIONS = 120
MAX_TRAIL = 500

T = TypeVar("T")


@lru_cache(maxsize=2**15)
def _one_of(value: Hashable) -> Any:
    return value


shared = cast(Callable[[T], T], _one_of)
"""An equal value that was seen of late, or else this one. A million instruments then hold few copies."""


# Not `intern`: that would make "USD" the field's default, which JSON leaves out, and so change the terms' digest.
_currency = lru_cache(maxsize=1_024)(str.upper)


def with_shared_values(given: Instrument) -> Instrument:
    """An equal instrument, which holds no copy of its own of a date or a word that many have."""
    return replace(
        given,
        entity=intern(given.entity),
        recognised=shared(given.recognised),
        maturity=shared(given.maturity),
        currency=_currency(given.currency),
        rating=given.rating and intern(given.rating),
        group=given.group and intern(given.group),
    )


class Increase(Struct, frozen=True, array_like=True, gc=False):
    """A significant increase in risk, under a policy that wants it confirmed or lets it go only at a lower mark."""

    since: int
    confirmed: bool


class StageState(Struct, frozen=True, array_like=True, gc=False):
    """All that one step hands on to the next. It seldom changes."""

    on_book: bool = False
    stage: StageNumber | None = None
    unoverridden: StageNumber | None = None
    clear_since: int | None = None  # The start of probation.
    sicr: SicrReference = SicrReference()
    increase: Increase | None = None


_NOT_YET_HELD = StageState()


class Published(Struct, frozen=True, array_like=True, gc=False):
    """The latest event, as far as is needed to tell whether another is due."""

    day: int
    ead: float
    ecl: float | None
    policy: str
    # The terms' first step, the count of facts, the source, and the reasons.
    grounds: tuple[int, int, CurveSource | None, str]


class InstrumentState(Struct, array_like=True, gc=False):
    versions: tuple[tuple[int, Instrument], ...]  # By the step from which they apply. The first applies from the start.
    seen: tuple[str, ...] = ()  # Digests of the records received, once there is more than one.
    cursor: int = -1  # The last step taken.
    wake: int | None = 0  # The next step that needs no news. None after going back, until it is found again.
    trail: tuple[tuple[int, StageState], ...] = ()  # Each state that it has had, by its first step.
    sequence: int = 0
    published: Published | None = None
    restating: bool = False  # Steps that were published have been undone.
    earliest: int | None = None  # The day of the first event that has the instrument on the book and still stands.
    furthest: int = -1  # The latest day of any event, withdrawn or not.

    @property
    def state(self) -> StageState:
        return self.trail[-1][1] if self.trail else _NOT_YET_HELD

    def state_at(self, step: int) -> StageState:
        """The state that the last step up to this one left."""
        for since, state in reversed(self.trail):
            if since <= step:
                return state
        return _NOT_YET_HELD

    @property
    def recognised(self) -> int:
        return day_of_date(self.versions[-1][1].recognised)

    def share_copies(self) -> None:
        """After it has been decoded, when nothing in it is shared with any other."""
        self.versions = tuple((since, with_shared_values(terms)) for since, terms in self.versions)
        self.trail, self.cursor, self.wake = tuple(map(shared, self.trail)), shared(self.cursor), shared(self.wake)
        if last := self.published:
            self.published = replace(last, policy=intern(last.policy), grounds=shared(last.grounds))

    def remember(self, step: int, state: StageState) -> None:
        """Adds the state to the trail, if it has changed."""
        if state != self.state:
            self.trail = (*self.trail, shared((step, state)))[-MAX_TRAIL:]

    def rewind(self, step: int) -> None:
        """Undoes the day of `step` and all after it."""
        day = step // DAY
        if self.trail and self.trail[0][0] >= opening(max(day, self.recognised + 1)):  # The trail has been cut.
            day = self.trail[0][0] // DAY + 1
        if day <= self.recognised:
            self.restart()
        elif opening(day) <= self.cursor:
            self._go_back(day, wake=None)

    def restart(self) -> None:
        """From recognition, or from the day that was wrongly given for it if an event of that day has gone out."""
        day = self.recognised if self.earliest is None else min(self.recognised, self.earliest)
        self._go_back(day, wake=opening(day))

    def _go_back(self, day: int, wake: int | None) -> None:
        self.cursor, self.wake = opening(day) - 1, wake
        if self.trail:
            self.trail = tuple(entry for entry in self.trail if entry[0] <= self.cursor)
        self.restating |= self.published is not None and self.published.day >= day
