"""A CUSUM of how far a name stands above its own slowly moving baseline, beyond what the market explains.

Spreads are close to a random walk with fat tails, so nothing in the alarm rests on σ: every parameter is a change of
the log intensity, or a number of days. docs/method.md gives the reason for each.
"""

import math
from typing import NamedTuple

from stream_app.arrays import Floats
from stream_app.detection.compiled import inner
from stream_app.detection.cusum import accumulate, set_threshold, update_odds
from stream_app.detection.row import Row
from stream_app.detection.settings import Rule
from stream_app.detection.weekdays import MAX_CADENCE


class Parameters(NamedTuple):
    half_life_days: float = 500.0  # Of the baseline.
    group_weight: float = 0.25  # The shares of the group's and the portfolio's rise that a name is forgiven.
    portfolio_weight: float = 0.5
    allowance: float = 0.35  # The rise that is no evidence.
    tightness: float = 0.2  # More allowance for each unit of log spread below TIGHT_BP.
    own_margin: float = 0.15  # By how much a name must have done worse than its group.
    hysteresis: float = 0.3  # Taken off both while the alarm stands.
    threshold: float = 0.5
    cap: float = 2.0
    jump: float = math.log(1.75)  # A rise over the last few days that alarms at once.


PARAMETERS = Parameters()
WARM_UP_DAYS = 10
TIGHT_BP = 100.0
_RECENT_WEIGHT = 0.2
_DAYS_BEFORE_A_JUMP = 3  # Fewer do not show where the name stood.

# The model behind the change probability: the excess reverts to 0, and after the change to one rating class more.
PERSISTENCE = 0.98
CLASS_STEP = 0.6
_FIRST_SIGMA, _MIN_SIGMA, _SIGMA_DAYS = 0.03, 0.01, 100


def configure(row: Row, rule: Rule) -> None:
    row["warm_up"] = rule.warm_up_days or WARM_UP_DAYS
    row["sensitivity"] = rule.sensitivity


def rebase(row: Row) -> None:
    row["recent"], row["excess"], row["portfolio_rise"] = row["level"], 0, 0


def parameters(row: Row) -> dict[str, float | str]:
    return {"sensitivity": float(row["sensitivity"]), **PARAMETERS._asdict()}


@inner
def step(row: Row, level: float, history: Floats) -> None:
    step_with(row, level, PARAMETERS)


@inner
def step_with(row: Row, level: float, parameters: Parameters) -> None:
    row.observations += 1
    if row.observations == 1 or row.day < row.since:
        _follow(row, level)
        return
    days = min(row.cadence, MAX_CADENCE)
    row.group_rise += row.group_move
    row.portfolio_rise += row.portfolio_move
    row.recent += row.group_move
    rise = level - row.baseline
    excess = rise - parameters.group_weight * row.group_rise - parameters.portfolio_weight * row.portfolio_rise
    row.jumped = row.observations > _DAYS_BEFORE_A_JUMP and level - row.recent >= parameters.jump
    row.ready = row.ready or row.jumped or row.observations > row.warm_up
    if row.ready:
        _weigh(row, excess, rise - max(row.group_rise, 0.0), days, parameters)
        _update_probability(row, excess, days)
    row.excess = excess

    weight = math.log(2) * days / parameters.half_life_days if row.ready else 1 / row.observations
    row.baseline += weight * rise
    row.group_rise *= 1 - weight
    row.portfolio_rise *= 1 - weight
    row.recent += max(_RECENT_WEIGHT, 1 / row.observations) * (level - row.recent)


@inner
def _follow(row: Row, level: float) -> None:
    """Up to recognition the baseline is the level of the last few days."""
    row.recent += max(_RECENT_WEIGHT, 1 / row.observations) * (level - row.recent)
    row.baseline, row.variance = row.recent, _FIRST_SIGMA**2


@inner
def _weigh(row: Row, excess: float, own: float, days: int, parameters: Parameters) -> None:
    allowance = parameters.allowance + parameters.tightness * max(math.log(TIGHT_BP / row.spread_bp), 0.0)
    relief = parameters.hysteresis if row.opened_in_alarm else 0.0
    margin = parameters.own_margin / row.sensitivity
    evidence = min(excess - (allowance - relief) / row.sensitivity, own - margin + relief)
    # The statistic stirs only once most of a gradual rise is over, so the rise is dated from a lower mark.
    if row.statistic == 0 and (row.jumped or not row.started or row.excess < allowance / row.sensitivity / 3):
        row.started = row.opened_at
    set_threshold(row, parameters.threshold)
    accumulate(row, days * evidence)
    row.statistic = min(max(row.statistic, row.threshold if row.jumped else 0.0), parameters.cap)
    # The peers' move on the day of the alarm is known only now. If they jumped too, or the name is back, it is void.
    if row.on_probation and own < margin and not row.jumped:
        row.statistic = 0.0
    row.on_probation = not row.opened_in_alarm and row.statistic >= row.threshold


@inner
def _update_probability(row: Row, excess: float, days: int) -> None:
    kept = PERSISTENCE ** float(days)
    surprise, shift = excess - kept * row.excess, (1 - kept) * CLASS_STEP
    variance = max(row.variance, _MIN_SIGMA**2)
    update_odds(row, shift * (surprise - shift / 2) / (variance * days), days)
    if row.opened_in_alarm and row.statistic == 0:  # The episode is over; the question is about the next one.
        row.odds = 0.0
    row.variance += (min(surprise**2 / days, 25 * variance) - row.variance) / _SIGMA_DAYS
