"""A series' chart in Redis: a list of its closes in the order of their days, and a list of its latest samples."""

from collections import defaultdict
from math import nan
from typing import NamedTuple

from msgspec import Struct, structs
from msgspec.json import decode

from stream_app.events.alert import WITHDRAWN
from stream_app.events.signal import Signal
from stream_app.events.times import DAY, SECOND, day_of, format_time
from stream_app.view.commands import PUSH_BOUNDED, Command
from stream_app.view.series_view import SPARK_POINTS, SeriesView
from stream_app.view.writer_lease import WriterLease

INTRADAY_STEP = 600 * SECOND
INTRADAY_POINTS = 144
REVISED_AT_A_TIME = 50  # Each may need years of its chart read back.
_POINT = "[%d,%.6g,%.6g,%.6g,%.6g,%.6g,%.6g]"


class StoredPoint(NamedTuple):
    seconds: int
    spread_bp: float
    intensity: float
    baseline: float | None
    statistic: float
    threshold: float | None
    downgrade_probability: float | None = None

    @property
    def day(self) -> int:
        return self.seconds * SECOND // DAY


def point_text(signal: Signal, time: int) -> str:
    """The JSON of a StoredPoint, with six digits to a figure."""
    text = _POINT % (
        time // SECOND,
        signal.spread_bp,
        signal.intensity,
        nan if signal.baseline is None else signal.baseline,
        signal.statistic,
        nan if signal.threshold is None else signal.threshold,
        nan if signal.downgrade_probability is None else signal.downgrade_probability,
    )
    return text.replace(",nan]", "]").replace("nan", "null")


def read_points(texts: list[str]) -> list[StoredPoint]:
    return decode(f"[{','.join(texts)}]", type=list[StoredPoint])


class _Revision(Struct):
    """Closes that cannot be appended to a chart: late, corrected or withdrawn ones, and any that follow those."""

    series: SeriesView
    closes: dict[int, str | None] = {}  # By day. None withdraws it.

    @property
    def depth(self) -> int:
        """How many of the chart's last closes are needed: all that may change, and a sparkline's worth before."""
        days = 0 if self.series.closed is None else day_of(self.series.closed) - min(self.closes)
        return max(days, 0) + 1 + SPARK_POINTS


class ChartEdits:
    """What one slice of records does to the charts, and to the series' sparklines."""

    def __init__(self, lease: WriterLease, most_closes: int) -> None:
        self._lease, self._keys, self._most_closes = lease, lease.keys, most_closes
        self._moves: list[Command] = []  # Copies and deletions, which are made first.
        # The rest is by the chart's key.
        self._stored_as: dict[str, str | None] = {}  # Where a chart that was moved or deleted is until the commit.
        self._closes: dict[str, list[str]] = defaultdict(list)
        self._samples: dict[str, list[str]] = defaultdict(list)
        self._revisions: dict[str, _Revision] = {}

    def take_close(self, name: str, series_key: str, series: SeriesView, signal: Signal, time: int) -> None:
        key, day = self._keys.chart("closes", name, series_key), time // DAY
        text = None if WITHDRAWN in signal.flags else point_text(signal, time)
        if text and key not in self._revisions and (series.closed is None or day > series.closed // DAY):
            self._closes[key].append(text)
            series.add_close(time - time % SECOND, signal.spread_bp)
        else:
            self._revisions.setdefault(key, _Revision(series)).closes[day] = text

    def take_sample(self, name: str, series_key: str, signal: Signal, time: int) -> None:
        self._samples[self._keys.chart("intraday", name, series_key)].append(point_text(signal, time))

    def roll(self, name: str, old_key: str, new_key: str, series: SeriesView) -> None:
        """Hands a contract's closes on to `series`, which follows it."""
        old, new = (self._keys.chart("closes", name, each) for each in (old_key, new_key))
        self._moves.append(["COPY", old, new])
        self._stored_as[new], self._closes[new] = self._stored_as.get(old, old), self._closes[old]
        if old in self._revisions:
            self._revisions[new] = _Revision(series, self._revisions[old].closes)
        self.delete(name, old_key)

    def delete(self, name: str, series_key: str) -> None:
        closes, samples = (self._keys.chart(kind, name, series_key) for kind in ("closes", "intraday"))
        self._moves.append(["DEL", closes, samples])
        self._stored_as[closes] = None
        self._closes.pop(closes, None)
        self._revisions.pop(closes, None)
        self._samples.pop(samples, None)

    async def commands(self) -> list[Command]:
        """Call once, before the series are stored: a revision can change their sparklines and latest figures."""
        commands = self._moves
        revised = list(self._revisions)
        for start in range(0, len(revised), REVISED_AT_A_TIME):
            keys = revised[start : start + REVISED_AT_A_TIME]
            stored_as = {key: stored for key in keys if (stored := self._stored_as.get(key, key))}
            reads = [["LRANGE", stored, str(-self._revisions[key].depth), "-1"] for key, stored in stored_as.items()]
            tails = dict(zip(stored_as, await self._lease.read(reads), strict=True))
            commands += (self._revise(key, tails.get(key, [])) for key in keys)
        for most, lists in ((self._most_closes, self._closes), (INTRADAY_POINTS, self._samples)):
            command = [PUSH_BOUNDED, str(most)]
            for key, texts in lists.items():
                for text in texts:
                    command += key, text
            commands += [command] if lists else []
        return commands

    def _revise(self, key: str, stored: list[str]) -> Command:
        """Gives the command that cuts the chart before the first revised day, and has the rest appended again."""
        revision, texts = self._revisions[key], stored + self._closes[key]
        days = [point.day for point in read_points(texts)]
        by_day = dict(zip(days, texts, strict=True)) | revision.closes
        closes = {day: text for day, text in sorted(by_day.items()) if text}
        first = min([*revision.closes, *days[len(stored) :]])
        self._closes[key] = [text for day, text in closes.items() if day >= first]
        points = read_points(list(closes.values()))
        revision.series.set_closes(points[-1].seconds * SECOND if points else None, [p.spread_bp for p in points])
        _mend_latest(revision, points)
        return ["LTRIM", key, "0", str(-1 - sum(day >= first for day in days[: len(stored)]))]


def _mend_latest(revision: _Revision, points: list[StoredPoint]) -> None:
    """The latest signal may be of a day that was withdrawn, or measure its change from a close that was."""
    series = revision.series
    if series.signal is None or series.time is None:
        return
    day = day_of(series.time)
    earlier = [point for point in points if point.day < day]
    if revision.closes.get(day, "") is None:
        if not earlier:
            series.signal = series.time = None
            return
        figures = earlier.pop()._asdict()
        series.time = figures.pop("seconds") * SECOND
        series.signal = structs.replace(series.signal, time=format_time(series.time), closing=True, **figures)
    if earlier:
        series.signal = structs.replace(series.signal, previous_close_bp=earlier[-1].spread_bp)
