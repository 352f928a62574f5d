from datetime import date
from types import SimpleNamespace

import pytest

from stream_app.credit_models.firm_quote import quote_from_firm
from stream_app.detection.replay import Replay
from stream_app.events.batch import batch_quotes
from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.firm import Firm
from stream_app.events.instrument import Instrument
from stream_app.events.labels import Labels
from stream_app.events.netting_set import NettingSet
from stream_app.events.quote import Quote
from stream_app.exposure.saccr import exposure_of
from stream_app.pricing.curve_book import CurveBook
from stream_app.pricing.pricer import Pricer
from stream_app.sandbox.demo import HISTORY_DAYS, LIVE_DAYS
from stream_app.sandbox.market import SimulatedMarket
from stream_app.sandbox.names import LISTED_WITHOUT_CDS
from stream_app.sandbox.portfolio import portfolio_events
from stream_app.settings import Settings
from stream_app.staging.checks import check_input

A_SUNDAY = date(2025, 6, 15)
DAYS = HISTORY_DAYS + LIVE_DAYS


@pytest.fixture(scope="module")
def market():
    return SimulatedMarket(A_SUNDAY, DAYS, HISTORY_DAYS)


@pytest.fixture(scope="module")
def run(market):
    """The demo's whole feed through the detector."""
    settings, curves, quotes = Settings(), CurveBook(), []
    for day in range(DAYS):
        for events in [market.closing_events(day)] if day < HISTORY_DAYS else market.ticks(day):
            for event in events:
                if isinstance(event, Curve):
                    curves.add(event)
                elif isinstance(event, Quote | Firm):
                    quotes.append(event if isinstance(event, Quote) else quote_from_firm(event, settings.sources))
    pricer = Pricer(curves, settings.pricing)
    batch, malformed = batch_quotes(quotes, Labels())
    batch, unpriced = pricer.price(batch)
    replay = Replay(settings.detection, pricer)
    return SimpleNamespace(
        alerts=replay.feed(batch), refusals=malformed + unpriced, counts=replay.monitor.take_counts()
    )


def episodes(market, *kinds):
    """Those with time to show before the end."""
    return [episode for episode in market.episodes if episode.kind in kinds and episode.start < DAYS - 40]


def alerted_within(run, market, episode, kind, days):
    entity = "portfolio" if episode.name is None else market.names[episode.name].entity
    first, last = str(market.dates[episode.start]), str(market.dates[episode.start + days])
    return any((a.entity, a.kind) == (entity, kind) and first <= a.time[:10] <= last for a in run.alerts)


def test_the_seed_decides_everything():
    def feed(seed):
        return list(SimulatedMarket(A_SUNDAY, 30, 25, seed=seed).ticks(29))

    assert feed(1) == feed(1)
    assert feed(1) != feed(2)


def test_the_calendar_has_only_weekdays_and_ends_by_the_last_date(market):
    assert market.dates[-1] == date(2025, 6, 13)
    assert {day.weekday() for day in market.dates} == {0, 1, 2, 3, 4}
    assert market.dates == sorted(set(market.dates))


@pytest.mark.smoke
def test_every_quote_is_used_but_the_fat_fingers(run, market):
    assert run.refusals == []
    fat_fingers = sum(episode.kind == "fat-finger" for episode in market.episodes)
    assert {reason: count for reason, count in run.counts.items() if count} == {"outlier": fat_fingers}


@pytest.mark.parametrize(
    ("cause", "kind", "days"),
    [("slide", "raised", 35), ("jump", "raised", 5), ("silence", "silent", 10), ("sell-off", "market-stress", 15)],
)
def test_each_episode_raises_its_alert(run, market, cause, kind, days):
    assert len(episodes(market, cause)) >= 3
    assert [e for e in episodes(market, cause) if not alerted_within(run, market, e, kind, days)] == []


def test_only_names_that_deteriorate_raise_an_alarm(run, market):
    deteriorating = {market.names[e.name].entity for e in market.episodes if e.kind in ("slide", "jump")}
    raised = {alert.entity for alert in run.alerts if alert.kind == "raised"}
    assert raised - deteriorating == {LISTED_WITHOUT_CDS}


def test_the_first_alarm_is_in_the_history_so_the_demo_need_not_wait_for_it(run, market):
    assert run.alerts[0].kind == "raised"
    assert run.alerts[0].time < str(market.dates[HISTORY_DAYS])


def test_the_portfolio_and_the_ratings_are_valid(market):
    events = [
        e for day in range(DAYS) for e in (*portfolio_events(market, day, HISTORY_DAYS), *market.rating_actions(day))
    ]
    for event in events:
        (exposure_of if isinstance(event, NettingSet) else check_input)(event)
    assert set(map(type, events)) == {Instrument, CreditEvent, NettingSet}
    assert all(event.maturity > A_SUNDAY for event in events if isinstance(event, Instrument))
