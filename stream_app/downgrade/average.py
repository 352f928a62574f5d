"""A moving average over calendar time, which means the same on daily and on monthly data."""

import math

from stream_app.compiled import inner


@inner
def move_average(average: float, weight: float, value: float, days: int, half_life_days: float) -> tuple[float, float]:
    """The average and its weight, once `value` has come `days` after the value before.

    The weight grows from 0 to 1 with the length of the history, so that the first value does not count for the
    years before it.
    """
    added = 1 - math.exp2(-days / half_life_days)
    weight += added * (1 - weight)
    return average + (value - average) * added / weight, weight
