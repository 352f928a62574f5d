"""A group's common move on one day, from integers that add up exactly in any order.

A part is a histogram of the names' moves, so that the outliers can be told once all partitions are in. A late or
corrected quote revises a day by taking the name's old move out of the histogram and putting the new one in.
"""

import math
from collections.abc import Callable, Container, Sequence
from operator import add
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from stream_app.arrays import Rows
from stream_app.compiled import compiled, inner
from stream_app.downgrade.peer_means import SUMS_SIZE, add_close

DayPart = dict[str, list[int]]

MIN_PEERS = 5
MAX_GAP = 5  # A move over more weekdays than this says nothing about today.

_UNIT = 1_000_000
_BIN_WIDTH = 0.1
_BINS = 29  # Up to a factor of 4 either way, beyond which quotes are held.
_REACH = 2  # A move this many bins from the median's counts in full; one further out counts as the edge.

NAMES, IN_ALARM, _COUNTS, _SUMS, MEASURE_SUMS = 0, 1, 2, 2 + _BINS, 2 + 2 * _BINS
PART_SIZE = MEASURE_SUMS + SUMS_SIZE


# A name's *stand* on a day: that it has a close, that it has a move to give, and that it is in alarm.
_CLOSED_BIT, _MOVE_BIT, IN_ALARM_BIT = 1, 2, 4

# One name's share in one day, added to the market (`sign` 1) or taken back (-1).
MOVE = np.dtype(
    [
        ("entity", "<i4"),
        ("day", "<i4"),
        ("group", "<i4"),
        ("move", "<i4"),
        ("measures", "<i8"),
        ("stand", "i1"),
        ("sign", "i1"),
    ]
)


class Moves(Struct):
    """Records of dtype MOVE, whose `entity` and `group` count in these lists."""

    entities: list[str]
    groups: list[str]
    rows: bytes

    def parts(self) -> dict[int, DayPart]:
        """What they add to each day."""
        moves = np.frombuffer(self.rows, MOVE)
        cells, cell_of = _numbered(moves["day"].astype(np.int64) << 32 | moves["group"])
        sums = np.zeros((len(cells), PART_SIZE), np.int64)
        _add_up(moves, cell_of, sums)
        parts: dict[int, DayPart] = {}
        for cell, numbers in zip(cells, sums.tolist(), strict=True):
            parts.setdefault(cell >> 32, {})[self.groups[cell & 0xFFFFFFFF]] = numbers
        return parts

    def taken_back(self, entities: Container[str]) -> "Moves":
        """The moves that undo those of `entities`."""
        moves = np.frombuffer(self.rows, MOVE)
        undone = moves[np.array([entity in entities for entity in self.entities], bool)[moves["entity"]]]
        undone["sign"] *= -1
        return moves_of(undone, self.entities.__getitem__, self.groups.__getitem__)


def moves_of(rows: Rows, entity_name: Callable[[int], str], group_name: Callable[[int], str]) -> Moves:
    """Makes records of dtype MOVE independent of the numbers that their maker gave to entities and groups."""
    entities, rows["entity"] = _numbered(rows["entity"])
    groups, rows["group"] = _numbered(rows["group"])
    return Moves(list(map(entity_name, entities)), list(map(group_name, groups)), rows.tobytes())


def _numbered(values: NDArray[Any]) -> tuple[list[int], NDArray[np.intp]]:
    """The distinct values in order, and each value's place among them. On a few values `np.unique` is far slower."""
    distinct = sorted(set(values.tolist()))
    return distinct, np.array(distinct, values.dtype).searchsorted(values)


@inner
def stand_of(in_alarm: bool, gap: int) -> int:
    """`gap` is the number of weekdays that the name's move spans; 0 means that it has none to give."""
    return _CLOSED_BIT | (_MOVE_BIT if 0 < gap <= MAX_GAP else 0) | (IN_ALARM_BIT if in_alarm else 0)


@inner
def move_in_units(move: float, gap: int) -> int:
    """A weekday's share of a change of level over `gap` weekdays, as an integer."""
    return round(move / gap * _UNIT) if 0 < gap <= MAX_GAP else 0


@compiled(each_us=5)
def _add_up(moves: Rows, cell_of: NDArray[np.int64], sums: NDArray[np.int64]) -> None:
    for n in range(len(moves)):
        move: Any = moves[n]
        part = sums[cell_of[n]]
        part[NAMES] += move.sign
        part[IN_ALARM] += move.sign if move.stand & IN_ALARM_BIT else 0
        add_close(part[MEASURE_SUMS:], move.measures, move.sign)
        if move.stand & _MOVE_BIT:
            place = min(max(math.floor(move.move / _UNIT / _BIN_WIDTH + _BINS / 2), 0), _BINS - 1)
            part[_COUNTS + place] += move.sign
            part[_SUMS + place] += move.sign * move.move


def add_part(total: DayPart, part: DayPart) -> None:
    for group, numbers in part.items():
        full = numbers + [0] * (PART_SIZE - len(numbers))  # A part of stored format 1 has no sums of measures.
        total[group] = list(map(add, total[group], full)) if group in total else full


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
