"""One instrument in the book: the versions of its terms, how far it has been assessed, and its next step."""

from bisect import bisect_right
from collections.abc import Callable
from operator import itemgetter
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from stream_app.events.codec import encode
from stream_app.events.fields import event_id
from stream_app.events.instrument import Instrument
from stream_app.events.times import DAY
from stream_app.staging.risk.assessment import Assessment
from stream_app.staging.risk.estimates import OWN_GRADE, PEERS, RATING
from stream_app.staging.risk.terms import Terms
from stream_app.staging.risk.views import PdView
from stream_app.staging.timeline.closes import CurveSource
from stream_app.staging.timeline.credit_status import CreditRecord
from stream_app.staging.timeline.history import History
from stream_app.staging.timeline.position import MAX_VERSIONS, InstrumentState, with_shared_values
from stream_app.staging.timeline.steps import NEVER, closing, last_close, opening, step_of

# These describe the day of recognition. They cannot change later, only be corrected.
_ORIGIN = (
    "entity",
    "recognised",
    "currency",
    "rating",
    "reference_pd_12m",
    "reference_pd_lifetime",
    "reference_spread_bp",
    "poci",
    "purchase_price_pct",
)


class QuietStep(Struct):  # Without `gc`, a long chain would be freed by deep recursion.
    """A step that comes after the one at which some instruments were assessed on the view `anchor`."""

    anchor: PdView
    source: CurveSource | None  # That of the instruments' states.
    step: int
    epoch: int = -1  # It is out of date if the history has changed since, unless it has been taken.
    horizon: int = 0
    wake: int = 0  # That of its view.
    least: float = 0.0  # The `hazard_ratios` from the anchor to its view, or 0 until they are needed.
    most: float = 0.0
    ahead: "QuietStep | None" = None


class QuietBand(Struct, gc=False):
    """A step before `until` changes nothing, if the curves have moved by a factor between `low` and `high`."""

    at: QuietStep  # The last step taken.
    low: float
    high: float
    until: int
    wake: int  # The instrument's own; a view has another.
    due: int  # That, or its next credit event or amendment.


NextNews = Callable[[str, str | None, CurveSource | None, int, int], int]


class Holding:
    """All that must be stored of it is in `position`. The rest can be worked out again.

    `followed` is the name whose quotes it goes by, or None if an amendment has changed that.
    """

    __slots__ = ("_history", "_record", "_starts", "_terms", "band", "followed", "instrument", "is_behind", "position")

    def __init__(self, position: InstrumentState, history: History) -> None:
        self.position, self._history = position, history
        self.instrument = self.latest.instrument
        self.is_behind = False  # Its steps up to the clock wait for something.
        self._read_terms()

    @property
    def latest(self) -> Instrument:
        return self.position.versions[-1][1]

    @property
    def entities(self) -> set[str]:
        """Its own, and all that it follows or has followed."""
        return {self.latest.entity, *[terms.followed for terms in self._terms]}

    @property
    def groups(self) -> set[str]:
        return {terms.given.group for terms in self._terms if terms.given.group}

    @property
    def is_restating(self) -> bool:
        """Whether events have been withdrawn, and new ones have not yet come up to the last of them."""
        position = self.position
        return position.restating or (position.published is not None and position.published.day < position.furthest)

    def first_affected(self, entity: str, step: int) -> int:
        """The first step from this one on at which it follows the entity, or NEVER."""
        for version in range(bisect_right(self._starts, step), len(self._terms)):
            if self._terms[version].followed == entity:
                return max(step, self._starts[version - 1]) if version else step
        return NEVER

    def used_market(self, since: int) -> bool:
        """Whether its PDs came from peers or the credit cycle on or after that day."""
        for step, state in reversed(self.position.trail):
            if state.sicr.source in (PEERS, RATING, OWN_GRADE):
                return True
            if step < opening(since):
                break
        return False

    def amend(self, instrument: Instrument) -> bool:
        """Takes a new version of the terms, and undoes the steps that it affects. False if it is only a copy.

        With no `time` on either version, a return to earlier terms cannot be told from a stale copy, and is taken.
        """
        position, latest = self.position, self.latest
        seen = position.seen or (_digest(latest),)
        if instrument == latest or (_digest(instrument) in seen and (instrument.time or latest.time)):
            return False
        position.seen = (*seen, _digest(instrument))[-MAX_VERSIONS:]
        if instrument.time:
            start = step_of(instrument.time)
        elif _origin(instrument) == _origin(latest):
            start = max(self._now(), position.versions[-1][0])
        else:
            start, position.versions = 0, ()
        versions = sorted((dict(position.versions) | {start: instrument}).items(), key=itemgetter(0))[-MAX_VERSIONS:]
        origin = _origin(versions[-1][1])
        position.versions = tuple(
            (since, replace(terms, **origin)) for since, terms in versions if terms.maturity > origin["recognised"]
        )
        self._read_terms()
        if origin != _origin(latest):
            position.restart()
        else:
            self.rewind(start if start > position.versions[0][0] else opening(position.recognised))
        return True

    def reread_facts(self) -> None:
        """Call it when a credit event about the instrument or its borrower has come."""
        self._record: CreditRecord | None = None
        self.band: QuietBand | None = None

    def rewind(self, step: int) -> bool:
        """Undoes the day of `step` and all later ones. False, with nothing undone, if it had not come that far.

        It goes back no further than the closes that are still kept.
        """
        position = self.position
        if step > position.cursor or position.cursor < opening(position.recognised):
            return False
        name = self._history.names.get(self._terms[-1].followed)
        position.rewind(max(step, opening(name.kept_from)) if name else step)
        self.band = None
        return True

    def question(self, step: int, as_it_stands: bool = False) -> Assessment:
        """An assessment that is still to be made: from the present state, or else from the one it had at `step`."""
        position, terms = self.position, self._terms
        state = position.state_at(step) if as_it_stands else position.state
        current = terms[bisect_right(self._starts, step)] if self._starts else terms[0]
        return Assessment(
            current, terms[0], self._record or self._facts(), step, step // DAY, state, position.published, as_it_stands
        )

    def next_step(self, next_news: NextNews) -> int:
        """The first step after its cursor at which anything that it depends on changes. Its `wake` must be known.

        `next_news` is the function below, for this book's history.
        """
        position = self.position
        assert position.wake is not None
        step, state = min(position.wake, self.next_own_change()), position.state
        if not state.on_book:
            return step
        terms = self._terms[bisect_right(self._starts, position.cursor)]
        followed = terms.followed if terms.followed in self._history.names else ""  # Then more share the answer.
        return next_news(followed, terms.given.group, state.sicr.source, position.cursor, step)

    def next_own_change(self) -> int:
        """The step of its next credit event or amendment, or NEVER."""
        cursor, starts = self.position.cursor, self._starts
        step = (self._record or self._facts()).next_change(cursor)
        return min(step, starts[bisect_right(starts, cursor)]) if starts and cursor < starts[-1] else step

    def horizon(self, step: int) -> int:
        """The last step that the news so far allows, on its way from its cursor to `step`."""
        if self.followed:
            return self._history.horizon(self.followed)
        versions = bisect_right(self._starts, self.position.cursor), bisect_right(self._starts, step)
        return min(self._history.horizon(self._terms[version].followed) for version in versions)

    def restatement_step(self, next_step: int, horizon: int) -> int | None:
        """When, before its next step, a restatement needs an event that shows the instrument as it stands.

        It needs events on two days that may have no step. One is the day that it went back to, to withdraw the events
        from then on. The other is the day of the last of those, since readers take the latest event by time. To take
        a step there instead could change a stage.
        """
        position = self.position
        if position.restating:
            step = closing(last_close(position.cursor) + 1)
            return step if step < next_step and step <= horizon else None
        step = min(closing(position.furthest), horizon)
        return step if self.is_restating and opening(position.furthest) <= step < next_step else None

    def version_start(self, step: int) -> tuple[int, bool]:
        """The step from which the terms of `step` were given, and whether that is an amendment at this very step."""
        if not self._starts:
            return self.position.versions[0][0], False
        return self.position.versions[bisect_right(self._starts, step)][0], step in self._starts

    def _facts(self) -> CreditRecord:
        self._record = self._history.credit_record(self.latest, self._terms[-1].recognised)
        return self._record

    def _now(self) -> int:
        """The first step not yet taken on the open day, or the start if none has been taken."""
        position = self.position
        if not position.trail:
            return 0
        return max(position.cursor + 1, opening(self._history.horizon(self._terms[-1].followed) // DAY))

    def _read_terms(self) -> None:
        (_, given), *amendments = self.position.versions
        first = Terms(given)
        self._terms: tuple[Terms, ...] = (first,)
        self._starts: tuple[int, ...] = ()
        self.followed: str | None = first.followed
        for start, given in amendments:
            self._terms += (Terms(given, first),)
            self._starts += (start,)
            if self._terms[-1].followed != first.followed:
                self.followed = None
        self.reread_facts()


def next_news(
    history: History, followed: str, group: str | None, source: CurveSource | None, cursor: int, before: int
) -> int:
    """The first step after `cursor` with an alarm, a close of the name or a new PD from `source`; else `before`."""
    step = history.next_change(name, cursor, before) if (name := history.names.get(followed)) else before
    if source is None or source.entity:
        return step
    if source == PEERS:
        return min(step, closing(last_close(cursor) + 1))
    return min(step, history.next_market_close(group, cursor)) if source in (RATING, OWN_GRADE) else step


def new_position(instrument: Instrument) -> InstrumentState:
    """That of an instrument which has taken no step."""
    position = InstrumentState(((step_of(instrument.time) if instrument.time else 0, with_shared_values(instrument)),))
    position.restart()
    return position


def _origin(instrument: Instrument) -> dict[str, Any]:
    return {field: getattr(instrument, field) for field in _ORIGIN}


def _digest(instrument: Instrument) -> str:
    return event_id(encode(instrument).decode())
