import numpy as np
import pytest

from benchmarks.validation import read_cuts, score_alerts
from stream_app.detection.replay import Replay
from stream_app.detection.settings import DetectionSettings
from stream_app.events.signal import MarketSignal
from tests.detection import reference
from tests.detection.feeds import DATES, PRICER, Run, calm, daily, in_order, noisy, read_quotes


def ramp(start, end, days):
    return np.geomspace(start, end, days + 1)[1:].tolist()


def group_of(path, group="banks", names=12, seed=0):
    return in_order(*(daily(noisy(path, seed=(seed, n)), f"{group}-{n}", group=group) for n in range(names)))


@pytest.mark.parametrize("sensitivity", [0.5, 1, 2])
def test_the_kernel_equals_the_reference(sensitivity):
    random = np.random.default_rng(1)
    shocks = 0.03 * random.standard_t(3, (14, 400)).clip(-25, 25) + random.normal(0, 0.02, 400)
    paths = 80 * np.exp(shocks.cumsum(axis=1))
    feeds = [daily(path, f"N{n}", group="ab"[n % 2]) for n, path in enumerate(paths)]
    run = Run(in_order(*feeds), sensitivity=sensitivity)
    market = [event for event in run.events if isinstance(event, MarketSignal)]
    for n, path in enumerate(paths):
        moves = ([s.move for s in market if s.entity == entity] for entity in (f"group:{'ab'[n % 2]}", "portfolio"))
        statistics, alarms = zip(*reference.adaptive(path, *moves, sensitivity), strict=True)
        closes = [signal for signal in run.closes if signal.entity == f"N{n}"]
        assert [signal.statistic for signal in closes] == pytest.approx(statistics, abs=1e-9)
        assert [signal.status == "alarm" for signal in closes] == list(alarms)
    assert run.alerts("cleared")


@pytest.mark.smoke
@pytest.mark.parametrize("spread", [5, 100, 5_000])
def test_a_steady_name_is_calm_at_any_spread(spread):
    assert not Run(daily(noisy([spread] * 1_000, sigma=0.08))).alerts()


@pytest.mark.long
def test_the_baseline_follows_a_slow_drift():
    assert not Run(daily(noisy(ramp(100, 200, 2_500)))).alerts()


@pytest.mark.parametrize("spread", [10, 100, 2_000])
@pytest.mark.parametrize("day", [3, 100])
def test_a_doubling_alarms_at_once_even_while_warming_up(spread, day):
    run = Run(daily([*calm(day, spread), 2 * spread]))
    assert run.timeline() == [("raised", day)]
    assert run.alerts()[0].change_started[:10] == DATES[day]


@pytest.mark.parametrize(("spread", "timeline"), [(300, [("raised", 50), ("cleared", 51)]), (30, [])])
def test_a_lone_close_inside_the_outlier_gate_costs_a_day_at_most(spread, timeline):
    assert Run(daily([*calm(50), spread, *calm(50)])).timeline() == timeline


def test_a_deterioration_is_raised_explained_and_cleared():
    run = Run(daily(calm(100) + ramp(100, 250, 40) + calm(40, 250) + calm(40)))
    (_, raised), (_, cleared) = run.timeline()
    assert 115 < raised < 130
    assert 180 < cleared < 205
    alert = run.alerts()[0]
    assert DATES[100] <= alert.change_started[:10] <= DATES[108]
    assert f"widened to {alert.spread_bp:.0f} bp" in alert.explanation
    assert f"began on {alert.change_started[:10]}" in alert.explanation
    assert (alert.own_share, alert.flags) == (1, ("no-curve",))


@pytest.mark.parametrize("days", [4, 20, 100])
def test_a_sell_off_is_one_event_about_the_group(days):
    path = [100] * 60 + ramp(100, 300, days) + [300] * 30
    run = Run(in_order(group_of(path), group_of([100] * len(path), "utilities", names=60, seed=1)))
    assert [(alert.kind, alert.entity) for alert in run.alerts()] == [("market-stress", "group:banks")]


def test_a_name_that_does_worse_than_its_group_alarms_beside_it():
    path = [100] * 60 + ramp(100, 200, 20) + [200] * 20
    run = Run(in_order(group_of(path), daily(noisy(np.square(path) / 100), "WEAK", group="banks")))
    assert {alert.entity for alert in run.alerts()} == {"WEAK", "group:banks", "portfolio"}
    (alert,) = run.alerts("raised")
    assert alert.own_share == pytest.approx(0.5, abs=0.08)
    assert f"{alert.own_share:.0%} of the rise is its own, beyond the move of its peers in banks" in alert.explanation


def test_when_all_jump_on_one_day_their_alarms_are_withdrawn_the_next():
    run = Run(group_of([100] * 30 + [250] * 10))
    assert run.timeline("raised", "cleared") == [("raised", 30)] * 12 + [("cleared", 31)] * 12


def test_a_name_that_misses_a_rally_has_not_deteriorated():
    path = [300] * 20 + ramp(300, 60, 100)
    assert not Run(in_order(group_of(path), daily(calm(120, 300), group="banks"))).alerts()


def test_a_weekly_feed_alarms_about_when_a_daily_one_does():
    quotes = daily(calm(100) + ramp(100, 300, 100))
    ((_, each_day),), ((_, each_week),) = Run(quotes).timeline("raised"), Run(quotes[::5]).timeline("raised")
    assert abs(each_day - each_week) <= 5


def test_aig_alone(reference_data):
    closes = Run(read_quotes(reference_data / "aig.csv")).closes
    status = {signal.time[:10]: signal.status for signal in closes}
    assert (status["2007-06-29"], status["2007-08-31"], status["2008-09-12"]) == ("calm", "alarm", "alarm")


def test_the_panel(reference_data):
    quotes = read_quotes(reference_data / "panel/quotes.csv")
    alerts = Replay(DetectionSettings(), PRICER).feed(quotes)
    score = score_alerts(quotes, read_cuts(reference_data), alerts)
    assert score.downgrades == 81
    assert score.estimates["caught"].value >= 0.58
    assert score.estimates["false_alarms_per_year"].value <= 0.14
    assert score.estimates["quiet_share"].value <= 0.16
    assert score.estimates["median_lead_days"].value >= 180
