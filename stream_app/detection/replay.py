"""One monitor and its market, driven through the days as a worker drives them."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from stream_app.compiled import expect
from stream_app.detection.feeds import FeedCheck, Feeds
from stream_app.detection.market import NEVER, Market
from stream_app.detection.monitor import Monitor
from stream_app.detection.settings import DetectionSettings
from stream_app.downgrade.facts import Fact
from stream_app.events.alert import Alert
from stream_app.events.batch import QuoteBatch
from stream_app.events.signal import MarketSignal, Signal
from stream_app.events.times import DAY
from stream_app.pricing.pricer import Pricer

MonitorEvent = Alert | Signal | MarketSignal

_INTERPRETED_US = 500  # What the kernel takes for a daily quote as plain Python.


class Replay:
    def __init__(
        self, settings: DetectionSettings, pricer: Pricer, signals: bool = False, facts: Iterable[Fact] = ()
    ) -> None:
        """`facts` are ratings and share prices. Each is used only from its own time on."""
        self._settings, self._signals = settings, signals
        self.market, self.feeds = Market(settings), Feeds()
        self.monitor = Monitor(settings, self.market, pricer, signals)
        self.monitor.add_facts(facts)
        self._day: int | None = None

    def add_facts(self, facts: Iterable[Fact]) -> list[MonitorEvent]:
        """For those that come after some quotes."""
        events = self._with_closes(self.monitor.add_facts(facts))
        return events + self._close_before(self.market.before) if self.monitor.has_revisions else events

    def close_through(self, day: int) -> list[MonitorEvent]:
        """Ends the open day, unless it is after `day`. All its quotes must have been fed."""
        if self._day is None or not self.market.before <= self._day <= day:
            return []
        return self._close_before(self._day + 1)

    def feed(self, batch: QuoteBatch) -> list[MonitorEvent]:
        """Takes priced quotes of any number of days. In time order, they give no alert that is later withdrawn."""
        expect(_INTERPRETED_US * len(batch))
        days = batch.rows["time"] // DAY
        events: list[MonitorEvent] = []
        for start, end in pairwise([*np.diff(days, prepend=-1).nonzero()[0].tolist(), len(days)]):
            day = int(days[start])
            if self._day is None or day > self._day:
                events += self._close_before(day)
                self.monitor.settle()
                events += self.monitor.open_day(day, self.feeds)
                self._day = day
            events += self._with_closes(self.monitor.observe(batch.take(slice(start, end))).alerts)
        if self.monitor.has_revisions:
            events += self._close_before(self.market.before)
        return events

    def finish(self, today: int | None = None) -> list[MonitorEvent]:
        """Closes the last day, as the wall clock does in the stream, unless it is `today` or later."""
        events = self.close_through(NEVER if today is None else today - 1)
        return [*events, *self.monitor.snapshots(len(self.monitor))] if self._signals else events

    def through(self, batches: Iterable[QuoteBatch], today: int | None = None) -> Iterator[MonitorEvent]:
        """Feeds all the batches, and finishes."""
        for batch in batches:
            yield from self.feed(batch)
        yield from self.finish(today)

    def _close_before(self, day: int) -> list[MonitorEvent]:
        events = self._with_closes(self.monitor.close_days(day))
        while True:  # An alarm that is revised changes the market's count of names in alarm.
            report = self.monitor.report(day, with_history=True)
            self.market.add(report.moves.parts())
            self.feeds.add(0, report.feeds, 0)
            change = self.market.close_before(day)
            events += [*change.alerts, *(change.signals if self._signals else ())]
            events += self._with_closes(self.monitor.rejudge(change.first_day, with_history=True))
            if not self.monitor.has_revisions:
                return events + FeedCheck(self._settings, self.market).alerts(self.feeds)

    def _with_closes(self, alerts: list[Alert]) -> list[MonitorEvent]:
        return [*alerts, *self.monitor.closing_signals()] if self._signals else [*alerts]
