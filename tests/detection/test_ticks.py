from collections import Counter

import numpy as np
import pytest

from stream_app.detection.state import SHARED_KEY
from stream_app.events.batch import PricingFlag
from stream_app.events.curve import Curve, CurvePoint
from stream_app.events.quote import Quote
from stream_app.pricing.curve_book import CurveBook
from stream_app.pricing.pricer import Pricer
from stream_app.pricing.settings import PricingSettings
from tests.detection.feeds import (
    DATES,
    Run,
    calm,
    changed,
    daily,
    in_order,
    noisy,
    priced,
    session,
    ticking,
)
from tests.detection.reference import log_intensity

both_detectors = pytest.mark.parametrize("detector", ["adaptive", "paper"])


def evidence(run):
    last = run.closes[-1]
    return last.baseline, last.statistic, last.threshold


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1])
def test_the_tick_rate_does_not_move_the_alarm(seed):
    path = noisy([100] * 65 + np.geomspace(100, 200, 45).tolist(), sigma=0.01, seed=seed)
    batches = [priced(ticking(path, ticks, seed=seed)) for ticks in (1, 50, 1_000)]
    for detector in ("adaptive", "paper"):
        timelines = [Run(batch, detector=detector).timeline() for batch in batches]
        assert all(timeline[-1][0] == "raised" for timeline in timelines)
        days = [timeline[0][1] for timeline in timelines]
        assert max(days) - min(days) <= 3


@both_detectors
@pytest.mark.parametrize("factor", [10, 0.1])
@pytest.mark.parametrize("day", [0, 1, 30, 70])
@pytest.mark.smoke
def test_a_fat_fingered_close_is_as_if_it_had_not_come(detector, factor, day):
    quotes = daily(calm(90))
    wrong = changed(quotes[day], spread_bp=quotes[day].spread_bp * factor)
    run = Run([*quotes[:day], wrong, *quotes[day + 1 :]], detector=detector)
    assert not run.alerts()
    assert evidence(run) == pytest.approx(evidence(Run(quotes[:day] + quotes[day + 1 :], detector=detector)))
    assert run.monitor.take_counts()["outlier"] == 1


@pytest.mark.smoke
@both_detectors
@pytest.mark.parametrize("factor", [10, 0.1, 2])
@pytest.mark.parametrize("ticks", [[0], [7], [7, 8], [19]], ids=["first", "middle", "two", "last"])
def test_a_fat_fingered_tick_raises_nothing(detector, factor, ticks):
    quotes = ticking([100] * 75, 20)
    clean = Run(quotes, detector=detector)
    for i in (20 * day + tick for day in (20, 70) for tick in ticks):
        quotes[i] = changed(quotes[i], spread_bp=quotes[i].spread_bp * factor)
    run = Run(quotes, detector=detector)
    assert not run.alerts()
    assert run.closes[-1].baseline == pytest.approx(clean.closes[-1].baseline, rel=0.01)
    assert max(signal.spread_bp for signal in run.closes) < 110


@both_detectors
@pytest.mark.parametrize("factor", [2, 3, 10])
@pytest.mark.parametrize("at", [0, 17])
def test_a_real_jump_alarms_on_its_third_tick_and_stands(detector, factor, at):
    jump = session(70, noisy([100] * at + [100 * factor] * (20 - at), sigma=0.005))
    after = session(71, calm(20, 100 * factor)) + session(72, calm(20, 100 * factor))
    (alert,) = Run(ticking([100] * 70, 20) + jump + after, detector=detector).alerts()
    assert (alert.kind, alert.time) == ("raised", jump[at + 2].time)


@both_detectors
def test_a_tenfold_close_is_shown_as_unconfirmed_and_alarms_with_the_next(detector):
    run = Run(daily([*calm(70), 1_000]), detector=detector)
    assert not run.alerts()
    assert "unconfirmed-quote" in run.monitor.snapshots(1)[0].flags
    run.feed(daily([990], start=71))
    assert run.timeline() == [("raised", 71)]
    assert run.alerts()[0].change_started[:10] == DATES[70]


@both_detectors
def test_a_spike_that_is_gone_by_the_close_is_one_short_episode(detector):
    spike = session(70, [300] * 15 + calm(5)) + session(71, calm(20)) + session(72, calm(20))
    assert Run(ticking([100] * 70, 20) + spike, detector=detector).timeline() == [("raised", 70), ("cleared", 70)]


def test_a_day_is_the_mean_over_time_not_over_ticks():
    burst = [changed(q, time=f"{DATES[0]}T08:00:00.{i:03}Z") for i, q in enumerate(session(0, [140] * 999))]
    rest = [changed(session(0, [100])[0], time=f"{DATES[0]}T{time}Z") for time in ("08:00:01", "17:00:00")]
    run = Run(burst + rest + daily([100, 100], start=1), detector="paper", warm_up_days=2)
    assert np.log(run.closes[-1].baseline) == pytest.approx(log_intensity(100), abs=1e-4)


def test_daily_sampling_takes_the_last_tick_and_waits_for_the_close():
    jump = session(20, [100, 300, 300, 300, 300, 310])
    (alert,) = Run(ticking([100] * 20, 5) + jump + session(21, [300]), sampling="daily").alerts()
    assert (alert.time, alert.spread_bp) == (jump[-1].time, 310)


@both_detectors
def test_bid_ask_bounce_and_disagreeing_sources_are_harmless(detector):
    random = np.random.default_rng(0)
    feeds = [
        session(day, offset * random.choice([95, 105], 10), source=source)
        for day in range(100)
        for source, offset in (("a", 0.9), ("b", 1.0), ("c", 1.1))
    ]
    run = Run(in_order(*feeds), detector=detector)
    assert not run.alerts()
    assert not any(run.monitor.take_counts().values())


def test_sources_at_one_instant_are_averaged_into_one_observation():
    sources = [daily(np.array(calm(30)) * offset, source=source) for source, offset in (("a", 0.9), ("b", 1 / 0.9))]
    assert evidence(Run(in_order(*sources))) == pytest.approx(evidence(Run(daily(calm(30)))), rel=1e-4)


def test_quotes_past_the_limit_for_one_instant_are_counted():
    run = Run([daily([100 + n], source=f"dealer {n}")[0] for n in range(20)])
    assert run.monitor.take_counts()["surplus"] == 4


@both_detectors
def test_the_first_quote_after_a_gap_counts_as_one_day(detector):
    before = calm(70)
    with_gap = Run(daily(before) + daily([150], start=74), detector=detector)
    assert evidence(with_gap) == evidence(Run(daily([*before, 150]), detector=detector))
    assert with_gap.closes[-1].statistic > 0


@pytest.mark.parametrize("last", [250, 2_500], ids=["accepted", "held"])
def test_a_feed_sent_again_changes_nothing(last):
    quotes = in_order(*(daily([*calm(20), 250, last], source=source) for source in "ab"))
    run = Run(quotes)
    events = list(run.events)
    run.monitor.changed_state()
    run.feed(quotes)
    assert run.events == events
    assert run.monitor.changed_state().keys() == {SHARED_KEY}
    assert +Counter(run.monitor.take_counts()) == {"late": 28, "duplicate": 16}


@both_detectors
def test_a_change_of_recovery_is_no_credit_move(detector):
    spreads = calm(120)
    run = Run(daily(spreads[:80]) + daily(spreads[80:], start=80, recovery=0.75), detector=detector)
    last = run.closes[-1]
    assert not run.alerts()
    assert last.intensity / last.baseline == pytest.approx(last.spread_bp / 100, rel=0.01)


@pytest.mark.parametrize(("recovery", "curve_from"), [(0.1, "2030-01-01"), (0.4, DATES[30])])
def test_an_unchanged_upfront_is_no_credit_move_though_its_spread_changes(recovery, curve_from):
    curves = CurveBook()
    curves.add(Curve(time=curve_from, currency="USD", kind="zero", points=[CurvePoint(tenor="5Y", rate_pct=8)]))
    quotes = [
        Quote(
            time=DATES[n],
            entity="ACME",
            upfront_pct=30 + n % 2 / 1e3,
            coupon_bp=100,
            recovery=recovery if n >= 30 else 0.4,
        )
        for n in range(31)
    ]
    before, after = Run(quotes, Pricer(curves, PricingSettings())).closes[-2:]
    assert abs(after.spread_bp / before.spread_bp - 1) > 0.1
    assert after.intensity / after.baseline == pytest.approx(before.intensity / before.baseline, rel=0.002)


def test_a_change_of_pricing_model_hides_no_move_and_makes_none():
    batch = priced(daily(calm(30) + calm(30) + [200]))
    batch.rows["flags"][30:] = PricingFlag.ISDA | PricingFlag.STALE_CURVE
    batch.rows["intensity"][30:60] *= 2
    batch.rows["flags"][60:] = 0
    run = Run(batch)
    assert run.timeline() == [("raised", 60)]
    assert (run.closes[45].model, run.closes[45].flags) == ("isda", ("stale-curve",))
