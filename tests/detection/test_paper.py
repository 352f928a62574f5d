import math
from datetime import date

import numpy as np
import pytest

from stream_app.detection.paper import threshold_for
from tests.detection import reference
from tests.detection.feeds import DATES, Run, calm, daily, noisy, read_quotes, session

PATH = noisy([100] * 320 + [135] * 30 + [100] * 60, sigma=0.12)
LEVELS = [reference.log_intensity(spread) for spread in PATH]


def watched(run):
    return [signal for signal in run.closes if signal.status != "warming-up"]


@pytest.mark.parametrize(
    ("since", "calibration"),
    [(None, slice(0, 60)), (300, slice(50, 300)), (100, slice(0, 100)), (20, slice(0, 60))],
    ids=["warm-up", "last 250", "all there is", "too little before recognition"],
)
@pytest.mark.smoke
def test_daily_closes_give_the_papers_recursion(since, calibration):
    signals = watched(Run(daily(PATH), detector="paper", since=since and DATES[since]))
    path, threshold = reference.paper(LEVELS[calibration], LEVELS[calibration.stop :])
    assert [signal.statistic for signal in signals] == pytest.approx(path, abs=1e-9)
    assert signals[0].threshold == pytest.approx(threshold)


@pytest.mark.smoke
def test_one_alarm_an_episode_from_the_threshold_back_to_zero():
    run = Run(daily(PATH), detector="paper")
    path, threshold = reference.paper(LEVELS[:60], LEVELS[60:])
    up = next(i for i, statistic in enumerate(path) if statistic >= threshold)
    assert run.timeline() == [("raised", 60 + up), ("cleared", 60 + path.index(0, up))]
    raised, cleared = run.alerts()
    assert raised.time == f"{DATES[60 + up]}T23:59:59Z"
    assert raised.change_started[:10] == DATES[60 + max(i for i in range(up) if path[i] == 0) + 1]
    assert raised.id == raised.episode == cleared.episode != cleared.id
    assert raised.baseline == pytest.approx(math.exp(np.mean(LEVELS[:60])))
    assert raised.parameters["sigma"] == pytest.approx(np.std(LEVELS[:60], ddof=1))


@pytest.mark.smoke
def test_one_tick_a_day_is_daily_data():
    ticks = [quote for day, spread in enumerate(PATH) for quote in session(day, [spread])]
    closes = Run(daily(PATH), detector="paper").closes
    assert [s.statistic for s in Run(ticks, detector="paper").closes] == [s.statistic for s in closes[:-1]]


@pytest.mark.parametrize("sampling", ["weekly", "weekly-average"])
@pytest.mark.parametrize("wednesdays_missing", [(), (3, 10, 11, 58, 66)])
def test_weekly_sampling(sampling, wednesdays_missing):
    days = [day for day in range(408) if not (day % 5 == 2 and day // 5 in wednesdays_missing)]
    weeks = [[LEVELS[day] for day in days if (day + 2) // 5 == week] for week in range(82)]
    levels = [week[-1] if sampling == "weekly" else np.mean(week) for week in weeks]
    quotes = daily(PATH)
    run = Run([quotes[day] for day in days], detector="paper", sampling=sampling, since=DATES[300])
    path, threshold = reference.paper(levels[10:60], levels[60:], a_year=52)
    wednesdays = [signal for signal in watched(run) if date.fromisoformat(signal.time[:10]).weekday() == 2]
    expected = [statistic for week, statistic in enumerate(path, 60) if week not in wednesdays_missing]
    assert [signal.statistic for signal in wednesdays] == pytest.approx(expected, abs=1e-9)
    assert wednesdays[0].threshold == pytest.approx(threshold)
    assert run.alerts("raised")


def test_the_threshold_that_the_paper_prints():
    assert threshold_for(math.log(6.05 / 0.78) / 0.0651, 100.0) == pytest.approx(10.81, abs=0.005)


@pytest.mark.parametrize("shift", [1e-3, 0.1, 1.0, 30.0, 1e4])
@pytest.mark.parametrize("observations", [0.5, 25_200.0, 1e8])
def test_the_threshold_solves_its_equation(shift, observations):
    assert threshold_for(shift, observations) == pytest.approx(reference.threshold(shift, 1, observations))


@pytest.mark.long
def test_the_budget_holds_on_the_papers_own_model():
    quotes = [q for name in range(10) for q in daily(noisy([100] * 2_500, 0.4, seed=name), f"N{name}")]
    quotes.sort(key=lambda quote: quote.time)
    run = Run(quotes, detector="paper", warm_up_days=500, false_alarm_years=0.5)
    assert 0.15 * 160 < len(run.alerts("raised")) < 160  # (3.9) ignores the overshoot, so it errs on the safe side.


@pytest.mark.parametrize(
    ("rating", "baseline", "critical"),
    [("Aa1", 0.0078, 0.0507), ("BBB-", 0.0238, 0.0507), ("BB+", 0.0507, 0.0902), ("Caa1", 0.213, 0.213 * 1.4)],
)
def test_calibration_by_rating_needs_no_history(rating, baseline, critical):
    (alert,) = Run(daily([3_000]), detector="paper", rating=rating, sigma=0.1).alerts()
    assert (alert.baseline, alert.parameters["critical_intensity"]) == pytest.approx((baseline, critical))


def test_a_flat_history_tolerates_a_small_move_and_catches_a_large_one():
    run = Run(daily([100] * 70 + [101] * 5 + [150]), detector="paper")
    assert run.timeline("raised") == [("raised", 75)]


def test_a_new_name_warms_up_visibly():
    closes = Run(daily(calm(61)), detector="paper").closes
    assert [(s.status, s.warm_up) for s in (closes[29], closes[60])] == [("warming-up", 0.5), ("calm", None)]


@pytest.mark.parametrize("detector", ["paper", "adaptive"])
def test_nothing_is_reported_before_recognition(detector):
    quotes = daily(calm(70) + [300] * 20) + daily(calm(100, 300), start=110)
    assert {"raised", "frozen", "silent"} <= {alert.kind for alert in Run(quotes, detector=detector).alerts()}
    assert not Run(quotes, detector=detector, since=DATES[205]).alerts()


@pytest.mark.parametrize(
    ("since", "printed"),
    [
        ("2006-06-01", "2007-07-10"),
        ("2007-01-01", "2007-07-16"),
        ("2007-06-01", "2007-07-20"),
        ("2008-01-01", "2008-02-12"),
        ("2008-08-01", "2008-09-04"),
    ],
)
def test_aig_alarms_near_table_5(reference_data, since, printed):
    first = Run(read_quotes(reference_data / "aig.csv"), detector="paper", since=since).alerts("raised")[0]
    assert abs(date.fromisoformat(first.time[:10]) - date.fromisoformat(printed)).days <= 25


def test_aig_by_rating(reference_data):
    settings = {"rating": "Aa1", "sigma": 0.0651, "critical_intensity": 0.0605, "false_alarm_years": 100 / 252}
    run = Run(read_quotes(reference_data / "aig.csv"), detector="paper", since="2006-09-01", **settings)
    assert run.alerts("raised")[0].time[:10] == "2008-01-22"
