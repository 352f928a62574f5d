"""A series' chart, and the line of its peers."""

import statistics
from collections import defaultdict
from itertools import islice
from typing import Annotated

from msgspec import Meta, Struct

from stream_app.desk.board import Board
from stream_app.desk.rows import WatchRow
from stream_app.events.ratings import find_notch
from stream_app.events.times import SECOND, format_time
from stream_app.view.charts import StoredPoint
from stream_app.view.reader import ViewReader

MOST_PEERS = 12


class Point(Struct):
    time: str
    spread_bp: float
    intensity: float
    baseline: float | None
    statistic: float
    threshold: float | None
    downgrade_probability: float | None

    @classmethod
    def of(cls, stored: StoredPoint) -> "Point":
        return cls(format_time(stored.seconds * SECOND), *stored[1:])


class Chart(Struct):
    points: Annotated[list[StoredPoint], Meta(description="As /points, each as an array that starts with Unix time")]
    peers: list[str]
    peers_bp: Annotated[list[float | None], Meta(description="The peers' median spread on the day of each point")]


def peers_of(board: Board, row: WatchRow, series: str) -> list[str]:
    """The keys of the names of its group, or of any if it has none, that have this series. The closest grades first."""
    own = find_notch(row.rating or row.implied_rating) or 0
    others = [each for each in board.rows() if each is not row and row.group in (None, each.group) and each.series]
    others.sort(key=lambda each: (abs((find_notch(each.rating or each.implied_rating) or 0) - own), each.entity))
    keys = (board.key_of(each.entity) for each in others)
    return list(islice((key for key in keys if series in board.view(key).series), MOST_PEERS))


async def chart_of(reader: ViewReader, board: Board, row: WatchRow, series: str, last: int, with_peers: bool) -> Chart:
    """`last` limits it to that many closes; 0 gives all."""
    points = await reader.points(board.key_of(row.entity), series, last)
    peers = peers_of(board, row, series) if with_peers else []
    by_day: dict[int, list[float]] = defaultdict(list)
    for peer in peers:
        for day, spread_bp in {each.day: each.spread_bp for each in await reader.points(peer, series, last)}.items():
            by_day[day].append(spread_bp)
    medians = [statistics.median(by_day[point.day]) if point.day in by_day else None for point in points]
    return Chart(points, [board.directory.names[peer] for peer in peers], medians if peers else [])
