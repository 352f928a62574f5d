"""The names ranked by their probability of a downgrade, on one day or at each month end."""

from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np

from stream_app.backtest.scored_days import month_ends
from stream_app.detection.replay import Replay
from stream_app.detection.settings import DetectionSettings
from stream_app.downgrade.facts import Fact
from stream_app.errors import CannotRunError
from stream_app.events.batch import QuoteBatch
from stream_app.events.fields import Event
from stream_app.events.times import DAY, close_of, day_of_date, format_time
from stream_app.pricing.pricer import Pricer


class WatchlistRow(Event, frozen=True, kw_only=True):
    """A name as it stood at the end of a day. The prices are those of its series nearest to senior 5Y."""

    time: str
    rank: int  # 1 is the most likely to be downgraded.
    entity: str
    downgrade_probability: float
    status: str  # `alarm` if any of its series is in alarm.
    drivers: tuple[str, ...]
    agency_rating: str | None
    agency_watch: str | None
    group: str | None
    tenor: str
    spread_bp: float
    quoted: str  # When the spread was.


def watchlist(
    batches: Iterable[QuoteBatch],
    pricer: Pricer,
    facts: Iterable[Fact],
    settings: DetectionSettings,
    as_of: date,
    since: date | None = None,
) -> list[WatchlistRow]:
    """Worst first, on `as_of`; with `since`, at each month end from then to `as_of`. Nothing later is used."""
    last = day_of_date(as_of)
    days = month_ends(day_of_date(since), last).tolist() if since else [last]
    if not days:
        raise CannotRunError(f"there is no month end from {since} to {as_of}")
    replay = Replay(settings, pricer, facts=facts)
    rows: list[WatchlistRow] = []
    for step in with_stops(batches, days):
        if isinstance(step, QuoteBatch):
            replay.feed(step)
            continue
        replay.close_through(step)
        ranked = sorted(replay.monitor.outlooks(step), key=lambda name: (-name.log_odds, name.series.entity))
        rows += (
            WatchlistRow(
                time=format_time(close_of(step)),
                rank=rank,
                entity=name.series.entity,
                status=name.status,
                group=name.group or None,
                tenor=name.series.tenor,
                spread_bp=name.spread_bp,
                quoted=format_time(name.quoted),
                **name.forecast._asdict(),
            )
            for rank, name in enumerate(ranked, 1)
        )
        if step == days[-1]:
            break
    return rows


def with_stops(batches: Iterable[QuoteBatch], days: Iterable[int]) -> Iterator[QuoteBatch | int]:
    """The batches and the ascending `days`, merged: each day comes after its own quotes and before all later ones."""
    stops = iter(days)
    stop = next(stops, None)
    for batch in batches:
        while stop is not None and (end := int(np.searchsorted(batch.rows["time"], (stop + 1) * DAY))) < len(batch):
            if end:
                yield batch.take(slice(end))
            yield stop
            batch, stop = batch.take(slice(end, None)), next(stops, None)
        yield batch
    if stop is not None:
        yield stop
        yield from stops
