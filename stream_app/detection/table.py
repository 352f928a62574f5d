"""The series of one monitor: their rows, their names, and which row a label's quotes go to."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_app.arrays import Rows
from stream_app.detection import rules
from stream_app.detection.kernel import LINK, SAME_GROUP, UNLINKED, UNSAVED, appraise
from stream_app.detection.market import NO_GROUP, Market
from stream_app.detection.paper import SPARE_SLOTS
from stream_app.detection.row import ROW, Row
from stream_app.detection.settings import DetectionSettings
from stream_app.events.fields import tenor_months
from stream_app.events.labels import Label, Labels, Series
from stream_app.events.times import day_of, parse_time

MAX_ROLL_DAYS = 190  # Standard contracts roll every three or six months.


class SeriesTable:
    def __init__(self, settings: DetectionSettings, market: Market) -> None:
        self._settings, self._market = settings, market
        self.series: list[Series] = []
        self.groups: list[str] = [NO_GROUP]
        self.entities: dict[str, list[int]] = {}  # Each one's rows, oldest first.
        self._row_of: dict[Series, int] = {}
        self._group_ids = {NO_GROUP: 0}
        self._fresh_rows: dict[tuple[str, str], Row] = {}
        self._all_rows = np.zeros(16, ROW)
        self._all_marks = np.zeros(16, np.uint8)
        self.histories = np.zeros((16, 0))  # The paper's calibration windows, which only `since` calls for.
        self.rows, self.marks = self._all_rows[:0], self._all_marks[:0]
        self._labels: Labels | None = None
        self._links = np.empty(0, LINK)

    def __contains__(self, series: Series) -> bool:
        return series in self._row_of

    def links(self, labels: Labels) -> Rows:
        if labels is not self._labels:
            self._labels, self._links = labels, np.empty(0, LINK)
        if len(self._links) < len(labels):
            more = np.zeros(len(labels), LINK)
            more["row"] = UNLINKED
            self._links = np.concatenate([self._links, more])
        return self._links

    def appraised(self, which: NDArray[np.int64]) -> Rows:
        """Copies of these rows as they would stand if their days ended now."""
        copies = np.empty(len(which), ROW)
        appraise(which, self.rows, self.histories, copies)
        return copies

    def relink(self, label_id: int, time: int) -> bool:
        """Does what the kernel stopped for. False if the quote is a late one of a contract that has since rolled."""
        assert self._labels is not None
        link = self._links[label_id]
        if link["row"] != UNLINKED and link["maturity"] == self.rows[link["row"]]["maturity"]:
            self.set_group(int(link["row"]), int(link["group"]))
        elif found := self._link(self._labels[label_id], time):
            self._links[label_id] = found
        else:
            return False
        return True

    def _link(self, label: Label, time: int) -> tuple[Any, ...] | None:
        """A value of dtype LINK."""
        series = label.series
        maturity = 0 if label.tenor else day_of(parse_time(label.maturity))
        i = self._row_of.get(series)
        if i is None and maturity:
            dated = [(j, self.rows[j]) for j in self.curve_of(series) if self.rows[j]["maturity"]]
            i = self._roll(series, maturity, time, dated)
            rolled_past = (row for _, row in dated if row["first_maturity"] <= maturity < row["maturity"])
            if i is None and any(time <= row["rolled_at"] for row in rolled_past):
                return None
        if i is None:
            i = self.add(series, label.group, self._fresh_row(series.entity, label.group))
            row = self.rows[i]
            row["first_day"], row["maturity"], row["first_maturity"] = day_of(time), maturity, maturity
            row["rank"] = _rank(
                series, (maturity - day_of(time)) * 12 // 365 if maturity else tenor_months(label.tenor)
            )
        group = self._group_id(label.group) if label.group else SAME_GROUP
        return i, group, maturity, zlib.crc32(label.source.encode(errors="replace")), label.convention == "par"

    def _roll(self, series: Series, maturity: int, time: int, dated: list[tuple[int, Row]]) -> int | None:
        """A maturity that appears just after an established one carries its series on."""
        before = [
            (row["maturity"], i)
            for i, row in dated
            if 0 < maturity - row["maturity"] <= MAX_ROLL_DAYS
            and row["first_day"] < day_of(time)
            and row["seen_at"] <= time
        ]
        if not before:
            return None
        i = max(before)[1]
        del self._row_of[self.series[i]]
        self.series[i], self._row_of[series] = series, i
        row = self.rows[i]
        row["previous_maturity"], row["maturity"], row["rolled_at"] = row["maturity"], maturity, time
        self.marks[i] |= UNSAVED
        return i

    def curve_of(self, series: Series) -> Iterator[int]:
        """The rows that differ from `series` in tenor at most."""
        return (i for i in self.entities.get(series.entity, ()) if self.series[i][2:] == series[2:])

    def add(self, series: Series, group: str, row: Row) -> int:
        i = len(self.series)
        if i == len(self._all_rows):
            self._all_rows, self._all_marks = _doubled(self._all_rows), _doubled(self._all_marks)
            self.histories = _doubled(self.histories)
        self.rows, self.marks = self._all_rows[: i + 1], self._all_marks[: i + 1]
        self.rows[i] = row
        row = self.rows[i]
        row["number"] = i
        siblings = self.entities.setdefault(series.entity, [])
        row["entity"] = self.rows[siblings[0]]["entity"] if siblings else len(self.entities) - 1
        siblings.append(i)
        self.series.append(series)
        self._row_of[series] = i
        self.set_group(i, self._group_id(group))
        return i

    def set_group(self, i: int, group: int) -> None:
        row = self.rows[i]
        row["group"] = group
        row["group_index"] = self._market.index_before(self.groups[group], int(row["day"]))
        row["portfolio_index"] = self._market.index_before(NO_GROUP, int(row["day"]))
        self.apply_settings(i)

    def apply_settings(self, i: int) -> None:
        row = self.rows[i]
        fresh = self._fresh_row(self.series[i].entity, self.groups[row["group"]])
        if row.tobytes()[: rules.RULE_BYTES] != fresh.tobytes()[: rules.RULE_BYTES]:
            rules.adopt(row, fresh)
            self.marks[i] |= UNSAVED
        if row["window"] and (missing := row["window"] + SPARE_SLOTS - self.histories.shape[1]) > 0:
            self.histories = np.pad(self.histories, ((0, 0), (0, missing)))

    def _fresh_row(self, entity: str, group: str) -> Row:
        key = (entity if entity in self._settings.entities else "", group if group in self._settings.groups else "")
        if key not in self._fresh_rows:
            self._fresh_rows[key] = rules.fresh_row(self._settings.rule_for(*key))
        return self._fresh_rows[key]

    def _group_id(self, group: str) -> int:
        if group not in self._group_ids:
            self._group_ids[group] = len(self.groups)
            self.groups.append(group)
        return self._group_ids[group]


def _rank(series: Series, months: int) -> int:
    """Senior 5Y is the liquid contract. A PD from a model is not a price, so it says nothing about the market."""
    return 2 * abs(months - 60) + (series.seniority != "senior") if series.pd_source == "cds" else -1


def _doubled(array: NDArray[Any]) -> NDArray[Any]:
    longer = np.zeros((2 * len(array), *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
