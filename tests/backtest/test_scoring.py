import numpy as np
import pytest

from stream_app.backtest.alarms import Alarm
from stream_app.backtest.scoring import Downgrade, Outcome, judge, score

DAYS = np.arange(3_000)


def outcome(leads=(), false_alarms=0, quiet_days=252, under_alarm=0):
    return Outcome([], [Downgrade(0, lead) for lead in leads], [Alarm(0)] * false_alarms, quiet_days, under_alarm)


def test_a_history_worked_by_hand():
    # Quiet are days 365 to 634, and 1,466 to 1,634, and 2,366 to 2,999: 270 + 169 + 634.
    found = judge(DAYS, [1_000, 1_100, 2_000], [Alarm(100, 400), Alarm(600, 1_500), Alarm(2_050, 2_100), Alarm(2_900)])
    assert found.downgrades == [(1_000, 400), (2_000, None)]
    assert found.false_alarms == [Alarm(600, 1_500), Alarm(2_900)]
    assert (found.quiet_days, found.quiet_days_under_alarm) == (1_073, 35 + 35 + 34 + 100)
    assert [estimate.value for estimate in score([found]).estimates.values()] == [0.5, 400, 504 / 1_073, 204 / 1_073]


@pytest.mark.parametrize(
    ("alarm", "lead"),
    [(Alarm(999), 1), (Alarm(1_000), None), (Alarm(900, 1_000), 100), (Alarm(900, 999), None), (Alarm(999, 999), None)],
)
def test_the_alarm_must_stand_at_the_end_of_the_day_before(alarm, lead):
    assert judge(DAYS, [1_000], [alarm]).downgrades == [(1_000, lead)]


@pytest.mark.parametrize(
    ("cuts", "scored"),
    [
        ([364], []),
        ([365], [365]),
        ([2_999], [2_999]),
        ([3_000], []),
        ([500, 500], [500]),
        ([500, 680, 860], [500]),
        ([500, 681], [500, 681]),
        ([300, 400], []),
    ],
)
def test_which_cuts_are_downgrades(cuts, scored):
    assert [day for day, _ in judge(DAYS, cuts, []).downgrades] == scored


def test_a_cut_outside_the_quotes_still_disturbs_the_year_around_it():
    assert judge(DAYS, [3_100], []).quiet_days == len(range(365, 2_735))


def test_only_quoted_days_count_as_quiet_time():
    found = judge(np.arange(0, 1_000, 10), [], [Alarm(395, 425)])
    assert (found.quiet_days, found.quiet_days_under_alarm, len(found.false_alarms)) == (63, 3, 1)


def test_nothing_to_divide_by_gives_no_figure():
    assert set(score([judge(np.arange(100), [50], [Alarm(10)])] * 20).estimates.values()) == {(None, None)}


def test_few_names_get_the_exact_intervals_of_the_tables():
    found = score([outcome([5] * 3 + [None] * 7, false_alarms=4, quiet_days=504)])
    assert found.caught.interval == pytest.approx((0.0667, 0.6525), abs=1e-4)
    assert found.false_alarms_per_year.interval == pytest.approx((1.090 / 2, 10.242 / 2), abs=1e-3)
    assert found.quiet_share.interval is found.median_lead_days.interval is None


def test_a_clean_record_does_not_pass_for_certainty():
    found = score([outcome([5])] * 20)
    assert found.caught.interval == pytest.approx((0.025 ** (1 / 20), 1))
    assert found.false_alarms_per_year.interval == pytest.approx((0, 3.689 / 20), abs=1e-4)


def test_the_bootstrap_draws_names_and_not_their_downgrades():
    # Half of 100 names catch all their ten: the standard error is that of 100 coins, not of 1,000.
    found = score([outcome([30] * 10), outcome([None] * 10, false_alarms=2, under_alarm=252)] * 50)
    for estimate in (found.caught, found.quiet_share):
        assert estimate.interval == pytest.approx((0.40, 0.60), abs=0.011)
    assert found.false_alarms_per_year.interval == pytest.approx((0.8, 1.2), abs=0.022)


def test_the_median_lead_has_the_interval_of_its_order_statistics():
    found = score([outcome([lead]) for lead in range(1, 101)]).median_lead_days
    assert found.value == 50.5
    assert found.interval == pytest.approx((40.5, 60.5), abs=1.1)
