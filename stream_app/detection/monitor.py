"""Quotes in, alerts out, for any subset of the entities."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from stream_app.arrays import Floats
from stream_app.detection import kernel, rules, state
from stream_app.detection.alerts import build_alert
from stream_app.detection.kernel import CLOSING, LOGGED, UNSAVED, UNSHOWN, URGENT
from stream_app.detection.market import Market
from stream_app.detection.peers import NAMES, PART_SIZE, DayPart
from stream_app.detection.row import FROZEN, ROW, SILENT
from stream_app.detection.settings import DetectionSettings
from stream_app.detection.signals import build_signals
from stream_app.detection.table import SeriesTable
from stream_app.events.alert import Alert
from stream_app.events.batch import QUOTE, QuoteBatch
from stream_app.events.labels import Series
from stream_app.events.review import Review
from stream_app.events.signal import Signal
from stream_app.events.times import day_of, parse_time
from stream_app.pricing.pricer import Pricer


class Monitor:
    """Its alerts depend on each entity's quotes and on the market alone, not on batches or on the other entities."""

    def __init__(self, settings: DetectionSettings, market: Market, pricer: Pricer) -> None:
        self._market, self._pricer = market, pricer
        self._table = SeriesTable(settings, market)
        self._day: int | None = None
        self._log = np.zeros(kernel.LOG_SIZE + 1, ROW)
        self._spare = np.zeros(1, QUOTE)
        self._counts = np.zeros(LOGGED + 1, np.int64)
        self._peers_day, self._peers = -1, np.empty(0)
        self._next_snapshot = 0

    def __len__(self) -> int:
        return len(self._table.series)

    def holds(self, series: Series) -> bool:
        return series in self._table

    def observe(self, batch: QuoteBatch) -> list[Alert]:
        """Takes priced quotes of one day, in the order of their arrival: the open day, or an earlier one."""
        if not len(batch):
            return []
        table = self._table
        quotes = batch.rows if batch.rows.flags.carray else batch.rows.copy()  # Another layout would be compiled anew.
        day = day_of(quotes[0]["time"])
        if self._day is None:
            self._day = day
        links = table.links(batch.labels)
        alerts: list[Alert] = []
        done = 0
        while done < len(quotes):
            done = kernel.observe(
                *(quotes, self._spare, done, self._day, links, self._peer_indices(day)),
                *(table.rows, table.histories, table.marks, self._log, self._counts),
            )
            if self._counts[LOGGED]:
                alerts += self._drain_log()
            elif done < len(quotes):
                label, time = int(quotes[done]["label"]), int(quotes[done]["time"])
                if not table.relink(label, time):
                    self._counts[kernel.LATE] += 1
                    done += 1
        return alerts

    def close_day(self) -> tuple[DayPart, list[Alert]]:
        """The open day is over: this monitor's part of the market's move, and the alerts that waited for the close."""
        if self._day is None:
            return {}, []
        table = self._table
        alerts = self._sweep(
            lambda start: kernel.close_day(start, table.rows, table.histories, table.marks, self._log, self._counts)
        )
        parts = np.zeros((len(table.groups), PART_SIZE), np.int64)
        entities = len(table.entities)
        kernel.tally(self._day, table.rows, np.full(entities, -1), np.zeros(entities, np.bool_), parts)
        return {table.groups[group]: parts[group].tolist() for group in parts[:, NAMES].nonzero()[0].tolist()}, alerts

    def open_day(self, day: int) -> list[Alert]:
        """The market must have closed all days before `day`. Reports the feeds that have fallen silent."""
        self._day, self._peers_day = day, -1
        table = self._table
        return self._sweep(lambda start: kernel.open_day(start, day, table.rows, table.marks, self._log, self._counts))

    def closing_signals(self) -> Iterator[Signal]:
        """Those that have become due since the last call. Read them before the monitor moves on."""
        table = self._table
        due = self._take(self._marked(CLOSING), CLOSING | UNSHOWN | URGENT).tolist()
        # A tenor's close changes the term structure of those that closed before it.
        again = {
            j
            for i in due
            if len(table.entities[table.series[i].entity]) > 1
            for j in table.curve_of(table.series[i])
            if table.rows[j]["day"] == table.rows[i]["day"] and table.rows[j]["judged"]
        }
        return build_signals(table, np.array(sorted(again.union(due)), np.int64), self._pricer, closing=True)

    def snapshots(self, limit: int) -> list[Signal]:
        """Signals of the series that changed since their last one: those with new alerts, then the others in turn."""
        urgent = self._take(self._marked(URGENT)[:limit], UNSHOWN | URGENT)
        waiting = self._marked(UNSHOWN)
        waiting = np.roll(waiting, -waiting.searchsorted(self._next_snapshot))[: limit - len(urgent)]
        if len(waiting):
            self._next_snapshot = int(waiting[-1]) + 1
        due = np.concatenate([urgent, self._take(waiting, UNSHOWN)])
        return list(build_signals(self._table, due, self._pricer, closing=False))

    def rebase(self, review: Review) -> list[Alert]:
        """Makes the present level the baseline of all the entity's series. A review that comes again does nothing."""
        table, time = self._table, parse_time(review.time)
        alerts = []
        for i in table.entities.get(review.entity, ()):
            row, series = table.rows[i], table.series[i]
            if time <= row["rebased_at"]:
                continue
            row["rebased_at"] = time
            table.marks[i] |= UNSAVED | UNSHOWN | URGENT
            rules.rebase(row)
            if row["alarm"]:
                why = f"{review.author} accepted the present level of {series.entity} {series.tenor} as its baseline."
                when = max(time, int(row["seen_at"]))
                alerts.append(build_alert(kernel.CLEARED, when, series, table.groups[row["group"]], row, why))
                row["alarm"] = False
                table.apply_settings(i)
        return alerts

    def changed_state(self) -> dict[str, bytes]:
        """The state of each entity that has changed since the last call."""
        return state.save_changed(self._table)

    def restore(self, stored: Mapping[str, bytes], day: int | None) -> None:
        """For a new monitor, whose market has closed the days before its open `day`."""
        state.load(self._table, stored)
        self._day = day

    def take_counts(self) -> dict[str, int]:
        """The quotes that were dropped since the last call, by reason."""
        counts = dict(zip(kernel.COUNTS, self._counts[:LOGGED].tolist(), strict=True))
        self._counts[:LOGGED] = 0
        return counts

    def census(self) -> dict[str, int]:
        """Each series counts once: as in alarm, else by the fault of its feed, else as calm or warming up."""
        rows = self._table.rows
        ready = rows["ready"].copy()
        unsure = (~ready).nonzero()[0]  # Their latest day may complete the warm-up.
        ready[unsure] = self._table.appraised(unsure)["ready"]
        kinds = {
            "alarm": rows["alarm"],
            "silent": rows["outage_at"][:, SILENT] > 0,
            "frozen": rows["outage_at"][:, FROZEN] > 0,
            "calm": ready,
            "warming-up": ~ready,
        }
        first = np.argmax(list(kinds.values()), axis=0)
        return dict(zip(kinds, np.bincount(first, minlength=len(kinds)).tolist(), strict=True))

    def _peer_indices(self, day: int) -> Floats:
        groups = self._table.groups
        if day != self._peers_day:
            self._peers_day, self._peers = day, np.array([self._market.index_before(group, day) for group in groups])
        elif new := groups[len(self._peers) :]:
            self._peers = np.append(self._peers, [self._market.index_before(group, day) for group in new])
        return self._peers

    def _sweep(self, run_from: Callable[[int], int]) -> list[Alert]:
        alerts, done = [], 0
        while done < len(self):
            done = run_from(done)
            alerts += self._drain_log()
        return alerts

    def _drain_log(self) -> list[Alert]:
        table, alerts = self._table, []
        for row in self._log[: self._counts[LOGGED]]:
            i, report, time = int(row["number"]), int(row["reported"]), int(row["reported_at"])
            alerts.append(build_alert(report, time, table.series[i], table.groups[row["group"]], row))
            table.marks[i] |= UNSHOWN | URGENT
            if report == kernel.CLEARED:
                table.apply_settings(i)
        self._counts[LOGGED] = 0
        return alerts

    def _marked(self, bit: int) -> NDArray[np.int64]:
        return (self._table.marks & bit).nonzero()[0]

    def _take(self, which: NDArray[np.int64], bits: int) -> NDArray[np.int64]:
        self._table.marks[which] &= 0xFF ^ bits
        return which
