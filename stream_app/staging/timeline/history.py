"""Everything known about names and markets, by time. It knows nothing of instruments."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Any

from stream_app.credit_models.cycle import CreditCycle, CycleHistory
from stream_app.events.credit_event import CreditEvent
from stream_app.events.instrument import Instrument
from stream_app.events.signal import PORTFOLIO, group_entity
from stream_app.events.times import DAY
from stream_app.staging.settings import StagingSettings
from stream_app.staging.timeline.alarms import Alarms, AlarmSpan
from stream_app.staging.timeline.closes import BLOCK_DAYS, CurveHistory, CurveSource, SeriesClose
from stream_app.staging.timeline.credit_status import CreditRecord, FiledEvent, is_default
from stream_app.staging.timeline.steps import NEVER, closing, last_close, opening, step_of

NO_CLOCK = -(10**6)
LIVE_DAYS = 10  # A close at most this far behind is late; an older one is history being loaded.
MAX_GAP_DAYS = 7  # A close further than this from the one before may have a wrong date, so it ends no day.

Scope = tuple[str, str]
"""What a credit event is about: ("entity", name) or ("instrument", name)."""


_NO_FACTS: dict[CreditEvent, FiledEvent] = {}


class NameHistory:
    """An entity's closes and alarms. They are kept under its first name, which never changes."""

    __slots__ = ("alarms", "closed", "closes", "generation", "group", "kept_from", "loading", "renamed")

    def __init__(self, episodes: list[AlarmSpan], generation: int = 0) -> None:
        self.closes: dict[CurveSource, CurveHistory] = {}
        self.alarms = Alarms(episodes)
        self.generation = generation
        self.group: str | None = None
        self.renamed: str | None = None  # What it is called now, if that has changed.
        self.closed = NO_CLOCK  # Its own signals have passed this day, so its instruments need not wait for the clock.
        self.loading = False  # Its history is arriving behind the clock, so the clock does not speak for it.
        self.kept_from = 0

    def curves_of(self, close: SeriesClose) -> CurveHistory | None:
        """The history that this close belongs in, if there is one yet."""
        source: Any = close.pd_source, close.entity, close.seniority, close.currency  # A plain tuple is quicker.
        return self.closes.get(source)

    def add_source(self, source: CurveSource) -> CurveHistory:
        closes = CurveHistory(source)
        self.closes[closes.source] = closes
        return closes

    def close_before(self, day: int) -> int:
        """The last day before this one on which it was quoted, or NO_CLOCK."""
        found = NO_CLOCK
        for closes in self.closes.values():
            if (index := bisect_left(closes.days, day)) and closes.days[index - 1] > found:
                found = closes.days[index - 1]
        return found


class History:
    def __init__(self, settings: StagingSettings, only_for: Sequence[int] = ()) -> None:
        self.clock = NO_CLOCK
        self.names: dict[str, NameHistory] = {}
        self.members: dict[str, set[str]] = defaultdict(set)
        self.markets: dict[str, CycleHistory] = {}
        self.facts: dict[Scope, dict[CreditEvent, FiledEvent]] = {}
        self.arrivals = 0
        self.cycle = CreditCycle(settings.cycle)
        self.ttc_pd = lru_cache(maxsize=1_024)(self.cycle.ttc_pd)
        self.kept_days = 366 * settings.history_years
        self._records: dict[str, dict[tuple[object, ...], CreditRecord]] = {}  # By entity, and what else they rest on.
        self._stale_days = settings.stale_days
        # A stage remembers nothing older than a probation, which begins at a month end at the latest.
        self._windows = [(day - settings.probation_days - 32, day) for day in only_for]
        if settings.has_memory:  # Then any close may matter.
            self._windows = []

    def name(self, entity: str) -> NameHistory:
        """The entity's history, which is begun if there is none."""
        if (name := self.names.get(entity)) is None:
            name = self.names[entity] = NameHistory([])
        return name

    def horizon(self, entity: str) -> int:
        """The last step that can be taken on the entity's quotes: the one before the close of its open day."""
        name, closed = self.names.get(entity), self.clock
        if name and (name.loading or name.closed > closed):
            closed = name.closed
        return (closed + 2) * DAY - 2

    def matters_from(self, day: int) -> int:
        """The first day from this one on whose quotes can decide a stage that is asked for."""
        return next((max(first, day) for first, last in self._windows if day <= last), day) if self._windows else day

    def next_change(self, name: NameHistory, step: int, before: int) -> int:
        """Its next alarm or close, or `before`. Of closes that do not matter, only those that end a silence."""
        found, day = name.alarms.next_change(step), (step + 1) // DAY
        if before < found:
            found = before
        skip_until = min(self.matters_from(day), found // DAY) if self._windows else day
        for closes in name.closes.values():
            days = closes.days
            index = bisect_left(days, day)
            while 0 < index < len(days) and days[index] < skip_until:
                if days[index] - days[index - 1] >= self._stale_days:
                    break
                index += 1
            if index < len(days) and (close := closing(days[index])) < found:
                found = close
        return found

    def note_close(self, name: NameHistory, day: int) -> None:
        """Moves the name's own progress for a new close: on, or back if the close is part of a history."""
        clock, closed = self.clock, name.closed
        name.loading = day < (clock if name.loading else (closed if closed > clock else clock) - LIVE_DAYS)
        if name.loading or (day - 1 > closed and day - name.close_before(day) <= MAX_GAP_DAYS):
            name.closed = day - 1

    def oldest_kept(self, name: NameHistory, day: int) -> int:
        """The first day whose closes are still to be kept, after a close of `day`. It begins a block."""
        return (min(day, max(name.closed, self.clock)) - self.kept_days) // BLOCK_DAYS * BLOCK_DAYS

    def start_again(self, entity: str, generation: int) -> NameHistory:
        """Drops the name's closes and alarms. Its instruments then wait for the new ones, or for the clock."""
        old, new = self.names[entity], NameHistory([], generation)
        new.renamed, new.loading = old.renamed, True
        if old.group:
            self.members[old.group].discard(entity)
        self.names[entity] = new
        return new

    def join(self, entity: str, group: str | None) -> None:
        """Moves the name into the group, if one is given."""
        name = self.names[entity]
        if group and group != name.group:
            if name.group:
                self.members[name.group].discard(entity)
            self.members[group].add(entity)
            name.group = group

    def new_fact(self, event: CreditEvent) -> FiledEvent | None:
        """The event as `file` takes it, or None for a duplicate."""
        if event in self.facts.get(scope_of(event), ()):
            return None
        return FiledEvent(step_of(event.time), self.arrivals, event)

    def file(self, fact: FiledEvent) -> None:
        """Keeps a credit event. Records that were made without it are not changed, and must be asked for again."""
        self.facts.setdefault(scope_of(fact.event), {})[fact.event] = fact
        self.arrivals = max(self.arrivals, fact.arrival + 1)
        self._records.pop(fact.event.entity, None)

    def credit_record(self, given: Instrument, recognised: int) -> CreditRecord:
        """What the credit events say about an instrument. Instruments about which they say the same share one."""
        facts = self.facts.get(("entity", given.entity), _NO_FACTS).values()
        if own := self.facts.get(("instrument", given.instrument)):
            return CreditRecord([*facts, *own.values()], self.ttc_pd, recognised, given.rating)
        return self._shared_record(given.entity if facts else "", facts, recognised, given.rating)

    def grade(self, entity: str, day: int) -> str | None:
        """The worst of the agencies' grades for the name, at the close of `day`."""
        if (record := self._records.get(entity, {}).get(())) is None:
            record = CreditRecord(self.facts.get(("entity", entity), _NO_FACTS).values(), self.ttc_pd)
            self._records.setdefault(entity, {})[()] = record
        return record.at(closing(day)).grade

    def _shared_record(
        self, entity: str, facts: Collection[FiledEvent], recognised: int, rating: str | None
    ) -> CreditRecord:
        key: tuple[object, ...] = rating, rating and is_default(rating) and recognised
        if facts:  # The day of recognition matters only in which facts came before it, and which on it.
            start, end = opening(recognised), closing(recognised)
            key += sum(fact.step < start for fact in facts), sum(fact.step <= end for fact in facts)
        records = self._records.setdefault(entity, {})
        if (record := records.get(key)) is None:
            record = records[key] = CreditRecord(facts, self.ttc_pd, recognised, rating)
        return record

    def has_begun(self, market: str, day: int) -> bool:
        """Whether the market has a close on or before that day."""
        return market in self.markets and bisect_right(self.markets[market].days, day) > 0

    def index(self, group: str | None, day: int) -> float:
        """The group's credit cycle if it has one by then, else the portfolio's."""
        market = group if group and (self.cycle.supplies(group) or self.has_begun(group_entity(group), day)) else None
        return self.cycle.index(market or PORTFOLIO, day, self.markets.get(group_entity(market) or PORTFOLIO))

    def next_market_close(self, group: str | None, step: int) -> int:
        """The first close after `step` of the portfolio or the group, or NEVER."""
        found = NEVER
        for market in (PORTFOLIO, group_entity(group)):
            days = self.markets[market].days if market in self.markets else []
            if (index := bisect_right(days, last_close(step))) < len(days):
                found = min(found, closing(days[index]))
        return found


def scope_of(event: CreditEvent) -> Scope:
    return ("instrument", event.instrument) if event.instrument else ("entity", event.entity)
