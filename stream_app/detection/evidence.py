"""A CUSUM of the downgrade model's evidence: by how much a name's odds of a downgrade exceed an ordinary name's.

Spreads alone tell the model no more than they tell the adaptive detector. So a series with neither a rating nor a share
price is judged by that one, whose baseline is kept up in either case.
"""

import math

from stream_app.arrays import Floats
from stream_app.compiled import inner
from stream_app.detection import adaptive
from stream_app.detection.cusum import accumulate
from stream_app.detection.detector import OwnState, Row
from stream_app.detection.settings import Rule
from stream_app.downgrade.model import knows_more_than_spreads

# In log odds. The statistic grows while the evidence is above the first, or in an alarm while it is above the second.
TO_RAISE, TO_HOLD = 0.85, 0.17
JUMP_CADENCE = 5  # On a feed sparser than weekly, a jump cannot be told from a steady rise.
_FADING_DAYS = 60.0  # The half-life of a difference from the model that no analyst has asked for.

# A series that comes from the adaptive detector is excused its difference from the model, and less so as time passes.
_SETTLING_DAYS = 5  # Its peers' means may be as new as the model is, so the difference is measured this long.
_CARRY_MARGIN = 0.2

STATE = OwnState(
    learnt=[
        ("settled_days", "i1"),
        ("excused", "<f8"),  # Taken off the model's evidence. Below 0, it holds up an alarm.
        ("excused_half_life_days", "<f4"),
        ("by_model", "?"),  # The latest day was judged by the model.
    ],
    extends="adaptive",
)


def configure(row: Row, rule: Rule) -> None:
    adaptive.configure(row, rule)


def rebase(row: Row) -> None:
    """The analyst has accepted the name as it is, so its present evidence is excused for as long as a baseline."""
    adaptive.rebase(row)
    own = row["evidence"]
    own["settled_days"], own["excused"] = _SETTLING_DAYS, max(row["model"]["evidence"], 0.0)
    own["excused_half_life_days"] = adaptive.PARAMETERS.half_life_days


def parameters(row: Row) -> dict[str, float | str]:
    own, shared = row["evidence"], adaptive.parameters(row)
    if not own["by_model"]:
        return shared
    return {
        **{name: shared[name] for name in ("sensitivity", "threshold", "cap", "jump")},
        "to_raise": TO_RAISE,
        "to_hold": TO_HOLD,
        "evidence": float(row["model"]["evidence"]),
        "excused": float(own["excused"]),
    }


@inner
def step(row: Row, level: float, history: Floats) -> None:
    own = row.evidence
    if not row.ready:
        own.settled_days = _SETTLING_DAYS
    # A PD from a structural model already rests on the share price, and is no market spread.
    own.by_model = row.rank >= 0 and knows_more_than_spreads(row.model)
    if not own.by_model:
        adaptive.step(row, level, history)
    elif adaptive.begin_step(row, level, adaptive.PARAMETERS):
        row.jumped = row.jumped and row.cadence <= JUMP_CADENCE
        if row.ready:
            _weigh(row, own, adaptive.days_of(row))
        adaptive.end_step(row, level, adaptive.PARAMETERS)


@inner
def _weigh(row: Row, own: Row, days: int) -> None:
    to_raise, to_hold = TO_RAISE / row.adaptive.sensitivity, TO_HOLD / row.adaptive.sensitivity
    allowance = to_hold if row.opened_in_alarm else to_raise
    if own.settled_days < _SETTLING_DAYS:
        own.settled_days += 1
        over = row.model.evidence - allowance
        own.excused = min(over - _CARRY_MARGIN, 0.0) if row.opened_in_alarm else max(over + _CARRY_MARGIN, 0.0)
        own.excused_half_life_days = _FADING_DAYS
    elif own.excused:
        own.excused *= math.exp2(-days / own.excused_half_life_days)
    # An alarm on a jump that the model makes little of lasts for some months, unless the jump is undone.
    if row.jumped and not row.opened_in_alarm and row.model.evidence - own.excused < to_raise:
        own.excused = row.model.evidence - to_raise
        if own.excused < 0:
            own.excused_half_life_days = _FADING_DAYS
    evidence = row.model.evidence - own.excused
    adaptive.date_the_change(row, adaptive.PARAMETERS)
    accumulate(row, days * (evidence - allowance))
    adaptive.bound(row, adaptive.PARAMETERS, evidence < to_hold)
