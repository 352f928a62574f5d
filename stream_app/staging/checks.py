"""What staging accepts."""

import math
from datetime import date
from functools import lru_cache
from typing import get_args

from msgspec.structs import replace

from stream_app.errors import InvalidEventError
from stream_app.events.alert import Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.fields import PdSource, clean_currency, clean_name, tenor_months
from stream_app.events.instrument import Instrument
from stream_app.events.ratings import DEFAULTED, WITHDRAWN, find_notch, notch_of
from stream_app.events.signal import GROUP_PREFIX, MarketSignal, Signal
from stream_app.events.times import day_of, day_of_date, parse_time
from stream_app.staging.risk.lifetime import LAST_YEAR, MAX_LIFE_YEARS
from stream_app.staging.risk.terms import LEAST_RATE_PCT, MOST_RATE_PCT, Terms
from stream_app.staging.settings import StagingSettings
from stream_app.staging.timeline.credit_status import DISPOSALS

StagingInput = Alert | Signal | MarketSignal | Instrument | CreditEvent

FIRST_DATE, LAST_DATE = date(1970, 1, 1), date(LAST_YEAR, 12, 31)
MAX_TERM_POINTS = 600

_NEEDED = {
    "past-due": ("days_past_due",),
    "rating": ("rating",),
    "price": ("instrument", "price_pct"),
    **dict.fromkeys(("trigger", "trigger-ended"), ("trigger",)),
    "override": ("stage", "author", "reason", "expires"),
    "override-withdrawn": ("author",),
    **dict.fromkeys(DISPOSALS, ("instrument",)),
}


def check_input(event: StagingInput, settings: StagingSettings | None = None) -> None:
    """Raises InvalidEventError. Without `settings`, only the agencies' grades are known."""
    if isinstance(event, Instrument):
        _check_instrument(tidy_instrument(event), settings)
        return
    if isinstance(event, Signal):
        _check_signal(event)
        return
    if isinstance(event, Alert) and event.kind not in ("raised", "cleared"):
        return  # No other kind bears on a stage.
    time = _check_time(event.time, "time")
    clean_name(event.entity.removeprefix(GROUP_PREFIX), "entity")
    if isinstance(event, CreditEvent):
        _check_credit_event(tidy_credit_event(event), time, settings)
    elif isinstance(event, MarketSignal):
        _check_range(event.move, "move", -100, 100)
    else:
        clean_name(event.episode, "episode")
        _check_history(event)


def tidy_instrument(event: Instrument) -> Instrument:
    """Names as the quotes spell them."""
    names = _tidy_names(event, "instrument", "entity", "proxy", "group", "rating")
    return replace(event, currency=clean_currency(event.currency), **names)


def tidy_credit_event(event: CreditEvent) -> CreditEvent:
    return replace(
        event,
        **_tidy_names(event, "instrument", "entity", "agency", "rating", "previous", "author", "approver", "trigger"),
    )


def _tidy_names(event: Instrument | CreditEvent, *fields: str) -> dict[str, str]:
    return {field: clean_name(name, field) for field in fields if (name := getattr(event, field)) is not None}


def _check_instrument(event: Instrument, settings: StagingSettings | None) -> None:
    for field in ("recognised", "maturity"):
        if not FIRST_DATE <= (when := getattr(event, field)) <= LAST_DATE:
            raise InvalidEventError("time", f"{field} {when} is not between {FIRST_DATE} and {LAST_DATE}")
    if event.maturity <= event.recognised:
        raise InvalidEventError("time", f"maturity {event.maturity} is not after recognition on {event.recognised}")
    if event.maturity.year - event.recognised.year > MAX_LIFE_YEARS:
        detail = f"maturity {event.maturity} is over {MAX_LIFE_YEARS} years after recognition; give the expected life"
        raise InvalidEventError("time", detail)
    if event.time:
        _check_time(event.time, "time")
    _check_range(event.undrawn, "undrawn", 0, 1e18)
    if event.poci and event.undrawn:
        raise InvalidEventError(
            "field", "a POCI asset cannot have `undrawn`: send the commitment as its own instrument"
        )
    _check_range(event.ccf, "ccf", 0, 1, " (it is a fraction)")
    _check_range(event.principal, "principal", 0 if event.undrawn else 0.01, 1e18)
    _check_range(event.coupon_pct, "coupon_pct", LEAST_RATE_PCT, MOST_RATE_PCT)
    _check_range(event.eir_pct, "eir_pct", LEAST_RATE_PCT, MOST_RATE_PCT)
    _check_schedule(event)
    _check_purchase(event)
    _check_range(event.lgd, "lgd", 0, 1, " (it is a fraction)")
    _check_range(event.reference_spread_bp, "reference_spread_bp", 0.01, 1e6)
    year, life = event.reference_pd_12m, event.reference_pd_lifetime
    _check_range(year, "reference_pd_12m", 1e-9, 0.999999, " (it is a fraction)")
    _check_range(life, "reference_pd_lifetime", 1e-9, 0.999999, " (it is a fraction)")
    if year and life and life <= year and (event.maturity - event.recognised).days > 366:
        raise InvalidEventError("field", f"reference_pd_lifetime {life:g} is not above reference_pd_12m {year:g}")
    _check_grade(event.rating, settings)


def _check_schedule(event: Instrument) -> None:
    coupons, payments = event.coupons_per_year or event.payments_per_year, event.payments_per_year
    if (event.repayment == "annuity" and coupons != payments) or (event.repayment == "linear" and coupons < payments):
        detail = f"coupons_per_year {coupons} does not fit {payments} {event.repayment} payments_per_year"
        raise InvalidEventError("field", f"{detail}: every instalment of principal comes with a coupon")


def _check_purchase(event: Instrument) -> None:
    price = event.purchase_price_pct
    _check_range(price, "purchase_price_pct", 2, 1_000, " (it is per 100 of principal)")
    if price is None or event.eir_pct is not None:
        return
    if event.poci:
        raise InvalidEventError("field", "a POCI asset needs its credit-adjusted eir_pct, which a price does not give")
    if not LEAST_RATE_PCT < Terms(event).eir_pct < MOST_RATE_PCT:
        detail = f"no effective rate from {LEAST_RATE_PCT}% to {MOST_RATE_PCT}% gives purchase_price_pct {price:g}"
        raise InvalidEventError("field", detail)


def _check_own_pd(event: CreditEvent) -> None:
    year, life = event.pd_12m, event.pd_lifetime
    _check_range(year, "pd_12m", 1e-9, 0.999999, " (it is a fraction; for a default, send the kind default)")
    _check_range(life, "pd_lifetime", 1e-9, 0.999999, " (it is a fraction)")
    if year is None and life is None:
        if event.rating is None:
            raise InvalidEventError("field", "a credit event of kind pd needs pd_12m, pd_lifetime or rating")
        if event.rating.upper() in WITHDRAWN or find_notch(event.rating) == DEFAULTED:
            raise InvalidEventError("rating", f"{event.rating!r} has no PD; for a default, send the kind default")
    if life is not None and event.instrument is None:
        raise InvalidEventError("field", "pd_lifetime needs the instrument whose life it covers")


def _check_credit_event(event: CreditEvent, time: int, settings: StagingSettings | None) -> None:
    if missing := [field for field in _NEEDED.get(event.kind, ()) if getattr(event, field) is None]:
        raise InvalidEventError("field", f"a credit event of kind {event.kind} needs {', '.join(missing)}")
    if event.kind == "override" and not (event.reason or "").strip():
        raise InvalidEventError("field", "the override's reason is blank")
    _check_range(event.days_past_due, "days_past_due", 0, 36_500)
    if event.entered:
        _check_time(event.entered, "entered")
    if event.expires and _check_time(event.expires, "expires") < time:
        raise InvalidEventError("time", f"expires {event.expires} is before time {event.time}")
    _check_range(event.price_pct, "price_pct", 0, 1_000, " (it is per 100 of principal)")
    if event.kind == "pd":
        _check_own_pd(event)
    if event.kind != "pd" or not (event.pd_12m or event.pd_lifetime):  # Beside a PD, a grade is only a label.
        _check_grade(event.rating, settings)


@lru_cache(maxsize=4_096)
def _check_series(tenor: str, seniority: str, currency: str, pd_source: str, group: str | None) -> None:
    """What many names' closes have in common is checked once."""
    if "-" not in tenor:
        tenor_months(tenor)
    if pd_source not in get_args(PdSource):
        raise InvalidEventError("field", f"pd_source {pd_source[:40]!r} is unknown")
    for field, text in {"tenor": tenor, "seniority": seniority, "currency": currency, "group": group}.items():
        if text:
            clean_name(text, field)


def _check_signal(signal: Signal) -> None:
    _check_time(signal.time, "time")
    _check_series(signal.tenor, signal.seniority, signal.currency, signal.pd_source, signal.group)
    clean_name(signal.entity.removeprefix(GROUP_PREFIX), "entity")
    if signal.episode:
        clean_name(signal.episode, "episode")
    _check_history(signal)
    if len(signal.term_structure) > MAX_TERM_POINTS:
        raise InvalidEventError("too-large", f"the term structure has over {MAX_TERM_POINTS} points")
    _check_range(signal.intensity, "intensity", 0, 1e9)
    start = 0.0
    for point in signal.term_structure:
        _check_range(point.years, "a term point's years", start, 1_000)
        _check_range(point.intensity, "a term point's intensity", 0, 1e9)
        start = point.years


def _check_history(event: Alert | Signal) -> None:
    if not 0 <= event.generation < 2**63:
        raise InvalidEventError("field", f"generation {str(event.generation)[:40]} is not between 0 and 2^63")
    if event.formerly:
        clean_name(event.formerly, "formerly")


def _check_grade(grade: str | None, settings: StagingSettings | None) -> None:
    scale = [known.strip().upper() for known in settings.cycle.pds] if settings and grade else []
    if grade and grade.upper() not in (*WITHDRAWN, *scale):
        notch_of(grade)


def _check_time(text: str, field: str) -> int:
    time = parse_time(text, field)
    if not 0 <= day_of(time) <= day_of_date(LAST_DATE):
        raise InvalidEventError("time", f"{field} {text} is not between {FIRST_DATE} and {LAST_DATE}")
    return time


def _check_range(value: float | None, field: str, low: float, high: float, hint: str = "") -> None:
    if value is not None and not (low <= value <= high and math.isfinite(value)):
        raise InvalidEventError("field", f"{field} {str(value)[:40]} is not between {low:g} and {high:g}{hint}")
