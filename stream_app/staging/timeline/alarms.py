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
    """The `note` methods return the first step at which the news makes a difference, or NEVER."""

    __slots__ = ("_edges", "_standing", "episodes", "revisions")

    def __init__(self, episodes: list[AlarmSpan]) -> None:
        self.episodes = {episode.id: episode for episode in episodes}
        self.revisions = 0  # It rises with every change that has to be stored.
        self._index()

    def note_alert(self, alert: Alert, day: int) -> int:
        known = self.episodes.get(alert.episode) or AlarmSpan(alert.episode, _series(alert))
        if alert.kind == "raised":
            return self._put(replace(known, raised=min(known.raised, day)))
        withdrawn = known.withdrawn or WITHDRAWN in alert.flags
        return self._put(replace(known, cleared=min(known.cleared, day), withdrawn=withdrawn))

    def note_close(self, close: SeriesClose) -> int:
        """It replaces whatever an earlier close of its series and day said."""
        if not close.episode and not self.episodes:
            return NEVER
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
        return min(map(self._put, news), default=NEVER)

    def standing(self, step: int) -> AlarmSpan | None:
        """The most recent of the alarms that stand."""
        index = bisect_right(self._edges, step)
        return self._standing[index - 1] if index else None

    def next_change(self, step: int) -> int:
        index = bisect_right(self._edges, step)
        return self._edges[index] if index < len(self._edges) else NEVER

    def _put(self, episode: AlarmSpan) -> int:
        known = self.episodes.get(episode.id) or AlarmSpan(episode.id, episode.series)
        if episode == known:
            return NEVER
        self.episodes[episode.id] = episode
        self.revisions += 1
        if len(self.episodes) > MAX_EPISODES:
            del self.episodes[min(self.episodes.values(), key=lambda each: (each.end, each.start)).id]
        self._index()
        changes = (min(old, new) for old, new in zip(known.span, episode.span, strict=True) if old != new)
        return min(changes, default=NEVER)

    def _index(self) -> None:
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
