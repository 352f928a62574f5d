"""SA-CCR trade by trade: the supervisory parameters, delta and duration, and what a trade may offset."""

import math
import re
from statistics import NormalDist
from typing import NamedTuple

from stream_app.errors import InvalidEventError
from stream_app.events.fields import clean_currency, clean_name, fold_name
from stream_app.events.netting_set import AssetClass, Trade
from stream_app.events.ratings import SP_SCALE, notch_of

BUSINESS_DAYS = 250
TEN_DAYS = 10 / BUSINESS_DAYS
_MAX_AMOUNT = 1e18
_MAX_YEARS = 100


class SupervisoryParameters(NamedTuple):
    factor: float
    option_volatility: float
    correlation: float = 0.0
    family: str = ""  # The hedging set of a commodity.


# CRE52.72, by asset class and subclass.
_PARAMETERS: dict[AssetClass, dict[str, SupervisoryParameters]] = {
    "interest-rate": {"": SupervisoryParameters(0.005, 0.5)},
    "fx": {"": SupervisoryParameters(0.04, 0.15)},
    "credit": {
        "aaa": SupervisoryParameters(0.0038, 1.0, 0.5),
        "aa": SupervisoryParameters(0.0038, 1.0, 0.5),
        "a": SupervisoryParameters(0.0042, 1.0, 0.5),
        "bbb": SupervisoryParameters(0.0054, 1.0, 0.5),
        "bb": SupervisoryParameters(0.0106, 1.0, 0.5),
        "b": SupervisoryParameters(0.016, 1.0, 0.5),
        "ccc": SupervisoryParameters(0.06, 1.0, 0.5),
        "ig": SupervisoryParameters(0.0038, 0.8, 0.8),
        "sg": SupervisoryParameters(0.0106, 0.8, 0.8),
    },
    "equity": {"single-name": SupervisoryParameters(0.32, 1.2, 0.5), "index": SupervisoryParameters(0.2, 0.75, 0.8)},
    "commodity": {
        "electricity": SupervisoryParameters(0.4, 1.5, 0.4, "energy"),
        "oil-gas": SupervisoryParameters(0.18, 0.7, 0.4, "energy"),
        "metals": SupervisoryParameters(0.18, 0.7, 0.4, "metals"),
        "agricultural": SupervisoryParameters(0.18, 0.7, 0.4, "agricultural"),
        "other": SupervisoryParameters(0.18, 0.7, 0.4, "other"),
    },
}


class HedgingSet(NamedTuple):
    asset_class: AssetClass
    name: str
    basis: str
    volatility: bool

    @property
    def title(self) -> str:
        """What tells it from the other hedging sets of its asset class."""
        kind = f"basis {self.basis}" if self.basis else "volatility" if self.volatility else ""
        return f"{self.name} {kind}".strip() or "all"


class TradePosition(NamedTuple):
    """A trade as SA-CCR sees it. Trades of one `risk` in a hedging set offset each other in full."""

    hedging_set: HedgingSet
    risk: str  # A maturity bucket, an entity or a type of commodity.
    parameters: SupervisoryParameters
    factor: float  # The supervisory factor, as scaled for a basis or volatility trade.
    delta: float
    adjusted_notional: float
    maturity_years: float

    @property
    def add_on(self) -> float:
        """Signed, and before the maturity factor."""
        return self.factor * self.delta * self.adjusted_notional


def position_of(trade: Trade) -> TradePosition:
    """Raises InvalidEventError for impossible terms."""
    _check(trade)
    parameters = _parameters(trade)
    underlying = fold_name(clean_name(trade.underlying, "underlying")).upper()
    end = trade.maturity_years if trade.end_years is None else trade.end_years
    factor = parameters.factor * (0.5 if trade.basis else 5 if trade.volatility else 1)
    delta, notional = _delta(trade, parameters), trade.notional
    if trade.asset_class in ("interest-rate", "credit"):
        notional *= max((math.exp(-0.05 * trade.start_years) - math.exp(-0.05 * end)) / 0.05, TEN_DAYS)

    name, risk = parameters.family, underlying
    if trade.asset_class == "interest-rate":
        name, risk = clean_currency(underlying), "short" if end < 1 else "medium" if end <= 5 else "long"
    elif trade.asset_class == "fx":
        pair = re.fullmatch(r"([A-Z]{3})/?(?!\1)([A-Z]{3})", underlying)
        if not pair:
            raise InvalidEventError("field", f"underlying {underlying[:40]!r} is not a currency pair such as EUR/USD")
        name = risk = "/".join(sorted(pair.groups()))
        if pair[1] > pair[2] and not trade.volatility:  # Long USD/EUR is short EUR/USD; their volatility is the same.
            delta = -delta
    hedging_set = HedgingSet(trade.asset_class, name, fold_name(trade.basis or "").upper(), trade.volatility)
    return TradePosition(hedging_set, risk, parameters, factor, delta, notional, trade.maturity_years)


def check_amount(field: str, amount: float, signed: bool = True) -> None:
    if not abs(amount) <= _MAX_AMOUNT:
        raise InvalidEventError("field", f"{field} {amount:g} is out of range")
    if amount < 0 and not signed:
        raise InvalidEventError("field", f"{field} {amount:g} is negative")


def _parameters(trade: Trade) -> SupervisoryParameters:
    subclasses = _PARAMETERS[trade.asset_class]
    subclass = (trade.subclass or ("single-name" if trade.asset_class == "equity" else "")).strip().lower()
    if trade.asset_class == "credit" and subclass and subclass not in subclasses:
        subclass = SP_SCALE[min(notch_of(subclass), SP_SCALE.index("CCC"))].rstrip("+-").lower()
    if subclass not in subclasses:
        expected = ", ".join(subclasses) or "none"
        raise InvalidEventError("field", f"subclass is {trade.subclass!r}, but {trade.asset_class} takes {expected}")
    return subclasses[subclass]


def _delta(trade: Trade, parameters: SupervisoryParameters) -> float:
    sign = 1 if trade.position == "long" else -1
    if tranche := trade.tranche:
        return sign * 15 / ((1 + 0.14 * tranche.attachment_pct) * (1 + 0.14 * tranche.detachment_pct))
    if option := trade.option:
        deviation = parameters.option_volatility * math.sqrt(option.expiry_years)
        d1 = (
            math.log(option.price + option.shift) - math.log(option.strike + option.shift)
        ) / deviation + deviation / 2
        side = 1 if option.kind == "call" else -1
        return sign * side * NormalDist().cdf(side * d1)
    return sign


def _check(trade: Trade) -> None:
    def need(holds: bool, rule: str) -> None:
        if not holds:
            raise InvalidEventError("field", rule)

    check_amount("notional", trade.notional, signed=False)
    check_amount("market_value", trade.market_value)
    need(0 <= trade.maturity_years <= _MAX_YEARS, f"maturity_years must be from 0 to {_MAX_YEARS}")
    end = trade.maturity_years if trade.end_years is None else trade.end_years
    need(
        0 <= trade.start_years <= end <= _MAX_YEARS, f"start_years and the end must be in order, from 0 to {_MAX_YEARS}"
    )
    need(trade.basis is None or bool(trade.basis.strip()), "basis is blank: name the two risk factors, or leave it out")
    need(not (trade.basis and trade.volatility), "a trade is on a basis or on volatility, not both")
    need(not (trade.basis and trade.asset_class == "fx"), "a basis trade has one currency, so it cannot be fx")
    if tranche := trade.tranche:
        need(trade.asset_class == "credit" and not trade.option, "a tranche is a credit trade that is not an option")
        need(
            0 <= tranche.attachment_pct < tranche.detachment_pct <= 100, "a tranche's points must rise within 0 to 100"
        )
    if option := trade.option:
        need(0 < option.expiry_years <= trade.maturity_years, "expiry_years must be above 0 and not past the maturity")
        need(
            all(0 < level + option.shift < math.inf for level in (option.price, option.strike)),
            "an option's price and strike must be positive; give a shift for negative rates",
        )
