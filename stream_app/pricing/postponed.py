"""The postponed model's closed form (Salhi and Thérond, equation 3.5), for one figure at a time.

>>> round(spread_of(intensity_of(250, recovery=0.4), recovery=0.4), 9)
250.0
"""

import math

_PERIOD = 0.25


def intensity_of(spread_bp: float, recovery: float) -> float:
    return math.log1p(spread_bp / 1e4 * _PERIOD / (1 - recovery)) / _PERIOD


def spread_of(intensity: float, recovery: float) -> float:
    return 1e4 * (1 - recovery) * math.expm1(intensity * _PERIOD) / _PERIOD
