"""Puts news on the timeline, by its own time, and gives a turn to each instrument that it concerns.

An instrument that had passed that time first goes back to it. Queued turns read the history as it was when they were
given, so the queue is told before anything changes.
"""

from stream_app.credit_models.cycle import CycleHistory
from stream_app.events.alert import WITHDRAWN, Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.instrument import Instrument
from stream_app.events.signal import PORTFOLIO, MarketSignal, Signal, group_entity
from stream_app.events.times import DAY, parse_time
from stream_app.staging.checks import StagingInput, tidy_credit_event, tidy_instrument
from stream_app.staging.risk.estimates import Estimator
from stream_app.staging.state import UnsavedChanges
from stream_app.staging.timeline.alarms import AlarmSpan
from stream_app.staging.timeline.closes import BLOCK_DAYS, CurveSource, SeriesClose
from stream_app.staging.timeline.history import LIVE_DAYS, History, NameHistory
from stream_app.staging.timeline.holding import Holding, new_position
from stream_app.staging.timeline.holdings import Holdings, drop_bands
from stream_app.staging.timeline.runs import RunQueue
from stream_app.staging.timeline.steps import NEVER, closing, comes_next


class NewsFiler:
    """`has_index_paths` says that scenarios set out from the credit cycle, so that every instrument depends on it."""

    def __init__(
        self,
        history: History,
        holdings: Holdings,
        changes: UnsavedChanges,
        queue: RunQueue,
        estimator: Estimator,
        has_index_paths: bool,
    ) -> None:
        self._history, self._holdings, self._changes, self._queue = history, holdings, changes, queue
        self._estimator, self._has_index_paths = estimator, has_index_paths
        self.late: dict[str, int] = {}  # By market, the first day with news that came after the clock had passed.
        self.heard: set[str] | None = None  # The names with news since `Book.advance`. None stands for all.

    def file(self, event: StagingInput | SeriesClose) -> None:
        """The turns that it gives may still be pending in the queue."""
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

    def hold(self, holding: Holding) -> None:
        """Enters a new or amended holding."""
        for entity in self._holdings.add(holding):
            self._queue.note_new_follower(entity)

    def _name(self, entity: str, generation: int) -> NameHistory | None:
        """None for an event of a history that has been replaced. The first of a new history voids the old one."""
        if (name := self._history.names.get(entity)) is None:
            name = self._history.name(entity)
            drop_bands(self._holdings.of(entity))  # They were made for a name that has no closes or alarms.
        if generation > name.generation:
            self._queue.process_pending()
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
        is_followed = bool(self._holdings.of(entity))
        if is_followed:
            horizon = history.horizon(entity)
            self._queue.before_news_of(entity, closing(day))
            if close.renamed != name.renamed:
                self._queue.process_pending()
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
        if is_late and name.group in self._holdings.groups:
            self._queue.process_pending()
        if (closes := name.curves_of(close)) is None:
            closes = name.add_source(CurveSource(close.pd_source, close.entity, close.seniority, close.currency))
            drop_bands(self._holdings.of(close.entity))  # They may not have told currencies apart.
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
            drop_bands(self._holdings.in_order())  # The index of the day of recognition is part of the reference.
        self._note_if_late(signal.entity, day)
        if is_new_day and signal.entity == PORTFOLIO and day >= history.clock - LIVE_DAYS and self.late:
            self._queue.run(self.take_up_late_news())

    def _on_instrument(self, instrument: Instrument) -> None:
        if (holding := self._holdings.get(instrument.instrument)) is None:
            holding = Holding(new_position(instrument), self._history)
        else:
            self._queue.before_changing([holding])
            if not holding.amend(instrument):
                return
        self.hold(holding)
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
            holdings = [each for each in self._holdings.of(event.entity) if each.latest.entity == event.entity]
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
                self._queue.process_pending()
            self._history.clock, self._changes.clock = day - 1, True
        if name := self._history.names.get(entity):
            if comes_next(day, name.close_before(day)):
                name.closed = max(name.closed, day - 1)
            name.loading &= not is_today
            self._note_news(entity)

    def _note_news(self, entity: str) -> None:
        self._changes.names.add(entity)
        if self.heard is not None:
            self.heard.add(entity)

    def _before_peers_change(self, *groups: str | None) -> None:
        if not self._holdings.groups.isdisjoint(groups):
            self._queue.process_pending()
        self._estimator.forget_peers()

    def _note_if_late(self, market: str, day: int) -> None:
        if market and day <= self._history.clock:
            self._estimator.forget_peers()
            self.late[market] = min(day, self.late.get(market, day))
            self._changes.clock = True

    def take_up_late_news(self) -> list[Holding]:
        """Rewinds the instruments that went by a market whose past has changed, and returns them.

        It is done once for all such news: going back for each late close of each peer would never end.
        """
        if not self.late:
            return []
        self._queue.process_pending()
        affected, whole = [], self.late.get(PORTFOLIO, NEVER)
        for holding in self._holdings.in_order():
            day = min(whole, self.late.get(group_entity(holding.latest.group), NEVER))
            if day < NEVER and (self._has_index_paths or holding.used_market(since=day)):
                self._rewind(holding, closing(day))
                affected.append(holding)
        self.late.clear()
        self._changes.clock = True
        return affected

    def _rewind_followers(self, entity: str, changed: int) -> None:
        for holding in self._holdings.of(entity):
            if changed <= holding.position.cursor:
                self._rewind(holding, holding.first_affected(entity, changed))

    def _rewind(self, holding: Holding, step: int) -> None:
        if holding.rewind(step):
            self._changes.holdings.add(holding)

    def _run_followers(self, entity: str, changed: int) -> None:
        if followers := self._holdings.of(entity):
            if self._queue.has_reached(entity, changed):
                self._rewind_followers(entity, changed)
            self._queue.add_followers(entity, followers)
