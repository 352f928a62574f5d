"""The default detector, and the probability of a downgrade that it rests on."""

import math
import random

import numpy as np
import pytest
from scipy.special import expit

from stream_app.downgrade.settings import DowngradeSettings
from stream_app.events.alert import WITHDRAWN
from stream_app.events.review import Review
from tests.detection.feeds import DATES, Run, calm, changed, daily, in_order, rated, rated_by_two, shares

WEIGHTS = DowngradeSettings()
PEERS = [f"N{n}" for n in range(12)]


def peers(days, common=1.0):
    """Twelve BBB names at 100 bp: their quotes and their ratings."""
    quotes = in_order(*(daily(np.multiply(calm(days, seed=n), common), name) for n, name in enumerate(PEERS, 1)))
    return quotes, [event for name in PEERS for event in rated_by_two(0, "BBB", name)]


def among_peers(spreads, facts, **settings):
    quotes, ratings = peers(len(spreads))
    return Run(in_order(daily(spreads), quotes), facts=[*ratings, *facts], **settings)


def last_close(run, entity="ACME"):
    return [signal for signal in run.closes if signal.entity == entity][-1]


@pytest.mark.smoke
def test_from_spreads_alone_it_is_the_adaptive_detector():
    walks = 100 * np.exp(np.random.default_rng(2).normal(0, 0.05, (8, 400)).cumsum(axis=1))
    quotes = in_order(*(daily(walk, f"N{n}") for n, walk in enumerate(walks)))
    found, adaptive = (Run(quotes, **rule).alerts("raised", "cleared") for rule in ({}, {"detector": "adaptive"}))
    assert len(found) > 5
    assert [changed(alert, detector="adaptive") for alert in found] == adaptive


def test_the_probability_is_the_documented_sum():
    facts = [*rated_by_two(0, "BBB"), rated(200, "BBB-"), *shares([50] * 299 + [40])]
    signal = last_close(Run(daily([100] * 299 + [150]), facts=facts, frozen_days=999))
    years = (np.datetime64(DATES[299]) - np.datetime64(DATES[200])).astype(int) / 365
    # Alone, it is its only peer. That mean is 0.9 of the way to its new rating, and counts for a fifth.
    usual = 3 + (math.log(100) - 0.2 * (8 + 0.9 * 0.5) - 3) / 5
    w = WEIGHTS.rated
    log_odds = w.intercept + w.last_investment_grade + (w.recent_cut + w.unmatched_cut) * math.exp(-years)
    log_odds += w.own_rise * math.log(1.5) + w.share_rise * math.log(0.8)
    log_odds += w.rating_gap * (math.log(150) - 0.2 * 8.5 - usual)
    assert signal.downgrade_probability == pytest.approx(expit(log_odds), abs=0.002)
    assert signal.agency_rating == "BBB-"
    assert set(signal.drivers) == {
        "cut 5 months ago, and another agency still rates it higher",
        "share price 20% below its average, allowing for the market",
        "spread 50% above its average, allowing for its peers",
        "trades like BB+, rated BBB-",
    }


@pytest.mark.parametrize("detector", ["evidence", "adaptive", "paper"])
def test_every_signal_has_a_probability_and_a_watch_does_not_move_it(detector):
    plain = Run(daily(calm(30)), detector=detector).closes
    assert plain[0].downgrade_probability == pytest.approx(expit(WEIGHTS.unrated.intercept), abs=0.001)
    assert {signal.drivers for signal in plain} == {("no rating known",)}
    watched, unwatched = (
        Run(daily(calm(30)), facts=[rated(0, "A", watch=watch)], detector=detector).closes[-1]
        for watch in ("negative", None)
    )
    assert watched == changed(unwatched, agency_watch="negative")


def test_no_signal_knows_of_a_later_fact():
    known = [*rated_by_two(0, "BBB"), *shares([50] * 30)]
    later = [rated(30, "B"), *shares([30] * 9, start=30)]
    one, other = (Run(daily(calm(30)), facts=facts) for facts in (known, known + later))
    assert one.events + one.replay.finish() == other.events + other.replay.finish()


def test_a_name_that_trades_far_wider_than_its_rating_is_raised_though_it_never_moves():
    (alert,) = among_peers(calm(60, 150), rated_by_two(0, "AA+")).alerts()
    assert (alert.kind, alert.entity, alert.detector) == ("raised", "ACME", "evidence")
    assert "trades like BB" in alert.explanation
    assert not among_peers(calm(60, 150), rated_by_two(0, "BB+")).alerts()


def test_a_falling_share_price_makes_an_alarm_of_a_rise_that_alone_is_none():
    spreads, rating = calm(100) + calm(30, 125), rated_by_two(0, "BBB")
    assert not among_peers(spreads, rating + shares([50] * 130)).alerts()
    assert among_peers(spreads, rating + shares([50] * 100 + [30] * 30)).timeline() == [("raised", 102)]


def test_a_jump_alarms_whatever_the_rating_until_it_is_undone():
    run = among_peers(calm(50, 30) + calm(20, 60) + calm(20, 30), rated_by_two(0, "B"))
    (_, raised), (_, cleared) = run.timeline()
    assert raised == 50
    assert 70 <= cleared < 80


def test_a_sell_off_of_the_whole_market_raises_no_name():
    quotes, ratings = peers(200, np.r_[np.ones(100), np.geomspace(1, 3, 40), np.full(60, 3)])
    assert {alert.kind for alert in Run(quotes, facts=ratings).alerts()} == {"market-stress"}


def test_peers_that_are_quoted_monthly_count():
    quotes, ratings = peers(600, np.geomspace(1, 2.5, 600))
    monthly = [quote for quote in quotes if DATES.index(quote.time) % 21 == 0]
    together, alone = (
        last_close(Run(some, facts=ratings), "N0") for some in (monthly, [q for q in monthly if q.entity == "N0"])
    )
    assert together.downgrade_probability < alone.downgrade_probability - 0.05


def test_other_tenors_are_not_set_against_five_year_spreads():
    run = Run(daily(calm(60, 400), tenor="10Y"), facts=rated_by_two(0, "A"))
    assert (run.alerts(), run.closes[-1].drivers) == ([], ("rated A",))


def test_a_rebase_accepts_the_evidence_as_it_stands():
    run = Run(daily(calm(60, 300)), facts=rated_by_two(0, "A"))
    assert len(run.monitor.rebase(Review(id="r", time=DATES[59], entity="ACME", author="Ann", action="rebase"))) == 1
    run.feed(daily(calm(100, 300) + np.geomspace(300, 800, 60).tolist(), start=60))
    first, second = run.timeline("raised")
    assert first[1] < 20 < 170 < second[1]


def test_series_of_the_adaptive_detector_carry_over_with_no_warm_up_and_no_storm():
    spreads = {"Wide": calm(400, 300), "Risen": calm(50, 40) + calm(350, 100)}
    facts = [*rated_by_two(0, "AA", "Wide"), *rated_by_two(0, "B", "Risen")]
    quotes = in_order(*(daily(path, name) for name, path in spreads.items()))
    before, after = Run(quotes[:200], detector="adaptive"), Run([], facts=facts)
    assert [alert.entity for alert in before.alerts()] == ["Risen"]
    after.monitor.restore(before.monitor.changed_state(), None)
    after.feed(quotes[200:])
    assert [signal.status for signal in after.closes[:2]] == ["calm", "alarm"]
    assert sorted((alert.entity, alert.kind) for alert in after.alerts()) == [("Risen", "cleared"), ("Wide", "raised")]
    assert min(day for _, day in after.timeline()) > 130


def test_a_rating_shows_at_once_on_a_name_that_is_seldom_quoted():
    run = Run(in_order(daily(calm(20)), daily(calm(30), "Other")), facts=rated_by_two(0, "BBB"))
    run.monitor.snapshots(9)
    run.replay.add_facts(rated_by_two(25, "BB"))
    (signal,) = run.monitor.snapshots(9)
    assert (signal.agency_rating, signal.time[:10]) == ("BB", DATES[19])
    assert "cut within the last month" in signal.drivers


@pytest.mark.smoke
@pytest.mark.parametrize("seed", range(3))
def test_facts_that_race_the_quotes_or_meet_a_restart_end_as_if_they_had_come_first(seed):
    draw, walks = random.Random(seed), np.exp(np.random.default_rng(seed).normal(0, 0.05, (2, 6, 90)).cumsum(axis=2))
    quotes = in_order(*(daily(150 * walk, f"N{n}") for n, walk in enumerate(walks[0])))
    facts = [price for n, walk in enumerate(walks[1]) for price in shares(walk, f"N{n}")]
    for n in range(6):
        facts += [rated(day, grade, f"N{n}") for day, grade in ((0, "A"), (20 + 9 * n, "BBB"), (80, "BB"))]
    arrivals = [min(max(DATES.index(fact.time) + draw.randint(-3, 4), 0), 89) for fact in facts]
    expected, run = Run(quotes, facts=facts), Run([])
    for day in range(90):
        run.feed(quotes[6 * day : 6 * day + 6])
        run.events += run.replay.add_facts([fact for fact, at in zip(facts, arrivals, strict=True) if at == day])
        if day == 45:
            run.restart()

    def outcome(found):
        gone = {alert.episode for alert in found.alerts() if WITHDRAWN in alert.flags}
        flips = {(a.entity, a.kind, a.time) for a in found.alerts("raised", "cleared") if a.episode not in gone}
        return flips, {(s.entity, s.time): (s.status, s.agency_rating) for s in found.closes}

    def probabilities(signals):
        return {(s.entity, s.time): s.downgrade_probability for s in signals}

    assert expected.alerts("raised")
    assert outcome(run) == outcome(expected)
    assert probabilities(run.closes) == pytest.approx(probabilities(expected.closes), abs=0.0101)
    assert run.monitor.outlooks(run.replay._day) == expected.monitor.outlooks(run.replay._day)
