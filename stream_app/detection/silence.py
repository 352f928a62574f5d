"""When a series has had no quote for too long. Holidays, and days on which its whole feed was out, do not count."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from stream_app.arrays import Rows
from stream_app.detection.feeds import Feeds
from stream_app.detection.peers import MIN_PEERS
from stream_app.detection.row import SILENT
from stream_app.detection.table import SeriesTable
from stream_app.detection.weekdays import MAX_CADENCE, is_weekday
from stream_app.events.holidays import market_holidays
from stream_app.events.times import DAY


def _usual_gaps(recent: NDArray[np.int8]) -> NDArray[np.int64]:
    """For each series, the longest of its recent gaps but one: a single outage says nothing of how it is quoted.

    A series with one gap so far goes by that, and one with none is taken to be monthly.
    """
    second, longest = np.sort(recent, axis=1)[:, -2:].T.astype(np.int64)
    return np.select([second > 0, longest > 0], [second, longest], MAX_CADENCE)


def newly_silent(table: SeriesTable, feeds: Feeds, today: int) -> list[tuple[int, int]]:
    """The series that have fallen silent before `today`, each with the last day that it should have been quoted by."""
    rows: Rows = table.rows
    last_days = np.maximum(rows["seen_at"] // DAY, rows["since"] - 1)
    patience = rows["silent_days"].astype(np.int64)
    suspects = (last_days + patience < today) & (rows["outage_at"][:, SILENT] == 0) & (rows["accepted"] > 0)
    if not suspects.any():
        return []
    patience[suspects] = np.maximum(patience[suspects], _usual_gaps(rows["recent_gaps"][suspects]) * 5 // 2)
    suspects &= last_days + patience < today

    @cache
    def deadline(source: str, currency: str, last_day: int, weekdays: int, is_daily: bool) -> int | None:
        feed, shut = feeds.sources.get(source), set(market_holidays(currency, last_day, today))
        # A feed of a few names has no alert of its own, so its names are watched one by one.
        quoted = feed.quoted_days(today, usual) if feed and (usual := feed.usual_names(today)) >= MIN_PEERS else []
        if quoted and is_daily:
            shut |= set(range(max(quoted[0], last_day), today)).difference(quoted)
        for day in range(last_day + 1, today):
            weekdays -= is_weekday(day) and day not in shut
            if not weekdays:
                return day if not quoted or quoted[-1] >= day else None
        return None

    found = []
    for i in (suspects & ~table.places["deferred"]).nonzero()[0].tolist():
        source, is_daily = table.sources[rows["source"][i]], bool(rows["cadence"][i] <= 1)
        if day := deadline(source, table.series[i].currency, int(last_days[i]), int(patience[i]), is_daily):
            found.append((i, day))
    return found
