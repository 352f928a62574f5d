"""Quotes in, intensities out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_app.events.batch import PricingFlag, QuoteBatch, Refusal
from stream_app.events.signal import TermPoint
from stream_app.pricing.curve_book import CurveBook
from stream_app.pricing.settings import PricingSettings


class TenorQuote(NamedTuple):
    tenor: str
    spread_bp: float
    intensity: float
    recovery: float
    convention: str
    coupon_bp: float | None = None


class Pricer:
    def __init__(self, curves: CurveBook, settings: PricingSettings) -> None:
        self.curves = curves
        self._settings = settings

    def price(self, batch: QuoteBatch) -> tuple[QuoteBatch, list[Refusal]]:
        rows = batch.rows.copy()
        rows["intensity"] = 4 * np.log1p(rows["spread_bp"] / 4e4 / (1 - rows["recovery"]))
        rows["flags"] = PricingFlag.NO_CURVE if self._settings.model is None else 0
        priced = rows["intensity"] > 0
        refusals = [Refusal(origin, "price", "no intensity") for origin in rows["origin"][~priced].tolist()]
        return QuoteBatch(batch.labels, rows[priced]), refusals

    def term_structure(
        self, time: int, currency: str, quotes: Sequence[TenorQuote]
    ) -> tuple[tuple[TermPoint, ...], tuple[str, ...]]:
        survival = math.exp(-5 * quotes[-1].intensity)
        return (TermPoint(years=5, intensity=quotes[-1].intensity, survival=survival, pd=1 - survival),), ()
