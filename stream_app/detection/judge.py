"""Runs the kernel over some series, and turns what it logs into alerts and closes."""

from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from stream_app.arrays import Rows
from stream_app.detection import kernel
from stream_app.detection.alerts import build_alert, episode_number, standing_alert
from stream_app.detection.detector import Row
from stream_app.detection.episodes import episodes_of
from stream_app.detection.journal import ENTRY, SPARE_DAYS
from stream_app.detection.judging import CLOSED, LOGGED, REPORTS, REVISED, RUN_SIZE, UNCLOSED, WANTS_CLOSES, Context
from stream_app.detection.kernel import LIVE, UNSHOWN, URGENT
from stream_app.detection.market import Market
from stream_app.detection.row import ROW
from stream_app.detection.table import SeriesTable
from stream_app.detection.weekdays import day_of_weekday, weekday_number
from stream_app.events.alert import Alert, AlertKind
from stream_app.events.times import DAY, format_time

Which = NDArray[np.int64]

_LOG_ROWS = 512
_REVISABLE: tuple[AlertKind, ...] = ("raised", "frozen")


class Judge:
    def __init__(self, table: SeriesTable, market: Market, late_days: int, with_closes: bool) -> None:
        self._table, self._market, self._late_days = table, market, late_days
        self._log = np.zeros(_LOG_ROWS, ROW)
        self._run = np.zeros(RUN_SIZE, np.int64)
        self._run[WANTS_CLOSES] = with_closes
        self._spare = np.zeros(1, ENTRY)
        self._closes: list[Rows] = []
        self._columns = (0, 0), np.empty(0, np.int64)  # They hold until the table or the market gets a new group.
        self._reissued: set[int] = set()  # Series whose closes may name an episode that was withdrawn.

    def judge(self, which: Which, far_day: int) -> list[Alert]:
        """Brings these series up to date. Gives their alerts in time order, each series' revisions together."""
        known = len(self._closes)
        timed = self.run(which, LIVE, far_day)
        if not timed and known == len(self._closes) and not self._reissued:
            return []
        if self._run[WANTS_CLOSES] and (again := self._outdated_closes(self._closes[known:])):
            self._table.places["rewind"][again] = True
            timed += self.run(np.array(again), LIVE, far_day)
        return [alert for _, alert in sorted(timed, key=lambda pair: pair[0])]

    def take_closes(self) -> list[Rows]:
        """The rows of the closes that have become due since the last call, in parts."""
        closes, self._closes = self._closes, []
        return closes

    def run(self, which: Which, mode: int, limit_day: int) -> list[tuple[int, Alert]]:
        table, timed, done = self._table, [], 0
        if not len(which):
            return []
        context = self._context()
        while done < len(which):
            done = kernel.judge(
                *(which, done, mode, self._late_days, limit_day),
                *(table.rows, table.settled, table.histories, table.settled_histories),
                *(table.places, table.marks, table.entries, context),
                *(self._spare, self._log, self._run, table.counters),
            )
            if self._run[LOGGED]:
                timed += self._drain_log()
            elif done < len(which):  # A long history.
                self._log = np.zeros(4 * len(self._log), ROW)
        if len(self._log) > _LOG_ROWS:
            self._log = np.zeros(_LOG_ROWS, ROW)
        return timed

    def appraised(self, which: Which, until: int) -> Rows:
        """Copies of these rows as they would stand if their days ended now, with the facts up to the time `until`."""
        table, copies = self._table, np.empty(len(which), ROW)
        kernel.appraise(which, until, table.rows, table.histories, self._context(), copies)
        return copies

    def _context(self) -> Context:
        market, (days, values) = self._market, self._market.arrays()
        if (sizes := (len(self._table.groups), values.shape[1])) != self._columns[0]:
            self._columns = sizes, np.array(list(map(market.column, self._table.groups)), np.int64)
        return Context(days, values, self._columns[1], self._table.facts.data)

    def _drain_log(self) -> list[tuple[int, Alert]]:
        table, log = self._table, self._log[1 : self._run[LOGGED] + 1]
        self._run[LOGGED] = 0
        is_close = (log["reported"] == CLOSED) | (log["reported"] == UNCLOSED)
        if is_close.any():
            self._closes.append(log.compress(is_close))
        timed = []
        for i, own in groupby((log[k] for k in (~is_close).nonzero()[0]), key=lambda row: int(row["number"])):
            rows = list(own)
            old = rows.pop(0) if rows[0]["reported"] == REVISED else None
            for opening, episodes in table.episodes.get(i, {}).items():
                episodes.forget_before(episode_number(table.settled[i], opening) or opening == "silent")
            if old is None:
                timed += [(int(row["reported_at"]), self._send(row)) for row in rows]
            else:
                time = max(int(old["time"]), int(table.rows[i]["time"]))
                alerts = [self._send(row) for row in rows if REPORTS[row["reported"]][1] not in _REVISABLE]
                for opening in _REVISABLE:
                    alerts += self._revise(i, opening, rows, old, time)
                timed += [(time, alert) for alert in alerts]
            table.marks[i] |= UNSHOWN | URGENT
            table.apply_settings(i)  # Some wait until an alarm has cleared.
        return timed

    def _numbered(self, row: Row, latest: Row = None) -> tuple[int, Alert]:
        report = int(row["reported"])
        alert = build_alert(self._table, report, int(row["reported_at"]), row, latest=latest)
        return episode_number(row, REPORTS[report][1]), alert

    def _send(self, row: Row) -> Alert:
        return self._table.episodes_of(int(row["number"]), REPORTS[row["reported"]][1]).send(*self._numbered(row))

    def _revise(self, i: int, opening: AlertKind, rows: list[Row], old: Row, time: int) -> list[Alert]:
        """`rows` has all the alerts that follow from the settled row, and `old` is the live row as it was."""
        settled, episodes = self._table.settled[i], self._table.episodes_of(i, opening)
        number, standing = episode_number(settled, opening), standing_alert(self._table, opening, settled)
        due = [(number, standing)] if standing else []
        due += [self._numbered(row, self._table.rows[i]) for row in rows if REPORTS[row["reported"]][1] == opening]
        window = day_of_weekday(weekday_number(int(old["day"])) - self._late_days - SPARE_DAYS)
        judged = (format_time(max(window, int(old["first_day"])) * DAY), format_time(old["time"]))
        spent = episodes.spent
        alerts = episodes.revise(number + (not standing), episodes_of(due), format_time(time), judged)
        if episodes.spent is not spent:
            self._reissued.add(i)
        return alerts

    def _outdated_closes(self, new_closes: list[Rows]) -> list[int]:
        """Marks as unsent the closes that have changed though their own series' figures have not. Gives their series.

        A tenor's close changes the term structure on the other tenors' closes of that day and of later ones.
        """
        table, outdated = self._table, set()
        for i in self._reissued:
            entries = table.journal(i)
            entries["shown"][(entries["stand"] > 0) & ~entries["carried"]] = 0
            outdated.add(i)
        self._reissued.clear()
        closed: set[tuple[int, int]] = set()
        for closes in new_closes:
            numbers = closes["number"]
            has_siblings = (table.places["next_sibling"][numbers] >= 0) | (
                table.places["first_sibling"][numbers] != numbers
            )
            days = closes["reported_at"][has_siblings] // DAY
            closed.update(zip(numbers[has_siblings].tolist(), days.tolist(), strict=True))
        first_days: dict[int, int] = {}
        for i, day in sorted(closed, key=lambda close: -close[1]):
            first_days |= {j: day for j in table.curve_of(table.series[i]) if j != i}
        for j, first_day in first_days.items():
            if (j, first_day) in closed and table.places["last_day"][j] == first_day:
                continue
            entries = table.journal(j)
            days = entries["time"] // DAY
            for k in ((days >= first_day) & (entries["shown"] > 0) & ~entries["carried"]).nonzero()[0].tolist():
                if (j, int(days[k])) not in closed:
                    entries["shown"][k] = 0
                    outdated.add(j)
        return sorted(i for i in outdated if not table.places[i]["deferred"])
