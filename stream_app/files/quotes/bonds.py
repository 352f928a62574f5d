"""Bond spreads and yields, which the user has declared to be such, as quotes with the `pd_source` bond."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from stream_app.arrays import Floats
from stream_app.events.curve import Curve
from stream_app.events.fields import tenor_months
from stream_app.events.labels import Labels
from stream_app.events.times import DAY, day_of, parse_time
from stream_app.files.quotes.columns import QuoteColumns
from stream_app.files.report import COLUMN_BITS
from stream_app.pricing.curve_book import CurveBook
from stream_app.pricing.discount import DiscountCurve

YIELD = "yield_pct"
MAX_CURVE_AGE_DAYS = 35  # A monthly curve will do. The move of rates since an older one would pass for a spread.


def bond_prices(prices: dict[str, Floats], are_yields: bool) -> dict[str, Floats]:
    """Only the mid, since a bond's bid yield is above its ask. Yields are under the key YIELD."""
    absent = np.full(len(next(iter(prices.values()))), np.nan)
    mid, bid, ask = (prices.get(field, absent) for field in ("spread_bp", "bid_bp", "ask_bp"))
    two_way = np.where(np.isnan(bid), ask, np.where(np.isnan(ask), bid, (bid + ask) / 2))
    return {YIELD if are_yields else "spread_bp": np.where(np.isnan(mid), two_way, mid)}


def par_yield_pct(curve: DiscountCurve, years: float) -> float:
    """The coupon, paid twice a year, at which a riskless bond of this life is worth par."""
    payments = np.arange(years, 0, -0.5)
    discounts = curve.discount(payments)
    return float(100 * (1 - discounts[0]) / (np.minimum(payments, 0.5) @ discounts))


class YieldSpreads:
    """Turns yields into spreads over the par yield of the risk-free curve at the bond's maturity."""

    def __init__(self, curves: Iterable[Curve], labels: Labels) -> None:
        self._book, self._labels = CurveBook(), labels
        for curve in curves:
            self._book.add(curve)

    def of(self, yields: QuoteColumns) -> QuoteColumns:
        """A yield with no recent curve of its currency is a bad row."""
        place = yields.place
        if not self._book.latest_times():
            raise place.error(
                "a bond's spread is its yield less the risk-free rate: give a curve too, as with --curves"
            )
        riskless, par_yield = np.full(len(yields.times), np.nan), cache(par_yield_pct)
        for i, (time, label_id) in enumerate(zip(yields.times.tolist(), yields.labels.tolist(), strict=True)):
            label, row = self._labels[label_id], (int(yields.origins[i]) - place.origin) >> COLUMN_BITS
            days = day_of(parse_time(label.maturity)) - time // DAY if label.maturity else None
            years = tenor_months(label.tenor) / 12 if days is None else days / 365.25
            dated = self._book.in_force(label.currency, time)
            if dated is None or time - dated.time > MAX_CURVE_AGE_DAYS * DAY:
                place.reject(row, "curve", f"no {label.currency} curve in the {MAX_CURVE_AGE_DAYS} days up to it")
            elif years <= 0:
                place.reject(row, "maturity", f"the bond matured on {label.maturity}")
            else:
                riskless[i] = par_yield(dated.discounting, years)
        place.note("spreads are the yields less the risk-free par yield of the same maturity")
        kept, spreads = ~np.isnan(riskless), np.round(100 * (yields.prices[YIELD] - riskless), 6)
        return QuoteColumns(
            place, yields.origins[kept], yields.times[kept], yields.labels[kept], {"spread_bp": spreads[kept]}
        )
