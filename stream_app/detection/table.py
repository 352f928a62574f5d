"""The series of one monitor: their rows, journals and names, and which of them a label's quotes go to."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from stream_app.arrays import Floats, Rows
from stream_app.detection import kernel, rules
from stream_app.detection.counters import COLUMNS
from stream_app.detection.detector import with_attributes
from stream_app.detection.episodes import Episodes
from stream_app.detection.journal import ENTRY, PLACE, SAME_GROUP
from stream_app.detection.kernel import LINK, UNLINKED, UNSAVED, USED
from stream_app.detection.layouts import bytes_of
from stream_app.detection.market import NO_GROUP
from stream_app.detection.paper import SPARE_SLOTS
from stream_app.detection.row import ROW, SILENT
from stream_app.detection.settings import DetectionSettings
from stream_app.downgrade.facts import Facts
from stream_app.events.alert import AlertKind
from stream_app.events.batch import QuoteBatch
from stream_app.events.fields import fold_name, tenor_months
from stream_app.events.labels import Label, Labels, Series
from stream_app.events.times import DAY, day_of, parse_time

MAX_ROLL_DAYS = 190  # Standard contracts roll every three or six months.
MAX_SOURCES = 1_000  # Any further ones count as one.

_NO_SIBLING = -1
_LINKED_AT_A_TIME = 2_048  # Quotes.


class NameStatus(Struct, array_like=True):
    """What is known of an entity apart from its series. Most have none."""

    generation: int = 0
    load: str = ""  # The last load that replaced its history.
    fixed_day: int = 0  # As in PLACE; it outlives the series.
    retired: bool = False


_NO_STATUS = NameStatus()


class SeriesTable:
    """A series is an index into `series`, `rows`, `settled`, `places`, `marks` and both kinds of histories."""

    def __init__(self, settings: DetectionSettings) -> None:
        self._settings, self._ruled_entities = settings, settings.entity_rules.keys()
        self.facts = Facts(settings.downgrade)
        self.series: list[Series] = []
        self.entities: dict[str, list[int]] = {}  # Each one's series, oldest first.
        self.statuses: dict[str, NameStatus] = {}
        self.episodes: dict[int, dict[AlertKind, Episodes]] = {}
        self.unsaved_entities: set[str] = set()  # Those that have changed other than through a series.
        self.groups: list[str] = []
        self.sources: list[str] = []
        self.source_order = np.zeros(0, np.int64)
        self.counters = np.zeros((0, COLUMNS), np.int64)
        self.entries = np.zeros(0, ENTRY)
        self.pool = np.zeros(kernel.POOL_SIZE, np.int64)
        self._last_serial = 0
        self._index_of: dict[Series, int] = {}
        self._group_ids: dict[str, int] = {}
        self._source_ids: dict[str, int] = {}
        self._fresh_rows: dict[tuple[str, str], bytes] = {}
        self._columns: list[NDArray[Any]] = [np.zeros(16, dtype) for dtype in (ROW, ROW, PLACE, np.dtype(np.uint8))]
        self.rows, self.settled, self.places, self.marks = (column[:0] for column in self._columns)
        self.touched = np.zeros(16, np.int64)
        # The paper's calibration windows, which only `since` calls for. The last is always spare.
        self.histories, self.settled_histories = np.zeros((16, 0)), np.zeros((16, 0))
        self._labels: Labels | None = None
        self._links = np.empty(0, LINK)
        self.group_id(NO_GROUP)
        self.source_id("")

    def __len__(self) -> int:
        return len(self._index_of)

    def __contains__(self, series: Series) -> bool:
        return series in self._index_of

    def generation(self, entity: str) -> int:
        return status.generation if (status := self.statuses.get(entity)) else 0

    def episodes_of(self, i: int, opening: AlertKind) -> Episodes:
        kinds = self.episodes.setdefault(i, {})
        return kinds.get(opening) or kinds.setdefault(opening, Episodes())

    def journal(self, i: int) -> Rows:
        start = self.places["start"][i]
        return self.entries[start : start + self.places["length"][i]]

    def last_quote(self, i: int, day: int) -> Any:
        """A record with the series' last believed quote up to `day`, or None."""
        row = self.rows[i]
        if row["day"] > day:
            entries = self.journal(i)
            believed = entries[entries["believed"] & (entries["time"] < (day + 1) * DAY)]
            if len(believed):
                return believed.view(np.recarray)[-1]
            row = self.settled[i]
        return with_attributes(row) if row["accepted"] and row["day"] <= day else None

    def links(self, labels: Labels) -> Rows:
        if labels is not self._labels:
            self._labels, self._links = labels, np.empty(0, LINK)
        if len(self._links) < len(labels):
            more = np.zeros(len(labels), LINK)
            more["row"] = UNLINKED
            self._links = np.concatenate([self._links, more])
        return self._links

    def is_linked(self, label_id: int, time: int) -> bool:
        link = with_attributes(self._links[label_id])
        return link.row != UNLINKED and kernel.is_current(link, with_attributes(self.rows[link.row]), time)

    def link(self, batch: QuoteBatch, before_roll: Callable[[], None]) -> None:
        """Finds or makes the series of the batch's first quote, and of other new labels that follow it.

        `before_roll` is to judge an old contract's last quotes.
        """
        ids, times = (batch.rows[field][:_LINKED_AT_A_TIME] for field in ("label", "time"))
        label, time = batch.labels[ids[0]], int(times[0])
        found = {int(ids[0]): (label, time)}
        if label.tenor:
            is_new = self._links["row"][ids] == UNLINKED
            for label_id, time in zip(ids[is_new].tolist(), times[is_new].tolist(), strict=True):
                if not (label := batch.labels[label_id]).tenor:
                    break  # Its series depends on the quotes before it, which have yet to be filed.
                found.setdefault(label_id, (label, time))
        elif label.series not in self and (i := self._carried_on(label, time, before_roll)) is not None:
            self._links[ids[0]] = self._link(label, i)
            return
        new: dict[Series, tuple[Label, int]] = {}
        for label, time in found.values():
            self.group_id(label.group)
            if (series := label.series) not in self._index_of:
                new.setdefault(series, (label, time))
        if new:
            self._start(new)
        self._links[list(found)] = [self._link(label, self._index_of[label.series]) for label, _ in found.values()]

    def _link(self, label: Label, i: int) -> tuple[int, ...]:
        group = self.group_id(label.group) if label.group else SAME_GROUP
        traits = label.convention == "par", bool(label.load), i == self.entities[label.entity][0]
        return i, group, _maturity(label), self.source_id(label.source), *traits

    def _start(self, new: dict[Series, tuple[Label, int]]) -> None:
        """`new` has each series' first label and time."""
        labels, times = zip(*new.values(), strict=True)
        rows = self._fresh([(label.entity, label.group) for label in labels])
        rows["first_day"] = days = [time // DAY for time in times]
        rows["maturity"] = rows["first_maturity"] = list(map(_maturity, labels))
        rows["rank"] = list(map(_rank, labels, days))
        places = np.zeros(len(new), PLACE)
        rows["group"] = places["group"] = [self._group_ids[label.group] for label in labels]
        places["fixed_day"] = [self.statuses.get(label.entity, _NO_STATUS).fixed_day for label in labels]
        self.add(list(new), rows, rows, places, np.empty(0, ENTRY))
        self._widen_for(int(rows["window"].max()))

    def _carried_on(self, label: Label, time: int, before_roll: Callable[[], None]) -> int | None:
        """The series that has rolled past this maturity since `time`, or the one that now rolls to it."""
        series, maturity = label.series, _maturity(label)
        dated = [(i, self.rows[i]) for i in self.curve_of(series) if self.rows[i]["maturity"]]
        before = [
            (row["maturity"], i)
            for i, row in dated
            if 0 < maturity - row["maturity"] <= MAX_ROLL_DAYS
            and row["first_day"] < day_of(time)
            and row["seen_at"] <= time
        ]
        if not before:
            rolled_past = (i for i, row in dated if row["first_maturity"] <= maturity < row["maturity"])
            return next((i for i in rolled_past if time <= self.rows[i]["rolled_at"]), None)
        before_roll()
        i = max(before)[1]
        del self._index_of[self.series[i]]
        self.series[i], self._index_of[series] = series, i
        for row in (self.rows[i], self.settled[i]):
            row["previous_maturity"], row["maturity"], row["rolled_at"] = row["maturity"], maturity, time
        self.marks[i] |= UNSAVED
        return i

    def curve_of(self, series: Series) -> Iterator[int]:
        """The series that differ from this one in tenor at most."""
        return (i for i in self.entities.get(series.entity, ()) if self.series[i][2:] == series[2:])

    def add(self, series: Sequence[Series], rows: Rows, settled: Rows, places: Rows, entries: Rows) -> range:
        """`entries` has the journals one after another, each of its place's `length`. Gives the series' indices."""
        added = range(len(self.series), len(self.series) + len(series))
        if self.pool[USED] + len(entries) > len(self.entries):
            self.make_room(len(entries))
        if added.stop >= len(self.touched):
            length = 2 * added.stop
            self._columns, self.touched = [_longer(c, length) for c in self._columns], _longer(self.touched, length)
            self.histories = _longer(self.histories, length)
            self.settled_histories = _longer(self.settled_histories, length)
        self.rows, self.settled, self.places, self.marks = (column[: added.stop] for column in self._columns)
        new, facts = slice(added.start, None), [self.facts.number(one.entity) for one in series]
        for column, given in ((self.rows[new], rows), (self.settled[new], settled)):
            bytes_of(column)[:] = bytes_of(given)
            column["number"], column["facts"] = added, facts

        bytes_of(self.places[new])[:], used = bytes_of(places), int(self.pool[USED])
        places, self.pool[USED] = self.places[new], used + len(entries)
        bytes_of(self.entries[used : used + len(entries)])[:] = bytes_of(entries)
        places["capacity"], places["start"] = places["length"], used + places["length"].cumsum() - places["length"]
        if not places["serial"].any():
            places["serial"] = self._last_serial + 1 + np.arange(len(places))
        self._last_serial = max(self._last_serial, int(places["serial"].max()))

        places["next_sibling"] = _NO_SIBLING
        for i, one in zip(added, series, strict=True):
            if siblings := self.entities.setdefault(one.entity, []):
                self.places["next_sibling"][siblings[-1]] = i
            siblings.append(i)
        places["first_sibling"] = [self.entities[one.entity][0] for one in series]
        self.series += series
        self._index_of.update(zip(series, added, strict=True))
        return added

    def remove(self, entity: str) -> None:
        """Forgets the entity's series. Their slots stay empty until the next start."""
        for i in self.entities.pop(entity, ()):
            del self._index_of[self.series[i]]
            self.episodes.pop(i, None)
            self.rows[i] = self.settled[i] = np.zeros(1, ROW)[0]
            self.places[i], self.marks[i] = np.zeros(1, PLACE)[0], 0
            self.places[i]["first_sibling"] = i
            self._links["row"][self._links["row"] == i] = UNLINKED
        self.unsaved_entities.add(entity)

    def make_room(self, entries: int) -> None:
        """Closes the gaps that growing journals have left, in a longer array if this one is nearly full."""
        places, origin = self.places, self.entries
        if (needed := int(places["capacity"].sum()) + entries) > len(origin) * 2 // 3:
            self.entries = np.zeros(3 * needed + 256, ENTRY)  # Memory that is never written to costs nothing.
        self.pool[USED] = kernel.pack(places["start"].argsort(kind="stable"), places, origin, self.entries)

    def regroup(self, i: int, group: int) -> None:
        self.places[i]["group"] = group
        self.apply_settings(i)

    def apply_settings(self, i: int) -> None:
        row = self.rows[i]
        (fresh,) = self._fresh([(self.series[i].entity, self.groups[self.places[i]["group"]])])
        self._widen_for(max(row["window"], fresh["window"]))
        if rules.adopt(row, fresh):
            if self.places[i]["rewind"]:
                rules.adopt(self.settled[i], fresh)
            else:
                self.settle_now(i)
            self.marks[i] |= UNSAVED

    def apply_changed_settings(self, which: range) -> None:
        """As `apply_settings` on each of them, but quick where the settings are what they were."""
        part = slice(which.start, which.stop)
        groups = map(self.groups.__getitem__, self.places["group"][part].tolist())
        fresh = self._fresh(zip((series.entity for series in self.series[part]), groups, strict=True))
        self._widen_for(int(fresh["window"].max()))
        for n in rules.differ(self.rows[part], fresh).nonzero()[0].tolist():
            self.apply_settings(which[n])

    def set_histories(self, i: int, live: Floats, settled: Floats) -> None:
        if len(live):
            self._widen_histories(len(live))
            self.histories[i, : len(live)], self.settled_histories[i, : len(settled)] = live, settled

    def _widen_for(self, window: int) -> None:
        if window:
            self._widen_histories(window + SPARE_SLOTS)

    def _widen_histories(self, slots: int) -> None:
        if (missing := slots - self.histories.shape[1]) > 0:
            self.histories = np.pad(self.histories, ((0, 0), (0, missing)))
            self.settled_histories = np.pad(self.settled_histories, ((0, 0), (0, missing)))

    def settle_now(self, i: int) -> None:
        """Makes the live row final, after a change to it that judging its quotes again would not repeat."""
        self.settled[i], self.settled_histories[i] = self.rows[i], self.histories[i]
        self.settled[i]["outage_at"][SILENT] = 0
        self.journal(i)["carried"][: self.places[i]["judged"]] = True
        self.places[i]["thinned"] = 0

    def _fresh(self, entities_and_groups: Iterable[tuple[str, str]]) -> Rows:
        """For each, a row that is under its settings and has seen no quote."""
        return np.frombuffer(bytearray().join(self._fresh_row(*pair) for pair in entities_and_groups), ROW)

    def _fresh_row(self, entity: str, group: str) -> bytes:
        has_rule = self._ruled_entities and fold_name(entity) in self._ruled_entities
        key = (entity if has_rule else "", group if group in self._settings.groups else "")
        if key not in self._fresh_rows:
            self._fresh_rows[key] = rules.fresh_row(self._settings.rule_for(*key)).tobytes()
        return self._fresh_rows[key]

    def group_id(self, group: str) -> int:
        if group not in self._group_ids:
            self._group_ids[group] = len(self.groups)
            self.groups.append(group)
        return self._group_ids[group]

    def source_id(self, source: str) -> int:
        if source not in self._source_ids:
            if len(self.sources) > MAX_SOURCES:
                return MAX_SOURCES
            self._source_ids[source] = len(self.sources)
            self.sources.append(source)
            self.source_order = np.array(self.sources, object).argsort().argsort()
            self.counters = np.pad(self.counters, ((0, 1), (0, 0)))
        return self._source_ids[source]


def _maturity(label: Label) -> int:
    return 0 if label.tenor else day_of(parse_time(label.maturity))


def _rank(label: Label, day: int) -> int:
    """Senior 5Y is the liquid contract. A PD from a model is not a price, so it says nothing about the market."""
    months = tenor_months(label.tenor) if label.tenor else (_maturity(label) - day) * 12 // 365
    return 2 * abs(months - 60) + (label.seniority != "senior") if label.pd_source == "cds" else -1


def _longer(array: NDArray[Any], length: int) -> NDArray[Any]:
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)].view(np.uint8)[:] = array.view(np.uint8)
    return longer
