"""Telling news from history. The answer depends on what Kafka holds, never on when it is read."""

from collections.abc import Iterable

import msgspec

from stream_app.detection.weekdays import day_of_weekday, weekday_number
from stream_app.notify.news import DAY_S, HOUR_S, Receipt
from stream_app.notify.state import NotifierState

LEAST_LATENESS_S = 72 * HOUR_S
SAME_LOAD_S = 60  # Events of one subject that are written this close together come from one load.
FORGET_AFTER_S = 400 * DAY_S


class WatchedSubject(msgspec.Struct, array_like=True, gc=False):
    since: float  # When the stream began to watch the subject.
    seen: float  # When it last had an event, to within a month.
    loaded: float = 0.0  # When an alert or a stage of its history was last written.


def weekdays_before(moment: float, weekdays: int) -> float:
    """The start of the day that lies this many weekdays before the moment. A weekend counts as its Friday.

    >>> weekdays_before(5.5 * DAY_S, 3) / DAY_S  # From Tuesday, 6 January 1970, to the Thursday before.
    0.0
    """
    return day_of_weekday(weekday_number(int(moment // DAY_S)) - weekdays) * DAY_S


class BackfillFilter:
    """Decides whether an event is news, or history that nobody is to be paged for.

    A subject is a series, a group, a feed or an instrument. An event is history if it happened before the stream began
    to watch its subject, less the allowed lateness. Watching begins when the subject's first event is written to Kafka.

    There is one exception, for outages. Each partition has a watermark: the market time up to which its events were
    live. If a subject's first event happened after that, it is part of the backlog of an outage and not of a load of
    history, so the subject counts as watched from the time of that event.
    """

    def __init__(self, state: NotifierState, first_start: float, history_after_h: float | None, late_days: int) -> None:
        self._watches = state.table("watches", WatchedSubject)
        self._watermarks = state.table("watermarks", float)
        self._first_start = first_start
        self._history_after_h = history_after_h
        self._late_days = late_days

    def observe(self, subjects: Iterable[str], receipt: Receipt) -> None:
        """Note a signal. Most subjects have no alert for years, so it is signals that show that they are watched."""
        for subject in subjects:
            self._follow(subject, receipt, loading=False, in_market_time=True)

    def is_live(self, subject: str, receipt: Receipt, *, late: bool = False, in_market_time: bool = True) -> bool:
        """Judge an alert or a stage. Give each partition's events in order.

        An event that is written within SAME_LOAD_S of its subject's history is part of the same load, and gets the
        least allowance for lateness, unless it is flagged `late`. Only events `in_market_time` move the watermark.
        """
        watch = self._watches.get(subject)
        loading = watch is not None and not late and 0 <= receipt.written - watch.loaded < SAME_LOAD_S
        if not (is_live := self._follow(subject, receipt, loading, in_market_time)):
            self._watches.put(subject, self._watches[subject]).loaded = receipt.written
        return is_live

    def forget(self, now: float) -> None:
        self._watches.drop(*[key for key, watch in self._watches.items() if watch.seen < now - FORGET_AFTER_S])

    def _follow(self, subject: str, receipt: Receipt, loading: bool, in_market_time: bool) -> bool:
        written, happened = receipt.written, receipt.happened
        watermark = self._watermarks.get(receipt.partition, self._first_start)
        watch = self._watches.get(subject)
        live_until = self._held(receipt, watermark) if receipt.partition.startswith("stages") else watermark
        if watch is None or written < watch.since:  # Topics are read side by side, so an earlier event may come later.
            # Alerts are rare, so their watermark may be stale. That of the signals written beside them is not.
            if receipt.partition.startswith("alerts"):
                live_until = max(live_until, self._watermarks.get(receipt.partition.replace("alerts", "signals"), 0))
            is_live = happened >= self._cutoff(min(written, live_until), loading)
            self._watches.put(subject, WatchedSubject(happened if is_live else written, written))
        else:
            is_live = happened >= self._cutoff(written if loading else watch.since, loading)
            if written > watch.seen + 30 * DAY_S:
                self._watches.put(subject, watch).seen = written
        if in_market_time and (reached := happened if is_live else written) > watermark:
            self._watermarks.put(receipt.partition, reached)
            if not is_live and (held := f"{receipt.partition}/held") in self._watermarks:
                self._watermarks.put(held, reached)  # A load has begun, and the rest of it is history too.
        return is_live

    def _held(self, receipt: Receipt, watermark: float) -> float:
        """The watermark as it stood up to a day ago, by the time of writing.

        All staging partitions write to one partition of `cds.stages`. In a backlog one of them may be weeks ahead, and
        that must not make history of the others' events.
        """
        held, since = f"{receipt.partition}/held", f"{receipt.partition}/held-since"
        if receipt.written >= self._watermarks.get(since, 0) + DAY_S:
            self._watermarks.put(held, watermark)
            self._watermarks.put(since, receipt.written)
        return self._watermarks[held]

    def _cutoff(self, since: float, loading: bool) -> float:
        if self._history_after_h is not None:
            return since - self._history_after_h * HOUR_S
        least = since - LEAST_LATENESS_S
        return least if loading else min(least, weekdays_before(since, self._late_days))
