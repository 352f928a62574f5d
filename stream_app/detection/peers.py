"""A group's common move on one day, from integers that add up exactly in any order.

A part is a histogram of the names' moves, so that the outliers can be told once all partitions are in.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stream_app.detection.compiled import inner

DayPart = dict[str, list[int]]

MIN_PEERS = 5
MAX_GAP = 5  # A move over more weekdays than this says nothing about today.

_UNIT = 1_000_000
_BIN_WIDTH = 0.1
_BINS = 29  # Up to a factor of 4 either way, beyond which quotes are held.
_REACH = 2  # A move this many bins from the median's counts in full; one further out counts as the edge.

NAMES, IN_ALARM, _COUNTS, _SUMS, PART_SIZE = 0, 1, 2, 2 + _BINS, 2 + 2 * _BINS


@inner
def add_name(part: NDArray[np.int64], in_alarm: bool, move: float, gap: int) -> None:
    """`move` is the change of the name's level over `gap` weekdays; a gap of 0 means that it has none to give."""
    part[NAMES] += 1
    part[IN_ALARM] += in_alarm
    if 0 < gap <= MAX_GAP:
        place = min(max(math.floor(move / gap / _BIN_WIDTH + _BINS / 2), 0), _BINS - 1)
        part[_COUNTS + place] += 1
        part[_SUMS + place] += round(move / gap * _UNIT)


def common_move(part: Sequence[int]) -> float | None:
    """The mean move a weekday, winsorised around the median. None if there are too few names to tell."""
    counts = part[_COUNTS:_SUMS]
    if (names := sum(counts)) < MIN_PEERS:
        return None
    median, below = 0, counts[0]
    while 2 * below < names:
        median += 1
        below += counts[median]
    low, high = max(median - _REACH, 0), min(median + _REACH + 1, _BINS)
    inside = sum(part[_SUMS + low : _SUMS + high]) / _UNIT
    outside = sum(counts[:low]) * (low - _BINS / 2) + sum(counts[high:]) * (high - _BINS / 2)
    return (inside + outside * _BIN_WIDTH) / names
