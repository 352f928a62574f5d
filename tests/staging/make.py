"""Events for the tests, and a way to run them."""

from datetime import date, timedelta

from stream_app.compiled.views import view_of
from stream_app.events.alert import Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.instrument import Instrument
from stream_app.events.signal import MarketSignal, Signal, TermPoint
from stream_app.events.times import day_of_date
from stream_app.staging.book import Book
from stream_app.staging.checks import check_input
from stream_app.staging.reporting.ledger import standing_events
from stream_app.staging.risk.thresholds import first_met, threshold_table, threshold_words
from stream_app.staging.settings import StagingSettings

START = date(2020, 1, 1)
AS_QUOTED = ((1, 1),)  # A mapping that takes intensities for real-world ones.


def on(offset):
    return (START + timedelta(days=offset)).isoformat()


def day(offset):
    return day_of_date(START) + offset


def policy(**settings):
    return StagingSettings(**{"real_world_pct": AS_QUOTED} | settings)


def bond(name="B", entity="ACME", recognised=0, life=3650, **terms):
    dates = {"recognised": START + timedelta(recognised), "maturity": START + timedelta(recognised + life)}
    return Instrument(instrument=name, entity=entity, **dates, **{"principal": 1e6} | terms)


def close(offset, intensity, entity="ACME", episode=None, curve=(), **fields):
    usual = {"tenor": "5Y", "seniority": "senior", "currency": "USD", "pd_source": "cds", "closing": True}
    return Signal(
        entity=entity,
        status="alarm" if episode else "calm",
        episode=episode,
        feed="live",
        spread_bp=6000 * intensity,
        intensity=intensity,
        recovery=0.4,
        statistic=0,
        detector="adaptive",
        model="postponed",
        term_structure=tuple(TermPoint(years=t, intensity=i, survival=1, pd=0) for t, i in curve),
        **usual | {"time": on(offset)} | fields,
    )


def closes(first, last, intensity, **fields):
    return [close(offset, intensity, **fields) for offset in range(first, last + 1)]


def alert(offset, kind="raised", entity="ACME", episode="E1"):
    series = {"tenor": "5Y", "seniority": "senior", "currency": "USD", "pd_source": "cds"}
    time = f"{on(offset)}T10:00:00Z"
    return Alert(id=f"{episode}{kind}", episode=episode, kind=kind, time=time, entity=entity, explanation="", **series)


def market(offset, move=0.0, entity="portfolio"):
    counts = {"names": 5, "names_in_alarm": 0}
    return MarketSignal(time=on(offset), entity=entity, move=move, statistic=0, threshold=1, stressed=False, **counts)


def fact(offset, kind, entity="ACME", **fields):
    return CreditEvent(**{"time": on(offset), "entity": entity, "kind": kind} | fields)


def override(offset, stage, expires, **fields):
    return fact(offset, "override", stage=stage, expires=on(expires), author="analyst", reason="seen it", **fields)


def run(events, until, settings=None):
    """The book and all that it published."""
    book = Book(settings or policy())
    for event in events:
        check_input(event, settings)
    return book, book.apply(events) + book.advance(day(until))


def position(events, until, settings=None):
    (found,) = run(events, until, settings)[0].positions(day(until))
    return found


def met_threshold(settings, reference_bp, now_bp):
    """The words of the first threshold that is met or None."""
    met = first_met(view_of(threshold_table(settings)), reference_bp, now_bp, 1.0, False)
    return threshold_words(settings.thresholds[met], 1) if met >= 0 else None


def moves(stages, instrument="B"):
    """(day, stage) of the standing events that changed the stage. "gone" is derecognition."""
    found = []
    for event in standing_events(stages).get(instrument, ()):
        stage = "gone" if event.kind == "derecognised" else event.stage
        if not found or found[-1][1] != stage:
            found.append(((date.fromisoformat(event.time[:10]) - START).days, stage))
    return found


def codes(stage):
    return [reason.partition(":")[0] for reason in stage.reasons]
