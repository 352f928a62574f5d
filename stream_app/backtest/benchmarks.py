"""The rules that a detector has to beat. Each says, close by close, whether a series is under alarm."""

import math

import numpy as np
from numpy.typing import NDArray

from stream_app.backtest.alarms import Benchmark
from stream_app.backtest.closes import Closes
from stream_app.detection import paper
from stream_app.detection.settings import Rule
from stream_app.detection.weekdays import QUOTED_DAYS_A_YEAR

_RECIPE = Rule(detector="paper")


def yearly_paper(closes: Closes) -> NDArray[np.bool_]:
    """The paper's CUSUM, with each January as a new recognition. An alarm ends when the statistic is back at 0.

    Calibrated just once, it would stay in alarm for years after any lasting rise, which would be too easy to beat.
    """
    levels, shift = np.log(closes.intensity), math.log(_RECIPE.critical_ratio)
    verdicts = np.zeros(len(levels), np.int8)  # 1 raises, -1 clears, and 0 leaves things as they are.
    for year in closes.years():
        if year.start >= paper.WARM_UP_DAYS:
            window = levels[: year.start][-_RECIPE.window_days :]
            sigma = max(window.std(ddof=1), paper.MIN_SIGMA)
            threshold = paper.threshold_for(shift / sigma, _RECIPE.false_alarm_years * QUOTED_DAYS_A_YEAR)
            walk = np.cumsum(shift / sigma**2 * (levels[year] - window.mean() - shift / 2))
            statistic = walk - np.minimum.accumulate(walk).clip(max=0)
            verdicts[year] = np.select([statistic >= threshold, statistic == 0], [1, -1])
    latest = np.maximum.accumulate(np.where(verdicts, np.arange(len(levels)), 0))
    standing: NDArray[np.bool_] = verdicts[latest] > 0
    return standing


def tripled(closes: Closes) -> NDArray[np.bool_]:
    """While the intensity is at least three times that of a year before, or of the first close if that is later."""
    year_ago = (np.searchsorted(closes.days, closes.days - 365, "right") - 1).clip(min=0)
    standing: NDArray[np.bool_] = closes.intensity >= 3 * closes.intensity[year_ago]
    return standing


def wide(closes: Closes) -> NDArray[np.bool_]:
    return closes.spread_bp > 150


BENCHMARKS: dict[str, Benchmark] = {
    "paper, reset yearly": yearly_paper,
    "tripled in a year": tripled,
    "above 150 bp": wide,
}
