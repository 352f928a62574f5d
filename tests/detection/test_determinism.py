"""However the work is cut, shared out and interrupted, the events are those of one replay."""

from collections import Counter
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.events.alert import Alert
from stream_app.events.signal import MarketSignal, Signal
from tests.agents.simulation import World
from tests.detection.feeds import DATES, Run, changed, daily, in_order, session

SETTINGS = {
    "silent_days": 2,
    "frozen_days": 3,
    "warm_up_days": 5,
    "groups": {"b": {"detector": "paper", "since": DATES[18], "window_days": 10}},
    "entities": {"N3": {"detector": "paper", "sampling": "weekly-average"}},
}


@cache
def unruly_quotes(seed):
    random = np.random.default_rng(seed)
    common = random.normal(0.015, 0.04, 45)
    quotes = []
    for n in range(14):
        moves = common + 0.06 * random.standard_t(2, 45) + 1.6 * (random.random(45) < 0.01)
        path = 100 * np.exp(np.where(np.arange(45) // 6 == n, 0, moves).cumsum().clip(-3, 3))
        for day, spread in enumerate(path):
            if random.random() < 0.1 or day // 4 == n - 3:
                continue
            fields = {"entity": f"N{n}", "group": random.choice(["ab"[n % 2], "", "c"], p=[0.8, 0.18, 0.02]).item()}
            if n == 4:
                fields["maturity"] = ("2025-03-20", "2025-06-20", "2025-09-20")[day // 15]
            if n % 3 == 0:
                quotes += session(day, spread * np.exp(random.normal(0, 0.1, random.integers(1, 8))), **fields)
            else:
                for extra in ({}, {"source": "b", "recovery": 0.3}, {"tenor": "10Y"})[: 1 + 2 * (n % 4 == 1)]:
                    quotes += daily([spread * (1.05 if extra else 1)], start=day, **fields, **extra)
    quotes = in_order(changed(q, spread_bp=q.spread_bp * 10) if random.random() < 0.02 else q for q in quotes)
    for i in sorted(random.integers(10, len(quotes), 30), reverse=True):
        if (again := quotes[i - random.integers(1, 10)]).time[:10] == quotes[i].time[:10]:
            quotes.insert(i, again)
    return quotes


@cache
def unruly_market(seed):
    quotes = unruly_quotes(seed)
    run = Run(quotes, **SETTINGS)
    return quotes, outcome(run.events + run.replay.finish()), run.monitor.take_counts()


def outcome(events):
    """Of a day's closing signals, the latest holds."""
    closes = {(e.entity, e.tenor, e.time[:10]): e for e in events if isinstance(e, Signal) and e.closing}
    alerts = sorted((event for event in events if isinstance(event, Alert)), key=lambda alert: alert.id)
    return alerts, closes, [event for event in events if isinstance(event, MarketSignal)]


@pytest.mark.smoke
@settings(max_examples=12)
@given(market_seed=st.integers(0, 4), count=st.integers(1, 4), seed=st.integers(0, 2**32))
def test_any_batches_partitions_and_restarts(market_seed, count, seed):
    quotes, expected, expected_counts = unruly_market(market_seed)
    world = World(partitions=count, seed=seed, crashes=0.1, detection=SETTINGS)
    cuts = sorted(np.random.default_rng(seed).integers(len(quotes), size=60).tolist())
    for start, end in pairwise([0, *cuts, len(quotes)]):
        world.send(quotes[start:end])
    assert outcome(world.rest().events) == expected
    counts = sum((feed.dropped() for feed in world.runners[0].partition.shared.fold.feeds.sources.values()), Counter())
    assert counts == +Counter(expected_counts)


def test_the_unruly_market_has_every_kind_of_trouble():
    _, (alerts, _, _), counts = unruly_market(0)
    assert {alert.kind for alert in alerts} >= {"raised", "cleared", "silent", "frozen", "resumed", "market-stress"}
    assert len({alert.id for alert in alerts}) == len(alerts)
    assert min(counts["duplicate"], counts["outlier"]) > 0


@pytest.mark.parametrize("ticks", [False, True])
def test_a_history_sent_late_meets_the_market_of_its_own_days(ticks):
    common = np.geomspace(100, 250, 60)
    peers = in_order(*(daily(common, f"N{n}") for n in range(8)))
    path = np.square(common[:59]) / 100
    late = [q for day, s in enumerate(path) for q in (session(day, [s] * 3) if ticks else daily([s], start=day))]
    late = [changed(quote, pd_source="merton") for quote in late]  # So that it is no peer when on time, either.
    on_time, sent_late = Run(in_order(peers, late)), Run(peers).feed(late)
    assert sent_late.alerts("raised") == on_time.alerts("raised") != []
    assert [s.statistic for s in sent_late.closes if s.entity == "ACME"] == [
        s.statistic for s in on_time.closes if s.entity == "ACME"
    ]
