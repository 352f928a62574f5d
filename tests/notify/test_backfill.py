"""What is news, what is history, and what is a copy. Day 0 is a Wednesday."""

import numpy as np
import pytest

from stream_app.notify.backfill import weekdays_before
from tests.notify.parts import DAY, alert, end, signal, stage, withdrawal, worsening
from tests.notify.timeline import T, Timeline, day


def raised(name, on, **fields):
    return alert(f"{name}{on}", at=day(on), entity=name, **fields)


def test_weekdays_are_counted_as_numpy_counts_them():
    for number in range(20_000, 20_014):
        for weekdays in (0, 1, 5, 12):
            expected = np.busday_offset(np.datetime64(number, "D"), -weekdays, roll="backward").astype(int)
            assert weekdays_before((number + 0.7) * DAY, weekdays) == expected * DAY


def test_of_a_backfill_only_the_last_three_days_are_news(timeline):
    verdicts = timeline.write(*(raised("A", on) for on in (-3_000, -400, -3.1, -2.9, 0)))
    assert verdicts == 3 * ["history"] + 2 * ["news"]


def test_a_backfill_weeks_after_the_first_start_is_history_to_its_end(timeline):
    assert timeline.write(raised("A", -900), raised("B", 5), raised("A", 30), on=40) == 3 * ["history"]


def test_the_history_of_a_name_added_to_a_quiet_partition_is_history(timeline):
    timeline.write(signal(day(1), entity="Old"), on=1)
    assert timeline.write(signal(day(-900), entity="New"), raised("New", 100), on=300) == ["history"]


def test_so_it_is_if_the_alert_is_read_before_the_names_signals(timeline):
    timeline.write(signal(day(299), entity="Old"), on=299)
    assert timeline.write(raised("New", 100), on=300) == ["history"]


def test_a_groups_first_stress_is_news_in_a_backlog_whose_signals_are_read_ahead(timeline):
    timeline.write(signal(day(1), group="banks"), on=1)
    stress = [raised(name, 10, kind="market-stress", tenor=None) for name in ("group:banks", "portfolio", "group:new")]
    assert timeline.write(signal(day(30), group="banks"), *stress, on=30) == ["news", "news", "history"]


@pytest.mark.parametrize(("closed", "verdict"), [(1.2, "news"), (-1.3, "news"), (-3, "history")])
def test_a_close_five_weekdays_late_is_news_although_another_name_has_alerted_since(timeline, closed, verdict):
    timeline.write(raised("Other", 5), on=5)
    assert timeline.write(raised("A", closed), on=6) == [verdict]


def test_a_new_names_first_alarm_is_news_in_the_middle_of_a_backfill(timeline):
    events = [raised("Old", -900), raised("New", 0), raised("Old", -800)]
    assert timeline.write(*events) == ["history", "news", "history"]


def test_whatever_happened_to_a_series_while_it_was_watched_is_news_however_late_it_comes(timeline):
    timeline.write(signal(day(-900), entity="Slow"), signal(day(0), entity="Slow"))
    timeline.write(raised("Fast", 29), raised("Loaded", -900), on=30)
    assert timeline.write(raised("Slow", 2), raised("Slow", 3, tenor="1Y")) == ["news", "history"]


@pytest.mark.parametrize(
    "before",
    [[], [raised("live", 1)], [raised("old", -900)], [raised("misdated", 9_000)]],
    ids=["nothing", "live", "backfill", "future date"],
)
def test_the_backlog_of_a_month_without_workers_is_news_even_for_series_never_seen(timeline, before):
    timeline.write(*before, on=1)
    timeline.write(alert("flood", "flood", at=day(30), entity="feed:cds.quotes/0"), on=30)
    timeline.write(raised("ahead", 30), partition=1)
    assert timeline.write(*(raised(f"N{on}", on) for on in (2, 10, 9, 29))) == 4 * ["news"]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_staging_partition_that_is_ahead_in_a_backlog_makes_no_history_of_anothers_new_loan(restarts):
    timeline = Timeline(restarts=restarts)
    timeline.write(stage("booked", at=day(0)), on=0)
    ahead = stage("ahead", at=day(30), before=2, after=1)
    behind = stage("behind", at=day(10), instrument="Loan 2", entity="Bolt")
    assert timeline.write(ahead, behind, on=31) == ["news", "news"]
    loaded = stage("loaded", at=day(10), instrument="Loan 3", entity="Cog")
    assert timeline.write(loaded, on=33) == ["history"]


def test_the_flag_late_makes_news_of_a_live_series_but_not_of_a_backfill(timeline):
    timeline.write(raised("Live", 0), raised("Loaded", -900))
    late = [raised(name, -200, flags=["late"]) for name in ("Live", "Loaded", "Unknown")]
    assert timeline.write(*late, raised("Loaded", -5, flags=["late"])) == ["news", "history", "history", "news"]


def test_the_setting_replaces_the_allowed_lateness():
    assert Timeline(history_after_h=1).write(raised("A", -0.1), raised("B", -0.01)) == ["history", "news"]


def test_it_says_why_it_is_silent_and_the_setting_that_it_names_works():
    events = [raised("A", -830), raised("B", -400)]
    (timeline := Timeline()).write(*events)
    why = timeline.log.why_silent()
    assert "alerts and transfers (2)" in why
    hours = float(why.partition("notify.history_after_h = ")[2].split()[0])
    timeline = Timeline(history_after_h=hours)
    assert timeline.write(*events) == ["news", "news"]
    assert timeline.log.why_silent() is None


def test_copies_are_dropped_wherever_they_come(timeline):
    start = raised("A", 0)
    story = [start, worsening(start, 1, T), end(start, at=T), withdrawal(start, T), stage("s", at=T)]
    for number, event in enumerate(story):
        assert timeline.write(event, *story[: number + 1]) == ["news"] + (number + 1) * ["copy"]


def test_a_start_that_trails_its_end_does_not_reopen_the_episode(timeline):
    start = raised("A", 0)
    assert timeline.write(end(start, at=T), start) == ["news", "copy"]


def test_whoever_heard_of_a_start_hears_of_its_end_and_nobody_else_of_its_withdrawal(timeline):
    live, old = raised("Live", 0), raised("Old", -900)
    events = [live, old, end(live, at=day(-800)), withdrawal(old, T)]
    assert timeline.write(*events) == ["news", "history", "news", "history"]


def test_a_lower_generation_is_void_and_a_higher_may_use_the_old_ids_again(timeline):
    start = raised("A", 0)
    events = [start, start | {"generation": 1, "flags": ["reloaded"]}, worsening(start, 1, T)]
    assert timeline.write(*events, worsening(start, 1, T, generation=1)) == ["news", "history", "void", "news"]


def test_a_transfer_reported_late_is_news_for_a_known_instrument_and_history_for_a_new_one(timeline):
    def of(instrument, kind, on):
        return stage(f"{instrument}{on}", kind, day(on), instrument=instrument)

    timeline.write(of("known", "remeasured", 100), on=100)
    events = [of("other", "remeasured", 120), of("known", "transfer", 102), of("new", "recognised", 50)]
    verdicts = timeline.write(*events, of("new", "transfer", 110), on=120)
    assert verdicts == ["routine", "news", "routine", "history"]


def test_the_stages_that_a_reload_restates_page_nobody_but_a_default_does(timeline):
    timeline.write(stage("1", "remeasured", T, 1, 1), signal(T, generation=1))
    for after, on in ((2, 0), (3, 0.01), (1, 1)):
        timeline.write(stage(f"to {after}", at=day(on), after=after, restated=True), on=on)
        timeline.wait()
    assert timeline.events() == ["to 3", "to 1"]


def test_a_restated_day_is_judged_by_its_last_event(timeline):
    timeline.write(stage("first", at=T), stage("opening", "remeasured", T, 1, 1, restated=True), stage("close", at=T))
    timeline.wait()
    timeline.write(stage("cured", "remeasured", T, 1, 1, restated=True))
    timeline.write(stage("next day", at=day(1), after=3))
    assert timeline.events() == ["first", "cured", "next day"]
    assert [(news.event.previous_stage, news.event.stage) for news in timeline.news] == [(1, 2), (2, 1), (1, 3)]


@pytest.mark.parametrize(
    ("kind", "before", "after", "verdict"),
    [
        ("transfer", 1, 2, "news"),
        ("transfer", 3, 1, "news"),
        ("transfer", None, 3, "news"),
        ("transfer", None, 1, "routine"),
        ("transfer", 2, None, "routine"),
        ("recognised", None, 2, "routine"),
        ("remeasured", 2, 2, "routine"),
        ("derecognised", 2, None, "routine"),
    ],
)
def test_only_real_transfers_are_news(kind, before, after, verdict):
    assert Timeline().write(stage("s", kind, T, before, after)) == [verdict]


def test_what_is_over_is_forgotten():
    timeline = Timeline(receiver={"kinds": ["raised"]})
    sizes = []
    for month in range(60):
        start, loan = raised("A", 31 * month), {"instrument": f"Loan {month}", "at": day(31 * month)}
        events = [start, end(start, at=day(31 * month)), stage("r", "recognised", **loan)]
        timeline.write(*events, stage("d", "derecognised", **loan), on=31 * month)
        timeline.save()
        sizes.append(sum(map(len, timeline.stored.values())))
    assert sizes[-1] < 1.05 * sizes[19]
