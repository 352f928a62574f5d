"""PD curves.

A curve is a row of pieces, each a pair of years and intensity. The intensity holds from the piece before up to these
years, and the last holds for ever. A *hazard* is an intensity summed over a span of time.
"""

import math
from array import array
from collections.abc import Sequence
from typing import Any

from stream_app.compiled import inner

Numbers = Any
"""Floats in a list or tuple, or in compiled code in an array."""

PdCurve = bytes
"""The pairs as doubles. Bytes are small, quick to hash, and join into an array without a loop."""

_FOR_EVER = 1e6  # Years.


def curve_of(knots: Sequence[float], factor: float = 1.0) -> PdCurve:
    """From years, intensity, years, intensity and so on. The intensities are multiplied by `factor`."""
    values = array("d", knots)
    for place in range(1, len(values), 2):
        values[place] *= factor
    return values.tobytes()


def knots_in(curve: PdCurve) -> list[float]:
    return array("d", curve).tolist()


@inner
def hazard(knots: Numbers, start: float, end: float) -> float:
    total: float = 0.0
    place, last = 0, len(knots) - 2
    while place < last and knots[place] < end:
        if knots[place] > start:
            total += knots[place + 1] * (knots[place] - start)
            start = knots[place]
        place += 2
    total += knots[place + 1] * (end - start)
    return total


@inner
def highest_intensity(knots: Numbers, end: float) -> float:
    """From now up to `end`."""
    highest: float = knots[1]
    for place in range(2, len(knots), 2):
        if knots[place - 2] < end:
            highest = max(highest, knots[place + 1])
    return highest


def hazard_ratios(old: PdCurve, new: PdCurve) -> tuple[float, float]:
    """The least and the most that the hazard from now to any horizon was multiplied by. 1 lies between the two.

    >>> hazard_ratios(curve_of((5, 0.25)), curve_of((1, 0.125, 2, 0.625, 5, 0.25)))
    (0.5, 1.5)
    """
    if old == new:
        return 1.0, 1.0
    was, now = array("d", old).tolist(), array("d", new).tolist()
    was[-2] = now[-2] = _FOR_EVER
    # Between two knots the ratio moves one way, so its extremes are at the knots.
    i = j = 0
    start = before = after = 0.0
    least = most = 1.0
    while start < _FOR_EVER:
        was_until, now_until = was[i], now[j]
        end = was_until if was_until < now_until else now_until
        before += was[i + 1] * (end - start)
        after += now[j + 1] * (end - start)
        if after > most * before:
            most = after / before if before else math.inf
        elif after < least * before:
            least = after / before
        start = end
        if was_until <= end:
            i += 2
        if now_until <= end:
            j += 2
    return least, most
