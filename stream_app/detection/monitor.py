"""Quotes in, alerts out, for any subset of the entities."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from stream_app.detection import counters, kernel, rules
from stream_app.detection.alerts import build_alert
from stream_app.detection.counters import ACCEPTED, DROP_REASONS, FAULTY, NEWEST, UNUSED
from stream_app.detection.detector import with_attributes
from stream_app.detection.feeds import FeedCounts, FeedReport, Feeds
from stream_app.detection.journal import ENTRY, SPARE_DAYS, open_from
from stream_app.detection.judge import Judge, Which
from stream_app.detection.judging import CLEARED, OUTAGE, assess
from stream_app.detection.kernel import (
    CLOSES,
    EARLIEST,
    FIRST_OF_DAY,
    FIRSTS,
    MISSING,
    SETTLE,
    TOO_LATES,
    TOUCHED,
    UNSAVED,
    UNSHOWN,
    URGENT,
)
from stream_app.detection.market import NEVER, Market
from stream_app.detection.outlook import Outlook, main_series, outlooks
from stream_app.detection.peers import MOVE, Moves, moves_of
from stream_app.detection.row import FROZEN, SILENT
from stream_app.detection.settings import DetectionSettings
from stream_app.detection.signals import build_signals
from stream_app.detection.silence import newly_silent
from stream_app.detection.state import Progress, StateStore
from stream_app.detection.table import NameStatus, SeriesTable
from stream_app.detection.weekdays import day_of_weekday, weekday_number
from stream_app.downgrade.facts import Fact
from stream_app.events.alert import RELOADED, RETIRED, Alert
from stream_app.events.batch import QuoteBatch
from stream_app.events.labels import Label, Series
from stream_app.events.review import Review
from stream_app.events.signal import Signal
from stream_app.events.times import DAY, close_of, format_time, parse_time
from stream_app.pricing.pricer import Pricer


class Observed(NamedTuple):
    alerts: list[Alert]
    too_late: NDArray[np.int64]  # The positions in the batch of the quotes whose days are settled.


class OpenSpan(NamedTuple):
    earliest: int  # A quote before this time is too late.
    last_day: int


class MarketReport(NamedTuple):
    """What a monitor has to tell the market since its last report."""

    moves: Moves
    feeds: dict[str, FeedReport]


class Monitor:
    """Once all quotes have come, its standing alarms depend on each entity's quotes and on the market alone.

    It has no clock. Its caller opens and closes the days, carries its reports to the market, and has it judge again
    when the market has changed.
    """

    def __init__(self, settings: DetectionSettings, market: Market, pricer: Pricer, signals: bool = True) -> None:
        self._late_days, self._pricer = settings.late_days, pricer
        self._table = SeriesTable(settings)
        self._judge = Judge(self._table, market, settings.late_days, signals)
        self._store = StateStore(self._table)
        self._progress = Progress()
        self._day = 0
        self.window_start = 0  # Quotes of earlier days are history.
        self._far_day = NEVER
        self._drops_taken = np.zeros(len(DROP_REASONS), np.int64)
        self._next_snapshot = 0
        self._retired: set[str] = set()
        self.has_revisions = False  # A day that it has reported may have changed since.

    def __len__(self) -> int:
        return len(self._table)

    def holds(self, series: Series) -> bool:
        return series in self._table

    def entities(self) -> list[str]:
        return list(self._table.entities)

    def status(self, entity: str) -> NameStatus | None:
        return self._table.statuses.get(entity)

    def open_spans(self, coming: Mapping[Series, Collection[int]]) -> dict[Series, OpenSpan]:
        """For each series, as it will be once it has had quotes on its `coming` days. Those of history do not count."""
        table, spans = self._table, {}
        known = {table.series[i]: i for own in table.entities.values() for i in own}
        for series in known.keys() | coming.keys():
            new_times = [day * DAY for day in coming.get(series, ()) if day >= self.window_start]
            i = known.get(series)
            times = sorted(new_times if i is None else [*new_times, *table.journal(i)["time"].tolist()])
            earliest = 0 if i is None else int(table.settled["seen_at"][i])
            if earliest or len(new_times) > self._late_days + SPARE_DAYS + 1:  # Else none of its days is settled.
                entries = np.zeros(len(times), ENTRY)
                entries["time"] = times
                earliest = max(earliest, open_from(entries, self._late_days))
            spans[series] = OpenSpan(earliest, times[-1] // DAY if times else 0)
        return spans

    def retired(self) -> set[str]:
        return self._retired

    def totals(self) -> tuple[int, int]:
        """How many quotes it has accepted, and how many dropped."""
        counts = self._table.counters
        return int(counts[:, ACCEPTED].sum()), int(counts[:, : len(DROP_REASONS)].sum())

    @property
    def reported_before(self) -> int:
        return self._progress.reported_before

    def observe(self, batch: QuoteBatch, arrived: int = 0) -> Observed:
        """Takes priced quotes of any days. Of two for one series, source and time, the later in the batch holds.

        Those from before the window are history: they wait in their journals for `rejudge(with_history=True)`.
        """
        table, alerts, done = self._table, list[Alert](), 0
        quotes = batch.rows if batch.rows.flags.carray else batch.rows.copy()  # Another layout would be compiled anew.
        outcomes, links, pool = np.empty(len(quotes), np.int64), table.links(batch.labels), table.pool
        pool[EARLIEST], pool[FIRSTS], pool[TOO_LATES] = NEVER, 0, 0
        while True:
            done = kernel.insert(
                *(quotes, done, arrived, self._late_days, self.window_start, self._far_day, links, table.source_order),
                *(table.rows, table.settled, table.places, table.marks, table.entries, pool, table.touched),
                *(outcomes, table.counters),
            )
            if done == len(quotes):
                break
            label = int(quotes[done]["label"])
            if pool[MISSING]:
                table.make_room(int(pool[MISSING]))
                pool[MISSING] = 0
            elif not table.is_linked(label, int(quotes[done]["time"])):
                table.link(batch.take(slice(done, None)), lambda: alerts.extend(self._judge_touched()))
            else:
                alerts.extend(self._judge_touched())
                table.regroup(int(links[label]["row"]), int(links[label]["group"]))
        if pool[FIRSTS]:
            firsts = outcomes == FIRST_OF_DAY
            self._count_names(links["source"][quotes["label"][firsts]], quotes["time"][firsts] // DAY)
        self.has_revisions |= int(pool[EARLIEST]) < self._progress.reported_before
        too_late = (outcomes == counters.TOO_LATE).nonzero()[0] if pool[TOO_LATES] else outcomes[:0]
        return Observed(alerts + self._judge_touched(), too_late)

    def _count_names(self, sources: NDArray[np.int32], days: NDArray[np.int64]) -> None:
        for (source, day), names in Counter(zip(sources.tolist(), days.tolist(), strict=True)).items():
            quoted = self._progress.unreported_names.setdefault(source, {})
            quoted[day] = quoted.get(day, 0) + names

    def add_facts(self, facts: Iterable[Fact]) -> list[Alert]:
        """Takes ratings and share prices of any names and days, in any order. Each counts from its own time.

        The days of a name that are still open to late quotes are judged again. Its settled days stay as they are.
        """
        table, outdated = self._table, []
        for entity, time in table.facts.add(facts).items():
            for i in table.entities.get(entity, ()):
                table.marks[i] |= UNSHOWN | UNSAVED
                if table.places[i]["last_day"] >= time // DAY:
                    outdated.append(i)
                    self.has_revisions |= time // DAY < self._progress.reported_before
        which = np.array(outdated, np.int64)
        table.places["rewind"][which] = True
        return self._judge.judge(which[~table.places["deferred"][which]], self._far_day)

    def count_dropped(self, label: Label, reason: int) -> None:
        """For a quote that the caller has set aside."""
        source = self._table.source_id(label.source)
        counters.count_dropped(self._table.counters, source, reason, 1)

    def _set_day(self, day: int) -> None:
        self._day, weekday = day, weekday_number(day)
        self.window_start = day_of_weekday(weekday - self._late_days - 1)
        self._far_day = day_of_weekday(weekday + self._late_days + 1)

    def open_day(self, day: int, feeds: Feeds) -> list[Alert]:
        """The market must have closed all days before `day`. Gives the alerts of the series that have fallen silent."""
        self._set_day(day)
        table, alerts = self._table, []
        for i, deadline in newly_silent(table, feeds, day):
            row = table.rows[i]
            row["outage_at"][SILENT], row["silent_after"] = close_of(deadline), row["time"]
            alerts.append(
                table.episodes_of(i, "silent").send(0, build_alert(table, OUTAGE + SILENT, close_of(deadline), row))
            )
            table.marks[i] |= UNSAVED | UNSHOWN | URGENT
        return alerts

    def unclosed(self, before_day: int, quiet_since: int | None = None) -> Which:
        """The series that `close_days` would deal with."""
        places = self._table.places
        due = (places["closed_day"] < places["last_day"]) & (places["last_day"] < before_day)
        if quiet_since is not None:
            due = (due | places["paused"]) & (places["arrived"] <= quiet_since)
        return due.nonzero()[0]

    def close_days(self, before_day: int, quiet_since: int | None = None) -> list[Alert]:
        """Ends each series' latest day if that is before `before_day`, and gives the alerts that waited for it.

        With `quiet_since`, a time by the wall clock, it leaves out the series that have had a quote since.
        """
        places, which = self._table.places, self.unclosed(before_day, quiet_since)
        if not len(which):
            return []
        if quiet_since is not None:
            places["paused"][which] = False
        places["closed_day"][which] = np.minimum(places["last_day"][which], before_day - 1)
        self._table.marks[which] |= UNSAVED
        self.has_revisions |= bool((places["last_day"][which] < self._progress.reported_before).any())
        return self._judge.judge(which[~places["deferred"][which]], self._far_day)

    def report(self, before_day: int, with_history: bool = False) -> MarketReport:
        """The changes to its part in the days before `before_day`. History that waits is left out, unless asked for."""
        table, progress = self._table, self._progress
        places, before_day = table.places, max(before_day, progress.reported_before)
        if with_history and places["deferred"].any():
            self._judge.run((places["deferred"] & places["unreported"]).nonzero()[0], CLOSES, before_day)
        has_news = np.zeros(len(places), bool)
        has_news[places["first_sibling"][places["unreported"]]] = True
        which = (has_news[places["first_sibling"]] & (with_history | ~places["deferred"])).nonzero()[0]
        moves = np.empty(2 * places["length"][which].sum(), MOVE)
        moves = moves[: kernel.report(which, before_day, table.rows, table.settled, places, table.entries, moves)]
        table.marks[moves["entity"]] |= UNSAVED
        progress.reported_before, self.has_revisions = before_day, self.has_revisions and not with_history
        return MarketReport(
            moves_of(moves, lambda i: table.series[i].entity, table.groups.__getitem__), self._feed_reports()
        )

    def _feed_reports(self) -> dict[str, FeedReport]:
        table, names = self._table, self._progress.unreported_names
        recent = table.counters[:, UNUSED : FAULTY + 1]
        np.minimum(recent, max(20, 4 * len(table)), out=recent)  # So that a mended feed is soon seen to be.
        series = np.bincount(table.rows["source"][table.rows["accepted"] > 0], minlength=len(table.sources)).tolist()
        reports = {}
        for source, counts in enumerate(table.counters.tolist()):
            if any(counts) or source in names:
                dropped = {reason: count for reason, count in zip(DROP_REASONS, counts, strict=False) if count}
                totals = FeedCounts(
                    counts[ACCEPTED], dropped, counts[NEWEST], counts[UNUSED], counts[FAULTY], series[source]
                )
                reports[table.sources[source]] = FeedReport(totals, names.pop(source, {}))
        return reports

    def settle(self) -> None:
        """Makes final the days that are past the window. Call it after a report, which has then covered them."""
        places = self._table.places
        is_due = (places["length"] > self._late_days + SPARE_DAYS) & ~places["deferred"] & ~places["rewind"]
        self._judge.run(is_due.nonzero()[0], SETTLE, self._progress.reported_before)

    def rejudge(self, changed_day: int = NEVER, with_history: bool = False) -> list[Alert]:
        """Judges again the series with quotes after `changed_day`, on which the market is no longer what it was."""
        places = self._table.places
        outdated = places["last_day"] > changed_day
        if not (outdated | places["deferred"]).any():
            return []
        places["rewind"] |= outdated
        self._table.marks[outdated] |= UNSAVED
        which = outdated | places["deferred"] if with_history else outdated & ~places["deferred"]
        alerts = self._judge.judge(which.nonzero()[0], self._far_day)
        self.has_revisions |= bool(alerts)
        return alerts

    def waiting_history(self) -> int:
        """The number of quotes in the journals that wait for `rejudge(with_history=True)`."""
        return int(self._table.places["length"][self._table.places["deferred"]].sum())

    def closing_signals(self) -> Iterator[Signal]:
        """Those that have become due since the last call. Read them before the monitor moves on."""
        table, closes = self._table, self._judge.take_closes()
        for part in closes:
            numbers = part["number"]
            self._take(numbers[part["reported_at"] == table.rows["seen_at"][numbers]], UNSHOWN | URGENT)
        return build_signals(table, closes, self._pricer, closing=True) if closes else iter(())

    def snapshots(self, limit: int) -> list[Signal]:
        """Signals of the series that changed since their last one: those with new alerts, then the others in turn."""
        urgent = self._take(self._marked(URGENT)[:limit], UNSHOWN | URGENT)
        waiting = self._marked(UNSHOWN)
        waiting = np.roll(waiting, -waiting.searchsorted(self._next_snapshot))[: limit - len(urgent)]
        if len(waiting):
            self._next_snapshot = int(waiting[-1]) + 1
        due = np.concatenate([urgent, self._take(waiting, UNSHOWN)])
        due = due[self._table.rows["accepted"][due] > 0]
        appraised = self._judge.appraised(due, close_of(self._day))
        return list(build_signals(self._table, [appraised], self._pricer, closing=False))

    def outlooks(self, day: int) -> list[Outlook]:
        """Each recently quoted name as it stands at the close of `day`. It must have had no later quote."""
        which = main_series(self._table, day)
        return list(outlooks(self._table, self._judge.appraised(which, close_of(day)))) if len(which) else []

    def rebase(self, review: Review) -> list[Alert]:
        """Makes the present level the baseline of all the entity's series. A review that comes again does nothing.

        The quotes so far become final, since the analyst's decision rests on them.
        """
        table, time = self._table, parse_time(review.time)
        which = [i for i in table.entities.get(review.entity, ()) if time > table.rows[i]["rebased_at"]]
        alerts = self._judge.judge(np.array(which, np.int64), self._far_day)
        for i in which:
            row, series = table.rows[i], table.series[i]
            row["rebased_at"] = time
            table.marks[i] |= UNSAVED | UNSHOWN | URGENT
            if row["accepted"]:
                assess(with_attributes(row), float(row["level"]), table.facts.data, max(time, int(row["time"])))
            rules.rebase(row)
            if row["alarm"]:
                why = f"{review.author} accepted the present level of {series.entity} {series.tenor} as its baseline."
                row["reloaded"] = False
                cleared = build_alert(table, CLEARED, max(time, int(row["seen_at"])), row, why)
                alerts.append(table.episodes_of(i, "raised").send(int(row["alarms"]), cleared))
                row["alarm"] = False
            table.settle_now(i)
            table.apply_settings(i)
        return alerts

    def forget_history(self, entity: str, load: str) -> list[Alert]:
        """Starts the entity afresh, for the history that `load` brings. Its standing episodes are withdrawn.

        Its moves so far stay in the market: the caller has the record of those, and takes them back.
        """
        table, alerts = self._table, []
        status = table.statuses.setdefault(entity, NameStatus())
        for i in table.entities.get(entity, ()):
            status.fixed_day = max(status.fixed_day, int(table.places[i]["fixed_day"]))
            for episodes in table.episodes.get(i, {}).values():
                alerts += episodes.withdraw_standing(format_time(table.rows[i]["time"]), "its history was replaced")
        status.generation, status.load = max(status.generation + 1, parse_time(load)), load
        table.remove(entity)
        return [replace(alert, flags=(*alert.flags, RELOADED)) for alert in alerts]

    def set_retired(self, entity: str, retired: bool) -> list[Alert]:
        """Retiring a name ends its episodes and forgets its series. If it comes back, it warms up again."""
        table, alerts = self._table, []
        if retired or entity in table.statuses:
            table.statuses.setdefault(entity, NameStatus()).retired = retired
            table.unsaved_entities.add(entity)
        self._retired.discard(entity)
        if retired:
            self._retired.add(entity)
            for i in table.entities.get(entity, ()):
                why = f"{entity} {table.series[i].tenor} is retired, and no longer watched."
                for episodes in table.episodes.get(i, {}).values():
                    alerts += episodes.end_standing(format_time(table.rows[i]["time"]), why, RETIRED)
            table.remove(entity)
        return alerts

    def prepare_state(self, most: int) -> bool:
        """Does part of the next `changed_state` now, for up to `most` series. False once it has been through them all.

        The monitor may go on in between. `changed_state` is then left with only the series that have changed again.
        """
        return self._store.prepare(most)

    def changed_state(self) -> dict[str, bytes]:
        """What has changed since the last call, by key. An empty value deletes its key."""
        return self._store.save_changed(self._progress)

    def restore(self, stored: Mapping[str, bytes], day: int | None) -> None:
        """For a new monitor, whose open day is `day`."""
        if day is not None:
            self._set_day(day)
        self._progress, self.has_revisions = self._store.load(stored, day), True
        self._retired = {entity for entity, status in self._table.statuses.items() if status.retired}
        self.take_counts()

    def take_counts(self) -> dict[str, int]:
        """The quotes that were dropped since the last call, by reason."""
        before, self._drops_taken = self._drops_taken, self._table.counters[:, : len(DROP_REASONS)].sum(axis=0)
        return dict(zip(DROP_REASONS, (self._drops_taken - before).tolist(), strict=True))

    def census(self) -> dict[str, int]:
        """Each series counts once: as in alarm, else by the fault of its feed, else as calm or warming up."""
        rows = self._table.rows
        ready, quoted = rows["ready"].copy(), rows["accepted"] > 0
        unsure = (quoted & ~ready).nonzero()[0]  # Their latest day may complete the warm-up.
        ready[unsure] = self._judge.appraised(unsure, 0)["ready"]
        kinds = {
            "alarm": rows["alarm"],
            "silent": rows["outage_at"][:, SILENT] > 0,
            "frozen": rows["outage_at"][:, FROZEN] > 0,
            "calm": ready,
            "warming-up": ~ready,
        }
        first = np.argmax(list(kinds.values()), axis=0)[quoted]
        return dict(zip(kinds, np.bincount(first, minlength=len(kinds)).tolist(), strict=True))

    def _judge_touched(self) -> list[Alert]:
        pool = self._table.pool
        which, pool[TOUCHED] = self._table.touched[: pool[TOUCHED]].copy(), 0
        self._take(which, kernel.UNJUDGED)
        return self._judge.judge(which[~self._table.places["deferred"][which]], self._far_day)

    def _marked(self, bit: int) -> Which:
        return (self._table.marks & bit).nonzero()[0]

    def _take(self, which: Which, bits: int) -> Which:
        self._table.marks[which] &= 0xFF ^ bits
        return which
