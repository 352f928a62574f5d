"""`cds.instruments`."""

from datetime import date
from typing import Literal

from stream_app.events.fields import Event, Name


class Instrument(Event, frozen=True, kw_only=True):
    """A loan or a bond. Sending the same `instrument` again amends it."""

    instrument: Name
    entity: Name
    recognised: date
    maturity: date
    principal: float
    currency: str = "USD"
    coupon_pct: float = 0.0
    eir_pct: float | None = None
    lgd: float | None = None
    repayment: Literal["bullet", "linear", "annuity"] = "bullet"
    rating: Name | None = None  # At recognition.
    proxy: Name | None = None  # The entity to follow in place of its own.
