"""Exposure at default of a netting set by the standardised approach (BCBS 279, now chapter CRE52 of the framework)."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from stream_app.errors import InvalidEventError
from stream_app.events.codec import encode
from stream_app.events.exposure import CapRule, Exposure
from stream_app.events.fields import clean_currency, clean_name, event_id
from stream_app.events.netting_set import MarginAgreement, NettingSet, Trade
from stream_app.events.times import format_time, parse_time
from stream_app.exposure.supervisory import (
    BUSINESS_DAYS,
    TEN_DAYS,
    HedgingSet,
    SupervisoryParameters,
    TradePosition,
    check_amount,
    position_of,
)

ALPHA = 1.4
_LEAST_MULTIPLIER = 0.05


class Calculation(NamedTuple):
    """The standard's formulas for one netting set: under its `margin` agreement, or as unmargined if that is None."""

    margin: MarginAgreement | None
    collateral: float
    replacement_cost: float
    add_ons: dict[HedgingSet, float]
    multiplier: float

    @property
    def add_on(self) -> float:
        return math.fsum(self.add_ons.values())

    @property
    def pfe(self) -> float:
        return self.multiplier * self.add_on

    @property
    def ead(self) -> float:
        return ALPHA * (self.replacement_cost + self.pfe)


class SaccrWorking(NamedTuple):
    exposure: Exposure
    positions: list[TradePosition]  # One for each trade, in their order.
    market_value: float
    margined: Calculation | None  # None for a set with no margin agreement.
    unmargined: Calculation
    applied: Calculation  # The one with the lower exposure.


def exposure_of(netting_set: NettingSet, cap: CapRule = "basel") -> Exposure:
    """The exposure at default. Raises InvalidEventError for impossible terms, naming the trade that has them."""
    return working_of(netting_set, cap).exposure


def working_of(netting_set: NettingSet, cap: CapRule) -> SaccrWorking:
    """The exposure, with all that went into it."""
    _check(netting_set)
    positions, margin = _positions(netting_set.trades), netting_set.margin
    value = math.fsum(trade.market_value for trade in netting_set.trades)
    independent = netting_set.independent_collateral
    collateral = netting_set.variation_margin + independent
    margined = None
    if margin:
        uncalled = margin.threshold + margin.minimum_transfer - independent
        margined = _calculate(positions, value, collateral, margin, uncalled)
    # The EU caps at the same set with no margin agreement at all: CRR Article 274(3), and the EBA's Q&A 2023_6962.
    unmargined = _calculate(positions, value, independent if margin and cap == "eu" else collateral, None, 0.0)
    applied = margined if margined and margined.ead <= unmargined.ead else unmargined

    add_ons: dict[str, float] = {}
    for hedging_set, add_on in applied.add_ons.items():
        add_ons[hedging_set.asset_class] = add_ons.get(hedging_set.asset_class, 0.0) + add_on
    exposure = Exposure(
        id=event_id("exposure" if cap == "basel" else f"exposure {cap}", encode(netting_set).decode()),
        time=format_time(parse_time(netting_set.time)),
        entity=clean_name(netting_set.entity, "entity"),
        netting_set=clean_name(netting_set.netting_set, "netting_set"),
        currency=clean_currency(netting_set.currency),
        replacement_cost=applied.replacement_cost,
        pfe=applied.pfe,
        ead=applied.ead,
        margined=applied is margined,
        cap=cap,
        multiplier=applied.multiplier,
        add_ons=add_ons,
    )
    return SaccrWorking(exposure, positions, value, margined, unmargined, applied)


def _positions(trades: Sequence[Trade]) -> list[TradePosition]:
    positions = []
    first: dict[tuple[str, str], tuple[int, SupervisoryParameters]] = {}
    for number, trade in enumerate(trades, 1):
        try:
            position = position_of(trade)
        except InvalidEventError as error:
            raise InvalidEventError(error.reason, f"trade {number}: {error.detail}") from None
        earlier, parameters = first.setdefault((trade.asset_class, position.risk), (number, position.parameters))
        if parameters != position.parameters:
            raise InvalidEventError("field", f"trades {earlier} and {number} give one underlying different subclasses")
        positions.append(position)
    return positions


def _calculate(
    positions: Sequence[TradePosition], value: float, collateral: float, margin: MarginAgreement | None, uncalled: float
) -> Calculation:
    """`uncalled` is the largest exposure that would not trigger a margin call."""
    hedging_sets: dict[HedgingSet, list[TradePosition]] = defaultdict(list)
    for position in positions:
        hedging_sets[position.hedging_set].append(position)
    add_ons = {key: _add_on(hedging_sets[key], margin) for key in sorted(hedging_sets)}

    uncovered, multiplier = value - collateral, 1.0
    if uncovered < 0 < (total := math.fsum(add_ons.values())):
        room = 1 - _LEAST_MULTIPLIER
        multiplier = _LEAST_MULTIPLIER + room * math.exp(uncovered / (2 * room * total))
    return Calculation(margin, collateral, max(0.0, uncovered, uncalled), add_ons, multiplier)


def _add_on(hedging_set: Sequence[TradePosition], margin: MarginAgreement | None) -> float:
    parts: dict[str, list[float]] = defaultdict(list)
    for position in hedging_set:
        parts[position.risk].append(position.add_on * maturity_factor(position, margin))
    net = {risk: math.fsum(add_ons) for risk, add_ons in parts.items()}
    if hedging_set[0].hedging_set.asset_class == "interest-rate":
        short, medium, long = (net.get(bucket, 0.0) for bucket in ("short", "medium", "long"))
        return math.sqrt(short**2 + medium**2 + long**2 + 1.4 * medium * (short + long) + 0.6 * short * long)
    # One common factor. An FX hedging set has a single risk, so this is its absolute value.
    correlations = {position.risk: position.parameters.correlation for position in hedging_set}
    common = math.fsum(correlations[risk] * add_on for risk, add_on in net.items())
    own = math.fsum((1 - correlations[risk] ** 2) * add_on**2 for risk, add_on in net.items())
    return math.sqrt(common**2 + own)


def maturity_factor(position: TradePosition, margin: MarginAgreement | None) -> float:
    if margin:
        return 1.5 * math.sqrt(margin.period_of_risk_days / BUSINESS_DAYS)
    return math.sqrt(min(max(position.maturity_years, TEN_DAYS), 1))


def _check(netting_set: NettingSet) -> None:
    check_amount("variation_margin", netting_set.variation_margin)
    check_amount("independent_collateral", netting_set.independent_collateral)
    if margin := netting_set.margin:
        check_amount("threshold", margin.threshold, signed=False)
        check_amount("minimum_transfer", margin.minimum_transfer, signed=False)
        if not 5 <= margin.period_of_risk_days <= BUSINESS_DAYS:
            raise InvalidEventError("field", f"period_of_risk_days must be from 5 to {BUSINESS_DAYS}")
    elif netting_set.variation_margin > 0:
        raise InvalidEventError("field", "variation_margin is held, so give the `margin` agreement, if only as {}")
