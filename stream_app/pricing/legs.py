"""The compiled arithmetic: a contract's legs at an intensity, and the intensity at a price.

Everything is per unit of notional, and spreads are fractions. The buyer's clean upfront is

    LGD × protection − coupon × annuity

and the conventional spread is the coupon that makes it zero.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stream_app.arrays import Floats, Rows
from stream_app.compiled import compiled, inner

MIN_INTENSITY, MAX_INTENSITY = 1e-12, 1e4

# A contract is a table of segments. Within one, the forward rate is flat and no coupon period ends. Its columns:
START = 0  # In years from the trade date.
END = 1
DISCOUNT = 2  # From START to the cash settlement date.
FORWARD = 3
ACCRUED = 4  # The premium, per unit of coupon, that a default at START would owe.
ACCRUAL_RATE = 5  # Its growth per year.
COUPON = 6  # The value of the premium that is owed for surviving to END.
TODAY = -1.0  # As `since`: before the segment of no length that holds the rebate of accrued premium.

# The legs depend on a quote only through its loss rate, spread / LGD, and do so smoothly. A table holds them as
# polynomials in the loss rate, in Newton's form, which spares most quotes the search for a root. Its rows:
LOSS_RATE = 0  # The nodes.
INTENSITY_RATIO = 1  # Intensity / loss rate.
ANNUITY = 2
_NODES = 16
_TOLERANCE = 1e-12


@compiled(each_us=4)
def legs(segments: Floats, intensity: float, since: float, until: float) -> tuple[float, float, float]:
    """Protection, annuity and survival between two times at a flat intensity, given survival to the first."""
    protection, annuity, survival = 0.0, 0.0, 1.0
    for i in range(len(segments)):
        start, end, forward = segments[i, START], segments[i, END], segments[i, FORWARD]
        if end <= since:
            continue
        if start >= until:
            break
        skipped = max(since - start, 0.0)
        length = min(end, until) - start - skipped
        decay = (intensity + forward) * length
        # The integrals of exp(−decay·u) and u·exp(−decay·u) for u from 0 to 1.
        if abs(decay) < 1e-4:
            mean = 1 - decay * (1 / 2 - decay * (1 / 6 - decay / 24))
            moment = 1 / 2 - decay * (1 / 3 - decay / 8)
        else:
            lost = -math.expm1(-decay)
            mean = lost / decay
            moment = (mean - 1 + lost) / decay
        defaults = survival * intensity * length * segments[i, DISCOUNT]
        if skipped:
            defaults *= math.exp(-forward * skipped)
        protection += defaults * mean
        accrual = segments[i, ACCRUAL_RATE] * (skipped * mean + length * moment)
        annuity += defaults * (segments[i, ACCRUED] * mean + accrual)
        survival *= math.exp(-intensity * length)
        if end <= until:
            annuity += survival * segments[i, COUPON]
    return protection, annuity, survival


@compiled(each_us=30)
def solve(segments: Floats, since: float, lgd: float, coupon: float, upfront: float, guess: float) -> float:
    """The flat intensity from `since` on that gives the upfront: 0 if it is too low for any, infinity if too high.

    The secant method, kept inside a bracket, for a bounded number of steps.
    """
    low, high = 0.0, math.inf
    before, error_before = 0.0, -coupon * legs(segments, 0.0, since, math.inf)[1] - upfront
    if error_before >= 0:
        return 0.0
    intensity = min(max(guess, MIN_INTENSITY), MAX_INTENSITY)
    for _ in range(200):
        protection, annuity, _survival = legs(segments, intensity, since, math.inf)
        error = lgd * protection - coupon * annuity - upfront
        if error >= 0:
            high = intensity
        elif intensity < MAX_INTENSITY:
            low = intensity
        else:
            break
        better = (
            intensity - error * (intensity - before) / (error - error_before) if error != error_before else math.nan
        )
        if abs(better - intensity) <= 1e-13 * intensity or high - low <= 1e-13 * intensity:
            return intensity
        if not low < better < high:
            better = min(4 * intensity, (low + high) / 2)
        before, error_before, intensity = intensity, error, min(better, 16 * intensity, MAX_INTENSITY)
    return math.inf


@inner
def _look_up(table: Floats, loss_rate: float) -> tuple[float, float, float]:
    """The intensity, the annuity, and the annuity's slope."""
    ratio, annuity, slope = 0.0, 0.0, 0.0
    for i in range(_NODES - 1, -1, -1):
        distance = loss_rate - table[LOSS_RATE, i]
        ratio = ratio * distance + table[INTENSITY_RATIO, i]
        slope = slope * distance + annuity
        annuity = annuity * distance + table[ANNUITY, i]
    return ratio * loss_rate, annuity, slope


@inner
def _tabulate_up_to(segments: Floats, top: float, table: Floats) -> bool:
    """Interpolates at Chebyshev's nodes, and says whether that meets the tolerance at both ends and in the middle."""
    for i in range(_NODES):
        intensity = top * (1 - math.cos(math.pi * (i + 0.5) / _NODES)) / 2
        protection, annuity, _ = legs(segments, intensity, TODAY, math.inf)
        loss_rate = protection / annuity
        ratio = intensity / loss_rate
        for j in range(i):
            distance = loss_rate - table[LOSS_RATE, j]
            ratio = (ratio - table[INTENSITY_RATIO, j]) / distance
            annuity = (annuity - table[ANNUITY, j]) / distance
        table[LOSS_RATE, i], table[INTENSITY_RATIO, i], table[ANNUITY, i] = loss_rate, ratio, annuity
    for intensity in (top * 1e-6, top / 2, top):
        protection, annuity, _ = legs(segments, intensity, TODAY, math.inf)
        found, found_annuity, _ = _look_up(table, protection / annuity)
        if not (annuity > 0 and abs(found / intensity - 1) + abs(found_annuity / annuity - 1) < _TOLERANCE):
            return False
    return True


@compiled(each_us=80)
def tabulate(segments: Floats, table: Floats) -> None:
    """Fills the table for the widest range that it can serve. Its last node is the highest loss rate served."""
    top = min(1.0, 3 / segments[-1, END])
    for _ in range(4):
        if _tabulate_up_to(segments, top, table):
            return
        top /= 2
    table[LOSS_RATE, -1] = -1


def empty_table() -> Floats:
    return np.empty((3, _NODES))


@compiled(each_us=1)
def from_spread(segments: Floats, table: Floats, lgd: float, spread: float) -> tuple[float, float]:
    """The flat intensity and the annuity."""
    if spread / lgd <= table[LOSS_RATE, -1]:
        intensity, annuity, _ = _look_up(table, spread / lgd)
        return intensity, annuity
    intensity = solve(segments, TODAY, lgd, spread, 0.0, spread / lgd)
    return intensity, legs(segments, intensity, TODAY, math.inf)[1]


@inner
def from_upfront(segments: Floats, table: Floats, lgd: float, coupon: float, upfront: float) -> tuple[float, float]:
    """The flat intensity and the conventional spread."""
    top = table[LOSS_RATE, -1]
    loss_rate = min(max((upfront / table[ANNUITY, 0] + coupon) / lgd, 0.0), top)
    for _ in range(12):  # Newton's method on upfront = (spread − coupon) × annuity.
        if not 0 <= loss_rate <= top:
            break
        _, annuity, slope = _look_up(table, loss_rate)
        margin = lgd * loss_rate - coupon
        step = (margin * annuity - upfront) / (lgd * annuity + margin * slope)
        loss_rate -= step
        if abs(step) < 1e-8 * loss_rate:
            return _look_up(table, loss_rate)[0], lgd * loss_rate
    intensity = solve(segments, TODAY, lgd, coupon, upfront, max(top, 0.01))
    protection, annuity, _ = legs(segments, intensity, TODAY, math.inf)
    return intensity, lgd * protection / annuity


@compiled(each_us=50, of="which")
def price_isda(rows: Rows, which: NDArray[np.intp], segments: Floats, table: Floats) -> None:
    """Completes those rows of a batch, all quotes of one contract."""
    for i in which:
        row = rows[i]
        lgd, coupon, spread = 1 - row["recovery"], row["coupon_bp"] / 1e4, row["spread_bp"] / 1e4
        if math.isnan(spread):
            row["intensity"], spread = from_upfront(segments, table, lgd, coupon, row["upfront_pct"] / 100)
            row["spread_bp"] = 1e4 * spread
        else:
            row["intensity"], annuity = from_spread(segments, table, lgd, spread)
            row["upfront_pct"] = 100 * (spread - coupon) * annuity


@compiled(each_us=1, of="which")
def price_postponed(rows: Rows, which: NDArray[np.intp]) -> None:
    """With equal periods the discount factors cancel, and the intensity has a closed form."""
    for i in which:
        row = rows[i]
        row["intensity"] = 4 * math.log1p(row["spread_bp"] / 1e4 / 4 / (1 - row["recovery"]))


@compiled(each_us=30)
def next_intensity(
    segments: Floats, ends: Floats, intensities: Floats, lgd: float, coupon: float, upfront: float
) -> float:
    """One step of a bootstrap: the intensity after the known ones that gives the upfront. 0 or infinity as `solve`."""
    since, survival = TODAY, 1.0
    for i in range(len(ends)):
        protection, annuity, survived = legs(segments, intensities[i], since, ends[i])
        upfront -= survival * (lgd * protection - coupon * annuity)
        since, survival = ends[i], survival * survived
    # Where hardly anything survives, the root is rounding noise. If the last intensity serves, it goes on.
    protection, annuity, _ = legs(segments, intensities[-1], since, math.inf)
    if abs(survival * (lgd * protection - coupon * annuity) - upfront) < 1e-11:
        return float(intensities[-1])
    return solve(segments, since, lgd, coupon, upfront / survival, intensities[-1])
