"""A name's state must not depend on which topic the view happens to read first."""

from itertools import permutations

import msgspec
import pytest

from stream_app.desk.rows import row_of
from stream_app.events.alert import Alert
from stream_app.events.review import Review
from stream_app.events.signal import MarketSignal, Signal
from stream_app.events.times import parse_time
from stream_app.view.condition import Condition
from stream_app.view.entity_view import REVIEWED_EPISODES, EntityView
from stream_app.view.series_view import series_key
from tests.view.rig import alert, review, signal, withdrawal

RAISED, CLEARED = alert(on=1), alert("cleared", on=3)
IN_ALARM = signal(on=2, status="alarm", episode="e1")
LATE = alert(on=0, episode="e2", flags=["late"])
REBASED = alert("cleared", on=900)  # Dated by the wall clock, years after the market.


def fold(events):
    view = EntityView("Acme")
    for event in events:
        if "kind" in event:
            time = parse_time(event["time"])
            view.take_alert(msgspec.convert(event, Alert), time, received_ms=time // 1_000)
        elif "action" in event:
            view.take_review(msgspec.convert(event, Review))
        else:
            each = msgspec.convert(event, Signal)
            view.series_at(series_key(each)).take_signal(each, parse_time(event["time"]))
    return view


@pytest.mark.parametrize(
    ("events", "status"),
    [
        ([signal(status="warming-up")], "warming-up"),
        ([RAISED], "alarm"),
        ([IN_ALARM], "alarm"),
        ([RAISED, CLEARED, RAISED], "calm"),
        ([signal(), RAISED], "alarm"),
        ([signal(on=1), RAISED], "alarm"),
        ([RAISED, IN_ALARM, CLEARED], "calm"),
        ([RAISED, IN_ALARM, signal(on=3)], "calm"),
        ([RAISED, IN_ALARM, REBASED], "calm"),
        ([RAISED, IN_ALARM, CLEARED, alert(on=4, episode="e2")], "alarm"),
        ([RAISED, CLEARED, signal(on=4, status="alarm", episode="e2")], "alarm"),
        ([IN_ALARM, CLEARED, alert(on=4, episode="e2"), alert("cleared", on=5, episode="e2")], "calm"),
        ([RAISED, signal(on=5, tenor="1Y"), alert("cleared", on=4, episode="e0", tenor="1Y")], "alarm"),
        ([RAISED, alert("silent", on=8, episode="s"), alert("resumed", on=9, episode="s")], "alarm"),
        ([RAISED, IN_ALARM, withdrawal(on=0)], "calm"),
        ([RAISED, IN_ALARM, CLEARED, withdrawal(on=4)], "calm"),
        ([RAISED, IN_ALARM, alert("worsened", on=2)], "alarm"),
        ([RAISED, IN_ALARM, alert("worsened", on=2), CLEARED], "calm"),
        ([signal(on=5), LATE], "alarm"),
        ([signal(on=5), LATE, alert("cleared", on=4, episode="e2")], "calm"),
        ([IN_ALARM, withdrawal(on=3), LATE], "alarm"),
        ([alert(on=4, episode="e2"), withdrawal(on=5)], "alarm"),
    ],
)
def test_status_is_the_same_in_every_order(events, status):
    assert {fold(order).status for order in permutations(events)} == {status}


def test_an_alarm_after_a_rebase_stands_though_it_is_dated_before_it():
    assert fold([RAISED, REBASED, alert(on=5, episode="e2")]).status == "alarm"


@pytest.mark.parametrize(
    ("events", "feed"),
    [
        ([signal(), alert("silent", on=7, episode="s")], "silent"),
        ([signal(), alert("silent", on=7, episode="s"), signal(on=8)], "live"),
        ([signal(feed="silent"), alert("silent", on=7, episode="s"), alert("resumed", on=6, episode="s")], "live"),
        ([signal(on=9, feed="frozen"), alert("resumed", on=6, episode="s")], "frozen"),
    ],
)
def test_the_state_of_the_feed_is_the_same_in_every_order(events, feed):
    assert {fold(order).series["5Y/USD/cds/senior"].feed for order in permutations(events)} == {feed}


def test_old_reviews_are_forgotten_but_never_that_of_a_standing_alarm():
    view = fold([RAISED])
    for episode in ("e1", *(f"other-{n}" for n in range(100))):
        view.take_review(msgspec.convert(review(episode=episode), Review))
    assert "e1" in view.reviews
    assert len(view.reviews) == REVIEWED_EPISODES + 1


def test_the_right_episode_follows_one_that_was_withdrawn_though_signals_still_name_that():
    for place in range(5):
        events = [RAISED, CLEARED, withdrawal(on=4), LATE]
        events.insert(place, signal(on=5, status="alarm", episode="e1"))
        assert row_of(fold(events), {}, 0).episodes == ("e2",)


@pytest.mark.parametrize(
    ("reviews", "state"),
    [
        ([review("acknowledge", seen="e1")], "new"),
        ([review("dismiss", seen="e1")], "new"),
        ([review("snooze", seen="e1", until="2099-01-01")], "new"),
        ([review("confirm", seen="e1")], "confirmed"),
        ([review("dismiss", seen="e1-worse-5")], "dismissed"),
        ([review("dismiss", seen="e1"), review("acknowledge", seen="e1-worse-5")], "acknowledged"),
        ([review("dismiss", seen="e1-worse-5"), review("acknowledge", seen="e1-worse-5")], "dismissed"),
        ([review("dismiss", time="2024-01-03")], "new"),  # From a program that does not say what it had seen.
        ([review("dismiss", time="2024-01-09")], "dismissed"),
    ],
)
def test_an_alarm_that_worsens_is_reopened_whichever_topic_is_read_first(reviews, state):
    alerts = [RAISED, alert("worsened", on=5)]
    for events in ([*alerts, *reviews], [*reviews, *alerts]):
        row = row_of(fold(events), {}, 0)
        assert (row.review, row.reopened) == (state, state == "new")


def test_an_incident_starts_with_its_first_alarm_though_that_has_cleared():
    events = [alert(on=1, tenor="1Y"), alert(on=2, episode="e2"), alert("cleared", on=3, tenor="1Y")]
    assert row_of(fold(events), {}, 0).alarm_since == RAISED["time"]


def test_market_stress_that_is_withdrawn_gives_way_to_the_right_episode():
    market, stressed = (
        Condition("portfolio"),
        {"names": 9, "names_in_alarm": 0, "move": 0, "statistic": 2, "threshold": 1},
    )

    def take(event):
        market.take_alert(msgspec.convert(event, Alert), parse_time(event["time"]))
        return market.stands

    assert take(alert("market-stress", on=3))
    market.take_signal(MarketSignal(time="", entity="portfolio", stressed=True, **stressed), parse_time("2024-01-06"))
    assert not take(withdrawal(on=3, kind="market-calm"))
    assert take(alert("market-stress", on=1, episode="e2", flags=["late"]))
