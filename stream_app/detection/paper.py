"""The CUSUM of Salhi and Thérond, "Alarm System for Credit Losses Impairment under IFRS 9" (2018).

The log intensity is white noise around μ₀ until it changes to a known μ₁. Equation numbers are the paper's.
"""

import math

from stream_app.arrays import Floats
from stream_app.compiled import inner
from stream_app.detection.choices import WEEKLY_AVERAGE
from stream_app.detection.cusum import accumulate, set_threshold, update_odds
from stream_app.detection.detector import OwnState, Row, baseline_intensity, with_attributes
from stream_app.detection.implied_rating import SPECULATIVE, TABLE_3, rating_class
from stream_app.detection.settings import Rule
from stream_app.detection.weekdays import QUOTED_DAYS_A_YEAR

WARM_UP_DAYS = 60
MIN_SIGMA = 0.01  # A flat history would make any move infinitely significant.
SPARE_SLOTS = 2  # In `history`, so that a trial step on a copy of the row overwrites nothing still needed.
_WEEKS_A_YEAR = 52

STATE = OwnState(
    calibration=[("weekly", "?"), ("rated_intensity", "<f8")],  # 0 if not given, as are sigma and critical_intensity.
    tuning=[("sigma", "<f8"), ("critical_ratio", "<f8"), ("critical_intensity", "<f8"), ("false_alarm_years", "<f8")],
    learnt=[
        ("origin", "<f8"),
        ("total", "<f8"),  # Of the calibration levels less `origin`.
        ("squares", "<f8"),
        ("week", "<i4"),
        ("week_days", "i1"),
        ("week_level", "<f8"),
    ],
)


def configure(row: Row, rule: Rule) -> None:
    row["paper"]["weekly"] = rule.sampling.startswith("weekly")
    days = 5 if row["paper"]["weekly"] else 1
    row["warm_up"] = max((rule.warm_up_days or WARM_UP_DAYS) // days, 2)
    row["window"] = rule.window_days // days if row["since"] else 0
    row["paper"]["sigma"] = rule.sigma or 0
    row["paper"]["critical_ratio"] = rule.critical_ratio
    row["paper"]["false_alarm_years"] = rule.false_alarm_years
    if rule.rating:
        row["paper"]["rated_intensity"] = rated = rating_class(rule.rating).risk_neutral
        worse = (other.risk_neutral for other in TABLE_3[TABLE_3.index(SPECULATIVE) :] if other.risk_neutral > rated)
        row["paper"]["critical_intensity"] = next(worse, 0)
    if rule.critical_intensity:
        row["paper"]["critical_intensity"] = rule.critical_intensity


def rebase(row: Row) -> None:
    """A series that is still calibrating goes on with that."""
    row["paper"]["week_level"] = row["level"]


def parameters(row: Row) -> dict[str, float | str]:
    shift, sigma = shift_and_sigma(with_attributes(row))
    return {
        "calibration": "rating" if row["paper"]["rated_intensity"] else "history",
        "critical_intensity": baseline_intensity(row) * math.exp(shift),
        "sigma": float(sigma),
        "false_alarm_years": float(row["paper"]["false_alarm_years"]),
    }


@inner
def step(row: Row, level: float, history: Floats) -> None:
    if row.ready:
        row.group_rise += row.group_move
    if not row.paper.weekly:
        _observe(row, level, history)
        return
    week, weekday = divmod(row.day, 7)  # From Thursday to Wednesday.
    if row.paper.week_days and week != row.paper.week:  # That week had no quote on its Wednesday.
        _observe(row, row.paper.week_level, history)
        row.paper.week_days = 0
    row.paper.week = week
    row.paper.week_days += 1
    row.paper.week_level += (level - row.paper.week_level) / (
        row.paper.week_days if row.sampling == WEEKLY_AVERAGE else 1
    )
    if weekday == 6:
        _observe(row, row.paper.week_level, history)
        row.paper.week_days = 0


@inner
def _observe(row: Row, level: float, history: Floats) -> None:
    if not row.ready:
        nothing_to_learn = row.paper.rated_intensity > 0 and row.paper.sigma > 0
        if row.day < row.since or (row.observations < row.warm_up and not nothing_to_learn):
            _calibrate(row, level, history)
            return
        row.ready = True
        if row.paper.rated_intensity:
            row.baseline = math.log(row.paper.rated_intensity)
    shift, sigma = shift_and_sigma(row)
    horizon = row.paper.false_alarm_years * (_WEEKS_A_YEAR if row.paper.weekly else QUOTED_DAYS_A_YEAR)
    set_threshold(row, threshold_for(shift / sigma, horizon))
    ratio = shift / (sigma * sigma) * (level - row.baseline - shift / 2)  # (3.8), for a level that is not standardised.
    if row.statistic == 0:
        row.started = row.opened_at
    accumulate(row, ratio)
    update_odds(row, ratio, 5 if row.paper.weekly else 1)


@inner
def _calibrate(row: Row, level: float, history: Floats) -> None:
    if row.observations == 0:
        row.paper.origin = level
    value = level - row.paper.origin
    row.paper.total += value
    row.paper.squares += value * value
    if row.since:
        slots = row.window + SPARE_SLOTS
        history[row.observations % slots] = value
        if row.observations >= row.window:
            oldest = history[(row.observations - row.window) % slots]
            row.paper.total -= oldest
            row.paper.squares -= oldest * oldest
    row.observations += 1
    row.baseline = row.paper.origin + row.paper.total / _sample_size(row)


@inner
def _sample_size(row: Row) -> int:
    size: int = min(row.observations, row.window) if row.since else row.observations
    return size


@inner
def shift_and_sigma(row: Row) -> tuple[float, float]:
    """μ₁ − μ₀ and σ."""
    shift = math.log(row.paper.critical_ratio)
    if row.paper.critical_intensity and math.log(row.paper.critical_intensity) > row.baseline:
        shift = math.log(row.paper.critical_intensity) - row.baseline
    if row.paper.sigma:
        return shift, row.paper.sigma
    size, total = max(_sample_size(row), 2), row.paper.total
    return shift, math.sqrt(max((row.paper.squares - total * total / size) / (size - 1), MIN_SIGMA * MIN_SIGMA))


@inner
def threshold_for(shift_in_sigmas: float, observations: float) -> float:
    """The root of eᵐ − m − 1 = ½ δ² T (3.9), by Newton's method from above."""
    target = shift_in_sigmas * shift_in_sigmas * observations / 2
    m = math.log1p(target + math.sqrt(2 * target))
    for _ in range(5):
        slope = math.expm1(m)
        m -= (slope - m - target) / slope
    return m
