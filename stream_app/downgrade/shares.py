"""From a name's share prices to how far each stood above its own average."""

import math

import numpy as np

from stream_app.arrays import Rows
from stream_app.compiled import compiled
from stream_app.downgrade.average import move_average
from stream_app.events.times import CLOSE, DAY

HALF_LIFE_DAYS = 365.0
GATE = math.log(2)  # A price that moves by more is believed only when the next one agrees.

PRICE = np.dtype([("time", "<i8"), ("price", "<f8")])
SHARE_RISE = np.dtype([("time", "<i8"), ("rise", "<f8")])  # The log price less its average, from `time` on.


def last_of_each_day(prices: Rows) -> Rows:
    """PRICE records in time order. Of two with one time, the one that stands later in `prices` is kept."""
    ordered = prices[prices["time"].argsort(kind="stable")]
    days = ordered["time"] // DAY
    kept: Rows = ordered[np.append(days[1:] != days[:-1], True)]
    return kept


def share_timeline(prices: Rows) -> Rows:
    """SHARE_RISE records from one name's daily prices. Each counts from its day's close."""
    timeline = np.empty(len(prices), SHARE_RISE)
    return timeline[: _fill(prices, timeline)]


@compiled(each_us=4)
def _fill(prices: Rows, timeline: Rows) -> int:
    count, last_day = 0, 0
    average = weight = believed = previous = 0.0
    for i in range(len(prices)):
        day, level = prices[i]["time"] // DAY, math.log(prices[i]["price"])
        far_off = i > 0 and abs(level - believed) > GATE
        unconfirmed = far_off and abs(level - previous) >= abs(level - believed)
        previous = level
        if unconfirmed:
            continue
        if count == 0 or (count == 1 and far_off):  # If the next two overturn the first price, it was the wrong one.
            count, last_day, average, weight = 0, day - 1, level, 0.0
        timeline[count]["time"], timeline[count]["rise"] = day * DAY + CLOSE, level - average
        average, weight = move_average(average, weight, level, day - last_day, HALF_LIFE_DAYS)
        count, last_day, believed = count + 1, day, level
    return count
