"""An event in words, for people."""

from urllib.parse import urlencode

from stream_app.events.alert import ENDINGS, LATE, RETIRED, WITHDRAWN, Alert, AlertKind
from stream_app.events.stage import Stage
from stream_app.notify.exposures import MoneyByCurrency

_TITLES: dict[AlertKind, str] = {
    "raised": "Credit alarm",
    "worsened": "Credit alarm worsened",
    "cleared": "Credit alarm cleared",
    "market-stress": "Market stress",
    "market-calm": "Market calm again",
    "silent": "Feed silent",
    "frozen": "Feed frozen",
    "resumed": "Feed resumed",
    "feed-stale": "Whole feed stale",
    "feed-resumed": "Whole feed current again",
    "flood": "Flood of bad records",
    "flood-over": "Flood of bad records over",
}
_WITHDRAWN_TITLES = {"cleared": "Credit alarm withdrawn", "market-calm": "Market stress withdrawn"}


def title(event: Alert | Stage) -> str:
    if isinstance(event, Stage):
        return "Stage transfer"
    if event.kind in ENDINGS and WITHDRAWN in event.flags:
        return _WITHDRAWN_TITLES.get(event.kind, "Feed notice withdrawn")
    return "No longer watched" if event.kind in ENDINGS and RETIRED in event.flags else _TITLES[event.kind]


def series(alert: Alert) -> str:
    return " ".join(filter(None, (alert.tenor, alert.seniority, alert.currency)))


def move(stage: Stage) -> str:
    before = f"stage {stage.previous_stage}" if stage.previous_stage else "unassessed"
    return f"from {before} to stage {stage.stage}"


def summary(event: Alert | Stage) -> str:
    if isinstance(event, Stage):
        return f"{title(event)}: {event.instrument} ({event.entity}) {move(event)}"
    return f"{title(event)}: {event.entity} {series(event)}".rstrip()


def description(event: Alert | Stage) -> str:
    if isinstance(event, Stage):
        amounts = f"Exposure {event.ead:,.0f} {event.currency}"
        if event.ecl is not None:
            amounts += f", expected credit loss {event.ecl:,.0f} {event.currency}"
        return ". ".join([*(reason.rstrip(".") for reason in event.reasons), amounts]) + "."
    sentences = [event.explanation]
    if LATE in event.flags:
        sentences.append("Late or corrected data has only now shown this.")
    if event.kind not in ENDINGS and event.downgrade_probability is not None:
        sentences.append(f"Probability of a downgrade within 12 months: {event.downgrade_probability:.0%}.")
    return " ".join(sentences)


def money(amounts: MoneyByCurrency) -> str:
    """
    >>> money({"EUR": 1e6, "USD": 2500.4}), money({})
    ('1,000,000 EUR + 2,500 USD', 'none booked')
    """
    return " + ".join(f"{amount:,.0f} {currency}" for currency, amount in amounts.items()) or "none booked"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def desk_link(desk_url: str | None, entity: str | None = None) -> str | None:
    """The name's page, or without a name the desk's first."""
    if desk_url is None:
        return None
    return f"{desk_url}/#/name?{urlencode({'entity': entity})}" if entity else f"{desk_url}/"
