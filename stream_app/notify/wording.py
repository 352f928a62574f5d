"""An event in words, for people."""

from stream_app.events.alert import Alert, AlertKind
from stream_app.events.stage import Stage

_TITLES: dict[AlertKind, str] = {
    "raised": "Credit alarm",
    "cleared": "Credit alarm cleared",
    "market-stress": "Market stress",
    "market-calm": "Market calm again",
    "silent": "Feed silent",
    "frozen": "Feed frozen",
    "resumed": "Feed resumed",
    "flood": "Flood of bad records",
    "flood-over": "Flood of bad records over",
}


def summary(event: Alert | Stage) -> str:
    if isinstance(event, Stage):
        before = f"stage {event.previous_stage}" if event.previous_stage else "unassessed"
        return f"Stage transfer: {event.instrument} ({event.entity}) from {before} to stage {event.stage}"
    series = " ".join(filter(None, (event.entity, event.tenor, event.seniority, event.currency)))
    return f"{_TITLES[event.kind]}: {series}"


def description(event: Alert | Stage) -> str:
    if isinstance(event, Alert):
        return event.explanation
    amounts = f"Exposure {event.ead:,.0f} {event.currency}"
    if event.ecl is not None:
        amounts += f", expected credit loss {event.ecl:,.0f} {event.currency}"
    return ". ".join([*(reason.rstrip(".") for reason in event.reasons), amounts]) + "."
