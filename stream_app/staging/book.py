"""The staging kernel: events in, stages out.

News is first put on the timeline, by its own time. Then each instrument that it concerns goes back to that time, if it
had passed it, and on as far as is safe. So the order of arrival decides when an event is sent, not what is true.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from sys import intern

from stream_app.credit_models.cycle import CycleHistory
from stream_app.events.alert import WITHDRAWN, Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.instrument import Instrument
from stream_app.events.signal import PORTFOLIO, MarketSignal, Signal, group_entity
from stream_app.events.stage import Stage
from stream_app.events.times import DAY, parse_time
from stream_app.staging.checks import StagingInput, tidy_credit_event, tidy_instrument
from stream_app.staging.risk.assessment import Assessor
from stream_app.staging.settings import StagingSettings
from stream_app.staging.state import UnsavedChanges, load, records_of
from stream_app.staging.timeline.closes import BLOCK_DAYS, CurveHistory, CurveSource, SeriesClose
from stream_app.staging.timeline.history import LIVE_DAYS, NO_CLOCK, History
from stream_app.staging.timeline.holding import Holding, new_position
from stream_app.staging.timeline.steps import NEVER, closing, comes_next, last_close


class Book:
    def __init__(self, settings: StagingSettings, only_for: Sequence[int] = (), transfers_only: bool = False) -> None:
        """`only_for`, in ascending order, are the only days for which `positions` may be asked.

        The days between are skipped, which is faster, and the events that come out are then incomplete. With
        `transfers_only` they are right, but no `remeasured` events are made, and that too is faster.
        """
        self._history = History(settings, only_for)
        self._assessor = Assessor(self._history, settings, transfers_only or bool(only_for))
        self._holdings: dict[str, Holding] = {}
        self._by_entity: dict[str, set[str]] = defaultdict(set)
        self._late: dict[str, int] = {}  # By market, the first day with news that came after the clock had passed.
        self._changes = UnsavedChanges()
        self._behind: set[str] = set()  # Instruments whose steps up to the clock wait for something.
        self._queued = 0  # Instruments that the call now running has still to take forward.
        self.assessed_to: int | None = None  # The day of the last `advance` that has finished.
        self.runs = 0  # Instruments taken forward so far: it shows that a long call is not stuck.

    def __len__(self) -> int:
        return len(self._holdings)

    @property
    def waiting(self) -> int:
        """How many instruments are not yet assessed up to the clock. Another thread may ask during a long call."""
        return max(self._queued, len(self._behind))

    def apply(self, events: Sequence[StagingInput | SeriesClose]) -> list[Stage]:
        """The events must have passed `check_input`. The result is the same however they are cut into calls."""
        stages: list[Stage] = []
        for event in events:
            match event:
                case SeriesClose():
                    self._run(self._on_close(event), stages)
                case Signal(closing=True):
                    self._run(self._on_close(SeriesClose.of(event)), stages)
                case Alert(kind="raised" | "cleared"):
                    self._run(self._on_alert(event), stages)
                case MarketSignal():
                    self._run(self._on_market(event), stages)
                case Instrument():
                    self._run(self._on_instrument(tidy_instrument(event)), stages)
                case CreditEvent():
                    self._run(self._on_credit_event(tidy_credit_event(event)), stages)
        return stages

    def advance(self, day: int) -> list[Stage]:
        """Every input up to the close of `day` has been applied. Give the same day again after a later backlog."""
        self._history.clock = max(self._history.clock, day)
        self._changes.clock = True
        for entity, name in self._history.names.items():
            if name.loading:
                name.loading = False
                self._changes.names.add(entity)
        self._take_up_late_news()
        stages: list[Stage] = []
        self._run(self._in_order(self._holdings), stages)
        self.assessed_to = self._history.clock
        return stages

    def positions(self, day: int) -> list[Stage]:
        """Every instrument recognised by the close of `day`, measured then. `advance(day)` must just have run."""
        snapshots = (holding.snapshot(closing(day)) for holding in self._in_order(self._holdings))
        return [stage for stage in snapshots if stage]

    def holding(self, instrument: str) -> Holding | None:
        return self._holdings.get(instrument)

    def changed_state(self) -> dict[str, bytes]:
        changes, self._changes = self._changes, UnsavedChanges()
        return changes.records(self._history, self._late)

    def restore(self, state: Mapping[str, bytes]) -> None:
        """On a new book. A changed policy applies from each instrument's next close; what was published stands."""
        for position in load(state, self._history, self._late):
            self._hold(Holding(position, self._assessor))
            is_outdated = position.published and position.published.policy != self._assessor.policy
            if is_outdated and position.state.on_book and position.wake is not None:
                next_close = closing(max(last_close(position.cursor), self._history.clock) + 1)
                position.wake = min(position.wake, next_close)

    def history_of(self, entity: str) -> dict[str, bytes]:
        """The stored records of a name's closes and alarms, for another book to `adopt`. Empty for an unknown name."""
        return records_of(self._history, entity)

    def adopt(self, records: Mapping[str, bytes]) -> None:
        """Takes in stored records of names or instruments that are new to this book, and will save them as its own.

        Nothing is restated, so they must come before any instrument that depends on them. A name's records may be
        spread over several calls, in the order of `history_of`.
        """
        self.restore(records)
        self._changes.adopted.update(records)
        self._assessor.estimator.forget_quotes()
        self._assessor.estimator.forget_peers()

    def _is_current(self, entity: str, generation: int) -> bool:
        """False for an event of a history that has been replaced. The first of a new history voids the old one."""
        name = self._history.name(entity)
        if generation > name.generation:
            for source, closes in name.closes.items():
                self._changes.blocks.update((source, day // BLOCK_DAYS) for day in closes.days)
            self._history.start_again(entity, generation)
            self._changes.names.add(entity)
            self._assessor.estimator.forget_quotes()
            self._note_if_late(group_entity(name.group), 0)
            self._followers(entity, 0)
        return generation >= name.generation

    def _on_close(self, close: SeriesClose) -> list[Holding]:
        entity, day = close.entity, close.day
        if not self._is_current(entity, close.generation):
            return []
        name, horizon = self._history.names[entity], self._history.horizon(entity)
        revisions = name.alarms.revisions
        changed = min(name.alarms.note_close(close), self._put_close(close))
        if changed < NEVER or name.alarms.revisions > revisions:
            name.renamed = close.renamed
            self._changes.names.add(entity)
        if changed == NEVER:
            return []
        can_wait = horizon == self._history.horizon(entity) or self._history.matters_from(day) > day
        return [] if can_wait and changed > horizon else self._followers(entity, changed)

    def _put_close(self, close: SeriesClose) -> int:
        """Returns the step from which the name's curve is different, or NEVER."""
        entity, day, history = close.entity, close.day, self._history
        name = history.names[entity]
        source = CurveSource(*map(intern, (close.pd_source, entity, close.seniority, close.currency)))
        if (closes := name.closes.get(source)) is None:
            closes = name.closes[source] = CurveHistory()
        is_news, is_different = closes.write(day, close.tenor, close.knots)
        if is_news:
            self._changes.blocks.add((source, day // BLOCK_DAYS))
        if not is_different:
            return NEVER
        if close.knots:
            history.note_close(name, day)
            if close.group and close.group != name.group:
                history.join(entity, close.group)
                self._assessor.estimator.forget_peers()
            if dropped := history.forget_old_closes(name, closes, day):
                self._changes.blocks.update((source, number) for number in dropped)
                self._assessor.estimator.forget_peers()
        self._assessor.estimator.forget_quotes()
        self._note_if_late(group_entity(name.group), day)
        return closing(day)

    def _on_alert(self, alert: Alert) -> list[Holding]:
        entity, day = alert.formerly or alert.entity, parse_time(alert.time) // DAY
        if not self._is_current(entity, alert.generation):
            return []
        changed = self._history.names[entity].alarms.note_alert(alert, day)
        self._changes.names.add(entity)
        if WITHDRAWN not in alert.flags:
            self._open(entity, day)
        return self._followers(entity, changed)

    def _on_market(self, signal: MarketSignal) -> list[Holding]:
        day, cycle = parse_time(signal.time) // DAY, self._history.markets.setdefault(signal.entity, CycleHistory())
        is_new_day = not cycle.days or day > cycle.days[-1]
        if not cycle.add(day, signal.move if signal.names else None):
            return []
        self._changes.markets.add(signal.entity)
        self._note_if_late(signal.entity, day)
        has_caught_up = is_new_day and signal.entity == PORTFOLIO and day >= self._history.clock - LIVE_DAYS
        return self._take_up_late_news() if has_caught_up else []

    def _on_instrument(self, instrument: Instrument) -> list[Holding]:
        if (holding := self._holdings.get(instrument.instrument)) is None:
            holding = Holding(new_position(instrument), self._assessor)
        elif not holding.amend(instrument):
            return []
        self._hold(holding)
        day = parse_time(instrument.time) // DAY if instrument.time else holding.position.recognised
        self._open(instrument.proxy or instrument.entity, day)
        self._changes.positions[instrument.instrument] = holding.position
        return [holding]

    def _on_credit_event(self, event: CreditEvent) -> list[Holding]:
        if (fact := self._history.add_fact(event)) is None:
            return []
        self._changes.facts.append(fact)
        if event.instrument:
            holdings = self._in_order({event.instrument} & self._holdings.keys())
        else:
            holdings = [holding for holding in self._linked(event.entity) if holding.latest.entity == event.entity]
        if event.kind == "rating" and not event.instrument and (name := self._history.names.get(event.entity)):
            self._note_if_late(group_entity(name.group), fact.step // DAY)
        for holding in holdings:
            holding.reread_facts()
            self._rewind(holding, fact.step)
            self._open(holding.latest.proxy or holding.latest.entity, fact.step // DAY)
        return holdings

    def _open(self, entity: str, day: int) -> None:
        """News of the working day after the clock, or after a name's last close, is live and does not wait."""
        if is_today := comes_next(day, self._history.clock):
            self._history.clock, self._changes.clock = day - 1, True
        if name := self._history.names.get(entity):
            if comes_next(day, name.close_before(day)):
                name.closed = max(name.closed, day - 1)
            name.loading &= not is_today
            self._changes.names.add(entity)

    def _note_if_late(self, market: str, day: int) -> None:
        if market and day <= self._history.clock:
            self._assessor.estimator.forget_peers()
            self._late[market] = min(day, self._late.get(market, day))
            self._changes.clock = True

    def _take_up_late_news(self) -> list[Holding]:
        """Once for all of it: going back for each late close of each peer would never end."""
        if not self._late:
            return []
        affected = []
        for holding in self._in_order(self._holdings):
            day = min(self._late.get(market, NEVER) for market in (PORTFOLIO, group_entity(holding.latest.group)))
            if day < NEVER and holding.used_market(since=day):
                self._rewind(holding, closing(day))
                affected.append(holding)
        self._late.clear()
        self._changes.clock = True
        return affected

    def _followers(self, entity: str, changed: int) -> list[Holding]:
        followers = self._linked(entity)
        for holding in followers:
            if changed <= holding.position.cursor:
                self._rewind(holding, holding.first_affected(entity, changed))
        return followers

    def _rewind(self, holding: Holding, step: int) -> None:
        if holding.rewind(step):
            self._changes.positions[holding.latest.instrument] = holding.position

    def _run(self, holdings: Sequence[Holding], stages: list[Stage]) -> None:
        clock = self._history.clock
        for done, holding in enumerate(holdings):
            self.runs, self._queued = self.runs + 1, len(holdings) - done
            instrument = holding.latest.instrument
            if holding.run(stages):
                self._changes.positions[instrument] = holding.position
            if holding.next_due <= closing(clock) or (clock == NO_CLOCK and holding.position.published is None):
                self._behind.add(instrument)
            else:
                self._behind.discard(instrument)
        self._queued = 0

    def _hold(self, holding: Holding) -> None:
        self._holdings[holding.latest.instrument] = holding
        for entity in holding.entities:
            self._by_entity[entity].add(holding.latest.instrument)

    def _linked(self, entity: str) -> list[Holding]:
        return self._in_order(self._by_entity.get(entity, ()))

    def _in_order(self, instruments: Iterable[str]) -> list[Holding]:
        """By name, since a restored book does not know the order of arrival."""
        return [self._holdings[instrument] for instrument in sorted(instruments)]
