"""`cds.instruments`."""

from datetime import date
from typing import Literal

from stream_app.events.fields import Event, Name, Time


class Instrument(Event, frozen=True, kw_only=True, gc=False):
    """A loan or a bond. Sending the same `instrument` again amends it: from `time` on, or else from now on.

    `principal` is what is outstanding at `time`, or else at recognition. Each of `coupon_pct` and `eir_pct` defaults
    to the other. The `reference_` fields and `rating` describe the day of recognition; PDs and `lgd` are fractions.
    """

    instrument: Name
    entity: Name
    recognised: date
    maturity: date
    principal: float
    currency: str = "USD"
    coupon_pct: float | None = None
    eir_pct: float | None = None
    lgd: float | None = None
    repayment: Literal["bullet", "linear", "annuity"] = "bullet"
    payments_per_year: Literal[1, 2, 4, 12] = 12  # Of principal, counted back from maturity.
    rating: Name | None = None
    reference_pd_12m: float | None = None
    reference_pd_lifetime: float | None = None
    reference_spread_bp: float | None = None
    proxy: Name | None = None  # The entity to follow in place of its own.
    group: Name | None = None  # Whose quoted peers and credit cycle stand in when there are no quotes.
    poci: bool = False  # Purchased or originated credit-impaired.
    time: Time | None = None
