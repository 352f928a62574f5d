import math

import numpy as np
import pytest

from stream_app.events.signal import MarketSignal
from tests.detection.feeds import Run, calm, daily, in_order, noisy


def market(run, entity="portfolio"):
    return [event for event in run.events if isinstance(event, MarketSignal) and event.entity == entity]


def names(path, count=10, group="banks"):
    return in_order(*(daily(path, f"{group}-{n}", group=group) for n in range(count)))


def test_the_move_is_the_mean_with_outliers_cut_back():
    quotes = in_order(names([100, 102, 102], 19), daily([100, 350, 350], "WILD", group="banks"))
    day = market(Run(quotes), "group:banks")[1]
    assert day.names == 20
    assert day.move == pytest.approx((19 * math.log(1.02) + 0.25) / 20, rel=0.01)


def test_a_large_move_that_all_share_counts_in_full():
    assert market(Run(names([100, 200, 200])))[1].move == pytest.approx(math.log(2), rel=0.01)


def test_a_name_speaks_once_by_its_5y_and_models_not_at_all():
    tenors = [daily([100, 120, 120], "banks-0", group="banks", tenor=f"{years}Y") for years in (1, 2, 3, 7, 10)]
    models = [daily([100, 120, 120], f"FIRM {n}", group="banks", pd_source="merton") for n in range(10)]
    day = market(Run(in_order(*tenors, *models, names([100, 100, 100]))))[1]
    assert (day.names, day.move) == (10, 0)


def test_a_small_group_follows_the_portfolio():
    run = Run(in_order(names([100, 110, 110]), names([100, 90, 90], 2, "tiny")))
    assert market(run, "group:tiny")[1].move == market(run)[1].move > 0


def test_a_name_alone_is_not_its_own_peer():
    assert {signal.move for signal in market(Run(daily(calm(20))))} == {0}


def test_names_quoted_on_different_days_are_not_counted_twice():
    path = 100 * np.exp(0.01 * np.arange(32))
    run = Run(in_order(*(daily(path, f"N{n}")[n % 3 :: 3] for n in range(15))))
    assert [signal.move for signal in market(run)[3:]] == pytest.approx([0.01] * 28, rel=0.01)


def test_stress_is_one_episode_that_ends():
    path = noisy([100] * 20 + np.geomspace(100, 180, 10).tolist() + [180] * 150, sigma=0.005)
    run = Run(names(path))
    stress, calm_again = (alert for alert in run.alerts() if alert.entity == "group:banks")
    assert (stress.kind, calm_again.kind, calm_again.episode) == ("market-stress", "market-calm", stress.id)
    stressed = [signal.time for signal in market(run, "group:banks") if signal.stressed]
    assert stressed[0] == stress.time < stressed[-1] < calm_again.time


def test_names_in_alarm():
    run = Run(in_order(names(calm(22)), daily([*calm(20), 300, 300], "WEAK", group="banks")))
    assert [signal.names_in_alarm for signal in market(run)[-2:]] == [0, 1]
