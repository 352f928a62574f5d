"""Each series' last quote of each day."""

from collections.abc import Iterable
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_app.arrays import Floats, Rows
from stream_app.events.batch import QuoteBatch
from stream_app.events.labels import Label, PerLabel, Series
from stream_app.events.times import DAY, date_of_day, day_of_date

_CLOSE = np.dtype([("series", "<i4"), ("day", "<i4"), ("spread_bp", "<f8"), ("intensity", "<f8")])


class Closes(NamedTuple):
    days: NDArray[np.int64]
    spread_bp: Floats
    intensity: Floats

    def split(self, days: Iterable[int]) -> list[slice]:
        """The periods that have closes, when a new one starts on each of `days`."""
        edges = sorted({0, *np.searchsorted(self.days, list(days)).tolist(), len(self.days)})
        return [slice(start, end) for start, end in pairwise(edges)]

    def years(self) -> list[slice]:
        first, last = date_of_day(self.days[0]).year, date_of_day(self.days[-1]).year
        return self.split(new_year(year) for year in range(first + 1, last + 1))


def new_year(year: int) -> int:
    return day_of_date(date(year, 1, 1))


class CloseCollector:
    """Takes priced quotes in time order. Its memory grows with the days, not with the ticks."""

    def __init__(self) -> None:
        self.groups: dict[str, str] = {}  # By entity.
        self._series: dict[Series, int] = {}
        self._series_of = PerLabel(self._number)
        self._parts = [np.empty(0, _CLOSE)]

    def add(self, batch: QuoteBatch) -> None:
        rows = np.empty(len(batch), _CLOSE)
        rows["series"] = self._series_of(batch.labels, batch.rows["label"])
        rows["day"] = batch.rows["time"] // DAY
        rows["spread_bp"], rows["intensity"] = batch.rows["spread_bp"], batch.rows["intensity"]
        self._parts.append(_last_of_each_day(rows))

    def closes(self) -> dict[Series, Closes]:
        rows = _last_of_each_day(np.concatenate(self._parts))
        edges = np.searchsorted(rows["series"], np.arange(len(self._series) + 1))
        parts = {series: rows[start:end] for series, (start, end) in zip(self._series, pairwise(edges), strict=True)}
        return {
            series: Closes(part["day"].astype(np.int64), part["spread_bp"], part["intensity"])
            for series, part in sorted(parts.items())
        }

    def _number(self, label: Label) -> int:
        if label.group:
            self.groups[label.entity] = label.group
        return self._series.setdefault(label.series, len(self._series))


def _last_of_each_day(rows: Rows) -> Rows:
    newest_first = rows[::-1]
    keys = newest_first["series"].astype(np.int64) << 32 | newest_first["day"]
    return newest_first[np.unique(keys, return_index=True)[1]]
