"""The context that all monitors share: an index of each group's spreads, and whether the group is in stress.

It is a function of the names' moves on the closed days. Late moves revise a day, and all days after it.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from stream_app.arrays import Floats
from stream_app.detection.episodes import Episodes, SentEpisode, episodes_of
from stream_app.detection.peers import IN_ALARM, MAX_GAP, MEASURE_SUMS, NAMES, DayPart, add_part, common_move
from stream_app.detection.settings import DetectionSettings
from stream_app.detection.weekdays import weekday_number
from stream_app.downgrade.peer_means import NO_MEANS, WITHOUT_PEERS, PeerMean, advance, usual
from stream_app.events.alert import RELOADED, Alert
from stream_app.events.fields import event_id
from stream_app.events.signal import GROUP_PREFIX, PORTFOLIO, MarketSignal, group_entity
from stream_app.events.times import close_of, date_of_day, day_of_date, format_time

NO_GROUP = ""
NEVER = 2**31 - 1

# The stress indicator is a CUSUM of the index above its moving average.
HALF_LIFE_DAYS = 60
ALLOWANCE = 0.2
THRESHOLD = 0.5
CAP = 2.0

_BLOCK_DAYS = 16  # Days are stored in blocks, so that a checkpoint writes only the latest.


@lru_cache(maxsize=16)
def _close_time(day: int) -> str:
    return format_time(close_of(day))


class _Index(Struct, frozen=True, array_like=True, gc=False):
    """The cumulated common move of a group's log intensities, at the close of `day`."""

    value: float
    day: int | None = None
    move: float = 0.0
    names: int = 0
    names_in_alarm: int = 0
    excess: float = 0.0
    statistic: float = 0.0
    started: int = 0
    stressed: bool = False
    episodes: int = 0
    means: tuple[PeerMean, ...] = NO_MEANS

    def advanced(self, day: int, numbers: list[int], daily_move: float, can_begin: bool, watched: bool) -> "_Index":
        gap = 1 if self.day is None else weekday_number(day) - weekday_number(self.day)
        days = min(max(gap, 1), MAX_GAP)
        move = daily_move * days
        excess = self.excess * 0.5 ** (days / HALF_LIFE_DAYS) + move if watched else 0.0
        statistic = min(max(self.statistic + days * (excess - ALLOWANCE), 0.0), CAP)
        stressed = statistic > 0 if self.stressed else can_begin and statistic >= THRESHOLD
        return _Index(
            *(self.value + move, day, move, numbers[NAMES], numbers[IN_ALARM], excess, statistic),
            *(self.started if self.statistic else day, stressed, self.episodes + (stressed > self.stressed)),
            advance(self.means, numbers[MEASURE_SUMS:], max(gap, 1), move if can_begin else daily_move),
        )

    def signal(self, entity: str, day: int) -> MarketSignal:
        return MarketSignal(
            time=_close_time(day),
            entity=entity,
            names=self.names,
            names_in_alarm=self.names_in_alarm,
            move=self.move,
            statistic=self.statistic,
            threshold=THRESHOLD,
            stressed=self.stressed,
        )

    def alert(self, entity: str, day: int) -> Alert:
        """That its episode begins, or ends."""
        time, group = format_time(close_of(day)), None if entity == PORTFOLIO else entity.removeprefix(GROUP_PREFIX)
        who, episode = f"The {self.names} names of {group or 'the portfolio'}", event_id("market-stress", entity, time)
        return Alert(
            id=episode,
            episode=episode,
            kind="market-stress" if self.stressed else "market-calm",
            time=time,
            entity=entity,
            explanation=f"{who} have widened together since {date_of_day(self.started)}, "
            f"to {math.expm1(self.excess):.0%} above their recent average."
            if self.stressed
            else f"{who} are no longer widening together.",
            group=group,
            statistic=self.statistic,
            threshold=THRESHOLD,
            change_started=format_time(close_of(self.started)),
        )


_UNQUOTED = _Index(0.0)


class _Day(Struct, array_like=True):
    parts: DayPart
    indices: dict[str, _Index]  # By entity, also those that were not quoted on the day. The portfolio comes first.


class _Open(Struct):
    """All of the market's state but the closed days."""

    before: int = -1
    pending: dict[int, DayPart] = {}
    reloaded: bool = False
    episodes: dict[str, Episodes] = {}


class MarketChange(NamedTuple):
    alerts: list[Alert]
    signals: list[MarketSignal]
    first_day: int  # The first day whose move or means are not what they were, or NEVER.


_encode = msgspec.msgpack.Encoder().encode
_decode_day = msgspec.msgpack.Decoder(_Day).decode


class Market:
    def __init__(self, settings: DetectionSettings) -> None:
        self._since = day_of_date(settings.since) if settings.since else 0
        self._open = _Open()
        self._closed: dict[int, bytes] = {}  # Each a packed `_Day`: only a revision reads them again.
        self._unsaved_blocks: set[int] = set()
        self.days: list[int] = []
        self._last_indices: dict[str, _Index] = {}  # Those of the last closed day.
        self._columns = {PORTFOLIO: 0}
        self._day_array = np.zeros(0, np.int32)
        self._values = np.array([[[0.0, *WITHOUT_PEERS]]])

    @property
    def before(self) -> int:
        """Every day before this one is closed."""
        return self._open.before

    def arrays(self) -> tuple[NDArray[np.int32], Floats]:
        """The closed days, and a table with a row before the first day and after each, and a column per group.

        Each cell has the index, and then the peers' mean of each of the downgrade model's measures.
        """
        return self._day_array[: len(self.days)], self._values

    def column(self, group: str) -> int:
        """Until a group is first quoted, its index is the portfolio's."""
        return self._columns.get(group_entity(group), 0)

    def add(self, parts: Mapping[int, DayPart], reloaded: bool = False) -> None:
        """Notes moves, of any days. They count from the next `close_before` that covers their day."""
        for day, part in parts.items():
            add_part(self._open.pending.setdefault(day, {}), part)
        self._open.reloaded |= reloaded

    def close_before(self, next_day: int) -> MarketChange:
        """Closes the days before `next_day`, and revises the closed ones that have had late moves."""
        state = self._open
        state.before = max(state.before, next_day)
        news = {day: state.pending.pop(day) for day in sorted(state.pending) if day < state.before}
        if not news:
            return MarketChange([], [], NEVER)
        at = bisect_left(self.days, min(news))
        is_revision = at < len(self.days)
        days, self.days[at:] = sorted({*self.days[at:], *news}), []
        if not is_revision:
            indices = first_indices = self._last_indices
        else:
            indices = first_indices = _decode_day(self._closed[self.days[-1]]).indices if self.days else {}
        flips: dict[str, list[tuple[int, Alert]]] = {}
        signals, first_changed = [], NEVER
        for day in days:
            old = _decode_day(self._closed.pop(day)) if day in self._closed else _Day({}, {})
            add_part(old.parts, news.get(day, {}))
            parts = {group: numbers for group, numbers in old.parts.items() if numbers[NAMES] > 0}
            previous, indices = indices, self._advanced(indices, day, parts)
            self._unsaved_blocks.add(day // _BLOCK_DAYS)
            if parts:
                self._closed[day] = _encode(_Day(parts, indices))
                self._append(day, indices)
            for entity in indices | old.indices:
                new, was = (_on(day, among.get(entity)) for among in (indices, old.indices))
                if (new.move, new.day, new.means) != (was.move, was.day, was.means):
                    first_changed = min(first_changed, day)
                if (new.day or was.day) and (not was.day or new.signal(entity, day) != was.signal(entity, day)):
                    signals.append(new.signal(entity, day))
                if new.day and new.stressed != (entity in previous and previous[entity].stressed):
                    flips.setdefault(entity, []).append((new.episodes, new.alert(entity, day)))
        self._last_indices = indices
        alerts = self._alerts(first_indices, flips, days[-1])
        state.reloaded = False
        return MarketChange(alerts, signals, first_changed)

    def _advanced(self, indices: dict[str, _Index], day: int, parts: DayPart) -> dict[str, _Index]:
        if not parts:
            return indices
        portfolio, watched = indices.get(PORTFOLIO) or _Index(0.0), day >= self._since
        whole = list(map(sum, zip(*parts.values(), strict=True)))
        shared = common_move(whole)
        advanced = indices | {PORTFOLIO: portfolio.advanced(day, whole, shared or 0.0, shared is not None, watched)}
        for group in sorted(parts.keys() - {NO_GROUP}):
            # A group with too few names follows the portfolio, and starts no episode of its own.
            own, index = common_move(parts[group]), indices.get(group_entity(group)) or _Index(portfolio.value)
            move = (shared or 0.0) if own is None else own
            advanced[group_entity(group)] = index.advanced(day, parts[group], move, own is not None, watched)
        return advanced

    def _append(self, day: int, indices: Mapping[str, _Index]) -> None:
        for entity in indices:
            if entity not in self._columns:
                self._columns[entity] = len(self._columns)
                self._values = np.concatenate([self._values, self._values[:, :1]], axis=1)
        if (row := len(self.days) + 1) == len(self._values):
            self._values = np.concatenate([self._values, self._values])
            self._day_array = np.resize(self._day_array, len(self._values))
        self._day_array[row - 1] = day
        portfolio = indices[PORTFOLIO]
        self._values[row] = [
            [index.value, *usual(portfolio.means, None if index is portfolio else index.means)]
            for index in (indices.get(entity, portfolio) for entity in self._columns)
        ]
        self.days.append(day)

    def _alerts(
        self, first: Mapping[str, _Index], flips: dict[str, list[tuple[int, Alert]]], last_day: int
    ) -> list[Alert]:
        """`first` has the indices from before the days that were worked out, and `flips` their alerts."""
        alerts, state = [], self._open
        for entity in flips | state.episodes:
            episodes, index = state.episodes.setdefault(entity, Episodes()), first.get(entity) or _Index(0.0)
            first_number = index.episodes + (not index.stressed)
            if entity not in flips and episodes.sent and _is_unchanged(episodes.sent[-1], index):
                continue
            standing = [(e.number, e.start) for e in episodes.sent if index.stressed and e.number == first_number]
            due = episodes_of(standing + flips.get(entity, []))
            alerts += episodes.revise(first_number, due, format_time(close_of(last_day)))
        if state.reloaded:
            alerts = [msgspec.structs.replace(alert, flags=(*alert.flags, RELOADED)) for alert in alerts]
        return sorted(alerts, key=lambda alert: alert.entity != PORTFOLIO)

    def changed_state(self) -> dict[str, bytes]:
        """What has changed since the last call, by key. An empty value deletes its key."""
        changed = {"open": _encode(self._open)}
        for block in self._unsaved_blocks:
            days = range(block * _BLOCK_DAYS, (block + 1) * _BLOCK_DAYS)
            kept = {day: self._closed[day] for day in days if day in self._closed}
            changed[str(block)] = _encode(kept) if kept else b""
        self._unsaved_blocks.clear()
        return changed

    def restore(self, stored: Mapping[str, bytes]) -> None:
        for key, value in stored.items():
            if key == "open":
                self._open = msgspec.msgpack.decode(value, type=_Open)
            else:
                self._closed |= msgspec.msgpack.decode(value, type=dict[int, bytes])
        for day in sorted(self._closed):
            _, self._last_indices = msgspec.msgpack.decode(
                self._closed[day], type=tuple[msgspec.Raw, dict[str, _Index]]
            )
            self._append(day, self._last_indices)


def _on(day: int, index: _Index | None) -> _Index:
    """The index if its group was quoted on `day`, else one that has no day, no names and no move."""
    return index if index and index.day == day else _UNQUOTED


def _is_unchanged(last: SentEpisode, index: _Index) -> bool:
    return last.number == index.episodes and (last.end is None) == index.stressed
