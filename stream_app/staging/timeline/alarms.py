"""When a name was in alarm.

Alerts decide. They race the signals on another topic, so until an alert has come, the closing signals stand in for it.
"""

from bisect import bisect_right

from msgspec import Struct
from msgspec.structs import replace

from stream_app.events.alert import WITHDRAWN, Alert
from stream_app.staging.timeline.closes import SeriesClose
from stream_app.staging.timeline.steps import NEVER, closing, opening

MAX_EPISODES = 1_000
_UNKNOWN = 10**7  # A day after all others.


class AlarmSpan(Struct, frozen=True, array_like=True):
    id: str
    series: str
    raised: int = _UNKNOWN  # The day of its `raised` alert.
    cleared: int = _UNKNOWN
    first_named: int = _UNKNOWN  # The first day whose close names it.
    first_unnamed: int = _UNKNOWN  # The first day after its start whose close does not.
    withdrawn: bool = False  # It is remembered, so that alerts and signals still on their way cannot bring it back.

    @property
    def start(self) -> int:
        return self.first_named if self.raised == _UNKNOWN else self.raised

    @property
    def end(self) -> int:
        return self.first_unnamed if self.cleared == _UNKNOWN else self.cleared

    @property
    def span(self) -> tuple[int, int]:
        """From the opening of the day of the alarm to that of the day it clears, or the close if they are the same."""
        if self.withdrawn or self.start == _UNKNOWN:
            return NEVER, NEVER
        return opening(self.start), NEVER if self.end == _UNKNOWN else max(opening(self.end), closing(self.start))


class Alarms:
    """A name's episodes. The `news_in` methods change nothing: they return the episodes that `put` is to be given."""

    __slots__ = ("_edges", "_last_day", "_standing", "episodes")

    def __init__(self, episodes: list[AlarmSpan]) -> None:
        self.episodes = {episode.id: episode for episode in episodes}
        self._index()

    @property
    def is_full(self) -> bool:
        """Whether a new episode would push out the oldest."""
        return len(self.episodes) >= MAX_EPISODES

    def news_in_alert(self, alert: Alert, day: int) -> list[AlarmSpan]:
        known = self.episodes.get(alert.episode) or AlarmSpan(alert.episode, _series(alert))
        if alert.kind == "raised":
            return self._unknown([replace(known, raised=min(known.raised, day))])
        withdrawn = known.withdrawn or WITHDRAWN in alert.flags
        return self._unknown([replace(known, cleared=min(known.cleared, day), withdrawn=withdrawn)])

    def news_in_close(self, close: SeriesClose) -> list[AlarmSpan]:
        """It replaces whatever an earlier close of its series and day said."""
        if not close.episode and close.day > self._last_day:
            return []
        series, day, named, is_void = _series(close), close.day, close.episode, close.knots is None
        # A close that names a withdrawn episode is out of date, and says nothing about the others.
        is_void |= named in self.episodes and self.episodes[named].withdrawn
        news = []
        for episode in self.episodes.values():
            if episode.id == named or not episode.start <= day <= episode.end or episode.series != series:
                continue
            if day == episode.start:
                news.append(replace(episode, first_named=_UNKNOWN))
            elif not is_void:
                news.append(replace(episode, first_unnamed=min(episode.first_unnamed, day)))
            elif day == episode.first_unnamed:
                news.append(replace(episode, first_unnamed=_UNKNOWN))
        if named:
            known = self.episodes.get(named) or AlarmSpan(named, series)
            unnamed = known.first_unnamed if day < known.first_unnamed else _UNKNOWN
            news.append(replace(known, series=series, first_named=min(known.first_named, day), first_unnamed=unnamed))
        return self._unknown(news)

    def first_change(self, news: list[AlarmSpan]) -> int:
        """The first step at which these episodes would make a difference, or NEVER."""
        edges = (pair for each in news for pair in zip(self._known(each).span, each.span, strict=True))
        return min((min(old, new) for old, new in edges if old != new), default=NEVER)

    def put(self, news: list[AlarmSpan]) -> None:
        for episode in news:
            self.episodes[episode.id] = episode
            if len(self.episodes) > MAX_EPISODES:
                del self.episodes[min(self.episodes.values(), key=lambda each: (each.end, each.start)).id]
            self._index()

    def standing(self, step: int) -> AlarmSpan | None:
        """The most recent of the alarms that stand."""
        index = bisect_right(self._edges, step)
        return self._standing[index - 1] if index else None

    def next_change(self, step: int) -> int:
        """The first step after this one at which an alarm starts or ends, or NEVER."""
        index = bisect_right(self._edges, step)
        return self._edges[index] if index < len(self._edges) else NEVER

    def _known(self, episode: AlarmSpan) -> AlarmSpan:
        return self.episodes.get(episode.id) or AlarmSpan(episode.id, episode.series)

    def _unknown(self, episodes: list[AlarmSpan]) -> list[AlarmSpan]:
        return [each for each in episodes if each != self._known(each)]

    def _index(self) -> None:
        self._last_day = max((each.end for each in self.episodes.values()), default=-1)
        spans = sorted((*episode.span, episode.id) for episode in self.episodes.values())
        self._edges = sorted({edge for start, end, _ in spans for edge in (start, end)} - {NEVER})
        self._standing: list[AlarmSpan | None] = []
        begun: list[tuple[int, int, str]] = []
        spans.reverse()
        for edge in self._edges:
            while spans and spans[-1][0] <= edge:
                begun.append(spans.pop())
            while begun and begun[-1][1] <= edge:
                begun.pop()
            self._standing.append(self.episodes[begun[-1][2]] if begun else None)


def _series(event: Alert | SeriesClose) -> str:
    return f"{event.tenor} {event.seniority} {event.currency} {event.pd_source}"
