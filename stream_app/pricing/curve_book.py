"""Every currency's discount curves, by the time from which each is in force."""

from bisect import bisect_left, bisect_right
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from msgspec import msgpack, structs
from numpy.typing import NDArray

from stream_app.errors import InvalidEventError
from stream_app.events.curve import Curve, CurvePoint
from stream_app.events.fields import clean_currency
from stream_app.events.times import date_of_day, day_of, parse_time
from stream_app.pricing.curve_points import one_per_maturity, read_pillars
from stream_app.pricing.dates import YEAR, following
from stream_app.pricing.discount import DiscountCurve
from stream_app.pricing.par_curve import par_curve
from stream_app.pricing.swap_curve import swap_curve

MAX_POINTS = {"zero": 2_000, "par": 400, "swap": 100}
MIN_ZERO_RATE, MAX_ZERO_RATE = -0.25, 3.0  # At any node and at the horizon. They keep the legs far from overflow.
_FIRST_TIME, _LAST_TIME = parse_time("1899-12-31"), parse_time("2999-12-31")
_FITS_KEPT = 512  # Under 4 KB each for the usual curve.


def build_curve(curve: Curve) -> DiscountCurve:
    """InvalidEventError unless the curve is valid and gives discount factors."""
    currency, time = _currency_and_time(curve, None)
    day = day_of(time)
    if curve.kind == "swap":
        built = swap_curve(day, currency, curve.points)
    elif curve.kind == "par":
        bonds = {(pillar.years, pillar.rate) for pillar in read_pillars(curve.points, day, prefer_tenor=True)}
        built = par_curve(*np.array(sorted(bonds)).T.copy())
    else:
        pillars = one_per_maturity(read_pillars(curve.points, day, prefer_tenor=False))
        years, rates = np.array([((pillar.day - day) / YEAR, pillar.rate) for pillar in pillars]).T
        built = DiscountCurve.through(years, -years * (np.log1p(rates) if curve.compounding == "annual" else rates))
    zero_rates = -built.log_discounts[1:] / built.years[1:]
    if not MIN_ZERO_RATE <= zero_rates.min() <= zero_rates.max() <= MAX_ZERO_RATE:
        limits = f"{MIN_ZERO_RATE:.0%} to {MAX_ZERO_RATE:.0%}"
        raise InvalidEventError("curve", f"the points, or the last forward rate, imply zero rates outside {limits}")
    return built


def check_curve(curve: Curve, now: int | None = None) -> None:
    """InvalidEventError unless `CurveBook.add` would take the curve."""
    _currency_and_time(curve, now)
    build_curve(curve)


def _currency_and_time(curve: Curve, now: int | None) -> tuple[str, int]:
    """The currency and the time, after the checks that need no fit."""
    currency, time = clean_currency(curve.currency), parse_time(curve.time)
    if not _FIRST_TIME < time <= _LAST_TIME:
        raise InvalidEventError("time", f"the curve's time, {curve.time[:40]}, is outside the years 1900 to 2999")
    # Asia is already in the next day, and ISDA's rates come out on the weekday before the one that they are for.
    if now is not None and day_of(time) > (latest := following(day_of(now) + 1)):
        detail = f"the curve's time, {curve.time[:40]}, is after the next weekday, {date_of_day(latest)}"
        raise InvalidEventError("future", detail)
    if curve.compounding != "continuous" and curve.kind != "zero":
        raise InvalidEventError("curve", f"only a zero curve takes `compounding`: a {curve.kind} curve has its own")
    limit = MAX_POINTS[curve.kind]
    if not 0 < len(curve.points) <= limit:
        raise InvalidEventError("curve", f"a {curve.kind} curve needs 1 to {limit:,} points, not {len(curve.points):,}")
    return currency, time


def _pack(curve: Curve) -> bytes:
    """The event in a few hundred bytes."""
    return msgpack.encode((structs.replace(curve, points=[]), list(map(structs.astuple, curve.points))))


@lru_cache(maxsize=_FITS_KEPT)
def _build_packed(packed: bytes) -> DiscountCurve:
    curve, rows = msgpack.decode(packed, type=tuple[Curve, list[list[Any]]])
    points = [CurvePoint(**dict(zip(CurvePoint.__struct_fields__, row, strict=True))) for row in rows]
    return build_curve(structs.replace(curve, points=points))


class DatedCurve(NamedTuple):
    time: int
    currency: str
    discounting: DiscountCurve


class CurveBook:
    """Curves may be added in any order. Of two usable ones with one currency and time, the one added last holds.

    With `now`, a curve that is dated after the next weekday is refused.
    """

    def __init__(self) -> None:
        self._times: dict[str, list[int]] = {}
        self._curves: dict[str, list[DiscountCurve | bytes]] = {}  # Beside the times. Bytes are a packed event.
        self._all_times: NDArray[np.int64] | None = None

    def add(self, curve: Curve, now: int | None = None) -> None:
        """Fits the curve at once. InvalidEventError if it is unusable, and the book is then as it was."""
        self._insert(*_currency_and_time(curve, now), build_curve(curve))

    def add_unfitted(self, curve: Curve, now: int | None = None) -> None:
        """For a long history, of which little will be used: the curve is fitted only when it is asked for.

        The book answers exactly as it would after `add`. Only the checks that need no fit raise
        InvalidEventError here; a curve that turns out not to fit is passed over in silence.
        """
        self._insert(*_currency_and_time(curve, now), _pack(curve))

    def _insert(self, currency: str, time: int, curve: DiscountCurve | bytes) -> None:
        times, curves = self._times.setdefault(currency, []), self._curves.setdefault(currency, [])
        first, end = bisect_left(times, time), bisect_right(times, time)
        # An unfitted curve may prove unusable, so it replaces only its own copies.
        kept = [other for other in curves[first:end] if other != curve] if isinstance(curve, bytes) else []
        curves[first:end] = [*kept, curve]
        times[first:end] = [time] * (len(kept) + 1)
        self._all_times = None

    def in_force(self, currency: str, time: int) -> DatedCurve | None:
        """The latest usable curve that is not after `time`."""
        times, curves = self._times.get(currency, []), self._curves.get(currency, [])
        for place in reversed(range(bisect_right(times, time))):
            curve = curves[place]
            try:
                return DatedCurve(times[place], currency, _build_packed(curve) if isinstance(curve, bytes) else curve)
            except InvalidEventError:
                del times[place], curves[place]
        return None

    def count_until(self, times: NDArray[np.int64]) -> NDArray[np.intp]:
        """How many curves, of any currency, are not after each time. Equal counts mean the same curves in force."""
        if self._all_times is None:
            self._all_times = np.sort(np.array([time for known in self._times.values() for time in known], np.int64))
        return self._all_times.searchsorted(times, "right")

    def latest_times(self) -> dict[str, int]:
        """The time of each currency's latest usable curve. Finding it out may take a fit."""
        latest = (self.in_force(currency, _LAST_TIME) for currency in self._times)
        return {dated.currency: dated.time for dated in latest if dated}

    def residuals_bp(self) -> list[tuple[float, str, int]]:
        """The root mean square error, currency and time of each par curve that `add` has fitted, the best first."""
        return sorted(
            (curve.residual_bp, currency, time)
            for currency, curves in self._curves.items()
            for time, curve in zip(self._times[currency], curves, strict=True)
            if isinstance(curve, DiscountCurve) and curve.residual_bp is not None
        )
