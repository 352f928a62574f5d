"""`cds.firms`."""

from stream_app.events.fields import Event, Name, Time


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
