"""Every currency's discount curves, by the time from which each is in force."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_app.errors import InvalidEventError
from stream_app.events.curve import Curve
from stream_app.events.fields import clean_currency
from stream_app.events.times import day_of, parse_time
from stream_app.pricing.curve_points import read_pillars
from stream_app.pricing.dates import YEAR
from stream_app.pricing.discount import DiscountCurve
from stream_app.pricing.par_curve import par_curve
from stream_app.pricing.swap_curve import spot_day, swap_curve

MAX_POINTS = {"zero": 2_000, "par": 400, "swap": 100}
MIN_ZERO_RATE, MAX_ZERO_RATE = -0.25, 3.0  # At any node and at the horizon. They keep the legs far from overflow.
_FIRST_TIME, _LAST_TIME = parse_time("1899-12-31"), parse_time("2999-12-31")


def build_curve(curve: Curve) -> DiscountCurve:
    """InvalidEventError unless the curve is valid and gives discount factors."""
    currency, time = clean_currency(curve.currency), parse_time(curve.time)
    if not _FIRST_TIME < time <= _LAST_TIME:
        raise InvalidEventError("time", f"the curve's time, {curve.time[:40]}, is outside the years 1900 to 2999")
    limit = MAX_POINTS[curve.kind]
    if not 0 < len(curve.points) <= limit:
        raise InvalidEventError("curve", f"a {curve.kind} curve needs 1 to {limit:,} points, not {len(curve.points):,}")
    day = day_of(time)
    if curve.kind == "swap":
        built = swap_curve(day, currency, read_pillars(curve.points, spot_day(day), prefer_tenor=True))
    elif curve.kind == "par":
        yields = {pillar.years: pillar.rate for pillar in read_pillars(curve.points, day, prefer_tenor=True)}
        built = par_curve(*np.array(sorted(yields.items())).T.copy())
    else:
        pillars = read_pillars(curve.points, day, prefer_tenor=False)
        years, rates = np.array([((pillar.day - day) / YEAR, pillar.rate) for pillar in pillars]).T
        built = DiscountCurve.through(years, -rates * years)
    zero_rates = -built.log_discounts[1:] / built.years[1:]
    if not MIN_ZERO_RATE <= zero_rates.min() <= zero_rates.max() <= MAX_ZERO_RATE:
        limits = f"{MIN_ZERO_RATE:.0%} to {MAX_ZERO_RATE:.0%}"
        raise InvalidEventError("curve", f"the points, or the last forward rate, imply zero rates outside {limits}")
    return built


def check_curve(curve: Curve) -> None:
    build_curve(curve)


class DatedCurve(NamedTuple):
    time: int
    currency: str
    discounting: DiscountCurve


class CurveBook:
    def __init__(self) -> None:
        self._times: dict[str, list[int]] = {}
        self._curves: dict[str, list[DatedCurve]] = {}
        self._all_times: NDArray[np.int64] | None = None

    def add(self, curve: Curve) -> None:
        """In any order. Of two curves with one currency and time, the one added last holds."""
        dated = DatedCurve(parse_time(curve.time), clean_currency(curve.currency), build_curve(curve))
        times = self._times.setdefault(dated.currency, [])
        place = slice(bisect_left(times, dated.time), bisect_right(times, dated.time))
        times[place] = [dated.time]
        self._curves.setdefault(dated.currency, [])[place] = [dated]
        self._all_times = None

    def in_force(self, currency: str, time: int) -> DatedCurve | None:
        """The latest curve that is not after `time`."""
        known = bisect_right(self._times.get(currency, ()), time)
        return self._curves[currency][known - 1] if known else None

    def count_until(self, times: NDArray[np.int64]) -> NDArray[np.intp]:
        """How many curves, of any currency, are not after each time. Equal counts mean the same curves in force."""
        if self._all_times is None:
            self._all_times = np.sort(np.array([time for known in self._times.values() for time in known], np.int64))
        return self._all_times.searchsorted(times, "right")

    def latest_times(self) -> dict[str, int]:
        return {currency: times[-1] for currency, times in self._times.items()}

    def residuals_bp(self) -> list[tuple[float, str, int]]:
        """The root mean square error, currency and time of each fitted curve, the best first."""
        return sorted(
            (discounting.residual_bp, currency, time)
            for curves in self._curves.values()
            for time, currency, discounting in curves
            if discounting.residual_bp is not None
        )
