"""Merton's model, in which equity is a call on the firm's assets (Gianfagna, section 2), and a firm as a quote.

>>> fit = fit_merton(equity=3, equity_volatility=0.8, debt=10, years=1, rate=0.05)
>>> round(fit.assets, 2), round(fit.asset_volatility, 3), round(fit.pd, 3)
(12.4, 0.212, 0.127)
"""

import math
from typing import NamedTuple

from scipy.special import log_ndtr, ndtr

from stream_app.errors import InvalidEventError
from stream_app.events.batch import DEFAULT_RECOVERY
from stream_app.events.fields import clean_currency, clean_name, tenor_months, tenor_name
from stream_app.events.firm import Firm
from stream_app.events.quote import Quote
from stream_app.events.times import parse_time
from stream_app.sources.duffie_lando import NoisyFirm
from stream_app.sources.settings import SourcesSettings

MAX_INTENSITY = 10.0
_MAX_LEVERAGE = 1e6
_PREMIUM_PERIOD = 0.25


class MertonFit(NamedTuple):
    assets: float
    asset_volatility: float
    distance_to_default: float  # d₂
    pd: float  # Risk-neutral, by the time the debt is due.
    intensity: float  # The constant one that gives that PD.


def fit_merton(equity: float, equity_volatility: float, debt: float, years: float, rate: float) -> MertonFit:
    """Solves E = V N(d₁) - K N(d₂) and σ_E E = σ V N(d₁), with K the discounted debt.

    Given d₂, the two give σ and V in closed form, which leaves one equation in d₂: its own definition.
    """
    strike = debt * math.exp(-rate * years)
    cushion = equity / strike

    def assets_at(d2: float) -> tuple[float, float]:
        """ln(V/K) and σ√T."""
        held = cushion + ndtr(d2)
        deviation = equity_volatility * math.sqrt(years) * cushion / held
        return math.log(held) - log_ndtr(d2 + deviation), deviation

    def error(d2: float) -> float:
        log_assets, deviation = assets_at(d2)
        return log_assets / deviation - deviation / 2 - d2

    reach = 1.0
    while error(-reach) < 0 or error(reach) > 0:
        reach *= 2
    from scipy.optimize import brentq  # It takes 25 MB, which a worker with no firms can do without.

    d2 = brentq(error, -reach, reach)
    log_assets, deviation = assets_at(d2)
    return MertonFit(
        assets=strike * math.exp(log_assets),
        asset_volatility=float(deviation) / math.sqrt(years),
        distance_to_default=d2,
        pd=float(ndtr(-d2)),
        intensity=float(-log_ndtr(d2)) / years,
    )


def quote_from_firm(firm: Firm, settings: SourcesSettings) -> Quote:
    """The spread at which the postponed model gives the firm's intensity, held between the floor and the cap."""
    _check(firm)
    months = tenor_months(firm.tenor)
    terms = 1.0, firm.equity_volatility_pct / 100, firm.debt / firm.equity_value, months / 12, firm.rate_pct / 100
    if firm.accounting_noise_pct is None:
        intensity = fit_merton(*terms).intensity
    else:
        intensity = NoisyFirm.from_equity(*terms, noise=firm.accounting_noise_pct / 100).intensity(months / 12)
    # The limits move by a trace with leverage, so that a firm resting on one is not taken for a frozen feed.
    trace = 1e-6 / (1 + firm.equity_value / firm.debt)
    intensity = min(max(intensity, settings.intensity_floor_pct / 100 * (1 + trace)), MAX_INTENSITY * (1 - trace))
    recovery = DEFAULT_RECOVERY if firm.recovery is None else firm.recovery
    return Quote(
        time=firm.time,
        entity=clean_name(firm.entity, "entity"),
        tenor=tenor_name(months),
        spread_bp=1e4 * (1 - recovery) * math.expm1(intensity * _PREMIUM_PERIOD) / _PREMIUM_PERIOD,
        recovery=recovery,
        currency=firm.currency and clean_currency(firm.currency),
        group=firm.group,
        pd_source="merton" if firm.accounting_noise_pct is None else "duffie-lando",
    )


def _check(firm: Firm) -> None:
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
