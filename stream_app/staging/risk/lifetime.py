"""The arithmetic over an instrument's life: periods, cash flows, PD measures and expected loss.

PDs run on years of 365 days. Money runs on the contract's months, each a twelfth of a year, so that a loan is worth
exactly its principal at its own rate. Rates are continuously compounded.

These functions are compiled into `allowance.py`'s loop, and make no arrays: those named `fill_` write into the ones
they are given. An event's id is a digest of its figures, so even the order of the additions here must not change.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stream_app.compiled import inner
from stream_app.pricing.dates import YEAR
from stream_app.staging.risk.curves import Numbers, hazard

LAST_YEAR = 2299
MAX_LIFE_YEARS = 100
MAX_PERIODS = 12 * (MAX_LIFE_YEARS + 2)

MONTH_STARTS = np.arange("1969-12", f"{LAST_YEAR + 3}-01", dtype="M8[M]").astype("M8[D]").astype(np.int64)


class Plan(NamedTuple):
    """A schedule of payments. All of them fall on monthly anniversaries of the maturity."""

    rate: float  # The effective rate.
    scale: float  # What makes `owed` equal the stated principal.
    coupon: float  # The interest of one coupon period, as a share of the principal.
    first_coupon: float
    annuity_rate: float  # log(1 + coupon) for an annuity, and 0 if the instalments of principal are equal.
    maturity: int
    first_coupon_at: int  # In months before maturity.
    principal_months: int  # Between two instalments, or 0 if all is due at maturity.
    coupon_months: int


PLAN_FORMAT = "dddddihbb"


@inner
def _month_of(starts: Any, day: int) -> int:
    month = int((day + 33) / 30.436875)  # Right, or one too late.
    return month - 1 if starts[month] > day else month


@inner
def _anniversary(starts: Any, month: int, day_of_month: int) -> int:
    return min(starts[month] + day_of_month, starts[month + 1] - 1)  # type: ignore[no-any-return]


@inner
def fill_ends(starts: Any, day: int, maturity: int, ends: Numbers) -> int:
    """Years from `day` to the end of each remaining month, and how many there are. `starts` is `MONTH_STARTS`.

    What is unpaid at maturity is given one more year.
    """
    last_day = maturity if day < maturity else day + YEAR
    last, count = _month_of(starts, last_day), 0
    for month in range(_month_of(starts, day), last + 1):
        days = _anniversary(starts, month, last_day - starts[last]) - day
        if days > 0:
            ends[count] = days / YEAR
            count += 1
    return count


@inner
def months_to_go(starts: Any, day: int, maturity: int) -> float:
    """The whole months from the next anniversary to `maturity`, and the share of the running month that is left."""
    month, last = _month_of(starts, day), _month_of(starts, maturity)
    day_of_month = maturity - starts[last]
    if _anniversary(starts, month, day_of_month) <= day:
        month += 1
    start, end = _anniversary(starts, month - 1, day_of_month), _anniversary(starts, month, day_of_month)
    return last - month + (end - day) / (end - start)


@inner
def owed(months: int, plan: Plan) -> float:
    """The principal that is outstanding with this many monthly periods to go, the running one included."""
    if not plan.principal_months:
        return plan.scale
    instalments = (months + plan.principal_months - 1) // plan.principal_months
    if plan.annuity_rate:
        return plan.scale * -math.expm1(-instalments * plan.annuity_rate) / plan.coupon
    return plan.scale * instalments


@inner
def fill_cash_flows(plan: Plan, principal: Numbers, interest: Numbers) -> None:
    """What is due at the end of each of the last periods before maturity."""
    count, before, next_instalment, next_coupon = len(principal), 0.0, 0, 0
    for left in range(count):
        repaid = earned = 0.0
        if left == next_instalment:
            after, before = before, owed(left + 1, plan)
            repaid, next_instalment = before - after, left + plan.principal_months
        if left == next_coupon:
            earned = before * (plan.first_coupon if left == plan.first_coupon_at else plan.coupon)
            next_coupon += plan.coupon_months
        principal[count - 1 - left], interest[count - 1 - left] = repaid, earned


@inner
def fill_present_values(principal: Numbers, interest: Numbers, months: float, rate: float, values: Numbers) -> None:
    """For each period, today's value of all that is due at its end or later. The first is the amortised cost."""
    total, discount, month = 0.0, math.exp(-rate * months / 12), math.exp(rate / 12)
    for i in range(len(values) - 1, -1, -1):
        total += (principal[i] + interest[i]) * discount
        values[i], discount = total, discount * month


@inner
def fill_defaults(knots: Numbers, age: float, ends: Numbers, survivals: Numbers, defaults: Numbers) -> None:
    """The probabilities of reaching each period and of defaulting in it, having survived `age` years of the curve."""
    place, last, start = 0, len(knots) - 2, age
    for i in range(len(ends)):
        end = age + ends[i]
        while place < last and knots[place] <= start:
            place += 2
        is_in_one_piece = place == last or knots[place] >= end
        summed = knots[place + 1] * (end - start) if is_in_one_piece else hazard(knots[place:], start, end)
        defaults[i], start = math.expm1(-summed), end
    survival = 1.0
    for i in range(len(ends)):
        survivals[i], defaults[i] = survival, -survival * defaults[i]
        survival -= defaults[i]


@inner
def discounted_sums(
    ends: Numbers, discounts: Numbers, survivals: Numbers, defaults: Numbers
) -> tuple[float, float, float]:
    """Of the defaults, of the periods' lengths, and of their lengths times the chance of reaching them."""
    start = defaulted = annuity = risky_annuity = 0.0
    for i in range(len(ends)):
        defaulted += discounts[i] * defaults[i]
        annuity += discounts[i] * (ends[i] - start)
        risky_annuity += discounts[i] * survivals[i] * (ends[i] - start)
        start = ends[i]
    return defaulted, annuity, risky_annuity


class Periods(NamedTuple):
    """Room for what is worked out for each month of one instrument."""

    ends: Numbers
    discounts: Numbers
    survivals: Numbers
    defaults: Numbers
    principal: Numbers
    interest: Numbers
    at_risk: Numbers


@inner
def expected_losses(
    knots: Numbers,
    age: float,
    periods: Periods,
    at_risk: Numbers,
    lgd: float,
    lgd_factors: Numbers,
    ead_factors: Numbers,
) -> tuple[float, float]:
    """The loss from defaults in the next year, and in the whole life. Factors go by the year of a period's middle.

    `periods` must have been filled from this curve, as far as `at_risk` goes.
    """
    ends, defaults, last_lgd, last_ead = periods.ends, periods.defaults, len(lgd_factors) - 1, len(ead_factors) - 1
    start = year = life = 0.0
    severity, factor = min(lgd * lgd_factors[0], 1.0), ead_factors[0]
    for i in range(len(at_risk)):
        end = ends[i]
        if last_lgd or last_ead:
            nth = int(age + (start + end) / 2)
            severity, factor = min(lgd * lgd_factors[min(nth, last_lgd)], 1.0), ead_factors[min(nth, last_ead)]
        loss = severity * at_risk[i] * factor
        if end <= 1:
            year += loss * defaults[i]
        elif start < 1:
            year += loss * (-periods.survivals[i] * math.expm1(-hazard(knots, age + start, age + 1)))
        life += loss * defaults[i]
        start = end
    return year, life
