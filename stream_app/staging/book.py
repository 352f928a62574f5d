"""The staging kernel: events in, stages out.

News is first put on the timeline, by its own time. Then each instrument that it concerns goes back to that time, if it
had passed it, and on as far as is safe. So the order of arrival decides when an event is sent, not what is true.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter

from stream_app.credit_models.cycle import CycleHistory
from stream_app.events.alert import WITHDRAWN, Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.instrument import Instrument
from stream_app.events.signal import PORTFOLIO, MarketSignal, Signal, group_entity
from stream_app.events.stage import Stage
from stream_app.events.times import DAY, parse_time
from stream_app.staging.checks import StagingInput, tidy_credit_event, tidy_instrument
from stream_app.staging.risk.assessment import BATCH, Assessment, Assessor
from stream_app.staging.risk.estimates import NotYetError
from stream_app.staging.risk.scenarios import ScenarioPath
from stream_app.staging.settings import StagingSettings
from stream_app.staging.state import UnsavedChanges, load, records_of
from stream_app.staging.timeline.alarms import AlarmSpan
from stream_app.staging.timeline.closes import BLOCK_DAYS, CurveSource, SeriesClose
from stream_app.staging.timeline.history import LIVE_DAYS, History, NameHistory
from stream_app.staging.timeline.holding import Holding, new_position
from stream_app.staging.timeline.publishing import StagePublisher
from stream_app.staging.timeline.runs import QUEUED, Publish, RunQueue
from stream_app.staging.timeline.steps import NEVER, closing, comes_next, date_text, last_close

_BY_NAME = attrgetter("instrument")  # Instruments take their turns in this order, which a restored book knows too.


class Book:
    """Instruments, and the history of names and markets that they are staged on. It does no I/O and reads no clock.

    `apply` and `advance` return the events that they cause. Given `publish`, they hand them to it in the same order,
    some thousands at a time, and return none: a list of a million takes a gigabyte.
    """

    def __init__(self, settings: StagingSettings, only_for: Sequence[int] = (), transfers_only: bool = False) -> None:
        """`only_for`, in ascending order, are the only days for which `positions` may be asked.

        The days between are skipped, which is faster, and the events that come out are then incomplete. With
        `transfers_only` they are right, but no `remeasured` events are made, and that too is faster.
        """
        transfers_only = transfers_only or bool(only_for)
        self._history = history = History(settings, only_for)
        self._assessor = Assessor(history, settings, transfers_only)
        self._publisher = StagePublisher(history, settings, transfers_only)
        self._changes = UnsavedChanges()
        self._queue = RunQueue(history, self._assessor, self._publisher, self._changes.holdings)
        self._has_index_paths = settings.has_index_paths
        self._holdings: dict[str, Holding] = {}
        self._in_order: list[Holding] = []
        self._is_sorted = True
        self._by_entity: dict[str, list[Holding]] = {}
        self._groups: set[str] = set()  # Those whose peers some instrument may go by.
        self._late: dict[str, int] = {}  # By market, the first day with news that came after the clock had passed.
        self._heard: set[str] | None = None  # The names with news since the last `advance`. None stands for all.
        self._to_go = 0  # Instruments that the call now running has still to take forward.
        self.assessed_to: int | None = None  # The day of the last `advance` that has finished.
        self.progress: Callable[[int, int], object] | None = None  # Told how many of how many instruments are done.

    def __len__(self) -> int:
        return len(self._holdings)

    @property
    def waiting(self) -> int:
        """How many instruments are not yet assessed up to the clock. Another thread may ask during a long call."""
        return max(self._to_go, len(self._queue), self._queue.behind)

    @property
    def runs(self) -> int:
        """A count that rises while instruments are taken forward. It shows another thread that a call is not stuck."""
        return self._queue.runs

    def apply(self, events: Iterable[StagingInput | SeriesClose], publish: Publish | None = None) -> list[Stage]:
        """Takes in news, and assesses the instruments that it concerns as far as the news so far allows.

        The events must have passed `check_input`. The result is the same however they are cut into calls, but many
        in one call are much faster.
        """
        stages: list[Stage] = []
        self._queue.publish = publish or stages.extend
        for event in events:
            if isinstance(event, SeriesClose):
                self._on_close(event)
            elif isinstance(event, Signal):
                if event.closing:
                    self._on_close(SeriesClose.of(event))
            elif isinstance(event, Instrument):
                self._on_instrument(tidy_instrument(event))
            elif isinstance(event, MarketSignal):
                self._on_market(event)
            elif isinstance(event, CreditEvent):
                self._on_credit_event(tidy_credit_event(event))
            elif isinstance(event, Alert) and event.kind in ("raised", "cleared"):
                self._on_alert(event)
        self._finish()
        return stages

    def advance(self, day: int, publish: Publish | None = None) -> list[Stage]:
        """Says that all input up to the close of `day` has been applied, and assesses every instrument up to there.

        Give the same day again after a later backlog. That costs only as much as the news since the last call.
        """
        history, heard, stages = self._history, self._heard, list[Stage]()
        self._queue.publish = publish or stages.extend
        history.clock, self._changes.clock = max(history.clock, day), True
        for entity in history.names if heard is None else heard:
            if (name := history.names[entity]).loading:
                name.loading = False
                self._changes.names.add(entity)
        affected = self._take_up_late_news()
        if heard is None or history.clock != self.assessed_to:
            affected = self._all()
        else:
            linked = (holding for entity in heard for holding in self._by_entity.get(entity, ()))
            affected = sorted({*affected, *linked}, key=_BY_NAME)
        self._run(affected)
        self._finish()
        self.assessed_to, self._heard = history.clock, set()
        return stages

    def positions(self, day: int) -> list[Stage]:
        """Every instrument recognised by the close of `day`, measured then. `advance(day)` must just have run."""
        return list(self.each_position(day))

    def each_position(self, day: int) -> Iterator[Stage]:
        """As `positions`, but made as they are asked for. The book must not change meanwhile."""
        holdings = self._all()
        self._assessor.forget()
        for start in range(0, len(holdings), BATCH):
            if self.progress and start % QUEUED == 0:
                self.progress(start, len(holdings))
            for holding, found in self._as_they_stand(holdings[start : start + BATCH], day):
                yield self._publisher.snapshot(holding, found)

    def explain(self, instrument: str, day: int) -> tuple[Stage, Assessment] | None:
        """One of `positions`, with all that went into it. None if it is unknown or not yet recognised."""
        self._assessor.forget()
        for holding, found in self._as_they_stand(filter(None, [self._holdings.get(instrument)]), day):
            return self._publisher.snapshot(holding, found), found
        return None

    @property
    def forecasts(self) -> Sequence[Sequence[ScenarioPath]]:
        """The scenarios that the `forecast` of an assessment's inputs stands for."""
        return self._assessor.scenarios.forecasts

    def changed_state(self) -> dict[str, bytes]:
        """The records that have changed since the last call, by key. An empty value deletes its key."""
        return self._changes.take(self._history, self._late)

    def restore(self, state: Mapping[str, bytes]) -> None:
        """Loads the latest value of each key that `changed_state` has given, into a new book.

        A changed policy applies from each instrument's next close; what was published stands.
        """
        self._heard = None
        for position in load(state, self._history, self._late):
            self._hold(Holding(position, self._history))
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
        self._assessor.estimator.forget_peers()
        for key in records:
            if key.startswith("name/"):
                _drop_bands(self._by_entity.get(key.removeprefix("name/"), ()))

    def _name(self, entity: str, generation: int) -> NameHistory | None:
        """None for an event of a history that has been replaced. The first of a new history voids the old one."""
        if (name := self._history.names.get(entity)) is None:
            name = self._history.name(entity)
            _drop_bands(self._by_entity.get(entity, ()))  # They were made for a name that has no closes or alarms.
        if generation > name.generation:
            self._queue.work_off()
            for source, closes in name.closes.items():
                self._changes.blocks.update((source, day // BLOCK_DAYS) for day in closes.days)
            self._note_if_late(group_entity(name.group), 0)
            name = self._history.start_again(entity, generation)
            self._note_news(entity)
            self._rewind_followers(entity, 0)
        return name if generation == name.generation else None

    def _on_close(self, close: SeriesClose) -> None:
        entity, day, history = close.entity, close.day, self._history
        if (name := self._name(entity, close.generation)) is None:
            return
        is_followed = entity in self._by_entity
        if is_followed:
            horizon = history.horizon(entity)
            self._queue.before_news_of(entity, closing(day))
            if close.renamed != name.renamed:
                self._queue.work_off()
        episodes = name.alarms.news_in_close(close)
        changed = self._put_episodes(entity, name, episodes) if episodes else NEVER
        if self._put_close(name, close):
            changed = min(changed, closing(day))
        elif not episodes:
            return
        name.renamed = close.renamed
        self._note_news(entity)
        if is_followed and changed < NEVER:
            can_wait = horizon == history.horizon(entity) or history.matters_from(day) > day
            if changed <= horizon or not can_wait:
                self._run_followers(entity, changed)

    def _put_close(self, name: NameHistory, close: SeriesClose) -> bool:
        """Whether it has changed the name's curve of that day."""
        day, history = close.day, self._history
        is_late = day <= history.clock
        if is_late and name.group in self._groups:
            self._queue.work_off()
        if (closes := name.curves_of(close)) is None:
            closes = name.add_source(CurveSource(close.pd_source, close.entity, close.seniority, close.currency))
            _drop_bands(self._by_entity.get(close.entity, ()))  # They may not have told currencies apart.
        is_news, is_different = closes.write(day, close.tenor, close.knots)
        if is_news:
            self._changes.blocks.add((closes.source, day // BLOCK_DAYS))
        if not is_different:
            return False
        if close.knots:
            history.note_close(name, day)
            if close.group and close.group != name.group:
                self._before_peers_change(name.group, close.group)
                history.join(close.entity, close.group)
            if closes.days[0] < day - history.kept_days and closes.days[0] < (oldest := history.oldest_kept(name, day)):
                self._before_peers_change(name.group)
                self._queue.before_news_of(close.entity, -NEVER)
                self._changes.blocks.update((closes.source, number) for number in closes.forget_before(oldest))
                name.kept_from = max(name.kept_from, oldest)
        if is_late:
            self._note_if_late(group_entity(name.group), day)
        return True

    def _put_episodes(self, entity: str, name: NameHistory, episodes: list[AlarmSpan]) -> int:
        """Returns the first step at which the name's alarms are different, or NEVER."""
        changed = name.alarms.first_change(episodes)
        self._queue.before_news_of(entity, -NEVER if name.alarms.is_full else changed)
        name.alarms.put(episodes)
        return changed

    def _on_alert(self, alert: Alert) -> None:
        entity, day = alert.formerly or alert.entity, parse_time(alert.time) // DAY
        if (name := self._name(entity, alert.generation)) is None:
            return
        changed = self._put_episodes(entity, name, name.alarms.news_in_alert(alert, day))
        self._note_news(entity)
        if WITHDRAWN not in alert.flags:
            self._open(entity, day)
        self._run_followers(entity, changed)

    def _on_market(self, signal: MarketSignal) -> None:
        day, history = parse_time(signal.time) // DAY, self._history
        self._queue.before_market_news(-NEVER if day <= history.clock else closing(day))
        cycle = history.markets.setdefault(signal.entity, CycleHistory())
        is_new_day = not cycle.days or day > cycle.days[-1]
        if not cycle.add(day, signal.move if signal.names else None):
            return
        self._changes.markets.add(signal.entity)
        if self._has_index_paths and day <= history.clock:
            _drop_bands(self._in_order)  # The index of the day of recognition is part of the reference.
        self._note_if_late(signal.entity, day)
        if is_new_day and signal.entity == PORTFOLIO and day >= history.clock - LIVE_DAYS and self._late:
            self._run(self._take_up_late_news())

    def _on_instrument(self, instrument: Instrument) -> None:
        if (holding := self._holdings.get(instrument.instrument)) is None:
            holding = Holding(new_position(instrument), self._history)
        else:
            self._queue.before_changing([holding])
            if not holding.amend(instrument):
                return
        self._hold(holding)
        day = parse_time(instrument.time) // DAY if instrument.time else holding.position.recognised
        self._open(instrument.proxy or instrument.entity, day)
        self._changes.holdings.add(holding)
        self._queue.add([holding])

    def _on_credit_event(self, event: CreditEvent) -> None:
        if (fact := self._history.new_fact(event)) is None:
            return
        if event.instrument:
            holdings = list(filter(None, [self._holdings.get(event.instrument)]))
        else:
            holdings = [each for each in self._by_entity.get(event.entity, ()) if each.latest.entity == event.entity]
        self._queue.before_changing(holdings)
        if event.kind == "rating" and not event.instrument and (name := self._history.names.get(event.entity)):
            if fact.step // DAY <= self._history.clock:
                self._before_peers_change(name.group)
            self._note_if_late(group_entity(name.group), fact.step // DAY)
        self._history.file(fact)
        self._changes.facts.append(fact)
        for holding in holdings:
            holding.reread_facts()
            self._rewind(holding, fact.step)
            self._open(holding.latest.proxy or holding.latest.entity, fact.step // DAY)
        self._queue.add(holdings)

    def _open(self, entity: str, day: int) -> None:
        """News of the working day after the clock, or after a name's last close, is live and does not wait."""
        if is_today := comes_next(day, self._history.clock):
            if day - 1 > self._history.clock:
                self._queue.work_off()
            self._history.clock, self._changes.clock = day - 1, True
        if name := self._history.names.get(entity):
            if comes_next(day, name.close_before(day)):
                name.closed = max(name.closed, day - 1)
            name.loading &= not is_today
            self._note_news(entity)

    def _note_news(self, entity: str) -> None:
        self._changes.names.add(entity)
        if self._heard is not None:
            self._heard.add(entity)

    def _before_peers_change(self, *groups: str | None) -> None:
        if not self._groups.isdisjoint(groups):
            self._queue.work_off()
        self._assessor.estimator.forget_peers()

    def _note_if_late(self, market: str, day: int) -> None:
        if market and day <= self._history.clock:
            self._assessor.estimator.forget_peers()
            self._late[market] = min(day, self._late.get(market, day))
            self._changes.clock = True

    def _take_up_late_news(self) -> list[Holding]:
        """Rewinds the instruments that went by a market whose past has changed, and returns them.

        It is done once for all such news: going back for each late close of each peer would never end.
        """
        if not self._late:
            return []
        self._queue.work_off()
        affected, whole = [], self._late.get(PORTFOLIO, NEVER)
        for holding in self._all():
            day = min(whole, self._late.get(group_entity(holding.latest.group), NEVER))
            if day < NEVER and (self._has_index_paths or holding.used_market(since=day)):
                self._rewind(holding, closing(day))
                affected.append(holding)
        self._late.clear()
        self._changes.clock = True
        return affected

    def _rewind_followers(self, entity: str, changed: int) -> None:
        for holding in self._by_entity.get(entity, ()):
            if changed <= holding.position.cursor:
                self._rewind(holding, holding.first_affected(entity, changed))

    def _rewind(self, holding: Holding, step: int) -> None:
        if holding.rewind(step):
            self._changes.holdings.add(holding)

    def _run_followers(self, entity: str, changed: int) -> None:
        if followers := self._by_entity.get(entity):
            if self._queue.has_reached(entity, changed):
                self._rewind_followers(entity, changed)
            self._queue.add_followers(entity, followers)

    def _run(self, holdings: Sequence[Holding]) -> None:
        def note(done: int) -> None:
            self._to_go = len(holdings) - done
            if self.progress:
                self.progress(done, len(holdings))

        self._queue.run(holdings, note)

    def _finish(self) -> None:
        self._queue.work_off()
        self._queue.publish, self._to_go = len, 0

    def _as_they_stand(self, holdings: Iterable[Holding], day: int) -> list[tuple[Holding, Assessment]]:
        """Those that are recognised by the close of `day`, each with its assessment then."""
        asked = [
            (holding, holding.question(closing(day), as_it_stands=True))
            for holding in holdings
            if holding.position.published and holding.position.recognised <= day
        ]
        self._assessor.assess([found for _, found in asked])
        if any(found.must_wait for _, found in asked):
            raise NotYetError(f"the book has not been advanced to {date_text(day)}")
        return asked

    def _hold(self, holding: Holding) -> None:
        """Enters a new or amended holding."""
        if holding.instrument not in self._holdings:
            self._holdings[holding.instrument] = holding
            self._in_order.append(holding)
            self._is_sorted = False
        for entity in holding.entities:
            linked = self._by_entity.setdefault(entity, [])
            place = bisect_left(linked, holding.instrument, key=_BY_NAME)
            if place == len(linked) or linked[place] is not holding:
                linked.insert(place, holding)
                self._queue.note_new_follower(entity)
        self._groups |= holding.groups

    def _all(self) -> list[Holding]:
        if not self._is_sorted:
            self._in_order.sort(key=_BY_NAME)
            self._is_sorted = True
        return self._in_order


def _drop_bands(holdings: Iterable[Holding]) -> None:
    for holding in holdings:
        holding.band = None
