"""From Kafka's records to the numbered log of news that all receivers read. No I/O, no clock."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import msgspec

from stream_app.events.alert import RELOADED, Alert
from stream_app.events.codec import decode, encode
from stream_app.events.exposure import Exposure
from stream_app.events.stage import Stage
from stream_app.notify.backfill import LEAST_LATENESS_S, BackfillFilter
from stream_app.notify.exposures import Exposures, MoneyByCurrency, is_real_transfer
from stream_app.notify.incidents import Incidents, SeriesSeen, subjects_of
from stream_app.notify.news import DAY_S, HOUR_S, News, Receipt, Verdict, name_of, news_of
from stream_app.notify.positions import MESSAGES, POSITIONS, POSTINGS, Backlog, ReceiverPosition
from stream_app.notify.settings import NotifySettings
from stream_app.notify.state import NotifierState, numbered

KEEP_UNCONFIGURED_S = 30 * DAY_S  # A receiver that comes back within this time gets all that it missed.
_FORGET_EVERY_S = 30 * DAY_S
_FROM_ALERTS_AND_STAGES = ("names", "series", "bookings", "watermarks", "news")


@dataclass(frozen=True)
class NewsRules:
    """The settings that decide what is news, from the three sections that hold them."""

    notify: NotifySettings = field(default_factory=NotifySettings)
    late_days: int = 5
    fx: Mapping[str, float] = field(default_factory=dict)


class ReadingProgress(msgspec.Struct, kw_only=True):
    first_start: float
    history_after_h: float | None  # The setting under which the events so far were judged.
    offsets: dict[str, int] = {}  # Per partition, the next to read.
    next: int = 0  # The number of the next news.
    forgot: float = 0.0  # When old entries were last dropped from the tables.
    history: int = 0  # Alerts and transfers that were history, since the last that was news.
    history_age_s: float = 0.0  # How old the oldest of them was when it was written.


class NewsLog:
    """Give it the records up to the end of every partition, call `caught_up`, and only then let receivers read."""

    def __init__(self, state: NotifierState, rules: NewsRules, receivers: Iterable[str], now: float) -> None:
        self.state = state
        self.positions = state.table(POSITIONS, ReceiverPosition)
        self._receivers = set(receivers)
        self._gather_s = rules.notify.gather_s
        history_after_h = rules.notify.history_after_h
        self._recent_s = min(HOUR_S * history_after_h, KEEP_UNCONFIGURED_S) if history_after_h else LEAST_LATENESS_S
        for receiver in self._receivers - self.positions.keys():
            self.positions.put(receiver, ReceiverPosition(added=now, backlog=Backlog(now - self._recent_s)))

        self._progress = state.table("progress", ReadingProgress)
        stored = self._progress.get("")
        if stored is None or (history_after_h or 0) > (stored.history_after_h or 0):
            stored = self._start_over(stored, now)
        self.progress = self._progress.put("", stored)
        self.progress.history_after_h = history_after_h

        self._entries = state.table("news", News)
        self._backfill = BackfillFilter(state, self.progress.first_start, history_after_h, rules.late_days)
        self.incidents = Incidents(state, self._backfill, rules.notify.gather_s, self._append)
        self.exposures = Exposures(state, rules.fx)

    def take(self, partition: str, offset: int, written: float, value: bytes) -> Verdict | None:
        """One record. Gives the verdict on an alert or a stage. Raises InvalidEventError if it cannot be read."""
        progress = self._progress.put("", self.progress)
        progress.offsets[partition] = offset + 1
        if written > progress.forgot + _FORGET_EVERY_S:
            progress.forgot = written
            for part in (self._backfill, self.incidents, self.exposures):
                part.forget(written)

        if partition.startswith("signals"):
            signal = decode(value, SeriesSeen)
            receipt = Receipt.of(signal.time, partition, offset, written)
            self._backfill.observe(subjects_of(signal), receipt)
            self.incidents.observe(signal, receipt)
            return None
        if partition.startswith("exposures"):
            self.exposures.take_netting_set(decode(value, Exposure), written)
            return None
        event = decode(value, Stage) if partition.startswith("stages") else decode(value, Alert)
        receipt = Receipt.of(event.time, partition, offset, written)
        if isinstance(event, Stage):
            verdict = self._take_stage(event, value, receipt)
        else:
            verdict = self.incidents.take(event, value, receipt)
        if verdict == "news":
            progress.history, progress.history_age_s = 0, 0.0
        elif verdict == "history" and (isinstance(event, Stage) or RELOADED not in event.flags):
            progress.history += 1
            progress.history_age_s = max(progress.history_age_s, written - receipt.happened)
        return verdict

    def settle(self, now: float) -> None:
        """Give the news that waited for the rest of a correction. Call it when all that was written has been taken."""
        self.incidents.settle(now)
        for net, receipt in self.exposures.settle(now - self._gather_s):
            self._judge_stage(net, encode(net), receipt)

    def caught_up(self, now: float) -> None:
        """Call it once the topics have been read to their end. What was read until now is new receivers' backlog."""
        self.settle(now)
        for receiver, position in self.positions.items():
            position.configured = position.configured or now
            if position.backlog and position.backlog.end is None:
                position.backlog.end = self.progress.next
            self.positions.put(receiver, position)

    def since(self, number: int) -> Iterator[News]:
        """The news from this number on, as far as it is kept. Finish with it before taking another record."""
        oldest = next(iter(self._entries.values()), None)
        for each in range(max(number, oldest.number), self.progress.next) if oldest else ():
            if news := self._entries.get(numbered(each)):
                yield news

    def exposure(self, name: str) -> MoneyByCurrency:
        facts = self.incidents.names.get(name)
        return self.exposures.of(name, facts.entity if facts else name)  # Netting sets carry only today's name.

    def trim(self, now: float) -> None:
        """Drop the news that no receiver is owed and no new one would be, and the receivers that are long gone."""
        for receiver, position in list(self.positions.items()):
            if receiver in self._receivers:
                if position.configured < now - DAY_S:
                    self.positions.put(receiver, position).configured = now
            elif 0 < position.configured < now - KEEP_UNCONFIGURED_S:
                self.positions.drop(receiver)
                self.state.empty(MESSAGES.format(receiver), POSTINGS.format(receiver))
        done = []
        for key, news in self._entries.items():
            is_recent = news.written >= now - max(self._recent_s, LEAST_LATENESS_S)
            if is_recent or any(news.number >= each.next and each.is_owed(news) for each in self.positions.values()):
                break
            done.append(key)
        self._entries.drop(*done)

    def why_silent(self) -> str | None:
        """What to tell an operator if the latest alerts were all history."""
        if not (count := self.progress.history):
            return None
        hours = 24 * (round(self.progress.history_age_s / DAY_S) + 1)
        return (
            f"sent nothing for the latest alerts and transfers ({count:,}): they are history, dated up to "
            f"{self.progress.history_age_s / DAY_S:,.0f} days before they were written. That is as it should be when "
            f"history is loaded. To have them sent, as on the demo, set notify.history_after_h = {hours} "
            f"(CDS_ALARM_NOTIFY__HISTORY_AFTER_H={hours}) and start the notifier again"
        )

    def _start_over(self, stored: ReadingProgress | None, now: float) -> ReadingProgress:
        """Read the topics from their start: for the first time, after an upgrade, or to judge history anew."""
        self.state.empty(*_FROM_ALERTS_AND_STAGES, *map(POSTINGS.format, self.positions))
        for receiver, position in self.positions.items():
            refused = position.backlog.refused if position.backlog and not position.configured else set()
            position.backlog = Backlog(position.added - self._recent_s, dict(position.offsets), refused)
            position.next = position.digest_next = 0
            self.positions.put(receiver, position)
        first_start = min([stored.first_start if stored else now, *(each.added for each in self.positions.values())])
        return ReadingProgress(first_start=first_start, history_after_h=None)

    def _take_stage(self, event: Stage, json: bytes, receipt: Receipt) -> Verdict:
        if self.exposures.is_copy(event):
            return "copy"
        verdict: Verdict = "routine"  # Also of the events of a restatement, whose net result is judged later.
        for net, at in self.exposures.take_stage(event, receipt):
            judged = self._judge_stage(net, json if net is event else encode(net), at)
            verdict = judged if net is event else verdict
        return verdict

    def _judge_stage(self, net: Stage, json: bytes, receipt: Receipt) -> Verdict:
        is_live = self._backfill.is_live(f"instrument:{net.instrument}", receipt)
        if not is_real_transfer(net):
            return "routine"
        # Quotes cannot put an instrument in stage 3, so a move to it is never the work of a reload.
        is_reloaded = net.restated and net.stage != 3 and self.incidents.is_reloading(name_of(net), receipt.written)
        if is_reloaded or not is_live:
            return "history"
        self._append(news_of(json, receipt, name_of(net), "events", "pages", "people"))
        return "news"

    def _append(self, news: News) -> None:
        news.number = self.progress.next
        self._entries.put(numbered(news.number), news)
        self._progress.put("", self.progress).next += 1
