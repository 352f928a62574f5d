"""Discount factors, whatever rates they came from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stream_app.arrays import Floats

HORIZON_YEARS = 101.0


@dataclass(frozen=True, slots=True, eq=False)
class DiscountCurve:
    """The forward rate is flat between nodes, as the ISDA model requires. The nodes span 0 to HORIZON_YEARS."""

    years: Floats
    log_discounts: Floats
    residual_bp: float | None  # The root mean square error of a fitted curve. None where the rates are met exactly.

    @classmethod
    def through(cls, years: Floats, log_discounts: Floats, residual_bp: float | None = None) -> Self:
        """The first forward rate holds from today, and the last one up to the horizon."""
        years = np.concatenate(([0], years, [HORIZON_YEARS]))
        logs = np.concatenate(([0], log_discounts, [0]))
        logs[-1] = logs[-2] + (logs[-2] - logs[-3]) / (years[-2] - years[-3]) * (years[-1] - years[-2])
        return cls(years, logs, residual_bp)

    @classmethod
    def flat(cls, rate: float) -> Self:
        return cls(np.array([0, HORIZON_YEARS]), np.array([0, -rate * HORIZON_YEARS]), None)

    def log_discount(self, years: Floats) -> Floats:
        return np.interp(years, self.years, self.log_discounts)

    def discount(self, years: Floats) -> Floats:
        return np.exp(self.log_discount(years))
