"""Late and corrected quotes, and several sources, within one series."""

import numpy as np
import pytest

from stream_app.detection.journal import TICKS_KEPT
from stream_app.events.review import Review
from stream_app.events.times import DAY
from tests.detection.feeds import DATES, Run, calm, changed, daily, in_order, noisy, priced, session, ticking
from tests.rig.standing import standing

ADAPTIVE = {"detector": "adaptive"}


def told(run):
    alerts = run.alerts("raised", "cleared")
    return [(a.kind, DATES.index(a.time[:10]), *(flag for flag in a.flags if flag != "no-curve")) for a in alerts]


def test_a_corrected_close_withdraws_its_alarm_and_is_sent_again():
    right = daily(calm(21, 150))
    run = Run([*right[:20], changed(right[20], spread_bp=450)]).feed([right[20]])
    assert told(run) == [("raised", 20), ("cleared", 20, "withdrawn")]
    assert run.closes[-1] == Run(right).closes[-1]


def test_an_alarm_that_has_already_cleared_is_withdrawn_too():
    right = daily(calm(24, 150))
    run = Run([*right[:20], changed(right[20], spread_bp=450), *right[21:]], **ADAPTIVE).feed([right[20]])
    raised, cleared, withdrawn = run.alerts()
    assert (cleared.flags, withdrawn.flags, withdrawn.episode) == (("no-curve",), ("withdrawn",), raised.id)
    assert withdrawn.id != cleared.id


def test_a_missed_alarm_is_raised_when_the_correction_shows_it():
    right = daily(calm(20) + calm(3, 250))
    run = Run([*right[:20], *daily(calm(3), start=20)]).feed(right[20:][::-1])
    assert standing(run.alerts()) == standing(Run(right).alerts())
    assert told(run)[-1] == ("raised", 20, "late")
    assert run.closes[-1].episode == run.alerts("raised")[-1].id


def test_an_id_is_never_used_again_however_often_a_quote_flips():
    right = daily([*calm(20), 300])
    run = Run(right)
    for spread in (100, 300, 100, 300):
        run.feed([changed(right[-1], spread_bp=spread)])
    assert [alert.kind for alert in run.alerts()] == ["raised", "cleared"] * 2 + ["raised"]
    assert len({alert.id for alert in run.alerts()}) == 5


def test_an_old_alarm_that_a_bad_close_cleared_is_raised_anew_under_its_own_date():
    right = daily(calm(70) + calm(12, 150))
    settings = {"detector": "paper", "sigma": 0.1}
    run = Run([*right[:79], *(changed(quote, spread_bp=40) for quote in right[79:])], **settings)
    assert [kind for kind, *_ in told(run)] == ["raised", "cleared"]
    run.feed(right[79:])
    assert standing(run.alerts()) == standing(Run(right, **settings).alerts())
    assert "late" in run.alerts()[-1].flags


@pytest.mark.parametrize(
    ("late_days", "behind", "counts"), [(5, 5, True), (5, 6, False), (0, 1, False), (20, 20, True)]
)
def test_the_window_is_late_days_of_the_series_own_quotes(late_days, behind, counts):
    quotes = daily(calm(40))
    run = Run(quotes[: -1 - behind] + quotes[-behind:], late_days=late_days).feed([quotes[-1 - behind]])
    assert run.monitor.take_counts()["late"] == (not counts)
    assert (quotes[-1 - behind].time in {signal.time[:10] for signal in run.closes}) == counts


def test_a_close_that_a_correction_makes_an_outlier_is_withdrawn():
    quotes = daily(calm(20))
    run = Run(quotes).feed([changed(quotes[17], spread_bp=5_000)])
    assert [(s.time[:10], s.flags[-1]) for s in run.closes[20:21]] == [(DATES[17], "withdrawn")]


def test_a_late_quote_of_a_contract_that_has_rolled_counts():
    quotes = daily(calm(20), maturity="2025-06-20") + daily(calm(2), start=20, maturity="2025-12-20")
    run = Run(quotes[:19] + quotes[20:]).feed([quotes[19]])
    assert len(run.monitor) == 1
    assert run.replay.finish()[-1].baseline == Run(quotes).closes[-1].baseline


def test_a_rebase_makes_the_quotes_before_it_final():
    quotes = daily(calm(20) + calm(3, 250))
    run = Run(quotes)
    run.monitor.rebase(Review(id="r1", time=DATES[22], entity="ACME", author="An analyst", action="rebase"))
    run.feed([changed(quotes[21], spread_bp=100)]).feed(daily(calm(3, 250), start=23)[::-1])
    assert (run.monitor.take_counts()["late"], told(run)) == (1, [("raised", 20)])


@pytest.mark.parametrize("detector", ["adaptive", "paper"])
@pytest.mark.smoke
def test_busy_days_are_thinned_and_still_judged_as_they_were(detector):
    path = noisy([100] * 62 + np.geomspace(100, 220, 12).tolist(), sigma=0.01)
    quotes = ticking(path, 300)
    whole, run = Run(quotes, detector=detector), Run([], detector=detector)
    for start in range(0, len(quotes), 100):
        run.feed(quotes[start : start + 100])
        if start % 900 == 0:  # It rewinds the series, and changes next to nothing.
            run.feed([changed(quotes[start + 99], spread_bp=quotes[start + 99].spread_bp * (1 + 1e-9))])
    assert [(a.kind, a.time) for a in run.alerts()] == [(a.kind, a.time) for a in whole.alerts()] != []
    assert run.closes[-1].baseline == pytest.approx(whole.closes[-1].baseline, rel=1e-8)
    assert len(run.monitor._table.journal(0)) < 3 * TICKS_KEPT


def test_three_bad_ticks_among_hundreds_can_be_corrected_hours_later():
    day = session(20, calm(600))
    wrong = [changed(quote, spread_bp=450) if 50 <= n < 53 else quote for n, quote in enumerate(day)]
    run = Run(ticking([100] * 20, 5))
    for start in range(0, 600, 20):
        run.feed(wrong[start : start + 20])
    assert told(run.feed(day[50:53])) == [("raised", 20), ("cleared", 20, "withdrawn")]


@pytest.mark.parametrize("jitter", [0, 0.01], ids=["stuck", "wild"])
@pytest.mark.parametrize("ticks_a_quote", [1, 60])
def test_a_source_that_stays_behind_does_not_hide_one_that_is_delayed(jitter, ticks_a_quote):
    run = Run(in_order(daily(calm(20), source="fast"), daily(calm(20), source="slow")))
    fast = session(20, noisy([100] * 12 * ticks_a_quote, jitter), source="fast")
    slow = [changed(quote, time=quote.time[:-1] + ".5Z") for quote in session(20, calm(12, 300), source="slow")]
    for n in range(2, 12):
        run.feed(fast[0 if n == 2 else n * ticks_a_quote : (n + 1) * ticks_a_quote]).feed([slow[n - 2]])
    (alert,) = run.alerts()
    assert (alert.kind, alert.source) == ("raised", "fast")
    assert alert.time <= slow[4].time
    assert f"fast looks {'wild' if jitter else 'stuck'}" in alert.explanation
    assert run.monitor.snapshots(1)[0].ignored_sources == ("fast",)


WILD = {
    "in percent": lambda days: calm(days, 1),
    "ten times": lambda days: calm(days, 1_000),
    "erratic": lambda days: [(15, 900, 30, 2_000, 8)[day % 5] for day in range(days)],
}


@pytest.mark.parametrize("wild", WILD)
@pytest.mark.parametrize("name", ["a", "z"], ids=["first", "last"])
@pytest.mark.parametrize("honest", ["m", "mn"], ids=["of two", "of three"])
def test_a_wild_source_neither_raises_nor_hides_an_alarm(wild, name, honest):
    good = [daily(calm(30, seed=n) + calm(6, 220, seed=n), source=source) for n, source in enumerate(honest)]
    run = Run(in_order(*good, daily(calm(15) + WILD[wild](21), source=name)), **ADAPTIVE)
    assert told(run) == [("raised", 30)]
    assert run.alerts()[0].source == name


def test_a_stuck_close_does_not_halve_the_move_of_the_other_source():
    run = Run(in_order(daily([100] * 26, source="a"), daily(calm(20) + calm(6, 300), source="b")), **ADAPTIVE)
    assert [(alert.kind, alert.source) for alert in run.alerts()] == [("raised", "a")]
    assert run.closes[-1].spread_bp == pytest.approx(300, rel=0.1)


def test_a_days_mark_does_not_shut_out_its_ticks():
    run, ticks = Run(daily(calm(21))), session(20, calm(5, 300))
    for tick in ticks:
        run.feed([tick])
    assert [(alert.kind, alert.time) for alert in run.alerts()] == [("raised", ticks[2].time)]


def test_a_names_first_days_can_be_revised():
    run = Run(daily([100, 101, 100, 250])).feed(daily([102], start=3))
    assert told(run) == [("raised", 3), ("cleared", 3, "withdrawn")]


@pytest.mark.parametrize(("fed", "coming"), [(20, 0), (20, 3), (4, 0), (1, 15)])
def test_the_open_span_foretells_which_quotes_will_be_too_late(fed, coming):
    quotes = daily(calm(fed + coming))
    run, days = Run(quotes[:fed]), (priced(quotes).rows["time"] // DAY).tolist()
    (span,) = run.monitor.open_spans({run.monitor._table.series[0]: days[fed:]}).values()
    if coming:
        run.feed(quotes[fed:])
    corrections = priced([changed(quote, spread_bp=101) for quote in quotes])
    too_late = run.monitor.observe(corrections).too_late.tolist()
    assert too_late == (corrections.rows["time"] < span.earliest).nonzero()[0].tolist()
    assert (len(too_late), span.last_day) == (len(quotes) - 6 if len(quotes) > 8 else 0, days[-1])
