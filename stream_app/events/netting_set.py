"""`cds.netting-sets`."""

from typing import Literal

from msgspec import Struct

from stream_app.events.fields import Event, Name, Time

AssetClass = Literal["interest-rate", "fx", "credit", "equity", "commodity"]


class Option(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """`price` is the underlying's forward price or rate. `shift` is added to it and the strike, for rates below 0."""

    kind: Literal["call", "put"]
    price: float
    strike: float
    expiry_years: float
    shift: float = 0.0


class Tranche(Struct, frozen=True, kw_only=True):
    attachment_pct: float
    detachment_pct: float


class Trade(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A derivative. Amounts are in the netting set's currency, and years count from its `time`.

    `underlying` is a currency, a pair such as EUR/USD, a reference entity or index, or a type of commodity. `long`
    gains when that rate, credit spread or price rises; for an option it means bought. `subclass` is, for credit, the
    entity's rating, or IG or SG for an index; for equity, `single-name` (the default) or `index`; for a commodity,
    `electricity`, `oil-gas`, `metals`, `agricultural` or `other`.
    """

    asset_class: AssetClass
    underlying: Name
    position: Literal["long", "short"]
    notional: float
    market_value: float
    maturity_years: float
    start_years: float = 0.0  # Of the period that an interest-rate or credit trade refers to.
    end_years: float | None = None  # Of that period, if not the maturity.
    subclass: Name | None = None
    option: Option | None = None
    tranche: Tranche | None = None
    basis: Name | None = None  # The two risk factors of a basis trade.
    volatility: bool = False  # A trade on the underlying's volatility.


class MarginAgreement(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The terms on which the counterparty posts variation margin. The period of risk is in business days."""

    threshold: float = 0.0
    minimum_transfer: float = 0.0
    period_of_risk_days: int = 10


class NettingSet(Event, frozen=True, kw_only=True):
    """All derivatives under one netting agreement with `entity`. Sending it again replaces it; no trades closes it.

    Collateral is after haircuts, and net: positive if held, negative if posted.
    """

    time: Time
    entity: Name
    netting_set: Name
    trades: list[Trade]
    currency: str = "USD"
    variation_margin: float = 0.0
    independent_collateral: float = 0.0
    margin: MarginAgreement | None = None
