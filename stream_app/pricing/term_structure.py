"""A piecewise-constant intensity from one name's tenors."""

import math
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_app.events.fields import tenor_months
from stream_app.events.signal import TermPoint
from stream_app.events.times import DAY, day_of_date
from stream_app.pricing import legs
from stream_app.pricing.contract import MAX_LIFE_YEARS, Contract, isda_contract, postponed_contract
from stream_app.pricing.dates import YEAR, Holidays, standard_maturity
from stream_app.pricing.discount import DiscountCurve

MAX_TENOR_AGE = 7 * DAY  # A tenor whose quote is older than the name's last by more than this is left out.
FLOOR_INTENSITY = 1e-6  # In place of a negative one. Not 0, so that a ratio of PDs stays defined.

# Two bonds of nearly one maturity differ in spread for reasons other than credit. The intensity between them would
# magnify that difference without limit; with maturities this far apart, it does so at most five times.
LEAST_BOND_STEP = 1.25

TermStructure = tuple[tuple[TermPoint, ...], tuple[str, ...]]


class TenorQuote(NamedTuple):
    tenor: str  # A length, or a maturity date.
    spread_bp: float
    intensity: float  # The flat one.
    recovery: float
    convention: str
    coupon_bp: float | None = None


@lru_cache(maxsize=4096)
def life(tenor: str, day: int, isda: bool) -> tuple[int, float]:
    """The maturity and the years up to it. Under the postponed model, 5Y is exactly five years."""
    if "-" in tenor:
        maturity = day_of_date(date.fromisoformat(tenor))
        return maturity, (maturity - day) / YEAR
    months = tenor_months(tenor)
    maturity = standard_maturity(day, months)
    return maturity, (maturity - day) / YEAR if isda else months / 12


def flat(quote: TenorQuote, day: int, isda: bool) -> TermStructure:
    """The term structure of a name that has one tenor."""
    _, years = life(quote.tenor, day, isda)
    if not 0 < years <= MAX_LIFE_YEARS:
        return (), (f"left-out:{quote.tenor}",)
    return (_point(years, quote.intensity, quote.intensity * years),), ()


@lru_cache(maxsize=1024)  # Each of a name's tenors has a signal, and they all ask for the same curve.
def bootstrap(
    quotes: tuple[TenorQuote, ...], curve: DiscountCurve, day: int, holidays: Holidays, isda: bool, least_step: float
) -> TermStructure:
    """The points, and a flag for each tenor that they do not reprice.

    A tenor is left out unless it is longer than the last one used, and at least `least_step` times as long.
    """
    points: list[TermPoint] = []
    flags = []
    ends, intensities = np.empty(len(quotes)), np.empty(len(quotes))
    since = integral = 0.0
    for years, maturity, quote in _by_life(quotes, day, isda):
        if not since < years <= MAX_LIFE_YEARS or years < least_step * since:
            flags.append(f"left-out:{quote.tenor}")
            continue
        contract = isda_contract(curve, day, maturity, holidays) if isda else postponed_contract(curve, years)
        known, lgd = len(points), 1 - quote.recovery
        if known:
            price = _coupon_and_upfront(quote, contract)
            intensity = legs.next_intensity(contract.segments, ends[:known], intensities[:known], lgd, *price)
        else:
            intensity, _ = legs.from_spread(*contract, lgd, quote.spread_bp / 1e4)
        if intensity == 0:
            flags.append(f"negative-intensity:{quote.tenor}")
            intensity = FLOOR_INTENSITY
        elif not intensity < math.inf:
            flags.append(f"no-root:{quote.tenor}")
            intensity = max(quote.intensity, points[-1].intensity if points else 0)
        integral += intensity * (years - since)
        ends[known], intensities[known], since = years, intensity, years
        points.append(_point(years, intensity, integral))
    return tuple(points), tuple(flags)


def _by_life(quotes: Sequence[TenorQuote], day: int, isda: bool) -> list[tuple[float, int, TenorQuote]]:
    lives = [(life(quote.tenor, day, isda), quote) for quote in quotes]
    return sorted(((years, maturity, quote) for (maturity, years), quote in lives), key=lambda x: (x[0], x[2].tenor))


def _coupon_and_upfront(quote: TenorQuote, contract: Contract) -> tuple[float, float]:
    """The trade that a spread stands for. A conventional one is shorthand for an upfront on a standard coupon."""
    spread = quote.spread_bp / 1e4
    if quote.convention == "par":
        return spread, 0.0
    if quote.coupon_bp is None or math.isnan(quote.coupon_bp):
        coupon = 0.01 if spread < 0.03 else 0.05
    else:
        coupon = quote.coupon_bp / 1e4
    _, annuity = legs.from_spread(*contract, 1 - quote.recovery, spread)
    return coupon, (spread - coupon) * annuity


def _point(years: float, intensity: float, integral: float) -> TermPoint:
    return TermPoint(years=years, intensity=intensity, survival=math.exp(-integral), pd=-math.expm1(-integral))
