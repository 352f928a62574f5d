"""How far a name's curve can move, and for how long, before an instrument needs to be assessed again.

Most closes change no finding and call for no event. The bounds here prove that without measuring anything. They hold
for an instrument whose flows are all positive and paid, and whose rate is not negative. Say that a curve's hazard to
every horizon has been multiplied by at least a ≤ 1 and at most b ≥ 1, and that t years have passed.

- The PD to any horizon is concave in the hazard, so it has changed by a factor between a and b. An ECL, and the sum
  of discounted defaults, is a sum of such PDs with positive weights, and changes by no more.
- Survival has changed by a factor between exp(-(b - 1)H) and exp((1 - a)H), where H is the lifetime hazard. So any
  measure has changed by a factor between a^(1 + H) and exp((b - 1)(1 + H)).
- Time brings each horizon nearer by t. That lowers a PD by at most t times the highest intensity, and an annuity by at
  most t. So a measure stays within a factor of 1 - t × `drift`, and an ECL falls by at most t × `fall`.
- Interest accrues, which raises the exposure and the ECL by at most exp(1.1 × rate × t): a month counts as a twelfth
  of a year, however short it is.

A band is three numbers. It holds while a is above the first, b is below the second, and no more days than the third
have passed.
"""

import math
from typing import Any

from stream_app.compiled import inner
from stream_app.pricing.dates import YEAR
from stream_app.staging.risk.curves import Numbers
from stream_app.staging.risk.thresholds import HAIR, ThresholdTable, in_one_band, lowest_limit

Band = tuple[float, float, float]

NO_BAND = (1.0, 1.0, -1.0)
ANY_MOVE = (-1.0, math.inf, 1e5)
NO_MOVE = (1 - 1e-12, 1 + 1e-12, 1e5)

_MARGIN = 1e-9  # Far more than rounding can make of a figure.
_FOR_TIME = 0.3  # The share of the room that is set aside for the passing of time. The rest is for the curve.


@inner
def within_both(one: Band, other: Band) -> Band:
    return max(one[0], other[0]), min(one[1], other[1]), min(one[2], other[2])


@inner
def drift_of(highest: float, defaulted: float, risky_annuity: float) -> float:
    """Of the lifetime measures, given the highest intensity and the `discounted_sums`."""
    return max(highest / defaulted, 1 / risky_annuity) + highest if defaulted > 0 else math.inf


@inner
def _edges(table: ThresholdTable, row: Any, reference: float) -> tuple[float, float, float]:
    """The measures at which the finding changes: a threshold is met, the risk is not low, and sources leave a gap.

    `at_once` is left out, since it matters only while an increase waits to be confirmed.
    """
    first = lowest_limit(table, reference, row.share)
    significant = max(first, row.share * row.low_risk_bp + HAIR)
    return first, significant, significant * row.basis if row.basis < 1 else math.inf


@inner
def same_verdict(
    table: ThresholdTable, row: Any, measured: float, reference: float, drifts: tuple[float, float], life_hazard: float
) -> Band:
    """The band in which the measure stays on the same side of every edge. `drifts` are its own and the reference's."""
    if not (measured > 0 and reference > 0 and drifts[0] + drifts[1] < math.inf):
        return NO_BAND
    edges, room = _edges(table, row, reference), math.inf
    for edge in edges:
        room = min(room, abs(math.log(edge / measured)))
    years = min(_FOR_TIME * room, 0.5) / (drifts[0] + drifts[1])
    own_slack, slack = 1 - years * drifts[0], 1 - years * drifts[1]
    if not in_one_band(table, reference * slack, reference / slack):
        return NO_BAND
    lowest, highest = _edges(table, row, reference * slack), _edges(table, row, reference / slack)
    down, up = 0.0, math.inf
    for place in range(3):
        if edges[place] < measured:
            down = max(down, highest[place] / measured / own_slack)
        else:
            up = min(up, lowest[place] / measured * own_slack)
    power = 1 / (1 + life_hazard)
    return math.pow(down, power) + _MARGIN, 1 + math.log(up) * power - _MARGIN, YEAR * years


@inner
def immaterial(
    row: Any, ends: Numbers, at_risk: Numbers, ecl: float, fall: float, last: tuple[float, float], material: float
) -> Band:
    """The band in which the exposure and an ECL of Stage 1 or 2 stay within a share `material` of the `last` published.

    The scenarios' factors for the LGD and the exposure must be the same in every year.
    """
    least, most, (last_ead, last_ecl) = 1 - material + _MARGIN, 1 + material - _MARGIN, last
    can_repay = len(ends) > 1 and at_risk[1] + row.drawing >= least * last_ead
    days = min(YEAR * ends[1 if can_repay else 0] - 0.5, 31.0)
    if ecl > 0 and fall > 0:
        days = min(days, YEAR * _FOR_TIME * (ecl - least * last_ecl) / fall)
    if days < 0:
        return NO_BAND
    growth = math.exp(1.1 * row.rate * days / YEAR)
    if at_risk[0] + row.drawing < least * last_ead or growth * at_risk[0] + row.drawing > most * last_ead:
        return NO_BAND
    if ecl <= 0:
        return -1.0, math.inf, days
    # A drawing is discounted from the middle of what is left of its period, which gains less than other sums do.
    lowest = (ecl - fall * days / YEAR) * (1 - row.rate / 24 if row.drawing else 1.0)
    return (least * last_ecl / lowest, most * last_ecl / (growth * ecl), days) if lowest > 0 else NO_BAND
