"""One monitor and its market, driven through the days as a worker drives them."""

from itertools import pairwise

import numpy as np

from stream_app.detection.market import Market
from stream_app.detection.monitor import Monitor
from stream_app.detection.settings import DetectionSettings
from stream_app.events.alert import Alert
from stream_app.events.batch import QuoteBatch
from stream_app.events.signal import MarketSignal, Signal
from stream_app.events.times import DAY
from stream_app.pricing.pricer import Pricer

Output = Alert | Signal | MarketSignal


class Replay:
    def __init__(self, settings: DetectionSettings, pricer: Pricer, signals: bool = False) -> None:
        self._market = Market(settings)
        self.monitor = Monitor(settings, self._market, pricer)
        self._signals = signals
        self._day: int | None = None

    def feed(self, batch: QuoteBatch) -> list[Output]:
        """Takes priced quotes in time order, of any number of days."""
        days = batch.rows["time"] // DAY
        events: list[Output] = []
        for start, end in pairwise([*np.diff(days, prepend=-1).nonzero()[0].tolist(), len(days)]):
            day = int(days[start])
            if self._day is None or day > self._day:
                events += self._close_day()
                events += self.monitor.open_day(day)
                self._day = day
            events += self.monitor.observe(batch.take(slice(start, end)))
            if self._signals:
                events += self.monitor.closing_signals()
        return events

    def finish(self) -> list[Output]:
        """The last day stays open, as it does in the stream, so all that can be left is snapshots."""
        return [*self.monitor.snapshots(len(self.monitor))] if self._signals else []

    def _close_day(self) -> list[Output]:
        if self._day is None:
            return []
        part, alerts = self.monitor.close_day()
        market_alerts, market_signals = self._market.close(self._day, [part])
        if not self._signals:
            return [*alerts, *market_alerts]
        return [*alerts, *self.monitor.closing_signals(), *market_alerts, *market_signals]
