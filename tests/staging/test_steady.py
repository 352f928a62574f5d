"""The preset `steady`. Spreads are in basis points, and days count from recognition."""

import pytest

from stream_app.staging.settings import StagingSettings
from tests.staging.make import bond, close, codes, fact, market, moves, position, run

STEADY = StagingSettings(preset="steady")

RELEASED = ["default/1/103466ae", "paper/1/298ef1d4", "threefold/1/68025ea4"]


def quoted(*legs, every=1):
    """Each leg is a last day and the spread up to it."""
    days = [-1, *range(0, legs[-1][0] + 1, every)]
    return [close(n, next(s for last, s in legs if n <= last) / 6000) for n in days]


def timeline(*legs, events=(), every=1, **terms):
    return moves(run([bond(**terms), *events, *quoted(*legs, every=every)], legs[-1][0], STEADY)[1])


@pytest.mark.parametrize("every", [1, 30])
def test_one_stray_close_moves_nothing(every):
    assert timeline((59, 110), (60, 1100), (150, 110), every=every) == [(0, 1)]


def test_an_increase_is_a_watch_until_it_has_lasted_two_weeks():
    found = position([bond(), *quoted((9, 200), (23, 400))], 23, STEADY)
    assert (found.stage, found.watch, codes(found)) == (1, True, ["unconfirmed-increase"])
    assert timeline((9, 200), (30, 400)) == [(0, 1), (24, 2)]
    assert timeline((9, 200), (60, 400), every=30) == [(0, 1), (60, 2)]


def test_an_increase_that_is_followed_by_silence_counts():
    assert moves(run([bond(), *quoted((9, 200), (10, 400))], 60, STEADY)[1]) == [(0, 1), (46, 2)]


def test_stage_2_is_left_only_below_a_lower_mark():
    assert timeline((9, 300), (40, 500), (200, 360), (300, 330)) == [(0, 1), (24, 2), (291, 1)]


def test_an_unconfirmed_increase_delays_the_end_of_probation_and_does_not_restart_it():
    assert timeline((9, 300), (40, 500), (128, 300), (133, 500), (140, 300)) == [(0, 1), (24, 2), (134, 1)]


@pytest.mark.parametrize("start", [150, 200, 300, 600])
def test_the_same_widening_gives_the_same_stage_at_every_grade(start):
    assert [timeline((9, start), (30, start * rise))[-1][1] for rise in (1.4, 1.67)] == [1, 2]


def test_a_weak_name_that_leaps_does_not_wait():
    assert timeline((9, 900), (30, 1400)) == [(0, 1), (10, 2)]


@pytest.mark.parametrize(
    ("rating", "spread", "stage"), [("BBB-", 280, 1), ("BBB-", 320, 2), (None, 200, 1), (None, 220, 2), ("BB+", 120, 2)]
)
def test_the_exemption_is_for_investment_grade_unless_the_market_prices_it_as_speculative(rating, spread, stage):
    assert timeline((9, 60), (30, spread), rating=rating)[-1][1] == stage


def test_a_fall_to_speculative_grade_ends_the_exemption():
    fallen = [fact(50, "rating", rating="BB+")]
    assert timeline((9, 100), (80, 250), events=fallen, rating="BBB-") == [(0, 1), (63, 2)]


def test_the_allowance_does_not_leap_when_quotes_go_stale_and_still_follows_the_rating():
    events = [bond(rating="BB"), market(0), *quoted((9, 60)), fact(60, "rating", rating="BB-")]
    before, after, downgraded = (position(events, n, STEADY) for n in (44, 45, 60))
    assert (before.pd_source, after.pd_source) == ("cds", "rating")
    assert (after.ecl_stage_1, after.ecl_stage_2) == pytest.approx((before.ecl_stage_1, before.ecl_stage_2), rel=2e-3)
    assert downgraded.ecl > 1.1 * after.ecl
    assert position(events, 45, StagingSettings()).ecl > 10 * before.ecl


def test_the_released_presets_keep_their_names():
    assert [StagingSettings(preset=name).policy for name in ("default", "paper", "threefold")] == RELEASED
    assert StagingSettings(confirm_days=1).policy != StagingSettings().policy


def test_the_reason_for_a_standing_increase_calls_the_lower_threshold_the_mark_for_exit():
    events = [bond(), close(0, 0.04), *(close(n, 0.08) for n in range(1, 20))]
    settings = StagingSettings(preset="steady")
    entered = next(stage for stage in run(events, 19, settings)[1] if stage.stage == 2)
    assert entered.reasons[0].endswith(", up by more than 60% in spread terms")
    standing = position(events, 19, settings)
    assert standing.reasons[0].endswith(", not yet back within 15% in spread terms, the mark for exit")
