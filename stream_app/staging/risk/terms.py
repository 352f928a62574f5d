"""An instrument's contract, ready for arithmetic."""

import math
import struct
from datetime import date
from functools import lru_cache

import numpy as np

from stream_app.arrays import Floats
from stream_app.events.instrument import Instrument
from stream_app.events.times import DAY, day_of_date
from stream_app.pricing.dates import YEAR
from stream_app.staging.risk import lifetime
from stream_app.staging.risk.lifetime import MAX_PERIODS, MONTH_STARTS, PLAN_FORMAT, Plan
from stream_app.staging.timeline.steps import step_of

LEAST_RATE_PCT, MOST_RATE_PCT = -20, 500

_PACKED = struct.Struct("=" + PLAN_FORMAT)
_MONTH_STARTS = MONTH_STARTS.tolist()


@lru_cache(maxsize=65_536)
def _day(when: date) -> int:
    """One object for all the instruments that have this date."""
    return day_of_date(when)


class Terms:
    """One version of an instrument. `plan` is its packed `Plan`, and `followed` the name whose quotes it goes by."""

    __slots__ = ("eir_pct", "followed", "given", "is_regular", "maturity", "plan", "recognised")

    def __init__(self, given: Instrument, first: "Terms | None" = None) -> None:
        """For an amendment, `first` is the first version. A rate that was found from its price stays the same."""
        self.given = given
        self.followed = given.proxy or given.entity
        self.recognised, self.maturity = _day(given.recognised), _day(given.maturity)
        often = given.coupons_per_year or given.payments_per_year
        if given.coupon_pct is not None:
            coupon = given.coupon_pct / 100 / often
        else:
            coupon = math.expm1(math.log1p((given.eir_pct or 0.0) / 100) / often)
        schedule = self._schedule(coupon, 12 // often)[1:]

        if given.purchase_price_pct is not None and given.eir_pct is None:
            self.plan = _PACKED.pack(0.0, *schedule)
            paid = self.dirty_value(self.recognised, given.purchase_price_pct)
            months = self.months_to_go(self.recognised)
            self.eir_pct: float = first.eir_pct if first else _yield_pct(self.plan, months, paid)
        elif given.eir_pct is None or given.eir_pct == given.coupon_pct:
            # An effective rate that only repeats the nominal one says that there are no fees and no discount.
            self.eir_pct = round(100 * math.expm1(often * math.log1p(coupon)), 12)
        else:
            self.eir_pct = given.eir_pct
        self.plan = _PACKED.pack(math.log1p(self.eir_pct / 100), *schedule)
        # Then less is at risk in each period than in the one before, and a higher PD always means a higher ECL.
        self.is_regular = coupon >= 0 and self.eir_pct >= 0 and not given.poci

    def valued_on(self, day: int, unpaid_since: int | None) -> int:
        """The day whose schedule applies. On the day of maturity, the last payment is still to come until the close."""
        return min(day, self.maturity - 1) if unpaid_since is None else day

    def months_to_go(self, day: int) -> float:
        """Below 0 after maturity."""
        if day >= self.maturity:
            return 12 * (self.maturity - day) / YEAR
        return lifetime.months_to_go(_MONTH_STARTS, day, self.maturity)

    def period_ends(self, day: int) -> list[float]:
        """Years from `day` to the end of each remaining month."""
        ends = [0.0] * MAX_PERIODS
        return ends[: lifetime.fill_ends(_MONTH_STARTS, day, self.maturity, ends)]

    def contract_years(self, day: int) -> Floats:
        """`period_ends` as money counts them, with a twelfth of a year for each month."""
        months = self.months_to_go(day) if day < self.maturity else len(self.period_ends(day))
        return (np.arange(math.ceil(months)) + (months % 1 or 1.0)) / 12

    def mid_period_discounts(self, day: int) -> Floats:
        ends = self.contract_years(day)
        ends[1:] += ends[:-1].copy()
        # numpy's `exp` differs from the compiled one in the last bit, so moving this would change events' ids.
        discounts: Floats = np.exp(-math.log1p(self.eir_pct / 100) * ends / 2)
        return discounts

    def cash_flows(self, day: int) -> tuple[list[float], list[float], list[float]]:
        """For each of `period_ends`: the principal and the interest then due, and today's value of all from then on."""
        if day >= self.maturity:
            return ([0.0] * len(self.period_ends(day)),) * 3
        return _cash_flows(self.plan, self.months_to_go(day))

    def owed_in_arrears(self, day: int, unpaid_since: int) -> float:
        """The gross amount, if all that fell due on or after `unpaid_since` is unpaid and earns the effective rate."""
        paid_to = min(max(unpaid_since - 1, self.recognised), self.maturity - 1, day)
        months = self.months_to_go(paid_to)
        gross = _amortised_cost(self.plan, months)
        gross *= math.exp(self._unpacked.rate * (months - self.months_to_go(day)) / 12)
        if self._stated_on > paid_to and gross:  # The stated principal already holds the instalments that were missed.
            gross *= self.principal(self._stated_on) / self.principal(paid_to)
        return gross

    def principal(self, day: int) -> float:
        """By the schedule. From maturity on, it is that of the last period."""
        return lifetime.owed(self._periods_left(day), self._unpacked)

    def dirty_value(self, day: int, clean_price_pct: float, unpaid_since: int | None = None) -> float:
        """The holding at a price per 100 of principal, with the coupon accrued so far. Paper in arrears has none."""
        if unpaid_since is not None:
            return self.principal(max(min(unpaid_since - 1, day), self._stated_on)) * clean_price_pct / 100
        plan = self._unpacked
        elapsed = -self.months_to_go(day) / plan.coupon_months % 1
        return self.principal(day) * (clean_price_pct / 100 + plan.coupon * elapsed)

    @property
    def _unpacked(self) -> Plan:
        return Plan._make(_PACKED.unpack(self.plan))

    @property
    def _stated_on(self) -> int:
        """The day on which `principal` was outstanding."""
        return max(step_of(self.given.time) // DAY, self.recognised) if self.given.time else self.recognised

    def _periods_left(self, day: int) -> int:
        return math.ceil(self.months_to_go(min(day, self.maturity - 1)))

    def _schedule(self, coupon: float, coupon_months: int) -> Plan:
        """Still without its rate. A loan's first coupon runs from recognition, and a bought bond's is paid in full."""
        given, months = self.given, self.months_to_go(self.recognised)
        periods = months / coupon_months
        later, growth = math.ceil(periods) - 1, math.log1p(coupon)
        first_coupon = math.expm1((periods - later) * growth) if given.purchase_price_pct is None else coupon
        principal_months = 0 if given.repayment == "bullet" else 12 // given.payments_per_year
        annuity_rate = growth if given.repayment == "annuity" and abs(coupon) >= 1e-12 else 0.0
        rest = coupon, first_coupon, annuity_rate, self.maturity, later * coupon_months, principal_months, coupon_months
        stated = self._periods_left(self._stated_on) if given.time else math.ceil(months)
        return Plan(0.0, given.principal / lifetime.owed(stated, Plan(0.0, 1.0, *rest)), *rest)


def _cash_flows(packed: bytes, months: float) -> tuple[list[float], list[float], list[float]]:
    plan = Plan._make(_PACKED.unpack(packed))
    principal, interest, values = ([0.0] * math.ceil(months) for _ in range(3))
    lifetime.fill_cash_flows(plan, principal, interest)
    lifetime.fill_present_values(principal, interest, months, plan.rate, values)
    return principal, interest, values


@lru_cache(maxsize=65_536)  # It stays the same for as long as the arrears last.
def _amortised_cost(plan: bytes, months: float) -> float:
    return _cash_flows(plan, months)[2][0]


@lru_cache(maxsize=65_536)  # It is found when an instrument is checked, and again when a book takes it.
def _yield_pct(plan: bytes, months: float, paid: float) -> float:
    """The rate at which the cash flows are worth what was paid, or else the nearer end of the range of rates."""
    from scipy.optimize import brentq  # It is slow to load, and few books need it.

    principal, interest, values = _cash_flows(plan, months)

    @lru_cache(maxsize=2)  # brentq begins with the two ends.
    def excess(rate_pct: float) -> float:
        lifetime.fill_present_values(principal, interest, months, math.log1p(rate_pct / 100), values)
        return values[0] - paid

    if excess(LEAST_RATE_PCT) <= 0:
        return LEAST_RATE_PCT
    if excess(MOST_RATE_PCT) >= 0:
        return MOST_RATE_PCT
    return float(brentq(excess, LEAST_RATE_PCT, MOST_RATE_PCT, maxiter=500))
