"""Whether a period's log intensities are the white noise that the paper's CUSUM assumes (its Table 4)."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from stream_app.arrays import Floats
from stream_app.backtest.closes import Closes
from stream_app.downgrade.ratings import RatingAction
from stream_app.events.labels import Series
from stream_app.events.times import date_of_day

LEVEL = 0.05
FEWEST_DAYS = 8
_NULL_SAMPLES = 9_999
_NULL_SIZE = 50


def window_before(closes: Closes, day: int, length: int) -> list[slice]:
    """The last `length` closes before `day`, as one period. No period if there are none."""
    end = int(np.searchsorted(closes.days, day))
    return [slice(max(end - length, 0), end)] if end else []


def describe_periods(
    series: Series, closes: Closes, periods: Sequence[slice], actions: Sequence[RatingAction]
) -> Iterator[dict[str, Any]]:
    for period in periods:
        days = closes.days[period]
        yield {
            **series._asdict(),
            "start": date_of_day(days[0]),
            "end": date_of_day(days[-1]),
            "rating": _rating_on(days[0], actions),
            **describe(np.log(closes.intensity[period])),
        }


def _rating_on(day: int, actions: Sequence[RatingAction]) -> str | None:
    if past := [action.rating for action in actions if action.day <= day]:
        return past[-1]
    return actions[0].previous or None if actions else None


def describe(levels: Floats) -> dict[str, Any]:
    """The fields that `cds-alarm calibration` prints for one period's log intensities."""
    mean, varies = float(levels.mean()), bool(np.ptp(levels))
    normality_p = autocorrelation = None
    if len(levels) < FEWEST_DAYS:
        verdict = "too short"
    elif not varies:
        verdict = "flat"
    else:
        centred = levels - mean
        normality_p = lilliefors_p(levels)
        autocorrelation = float(centred[1:] @ centred[:-1] / (centred @ centred))
        faults = {
            "not normal": normality_p < LEVEL,
            "persistent": autocorrelation > ndtri(1 - LEVEL) / math.sqrt(len(levels)),
        }
        verdict = ", ".join(fault for fault, found in faults.items() if found) or "fits"
    return {
        "days": len(levels),
        "mean": mean,
        "sd": float(levels.std(ddof=1)) if varies else 0.0,
        "intensity": math.exp(mean),
        "pd_1y": -math.expm1(-math.exp(mean)),
        "normality_p": normality_p,
        "autocorrelation": autocorrelation,
        "verdict": verdict,
    }


def lilliefors_p(sample: Floats) -> float:
    """Kolmogorov and Smirnov's test of normality, for an estimated mean and deviation. At least 0.0001."""
    return (1 + int(np.count_nonzero(_null_distances() >= _distance(sample)))) / (_NULL_SAMPLES + 1)


def _distance(samples: Floats) -> Any:
    """D along the last axis, with Stephens' scaling, under which one null distribution serves every size."""
    size = samples.shape[-1]
    scores = (samples - samples.mean(axis=-1, keepdims=True)) / samples.std(axis=-1, ddof=1, keepdims=True)
    gaps = np.abs(ndtr(np.sort(scores)) - (np.arange(size) + 0.5) / size)
    return (gaps.max(axis=-1) + 0.5 / size) * (math.sqrt(size) - 0.01 + 0.85 / math.sqrt(size))


@cache
def _null_distances() -> Any:
    return _distance(np.random.default_rng(0).normal(size=(_NULL_SAMPLES, _NULL_SIZE)))
