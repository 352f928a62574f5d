"""The watchlist's rows, their totals, the alert feed and the controls, as last read from Redis."""

from collections import Counter, deque
from collections.abc import Mapping
from itertools import takewhile

from stream_app.desk.controls import Controls, Override
from stream_app.desk.directory import NameDirectory, fold_for_search, links_of
from stream_app.desk.health import market_time_of
from stream_app.desk.rows import Detail, WatchRow, added, detail_of, row_of
from stream_app.desk.summary import Tallies, Totals, UnderAlarm
from stream_app.events.alert import Alert
from stream_app.events.review import Decision
from stream_app.events.times import day_of, parse_time
from stream_app.view.entity_view import EntityView, key_of
from stream_app.view.episode import is_withdrawal
from stream_app.view.reader import FeedEntry, ViewHead, without_withdrawn


class Board:
    """The desk's copy of the view as one writer has kept it. A new writer gets a new board: it may have rebuilt it.

    Call `put` with what has changed, and then `settle`. Names are held by their keys, and shown by their names.
    """

    def __init__(self, fx: Mapping[str, float], writer: str | None = None, alerts: int = 0) -> None:
        self.writer = writer
        self.revision = -1  # The view's, as last read.
        self.version = 0  # Rises with each change to a row.
        self.totals = Totals()
        self.feed: deque[FeedEntry] = deque(maxlen=alerts)
        self.controls = Controls()
        self.register: list[Override] = []
        self.directory = NameDirectory({})
        self.quoted_at: int | None = None  # The time of the latest signal.
        self.restaged: set[str] = set()  # The names whose instruments have changed. Whoever reads them clears it.
        self._fx = fx
        self._views: dict[str, EntityView] = {}
        self._put: set[str] = set()
        self._relink = False
        self._rows: dict[str, tuple[WatchRow, Tallies]] = {}
        self._versions: dict[str, tuple[WatchRow | None, int]] = {}  # By name, in the order of their last change.
        self._quoted_at: dict[str, int] = {}
        self._snoozed: dict[str, int] = {}
        self._controlled: dict[str, tuple[int, int, tuple[Decision, ...]]] = {}  # Overrides, proposals and assignments.
        self._controlled_as_of: object = None
        self._under_alarm: UnderAlarm | None = None

    def put(self, view: EntityView) -> None:
        """Takes the new state of a name. Its row follows at the next `settle`."""
        old = self._views.get(view.entity)
        self._relink |= links_of(old) != links_of(view)
        if view.book != (old.book if old else {}) or view.stage_events != (old.stage_events if old else 0):
            self.restaged.add(view.entity)
        self._views[view.entity] = view
        self._put.add(view.entity)
        self._quoted_at.pop(view.entity, None)
        if times := [series.time for series in view.series.values() if series.time is not None]:
            self._quoted_at[view.entity] = max(times)

    def settle(self, now: int, head: ViewHead) -> None:
        """Brings the rows up to date with the views, the controls and the clocks."""
        stale = {key for key, until in self._snoozed.items() if until <= now}
        if self._relink:
            old, self.directory, self._controlled_as_of = self.directory, NameDirectory(self._views), None
            keys = {*old.names, *self.directory.names}
            stale |= {key for key in keys if old.place_of(key) != self.directory.place_of(key)}
        if self._put:
            self.quoted_at = max(self._quoted_at.values(), default=None)
        stale |= set(map(self.directory.key_of_view, self._put))
        stale |= self._update_controls(market_time_of(head, self.quoted_at))
        self._put, self._relink = set(), False
        ancestors = {key: list(self.directory.ancestors(key)) for key in stale}
        depths = {each: len(above) - n for key, above in ancestors.items() for n, each in enumerate((key, *above))}
        for key in sorted(depths, key=depths.__getitem__, reverse=True):  # A parent's row is made from its members'.
            self._make_row(key, now)

    def key_of(self, spelling: str) -> str:
        """The key of the name that has this spelling or alias. An unknown spelling is its own key."""
        return self.directory.find(spelling)

    def row(self, spelling: str) -> WatchRow | None:
        return self.row_at(self.key_of(spelling))

    def row_at(self, key: str) -> WatchRow | None:
        held = self._rows.get(key)
        return held[0] if held else None

    def rows(self) -> list[WatchRow]:
        return [row for row, _ in self._rows.values()]

    def view(self, spelling: str) -> EntityView:
        """All that is known of the name, under any of its spellings."""
        return self.directory.joined(self.key_of(spelling), self._views)

    def detail(self, spelling: str, now: int) -> Detail | None:
        row = self.row(spelling)
        return detail_of(self.view(spelling), row, now, self._members(self.key_of(spelling))) if row else None

    def search(self, text: str) -> dict[str, str]:
        """The keys of the names that have `text` in some spelling or alias, each with the one that has it."""
        wanted, found = fold_for_search(text), {}
        for key, (row, _) in self._rows.items():
            for spelling in (row.entity, key, *self.directory.aliases(key)):
                if wanted in fold_for_search(spelling):
                    found[key] = spelling
                    break
        return found

    def under_alarm(self) -> UnderAlarm:
        """Worked out once for each change, since every open page asks."""
        if self._under_alarm is None:
            self._under_alarm = self._add_up_alarms()
        return self._under_alarm

    def _add_up_alarms(self) -> UnderAlarm:
        in_alarm = self.totals.in_alarm
        below = {each for name in in_alarm for each in self.directory.descendants(self.key_of(name))}
        members = [row for key in below if (row := self.row_at(key)) and row.entity not in in_alarm]
        return UnderAlarm(
            ead=added(row.ead for row in in_alarm.values()),
            ecl=added(row.ecl for row in in_alarm.values()),
            counterparty_ead=added(row.counterparty_ead for row in in_alarm.values()),
            members_ead=added(row.ead for row in members),
        )

    def changed_since(self, version: int) -> dict[str, WatchRow | None]:
        """By name: the rows that changed after that `version` of the board. None means that a row has gone."""
        recent = takewhile(lambda item: item[1][1] > version, reversed(self._versions.items()))
        return {name: row for name, (row, _) in recent}

    @property
    def cursor(self) -> str | None:
        return self.feed[-1].cursor if self.feed else None

    def alerts_after(self, cursor: str) -> list[FeedEntry]:
        """All of them, if the cursor is unknown: it is from before a rebuild, or has been trimmed."""
        return list(takewhile(lambda entry: entry.cursor != cursor, reversed(self.feed)))[::-1]

    def newest_alerts(self) -> list[FeedEntry]:
        """Without the episodes that were withdrawn, and the histories that were replaced."""
        kept = set(map(id, without_withdrawn([entry.alert for entry in self.feed if self._is_current(entry.alert)])))
        return sorted((entry for entry in self.feed if id(entry.alert) in kept), key=lambda e: e.received_ms)[::-1]

    def _is_current(self, alert: Alert) -> bool:
        view = self._views.get(key_of(alert))
        return view is None or alert.generation >= view.generation or is_withdrawal(alert)

    def _update_controls(self, market_time: int | None) -> set[str]:
        """Brings the register up to date. Gives the names whose overrides, proposals or assignments have changed."""
        controls, state = self.controls, (self.controls.version, market_time and day_of(market_time))
        if state == self._controlled_as_of:
            return set()
        self._controlled_as_of, self.register = state, controls.register(self.key_of, market_time)
        overrides = Counter(self.key_of(line.entity) for line in self.register if line.state == "in-force")
        proposals = Counter(self.key_of(each.entity) for each in controls.proposals.values() if each.entity)
        assignments: dict[str, dict[bool, Decision]] = {}  # The last of the name, and any later one of its alarms.
        for each in controls.assignments:
            latest = assignments.setdefault(self.key_of(each.entity or ""), {})
            latest.pop(True, None)
            latest[bool(each.episodes)] = each
        old, keys = self._controlled, {*overrides, *proposals, *assignments}
        self._controlled = {
            key: (overrides[key], proposals[key], (*assignments.get(key, {}).values(),)) for key in keys
        }
        return {key for key in {*old, *self._controlled} if old.get(key) != self._controlled.get(key)}

    def _members(self, key: str) -> list[WatchRow]:
        return [self._rows[child][0] for child in self.directory.children.get(key, ()) if child in self._rows]

    def _make_row(self, key: str, now: int) -> None:
        view = self.directory.joined(key, self._views)
        row = row_of(view, self._fx, now, self._members(key)) if key in self.directory.names else None
        self._snoozed.pop(key, None)
        if old := self._rows.pop(key, None):
            self.totals.add(*old, -1)
            if self._versions[old[0].entity][0] is old[0]:  # Else another name has just taken this spelling.
                self._note_change(old[0].entity, None)
        if not row:
            return
        row.parent = self.directory.names.get(self.directory.parents.get(key, ""))
        row.overrides, row.proposals, assignments = self._controlled.get(key, (0, 0, ()))
        for each in assignments:
            if each.analyst and (not each.episodes or set(each.episodes) & set(row.episodes)):
                row.analyst, row.due = each.analyst, each.due
        if row.snoozed_until:
            self._snoozed[key] = parse_time(row.snoozed_until)
        self._rows[key] = row, view.book
        self.totals.add(row, view.book, 1)
        self._note_change(row.entity, row)

    def _note_change(self, name: str, row: WatchRow | None) -> None:
        self.version, self._under_alarm = self.version + 1, None
        self._versions.pop(name, None)
        self._versions[name] = row, self.version
