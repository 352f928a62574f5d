"""History that comes at awkward times or is replaced, and ratings that race the quotes; all through crashes."""

import random

import pytest

from stream_app.agents.inbox import FactsMessage, Retire
from stream_app.agents.monitor import partition
from stream_app.detection.replay import Replay
from stream_app.events.credit_event import CreditEvent
from stream_app.events.share_price import SharePrice
from tests.agents.simulation import World, closes, market_days
from tests.agents.test_untidy_feeds import DAYS, alerts_in, clean_market, replayed
from tests.detection.feeds import DATES, PRICER, calm, changed, daily, in_order, priced, session
from tests.rig.standing import standing, withdrawals

NOW = f"{DATES[DAYS + 60]}T12:00:00Z"


def world_and_market(seed, **settings):
    return World(partitions=3, seed=seed, crashes=0.03, now=NOW, **settings), clean_market(random.Random(seed))


def without(name, closes):
    return {key: close for key, close in closes.items() if key[0] != name}


def send_in_pieces(world, quotes, wait_s=0):
    for start in range(0, len(quotes), 150):
        world.send(quotes[start : start + 150], wait_s)
    return world


@pytest.mark.parametrize(("seed", "wait_s"), [(0, 0), (1, 1)])
def test_history_behind_a_live_feed_gives_the_alerts_of_replay_and_withdraws_none(seed, wait_s):
    world, history = world_and_market(seed)
    world.send(session(DAYS + 60, calm(6), "Live"), 4)
    send_in_pieces(world, history, wait_s).rest()
    expected = replayed(world, history)
    assert (standing(world.alerts()), withdrawals(world.alerts())) == (standing(alerts_in(expected)), [])
    assert not [alert for alert in world.alerts() if "late" in alert.flags]
    assert world.market() == market_days(expected)


def test_history_that_comes_name_by_name_or_past_the_limit_is_right_in_the_end(monkeypatch):
    monkeypatch.setattr(partition, "MOST_HISTORY", 300)
    world, history = world_and_market(2)
    world.send(session(DAYS + 60, calm(6), "Live"), 4)
    for n in range(12):
        world.send([quote for quote in history if quote.entity == f"N{n}"], 6 * (n % 2))
    expected = replayed(world, history)
    assert standing(world.rest().alerts()) == standing(alerts_in(expected))
    assert (world.market(), without("Live", world.closes())) == (market_days(expected), closes(expected))


def test_a_live_quote_is_not_judged_against_each_day_of_the_history_that_fills_in_before_it():
    world, path = World(now=NOW), calm(20, 400) + calm(20, 100) + calm(20, 400)
    history, live = daily(path), daily([400], start=DAYS + 59)
    world.send(live, 1)
    for quote in history:
        world.send([quote], 1)
    assert standing(world.rest().alerts()) == standing(alerts_in(replayed(world, history + live)))
    assert not withdrawals(world.alerts())


@pytest.mark.parametrize("seed", range(2))
def test_a_replaced_history_leaves_no_trace_however_often_it_is_replaced(seed):
    world, right = world_and_market(seed)
    wrong = clean_market(random.Random(100 + seed))
    send_in_pieces(world, wrong).rest()
    for hour, quotes in enumerate([wrong[:400], right], start=10):
        send_in_pieces(world, [changed(quote, load=f"{DATES[DAYS]}T{hour}:00:00Z") for quote in quotes]).wait(seed * 8)
    world.rest()
    expected, generation = replayed(world, right), max(alert.generation for alert in world.alerts())
    kept = [alert for alert in world.alerts() if alert.generation == generation or not alert.tenor]
    assert standing(kept) == standing(alerts_in(expected))
    assert (world.market(), world.closes()) == (market_days(expected), closes(expected))
    assert len({alert.id for alert in world.alerts()}) == len(world.alerts())
    ended = {alert.episode for alert in world.alerts("cleared")}
    assert all(alert.id in ended for alert in world.alerts("raised") if alert.generation < generation)


def test_a_retired_name_is_not_silent_and_warms_up_again_if_it_returns():
    world = World(crashes=0.05).send(in_order(daily([*calm(20), 300]), daily(calm(21), "OTHER")), 4)
    world.tell("ACME", Retire("ACME", True)).send(daily(calm(20), "OTHER", 21) + daily([300], start=40), 4)
    assert [(alert.kind, "retired" in alert.flags) for alert in world.alerts()] == [
        ("raised", False),
        ("cleared", True),
    ]
    assert [reason for reason, _ in world.rejected.values()] == ["retired"]
    world.tell("ACME", Retire("ACME", False)).send(daily([300], start=41), 4)
    assert world.closes()["ACME", "5Y", DATES[41]][2] == "warming-up"


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in (1, 2))])
def test_ratings_and_share_prices_that_race_the_quotes_give_the_alerts_of_replay(seed):
    (world, quotes), dice = world_and_market(seed), random.Random(seed)
    facts = []
    for n in range(12):
        cut = dice.randrange(20, 60)
        for day, previous, rating in [(0, None, "A"), (cut, "A", "A-")][: 1 + n % 2]:
            event = CreditEvent(
                time=DATES[day], entity=f"N{n}", kind="rating", agency="S&P", rating=rating, previous=previous
            )
            facts.append((day, event))
        fall = dice.choice([0, 0.02])
        facts += [(d, SharePrice(time=DATES[d], entity=f"N{n}", price=50 * (1 - fall) ** d)) for d in range(0, DAYS, 3)]
    arriving = [(day + dice.randint(-8, 4), fact) for day, fact in facts]
    for day in range(-8, DAYS + 5):
        for fact in [fact for arrival, fact in arriving if arrival == day]:
            world.tell(fact.entity, FactsMessage.of([fact]))
        world.send([quote for quote in quotes if day >= 0 and quote.time[:10] == DATES[day]], dice.choice([0, 3]))
    replay = Replay(world.settings.detection, PRICER, facts=[fact for _, fact in facts])
    expected = standing(list(replay.through([priced(quotes)])))
    assert standing(world.rest().alerts()) == expected != standing(alerts_in(replayed(world, quotes)))
