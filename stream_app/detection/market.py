"""The context that all monitors share: an index of each group's spreads, and whether the group is in stress."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterable
from operator import add

from stream_app.detection.peers import IN_ALARM, MAX_GAP, NAMES, DayPart, common_move
from stream_app.detection.settings import DetectionSettings
from stream_app.detection.weekdays import weekday_number
from stream_app.events.alert import Alert
from stream_app.events.fields import event_id
from stream_app.events.signal import PORTFOLIO, MarketSignal, group_entity
from stream_app.events.times import close_of, date_of_day, day_of_date, format_time

NO_GROUP = ""

# The stress indicator is a CUSUM of the index above its moving average.
HALF_LIFE_DAYS = 60
ALLOWANCE = 0.2
THRESHOLD = 0.5
CAP = 2.0


class _Index:
    """The cumulated common move of a group's log intensities."""

    def __init__(self, entity: str, group: str | None, start: float) -> None:
        self.entity, self.group = entity, group
        self.days = array("i")
        self.values = array("d", [start])  # Before the first day, then at the close of each.
        self.excess = self.statistic = 0.0
        self.started = 0
        self.episode: str | None = None

    def before(self, day: int) -> float:
        return self.values[bisect_left(self.days, day)]

    def advance(self, day: int, daily_move: float, watched: bool) -> float:
        gap = weekday_number(day) - weekday_number(self.days[-1]) if self.days else 1
        days = min(max(gap, 1), MAX_GAP)
        move = daily_move * days
        self.days.append(day)
        self.values.append(self.values[-1] + move)
        self.excess = self.excess * 0.5 ** (days / HALF_LIFE_DAYS) + move if watched else 0.0
        if not self.statistic:
            self.started = day
        self.statistic = min(max(self.statistic + days * (self.excess - ALLOWANCE), 0.0), CAP)
        return move

    def flip(self, time: str, names: int) -> Alert | None:
        stress = self.episode is None
        if self.statistic < THRESHOLD if stress else self.statistic > 0:
            return None
        episode = self.episode or event_id("market-stress", self.entity, time)
        self.episode = episode if stress else None
        who = f"The {names} names of {'the portfolio' if self.group is None else self.group}"
        return Alert(
            id=episode if stress else event_id("market-calm", episode),
            episode=episode,
            kind="market-stress" if stress else "market-calm",
            time=time,
            entity=self.entity,
            explanation=f"{who} have widened together since {date_of_day(self.started)}, "
            f"to {math.expm1(self.excess):.0%} above their recent average."
            if stress
            else f"{who} are no longer widening together.",
            group=self.group,
            statistic=self.statistic,
            threshold=THRESHOLD,
            change_started=format_time(close_of(self.started)),
        )


class Market:
    """A pure function of the days closed so far."""

    def __init__(self, settings: DetectionSettings) -> None:
        self._since = day_of_date(settings.since) if settings.since else 0
        self._portfolio = _Index(PORTFOLIO, None, 0.0)
        self._groups: dict[str, _Index] = {}

    def index_before(self, group: str, day: int) -> float:
        """The index at the last close before `day`. Until a group is first quoted, it is the portfolio's."""
        index = self._groups.get(group)
        return (index if index and index.days[0] < day else self._portfolio).before(day)

    def close(self, day: int, parts: Iterable[DayPart]) -> tuple[list[Alert], list[MarketSignal]]:
        """To be called once for each day that had quotes, with rising days."""
        groups: DayPart = {}
        for part in parts:
            for group, numbers in part.items():
                groups[group] = list(map(add, groups[group], numbers)) if group in groups else numbers
        if not groups:
            return [], []
        whole = list(map(sum, zip(*groups.values(), strict=True)))
        portfolio_move = common_move(whole)
        closing = [(self._portfolio, whole, portfolio_move)]
        for group in sorted(groups.keys() - {NO_GROUP}):
            if group not in self._groups:
                self._groups[group] = _Index(group_entity(group), group, self._portfolio.values[-1])
            closing.append((self._groups[group], groups[group], common_move(groups[group])))

        time = format_time(close_of(day))
        alerts, signals = [], []
        for index, numbers, own_move in closing:
            # A group with too few names follows the portfolio, and starts no episode of its own.
            move = index.advance(day, (portfolio_move or 0.0) if own_move is None else own_move, day >= self._since)
            if (own_move is not None or index.episode) and (alert := index.flip(time, numbers[NAMES])):
                alerts.append(alert)
            signals.append(
                MarketSignal(
                    time=time,
                    entity=index.entity,
                    names=numbers[NAMES],
                    names_in_alarm=numbers[IN_ALARM],
                    move=move,
                    statistic=index.statistic,
                    threshold=THRESHOLD,
                    stressed=index.episode is not None,
                )
            )
        return alerts, signals
