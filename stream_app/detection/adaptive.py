"""A CUSUM of how far a name stands above its own slowly moving baseline, beyond what the market explains.

Spreads are close to a random walk with fat tails, so nothing in the alarm rests on σ: every parameter is a change of
the log intensity, or a number of days. docs/method.md gives the reason for each.
"""

import math
from typing import NamedTuple

from stream_app.arrays import Floats
from stream_app.compiled import inner
from stream_app.detection.cusum import accumulate, set_threshold, update_odds
from stream_app.detection.detector import OwnState, Row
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

STATE = OwnState(
    tuning=[("sensitivity", "<f8")],
    learnt=[
        ("portfolio_rise", "<f8"),  # How far the portfolio stands above its own baseline.
        ("recent", "<f8"),  # The level of the last few days, moved on with the group.
        ("excess", "<f8"),
        ("variance", "<f8"),
        ("on_probation", "?"),  # The alarm is a day old.
    ],
)


def configure(row: Row, rule: Rule) -> None:
    row["warm_up"] = rule.warm_up_days or WARM_UP_DAYS
    row["adaptive"]["sensitivity"] = rule.sensitivity


def rebase(row: Row) -> None:
    row["adaptive"]["recent"], row["adaptive"]["excess"], row["adaptive"]["portfolio_rise"] = row["level"], 0, 0


def parameters(row: Row) -> dict[str, float | str]:
    return {"sensitivity": float(row["adaptive"]["sensitivity"]), **PARAMETERS._asdict()}


@inner
def step(row: Row, level: float, history: Floats) -> None:
    step_with(row, level, PARAMETERS)


@inner
def step_with(row: Row, level: float, parameters: Parameters) -> None:
    if begin_step(row, level, parameters):
        if row.ready:
            _weigh(row, level, parameters)
        end_step(row, level, parameters)


@inner
def begin_step(row: Row, level: float, parameters: Parameters) -> bool:
    """Takes in the market's move. False if the day only sets the baseline, and the step is over."""
    own = row.adaptive
    row.observations += 1
    if row.observations == 1 or row.day < row.since:
        # Up to recognition the baseline is the level of the last few days.
        _follow(row, level)
        row.baseline, own.variance = own.recent, _FIRST_SIGMA * _FIRST_SIGMA
        return False
    row.group_rise += row.group_move
    own.portfolio_rise += row.portfolio_move
    own.recent += row.group_move
    row.jumped = row.observations > _DAYS_BEFORE_A_JUMP and level - own.recent >= parameters.jump
    row.ready = row.ready or row.jumped or row.observations > row.warm_up
    if row.ready:
        set_threshold(row, parameters.threshold)
    return True


@inner
def end_step(row: Row, level: float, parameters: Parameters) -> None:
    """Moves the baselines on, once the day has been weighed against them."""
    own, days, excess = row.adaptive, days_of(row), _excess(row, level, parameters)
    if row.ready:
        _update_probability(row, excess, days)
    own.excess = excess
    weight = math.log(2) * days / parameters.half_life_days if row.ready else 1 / row.observations
    row.baseline += weight * (level - row.baseline)
    row.group_rise *= 1 - weight
    own.portfolio_rise *= 1 - weight
    _follow(row, level)


@inner
def days_of(row: Row) -> int:
    """How many weekdays the day's observation stands for."""
    return int(min(row.cadence, MAX_CADENCE))


@inner
def date_the_change(row: Row, parameters: Parameters) -> None:
    """The statistic stirs only once most of a gradual rise is over, so the rise is dated from a lower mark."""
    below_mark = row.adaptive.excess < _allowance(row, parameters) / row.adaptive.sensitivity / 3
    if row.statistic == 0 and (row.jumped or not row.started or below_mark):
        row.started = row.opened_at


@inner
def bound(row: Row, parameters: Parameters, is_void: bool) -> None:
    """Lifts the statistic to the threshold after a jump, and caps it.

    The peers' move on the day of an alarm is known only a day later. `is_void` says that, as things are known now,
    nothing is left of the rise; an alarm of the day before then ends at once.
    """
    row.statistic = min(max(row.statistic, row.threshold if row.jumped else 0.0), parameters.cap)
    if row.adaptive.on_probation and is_void and not row.jumped:
        row.statistic = 0.0
    row.adaptive.on_probation = not row.opened_in_alarm and row.statistic >= row.threshold


@inner
def _follow(row: Row, level: float) -> None:
    row.adaptive.recent += max(_RECENT_WEIGHT, 1 / row.observations) * (level - row.adaptive.recent)


@inner
def _excess(row: Row, level: float, parameters: Parameters) -> float:
    rise: float = level - row.baseline - parameters.group_weight * row.group_rise
    return rise - parameters.portfolio_weight * float(row.adaptive.portfolio_rise)


@inner
def _allowance(row: Row, parameters: Parameters) -> float:
    return parameters.allowance + parameters.tightness * max(math.log(TIGHT_BP / row.spread_bp), 0.0)


@inner
def _weigh(row: Row, level: float, parameters: Parameters) -> None:
    sensitivity, relief = row.adaptive.sensitivity, parameters.hysteresis if row.opened_in_alarm else 0.0
    own, margin = level - row.baseline - max(row.group_rise, 0.0), parameters.own_margin / sensitivity
    over_market = _excess(row, level, parameters) - (_allowance(row, parameters) - relief) / sensitivity
    date_the_change(row, parameters)
    accumulate(row, days_of(row) * min(over_market, own - margin + relief))
    bound(row, parameters, own < margin)


@inner
def _update_probability(row: Row, excess: float, days: int) -> None:
    kept = PERSISTENCE ** float(days)
    surprise, shift = excess - kept * row.adaptive.excess, (1 - kept) * CLASS_STEP
    variance = max(row.adaptive.variance, _MIN_SIGMA * _MIN_SIGMA)
    update_odds(row, shift * (surprise - shift / 2) / (variance * days), days)
    if row.opened_in_alarm and row.statistic == 0:  # The episode is over; the question is about the next one.
        row.odds = 0.0
    row.adaptive.variance += (min(surprise * surprise / days, 25 * variance) - row.adaptive.variance) / _SIGMA_DAYS
