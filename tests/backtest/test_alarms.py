import math
from datetime import date

import numpy as np
from scipy.optimize import brentq

from stream_app.backtest.alarms import Alarm, alarms_of_alerts, alarms_of_rule
from stream_app.backtest.benchmarks import tripled, wide, yearly_paper
from stream_app.backtest.closes import CloseCollector, Closes
from stream_app.events.alert import Alert
from stream_app.events.batch import batch_quotes
from stream_app.events.labels import Labels, Series
from stream_app.events.quote import Quote
from stream_app.events.times import date_of_day, day_of_date


def alert(day, kind, tenor):
    return Alert(id="", episode="", kind=kind, time=str(date_of_day(day)), entity="Acme", tenor=tenor, explanation="")


def closes_of(days, spreads):
    return Closes(np.array(days), np.array(spreads, float), np.array(spreads) / 6_000)


def test_a_name_is_under_alarm_while_any_of_its_tenors_is():
    timeline = [
        alert(10, "raised", "5Y"),
        alert(12, "raised", "1Y"),
        alert(20, "cleared", "5Y"),
        alert(25, "silent", "5Y"),
        alert(30, "cleared", "1Y"),
        alert(40, "raised", "1Y"),
    ]
    assert alarms_of_alerts(timeline) == {"Acme": [Alarm(10, 30), Alarm(40)]}


def test_a_benchmark_passes_from_one_tenor_to_another_without_a_new_alarm():
    closes = {
        Series("Acme", "1Y", "senior", "USD", "cds"): closes_of([1, 2, 3, 4], [100, 200, 150, 100]),
        Series("Acme", "5Y", "senior", "USD", "cds"): closes_of([1, 2, 3, 4], [100, 100, 151, 100]),
    }
    assert alarms_of_rule(wide, closes) == {"Acme": [Alarm(2, 4)]}


def test_tripled_looks_back_a_calendar_year():
    closes = closes_of([0, 100, 200, 464, 465], [100, 290, 310, 310, 310])
    assert tripled(closes).tolist() == [False, False, True, True, False]


def test_the_yearly_paper_rule_is_the_plain_recursion():
    days = np.busday_offset("2020-11-02", np.arange(2_500)).astype(int)
    levels = np.random.default_rng(3).normal(0, 0.04, len(days)).cumsum()
    expected, standing, year, threshold, shift = [], False, 2020, None, math.log(1.4)
    for i, day in enumerate(days):
        if date_of_day(day).year > year:
            year += 1
            if i >= 60:
                mean, sigma, statistic = levels[:i][-250:].mean(), levels[:i][-250:].std(ddof=1), 0
                threshold = brentq(lambda m, s=sigma: math.exp(m) - m - 1 - 12_600 * (shift / s) ** 2, 0, 50)
        if threshold:
            statistic = max(0, statistic + shift / sigma**2 * (levels[i] - mean - shift / 2))
            standing = statistic >= threshold or (standing and statistic > 0)
        expected.append(standing)
    assert np.count_nonzero(np.diff(expected)) >= 4
    assert yearly_paper(closes_of(days, 100 * np.exp(levels))).tolist() == expected


def test_a_close_is_the_days_last_quote_however_the_batches_are_cut():
    ticks = [("01T09", "B", 1), ("01T10", "A", 2), ("01T11", "B", 3), ("01T12", "B", 4), ("02T09", "B", 5)]
    batch, _ = batch_quotes([Quote(time=f"2024-07-{t}:00:00Z", entity=e, spread_bp=s) for t, e, s in ticks], Labels())
    for cut in range(len(ticks)):
        collector = CloseCollector()
        collector.add(batch.take(slice(cut)))
        collector.add(batch.take(slice(cut, None)))
        a, b = collector.closes().values()
        assert (a.spread_bp.tolist(), b.spread_bp.tolist()) == ([2], [4, 5])
        assert b.days[0] == day_of_date(date(2024, 7, 1))
