"""A firm as a quote, so that it is watched and staged like a name with a CDS."""

from stream_app.credit_models.duffie_lando import fit_duffie_lando
from stream_app.credit_models.merton import FirmFit, fit_merton
from stream_app.credit_models.settings import SourcesSettings
from stream_app.events.batch import DEFAULT_RECOVERY
from stream_app.events.fields import clean_currency, clean_name, tenor_months, tenor_name
from stream_app.events.firm import Firm, check_firm
from stream_app.events.quote import Quote
from stream_app.pricing import postponed

MAX_INTENSITY = 10.0


def quote_from_firm(firm: Firm, settings: SourcesSettings) -> Quote:
    return quote_from_fit(firm, fit_firm(firm), settings)


def fit_firm(firm: Firm) -> FirmFit:
    """By Duffie and Lando's model if the firm gives its accounting noise, else by Merton's. Checks the firm."""
    check_firm(firm)
    years, leverage = tenor_months(firm.tenor) / 12, firm.debt / firm.equity_value
    terms = 1.0, firm.equity_volatility_pct / 100, leverage, years, firm.rate_pct / 100
    noise_pct = firm.accounting_noise_pct
    fit = fit_merton(*terms) if noise_pct is None else fit_duffie_lando(*terms, noise=noise_pct / 100)
    return fit._replace(assets=fit.assets * firm.equity_value)


def quote_from_fit(firm: Firm, fit: FirmFit, settings: SourcesSettings) -> Quote:
    """The spread at which the postponed model gives the firm's intensity, held between the floor and the cap."""
    # The limits move very slightly with leverage, so that a firm that stays at one is not taken for a frozen feed.
    nudge = 1e-6 / (1 + firm.equity_value / firm.debt)
    intensity = min(max(fit.intensity, settings.intensity_floor_pct / 100 * (1 + nudge)), MAX_INTENSITY * (1 - nudge))
    recovery = DEFAULT_RECOVERY if firm.recovery is None else firm.recovery
    return Quote(
        time=firm.time,
        entity=clean_name(firm.entity, "entity"),
        tenor=tenor_name(tenor_months(firm.tenor)),
        spread_bp=postponed.spread_of(intensity, recovery),
        recovery=recovery,
        currency=firm.currency and clean_currency(firm.currency),
        group=firm.group,
        pd_source="merton" if firm.accounting_noise_pct is None else "duffie-lando",
    )
