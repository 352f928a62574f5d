"""`cds.firms`."""

import math

from stream_app.errors import InvalidEventError
from stream_app.events.fields import Event, Name, Time
from stream_app.events.times import parse_time

_MAX_LEVERAGE = 1e6


class Firm(Event, frozen=True, kw_only=True):
    """A listed name's equity and debt, from which a structural model gives a default intensity.

    `equity_value` is the market capitalisation and `debt` the face value, in the same unit; `tenor` is when the debt is
    taken to fall due. The volatility is annual, and the risk-free rate continuously compounded. With
    `accounting_noise_pct`, the standard error of the reported assets, the model is Duffie and Lando's; else Merton's.
    """

    time: Time
    entity: Name
    equity_value: float
    equity_volatility_pct: float
    debt: float
    rate_pct: float = 0.0
    tenor: str = "5Y"
    accounting_noise_pct: float | None = None
    recovery: float | None = None
    currency: str | None = None
    group: Name | None = None


def check_firm(firm: Firm) -> None:
    """Raises InvalidEventError for a bad time, or for figures that no firm can have."""
    parse_time(firm.time)
    for field, amount in (("equity_value", firm.equity_value), ("debt", firm.debt)):
        if not 0 < amount < math.inf:
            raise InvalidEventError("field", f"{field} must be a positive amount, not {amount:g}")
    if not 1 / _MAX_LEVERAGE <= firm.debt / firm.equity_value <= _MAX_LEVERAGE:
        raise InvalidEventError(
            "field", "debt and equity_value are over a million times apart: are their units the same?"
        )
    # The lower limits catch a fraction given for a percentage, which would pass for a safe firm.
    for field, percent, least, most in (
        ("equity_volatility_pct", firm.equity_volatility_pct, 2, 1_000),
        ("accounting_noise_pct", firm.accounting_noise_pct, 1, 100),
        ("rate_pct", firm.rate_pct, -10, 100),
    ):
        if percent is not None and not least <= percent <= most:
            raise InvalidEventError("field", f"{field} must be a percentage from {least} to {most}, not {percent:g}")
    if firm.recovery is not None and not 0 <= firm.recovery < 1:
        raise InvalidEventError("recovery", f"recovery {firm.recovery:g} is not a fraction below 1")
