"""When a name was under alarm: by a detector's alerts, or by a benchmark rule."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_app.backtest.closes import Closes
from stream_app.events.alert import Alert
from stream_app.events.labels import Series
from stream_app.events.times import day_of, parse_time

NEVER = 2**31

Benchmark = Callable[[Closes], NDArray[np.bool_]]


class Alarm(NamedTuple):
    """It stands at the end of each day from `raised` up to the day before `cleared`."""

    raised: int
    cleared: int = NEVER


def is_under_alarm(alarms: Sequence[Alarm], days: NDArray[np.int64]) -> NDArray[np.bool_]:
    """At the end of each of `days`. The alarms are one name's, in time order."""
    raised, cleared = np.array(alarms, np.int64).reshape(-1, 2).T
    return np.asarray(raised.searchsorted(days, "right") > cleared.searchsorted(days, "right"))


def alarms_of_alerts(alerts: Iterable[Alert]) -> dict[str, list[Alarm]]:
    """Each name's alarms, from a detector's alerts in time order."""
    return _by_name(
        (alert.entity, day_of(parse_time(alert.time)), alert.kind == "raised")
        for alert in alerts
        if alert.kind in ("raised", "cleared")
    )


def alarms_of_rule(rule: Benchmark, closes: Mapping[Series, Closes]) -> dict[str, list[Alarm]]:
    """Each name's alarms under a benchmark rule."""
    flips = []
    for series, history in closes.items():
        standing = rule(history)
        for i in np.diff(standing, prepend=False).nonzero()[0]:
            flips.append((series.entity, int(history.days[i]), bool(standing[i])))
    return _by_name(sorted(flips, key=lambda flip: (flip[1], not flip[2])))


def _by_name(flips: Iterable[tuple[str, int, bool]]) -> dict[str, list[Alarm]]:
    """A name is under alarm while any of its series is. Each flip is a name, a day, and whether a series was raised."""
    alarms: dict[str, list[Alarm]] = defaultdict(list)
    standing: Counter[str] = Counter()
    for entity, day, raised in flips:
        standing[entity] += 1 if raised else -1
        if raised and standing[entity] == 1:
            alarms[entity].append(Alarm(day))
        elif not standing[entity]:
            alarms[entity][-1] = alarms[entity][-1]._replace(cleared=day)
    return dict(alarms)
